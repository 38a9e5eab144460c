"""Outlooks: the fitted stocks run forward with chance, under harvest rules. It needs no PyMC."""
