"""What would really become of the age-structured stocks under steady harvest rates."""

from typing import NamedTuple

import numpy as np

from strayfit.management.tuning import tune
from strayfit.simulation.age_histories import REGIMES, STOCKS, AgeHistory
from strayfit.simulation.ages import Shoals, Weather

FUTURES = 16
_YEARS = 80
_SETTLING_YEARS = 30
# The long run starts at this share of capacity, near where a safe rate leaves a stock.
_START = 0.4


class LongRun(NamedTuple):
    """By stock: the share of years above the limit, and the mean yearly catch."""

    above_limit: np.ndarray
    catch: np.ndarray


class TrueFutures:
    """Every rate meets the same weather. The limit is a share of the years' mean true capacity."""

    def __init__(
        self, history: AgeHistory, climate: Weather, limit_share: float, rng: np.random.Generator
    ) -> None:
        lengths = [last - first + 1 for first, last in REGIMES.values()]
        capacity = np.average([sea.capacity for sea in history.seas], axis=0, weights=lengths)
        self.limit = limit_share * capacity
        self.highest_depletion = history.spawners.sum(axis=1).max() / capacity.sum()
        self._sea = history.seas[-1]
        self._present = history.shoals
        self._settled = self._sea.settled(self._sea.fishing_to(_START)).following
        # As (year, recruits or mortality, future, stock).
        self._weather = np.stack(
            [climate.years(_YEARS, len(STOCKS), rng) for _ in range(FUTURES)], axis=2
        )

    def below_limit(self, rate: float, years: int) -> np.ndarray:
        """From the present, the chance of that as (year, stock)."""
        spawners, _ = self._fished(self._present, np.full(len(STOCKS), rate), years)
        return (spawners <= self.limit).mean(axis=1)

    def long_run(self, rates: np.ndarray) -> LongRun:
        """Once the stocks have settled under these rates."""
        spawners, catch = self._fished(self._settled, rates, _YEARS)[:, _SETTLING_YEARS:]
        return LongRun((spawners > self.limit).mean(axis=(0, 1)), catch.mean(axis=(0, 1)))

    def long_run_rates(self, objective: float) -> np.ndarray:
        """The highest that keep each stock above its limit in that share of years."""
        return tune(lambda rates: self.long_run(rates).above_limit, len(STOCKS), objective).rates

    def _fished(self, start: Shoals, rates: np.ndarray, years: int) -> np.ndarray:
        """Spawners and catch, each as (year, future, stock)."""
        futures = self._weather.shape[2]
        shoals = Shoals(
            np.broadcast_to(start.numbers, (futures, *start.numbers.shape)),
            tuple(np.broadcast_to(parents, (futures, len(STOCKS))) for parents in start.parents),
        )
        found = []
        for strength, harshness in self._weather[:years]:
            fishing = self._sea.fishing_for(shoals, rates, harshness)
            season = self._sea.season(shoals, fishing, strength, harshness)
            found.append((season.spawners, season.catch))
            shoals = season.following
        return np.array(found).swapaxes(0, 1)
