"""What the tests of change share: the dates of any unknown shifts, and the size of the effect."""

from abc import abstractmethod
from itertools import pairwise

import numpy as np
import pandas as pd

from strayfit.models.base import Arrays, Model, subset
from strayfit.models.change import switching
from strayfit.models.climate import Climate
from strayfit.spec.hypotheses import SeriesHypothesis
from strayfit.support.arrays import Array, Backend
from strayfit.support.errors import InputError
from strayfit.support.records import grid

_DATING_DRAWS = 1000


class Change(Model):
    """A hypothesis's effect of climate, beside everything else that could pass for it.

    The effect is nested: at zero, the series only drifts. `years` are those in which it acts,
    one for each unit.
    """

    hypothesis: SeriesHypothesis
    climate: Climate
    years: Array

    def _prepare(self, hypothesis: SeriesHypothesis, years: Array, unborn: int = 0) -> None:
        """The first `unborn` units were brought about before the series began."""
        self.hypothesis, self.years = hypothesis, years
        self.name, self.climate = (
            f"{hypothesis.component} change",
            Climate(self.dataset, hypothesis),
        )
        self.variant = (*self.variant, hypothesis.finds_shifts, hypothesis.shift_dates)
        if not hypothesis.finds_shifts:
            return
        if len(years) < (least := 2 * switching.EDGE + hypothesis.shifts + unborn):
            problem = (
                f"hypothesis '{hypothesis.name}' needs {least} years to look for shifts in,"
                f" and there are {len(years)}."
            )
            raise InputError(problem, "Add years, or drop it.", file=self.dataset.spec.label)
        earliest = switching.EDGE + unborn
        self.data["hazard"] = switching.hazards(len(years), hypothesis.shifts, earliest)

    @property
    def periods(self) -> Array:
        """Each period's row of the design."""
        return np.eye(self.climate.size) - 1 / self.climate.size

    @abstractmethod
    def switched(self, values: Arrays, data: Arrays, xp: Backend) -> switching.Forward:
        """The series with its shifts summed out."""

    @abstractmethod
    def log_level(self, values: Arrays, design: Array) -> Array:
        """The log of what changes, as (draw, row of the design, stock)."""

    def effects_of(self, component: str) -> list[str]:
        """The parameters that are zero if this component did not change."""
        own = ("survival",) if component == "survival" else ("productivity", "capacity", "dome")
        return [p.name for p in self.parameters if p.name in {f"{name}_shift" for name in own}]

    def dates(self, values: Arrays) -> pd.DataFrame:
        """The chance that each shift came in each year, which is the first of the later period."""
        draws = len(next(iter(values.values())))
        some = subset(values, slice(None, None, max(1, draws // _DATING_DRAWS)))
        chances = self.switched(some, self.data, np).shift_chances().mean(axis=0)
        stocks = self.dataset.stocks if self.hypothesis.shift_dates == "by_stock" else [""]
        rows = grid(shift=range(1, self.hypothesis.shifts + 1), stock=stocks, year=self.years)
        rows = rows.assign(probability=chances.T.ravel())
        rows = rows.groupby(["shift", "stock", "year"], sort=False, as_index=False).sum()
        return rows[["year", "probability", "shift", "stock"]]

    def changes(self, values: Arrays) -> dict[str, Array]:
        """Draws of each log change that the hypothesis allows, as a mean over stocks."""
        hypothesis = self.hypothesis
        if hypothesis.covariate:
            design = np.outer([0, 1], np.eye(self.climate.size)[0])
            names = [f"for each standard deviation of {hypothesis.covariate}"]
        elif hypothesis.finds_shifts:
            design = self.periods
            names = [f"after shift {k + 1} than before it" for k in range(hypothesis.shifts)]
            names = names if hypothesis.shifts > 1 else ["after the shift than before it"]
        else:
            lived = np.unique(self.climate.regime_of(self.years))
            design, regimes = self.periods[lived], np.array(self.dataset.regimes)[lived]
            names = [f"in {later} than in {earlier}" for earlier, later in pairwise(regimes)]
        steps = np.diff(self.log_level(values, design).mean(axis=-1), axis=1)
        return dict(zip(names, steps.T, strict=True))
