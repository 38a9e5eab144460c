"""Numbers as people write them. A separator is read from the file's evidence, never guessed."""

import math
import re
from collections.abc import Iterable
from itertools import islice

import numpy as np

from strayfit.inputs.cells.grid import WORKBOOK
from strayfit.inputs.schema import Kind

_GROUP_SPACE = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{mark}\d*)?")
    for mark, group in (".,", ",.")
}
FLAGS = dict.fromkeys(["true", "t", "yes", "y", "x", "vrai", "oui"], 1.0)
FLAGS |= dict.fromkeys(["false", "f", "no", "n", "faux", "non"], 0.0)
_ENOUGH_VOTES = 2_000
_SIMPLE = re.compile(r"-?\d+(\.\d+)?", re.ASCII)
_IF_A_CODE = "Correct it or, if it is a code for unknown, list it under `missing`."


class BadCell(ValueError):
    """A cell's problem and remedy, to which the caller adds the place."""


def _bare(text: str) -> str:
    return _GROUP_SPACE.sub("", text.replace("\u2212", "-")).removesuffix("%").strip()


def _read(text: str, mark: str) -> float | None:
    other = "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(text):
        text = text.replace(other, "")
    if other in text or not _PLAIN.fullmatch(text := text.replace(",", ".")):
        return None
    return float(text)


def decimal_mark(columns: Iterable[Iterable[str]]) -> str | None:
    """The decimal mark that most of the telling cells use, if any cell tells."""
    votes = {".": 0, ",": 0}
    for cells in columns:
        marked = map(_bare, (cell for cell in cells if "." in cell or "," in cell))
        readable = ([mark for mark in votes if _read(text, mark) is not None] for text in marked)
        for (mark,) in islice((each for each in readable if len(each) == 1), _ENOUGH_VOTES):
            votes[mark] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def simple_numbers(texts: np.ndarray, mark: str | None) -> np.ndarray:
    """A whole column's plain digits at once, with NaN for each cell that needs `parse_number`."""
    matches = _SIMPLE.fullmatch if mark == "." else re.compile(r"-?\d+", re.ASCII).fullmatch
    simple = np.fromiter(map(bool, map(matches, texts)), bool, len(texts))
    values = np.full(len(texts), np.nan)
    values[simple] = texts[simple].astype(float)
    return np.where(np.isfinite(values), values, np.nan)


def parse_number(
    cell: str, kind: Kind, mark: str | None, delimiter: str, factor: float = 1.0
) -> float:
    """`factor` is for a column of percentages, or of thousands of fish."""
    if kind == "flag":
        if (number := _read(cell.replace(",", "."), ".")) in (0.0, 1.0):
            return number or 0.0
        if cell.casefold() not in FLAGS:
            raise BadCell(f"'{cell}' is not true or false. Write true, false, 1 or 0.")
        return FLAGS[cell.casefold()]
    text = _bare(cell.rstrip("*†") if kind == "year" else cell)  # a footnote's mark
    if mark is None and _EITHER_WAY.fullmatch(text):
        mark = _settle(cell, text, kind if factor == 1 else "number", delimiter)
    value = _read(text, mark or ".")
    if value is None and delimiter == WORKBOOK:
        value = _read(text, ".")
    if value is None or not math.isfinite(value):
        if mark and _read(text, "," if mark == "." else ".") is not None:
            raise BadCell(f"'{cell}' does not use this file's decimal mark '{mark}'. Use one mark.")
        # A cell with digits in it says something, which calling it missing would throw away.
        remedy = (
            "Write the number alone."
            if re.search(r"\d", cell) or kind == "year"
            else ("Correct it or, if it means unknown, list it under `missing`.")
        )
        raise BadCell(f"'{cell}' is not a number. {remedy}")
    if cell.endswith("%"):
        if kind != "fraction":
            raise BadCell(f"'{cell}' is a percentage. Give the amount itself.")
        value /= 100
    elif factor != 1:
        value = round(value * factor, 9)
    _check_range(cell, value, kind)
    return value


def _settle(cell: str, text: str, kind: Kind, delimiter: str) -> str:
    """The decimal mark of a cell like 15,390 when no other cell tells."""
    if kind in {"count", "year"} and not text.endswith("000"):
        return "." if "," in text else ","
    if delimiter == "," or ("." in text and delimiter != ";"):
        return "."
    raise BadCell(
        f"'{cell}' could hold a decimal mark or a thousands separator. "
        'Set decimal = "," or decimal = "." for this file in the spec.'
    )


def _check_range(cell: str, value: float, kind: Kind) -> None:
    if kind == "year" and not (value.is_integer() and 1000 <= value <= 2999):
        raise BadCell(f"'{cell}' is not a year. Write four digits, such as 1977.")
    if kind == "count" and not (value.is_integer() and 0 <= value < 1e12):
        raise BadCell(f"'{cell}' is not a count. Give whole fish, 0 or more, without expansion.")
    if kind == "fraction" and not 0 <= value <= 1:
        raise BadCell(f"'{cell}' is not between 0 and 1. Write 0.25, or 25%.")
    if kind == "mass" and value == 0:
        raise BadCell(
            f"'{cell}' is not above 0. If it is unknown, leave it empty. A true zero has no log,"
            " and an empty cell would drop the worst year: set zero_as for this file to a small"
            " value, such as half the smallest that was seen."
        )
    if kind in {"mass", "positive"} and value <= 0:
        raise BadCell(f"'{cell}' is not above 0. {_IF_A_CODE}")
    if kind == "catch" and value < 0:
        raise BadCell(f"'{cell}' is negative. {_IF_A_CODE}")
