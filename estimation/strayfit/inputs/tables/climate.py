"""Climate indices as their agencies publish them: by month, by overlapping season or by date."""

import re
from dataclasses import replace
from pathlib import PurePath

import pandas as pd

from strayfit.inputs.cells.delimited import is_number
from strayfit.inputs.cells.grid import Grid
from strayfit.inputs.ledger import Ledger
from strayfit.inputs.schema import MONTH_NUMBERS, MONTHS, plain
from strayfit.inputs.tables.headers import Header, reading
from strayfit.spec import Source
from strayfit.support.errors import InputError
from strayfit.support.records import listing

MOST_OF_A_YEAR = 9
_YEAR = re.compile(r"[12]\d{3}(\.0*)?\**|[12]\.\d{3}0*[eE]\+0*3")
_SHORT = [names[0][:3] for names in MONTHS]
# DJF stands for its middle month, and DJ or DECJAN for its second.
_SEASONS = {
    "".join(_SHORT[(month + step) % 12][:letters] for step in steps): month + 1
    for month in range(12)
    for steps, letters in (((-1, 0, 1), 1), ((-1, 0), 1), ((-1, 0), 3))
}
_NUMBERED = {
    f"{start}{n:0{w}}": n for n in range(1, 13) for start in ("", "x", "m") for w in (1, 2)
}


def series_name(source: Source) -> str:
    """What to call a file's one series, where no header names it."""
    return source.value or PurePath(source.path).stem


def prepared(grid: Grid, header: Header, source: Source, ledger: Ledger) -> tuple[Header, Source]:
    """The header with its columns of time found, and the source with what the file says itself."""
    if not source.header and not {"year", "date", "month"} & set(header.positions):
        header = _unheaded(grid, source, ledger) or header
    below = [cell.strip() for row in grid.head[header.row :][:1] for cell in row]
    if len(below) > 1 and not any(cell[:1].isdigit() or is_number(cell) for cell in below):
        # A row of units, which a covariate does not need.
        header = replace(header, row=header.row + 1, height=header.height + 1)
    positions = dict(header.positions)
    if "year" in positions and "date" not in source.columns:
        positions.pop("date", None)
    elif "month" in positions and not {"year", "date"} & set(positions):
        positions["date"] = positions.pop("month")  # as in 1988-01
    first = [row for row in grid.head[header.row :] if len(row) == len(header.cells)][:12]
    for at in set(range(len(header.cells))) - set(positions.values()) if first else ():
        months = _NUMBERED if plain(header.cells[at]) in {"m", "mm"} else MONTH_NUMBERS | _SEASONS
        if len(first) > 1 and all(plain(row[at]) in months for row in first):
            positions.setdefault("month", at)
    if "month" not in positions and "day" not in source.columns:
        positions.pop("day", None)  # a series of its own, such as the day of first spawn
    timed = bool({"year", "date"} & set(positions))
    named = bool({"name", "value"} & set(positions))
    absent = {"year"} if timed else set()
    if "value" in positions and "name" not in positions:
        constants = {"name": series_name(source), **source.constants}
        source, absent = source.model_copy(update={"constants": constants}), absent | {"name"}
    header = replace(
        header,
        positions=positions,
        missing=[name for name in header.missing if name not in absent],
        wide=timed and not named and len(header.cells) > len(positions),
    )
    return _before_footer(grid, header, source, ledger)


def _unheaded(grid: Grid, source: Source, ledger: Ledger) -> Header | None:
    """A year and its twelve months, with or without their mean; a year, a month and a value; or a
    year and a value. NOAA puts the first and last years on a line above."""
    rows = [(at, [cell.strip() for cell in row]) for at, row in enumerate(grid.head)]
    rows = [(at, row) for at, row in rows if row and _YEAR.fullmatch(row[0])]
    width = max((sum(map(bool, row)) for _, row in rows), default=0)
    full = [(at, row) for at, row in rows if sum(map(bool, row)) == width]
    if not full or not all(map(is_number, filter(None, full[0][1]))):
        return None
    top, name = full[0][0], series_name(source)
    above = next((row for row in reversed(grid.head[:top]) if any(row)), [])
    if len(above) == width and not above[0].strip():  # R's row names
        return reading("covariates", top, ["year", *map(str.strip, above[1:])], source)
    if width in (13, 14):
        if len(above) >= 12 and plain(above[-12]) in _SEASONS and width == 13:
            return reading("covariates", top, ["year", *above[-12:]], source)
        titles, layout = [*_SHORT, "annual"][: width - 1], "its twelve months"
    elif width == 3 and all(float(row[1]) in range(1, 13) for _, row in full if is_number(row[1])):
        titles, layout = ["month", name], "a month and a value"
    elif width == 2 and len(above) != 2:
        titles, layout = [name], "a value"
    else:
        return None
    ledger.notice(f"{grid.label}: with no header for the years, a row is read as one and {layout}.")
    return replace(reading("covariates", top, ["year", *titles], source), height=0)


def _before_footer(
    grid: Grid, header: Header, source: Source, ledger: Ledger
) -> tuple[Header, Source]:
    """A lone number under a table of months is its code for missing, and notes follow it."""
    if not (header.wide and len(header.cells) > 12):
        return header, source
    cells = grid.cells()
    lone = (cells.numbers > header.row) & ((cells.codes > 0).sum(axis=1) == 1)
    for number, code in zip(cells.numbers[lone], cells.texts[cells.codes[lone, 0]], strict=True):
        if is_number(code) and not _YEAR.fullmatch(code):
            ledger.notice(f"{grid.label}: {code} is missing, as row {number} says.")
            source = source.model_copy(update={"missing": [*source.missing, code]})
            return replace(header, last_row=int(number) - 1), source
    return header, source


def month_columns(titles: dict[int, str]) -> dict[int, int]:
    """By position, the month that each column is, if the table has a column for each month."""
    for numbers, fewest in (
        (MONTH_NUMBERS, min(MOST_OF_A_YEAR, len(titles))),
        (_SEASONS, MOST_OF_A_YEAR),
        (_NUMBERED, 12),
    ):
        months = {at: numbers[plain(t)] for at, t in titles.items() if plain(t) in numbers}
        if months and len(months) >= fewest:
            return months
    return {}


def names(titles: dict[int, str], source: Source, label: str) -> dict[int, str]:
    """A covariate for each column. A title that comes again, as ANOM does, takes the last."""
    if source.value and len(titles) == 1:
        return dict.fromkeys(titles, source.value)
    given = list(titles.values())
    found = {
        at: f"{titles[at - 1]} {title}" if given.count(title) > 1 and at - 1 in titles else title
        for at, title in titles.items()
    }
    if source.value and source.value not in found.values():
        problem = f'value = "{source.value}" names one series, and this has {listing(given)}.'
        remedy = f'Choose one, as in columns = {{ value = "{given[-1]}" }}; or remove `value`.'
        raise InputError(problem, remedy, file=label)
    return found


def with_months(table: pd.DataFrame) -> pd.DataFrame:
    """Seasons as their months, and dates as years and months."""
    if "date" in table:
        dates = table.pop("date")
        table["year"] = dates // 10_000
        if table.duplicated(["name", "year"]).any():  # or else they are yearly, on whatever day
            months = dates // 100 % 100
            table["month"] = months.map("{:.0f}".format).where(months > 0, "").astype(object)
            table["day"] = dates % 100
    if "month" in table:
        months = {text: str(_SEASONS.get(plain(text), text)) for text in table["month"].unique()}
        table["month"] = table["month"].map(months).astype(object)
    return table
