"""How catch follows the stock, and catches that are unknown."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from strayfit.models.base import (
    BY_CELL,
    BY_STOCK,
    STANDARD,
    Arrays,
    Described,
    Parameter,
    Quantity,
    one_hot,
)
from strayfit.models.population.catch_costs import CatchCosts, Costs, FromAges
from strayfit.models.population.series import YearlySeries, column_means
from strayfit.models.recursion import previous_year
from strayfit.support.arrays import Array, Backend, Number

_NEAREST_YEARS, _LEAST_FISHING, _USUAL_FISHING = 10, 0.01, 0.2
# Log SDs of an unknown catch / spawners: for a stock's gaps together, and from year to year.
_GAP_LEVEL, _GAP_YEAR = 0.7, 0.5
# Catch is never taken for a sharper index of the stock than this. A floor above its real scatter
# would leave part of catch's rise in good years unexplained, and so shrink what a catch costs.
_LEAST_SCATTER, _TAIL = 0.1, 4
_T_CONSTANT = math.lgamma((_TAIL + 1) / 2) - math.lgamma(_TAIL / 2) - math.log(_TAIL * math.pi) / 2


class Harvest(NamedTuple):
    """As (..., year, stock): the catch, or else catch / spawners, and what a tonne of it costs."""

    catch: Array
    unknown_per_spawner: Array
    catch_before: Array
    catch_after: Array
    young_vulnerability: Array


class CatchSeries(NamedTuple):
    """For (15), as (year, stock). `anomaly` is log catch less its mean in that regime, where
    `usual_biomass` is the mean log biomass. `last_fished` is the latest row with a catch, and
    `regime` is (year, regime), with a 1 in each year's."""

    fished: Array
    fished_again: Array
    last_fished: Array
    anomaly: Array
    usual_biomass: Array
    regime: Array


class Gaps(NamedTuple):
    """As (year, stock): the usual catch / spawners where the catch is unknown and else 0, and each
    gap's place among the standard normals."""

    usual_per_spawner: Array
    place: Array


class FisheryData(NamedTuple):
    """`catch` is 0 where it is unknown, and `ripe` is (year, 1). The two rates are by stock: catch
    / spawners over the first years, and over all of them."""

    catch: Array
    ripe: Array
    first_per_spawner: Array
    mean_per_spawner: Array
    ages: FromAges | None
    series: CatchSeries | None
    gaps: Gaps | None


class Fishery:
    """Log catch, less `following` x log biomass, is an autoregression with Student-t noise.

    Its intercept is by regime and stock. Unlike a mean, that is well determined even where
    fishing only ever rises, and for the same reason a stock's first catch is taken as given.

    Catches are larger in good years. Taken as fixed in advance, they would seem to cost the stock
    little, and the fit would shrink their cost or inflate the stock to match.
    """

    def __init__(self, series: YearlySeries, scale: np.ndarray) -> None:
        spec, regimes = series.dataset.spec, len(series.dataset.regimes)
        catch, rough = series.catch / scale, series.rough / scale
        unknown = np.isnan(catch)
        usual = _nearest_means(catch / rough)
        self._stocks = len(scale)
        self.follows = spec.population.catch_follows_stock and bool((catch > 0).any())
        self.costs = CatchCosts(series)
        self.parameters = list(self.costs.parameters)
        if self.follows:
            self.parameters += [
                Parameter("catch_following", spec.priors.catch_following),
                Parameter("catch_autocorrelation", spec.priors.autocorrelation),
                Parameter("catch_scatter", spec.priors.catch_scatter, (regimes,), ("regime",)),
                Parameter("catch_level_z", STANDARD, (regimes, self._stocks), BY_CELL),
            ]
        gaps = None
        if unknown.any():
            self.parameters += [
                Parameter("gap_level_z", STANDARD, scale.shape, BY_STOCK, yearly=True),
                Parameter("gap_z", STANDARD, (int(unknown.sum()),), ("gap",), yearly=True),
            ]
            gaps = Gaps(
                usual_per_spawner=np.where(unknown, np.maximum(usual, _LEAST_FISHING), 0),
                place=np.maximum(np.cumsum(unknown).reshape(unknown.shape) - 1, 0),
            )
        self.data = FisheryData(
            catch=np.nan_to_num(catch),
            ripe=series.ripe,
            first_per_spawner=usual[0],
            mean_per_spawner=np.where(unknown, usual * rough, catch).sum(0) / rough.sum(0),
            ages=self.costs.from_ages,
            series=_catch_series(catch, rough, series.regime, regimes) if self.follows else None,
            gaps=gaps,
        )

    def usual_costs(self, values: Arrays, data: FisheryData) -> Costs:
        """Those of the whole series' catch, as (..., 1, 1)."""
        ripe_share = (data.ripe * data.catch).sum() / (data.catch.sum() + 1e-12)
        return self.costs.at(values, data.ages, ripe_share)

    def harvest(self, values: Arrays, data: FisheryData, xp: Backend) -> Harvest:
        """Each year's catch and its costs."""
        unknown = 0 * data.catch
        if data.gaps:
            deviation = _GAP_YEAR * values["gap_z"][..., data.gaps.place]
            deviation = deviation + _GAP_LEVEL * values["gap_level_z"][..., None, :]
            unknown = data.gaps.usual_per_spawner * xp.exp(deviation)
        return Harvest(data.catch, unknown, *self.costs.at(values, data.ages, data.ripe))

    def logp(self, values: Arrays, data: FisheryData, log_biomass: Array, xp: Backend) -> Number:
        """z[t] = intercept + autocorrelation x z[t-1] + Student-t noise (15), by year.

        z is log catch - following x log biomass, and t - 1 is the last year that had a catch.
        """
        if not (series := data.series):
            return 0.0
        following = values["catch_following"][..., None, None]
        z = series.fished * (series.anomaly - following * (log_biomass - series.usual_biomass))
        previous = previous_year(z[..., series.last_fished, np.arange(self._stocks)], xp)
        intercept = series.regime @ values["catch_level_z"]
        expected = intercept + values["catch_autocorrelation"][..., None, None] * previous
        scatter = _LEAST_SCATTER + series.regime @ values["catch_scatter"][..., None]
        surprise = (z - expected) / scatter
        terms = -(_TAIL + 1) / 2 * xp.log(1 + surprise**2 / _TAIL) + (_T_CONSTANT - xp.log(scatter))
        return (series.fished_again * terms).sum(axis=-1)

    def describe(self, values: Arrays) -> Described:
        """Projections take the costs of the last year's fishery."""
        costs = self.costs.at(values, self.data.ages, self.data.ripe)
        described = {name: Quantity((), cost[:, -1, 0]) for name, cost in costs._asdict().items()}
        following = ("catch_following", "catch_autocorrelation") if self.follows else ()
        return described | {name: Quantity((), values[name]) for name in following}


def _catch_series(catch: Array, spawners: Array, regime: Array, regimes: int) -> CatchSeries:
    fished = catch > 0

    def regime_mean_of_log(values: Array) -> Array:
        logs = pd.DataFrame(np.log(np.where(fished, values, np.nan)))
        return logs.groupby(regime).transform("mean").to_numpy()

    log_catch = np.log(np.where(fished, catch, np.nan))
    return CatchSeries(
        fished=fished.astype(float),
        fished_again=(fished & (fished.cumsum(axis=0) > 1)).astype(float),
        last_fished=np.maximum.accumulate(fished * np.arange(len(fished))[:, None]),
        anomaly=np.nan_to_num(log_catch - regime_mean_of_log(catch)),
        usual_biomass=np.nan_to_num(regime_mean_of_log(spawners + catch)),
        regime=one_hot(regime, regimes),
    )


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
