"""How catch follows the stock, and catches that are unknown."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from strayfit.models.base import STANDARD, Arrays, Described, Parameter, Quantity, one_hot
from strayfit.models.population.catch_costs import CatchCosts
from strayfit.models.population.series import Series, column_means
from strayfit.models.recursion import lagged
from strayfit.support.arrays import Array, Backend, Number

_NEAREST_YEARS, _LEAST_FISHING, _USUAL_FISHING = 10, 0.01, 0.2
# Log SDs of an unknown catch / spawners: for a stock's gaps together, and from year to year.
_GAP_LEVEL, _GAP_YEAR = 0.7, 0.5
# Catch is never taken for a sharper index of the stock than this.
_LEAST_SCATTER, _TAIL = 0.2, 4
_T_CONSTANT = math.lgamma((_TAIL + 1) / 2) - math.lgamma(_TAIL / 2) - math.log(_TAIL * math.pi) / 2


class Harvest(NamedTuple):
    """As (..., year, stock): the catch, or else catch / spawners, and what a tonne of it costs."""

    catch: Array
    unknown_fishing: Array
    catch_before: Array
    catch_after: Array
    young_vulnerability: Array


class Fishery:
    """Log catch, less `following` x log biomass, is an autoregression with Student-t noise.

    Its intercept is by regime and stock. Unlike a mean, that is well determined even where
    fishing only ever rises, and for the same reason a stock's first catch is taken as given.

    Catches are larger in good years. Taken as fixed in advance, they would seem to cost the stock
    little, and the fit would shrink their cost or inflate the stock to match.
    """

    def __init__(self, series: Series, scale: np.ndarray) -> None:
        dataset, stocks = series.dataset, len(scale)
        priors, regimes = dataset.spec.priors, len(dataset.regimes)
        catch, rough = series.catch / scale, series.rough / scale
        gaps, fished = np.isnan(catch), catch > 0
        self.follows = dataset.spec.population.catch_follows_stock and bool(fished.any())
        self.costs, self._stocks = CatchCosts(series), stocks
        self.parameters = list(self.costs.parameters)
        self.data = {"catch": np.nan_to_num(catch), "ripe": series.ripe, **self.costs.data}
        if self.follows:
            self.parameters += [
                Parameter("catch_following", priors.catch_following),
                Parameter("catch_autocorrelation", priors.autocorrelation),
                Parameter("catch_scatter", priors.catch_scatter, (regimes,), ("regime",)),
                Parameter("catch_level_z", STANDARD, (regimes, stocks), ("regime", "stock")),
            ]
            logs, sizes = (np.log(np.where(fished, a, np.nan)) for a in (catch, rough + catch))
            usual_log, usual_size = (
                pd.DataFrame(a).groupby(series.regime).transform("mean") for a in (logs, sizes)
            )
            self.data |= {
                "fished": fished.astype(float),
                "fished_again": (fished & (fished.cumsum(axis=0) > 1)).astype(float),
                "last_fished": np.maximum.accumulate(fished * np.arange(len(fished))[:, None]),
                "catch_anomaly": np.nan_to_num(logs - usual_log.to_numpy()),
                "usual_biomass": np.nan_to_num(usual_size.to_numpy()),
                "catch_regime": one_hot(series.regime, regimes),
            }
        usual = _nearest_means(catch / rough)
        self.data["first_fishing"] = usual[0]
        self.data["mean_fishing"] = np.where(gaps, usual * rough, catch).sum(0) / rough.sum(0)
        if gaps.any():
            self.parameters += [
                Parameter("gap_level_z", STANDARD, (stocks,), ("stock",), yearly=True),
                Parameter("gap_z", STANDARD, (int(gaps.sum()),), ("gap",), yearly=True),
            ]
            self.data["gap_fishing"] = np.where(gaps, np.maximum(usual, _LEAST_FISHING), 0)
            self.data["gap_place"] = np.maximum(np.cumsum(gaps).reshape(gaps.shape) - 1, 0)

    def usual(self, values: Arrays, data: Arrays) -> Arrays:
        """The costs of the whole series' catch, as (..., 1, 1)."""
        ripe = (data["ripe"] * data["catch"]).sum() / (data["catch"].sum() + 1e-12)
        return self.costs.at(values, data, ripe)

    def harvest(self, values: Arrays, data: Arrays, xp: Backend) -> Harvest:
        unknown = 0 * data["catch"]
        if "gap_z" in values:
            deviation = _GAP_YEAR * values["gap_z"][..., data["gap_place"]]
            deviation = deviation + _GAP_LEVEL * values["gap_level_z"][..., None, :]
            unknown = data["gap_fishing"] * xp.exp(deviation)
        return Harvest(data["catch"], unknown, **self.costs.at(values, data, data["ripe"]))

    def residuals(
        self, values: Arrays, data: Arrays, log_biomass: Array, rows: slice = slice(None)
    ) -> Array:
        """Of log catch, in these rows of the years (15)."""
        relative = log_biomass - data["usual_biomass"][rows]
        following = values["catch_following"][..., None, None] * relative
        return data["fished"][rows] * (data["catch_anomaly"][rows] - following)

    def log_density(
        self,
        values: Arrays,
        data: Arrays,
        now: Array,
        before: Array,
        xp: Backend,
        rows: slice = slice(None),
    ) -> Array:
        """Of each year's residuals, given those of the last year `before` it that had a catch."""
        scatter = _LEAST_SCATTER + data["catch_regime"][rows] @ values["catch_scatter"][..., None]
        level = data["catch_regime"][rows] @ values["catch_level_z"]
        expected = level + values["catch_autocorrelation"][..., None, None] * before
        surprise = (now - expected) / scatter
        terms = -(_TAIL + 1) / 2 * xp.log(1 + surprise**2 / _TAIL) + (_T_CONSTANT - xp.log(scatter))
        return (data["fished_again"][rows] * terms).sum(axis=-1)

    def log_likelihood(
        self, values: Arrays, data: Arrays, log_biomass: Array, xp: Backend
    ) -> Number:
        if not self.follows:
            return 0.0
        now = self.residuals(values, data, log_biomass)
        last = now[..., data["last_fished"], np.arange(self._stocks)]
        return self.log_density(values, data, now, lagged(last, 1, np.zeros(1), xp), xp)

    def describe(self, values: Arrays) -> Described:
        """Projections take the costs of the last year's fishery."""
        costs = self.costs.at(values, self.data, self.data["ripe"])
        last = {name: cost[:, -1] for name, cost in costs.items()}
        described = {name: Quantity((), draws[:, 0]) for name, draws in last.items()}
        following = ("catch_following", "catch_autocorrelation") if self.follows else ()
        return described | {name: Quantity((), values[name]) for name in following}


def _nearest_means(fishing: np.ndarray) -> np.ndarray:
    """For each year and stock, the mean over its nearest years that are known."""
    means = np.full(fishing.shape, np.nan)
    for stock, own in enumerate(fishing.T):
        if len(known := np.flatnonzero(np.isfinite(own))):
            distance = np.abs(np.arange(len(own))[:, None] - known)
            nearest = np.argsort(distance, axis=1, kind="stable")[:, :_NEAREST_YEARS]
            means[:, stock] = own[known][nearest].mean(axis=1)
    others = np.nan_to_num(column_means(means.T), nan=_USUAL_FISHING)
    return np.where(np.isnan(means), others[:, None], means)
