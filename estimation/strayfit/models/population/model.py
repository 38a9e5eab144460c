"""The population model's density: its process, its observations and its catch."""

import math

import numpy as np

from strayfit.models.base import Arrays, Described, Quantity, Replicates
from strayfit.models.population import description, forward, process
from strayfit.models.population.process import FIRST_YEAR_SD
from strayfit.models.population.structure import OBSERVED, History, Structure
from strayfit.models.recursion import lagged
from strayfit.support.arrays import Array, Backend


class Population(Structure):
    """Two regressions on the years before, for recruits and for biomass (docs/population.md).

        log recruits[t]                = log curve(spawners[t - lag]) + drift + error
        log (spawners[t] + c catch[t]) = log dynamics.advance(year t - 1, recruits[t]) + error

    Spawners and recruits are the data where an assessment gives them, and otherwise latent.
    """

    def log_likelihood(self, values: Arrays, data: Arrays, xp: Backend) -> Array:
        c = self.conditions(values, data, xp)
        history = self.placed(values, data, c, xp)
        of_process = self.of_process(data, history, history, xp).sum(axis=-1)
        return of_process + self.of_data(values, data, history, xp)

    def of_process(self, data: Arrays, now: History, before: History, xp: Backend) -> Array:
        """The log density of each year and stock's states, given the errors that `before` has of
        the year before."""
        none, first = np.zeros(1), data["is_first"]
        errors, last = now.biomass_errors(xp), lagged(before.biomass_errors(xp), 1, none, xp)
        density = process.log_density(
            errors, last, now.expected_biomass.error, data["is_second"], xp
        )
        start = (now.spawners.logs[..., :1, :] - data["log_first_spawners"]) / FIRST_YEAR_SD
        start = -(start**2 + math.log(2 * math.pi * FIRST_YEAR_SD**2)) / 2
        density = first * start + (1 - first) * (density + xp.log(now.fished.slope))
        if not self.counted:
            return density
        errors, last = now.recruit_errors(), lagged(before.recruit_errors(), 1, none, xp)
        return density + process.log_density(errors, last, now.expected_recruits.error, first, xp)

    def of_data(self, values: Arrays, data: Arrays, history: History, xp: Backend) -> Array:
        """The log density of each year's observations and catch given its states, with the
        correction for the coordinates of any that are latent."""
        density = self.fishery.log_likelihood(values, data, xp.log(history.fished.biomass), xp)
        for source, seen in zip(self.sources, self.observations(values, data, xp), strict=True):
            of_spawners = source in self.of_spawners
            if (self.spawner_states if of_spawners else self.recruit_states).parameters:
                states = history.spawners if of_spawners else history.recruits
                density = density + seen.log_density(states.logs, xp)
        return density + history.spawners.correction + history.recruits.correction  # type: ignore[return-value]

    def predictive(self, values: Arrays) -> Array:
        return forward.filtered(self, values) if self.has_states else self.pointwise(values)

    def describe(self, values: Arrays) -> dict[str, Described]:
        each = [description.describe(self, batch) for batch in self.batches(values)]
        return {
            component: {
                name: Quantity(dims, np.concatenate([part[component][name].draws for part in each]))
                for name, (dims, _) in first.items()
            }
            for component, first in each[0].items()
        }

    def simulate(self, values: Arrays, rng: np.random.Generator) -> Arrays:
        spawners, recruits = forward.simulated(self, values, rng)
        each = [
            source.replicate_logs(values, spawners if source in self.of_spawners else recruits, rng)
            for source in self.sources
        ]
        return {OBSERVED: np.stack(each, axis=2)}

    def replicate(self, values: Arrays, rng: np.random.Generator) -> dict[str, Replicates]:
        return description.reported(self, values, *forward.a_year_ahead(self, values, rng), rng)

    def replicate_prior(self, values: Arrays, rng: np.random.Generator) -> dict[str, Replicates]:
        return description.reported(self, values, *forward.simulated(self, values, rng), rng)
