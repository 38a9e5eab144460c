"""How catch follows the stock, and catches that are unknown."""

import math
from typing import Any

import numpy as np
import pandas as pd

from strayfit.models.base import STANDARD, Arrays, Described, Parameter, Quantity, one_hot
from strayfit.models.population.catch_costs import CatchCosts
from strayfit.models.population.series import Series, column_means

_NEAREST_YEARS, _LEAST_FISHING, _USUAL_FISHING = 10, 0.01, 0.2
# Log SDs of an unknown catch / spawners: for a stock's gaps together, and from year to year.
_GAP_LEVEL, _GAP_YEAR = 0.7, 0.5
# Catch is never taken for a sharper index of the stock than this.
_LEAST_SCATTER, _TAIL = 0.2, 4
_T_CONSTANT = math.lgamma((_TAIL + 1) / 2) - math.lgamma(_TAIL / 2) - math.log(_TAIL * math.pi) / 2


class Fishery:
    """log catch = level[regime, stock] + following x log biomass + AR(1) Student-t noise.

    Catches are larger in good years. Taken as fixed in advance, they would seem to cost the stock
    little, and the fit would shrink their cost or inflate the stock to match.
    """

    def __init__(self, series: Series, scale: np.ndarray) -> None:
        dataset, stocks = series.dataset, len(scale)
        priors, regimes = dataset.spec.priors, len(dataset.regimes)
        catch, rough = series.catch / scale, series.rough / scale
        gaps, fished = np.isnan(catch), catch > 0
        self.follows = dataset.spec.population.catch_follows_stock and bool(fished.any())
        self.costs = CatchCosts(series)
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

    def usual_costs(self, values: Arrays, data: Arrays) -> Arrays:
        """Those of the whole series' catch, as (..., 1)."""
        ripe = (data["ripe"] * data["catch"]).sum() / (data["catch"].sum() + 1e-12)
        return {name: cost[..., 0, :] for name, cost in self.costs.at(values, data, ripe).items()}

    def fixed(self, values: Arrays) -> Arrays:
        following = ("catch_following", "catch_autocorrelation") if self.follows else ()
        return {name: values[name][..., None] for name in following}

    def series(self, values: Arrays, data: Arrays, xp: Any) -> Arrays:
        series = {"catch": data["catch"], **self.costs.at(values, data, data["ripe"])}
        if "gap_z" in values:
            luck = _GAP_YEAR * values["gap_z"][..., data["gap_place"]]
            luck = luck + _GAP_LEVEL * values["gap_level_z"][..., None, :]
            series["unknown_fishing"] = data["gap_fishing"] * xp.exp(luck)
        if self.follows:
            following = values["catch_following"][..., None, None]
            level = data["catch_regime"] @ values["catch_level_z"]
            scatter = _LEAST_SCATTER + data["catch_regime"] @ values["catch_scatter"][..., None]
            series |= {
                "fished": data["fished"],
                "catch_anomaly": data["catch_anomaly"] + following * data["usual_biomass"] - level,
                "catch_scatter": scatter,
            }
        return series

    @staticmethod
    def log_density(
        log_biomass: Any, last: Any, year: Arrays, fixed: Arrays, xp: Any
    ) -> tuple[Any, Any]:
        """Of a year's catches, and their residuals. A closure leaves the last residual standing."""
        residual = year["catch_anomaly"] - fixed["catch_following"] * log_biomass
        surprise = (residual - fixed["catch_autocorrelation"] * last) / year["catch_scatter"]
        terms = -(_TAIL + 1) / 2 * xp.log(1 + surprise**2 / _TAIL)
        terms = year["fished"] * (terms + (_T_CONSTANT - xp.log(year["catch_scatter"])))
        return terms.sum(axis=-1, keepdims=True), last + year["fished"] * (residual - last)

    def describe(self, values: Arrays) -> Described:
        """Projections take the costs of the last year's fishery."""
        costs = self.costs.at(values, self.data, self.data["ripe"])
        last = {name: cost[:, -1] for name, cost in costs.items()}
        return {
            name: Quantity((), draws[:, 0]) for name, draws in (last | self.fixed(values)).items()
        }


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
