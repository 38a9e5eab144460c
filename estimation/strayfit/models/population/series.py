"""The yearly series that the population model sees, and rough sizes that make it scale-free."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.models.base import LIMITS_IN_SD

ASSESSMENT = "assessment"
# With no absolute observation of a stock, its size is guessed from a harvest rate of a fifth.
_SPAWNERS_PER_CATCH = 4.0
_FIRST_YEARS = 3


@dataclass(frozen=True)
class SourceSeries:
    """One source's values and log SDs as (year, stock), NaN where it gives none.

    `catchability` is by stock. It is only a guess where the source is not `absolute`.
    """

    name: str
    kind: str
    values: np.ndarray
    error: np.ndarray
    catchability: np.ndarray
    absolute: bool

    @property
    def seen(self) -> np.ndarray:
        return np.isfinite(self.values)


def column_means(values: np.ndarray) -> np.ndarray:
    """NaN, and no warning, for a column that is all NaN."""
    return pd.DataFrame(values).mean().to_numpy()


class YearlySeries:
    """Arrays are (year, stock), from the first to the last observed year in a regime."""

    def __init__(self, dataset: Dataset) -> None:
        self.dataset, self.years = dataset, dataset.fitted_years
        inside = dataset.regime_index(self.years) >= 0
        self._hidden = np.where(inside, 1.0, np.nan)[:, None]
        # Fish live through a gap between regimes as they did in the last year before it.
        self.climate_years = np.maximum.accumulate(np.where(inside, self.years, 0))
        self.regime = dataset.regime_index(self.climate_years)
        self.catch = dataset.grid("catch", self.years)
        self.recruits = self._assessed("recruits")
        self.of_spawners = self._sources_of_spawners()

    def _assessed(self, column: str) -> SourceSeries:
        dataset, ones = self.dataset, np.ones(len(self.dataset.stocks))
        values, low, high = (
            dataset.grid(column + end, self.years) * self._hidden for end in ("", "_low", "_high")
        )
        error = np.log(high / low) / LIMITS_IN_SD
        if not dataset.spec.recruitment.measurement_error:
            error = error * np.nan
        if "assessment" not in dataset.observed:
            values = values * np.nan
        return SourceSeries(ASSESSMENT, column, values, error, ones, absolute=True)

    def _sources_of_spawners(self) -> list[SourceSeries]:
        """Every source of spawners, the absolute ones first."""
        dataset, known = self.dataset, self.dataset.spec.population.catchability
        sources = [self._assessed("spawners")]
        surveys = dataset.surveys if "index" in dataset.observed else []
        for name in sorted(surveys, key=lambda name: name not in known):
            values, cv = (
                dataset.survey_grid(name, column, self.years) * self._hidden
                for column in ("index", "cv")
            )
            catchability = (
                np.full(len(dataset.stocks), known[name])
                if name in known
                else self._guess(values, _mean_of(sources))
            )
            error = np.sqrt(np.log1p(cv**2))
            sources.append(SourceSeries(name, "index", values, error, catchability, name in known))
        return [source for source in sources if source.seen.any()]

    def _guess(self, index: np.ndarray, spawners: np.ndarray) -> np.ndarray:
        """From years that overlap, or else from mean sizes, or else from the catch."""
        fished = _SPAWNERS_PER_CATCH * column_means(self.catch)
        guesses = [
            np.exp(column_means(np.log(index / spawners))),
            column_means(index) / column_means(spawners),
            column_means(index) / np.where(fished > 0, fished, np.nan),
        ]
        return pd.DataFrame(guesses).bfill().iloc[0].fillna(1.0).to_numpy()

    @property
    def rough(self) -> np.ndarray:
        """Spawners as the sources give them, carried across gaps."""
        logs = pd.DataFrame(np.log(_mean_of(self.of_spawners)))
        return np.exp(logs.interpolate(limit_direction="both").to_numpy())

    @property
    def ripe(self) -> np.ndarray:
        """1 in the years when the catch is of ripe fish, as (year, 1)."""
        since = self.dataset.spec.population.ripe_catch_from or np.inf
        return (self.years >= since).astype(float)[:, None]

    @property
    def anchored(self) -> np.ndarray:
        """Whether each stock is ever seen in absolute terms."""
        seen = [source.seen.any(axis=0) & source.absolute for source in self.of_spawners]
        return np.any(seen, axis=0)

    @property
    def sizes(self) -> "Sizes":
        spawners = column_means(_mean_of(self.of_spawners))
        recruits = column_means(self.recruits.values)
        return Sizes(
            spawners=spawners,
            recruits=np.where(np.isnan(recruits), spawners, recruits),
            first=self.rough[:_FIRST_YEARS].mean(axis=0),
        )


@dataclass(frozen=True)
class Sizes:
    """By stock, the units in which the priors are stated."""

    spawners: np.ndarray
    recruits: np.ndarray
    first: np.ndarray


def _mean_of(sources: list[SourceSeries]) -> np.ndarray:
    stacked = np.array([source.values / source.catchability for source in sources])
    return column_means(stacked.reshape(len(sources), -1)).reshape(stacked.shape[1:])
