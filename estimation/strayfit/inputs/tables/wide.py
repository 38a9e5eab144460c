"""Wide tables, as papers print them, turned into one record per cell."""

import re
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import pandas as pd

from strayfit.inputs.cells.numbers import BadCell, parse_number
from strayfit.inputs.ledger import Ledger
from strayfit.inputs.schema import MONTH_NUMBERS, WIDE, plain
from strayfit.inputs.tables.headers import Header, missing_columns
from strayfit.spec import Source
from strayfit.support.errors import InputError

TITLE = "_title"
_MARGINS = {"total", "sum", "average", "mean", "strays", "simulated", "x", "unnamed_0"}
_YEAR_TITLE = re.compile(r"[xX]?((?:19|20)\d\d)(?:\.0)?")  # R puts an X before a number
_STARRED = re.compile(r"\((.+?)\*\)|\((.+?)\)\*")
_LIGHTSTATION_MISSING = r"999[.,]9+0?"


def lengthen(
    cells: pd.DataFrame, header: Header, source: Source, label: str, ledger: Ledger
) -> pd.DataFrame:
    """A wide table or a matrix, with one row for each cell."""
    down, across, value = WIDE[header.table]
    value = value if header.table == "covariates" else source.value or value
    key = header.positions.get(down, _first_column_of_names(cells))
    titles = {
        position: title
        for position, title in enumerate(header.cells)
        if title
        and position != key
        and plain(title) not in _MARGINS | set(map(plain, source.ignore))
    }
    if margins := [
        title
        for title in header.unread
        if title not in titles.values() and title != header.cells[key]
    ]:
        ledger.notice(f"{label}: columns not used: {', '.join(margins)}.")
    cells = cells.astype(object)
    if header.table == "covariates":
        for position in [position for position in titles if not _holds_numbers(cells[position])]:
            ledger.notice(f"{label}: '{titles.pop(position)}' holds text, and is not used.")
    if not titles or not all(_holds_numbers(cells[position]) for position in titles):
        raise missing_columns(header, source, label)
    if value is None:
        remedy = 'Say what its cells hold in the spec, such as value = "spawners".'
        raise InputError("this looks like a table with a column per stock.", remedy, file=label)

    empty = cells[list(titles)].isna().all(axis="columns")
    ledger.count(header.table, label, int(empty.sum()))
    ledger.list_rows(header.table, label, cells.index[empty], "set aside", "no values")
    long = pd.concat(
        pd.DataFrame({down: cells[key], across: title, value: cells[position], TITLE: title})
        for position, title in titles.items()
    )
    if "simulated" in header.positions:
        long["simulated"] = np.tile(cells[header.positions["simulated"]], len(titles))
    long = long[long[value].notna()].sort_index(kind="stable")

    if header.table == "dispersal_rates":
        long["exclude"] = [str(bool(_STARRED.fullmatch(text))) for text in long[value]]
        long[value] = [
            text.strip("()*") if _STARRED.fullmatch(text) else text for text in long[value]
        ]
    elif header.table == "strays" and "count" in header.positions:
        long[value] = _counts(long[value], cells[header.positions["count"]], label, ledger)
    elif header.table == "covariates" and all(plain(t) in MONTH_NUMBERS for t in titles.values()):
        long = _monthly(long, source, label, ledger)
    return long.astype("category")


def with_year_columns(header: Header) -> Header:
    """Recoveries may have no time but a column of counts for each year, which is then read."""
    years = {f"in {m[1]}": i for i, c in enumerate(header.cells) if (m := _YEAR_TITLE.fullmatch(c))}
    if header.table != "recoveries" or not years or {"year", "date"} & set(header.positions):
        return header
    positions = {n: i for n, i in header.positions.items() if n != "count"}
    return replace(header, positions=positions | years)


def by_year(cells: pd.DataFrame) -> pd.DataFrame:
    """Those columns as one record for each filled cell."""
    if not (years := [name for name in cells if str(name).startswith("in ")]):
        return cells
    rest = cells.drop(columns=years)
    long = pd.concat(rest.assign(year=name[3:], count=cells[name].astype(object)) for name in years)
    long = long[long["count"].notna()].sort_index(kind="stable")
    return long.astype({"year": "category", "count": "category"})


def _first_column_of_names(cells: pd.DataFrame) -> int:
    named = (i for i in cells if any(re.search(r"[^\W\d]", text) for text in cells[i].dropna()))
    return next(named, 0)


def _holds_numbers(cells: pd.Series) -> bool:
    texts = cells.dropna()
    return texts.empty or any(
        re.fullmatch(r"(?i)[^a-z]+(e[+-]?\d+)?|true|false|yes|no", t) for t in texts
    )


def _counts(shares: pd.Series, totals: pd.Series, label: str, ledger: Ledger) -> list[str]:
    """Counts from a matrix with a column of totals, whose cells may be percentages."""
    counts = []
    for row, texts in shares.groupby(level=0):
        try:
            total = parse_number(str(totals[row]), "count", None, ",")
            values = np.array(
                [parse_number(t.replace(",", "."), "number", ".", ",") for t in texts]
            )
        except BadCell as error:
            raise InputError(str(error), file=label, row=row) from None
        if values.sum() != total:
            values *= total / 100
            if values.round().sum() != total:
                problem = f"these are neither counts nor percentages of {total:g} strays."
                raise InputError(problem, "Check the row.", file=label, row=row)
            ledger.notice(f"{label}: percentages were turned into counts with the row totals.")
        counts += [str(round(value)) for value in values]
    return counts


def _monthly(long: pd.DataFrame, source: Source, label: str, ledger: Ledger) -> pd.DataFrame:
    """Name each month's series 'name@month', to be averaged by year later."""
    name = source.value or PurePath(source.path).stem
    long["name"] = [f"{name}@{MONTH_NUMBERS[plain(title)]}" for title in long["name"]]
    gaps = np.array([bool(re.fullmatch(_LIGHTSTATION_MISSING, text)) for text in long["value"]])
    ledger.count("covariates", label, int(gaps.sum()))
    ledger.list_rows("covariates", label, long.index[gaps], "set aside", "999.99 means missing")
    return long[~gaps]
