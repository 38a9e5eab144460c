"""The state-space SMP: the linked stocks through time, and how they are seen and fished."""

from strayfit.models.population.model import Population
from strayfit.models.population.structure import SIGHTINGS

__all__ = ["SIGHTINGS", "Population"]
