"""What the models of a yearly series share: the explanations of change, and their residuals."""

from abc import abstractmethod
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.models.base import Arrays, Described, Model, Parameter, Replicates, subset
from strayfit.models.climate import Climate
from strayfit.models.residuals import Residuals, Surprises
from strayfit.models.rivals import switching
from strayfit.models.shocks import Drift
from strayfit.spec.hypotheses import SeriesHypothesis
from strayfit.support.errors import InputError
from strayfit.support.records import grid

_DATING_DRAWS = 1000


class Fitted(NamedTuple):
    """Log residuals as (..., year, stock), with any measurement variance and log Jacobian."""

    residual: Any
    error: Any = None
    jacobian: Any = 0.0


class Rival(Model):
    """One explanation of a series: no change, a step, a covariate, or a trend with a random walk.

    Residuals are AR(1), partly shared between stocks, and Student's t. Scales come from the first
    years alone, so that no forecast knows a later year. One unit is one year of all stocks.
    """

    def __init__(
        self,
        dataset: Dataset,
        hypothesis: SeriesHypothesis,
        years: np.ndarray,
        observed: np.ndarray,
        series: str,
    ) -> None:
        """`series` names the section whose noise this is; the hypothesis acts in `years`."""
        spec, priors, component = dataset.spec, dataset.spec.priors, hypothesis.component
        self.dataset, self.hypothesis, self.years = dataset, hypothesis, years
        self.name, self.climate = f"{component} rivals", Climate(dataset, hypothesis)
        self.observed = {}  # a series is conditioned on its own past, so PyMC sees a potential
        self.units = pd.DataFrame({"stock": "", "year": years, "kind": series})
        noise = getattr(priors, f"{series}_noise"), getattr(priors, f"{series}_shared")
        order = np.arange(len(years)) if series == "survival" else years
        self.residuals = Residuals(order, observed, getattr(spec, series), *noise, priors)
        self.walk = Drift(
            "level",
            getattr(priors, f"{component}_drift"),
            np.zeros(len(years), int),
            len(dataset.stocks),
            bool(hypothesis.drift),
        )
        self.parameters = [*self.residuals.parameters, *self.walk.parameters]
        self.data = self.residuals.data | switching.tail_constants(observed.astype(float))
        if hypothesis.drift:
            # With this scale, a trend is expected to stray as far from the mean as a step does.
            self.parameters.append(Parameter("trend", getattr(priors, f"{component}_regime")))
            self.data["time"] = ((years - years.mean()) / years.std() / np.sqrt(2))[:, None]
            self.data["walk_basis"] = self.walk.basis
        if hypothesis.finds_shifts:
            self._require_room()
            self.data["hazard"] = switching.hazards(len(years), hypothesis.shifts)
        else:
            self.data["design"] = self.climate.design(years)
        self.variant = (component, hypothesis.shifts, hypothesis.shift_dates)

    def _require_room(self) -> None:
        if len(self.years) < (least := 2 * switching.EDGE + self.hypothesis.shifts):
            problem = (
                f"hypothesis '{self.hypothesis.name}' needs {least} years to look for shifts in,"
                f" and there are {len(self.years)}."
            )
            raise InputError(problem, "Add years, or drop it.", file=self.dataset.spec.label)

    @abstractmethod
    def fitted(self, values: Arrays, data: Arrays, design: Any, xp: Any) -> Fitted:
        """Under a design with a row for each year, or one row for all."""

    @abstractmethod
    def log_level(self, values: Arrays, design: np.ndarray, rows: Any = None) -> np.ndarray:
        """The log of what changes, as (draw, row, stock); with the drift of these `rows`."""

    def drift(self, values: Arrays, data: Arrays, trend_scale: float = 1.0) -> Any:
        if "trend" not in values:
            return 0.0
        trend = trend_scale * values["trend"][..., None, None] * data["time"]
        return trend + self.walk.at(values, data["walk_basis"])

    @property
    def _periods(self) -> np.ndarray:
        return np.eye(self.climate.size) - 1 / self.climate.size

    def _surprises(self, now: Fitted, before: Fitted, *arguments: Any) -> Surprises:
        return self.residuals.surprises(now.residual, before.residual, now.error, *arguments)

    def _switched(self, values: Arrays, data: Arrays, wanted: list[str], xp: Any) -> Arrays:
        each = [self.fitted(values, data, row[None], xp) for row in self._periods]
        staying = [self._surprises(now, now, values, data, xp) for now in each]
        leaving = [self._surprises(now, last, values, data, xp) for last, now in pairwise(each)]
        own_dates = self.hypothesis.shift_dates == "by_stock"
        found = switching.forward(staying, leaving, own_dates, data, wanted, xp)
        return found | {"jacobian": each[0].jacobian}

    def log_likelihood(self, values: Arrays, data: Arrays, xp: Any) -> Any:
        if self.hypothesis.finds_shifts:
            found = self._switched(values, data, ["density"], xp)
            return found["density"][..., 0] + found["jacobian"]
        fitted = self.fitted(values, data, data["design"], xp)
        surprises = self._surprises(fitted, fitted, values, data, xp)
        return switching.student(surprises, data, xp) + fitted.jacobian

    def dates(self, values: Arrays) -> pd.DataFrame:
        """The chance that each shift came in each year, which is the first of the later period."""
        draws, shifts = len(values["noise_level"]), self.hypothesis.shifts
        some = subset(values, slice(None, None, max(1, draws // _DATING_DRAWS)))
        found = self._switched(some, self.data, ["stayed", "left"], np)
        stayed, left = (
            found[name].reshape(*found[name].shape[:2], -1, size)
            for name, size in (("stayed", shifts + 1), ("left", shifts))
        )
        chances = switching.shift_chances(stayed, left).mean(axis=0)
        stocks = self.dataset.stocks if self.hypothesis.shift_dates == "by_stock" else [""]
        rows = grid(shift=range(1, shifts + 1), stock=stocks, year=self.years)
        rows = rows.assign(probability=chances.T.ravel())
        rows = rows.groupby(["shift", "stock", "year"], sort=False, as_index=False).sum()
        return rows[["year", "probability", "shift", "stock"]]

    def changes(self, values: Arrays) -> dict[str, np.ndarray]:
        """Draws of each log change that the hypothesis allows, as a mean over stocks."""
        hypothesis, neutral = self.hypothesis, np.zeros((1, self.climate.size))
        if hypothesis.covariate:
            design = np.outer([0, 1], np.eye(self.climate.size)[0])
            names = [f"for each standard deviation of {hypothesis.covariate}"]
        elif hypothesis.finds_shifts:
            design = self._periods
            names = [f"after shift {k + 1} than before it" for k in range(hypothesis.shifts)]
            names = names if hypothesis.shifts > 1 else ["after the shift than before it"]
        elif hypothesis.regime != "none":
            lived = np.unique(self.climate.regime_of(self.years))
            design, regimes = self._periods[lived], np.array(self.dataset.regimes)[lived]
            names = [f"in {later} than in {earlier}" for earlier, later in pairwise(regimes)]
        elif hypothesis.drift:
            ends = self.log_level(values, neutral, [0, -1]).mean(axis=-1)
            return {f"in {self.years[-1]} than in {self.years[0]}": ends[:, 1] - ends[:, 0]}
        else:
            return {}
        steps = np.diff(self.log_level(values, design).mean(axis=-1), axis=1)
        return dict(zip(names, steps.T, strict=True))

    def describe(self, values: Arrays) -> dict[str, Described]:
        return {self.name: self.residuals.shocks.describe(values, "residual")}

    def simulate(self, values: Arrays, rng: np.random.Generator) -> Arrays:
        return {}

    def replicate(self, values: Arrays, rng: np.random.Generator) -> dict[str, Replicates]:
        """None: the fits that are projected are the ones checked against the data."""
        return {}


def first_means(values: np.ndarray, years: int) -> np.ndarray:
    """Each stock's mean over its first known years."""
    return np.array([column[np.isfinite(column)][:years].mean() for column in values.T])
