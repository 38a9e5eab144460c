"""Tag records summed into cohorts: all the fish of one stock, release year and programme."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from strayfit.inputs.dataset import Dataset


@dataclass(frozen=True)
class Cohorts:
    """`table` has stock, year, programme, at_risk (NaN if unknown) and recovered.

    `counts` is (cohort, years at large - 1, stock), and `seasons` is each of those cells' year.
    """

    table: pd.DataFrame
    counts: np.ndarray
    seasons: np.ndarray
    watched: np.ndarray

    @classmethod
    def of(cls, dataset: Dataset) -> "Cohorts":
        settings = dataset.spec.tags
        releases, recoveries = dataset.tables["releases"], dataset.tables["recoveries"]
        # Choosing cohorts by their recoveries would bias any use of the numbers released.
        conditional = (
            settings.condition_on_recoveries
            or settings.min_recoveries
            or settings.returns == "once"
        )
        known = releases["released"].notna() & (not conditional)
        # Fish that return once fill a single row of cells, so only their separate release groups
        # can show how much counts vary.
        batch = releases["code"] if settings.returns == "once" else ""
        keys = ["year", "stock", "programme", "known", "batch"]
        groups = releases.assign(known=known, batch=batch).groupby(keys)
        table = groups["released"].sum().reset_index()
        release = pd.Index(releases["code"]).get_indexer(recoveries["code"])
        cohort = groups.ngroup().to_numpy()[release]
        at_large = recoveries["year"].to_numpy() - releases["year"].to_numpy()[release]

        assert settings.max_years_at_large and settings.last_year
        counts = np.zeros((len(table), settings.max_years_at_large + 1, len(dataset.stocks)))
        cells = (cohort, at_large, dataset.stock_index(recoveries["stock"]))
        np.add.at(counts, cells, recoveries["count"].to_numpy(float))
        table = table.assign(
            at_risk=(table["released"] - counts[:, 0].sum(axis=1)).where(table["known"]),
            recovered=counts[:, 1:].sum(axis=(1, 2)),
        )[["stock", "year", "programme", "at_risk", "recovered"]]
        # With its total unknown, a cohort without recoveries says nothing.
        useful = (table["at_risk"].fillna(table["recovered"]) > 0).to_numpy()
        table, counts = table[useful].reset_index(drop=True), counts[useful, 1:]
        seasons = table["year"].to_numpy()[:, None] + np.arange(1, counts.shape[1] + 1)
        return cls(table, counts, seasons, seasons <= settings.last_year)
