"""How hard each place was searched for fish that return once, from the agencies' expansions.

Expansions say how hard people looked, and are never used as counts.
"""

import numpy as np
import pandas as pd

from strayfit.inputs.cleaning import with_columns
from strayfit.inputs.ledger import FILE, ROW, Ledger, refuse, without_repeats
from strayfit.inputs.stocks import StockNames
from strayfit.support.errors import InputError
from strayfit.support.records import grid

_ORIGIN = {FILE: "expansions", ROW: 0}


def _placed(recovered: pd.DataFrame, names: StockNames) -> pd.DataFrame:
    """The rows within the stocks. `seen` and `expanded` are 0 where a row has no expansion."""
    rows = with_columns(recovered, count=1.0, without_expansion=0.0, expanded=np.nan, stratum="")
    stocks = rows["stock"].map({name: names.find(name) for name in set(rows["stock"])})
    seen = rows["count"] - rows["without_expansion"]
    usable = rows["expanded"] >= seen
    rows = rows.assign(stock=stocks, seen=seen * usable, expanded=rows["expanded"].where(usable, 0))
    return rows[stocks != ""]


def _fractions(rows: pd.DataFrame, places: pd.DataFrame, years: np.ndarray) -> pd.DataFrame:
    """Fish counted over fish estimated. A year without any takes its place's, and then 1."""
    table, keys = places.merge(grid(year=years), how="cross"), list(places.columns)
    scanned = pd.Series(np.nan, table.index)
    for by in ([*keys, "year"], keys):
        sums = table.join(rows.groupby(by)[["seen", "expanded"]].sum(), on=by)
        scanned = scanned.fillna(sums["seen"] / sums["expanded"].where(sums["seen"] > 0))
    return table.assign(scanned=scanned.fillna(1.0), **_ORIGIN)


def _years(rows: pd.DataFrame) -> np.ndarray:
    return np.arange(int(rows["year"].min()), int(rows["year"].max()) + 1)


def sampling(recovered: pd.DataFrame, names: StockNames, ledger: Ledger) -> pd.DataFrame:
    """The fraction of each stock's run that was scanned; empty if nothing was expanded."""
    rows = _placed(recovered, names)
    expanded = set(rows.loc[rows["seen"] > 0, "stock"])
    if unknown := [stock for stock in names.stocks if stock not in expanded]:
        ledger.notice(
            f"There are no expansions for {', '.join(unknown)}, so every fish there is taken as"
            " scanned. If fewer were, returns there are understated: give a `sampling` table."
        )
    if not expanded:
        return pd.DataFrame()
    ledger.notice("The fraction scanned in each river and year comes from the expansions.")
    return _fractions(rows, grid(stock=names.stocks), _years(recovered))


def strata(recovered: pd.DataFrame, names: StockNames, ledger: Ledger) -> pd.DataFrame:
    """The same for each stratum; empty if no stock has two."""
    rows = _placed(recovered, names)
    span = rows.groupby(["stock", "stratum"])["year"].agg(["min", "max"])
    if not span.index.get_level_values("stock").duplicated().any():
        return pd.DataFrame()
    table = _fractions(rows, span.index.to_frame(index=False), _years(recovered))
    ends = table.join(span, on=["stock", "stratum"])
    several = table.groupby("stock")["stratum"].transform("nunique") > 1
    unsearched = several & ~ends["year"].between(ends["min"], ends["max"])
    ledger.notice(
        f"Sampling strata are kept apart: {', '.join(sorted(set(rows['stratum']) - {''}))}."
        + " Each is taken as unsearched before its first recovery and after its last."
        * bool(unsearched.any())
    )
    bare = rows.groupby(["stock", "stratum"])["seen"].sum().loc[lambda seen: seen == 0]
    if len(bare):
        ledger.warn(
            f"There are no expansions for {', '.join(' '.join(place) for place in bare.index)}, so"
            " every fish there is taken as scanned. Give `sampling` by stratum if fewer were."
        )
    return table.assign(scanned=table["scanned"].mask(unsearched, 0.0))


def given_strata(
    table: pd.DataFrame, recovered: pd.DataFrame, names: StockNames, ledger: Ledger
) -> pd.DataFrame:
    """A `sampling` table that has strata, which must cover every recovery."""
    if "stratum" not in recovered or "scanned" not in table:
        remedy = "Give the recoveries a `stratum` and this table `scanned`, or ignore the column."
        raise InputError("its strata cannot be used.", remedy, file=table[FILE].iloc[0])
    keys = ["stock", "stratum", "year"]
    table = without_repeats("sampling", names.resolve("sampling", table), keys, ledger)
    refuse(
        table, table["scanned"].isna(), "scanned", "this cell is empty.", "Give 0 if unsearched."
    )
    rows = _placed(recovered, names)
    searched = rows.join(table.set_index(keys)["scanned"], on=keys)["scanned"] > 0
    problem = "`sampling` has no search of '{stratum}' in {stock} in {year:.0f}."
    refuse(rows, ~searched & (rows["count"] > 0), "stratum", problem, "Add its fraction scanned.")
    ledger.notice("A stratum and year that `sampling` does not list is taken as unsearched.")
    return table[[*keys, "scanned", FILE, ROW]]
