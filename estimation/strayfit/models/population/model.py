"""The population model: its density, and what it gives of a fit."""

import numpy as np

from strayfit.models.base import Arrays, Described, Quantity, Replicates
from strayfit.models.population import description, forward
from strayfit.models.population.data import PopulationData
from strayfit.models.population.density import initial_logp, observation_logp, transition_logp
from strayfit.models.population.process import History
from strayfit.models.population.structure import OBSERVED, Structure
from strayfit.support.arrays import Array, Backend
from strayfit.support.trees import filled


class Population(Structure):
    """Two regressions on the years before, for recruits and for biomass (docs/population.md).

        log recruits[t]                = log curve(spawners[t - lag]) + drift + error
        log (spawners[t] + c catch[t]) = log dynamics.advance(year t - 1, recruits[t]) + error

    Spawners and recruits are the data where an assessment gives them, and otherwise latent.
    """

    def log_likelihood(self, values: Arrays, data: Arrays, xp: Backend) -> Array:
        inputs = filled(self.inputs, data)
        history = self.history(values, inputs, self.conditions(values, inputs, xp), xp)
        return self.logp(values, inputs, history, xp)

    def logp(self, values: Arrays, data: PopulationData, history: History, xp: Backend) -> Array:
        """The log density of each year of a history, with its observations and its catch (15)."""
        seen = self.observations(values, data, xp)
        first_of_recruits = len(self.of_spawners)
        return (
            initial_logp(history, data)
            + transition_logp(history, data, xp)
            + observation_logp(history, seen[:first_of_recruits], seen[first_of_recruits:], xp)
            + self.fishery.logp(values, data.fishery, xp.log(history.fished.biomass), xp)
            + history.log_jacobian
        )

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
        return {OBSERVED: self.observed_logs(values, *forward.simulated(self, values, rng), rng)}

    def observed_logs(
        self, values: Arrays, log_spawners: Array, log_recruits: Array, rng: np.random.Generator
    ) -> Array:
        """What the sources might report of these states, as (draw, year, source, stock)."""
        each = [source.replicate_logs(values, log_spawners, rng) for source in self.of_spawners]
        each += [source.replicate_logs(values, log_recruits, rng) for source in self.of_recruits]
        return np.stack(each, axis=2)

    def replicate(self, values: Arrays, rng: np.random.Generator) -> dict[str, Replicates]:
        return description.reported(self, values, *forward.a_year_ahead(self, values, rng), rng)

    def replicate_prior(self, values: Arrays, rng: np.random.Generator) -> dict[str, Replicates]:
        return description.reported(self, values, *forward.simulated(self, values, rng), rng)
