"""SIMULATED tagged fish, followed one by one in continuous time. Nothing here is the fit's.

A fish moves, dies and is caught at exponential waiting times. Fishing has a season, and differs
between areas and between years.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.linalg import expm

FIRST_YEAR, _DAYS, _MORTALITY = 2001, 365.25, 0.3
_YEARS_AFTER = 3  # of recoveries, after the last release
_HARDLY_FISHED = 0.03  # a quiet area's fishing, over what it would have been
_YEARS_AVERAGED = 4000


@dataclass(frozen=True)
class Programme:
    """`moves` holds the mean yearly rates from each area (down) to each other, `fishing` the mean
    yearly rate as (year, area), and `loss` each area's rate of death and of shedding tags.
    Fishing peaks in `peak_month`, at 1 + `seasonality` times its mean. `tagging` is each area's
    releases over the usual number.

    The log rates of moving have four normal parts, each with the SD `variation`: one for the year,
    for the year and source, for the year and route, and for the release.
    """

    moves: np.ndarray
    fishing: np.ndarray
    release_month: int
    peak_month: int
    seasonality: float
    loss: np.ndarray
    tagging: np.ndarray
    variation: float = 0.0

    @classmethod
    def random(
        cls, areas: int, release_month: int, rng: np.random.Generator, release_years: int = 4
    ) -> "Programme":
        """With equal loss, steady movement, and as many fish tagged in every area."""
        shares = rng.gamma(2.0, size=(areas, areas)) * (1 - np.eye(areas))
        moves = rng.uniform(0.1, 0.5, (areas, 1)) * shares / shares.sum(axis=1, keepdims=True)
        effort = rng.lognormal(0, 0.15, (release_years + _YEARS_AFTER, areas))
        fishing = effort * 0.15 * rng.lognormal(0, 0.4, areas)
        season = int(rng.integers(1, 13)), rng.uniform(0, 1)
        alike = np.ones(areas)
        return cls(moves, fishing, release_month, *season, _MORTALITY * alike, alike)

    def with_unequal_loss(self, rng: np.random.Generator) -> "Programme":
        """The areas' rates are spread evenly, on a log scale, from the usual one to twice it."""
        return replace(self, loss=self.loss * rng.permutation(np.geomspace(1, 2, len(self.loss))))

    def with_quiet_area(self, tagging: float) -> "Programme":
        """The last area is hardly fished, and tags this share of the usual number."""
        last = np.arange(len(self.moves)) == len(self.moves) - 1
        fishing = self.fishing * np.where(last, _HARDLY_FISHED, 1)
        return replace(self, fishing=fishing, tagging=np.where(last, tagging, 1))

    @property
    def names(self) -> np.ndarray:
        return np.array([f"Area {chr(ord('A') + n)}" for n in range(len(self.moves))])

    @property
    def yearly_movement(self) -> np.ndarray:
        """Where a fish that lives for a year ends it, as the mean over years and releases."""
        rng = np.random.default_rng(0)
        years = _YEARS_AVERAGED if self.variation else 1
        rates = self._rates(years, rng) * self._factors((years, 1, 1), rng)
        return _one_year(rates).mean(axis=0)

    def new_years(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """The same for so many years that have not been seen, as (year, source, destination)."""
        return _one_year(self._rates(count, rng))

    def _factors(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Lognormal, with a mean of 1."""
        if not self.variation:
            return np.ones(shape)
        return rng.lognormal(-(self.variation**2) / 2, self.variation, shape)

    def _rates(self, years: int, rng: np.random.Generator) -> np.ndarray:
        areas = len(self.moves)
        shapes = (years, 1, 1), (years, areas, 1), (years, areas, areas)
        by_year, by_source, by_route = (self._factors(shape, rng) for shape in shapes)
        return self.moves * by_year * by_source * by_route

    def tables(self, per_release: int, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
        """Releases in the middle of the month, in each area and year, and their recoveries."""
        years, homes = np.divmod(np.arange(self.fishing[:-_YEARS_AFTER].size), len(self.moves))
        starts = years + (self.release_month - 0.5) / 12
        released = np.round(per_release * self.tagging[homes]).astype(int)
        group = np.repeat(np.arange(len(homes)), released)
        rates, restlessness = self._rates(len(self.fishing), rng), self._factors(homes.shape, rng)
        caught, when, where = self._fates(
            starts[group], homes[group], rates, restlessness[group], rng
        )
        releases = {"code": np.arange(len(homes)), "stock": self.names[homes]}
        recoveries = {"code": group[caught], "stock": self.names[where[caught]]}
        return {
            "releases": pd.DataFrame(releases)
            .assign(date=_dates(starts), released=released, simulated=True)
            .query("released > 0"),
            "recoveries": pd.DataFrame(recoveries)
            .assign(date=_dates(when[caught]), simulated=True)
            .value_counts(sort=False)
            .reset_index(),
        }

    def _fates(
        self,
        time: np.ndarray,
        area: np.ndarray,
        moves: np.ndarray,
        restlessness: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By thinning: events are proposed at the highest total rate, and some come to nothing."""
        most_moves = moves.sum(axis=-1).max() * restlessness.max()
        most = self.loss.max() + most_moves + 2 * self.fishing.max()
        caught, free = np.zeros(len(time), bool), np.arange(len(time))
        while len(free):
            time[free] += rng.exponential(1 / most, len(free))
            free = free[time[free] < len(self.fishing)]
            year, here = time[free].astype(int), area[free]
            phase = 2 * np.pi * (time[free] - (self.peak_month - 0.5) / 12)
            fishing = self.fishing[year, here] * (1 + self.seasonality * np.cos(phase))
            moving = moves[year, here] * restlessness[free, None]
            rates = np.column_stack([fishing, self.loss[here], moving])
            event = (rates.cumsum(axis=1) < rng.uniform(0, most, (len(free), 1))).sum(axis=1)
            moved = (event >= 2) & (event < rates.shape[1])
            caught[free[event == 0]], area[free[moved]] = True, event[moved] - 2
            free = free[event >= 2]
        return caught, time, area


def _one_year(rates: np.ndarray) -> np.ndarray:
    return expm(rates - rates.sum(axis=-1, keepdims=True) * np.eye(rates.shape[-1]))


def _dates(times: np.ndarray) -> pd.Index:
    years = pd.to_datetime(pd.Index(FIRST_YEAR + times.astype(int)).astype(str), format="%Y")
    days = pd.to_timedelta((times % 1 * (_DAYS - 1)).astype(int), "D")
    return (years + days).strftime("%Y-%m-%d")
