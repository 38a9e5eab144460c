"""A PyMC model's log density, recorded as a tape of scalar steps that nutpie can sample.

Compiling one of these models with PyTensor takes over a minute, and an analysis has a dozen, so
they are taped instead, as ADMB and TMB do: `recording` walks PyMC's own graph with the data in
hand, `builder` keeps the steps that depend on parameters, and `evaluator`, compiled once for all
models, runs them forwards for the density and backwards for its gradient. `packing` finds the steps
that lie side by side, which `runs` does with vector instructions.
"""
