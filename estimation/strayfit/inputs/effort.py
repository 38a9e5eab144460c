"""How hard yearly fisheries were searched for tags. Nothing is assumed of that in silence."""

import numpy as np
import pandas as pd

from strayfit.cohorts import Cohorts, quiet_areas, quiet_remedy
from strayfit.dataset import Dataset
from strayfit.inputs.cells.dates import month_number
from strayfit.inputs.cleaning import with_columns
from strayfit.inputs.ledger import FILE, ROW, Ledger, refuse, without_repeats
from strayfit.inputs.stocks import StockNames
from strayfit.spec.tags import Tags
from strayfit.support.errors import spans
from strayfit.support.records import grid, listing

_NEARLY_ALL = 0.9


def reported(frame: pd.DataFrame) -> pd.DataFrame:
    """With `scanned` as the share of caught tags that is both looked for and reported."""
    if "reporting_rate" not in frame:
        return frame
    both = frame.filter(["scanned", "reporting_rate"])
    problem, remedy = "this cell is empty.", "Give 1 if every tag that was found was reported."
    refuse(
        frame,
        both["reporting_rate"].isna() & both.notna().any(axis=1),
        "reporting_rate",
        problem,
        remedy,
    )
    return frame.assign(scanned=both.prod(axis=1, skipna=False)).drop(columns="reporting_rate")


def by_stock_and_year(
    frame: pd.DataFrame, names: StockNames, settings: Tags, ledger: Ledger
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Rows by fleet or month as one for each stock and year, and one for each month given."""
    frame = with_columns(names.resolve("sampling", frame), fleet="", month="")
    months = frame["month"].map(month_number).astype(float)
    refuse(frame, months < 0, "month", "'{month}' is not a month.", "Write 1 to 12, or its name.")
    remedy = "Give every row of this file a month, or none."
    refuse(frame, months.isna() & months.notna().any(), "month", "this cell is empty.", remedy)
    later = (months >= settings.season_start_month) & (settings.season_start_month > 1)
    frame = frame.assign(month=months.fillna(0), year=frame["year"] + later)
    frame = without_repeats("sampling", frame, ["stock", "year", "month", "fleet"], ledger)
    monthly = _combined(frame, ["stock", "year", "month"])
    ledger.notice(
        f"{frame[FILE].iloc[0]}: the rows of a stock and year are combined. Harvest rates are"
        " summed, and the fractions scanned are weighted by them."
    )
    yearly = _combined(monthly, ["stock", "year"], evenly=True)
    return yearly, monthly if months.notna().any() else None


def _combined(frame: pd.DataFrame, keys: list[str], evenly: bool = False) -> pd.DataFrame:
    groups = frame.groupby(keys, sort=False)
    for column in frame.columns.intersection(["harvest_rate", "scanned"]):
        lacking = frame[column].isna() & (groups[column].transform("count") > 0)
        remedy = "Give it for every row of that stock and year."
        refuse(frame, lacking, column, "this cell is empty.", remedy)
    rows = groups[list(frame.columns.intersection(["simulated", FILE, ROW]))].first()
    weight = with_columns(frame, harvest_rate=np.nan)["harvest_rate"]
    if "harvest_rate" in frame:
        rows["harvest_rate"] = groups["harvest_rate"].sum(min_count=1)
        problem = "with the other rows of its stock and year, this comes to 1 or more."
        whole = groups["harvest_rate"].transform("sum") >= 1
        refuse(frame, whole, "harvest_rate", problem, "Give each row's own share of the stock.")
    if "scanned" in frame:
        unweighted = weight.isna() & (groups["scanned"].transform("nunique") > 1) & (not evenly)
        problem = "fleets differ in this, and nothing says how much each one caught."
        refuse(frame, unweighted, "scanned", problem, "Add each fleet's harvest_rate.")
        weight, by = weight.fillna(1) + 1e-12, [frame[key] for key in keys]
        found = (frame["scanned"] * weight).groupby(by, sort=False).sum(min_count=1)
        rows["scanned"] = (found / weight.groupby(by, sort=False).sum()).round(9)
    return rows.reset_index()


def with_unlisted(
    dataset: Dataset, years: np.ndarray, recoveries: pd.DataFrame, ledger: Ledger
) -> Dataset:
    """Fill in the fraction scanned in those `years` that `sampling` leaves out."""
    given = dataset.grid("scanned", years, "sampling")
    if not (dataset.has("sampling", "scanned") and np.isnan(given).any()):
        return dataset
    table, cells = dataset.tables["sampling"], grid(year=years, stock=dataset.stocks)
    cells, searched = cells[np.isnan(given).ravel()], table[table["scanned"] > 0]
    lead = f"`sampling` gives no fraction scanned for {_cells(cells)}"
    if searched.empty or searched["scanned"].min() >= _NEARLY_ALL:
        found = recoveries.groupby("stock")["count"].sum()
        yearly = cells["stock"].map(found / recoveries["year"].nunique()).fillna(0)
        silent = ~_has_recoveries(cells, recoveries) & (yearly >= 5)
        if not silent.any() or searched.empty:
            ledger.notice(f"{lead}, so it is taken as 1 there.")
            return dataset
    usual = cells["stock"].map(searched.groupby("stock")["scanned"].median())
    usual = usual.fillna(searched["scanned"].median()).where(
        _has_recoveries(cells, recoveries), 0.0
    )
    taken = [
        "as 0 where no tag was recovered" * bool((usual == 0).any()),
        "as the stock's usual fraction where some were" * bool(usual.any()),
    ]
    ledger.warn(
        f"{lead}. It is taken {listing(filter(None, taken))}. List them, with scanned = 0 where"
        " nobody looked."
    )
    filled = cells.assign(scanned=usual).set_index(["stock", "year"])
    table = table.set_index(["stock", "year"]).combine_first(filled).reset_index()[table.columns]
    return dataset.with_tables(sampling=table)


def say_quiet_areas(dataset: Dataset, ledger: Ledger) -> None:
    """Name the areas in which the tags cannot show how many fish arrive."""
    if dataset.spec.tags.returns == "once":
        return
    cohorts = Cohorts.of(dataset)
    released = cohorts.table["stock"].to_numpy()
    causes = []
    for place in np.flatnonzero(quiet_areas(dataset, cohorts)):
        stock, found = dataset.stocks[place], cohorts.counts[..., place].sum(axis=1)
        own = found[released == stock].sum()
        name = f"Area {stock}" if stock[:1].isdigit() else stock
        if stock not in released:
            causes.append(f"{name} has no releases")
        else:
            recoveries = f"{found.sum():,.0f} recover{'y' if found.sum() == 1 else 'ies'}"
            causes.append(f"{name} has only {recoveries}, {own:.0f} of its own fish")
    if causes:
        ledger.warn(
            f"{'; '.join(causes)}. Few fish arriving in such an area cannot be told from few being"
            " found, so movement into it rests on the prior, and is marked as predicted."
            f" {quiet_remedy(dataset)}",
            kind="movement_unknown",
        )


def _has_recoveries(cells: pd.DataFrame, recoveries: pd.DataFrame) -> np.ndarray:
    found = pd.MultiIndex.from_frame(recoveries.loc[recoveries["count"] > 0, ["year", "stock"]])
    return pd.MultiIndex.from_frame(cells[["year", "stock"]]).isin(found)


def _cells(cells: pd.DataFrame) -> str:
    by_stock = cells.groupby("stock", sort=False)["year"]
    return listing((f"{stock} in {spans(years, most=4)}" for stock, years in by_stock), 4)
