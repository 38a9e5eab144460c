"""Recoveries that name a fleet: where each fleet fishes, and how many of its tags it reports."""

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.inputs.cleaning import with_columns
from strayfit.inputs.ledger import FILE, Ledger, refuse, without_repeats
from strayfit.inputs.schema import folded
from strayfit.support.errors import InputError
from strayfit.support.records import grid

# The recoveries that a stock and year needs to show its own mix of fleets.
_ENOUGH_FISH = 20


def _key(label: str) -> str:
    """One spelling for '07', '7.0' and '7', and for 'Trawl' and 'trawl'."""
    label = folded(label).removesuffix(".0")
    return str(int(label)) if label.isdecimal() else label


def _of_fleet(labels: pd.Series, fleets: pd.DataFrame, column: str) -> pd.Series:
    """A column of the fleets' table, for fleets given by their number or their name."""
    known: dict[str, object] = {}
    for name in ("name", "fleet"):
        if name in fleets:
            known |= dict(zip(fleets[name].fillna("").map(_key), fleets[column], strict=True))
    known.pop("", None)
    return labels.map({label: known.get(_key(label), np.nan) for label in labels.unique()})


def located(
    recoveries: list[pd.DataFrame], tables: list[pd.DataFrame], ledger: Ledger
) -> list[pd.DataFrame]:
    """Each file of recoveries with its fleets' `reporting_rate`, and their stocks."""
    if tables:
        rows = pd.concat(tables, ignore_index=True)
        rows = without_repeats(
            "fleets", rows.assign(fleet=rows["fleet"].map(_key)), ["fleet"], ledger
        )
        if not any("fleet" in part for part in recoveries):
            ledger.warn(
                f"No recovery names a fleet, so {rows[FILE].iloc[0]} tells nothing of them."
            )
        return [_with_fleets(part, rows) if "fleet" in part else part for part in recoveries]
    for part in recoveries:
        if len(part) and "fleet" in part and not {"stock", "latitude"} & set(part):
            raise InputError(
                "these recoveries name a fleet and no place. Several fleets may fish one area.",
                'Add fleets = "fleets.csv" under [data]: a table with the columns `fleet` and'
                " `stock`, and perhaps `reporting_rate`. Or name Stock Synthesis's whole data file"
                " as both `releases` and `recoveries`.",
                file=part[FILE].iloc[0],
            )
    return recoveries


def _with_fleets(part: pd.DataFrame, fleets: pd.DataFrame) -> pd.DataFrame:
    part = with_columns(part, stock="")
    named, file = part["fleet"] != "", fleets[FILE].iloc[0]
    stocks = _of_fleet(part["fleet"], fleets, "stock")
    refuse(
        part, named & stocks.isna(), "fleet", "there is no fleet '{fleet}'.", f"Add it to {file}."
    )
    placed = (part["stock"] != "") | (part["latitude"].notna() if "latitude" in part else False)
    part = part.assign(stock=part["stock"].where(placed | ~named, stocks))
    if "reporting_rate" in fleets and fleets["reporting_rate"].notna().any():
        part = part.assign(reporting_rate=_of_fleet(part["fleet"], fleets, "reporting_rate"))
        problem = "the fleet '{fleet}' reported this fish, but has no reporting_rate above 0."
        found = with_columns(part, count=1.0)["count"] != 0
        unrated = named & found & ~(part["reporting_rate"] > 0)
        refuse(part, unrated, "fleet", problem, f"Give it one in {file}.")
    return part


def report_in_sampling(parts: dict[str, list[pd.DataFrame]], ledger: Ledger) -> None:
    """Where `sampling` has each fleet's harvest, give it the reporting rates, in place. They are
    then weighted by that harvest, and not by the recoveries."""
    sampling = parts.get("sampling", [])
    rated = [part for part in parts.get("fleets", []) if "reporting_rate" in part]
    if not rated:
        return
    for part in sampling:
        if "reporting_rate" in part:
            problem = f"{rated[0][FILE].iloc[0]} gives this too, so it would count twice."
            raise InputError(problem, "Keep one.", file=part[FILE].iloc[0], column="reporting_rate")
    if not (sampling and all({"fleet", "harvest_rate"} <= set(part) for part in sampling)):
        return
    fleets = pd.concat(rated, ignore_index=True)
    for part in sampling:
        part["reporting_rate"] = _of_fleet(part["fleet"], fleets, "reporting_rate")
        problem, remedy = (
            "'{fleet}' has no reporting_rate.",
            f"Give it one in {fleets[FILE].iloc[0]}.",
        )
        refuse(part, part["reporting_rate"].isna(), "fleet", problem, remedy)
    parts["recoveries"] = [
        p.drop(columns="reporting_rate", errors="ignore") for p in parts["recoveries"]
    ]
    ledger.notice("Each fleet's reporting rate multiplies its fraction scanned in `sampling`.")


def with_reporting(
    dataset: Dataset, recoveries: pd.DataFrame, years: np.ndarray, ledger: Ledger
) -> Dataset:
    """With each stock and year's fraction scanned times the share of its tags that are reported.

    That share is n / sum(n[f] / rate[f]), for n[f] recoveries by fleet f: the tags reported over
    those caught. A year with few takes its stock's, and a stock with none that of all.
    """
    if "reporting_rate" not in recoveries:
        return dataset
    rows = recoveries[recoveries["reporting_rate"] > 0]
    rows = rows.assign(caught=rows["count"] / rows["reporting_rate"])
    yearly = rows.groupby(["year", "stock"])[["count", "caught"]].sum()
    by_stock = yearly.groupby("stock").sum().eval("count / caught")
    cells = grid(year=years, stock=dataset.stocks).set_index(["year", "stock"]).index
    usual = by_stock.reindex(cells, level="stock").fillna(
        rows["count"].sum() / rows["caught"].sum()
    )
    own = yearly[yearly["count"] >= _ENOUGH_FISH].eval("count / caught")
    shares = own.reindex(cells).fillna(usual)
    ledger.notice(
        "A stock's reporting rate is its fleets', weighted by the tags that each caught: "
        + ", ".join(f"{stock} {share:.2f}" for stock, share in by_stock.items())
        + ". It multiplies `scanned`."
    )
    scanned = (shares * dataset.scanned(years).ravel()).to_frame("scanned")
    if dataset.has("sampling"):
        scanned = scanned.combine_first(dataset.tables["sampling"].set_index(["year", "stock"]))
    tables = {"sampling": scanned.reset_index()}
    if dataset.has("seasons"):
        months = with_columns(dataset.tables["seasons"], scanned=1.0)
        factor = shares.reindex(pd.MultiIndex.from_frame(months[["year", "stock"]])).fillna(1)
        tables["seasons"] = months.assign(scanned=months["scanned"].fillna(1) * factor.to_numpy())
    return dataset.with_tables(**tables)
