"""The population model with nothing that changes through time but its errors."""

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.models.base import Arrays
from strayfit.models.change.designs import cosines
from strayfit.models.change.errors import PRODUCTIVITY, Process, YearlyErrors, YearlyModel
from strayfit.models.population import Population
from strayfit.models.population.latent.linearisation import Linearisation
from strayfit.models.population.latent.placement import Placement, PlacementData
from strayfit.models.population.process import Conditions, History
from strayfit.models.population.series import YearlySeries
from strayfit.movement import Movement
from strayfit.support.arrays import Array, Backend
from strayfit.support.trees import filled

_YEARS_A_SLOW_TERM = 6


class _ExpectingChange(Placement):
    """The slow part of the stocks' mean error is some hypothesis's, so the states should not be
    placed as if to undo it."""

    def __init__(self, population: Population) -> None:
        super().__init__(population.of_spawners, population.of_recruits)
        years = len(population.series.years)
        self._slow = cosines(years, max(years // _YEARS_A_SLOW_TERM, 1)) * np.sqrt(2 / years)
        self._stocks = len(population.dataset.stocks)

    def tangent(
        self, conditions: Conditions, near: History, data: PlacementData, xp: Backend
    ) -> Linearisation:
        linear = super().tangent(conditions, near, data, xp)
        total = (1 - data.is_first) * near.biomass_errors(xp).sum(axis=-1, keepdims=True)
        slow = self._slow @ ((self._slow.T / self._stocks) @ total)
        return linear._replace(drive=linear.drive + slow / near.fished.elasticity)


def mean_harvest(series: YearlySeries) -> Array:
    """The stocks' mean harvest rate in each year. A running median keeps its steps, and sheds the
    noise that it shares with the spawners."""
    rates = pd.DataFrame(series.catch / (series.catch + series.rough)).mean(axis=1)
    smooth = rates.rolling(3, center=True, min_periods=1).median()
    return smooth.interpolate(limit_direction="both").fillna(0).to_numpy()


class SteadyPopulation(Population, YearlyModel):
    """Where no recruits were counted, its one process is productivity."""

    def __init__(self, dataset: Dataset, movement: Movement | None) -> None:
        # Error that went unseen in a series would pass for errors that do not persist, and a slow
        # wobble would then look like a change.
        if dataset.spec.population.fit_assessment_error is None:
            dataset = dataset.with_spec(population={"fit_assessment_error": True})
        spec = dataset.spec
        super().__init__(dataset, spec.recruitment.steady, spec.survival.steady, movement)
        self.placement = _ExpectingChange(self)
        self.assemble()
        years, harvest = self.series.years, mean_harvest(self.series)
        of_recruits = {"recruitment": int(np.median(dataset.lags))}
        of_survival = {"survival": 1}
        self.processes = [Process(PRODUCTIVITY, years, of_recruits | of_survival, harvest)]
        if self.has_recruit_data:
            self.processes = [
                Process("survival", years, of_survival, harvest),
                Process("recruitment", years, of_recruits),
            ]

    def with_errors(
        self, values: Arrays, data: Arrays, xp: Backend
    ) -> tuple[Array, list[YearlyErrors]]:
        inputs = filled(self.inputs, data)
        history = self.history(values, inputs, self.conditions(values, inputs, xp), xp)
        errors = [
            YearlyErrors.autoregressive(
                history.biomass_errors(xp),
                history.expected_biomass.error,
                is_initial=inputs.is_second,
                observed=1 - inputs.is_first,
            )
        ]
        if self.has_recruit_data:
            of_recruits = YearlyErrors.autoregressive(
                history.recruit_errors(),
                history.expected_recruits.error,
                is_initial=inputs.is_first,
                observed=np.ones((1, 1)),
            )
            errors.append(of_recruits)
        return self.logp(values, inputs, history, xp), errors
