"""One fit that holds every hypothesis of change. docs/compare.md has the equations.

`errors` is what a model must give for its series to be compared, and `designs` turns hypotheses
into columns. `encompassing` is the model that is sampled, whose extra term is in `mixture`. `sums`
then weighs any design on its draws.
"""
