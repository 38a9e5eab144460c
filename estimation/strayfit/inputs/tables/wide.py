"""Wide tables, as papers print them, turned into one record per cell."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from strayfit.inputs.cells.delimited import is_number
from strayfit.inputs.cells.grid import Cells
from strayfit.inputs.cells.numbers import BadCell, parse_number
from strayfit.inputs.ledger import Ledger
from strayfit.inputs.schema import ERRORS, WIDE, error_column, plain, split_header
from strayfit.inputs.tables import climate, titles, uncertainty
from strayfit.inputs.tables.body import as_text
from strayfit.inputs.tables.headers import Header, missing_columns
from strayfit.inputs.tables.units import is_measure
from strayfit.spec import Source
from strayfit.support.errors import InputError

TITLE = "_title"
_MARGINS = {"total", "sum", "average", "mean", "strays", "simulated"}
_ROW_NAMES = {"x", "unnamed_0"}
_YEAR_TITLE = re.compile(r"[xX]?((?:19|20)\d\d)(?:\.0)?")  # R puts an X before a number
_STARRED = re.compile(r"\((.+?)\*\)|\((.+?)\)\*")
_MOST_KINDS = 12


@dataclass(frozen=True)
class Spread:
    """What each column of a wide table is. `header` has all but the cells of values as read."""

    header: Header
    label: str
    # Our columns for the titles, and for the cells.
    across: str
    value: str
    # By position: the title of each column of values; each error's subject and form.
    titles: dict[int, str]
    errors: dict[int, tuple[int, str]]


def with_error_pairs(header: Header) -> Header:
    """Surveys that are each followed by a bare `cv` make a wide table too."""
    if header.table != "index" or header.missing != ["index"] or "stock" in header.positions:
        return header
    errors = uncertainty.wide_errors(dict(enumerate(header.cells)))
    if len({subject for subject, _ in errors.values()}) < 2:
        return header
    positions = {name: at for name, at in header.positions.items() if name not in ERRORS}
    return replace(header, positions=positions, wide="survey" not in positions)


def spread_of(rows: Cells, header: Header, source: Source, label: str) -> Spread:
    """Tell the columns of values from those that qualify them."""
    down, across, value = WIDE[header.table]
    positions = dict(header.positions)
    if down == "source":
        named = (
            at for at in range(rows.width) if rows.test(at, re.compile(r"[^\W\d]").search).any()
        )
        positions.setdefault(down, next(named, 0))
        positions.pop("km", None)  # a corner that says what the cells are
    header = replace(header, positions=positions)
    texts = {
        at: list(as_text(rows, at, source).categories) for at in header.unread_positions(source)
    }
    margins = _MARGINS
    if header.table == "covariates":  # whose mean is a series like any other
        margins = {"total"} if len(texts) > 1 else set()
    found = {
        at: header.cells[at]
        for at in texts
        if plain(header.cells[at]) not in margins | (set() if at else _ROW_NAMES)
        and not _is_aside(at, texts[at], header)
    }
    if not found or not all(_holds_numbers(texts[at]) for at in found):
        raise missing_columns(header, source, label)
    errors = {}
    if header.table == "covariates":
        months = climate.month_columns(found)
        across = "month" if months else across
        found = {at: str(n) for at, n in months.items()} or climate.names(found, source, label)
    else:
        value = source.value or value
        errors = uncertainty.wide_errors(found) if down == "year" else {}
        found = {at: title for at, title in found.items() if at not in errors}
        _refuse_unplaced_errors(found, errors, header, label)
    if value is None:
        remedy = 'Say what its cells hold in the spec, such as value = "spawners".'
        raise InputError("this looks like a table with a column per stock.", remedy, file=label)
    if value not in uncertainty.WITH_ERRORS.get(header.table, []):
        errors = {}
    if header.table == "index" and "stock" in source.constants and len(found) > 1:
        across = "survey"
    used = {*found, *errors}
    cells = ["" if at in used else title for at, title in enumerate(header.cells)]
    return Spread(replace(header, cells=cells), label, across, value, found, errors)


def _refuse_unplaced_errors(
    found: dict[int, str], errors: dict[int, tuple[int, str]], header: Header, label: str
) -> None:
    placed = list(errors.values())
    unclear = [at for at, t in found.items() if titles.UNCERTAINTY.search(uncertainty.words_of(t))]
    unclear += [at for at, error in errors.items() if placed.count(error) > 1]
    if unclear and header.table in uncertainty.WITH_ERRORS:
        title, subject = header.cells[unclear[0]], next(iter(found.values()))
        remedy = f"Head it with its series and its form, as in '{subject}_cv' or '{subject}_se';"
        remedy += f' or set ignore = ["{title}"] for this file.'
        raise InputError("this may be an error, and no series.", remedy, file=label, column=title)


def _is_aside(at: int, texts: list[str], header: Header) -> bool:
    """Whether a column sorts, flags or remarks on the others, by its title and its cells."""
    name = uncertainty.words_of(header.cells[at])
    sorting = (titles.MARKS_BAD, titles.MARKS_GOOD, titles.QUALITY, titles.SEASON, titles.VERSION)
    sorts = any(words.search(name) for words in sorting)
    if not all(map(is_number, texts)) and (sorts or titles.REMARK.search(name)):
        return not _holds_numbers(texts) or len(texts) <= _MOST_KINDS
    if not _holds_numbers(texts):
        return header.table == "covariates" or (header.table != "occupancy" and name == "era")
    if header.table == "index" and titles.EFFORT.search(name):
        names = {plain(title) for title in header.cells}
        rest = titles.EFFORT.sub("", titles.EFFORT.sub("_", name)).strip("_")
        return (not rest or rest in names) and "s" not in names  # N may be the north
    if header.table == "index" and name in {"catch", "catches", "landings"}:
        return True
    coded = len(texts) <= _MOST_KINDS and all(text.isdigit() and len(text) < 3 for text in texts)
    return sorts and coded and header.table in {"biomass", "second_biomass", "index", "covariates"}


def lengthen(
    rows: Cells, cells: pd.DataFrame, spread: Spread, source: Source, ledger: Ledger
) -> pd.DataFrame:
    """A wide table or a matrix, with one row for each cell. `cells` has what each row shares."""
    table, label, value = spread.header.table, spread.label, spread.value
    totals = cells.pop("count").astype(object) if "count" in cells else None

    def column(at: int) -> np.ndarray:
        return np.asarray(as_text(rows, at, source), dtype=object)

    def records(at: int, title: str) -> pd.DataFrame:
        own = {
            spread.across: title if table == "covariates" else _name_in(title),
            value: column(at),
            TITLE: title,
        }
        for other, (subject, form) in spread.errors.items():
            if subject == at:
                own[error_column(value, form)] = column(other)
        return cells.assign(**own)

    long = pd.concat(records(at, title) for at, title in spread.titles.items())
    long = long[long[value].notna()].sort_index(kind="stable")
    empty = cells.index.difference(long.index)
    ledger.count(table, label, len(empty))
    ledger.list_rows(table, label, empty, "set aside", "no values")
    if long.empty:
        raise InputError("there are no rows of data.", "Add some under the header.", file=label)
    for other, (subject, form) in spread.errors.items():
        ledger.notice(f"{label}: column {other + 1} is the `{form}` of {spread.titles[subject]}.")
    if table == "dispersal_rates":
        long["exclude"] = [str(bool(_STARRED.fullmatch(text))) for text in long[value]]
        long[value] = [
            text.strip("()*") if _STARRED.fullmatch(text) else text for text in long[value]
        ]
    elif table == "strays" and totals is not None:
        long[value] = _counts(long[value], totals, label, ledger)
    elif spread.across == "month":
        long["name"] = climate.series_name(source)
        long[TITLE] = long["month"].map(lambda month: f"month {month}")
    return long.astype("category")


def _name_in(title: str) -> str:
    """A title without its unit."""
    return re.sub(r"\s*[(\[].*$", "", title) if is_measure(split_header(title)[1]) else title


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


def _holds_numbers(texts: list[str]) -> bool:
    return not texts or any(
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
