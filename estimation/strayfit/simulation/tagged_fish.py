"""SIMULATED tagged fish, followed one by one in continuous time. Nothing here is the fit's.

A fish moves, dies and is caught at exponential waiting times. Fishing has a season, and differs
between areas and between years.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import expm

FIRST_YEAR, _DAYS, _MORTALITY = 2001, 365.25, 0.3
_YEARS_AFTER = 3  # of recoveries, after the last release


@dataclass(frozen=True)
class Programme:
    """`moves` holds the yearly rates from each area (down) to each other, and `fishing` the mean
    yearly rate as (year, area). Fishing peaks in `peak_month`, at 1 + `seasonality` times that."""

    moves: np.ndarray
    fishing: np.ndarray
    release_month: int
    peak_month: int
    seasonality: float

    @classmethod
    def random(
        cls, areas: int, release_month: int, rng: np.random.Generator, release_years: int = 4
    ) -> "Programme":
        shares = rng.gamma(2.0, size=(areas, areas)) * (1 - np.eye(areas))
        moves = rng.uniform(0.1, 0.5, (areas, 1)) * shares / shares.sum(axis=1, keepdims=True)
        effort = rng.lognormal(0, 0.15, (release_years + _YEARS_AFTER, areas))
        fishing = effort * 0.15 * rng.lognormal(0, 0.4, areas)
        return cls(moves, fishing, release_month, int(rng.integers(1, 13)), rng.uniform(0, 1))

    @property
    def names(self) -> np.ndarray:
        return np.array([f"Area {chr(ord('A') + n)}" for n in range(len(self.moves))])

    @property
    def yearly_movement(self) -> np.ndarray:
        """Where a fish that lives for a year ends it."""
        return expm(self.moves - np.diag(self.moves.sum(axis=1)))

    def tables(self, per_release: int, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
        """Releases in the middle of the month, in each area and year, and their recoveries."""
        years, homes = np.divmod(np.arange(self.fishing[:-_YEARS_AFTER].size), len(self.moves))
        starts = years + (self.release_month - 0.5) / 12
        group = np.repeat(np.arange(len(homes)), per_release)
        caught, when, where = self._fates(starts[group], homes[group], rng)
        releases = {"code": np.arange(len(homes)), "stock": self.names[homes]}
        recoveries = {"code": group[caught], "stock": self.names[where[caught]]}
        return {
            "releases": pd.DataFrame(releases).assign(
                date=_dates(starts), released=per_release, simulated=True
            ),
            "recoveries": pd.DataFrame(recoveries)
            .assign(date=_dates(when[caught]), simulated=True)
            .value_counts(sort=False)
            .reset_index(),
        }

    def _fates(
        self, time: np.ndarray, area: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By thinning: events are proposed at the highest total rate, and some come to nothing."""
        most = _MORTALITY + self.moves.sum(axis=1).max() + 2 * self.fishing.max()
        caught, free = np.zeros(len(time), bool), np.arange(len(time))
        while len(free):
            time[free] += rng.exponential(1 / most, len(free))
            free = free[time[free] < len(self.fishing)]
            phase = 2 * np.pi * (time[free] - (self.peak_month - 0.5) / 12)
            fishing = self.fishing[time[free].astype(int), area[free]]
            fishing = fishing * (1 + self.seasonality * np.cos(phase))
            rates = np.column_stack(
                [fishing, np.full(len(free), _MORTALITY), self.moves[area[free]]]
            )
            event = (rates.cumsum(axis=1) < rng.uniform(0, most, (len(free), 1))).sum(axis=1)
            moved = (event >= 2) & (event < rates.shape[1])
            caught[free[event == 0]], area[free[moved]] = True, event[moved] - 2
            free = free[event >= 2]
        return caught, time, area


def _dates(times: np.ndarray) -> pd.Index:
    years = pd.to_datetime([f"{FIRST_YEAR + int(time)}-01-01" for time in times])
    return (years + pd.to_timedelta((times % 1 * (_DAYS - 1)).astype(int), "D")).strftime(
        "%Y-%m-%d"
    )
