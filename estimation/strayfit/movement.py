"""Draws of how many adults leave each stock, and of where they go."""

from typing import NamedTuple

import numpy as np

from strayfit.curves import dispersal_rate, distance_pattern
from strayfit.dataset import Dataset
from strayfit.support.arrays import Array, Draws


def rate_at(draws: Draws, regime: int, spawners: Array) -> Array:
    """A dispersal model's rates as (draw, row, stock), for spawners as (row, stock)."""
    predictor = draws["intercept"][:, regime, None] + draws["slope"][:, regime, None] * spawners
    return dispersal_rate(
        predictor, draws["ceiling"][:, None, None], draws["linear"][:, None, None]
    )


def pattern_of(draws: Draws, dataset: Dataset, regime: int) -> Array:
    """Where strays go in a regime, as (draw, source, destination), from whichever model of
    distance the draws are of."""
    if "yearly_share" in draws:  # of tags that were followed in shorter steps
        return draws["yearly_share"][:, regime]
    if "decay" in draws:
        assert dataset.distances is not None
        pull = draws["attraction"][:, regime, None] if "attraction" in draws else 0.0
        return distance_pattern(dataset.distances, draws["decay"][:, regime], pull)
    return draws.get("share", np.zeros((1, len(dataset.stocks), len(dataset.stocks))))


class Movement(NamedTuple):
    """The share of adults that leave is ceiling x logistic(intercept + slope x spawners), or that
    predictor itself in the draws that are `linear`.

    `ceiling` and `linear` are by draw, `intercept` and `slope` are (draw, regime, stock), and
    `pattern` is (draw, regime, source, destination). Stocks that are closed have None in its place.
    """

    ceiling: Array
    linear: Array
    intercept: Array
    slope: Array
    pattern: Array

    @classmethod
    def of(cls, draws: Draws, dataset: Dataset) -> "Movement | None":
        """From named draws, or None if no dispersal rate is among them."""
        if "ceiling" not in draws:
            return None
        regimes = range(len(dataset.regimes))
        patterns = np.stack([pattern_of(draws, dataset, regime) for regime in regimes], axis=1)
        patterns = np.broadcast_to(patterns, (len(draws["ceiling"]), *patterns.shape[1:]))
        return cls(draws["ceiling"], draws["linear"], draws["intercept"], draws["slope"], patterns)

    def leaving(self, regime: int, spawners: Array) -> Array:
        """Dispersal rates as (draw, row, stock), for spawners as (row, stock)."""
        return rate_at(self._asdict(), regime, spawners)

    def arrived(self, adults: Array, spawners: Array) -> Array:
        """The adults in each stock after a year's moves. All are (draw, regime, stock)."""
        predictor = self.intercept + self.slope * spawners
        rate = dispersal_rate(predictor, self.ceiling[:, None, None], self.linear[:, None, None])
        exports = rate * adults
        imports = (exports[..., None, :] @ self.pattern)[..., 0, :]
        return adults - exports + imports

    def mean(self, spawners: Array) -> "Movement":
        """As one draw, whose logistic curve follows the mean rate over the range of `spawners`,
        given as (year, stock)."""
        sizes = np.quantile(spawners, np.linspace(0.05, 0.95, 10), axis=0)
        regimes = range(self.intercept.shape[1])
        rates = np.array([self.leaving(regime, sizes).mean(axis=0) for regime in regimes])
        rates = rates.clip(1e-9, 0.999)
        logits = np.log(rates / (1 - rates))
        usual = sizes.mean(axis=0)
        spread = ((sizes - usual) ** 2).sum(axis=0) + (1e-3 * usual) ** 2
        slope = (logits * (sizes - usual)).sum(axis=1) / spread
        return Movement(
            ceiling=np.ones(1),
            linear=np.zeros(1, bool),
            intercept=(logits.mean(axis=1) - slope * usual)[None],
            slope=slope[None],
            pattern=self.pattern.mean(axis=0, keepdims=True),
        )
