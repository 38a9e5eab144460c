"""The linked stocks through time. docs/population.md has the numbered equations.

`process` is the dynamics with their errors, `observation` how the stocks are observed, and
`states` the coordinates in which any latent states are sampled. `model` joins the three.
"""

from strayfit.models.population.model import Population

__all__ = ["Population"]
