"""Tag records summed into cohorts: the fish of one stock, time of release, programme and group.

Time goes in steps of a year or less. A period is a step's number since the year 0.
"""

import math
import weakref
from dataclasses import dataclass

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.spec.tags import Tags

_DAYS_A_MONTH = 365.25 / 12
_REPLICATE_BROODS = 12
_ROUNDING = 0.1  # of a step, for years that are written to two decimals
# A quiet area has fewer recoveries than this, and is searched under this share as well as is usual.
_FEW_FOUND, _QUIET = 30, 0.2
_summed: dict[int, "Cohorts"] = {}


def month_of_season(month: pd.Series, settings: Tags) -> pd.Series:
    """From 0 to 11."""
    return (month - settings.season_start_month) % 12


def periods(rows: pd.DataFrame, settings: Tags, months_later: int = 0) -> np.ndarray:
    """Of rows with a year and perhaps a month. One with no month is at the end of its year."""
    month = month_of_season(rows["month"], settings).fillna(11) if "month" in rows else 11
    return ((12 * rows["year"] + month + months_later) * settings.steps // 12).to_numpy(int)


def first_searched(releases: pd.DataFrame, dataset: Dataset) -> np.ndarray:
    """The first period in which each release's recoveries are fitted.

    It is wholly after the time of mixing. Nor is the year of release searched if its harvest is
    unknown while others' is known.
    """
    settings = dataset.spec.tags
    if settings.returns == "once":
        return periods(releases, settings)
    shortest = settings.days_at_large[0] if settings.days_at_large and settings.steps > 1 else 0
    months = math.ceil(max(settings.mixing_days, shortest) / _DAYS_A_MONTH)
    first = periods(releases, settings, months) + 1
    if not dataset.harvest_known:
        return first
    years, index = np.unique(releases["year"].to_numpy(int), return_inverse=True)
    unknown = np.isnan(dataset.harvest_rates(years)).any(axis=1)
    return np.maximum(first, (unknown * (years + 1) * settings.steps)[index])


def last_searched(releases: pd.DataFrame, recoveries: pd.DataFrame, settings: Tags) -> np.ndarray:
    """The last such period. The last year is searched only up to its last recovery."""
    assert settings.max_years_at_large and settings.last_year
    steps, latest = settings.steps, periods(recoveries, settings).max(initial=0)
    last = latest if latest // steps == settings.last_year else (settings.last_year + 1) * steps - 1
    longest = int(settings.max_years_at_large * steps + _ROUNDING)
    if settings.days_at_large and steps > 1:
        longest = min(longest, int(settings.days_at_large[1] / 365.25 * steps) - 1)
    return np.minimum(periods(releases, settings) + longest, last)


def given_seasons(dataset: Dataset, when: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
    """As (period, stock): the share of its year's harvest, if `sampling` gives that by month, and
    the fraction scanned. In a year that is given by month, a month with no row had no search."""
    settings = dataset.spec.tags
    years, row = np.unique(when // settings.steps, return_inverse=True)
    scanned = dataset.scanned(years)[row]
    if settings.steps == 1 or not dataset.has("seasons"):
        return None, scanned
    table = dataset.tables["seasons"].reindex(
        columns=["stock", "year", "month", "harvest_rate", "scanned"]
    )
    weight = table["harvest_rate"].fillna(1) + 1e-12
    table = table.assign(period=periods(table, settings), weight=weight)
    table = table.assign(found=weight * table["scanned"].fillna(1))
    cells = pd.MultiIndex.from_product([when, dataset.stocks])
    sums = table.groupby(["period", "stock"])[["weight", "found"]].sum().reindex(cells)
    yearly = table.groupby(["year", "stock"])["weight"].sum()
    total = yearly.reindex(pd.MultiIndex.from_product([years, dataset.stocks])).to_numpy()
    total = total.reshape(len(years), -1)[row]
    weight, found = (sums[name].fillna(0).to_numpy().reshape(total.shape) for name in sums)
    scanned = np.where(np.isnan(total), scanned, found / np.maximum(weight, 1e-300))
    if not dataset.has("seasons", "harvest_rate"):
        return None, scanned
    return np.nan_to_num(weight / total, nan=1 / settings.steps), scanned


@dataclass(frozen=True)
class Cohorts:
    """`table` has stock, year, programme, at_risk (NaN if unknown), recovered, and `group`, which
    is a row of `groups`. For fish that return once, `of_code` is each tag code's row of `table`.

    `counts` is (cohort, step at large, stock), and `periods` is each of those steps.
    They start the step after release or, for fish that return once, in that year. A cohort is
    followed while it is `watched`, and its recoveries are fitted while it is `searched`.
    """

    table: pd.DataFrame
    groups: pd.DataFrame
    counts: np.ndarray
    periods: np.ndarray
    watched: np.ndarray
    searched: np.ndarray
    steps: int
    of_code: pd.Series

    @property
    def seasons(self) -> np.ndarray:
        """The year of each of `periods`."""
        return self.periods // self.steps

    @property
    def names(self) -> list[str]:
        """Such as "GS 1952", with a number where that repeats."""
        names = self.table["stock"] + " " + self.table["year"].astype(str)
        repeat = names.groupby(names).cumcount()
        return list(names.where(repeat == 0, names + " (" + (repeat + 1).astype(str) + ")"))

    @property
    def group_names(self) -> list[str]:
        return [", ".join(labels) for labels in self.groups.to_numpy()]

    @classmethod
    def of(cls, dataset: Dataset) -> "Cohorts":
        """Summed once for each dataset, since every hypothesis and table asks for them."""
        if id(dataset) not in _summed:
            _summed[id(dataset)] = cls._from_tables(dataset)
            weakref.finalize(dataset, _summed.pop, id(dataset), None)
        return _summed[id(dataset)]

    @classmethod
    def _from_tables(cls, dataset: Dataset) -> "Cohorts":
        settings, once = dataset.spec.tags, dataset.spec.tags.returns == "once"
        recoveries = dataset.tables["recoveries"]
        releases, release = _alike(dataset)
        # Choosing cohorts by their recoveries would bias any use of the numbers released.
        conditional = settings.condition_on_recoveries or settings.min_recoveries or once
        known = releases["released"].notna() & (not conditional)
        groups, group = _groups(releases, dataset)
        batch = releases["code"] if once and _has_few_broods(releases, group, recoveries) else ""
        rows = releases[["year", "stock", "programme", "released"]]
        rows = rows.assign(
            period=periods(releases, settings),
            first=first_searched(releases, dataset),
            last=last_searched(releases, recoveries, settings),
        )
        keys = ["year", "period", "stock", "programme", "group", "known", "batch", "first", "last"]
        summed = rows.assign(group=group, known=known, batch=batch).groupby(keys)
        table = summed["released"].sum().reset_index()
        cohort = summed.ngroup().to_numpy()[release]
        at_large = periods(recoveries, settings) - rows["period"].to_numpy()[release]

        assert settings.max_years_at_large
        longest = int(settings.max_years_at_large)
        if settings.steps > 1:
            longest = max(
                (table["last"] - table["period"]).max(), np.max(np.asarray(at_large), initial=0)
            )
        lags, first = np.arange(longest + 1), settings.first_lag
        counts = np.zeros((len(table), len(lags), len(dataset.stocks)))
        cells = (cohort, at_large, dataset.stock_index(recoveries["stock"]))
        np.add.at(counts, cells, recoveries["count"].to_numpy(float))
        when = table["period"].to_numpy()[:, None] + lags
        watched, early = when <= table[["last"]].to_numpy(), when < table[["first"]].to_numpy()
        searched, by_lag = watched & ~early, counts.sum(axis=2)
        table = table.assign(
            at_risk=(table["released"] - (by_lag * early).sum(axis=1)).where(table["known"]),
            recovered=(by_lag * searched).sum(axis=1),
        )[["stock", "year", "programme", "group", "at_risk", "recovered"]]
        # With its total unknown, a cohort without recoveries says nothing.
        useful = (table["at_risk"].fillna(table["recovered"]) > 0).to_numpy() & searched.any(axis=1)
        arrays = (counts * searched[..., None], when, watched, searched)
        counts, when, watched, searched = (array[useful, first:] for array in arrays)
        table = table[useful].reset_index(drop=True)
        row = pd.Series(summed.ngroup().to_numpy(), releases["code"] if once else None)
        of_code = row[useful[row] & once].map(pd.Series(useful.cumsum() - 1))
        return cls(table, groups, counts, when, watched, searched, settings.steps, of_code)

    def expanded(self, dataset: Dataset) -> np.ndarray:
        """Counts over the fraction scanned."""
        seasons, index = np.unique(self.seasons, return_inverse=True)
        scanned = dataset.scanned(seasons)[index.reshape(self.seasons.shape)]
        return self.counts / np.maximum(scanned, 1e-300)


def _has_few_broods(releases: pd.DataFrame, group: np.ndarray, recoveries: pd.DataFrame) -> bool:
    """Fish that return once fill a single row of cells, so only replicates show how counts vary.

    The codes of a brood share its year's fortunes, and are no true replicates. They stand in only
    where the broods are too few to say.
    """
    found = releases["code"].isin(recoveries.query("count > 0")["code"].unique())
    broods = releases.assign(group=group)[found].drop_duplicates(["stock", "group", "year"])
    return broods.duplicated(["stock", "group"]).sum() < _REPLICATE_BROODS


def _alike(dataset: Dataset) -> tuple[pd.DataFrame, np.ndarray]:
    """The releases summed where nothing but a code parts them, and each recovery's row of that."""
    releases, recoveries = dataset.tables["releases"], dataset.tables["recoveries"]
    keys = ["year", "month", "stock", "programme", *dataset.spec.dispersal.group_columns]
    keys += ["code"] * (dataset.spec.tags.returns == "once")
    by = [releases[key] for key in dict.fromkeys(keys) if key in releases]
    groups = releases.groupby([*by, releases["released"].isna().rename("uncounted")], dropna=False)
    # Each release has its own code, so those are numbered first and in order.
    codes, _ = pd.factorize(pd.concat([releases["code"], recoveries["code"]]))
    rows = groups.ngroup().to_numpy()[codes[len(releases) :]]
    return groups["released"].sum(min_count=1).reset_index(), rows


def _groups(releases: pd.DataFrame, dataset: Dataset) -> tuple[pd.DataFrame, np.ndarray]:
    """The combinations of labels that were released, and each release's."""
    settings = dataset.spec.dispersal
    if not (columns := settings.group_columns):
        return pd.DataFrame(index=[0]), np.zeros(len(releases), int)
    # Releases that a design adds are of the group that is projected.
    labels = releases.reindex(columns=columns).fillna(settings.projected).astype(str)
    group, distinct = pd.MultiIndex.from_frame(labels).factorize(sort=True)
    return distinct.to_frame(index=False, name=columns), group


def quiet_areas(dataset: Dataset, cohorts: Cohorts) -> np.ndarray:
    """Whether each stock is one where fish could arrive and hardly be noticed.

    Only fish that were released in a stock show how often its fish are found. It is quiet if few
    of those came back there, and their rate may well be under a fifth of the other stocks'. Where
    harvest is known, a stock that released none is judged by its harvest and scanning instead.
    """
    from scipy.special import gammaincinv

    stocks, table = len(dataset.stocks), cohorts.table
    if dataset.spec.tags.returns == "once":
        return np.zeros(stocks, bool)
    home, found = dataset.stock_index(table["stock"]), cohorts.counts.sum(axis=1)
    at_home = np.bincount(home, found[np.arange(len(home)), home], stocks)
    # With numbers unknown, every cohort is taken to be of one size.
    sizes = table["at_risk"].fillna(table["at_risk"].mean()).fillna(1)
    released = np.bincount(home, sizes, stocks)
    lowest_rate = gammaincinv(at_home + 1e-9, 0.05) / np.maximum(released, 1)
    quiet = (at_home < _FEW_FOUND) & (lowest_rate <= _QUIET * at_home.sum() / released.sum())
    if not dataset.harvest_known:
        return quiet
    years = np.unique(cohorts.seasons[cohorts.searched])
    search = np.nansum(dataset.harvest_rates(years) * dataset.scanned(years), axis=0)
    unsearched = (found.sum(axis=0) < _FEW_FOUND) & (search <= _QUIET * search.mean())
    return np.where(released > 0, quiet, unsearched)


def quiet_remedy(dataset: Dataset) -> str:
    """What would settle movement into a quiet area, or take it out of the fit."""
    data = dataset.spec.data
    needed = "more fish tagged there" if dataset.harvest_known else "its harvest_rate in `sampling`"
    by_tags_alone = not (data.stocks or data.distances or dataset.has("biomass"))
    otherwise = " To count fish that go there as lost, list it under tags.outside." * by_tags_alone
    return f"To measure movement into such an area takes {needed}.{otherwise}"
