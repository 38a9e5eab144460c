"""Spawner-recruit curves with no regimes, for recruits that come with no catch."""

from strayfit.dataset import Dataset
from strayfit.models.base import Arrays
from strayfit.models.change.errors import Process, YearlyErrors, YearlyModel
from strayfit.models.recruitment import Recruitment
from strayfit.models.recruitment_curve import ROUNDING
from strayfit.support.arrays import Array, Backend


class SteadyCurves(Recruitment, YearlyModel):
    """Its rows are years of birth."""

    def __init__(self, dataset: Dataset) -> None:
        super().__init__(dataset, dataset.spec.recruitment.steady, rounding=ROUNDING)
        self.processes = [Process("recruitment", self.years, {"recruitment": 0})]

    def with_errors(
        self, values: Arrays, data: Arrays, xp: Backend
    ) -> tuple[Array, list[YearlyErrors]]:
        median, error = self.predict(values, data, xp)
        residual = data["log_recruits"] - median
        # What is left of no residual, after one of 1 in the year before, is minus the carry.
        unit = self.residuals.surprises(0 * residual, 1 + 0 * residual, error, values, data, xp)
        errors = YearlyErrors(residual, -unit.values, unit.own, unit.common, data["observed"])
        return self.residuals.log_density(residual, error, values, data, xp), [errors]
