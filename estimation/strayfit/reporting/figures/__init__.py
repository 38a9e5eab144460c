"""Each function here draws one figure from a result's tables."""
