"""A prior on steepness, as the prior that it implies for each curve's slope at the origin.

Steepness is the share of unfished recruitment that a fifth of the unfished spawners produce. The
slope at the origin, times unfished spawners per recruit, is the compensation ratio, and each
family of curves has its own relation between the two.
"""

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


def log_excess(steepness: Array, family: int, rounding: float) -> Array:
    """log(compensation ratio - 1) at which a curve of this family has this steepness."""
    shape = _USUAL_SHAPES.get(family, 1.0)
    unfished, fifth = (
        curves.recruits(loads, 1.0, 1.0, shape, family, rounding) for loads in (_LOADS, _LOADS / 5)
    )
    excess = np.log(np.maximum(_LOADS / unfished - 1, 1e-9))
    return np.interp(steepness, np.maximum.accumulate(fifth / unfished), excess)


def _quantiles(given: Steepness) -> Array:
    """Of a beta distribution between 0.2 and 1."""
    from scipy.special import betaincinv

    mean, sd = (given.mean - 0.2) / 0.8, given.sd / 0.8
    size = mean * (1 - mean) / sd**2 - 1
    return 0.2 + 0.8 * betaincinv(mean * size, (1 - mean) * size, _MATCHED)


class SteepnessPrior:
    """log(compensation ratio - 1) = location + scale x deviation (12).

    The location and scale match the prior's 10% and 90% points. Under the default prior the
    stocks share a deviation, and differ a little about it. Under a user's, each has its own.
    """

    def __init__(self, dataset: Dataset, rounding: float) -> None:
        given, self._rounding = dataset.spec.life_history.steepness, rounding
        by_stock = given if isinstance(given, dict) else dict.fromkeys(dataset.stocks, given)
        self._ends = [_quantiles(by_stock.get(stock) or Steepness()) for stock in dataset.stocks]
        stocks, between = len(dataset.stocks), dataset.spec.priors.recruitment_spread
        self.parameters = [Parameter("steepness_deviation", DEVIATION, (stocks,), BY_STOCK)]
        if given is None:
            self.parameters = [
                Parameter("steepness_level", DEVIATION),
                *spread_parameters("steepness_stock", between, stocks),
            ]

    def data(self, family: Array) -> Arrays:
        """For families given as (row, stock)."""
        ends = np.empty((*family.shape, 2))
        for stock, own in enumerate(self._ends):
            for code in np.unique(family[:, stock]):
                ends[family[:, stock] == code, stock] = log_excess(own, code, self._rounding)
        width = np.ptp(DEVIATION.frozen().ppf(_MATCHED))
        return {"excess_location": ends.mean(-1), "excess_scale": np.ptp(ends, axis=-1) / width}

    def log_compensation(self, values: Arrays, data: Arrays, xp: Backend) -> Array:
        """As (..., row, stock)."""
        if "steepness_level" in values:
            excess = data["excess_scale"] * values["steepness_level"][..., None, None]
            excess = excess + spread(values, "steepness_stock", len(self._ends))[..., None, :]
        else:
            excess = data["excess_scale"] * values["steepness_deviation"][..., None, :]
        return xp.log1p(xp.exp(data["excess_location"] + excess))
