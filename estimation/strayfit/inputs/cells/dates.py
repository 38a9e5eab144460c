"""Dates as a year, a year and month, or a full date. Day and month are never guessed."""

import math
import re
from collections.abc import Iterable
from datetime import date, timedelta

from strayfit.inputs.cells.numbers import BadCell
from strayfit.inputs.schema import MONTH_NUMBERS, plain

_TIME = re.compile(r"[T ]\s*\d{1,2}:\d\d.*$")
_ISO = re.compile(r"([0-9]{4})-([0-9]{2})-([0-9]{2})")
_EXCEL_EPOCH = date(1899, 12, 30)


def without_time(cell: str) -> str:
    """A date without its time of day."""
    return _TIME.sub("", cell) if ":" in cell else cell


def _parts(cell: str) -> list[str]:
    if iso := _ISO.fullmatch(cell):
        return list(iso.groups())
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b", "", without_time(cell))
    return re.findall(r"\d+|[a-z]+", plain(text))


def _year_last(parts: list[str]) -> bool:
    return len(parts) == 3 and all(map(str.isdigit, parts)) and len(parts[0]) <= 2


def day_month_order(cells: Iterable[str]) -> str | None:
    """'dmy' or 'mdy' where a day above 12 shows it, and no cell shows the other."""
    dates = [parts for parts in map(_parts, cells) if _year_last(parts)]
    day_first, month_first = (any(int(parts[i]) > 12 for parts in dates) for i in (0, 1))
    return None if day_first == month_first else "dmy" if day_first else "mdy"


def month_number(text: str) -> float:
    """NaN for none, and -1 for what is not a month."""
    if not text:
        return math.nan
    if re.fullmatch(r"[0-9]+(\.[0-9]*)?([eE][+-]?[0-9]+)?", text):
        return int(float(text)) if float(text) in range(1, 13) else -1
    return MONTH_NUMBERS.get(plain(text), -1)


def season_start(cell: str) -> int | None:
    """1950 for a season such as 1950/51 or 1950-1951."""
    if found := re.fullmatch(r"(\d{4})\s*[-/\u2013]\s*(\d\d|\d{4})", cell):
        return int(found[1]) if str(int(found[1]) + 1).endswith(found[2]) else None
    return None


def has_short_year(cell: str) -> bool:
    """Whether a date gives its year in two digits."""
    parts = _parts(cell)
    return len(parts) > 1 and all(len(part) <= 2 for part in parts if part.isdigit())


def parse_date(cell: str, order: str | None) -> float:
    """The date as the number YYYYMMDD, with 00 for an unknown month or day."""
    try:
        year, month, day = _fields(cell, order)
        date(year, 1 if month is None else month, 1 if day is None else day)
        if not 1800 <= year <= 2999:
            raise ValueError
    except BadCell:
        raise
    except (ValueError, KeyError, OverflowError):
        raise BadCell(f"'{cell}' is not a date. Write 2001, 2001-03 or 2001-03-15.") from None
    return year * 10_000 + (month or 0) * 100 + (day or 0)


def _fields(cell: str, order: str | None) -> tuple[int, int | None, int | None]:
    if found := re.fullmatch(r"(\d{4})(\d\d)?(\d\d)?(?:[.,]0)?", cell):
        return (
            int(found[1]),
            int(found[2]) if found[2] else None,
            int(found[3]) if found[3] else None,
        )
    if found := re.fullmatch(r"(\d{5})(?:[.,]\d+)?", cell):
        day = _EXCEL_EPOCH + timedelta(int(found[1]))
        return day.year, day.month, day.day

    parts = _parts(cell)
    numbers = [part for part in parts if part.isdigit()]
    if len(parts) not in (2, 3) or len(numbers) < len(parts) - 1:
        raise ValueError
    year = numbers.pop(0 if len(numbers[0]) == 4 else -1)
    rest = [int(number) for number in numbers]
    if words := [part for part in parts if not part.isdigit()]:
        rest.insert(0, MONTH_NUMBERS[words[0]])
    elif (len(parts) == 2 and len(year) != 4) or len(year) not in (2, 4):
        raise ValueError
    elif _year_last(parts):
        if order is None and (rest[0] != rest[1] or len(year) == 2):
            raise BadCell(
                f"'{cell}' could have the day or the month first. "
                'Set date_order = "dmy" or "mdy" for this file in the spec.'
            )
        rest = rest[::-1] if order == "dmy" else rest
    return _full_year(year), rest[0], rest[1] if len(rest) > 1 else None


def _full_year(year: str) -> int:
    if len(year) != 2:
        return int(year)
    this_year = date.today().year
    return this_year - (this_year - int(year)) % 100
