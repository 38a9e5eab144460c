"""Tag records summed into cohorts: the fish of one stock, release year, programme and group."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset


@dataclass(frozen=True)
class Cohorts:
    """`table` has stock, year, programme, at_risk (NaN if unknown), recovered, and `group`, which
    is a row of `groups`.

    `by_stratum` is (cohort, year at large, stock, stratum), and `seasons` is each of those years.
    They start the year after release or, for fish that return once, in that year.
    """

    table: pd.DataFrame
    groups: pd.DataFrame
    strata: list[str]
    by_stratum: np.ndarray
    seasons: np.ndarray
    watched: np.ndarray

    @property
    def counts(self) -> np.ndarray:
        return self.by_stratum.sum(axis=-1)

    @property
    def group_names(self) -> list[str]:
        return [", ".join(labels) for labels in self.groups.to_numpy()]

    @classmethod
    def of(cls, dataset: Dataset) -> "Cohorts":
        settings, once = dataset.spec.tags, dataset.spec.tags.returns == "once"
        releases, recoveries = dataset.tables["releases"], dataset.tables["recoveries"]
        # Choosing cohorts by their recoveries would bias any use of the numbers released.
        conditional = settings.condition_on_recoveries or settings.min_recoveries or once
        known = releases["released"].notna() & (not conditional)
        # Fish that return once fill a single row of cells, so only their separate release groups
        # can show how much counts vary.
        batch = releases["code"] if once else ""
        groups, group = _groups(dataset)
        rows = releases[["year", "stock", "programme", "released"]]
        keys = ["year", "stock", "programme", "group", "known", "batch"]
        summed = rows.assign(group=group, known=known, batch=batch).groupby(keys)
        table = summed["released"].sum().reset_index()
        release = pd.Index(releases["code"]).get_indexer(recoveries["code"])
        cohort = summed.ngroup().to_numpy()[release]
        at_large = recoveries["year"].to_numpy() - releases["year"].to_numpy()[release]
        strata, stratum = [""], np.zeros(len(recoveries), int)
        if dataset.has("strata"):
            strata = sorted(set(dataset.tables["strata"]["stratum"]))
            stratum = pd.Index(strata).get_indexer(recoveries["stratum"])

        assert settings.max_years_at_large and settings.last_year
        lags, first = np.arange(settings.max_years_at_large + 1), settings.first_lag
        counts = np.zeros((len(table), len(lags), len(dataset.stocks), len(strata)))
        cells = (cohort, at_large, dataset.stock_index(recoveries["stock"]), stratum)
        np.add.at(counts, cells, recoveries["count"].to_numpy(float))
        table = table.assign(
            at_risk=(table["released"] - counts[:, 0].sum(axis=(1, 2))).where(table["known"]),
            recovered=counts[:, first:].sum(axis=(1, 2, 3)),
        )[["stock", "year", "programme", "group", "at_risk", "recovered"]]
        # With its total unknown, a cohort without recoveries says nothing.
        useful = (table["at_risk"].fillna(table["recovered"]) > 0).to_numpy()
        table, counts = table[useful].reset_index(drop=True), counts[useful, first:]
        seasons = table["year"].to_numpy()[:, None] + lags[first:]
        return cls(table, groups, strata, counts, seasons, seasons <= settings.last_year)

    def scanned_by_stratum(self, dataset: Dataset) -> np.ndarray:
        """The fraction scanned, in the shape of `by_stratum`."""
        seasons, index = np.unique(self.seasons, return_inverse=True)
        scanned = dataset.scanned(seasons)[..., None]
        if dataset.has("strata"):
            table = dataset.tables["strata"]
            each = [
                dataset.with_tables(strata=table[table["stratum"] == name]) for name in self.strata
            ]
            scanned = np.stack([own.grid("scanned", seasons, "strata") for own in each], axis=-1)
            scanned[:, ~np.isin(dataset.stocks, table["stock"]), 0] = 1
        by_lag = np.nan_to_num(scanned)[index.reshape(self.seasons.shape)]
        return by_lag * self.watched[..., None, None]

    def expanded(self, dataset: Dataset) -> np.ndarray:
        """Counts over the fraction scanned."""
        return self.by_stratum / np.maximum(self.scanned_by_stratum(dataset), 1e-300)


def _groups(dataset: Dataset) -> tuple[pd.DataFrame, np.ndarray]:
    """The combinations of labels that were released, and each release's."""
    settings, releases = dataset.spec.dispersal, dataset.tables["releases"]
    if not (columns := settings.group_columns):
        return pd.DataFrame(index=[0]), np.zeros(len(releases), int)
    # Releases that a design adds are of the group that is projected.
    labels = releases.reindex(columns=columns).fillna(settings.projected).astype(str)
    group, distinct = pd.MultiIndex.from_frame(labels).factorize(sort=True)
    return distinct.to_frame(index=False, name=columns), group
