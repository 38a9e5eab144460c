"""The test of change in the population model."""

from itertools import pairwise

import numpy as np

from strayfit.dataset import Dataset
from strayfit.models.base import Arrays, Parameter
from strayfit.models.change import switching
from strayfit.models.change.base import Change
from strayfit.models.change.fishery import harvest_steps
from strayfit.models.population import Population
from strayfit.models.population.process import History
from strayfit.movement import Movement
from strayfit.spec.hypotheses import FAMILIES, RecruitmentHypothesis, SeriesHypothesis
from strayfit.support.arrays import Array, Backend

_TIMING = ("covariate", "lag", "gaps", "shift_year", "shifts", "shift_dates")


class PopulationChange(Population, Change):
    """The population model, with four things free that could pass for the hypothesis's effect.

    The other process changes at the same times. Both drift through all the years. The adults'
    loss steps wherever the harvest rate did, since a model without ages misses part of what
    fishing does to a stock's growth. And the curve may take any shape, since a cut in fishing
    moves a stock along it, and the wrong one would seem to have shifted.
    """

    def __init__(
        self, dataset: Dataset, hypothesis: SeriesHypothesis, movement: Movement | None
    ) -> None:
        self._own_dates = hypothesis.shift_dates == "by_stock"
        if self._own_dates:  # the stocks must then be independent
            apart = {"year_effect": False}
            dataset = dataset.with_spec(recruitment=apart, survival=apart)
        timing = {key: getattr(hypothesis, key) for key in _TIMING} | {"regime": "common"}
        recruitment, survival = (
            hypothesis.model_copy(update={"drift": True})
            if section.projected[0].component == hypothesis.component
            else section.projected[0].without_climate("free", True).model_copy(update=timing)
            for section in (dataset.spec.recruitment, dataset.spec.survival)
        )
        assert isinstance(recruitment, RecruitmentHypothesis)
        if recruitment.families <= set(FAMILIES) and not recruitment.changes_family:
            recruitment = recruitment.model_copy(update={"family": "ware", "family_by_stock": {}})
        super().__init__(dataset, recruitment, survival, movement, one_drift=True)  # type: ignore[arg-type]
        years, self.harvest_steps = self.series.years, harvest_steps(self.series)
        if self.harvest_steps:
            steps = np.array([(years > s.year) * (s.after - s.before) for s in self.harvest_steps])
            self.data["harvest_steps"] = steps.T - steps.mean(axis=1)
            prior, shape = dataset.spec.priors.harvest_change, (len(steps),)
            self.parameters.append(Parameter("harvest_change", prior, shape, ("harvest_step",)))
        self._of_recruits = isinstance(hypothesis, RecruitmentHypothesis)
        back = int(np.median(dataset.lags)) if self._of_recruits else 1
        acting = self.series.climate_years[np.maximum(np.arange(len(years)) - back, 0)]
        self._prepare(hypothesis, acting, back)

    def log_loss(self, values: Arrays, data: Arrays, xp: Backend) -> Array:
        log_loss = super().log_loss(values, data, xp)
        if not self.harvest_steps:
            return log_loss
        return log_loss + data["harvest_steps"] @ values["harvest_change"][..., None]

    def _in_period(self, data: Arrays, row: Array) -> Arrays:
        return data | {"design": row[None], "survival_design": row[None]}

    def _states(self, values: Arrays, data: Arrays, xp: Backend) -> History:
        """Which every period must share."""
        data = self._in_period(data, np.zeros(self.climate.size))
        c = self.conditions(values, data, xp)
        return self.placed(values, data, c, xp)

    def switched(
        self, values: Arrays, data: Arrays, xp: Backend, shared: History | None = None
    ) -> switching.Forward:
        """Each period's young are those that it would have left had it always held, so the years
        just after a shift in survival are approximate."""
        shared, each = shared or self._states(values, data, xp), []
        for row in self.periods:
            c = self.conditions(values, self._in_period(data, row), xp)
            each.append(self.history(values, data, c, shared.spawners, xp, shared.recruits))

        def density(now: History, before: History) -> Array:
            by_stock = self.of_process(data, now, before, xp)
            return by_stock if self._own_dates else by_stock.sum(axis=-1, keepdims=True)

        entering = [density(now, before) for before, now in pairwise(each)]
        return switching.forward([density(now, now) for now in each], entering, data["hazard"], xp)

    def log_likelihood(self, values: Arrays, data: Arrays, xp: Backend) -> Array:
        if not self.hypothesis.finds_shifts:
            return super().log_likelihood(values, data, xp)
        shared = self._states(values, data, xp)
        return self.switched(values, data, xp, shared).density + self.of_data(
            values, data, shared, xp
        )

    def log_level(self, values: Arrays, design: Array) -> Array:
        """Recruits at mean spawners, or the share of their biomass that adults keep."""
        if self._of_recruits:
            return self.curve.log_recruits(self.with_life_history(values, self.data, np), design)
        return -np.exp(self.survival.log_loss(values, self.data, design, np))
