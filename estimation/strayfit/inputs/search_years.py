"""Which years with no tag were searches that found nothing, and which were no search."""

import numpy as np
import pandas as pd

from strayfit.inputs.cleaning import with_columns
from strayfit.inputs.ledger import Ledger
from strayfit.inputs.stocks import StockNames
from strayfit.support.errors import spans
from strayfit.support.records import grid, listing

STRATUM = ["stock", "stratum"]
STRATUM_YEAR = [*STRATUM, "year"]
# A search that should have found more tags than this finds none less than once in a hundred times.
_MOST_MISSED = 5


def every_year(
    known: pd.DataFrame,
    rows: pd.DataFrame,
    releases: list[pd.DataFrame],
    names: StockNames,
    ledger: Ledger,
) -> pd.DataFrame:
    """Each stratum's fraction `scanned` in each year: 0 if unsearched, and NaN if unknown.

    `known` has the searches that an agency `listed` or a tag shows, and `rows` the recoveries.
    """
    years = np.arange(int(rows["year"].min()), int(rows["year"].max()) + 1)
    unseen = [stock for stock in names.stocks if stock not in set(known["stock"])]
    if unseen:
        ledger.warn(
            f"No tag or sample shows any search of {listing(unseen)}, so straying there rests on"
            " the priors. If there was one, say so in `catch_sample` or `sampling`."
        )
    places = pd.concat([known[STRATUM], grid(stock=unseen, stratum=[""])]).drop_duplicates()
    table = places.sort_values(STRATUM).merge(grid(year=years), how="cross")
    table = table.merge(known.astype({"year": int}), how="left", on=STRATUM_YEAR)

    def by_stratum(values: pd.Series, how: str) -> pd.Series:
        return values.groupby([table[key] for key in STRATUM]).transform(how)

    recorded, listed = table["listed"].notna(), table["listed"].eq(True)
    searched = recorded & (table["scanned"] != 0)
    # An agency that lists its samples has listed them all, in the years that were downloaded.
    complete = by_stratum(listed, "any") & table["year"].isin(table.loc[listed, "year"])
    unsaid = ~recorded & ~complete & by_stratum(searched, "any")
    missed = _tags_missed(table.assign(searched=searched), unsaid, rows, releases, names)
    empty = unsaid & (missed <= _MOST_MISSED)
    _say_what_is_inferred(table[empty & (missed > 0)], table[unsaid & ~empty], ledger)
    usual = by_stratum(table["scanned"].where(searched), "mean")
    return table.assign(
        scanned=table["scanned"].fillna(usual).where(searched | empty, 0.0),
        visual=table["visual"].fillna(by_stratum(table["visual"], "mean")),
    )


def _tags_missed(
    table: pd.DataFrame,
    unsaid: pd.Series,
    rows: pd.DataFrame,
    releases: list[pd.DataFrame],
    names: StockNames,
) -> pd.Series:
    """For each run of `unsaid` years in a stratum, the tags that searches would have found.

    That is each source's tagged fish that were due back, times the rate at which the stratum
    yields them when it is searched. A year is known to be searched by its first tag, so that tag
    is left out of the rate.
    """
    released = with_columns(pd.concat(releases), code="", released=1.0, year=np.nan, date=np.nan)
    released = released.assign(
        code=released["code"].str.lstrip("0"),
        source=released["stock"].map({n: names.find(n) for n in released["stock"].unique()}),
        left=released["year"].fillna(released["date"] // 10_000),
    ).drop_duplicates("code")
    tags = with_columns(rows, code="")[["code", *STRATUM_YEAR, "count"]]
    tags = tags.groupby(["code", *STRATUM_YEAR], as_index=False).sum()
    tags["code"] = tags["code"].str.lstrip("0")
    tags = tags.merge(released[["code", "source", "left"]])
    ages = tags["count"].groupby(tags["year"] - tags["left"]).sum()
    years = np.unique(table["year"])
    by_year = released.groupby(["source", "left"])["released"].sum().unstack(fill_value=0)
    lags = years - by_year.columns.to_numpy()[:, None]
    due = by_year.to_numpy() @ ages.reindex(lags.ravel(), fill_value=0).to_numpy().reshape(
        lags.shape
    )

    places = pd.MultiIndex.from_frame(table[STRATUM].drop_duplicates())
    found = tags.groupby([*STRATUM, "source"])["count"].sum().unstack(fill_value=0)
    found = found.reindex(index=places, columns=by_year.index, fill_value=0).to_numpy()
    searched = table["searched"].to_numpy(float).reshape(len(places), -1)
    beyond_first = 1 - searched.sum(axis=1) / np.maximum(found.sum(axis=1), 1)
    rates = beyond_first.clip(1e-9)[:, None] * found / np.maximum(searched @ due.T, 1e-300)
    expected = pd.Series((rates @ due).ravel(), table.index).where(unsaid, 0)
    run = (~unsaid | (table["year"] == years[0])).cumsum()
    return expected.groupby(run).transform("sum").where(expected > 0, 0)


def place_name(stock: str, stratum: str) -> str:
    """For a sentence."""
    return f"{stock} ({stratum})" if stratum else stock


def _say_what_is_inferred(empty: pd.DataFrame, unsearched: pd.DataFrame, ledger: Ledger) -> None:
    readings = {
        "searched as usual, since few were to be expected": empty,
        "unsearched, since a search would have found some": unsearched,
    }
    for reading, rows in readings.items():
        if len(rows):
            cells = [
                f"{place_name(*map(str, place))} in {spans(own['year'], most=4)}"
                for place, own in rows.groupby(STRATUM)
            ]
            ledger.warn(
                f"With no tag and no record of a sample, these are taken as {reading}:"
                f" {listing(cells, 5)}. RMIS's `catch_sample`, or a `sampling` table, would say."
            )
