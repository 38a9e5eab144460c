"""The test of change for recruits that come with no catch."""

from itertools import pairwise

import numpy as np

from strayfit.dataset import Dataset
from strayfit.models.base import Arrays
from strayfit.models.change import switching
from strayfit.models.change.base import Change
from strayfit.models.recruitment import Recruitment
from strayfit.models.recruitment_curve import ROUNDING
from strayfit.models.shocks import Drift
from strayfit.spec.hypotheses import RecruitmentHypothesis
from strayfit.support.arrays import Array, Backend


class RecruitChange(Recruitment, Change):
    """log recruits[t + lag] = log curve(spawners[t]) + drift[t] + residual[t]."""

    def __init__(self, dataset: Dataset, hypothesis: RecruitmentHypothesis) -> None:
        self._own_dates = hypothesis.shift_dates == "by_stock"
        if self._own_dates:  # the stocks must then be independent
            dataset = dataset.with_spec(recruitment={"year_effect": False})
        super().__init__(dataset, hypothesis, rounding=ROUNDING)
        prior, periods = dataset.spec.priors.recruitment_drift, np.zeros(len(self.years), int)
        self.drift = Drift("recruit", prior, periods, len(dataset.stocks), wanted=True)
        self.parameters += self.drift.parameters
        self.data["recruit_basis"] = self.drift.basis
        self._prepare(hypothesis, self.years)

    def predict(self, values: Arrays, data: Arrays, xp: Backend) -> tuple[Array, Array | None]:
        median, error = super().predict(values, data, xp)
        return median + self.drift.at(values, data["recruit_basis"]), error

    def switched(self, values: Arrays, data: Arrays, xp: Backend) -> switching.Forward:
        each = [self.predict(values, data | {"design": row[None]}, xp) for row in self.periods]

        def density(now: tuple[Array, Array | None], before: tuple[Array, Array | None]) -> Array:
            residuals = data["log_recruits"] - now[0], data["log_recruits"] - before[0]
            surprises = self.residuals.surprises(*residuals, now[1], values, data, xp)
            if self._own_dates:
                return (
                    -data["observed"]
                    * (surprises.values**2 / surprises.own + xp.log(surprises.own))
                    / 2
                )
            return -sum(surprises.misfit(data["observed"], xp), np.zeros(()))[..., None] / 2

        entering = [density(now, before) for before, now in pairwise(each)]
        return switching.forward([density(now, now) for now in each], entering, data["hazard"], xp)

    def log_likelihood(self, values: Arrays, data: Arrays, xp: Backend) -> Array:
        if self.hypothesis.finds_shifts:
            return self.switched(values, data, xp).density
        return super().log_likelihood(values, data, xp)

    def log_level(self, values: Arrays, design: Array) -> Array:
        """Recruits at each stock's mean spawners."""
        return self.curve.log_recruits(values, design)
