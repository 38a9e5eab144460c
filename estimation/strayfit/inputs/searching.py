"""How hard each place was searched for fish that return once.

Agencies' expansions say how hard people looked, and are never used as counts.
"""

import numpy as np
import pandas as pd

from strayfit.inputs.cleaning import with_columns
from strayfit.inputs.ledger import FILE, ROW, Ledger, refuse, without_repeats
from strayfit.inputs.search_years import STRATUM, STRATUM_YEAR, every_year, place_name
from strayfit.inputs.stocks import StockNames
from strayfit.inputs.tag_times import seasoned
from strayfit.spec import Spec
from strayfit.support.errors import InputError
from strayfit.support.records import listing

Parts = dict[str, list[pd.DataFrame]]
# Agencies round their expansions, so those that are this close are one.
_ALIKE = 0.02


def searches(
    parts: Parts, spec: Spec, names: StockNames, ledger: Ledger
) -> dict[str, pd.DataFrame]:
    """The `strata` table, if one is needed. The expansions stand in for a missing `sampling` part.

    The recoveries keep `expanded` only where fish of one stratum and year differ in it.
    """
    if "recoveries" not in parts:
        return {}
    once = spec.tags.returns == "once"
    reported = parts.pop("searches", [])
    given = parts["recoveries"]
    parts["recoveries"] = [p.drop(columns="expanded", errors="ignore") for p in given]
    stratified = any("stratum" in part for part in parts.get("sampling", []))
    expanded = any(p["expanded"].notna().any() for p in given if "expanded" in p)
    if stratified and not once:
        remedy = 'Give one row a stock and year, or set tags.returns = "once".'
        problem = "sampling strata are only for fish that return once."
        raise InputError(problem, remedy, file=spec.data.sampling[0].path)
    if not stratified and ("sampling" in parts or not (expanded or reported)):
        return {}
    if not (once or reported):
        ledger.warn(
            'Expansions are not used. If these fish return once, set tags.returns = "once".'
        )
        return {}

    recovered = pd.concat(given, ignore_index=True)
    rows = _placed(seasoned(recovered, spec.tags.season_start_month), names)
    if stratified:
        table = pd.concat(parts.pop("sampling"), ignore_index=True)
        return {"strata": _given_strata(table, recovered, rows, names, ledger)}
    if rows.empty:  # `clean_tags` says why
        return {}
    table = every_year(
        _known(rows, reported, names, ledger), rows, parts["releases"], names, ledger
    )
    parts["sampling"] = [_by_stock(table, rows)]
    if not once:
        return {}
    if (expansions := _unequal_expansions(rows, table)) is not None:
        parts["recoveries"] = [recovered.assign(expanded=expansions)]
    return _as_strata(table, any("clipped" in part for part in parts["releases"]), ledger)


def _placed(recovered: pd.DataFrame, names: StockNames) -> pd.DataFrame:
    """The dated rows within the stocks. `clean_tags` lists the others."""
    rows = with_columns(recovered, count=1.0, without_expansion=0.0, expanded=np.nan, stratum="")
    stocks = rows["stock"].map({name: names.find(name) for name in rows["stock"].unique()})
    return rows.assign(stock=stocks)[(stocks != "") & rows["year"].notna()]


def from_expansions(rows: pd.DataFrame) -> pd.Series:
    """By stock, stratum and year with any tag: the fish seen over the fish that they stand for,
    which is at most 1, and NaN where none was expanded."""
    rows = with_columns(rows, count=1.0, without_expansion=0.0)
    seen = (rows["count"] - rows["without_expansion"]).where(rows["expanded"] > 0, 0)
    sums = rows.assign(seen=seen, expanded=rows["expanded"].where(seen > 0))
    sums = sums[sums["count"] > 0].groupby(STRATUM_YEAR)[["seen", "expanded"]].sum()
    return (sums["seen"] / sums["expanded"]).clip(upper=1).rename("scanned")


def _known(
    rows: pd.DataFrame, reported: list[pd.DataFrame], names: StockNames, ledger: Ledger
) -> pd.DataFrame:
    """The searches that an agency `listed`, or that a tag shows."""
    short = rows["expanded"].between(0, rows["count"] - rows["without_expansion"], "neither")
    ledger.flag("recoveries", rows[short], "its estimate is under one for each fish, and is used")
    known = from_expansions(rows).reset_index().assign(listed=False, visual=np.nan, fish=np.nan)
    for table in reported:
        table = table.assign(stock=table["stock"].map(names.find))
        if others := sorted(set(reported[0].loc[table["stock"] == "", "stock"])):
            ledger.notice(
                f"The samples of {listing(others)} are not used: no tagged fish was released or"
                " found there. To count such a river, list it in a `stocks` table."
            )
        known = pd.concat([table[table["stock"] != ""], known])
    return known.drop_duplicates(STRATUM_YEAR)


def _by_stock(table: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """The `sampling` table: the strata's fractions, weighted by the tagged fish in each."""
    tags = table.join(rows.groupby(STRATUM_YEAR)["count"].sum(), on=STRATUM_YEAR)["count"]
    seen = tags.fillna(1e-12).where(table["scanned"] > 0)
    sums = table[["stock", "year"]].assign(
        seen=seen, fish=seen / table["scanned"], unknown=table["scanned"].isna()
    )
    sums = sums.groupby(["stock", "year"], as_index=False).sum()
    scanned = (sums["seen"] / sums["fish"]).fillna(sums["unknown"].clip(upper=1)).round(9)
    return sums[["stock", "year"]].assign(scanned=scanned, **{FILE: "expansions", ROW: 0})


def _unequal_expansions(rows: pd.DataFrame, table: pd.DataFrame) -> pd.Series | None:
    """The fish that each row stands for; None if its stratum's fraction says that already."""
    scanned = rows.join(table.set_index(STRATUM_YEAR)["scanned"], on=STRATUM_YEAR)["scanned"]
    plain = rows["count"] / scanned.where(scanned > 0)
    own = (rows["expanded"] + rows["without_expansion"] / scanned).where(rows["expanded"] > 0)
    return own.fillna(plain) if ((own / plain - 1).abs() > _ALIKE).any() else None


def _as_strata(table: pd.DataFrame, unclipped: bool, ledger: Ledger) -> dict[str, pd.DataFrame]:
    """No table where `sampling` holds all that is known. `visual` matters to `unclipped` fish."""
    ledger.notice("The fraction scanned in each river and year comes from the expansions.")
    places = table[STRATUM].drop_duplicates()
    unknown = table.loc[table["scanned"].isna(), STRATUM].drop_duplicates()
    if len(unknown):
        ledger.warn(
            f"There are no expansions for {listing(map(place_name, *unknown.to_numpy().T))}, so the"
            " fraction scanned there rests on its prior, `tag_scanned`, and the bands are wide."
            " Give it in `sampling`."
        )
    if split := places["stock"].duplicated().any():
        names = sorted(set(places["stratum"]) - {""})
        ledger.notice(f"Sampling strata are kept apart: {listing(names, 12)}.")
    if not (split or len(unknown) or unclipped):
        return {}
    columns = [*STRATUM_YEAR, "scanned", *["fish"] * bool(table["fish"].notna().any())]
    return {"strata": with_columns(table, visual=0.0)[columns + ["visual"] * unclipped]}


def _given_strata(
    table: pd.DataFrame,
    recovered: pd.DataFrame,
    rows: pd.DataFrame,
    names: StockNames,
    ledger: Ledger,
) -> pd.DataFrame:
    """A `sampling` table that has strata, which must cover every recovery."""
    if "stratum" not in recovered or "scanned" not in table:
        remedy = "Give the recoveries a `stratum` and this table `scanned`, or ignore the column."
        raise InputError("its strata cannot be used.", remedy, file=table[FILE].iloc[0])
    table = without_repeats("sampling", names.resolve("sampling", table), STRATUM_YEAR, ledger)
    refuse(
        table, table["scanned"].isna(), "scanned", "this cell is empty.", "Give 0 if unsearched."
    )
    searched = rows.join(table.set_index(STRATUM_YEAR)["scanned"], on=STRATUM_YEAR)["scanned"] > 0
    problem = "`sampling` has no search of '{stratum}' in {stock} in {year:.0f}."
    refuse(rows, ~searched & (rows["count"] > 0), "stratum", problem, "Add its fraction scanned.")
    ledger.notice("A stratum and year that `sampling` does not list is taken as unsearched.")
    return table[[*STRATUM_YEAR, "scanned", FILE, ROW]]
