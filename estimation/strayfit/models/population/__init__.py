"""The linked stocks through time. docs/population.md has the numbered equations.

Read `density` first: it has the initial state, the transition and the observations. `process` has
the equations that they use, `structure` turns parameters into those equations' terms, and `data`
is all that they read. `latent` changes only the coordinates in which states are sampled.
"""

from strayfit.models.population.model import Population

__all__ = ["Population"]
