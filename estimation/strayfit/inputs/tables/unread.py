"""Columns that were not read, where a default would stand in for what they may hold."""

import re

import pandas as pd

from strayfit.inputs.schema import MISSING, plain
from strayfit.inputs.tables.headers import Header
from strayfit.spec import Source
from strayfit.support.errors import InputError

_COUNT = re.compile(
    r"recap|recov|count|num|nombre|^n(o|b|bre)?(_|$)|fish$|tags$|tagged|marked|freq|total|qty|releas"
)
_MEASURED = re.compile(
    r"len|long|(^|_)(fl|tl|id|no|row|x|wt|lat|lon|age|sex|day|days|week|set|mm|cm|g|kg)(_|$)|weight|"
    r"poids|taille|depth|year|date|time|area|section|site|code|gear|vessel|sample|agency|station|lati"
)
_WHOLE, _NUMBER = re.compile(r"\d[\d ,]*(\.0+)?"), re.compile(r"[+-]?[\d.,]*\d[\d.,e+%-]*")
_MOST_DISTINCT = 500
_DEFAULTS = {
    "recoveries": ("count", "each row would be one fish"),
    "releases": ("released", "the numbers released would be unknown"),
    "dispersal_rates": ("recovered", "the rates would have no sample sizes"),
    "sampling": ("scanned", "all the catch would be taken as scanned"),
    "occupancy": ("index", "every row would be an occupied site"),
    "biomass": ("catch", "the catch would be unknown"),
}


class Cells:
    """Gathers, row by row, what the columns hold that are neither read nor ignored."""

    def __init__(self, header: Header, source: Source, wanted: bool) -> None:
        ignored, self.marks = set(map(plain, source.ignore)), list[int]()
        self._seen: dict[int, dict[str, None]] = {
            position: {}
            for position, title in enumerate(header.cells)
            if wanted and title in header.unread and plain(title) not in ignored
        }
        self._titles = header.cells

    def add(self, row: list[str]) -> None:
        for position, seen in self._seen.items():
            if len(seen) < _MOST_DISTINCT:
                seen[row[position]] = None
        # Small enough to pass through a float unchanged.
        self.marks.append(hash(tuple(row[position].strip() for position in self._seen)) >> 12)

    @property
    def distinct(self) -> dict[str, list[str]]:
        return {
            self._titles[position]: [c for c in map(str.strip, seen) if c.casefold() not in MISSING]
            for position, seen in self._seen.items()
        }


def refuse_doubtful(
    key: str, table: pd.DataFrame, unread: dict[str, list[str]], label: str
) -> None:
    """Refuse an unread column that may be one which the table lacks."""
    wanted, otherwise = _DEFAULTS.get(key, ("", ""))
    if key == "biomass" and "spawners" not in table:
        return  # its other columns may come from other files
    if key == "biomass" and "catch" in table and "recruit_numbers" not in table:
        wanted, otherwise = "recruits", "the recruits would be unknown"
    if not wanted or wanted in table or {"occupied", "reporting_rate"} & set(table):
        return
    for title, cells in unread.items():
        if cells and all(map(_NUMBER.fullmatch, cells)) and _may_be(wanted, title, cells, table):
            raise InputError(
                f"this may be `{wanted}`. Without that, {otherwise}.",
                f'If so, set columns = {{ {wanted} = "{title}" }} for this file in the spec.'
                f' If not, set ignore = ["{title}"].',
                file=label,
                column=title,
            )


def _may_be(wanted: str, title: str, cells: list[str], table: pd.DataFrame) -> bool:
    name = plain(title)
    if wanted == "catch":
        return bool(re.search(r"catch|land|harvest|yield|remov|pris|capt", name))
    if wanted == "recruits":
        return bool(re.search(r"rec|age_?\d|class|juv", name))
    if wanted == "scanned":
        return "harvest_rate" not in table or bool(re.search(r"scan|sampl|search|exam|check", name))
    if wanted == "index":
        return any(not re.search(r"[1-9]", cell) for cell in cells)
    if not all(map(_WHOLE.fullmatch, cells)):
        return False
    if _MEASURED.search(name) and not re.match(
        r"no?(_of)?_(fish|tags|recap|recov|releas|marked)", name
    ):
        return False
    # One fish a row repeats its codes and places; a table of sums does not.
    summed = (
        wanted != "recovered"
        and not table.filter(["code", "stock", "year", "date"]).duplicated().any()
    )
    return summed or bool(_COUNT.search(name))
