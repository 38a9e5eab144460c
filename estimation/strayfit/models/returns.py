"""Where tagged fish were found on their one return, and how hard each place was searched."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from strayfit.cohorts import Cohorts
from strayfit.dataset import Dataset
from strayfit.support.records import grid

_ROUNDS = 30


@dataclass(frozen=True)
class Strata:
    """Every stock's sampling strata, stock after stock. A stock that names none is one stratum.

    `scanned` and `visual` are (year, stratum). The first is the fraction scanned, which is 1 in
    the searched years of a stratum where it is `unknown`. The second is the share of the search
    that could find only clipped fish. `log_size` is 0 unless all of a stock's strata were counted.
    """

    places: pd.MultiIndex
    stock: np.ndarray
    years: np.ndarray
    scanned: np.ndarray
    visual: np.ndarray
    unknown: np.ndarray
    log_size: np.ndarray

    @classmethod
    def of(cls, dataset: Dataset) -> "Strata":
        """For each year from the first recovery to the last."""
        found = dataset.tables["recoveries"]["year"]
        years = np.arange(found.min(), found.max() + 1)
        table = _every_stratum(dataset, years)
        named = table[["stock", "stratum"]].drop_duplicates().sort_values("stratum")
        order = np.argsort(dataset.stock_index(named["stock"]), kind="stable")
        places = pd.MultiIndex.from_frame(named.iloc[order])
        stock = dataset.stock_index(places.get_level_values("stock"))
        cells = pd.MultiIndex.from_tuples([(*place, year) for year in years for place in places])
        table = table.set_index(["stock", "stratum", "year"])

        def gridded(column: str, unlisted: float) -> np.ndarray:
            values = table[column].astype(float).reindex(cells, fill_value=unlisted)
            return values.to_numpy().reshape(len(years), -1)

        scanned = gridded("scanned", 0)
        sizes = pd.DataFrame(gridded("fish", np.nan)).mean()
        all_counted = sizes.notna().groupby(stock).transform("all")
        return cls(
            places,
            stock,
            years,
            scanned=np.nan_to_num(scanned, nan=1),
            visual=np.nan_to_num(gridded("visual", 0)),
            unknown=np.isnan(scanned).any(axis=0),
            log_size=np.log1p(sizes).where(all_counted, 0).to_numpy(),
        )

    @property
    def names(self) -> list[str]:
        """Such as "Elm: fishery 54"."""
        return [f"{stock}: {stratum}" if stratum else stock for stock, stratum in self.places]

    @property
    def membership(self) -> np.ndarray:
        """As (stratum, stock), with a 1 for each stratum's own."""
        return np.eye(self.stock.max() + 1)[self.stock]

    def chances(self, year: np.ndarray, clipped: np.ndarray) -> np.ndarray:
        """That a tagged fish in each stratum is found, as (row, stratum), for rows with these
        indices of `years` and these shares of clipped fish."""
        return self.scanned[year] * (1 - self.visual[year] * (1 - clipped[:, None]))


def _every_stratum(dataset: Dataset, years: np.ndarray) -> pd.DataFrame:
    """The `strata` table, with the rows of `sampling` for any stock that it lacks."""
    table = grid(year=years, stock=dataset.stocks)
    table = table.assign(stratum="", scanned=dataset.scanned(years).ravel())
    if dataset.has("strata"):
        strata = dataset.tables["strata"]
        table = pd.concat([strata, table[~table["stock"].isin(strata["stock"])]])
    return table.reindex(columns=["stock", "stratum", "year", "scanned", "visual", "fish"])


def recovered_fish(dataset: Dataset, strata: Strata) -> pd.DataFrame:
    """The recoveries, with indices of their `source`, `place` and `season`; their release's share
    `clipped`; and the tagged fish that they stand for, by the stratum's fraction (`usual`) and by
    their own samples' (`expanded`)."""
    releases = dataset.tables["releases"].set_index("code")
    rows = dataset.tables["recoveries"].query("count > 0")
    named = rows.assign(stratum=rows["stratum"] if dataset.has("strata") else "")
    place = strata.places.get_indexer(pd.MultiIndex.from_frame(named[["stock", "stratum"]]))
    season = rows["year"].to_numpy(int) - strata.years[0]
    clipped = rows["code"].map(releases.reindex(columns=["clipped"])["clipped"]).fillna(1)
    usual = rows["count"] / strata.scanned[season, place]
    expanded = rows["expanded"].where(rows["expanded"] > 0, usual) if "expanded" in rows else usual
    findable = 1 - strata.visual[season, place] * (1 - clipped)
    return rows.assign(
        source=dataset.stock_index(rows["code"].map(releases["stock"])),
        place=place,
        season=season,
        clipped=clipped,
        usual=usual / findable,
        expanded=expanded / findable,
    )


@dataclass(frozen=True)
class Returns:
    """Each cohort's fish that were found, the chance of finding one, and the fish that they
    stand for. All are (cohort, stratum), over all the years in which its home was searched.

    In other years no fish that came home could be found, so the strays say nothing of their rate.
    """

    strata: Strata
    counts: np.ndarray
    scanned: np.ndarray
    expanded: np.ndarray

    @classmethod
    def of(cls, dataset: Dataset, cohorts: Cohorts) -> "Returns":
        """With a row for each of the cohorts."""
        strata = Strata.of(dataset)
        rows = recovered_fish(dataset, strata)
        rows["cohort"] = rows["code"].map(cohorts.of_code).fillna(-1).astype(int)
        chances = strata.chances(rows["season"].to_numpy(), rows["clipped"].to_numpy())
        at_home = strata.stock == rows[["source"]].to_numpy()
        used = (chances * at_home).any(axis=1) & (rows["cohort"] >= 0)
        rows, chances = rows[used], chances[used]

        def summed(column: str) -> np.ndarray:
            sums = np.zeros((len(cohorts.table), len(strata.stock)))
            np.add.at(sums, (rows["cohort"], rows["place"]), rows[column])
            return sums

        kind = cohorts.table.groupby(["stock", "group"]).ngroup().to_numpy()
        counts, expanded = summed("count"), summed("expanded")
        # A source's fish may keep to the weeks or the sizes that were scanned more, or less.
        relative = (_sums(summed("usual"), kind) + 1e-9) / (_sums(expanded, kind) + 1e-9)
        cohort = rows["cohort"].to_numpy()
        chances = chances * relative[kind[cohort]]
        fish = _fish_behind(rows["count"].to_numpy(), chances, kind[cohort], _sums(counts, kind))
        effort = _sums(fish[:, None] * chances, cohort, len(counts))
        returned = _sums(fish[:, None], cohort, len(counts))
        return cls(strata, counts, effort / (returned + 1e-300), expanded)


def _sums(rows: np.ndarray, index: np.ndarray, size: int = 0) -> np.ndarray:
    """The rows summed by their index."""
    return np.column_stack([np.bincount(index, column, size) for column in rows.T])


def _fish_behind(
    found: np.ndarray, chances: np.ndarray, kind: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """The fish that came back for each recovery's `found`: found / (p . chances).

    p is how the fish of its `kind` divide among the strata, where `counts` of them were found. The
    two are solved for in turn, so that a year's weight does not hang on where its own few fish
    happened to be found.
    """
    shares = np.ones(counts.shape)
    for _ in range(_ROUNDS):
        fish = found / (shares[kind] * chances).sum(axis=1)
        shares = counts / (_sums(fish[:, None] * chances, kind, len(counts)) + 1e-300)
    return fish
