"""Explanations of change in counted recruits."""

from typing import Any

import numpy as np

from strayfit.dataset import Dataset
from strayfit.models.base import Arrays
from strayfit.models.recruitment import Recruitment
from strayfit.models.recruitment_curve import ROUNDING
from strayfit.models.rivals.base import Fitted, Rival, first_means
from strayfit.spec.hypotheses import RecruitmentHypothesis


class RecruitRival(Rival):
    """log recruits[t + lag] = log f(spawners[t]) + drift[t] + residual[t]."""

    def __init__(self, dataset: Dataset, hypothesis: RecruitmentHypothesis) -> None:
        years, first = dataset.birth_years, dataset.spec.recruitment.first_years
        spawners = dataset.grid("spawners", years)
        recruits = dataset.grid("recruits", years + dataset.spec.life_history.recruit_lag)
        observed = np.isfinite(spawners * recruits)
        super().__init__(dataset, hypothesis, years, observed, "recruitment")
        paired = np.where(observed, [spawners, recruits], np.nan)
        scales = first_means(paired[0], first), first_means(paired[1], first)
        self._usual_spawners = np.nanmean(paired[0], axis=0) / scales[0]
        self.regression = Recruitment(dataset, hypothesis, scales, ROUNDING)
        self.parameters = [*self.regression.curve.parameters, *self.parameters]
        self.data = self.regression.data | self.data
        self.variant = (*self.variant, *self.regression.variant)

    def fitted(self, values: Arrays, data: Arrays, design: Any, xp: Any) -> Fitted:
        median, error = self.regression.predict(values, data | {"design": design}, xp)
        return Fitted(data["log_recruits"] - median - self.drift(values, data), error)

    def log_level(self, values: Arrays, design: np.ndarray, rows: Any = None) -> np.ndarray:
        """Recruits at each stock's mean spawners."""
        level = self.regression.curve.log_recruits(values, design, self._usual_spawners)
        return level if rows is None else level + self.drift(values, self.data)[:, rows]
