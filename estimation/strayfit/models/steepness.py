"""A prior on steepness, as the prior that it implies for each curve's slope at the origin.

Steepness is the share of unfished recruitment that a fifth of the unfished spawners produce. The
slope at the origin, times unfished spawners per recruit, is the compensation ratio, and each
curve has its own relation between the two.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from strayfit import curves
from strayfit.dataset import Dataset
from strayfit.models.base import BY_STOCK, Arrays, Parameter
from strayfit.models.pooling import spread, spread_parameters
from strayfit.spec.life_history import Steepness
from strayfit.spec.priors import prior
from strayfit.support.arrays import Array, Backend

# Heavy tails let a stock that has borne very hard fishing say so. A domed curve then has a
# steepness above 1.
DEVIATION = prior("StudentT", 4, 0, 1)
_MATCHED = np.array([0.1, 0.9])
_LOADS = np.geomspace(1e-3, 1e3, 600)
# Ware's curve lies between Beverton and Holt's (0) and Ricker's (1), and is matched midway.
_USUAL_SHAPES = {curves.BEVERTON_HOLT: 0.0, curves.WARE: 0.5}
_DEGREE, _GRID = 3, 11


class SteepnessData(NamedTuple):
    """The location and scale of (12), as (term, row, stock): the coefficients of `_terms` for a
    blend, and a single constant for any other curve."""

    location: Array
    scale: Array


def log_excess(
    steepness: Array, family: int, rounding: float, weights: curves.Blend | None = None
) -> Array:
    """log(compensation ratio - 1) at which a curve has this steepness."""
    shape = _USUAL_SHAPES.get(family, 1.0)
    unfished = curves.recruits(_LOADS, 1.0, 1.0, shape, family, rounding, weights)
    fifth = curves.recruits(_LOADS / 5, 1.0, 1.0, shape, family, rounding, weights)
    excess = np.log(np.maximum(_LOADS / unfished - 1, 1e-9))
    return np.interp(steepness, np.maximum.accumulate(fifth / unfished), excess)


def _quantiles(given: Steepness) -> Array:
    """Of a beta distribution between 0.2 and 1."""
    from scipy.special import betaincinv

    mean = (given.mean - 0.2) / 0.8
    size = mean * (1 - mean) / (given.sd / 0.8) ** 2 - 1
    return 0.2 + 0.8 * betaincinv(mean * size, (1 - mean) * size, _MATCHED)


def _terms(of_beverton_holt: Array, ricker_share: Array, xp: Backend) -> list[Array]:
    """A bicubic in a blend's two free shares. The root stretches the corner by Beverton and Holt's
    curve, where a little of either other one raises steepness a lot."""
    root = xp.sqrt(1.01 - of_beverton_holt)
    by_root, by_share = [1 + 0 * root], [1 + 0 * ricker_share]
    for _ in range(_DEGREE):
        by_root.append(by_root[-1] * root)
        by_share.append(by_share[-1] * ricker_share)
    return [one * other for one in by_root for other in by_share]


@cache
def _matched_ends(given: Steepness, family: int, rounding: float) -> Array:
    """log(compensation ratio - 1) at the prior's 10% and 90% points, as (term, end)."""
    steepness = _quantiles(given)
    ends = np.zeros(((_DEGREE + 1) ** 2, 2))
    if family != curves.BLEND:
        ends[0] = log_excess(steepness, family, rounding)
        return ends
    roots, shares = np.meshgrid(np.linspace(0.1, 1.01**0.5, _GRID), np.linspace(0, 1, _GRID))
    of_beverton_holt, ricker_share = (1.01 - roots.ravel() ** 2).clip(0, 1), shares.ravel()
    exact = [
        log_excess(steepness, family, rounding, curves.Blend(first, (1 - first) * (1 - share)))
        for first, share in zip(of_beverton_holt, ricker_share, strict=True)
    ]
    terms = np.column_stack(_terms(of_beverton_holt, ricker_share, np))
    return np.linalg.lstsq(terms, np.array(exact))[0]


class SteepnessPrior:
    """log(compensation ratio - 1) = location + scale x deviation (12).

    The location and scale match the prior's 10% and 90% points. Under the default prior the
    stocks share a deviation, and differ a little about it. Under a user's, each has its own.
    """

    def __init__(self, dataset: Dataset, rounding: float) -> None:
        given = dataset.spec.life_history.steepness
        by_stock = given if isinstance(given, dict) else dict.fromkeys(dataset.stocks, given)
        self._priors = [by_stock.get(stock) or Steepness() for stock in dataset.stocks]
        self._rounding = rounding
        self._pooled = given is None
        stocks = len(dataset.stocks)
        self.parameters = [Parameter("steepness_deviation", DEVIATION, (stocks,), BY_STOCK)]
        if self._pooled:
            self.parameters = [
                Parameter("steepness_level", DEVIATION),
                *spread_parameters(
                    "steepness_stock", dataset.spec.priors.recruitment_spread, stocks
                ),
            ]

    def data(self, family: Array) -> SteepnessData:
        """For families given as (row, stock)."""
        if not np.ptp(family, axis=0).any():
            family = family[:1]
        ends = np.array(
            [
                [
                    _matched_ends(given, int(code), self._rounding)
                    for given, code in zip(self._priors, row, strict=True)
                ]
                for row in family
            ]
        )
        low, high = ends.transpose(3, 2, 0, 1)
        width = np.ptp(DEVIATION.frozen().ppf(_MATCHED))
        return SteepnessData(location=(low + high) / 2, scale=(high - low) / width)

    def log_compensation(
        self, values: Arrays, data: SteepnessData, shares: tuple[Array, Array] | None, xp: Backend
    ) -> Array:
        """As (..., row, stock). `shares` are a blend's: Beverton and Holt's weight, and Ricker's
        share of the rest."""
        location, scale = data.location[0], data.scale[0]
        for term, factor in list(enumerate(_terms(*shares, xp) if shares else []))[1:]:
            location = location + data.location[term] * factor
            scale = scale + data.scale[term] * factor
        if self._pooled:
            own = spread(values, "steepness_stock", len(self._priors))
            deviation = scale * values["steepness_level"][..., None, None] + own[..., None, :]
        else:
            deviation = scale * values["steepness_deviation"][..., None, :]
        return xp.log1p(xp.exp(location + deviation))
