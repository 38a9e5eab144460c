"""The population model whole: its structure, its scoring and what is reported of it."""

from typing import Any

import numpy as np

from strayfit.models.base import Arrays, Described, Replicates
from strayfit.models.population.description import describe, seen, states_ahead, unguided
from strayfit.models.population.filtering import filtered
from strayfit.models.population.structure import SIGHTINGS, Structure


class Population(Structure):
    def log_likelihood(self, values: Arrays, data: Arrays, xp: Any) -> Any:
        return self.run(values, data, ["density"], xp)["density"][..., 0]

    def predictive(self, values: Arrays) -> np.ndarray:
        return filtered(self, values)

    def describe(self, values: Arrays) -> dict[str, Described]:
        return describe(self, values)

    def simulate(self, values: Arrays, rng: np.random.Generator) -> Arrays:
        states = states_ahead(self, values, rng)
        each = [s.replicate_logs(values, states[s in self.counts], rng) for s in self.sources]
        return {SIGHTINGS: np.stack(each, axis=2)}

    def replicate(self, values: Arrays, rng: np.random.Generator) -> dict[str, Replicates]:
        return seen(self, values, *states_ahead(self, values, rng), rng)

    def replicate_prior(self, values: Arrays, rng: np.random.Generator) -> dict[str, Replicates]:
        return unguided(self, values, rng)
