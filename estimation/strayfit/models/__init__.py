"""One model a file: a dataset and a hypothesis in, a PyMC model out (`Model.to_pymc`)."""
