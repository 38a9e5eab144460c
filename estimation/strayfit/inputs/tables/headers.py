"""Find the header row, and decide which column is which."""

import re
from dataclasses import dataclass
from difflib import get_close_matches

from strayfit.inputs.cells.grid import Rows
from strayfit.inputs.schema import (
    ERRORS,
    SIMULATED,
    SPREADS,
    TABLES,
    WIDE,
    columns_of,
    lacking,
    plain,
    split_header,
)
from strayfit.inputs.tag_headers import of_one_event
from strayfit.spec import Source
from strayfit.support.errors import InputError, suggest

# Few files have these, so a header that is nearly one of them is not taken for a slip.
_RARE = {"stratum", "expanded", "without_expansion", "second_code", "quarter", "day", "fleet"}
_RARE |= {"release_stock", "release_year", "south", "north", "west", "east", "recruit_lag"}
_RARE |= {"recruit_age", "spawners_are", "landings", "discards", "se", "log_se", "month", "species"}
_RARE |= {"untagged", "half", "event", "name"}

_RARE |= {"low", "high", "date"}
# Under `columns`, these name a column that qualifies the others.
QUALIFIERS = {"unit", "multiplier"}


@dataclass(frozen=True)
class Header:
    """One reading of a row as a header: the position of each of the table's columns."""

    table: str
    row: int
    cells: list[str]
    positions: dict[str, int]
    missing: list[str]
    wide: bool
    height: int = 1
    # Where a footer begins after it.
    last_row: int | None = None

    @property
    def score(self) -> int:
        filled = min(sum(map(bool, self.cells)), 99)
        if self.wide:
            return 100 * len(self.positions) + 100 + filled
        return (0 if self.missing else 1000) + 100 * len(self.positions) + filled

    @property
    def unread(self) -> list[str]:
        used = set(self.positions.values())
        return [cell for i, cell in enumerate(self.cells) if cell and i not in used]

    def unread_positions(self, source: Source) -> list[int]:
        """Those of the columns that are not read, and of which the spec says nothing."""
        settled = set(map(plain, [*source.ignore, *source.sorted_by]))
        used = set(self.positions.values())
        titled = (i for i, cell in enumerate(self.cells) if cell and i not in used)
        return [i for i in titled if plain(self.cells[i]) not in settled]


def position_of(title: str, header: Header, label: str) -> int:
    """Where the column is that the spec names."""
    names = [plain(cell) for cell in header.cells]
    if plain(title) not in names:
        problem = f"there is no column '{title}'."
        raise InputError(problem, suggest(title, header.cells), file=label, row=header.row)
    return header.cells.index(title) if title in header.cells else names.index(plain(title))


def best_header(table: str, head: Rows, source: Source) -> Header:
    """The row, or pair of rows, that names the most columns."""
    tables = [name for name in (table, f"rmis_{table}") if name in TABLES]
    readings = []
    for number, cells in enumerate(head or [[]], 1):
        stripped = [cell.strip().lstrip("\ufeff") for cell in cells]
        readings += [reading(name, number, stripped, source) for name in tables]
        if any(_is_whole(header) for header in readings[-len(tables) :]):
            break
    return max(readings, key=lambda header: header.score)


def _is_whole(header: Header) -> bool:
    """A title may hold the word year, which is all that `biomass` requires."""
    return not header.missing and (header.table != "biomass" or len(header.positions) > 1)


def reading(table: str, row: int, cells: list[str], source: Source) -> Header:
    """Which column each title of a header stands for."""
    ignored = {plain(name) for name in [*source.ignore, *source.sum_over, *source.mean_over]}
    mapped = {
        plain(t) for titles in [source.headers.values(), *source.summed.values()] for t in titles
    }
    full = [plain(cell) for cell in cells]
    stems = [
        "" if name in ignored | mapped else split_header(cell)[0].replace("_", "")
        for name, cell in zip(full, cells, strict=True)
    ]
    positions: dict[str, int] = {}
    for column in [*columns_of(table, source.kept), SIMULATED]:
        if column.name in source.columns:
            found = [i for i, name in enumerate(full) if name == plain(source.headers[column.name])]
        else:
            wanted = [header.replace("_", "") for header in column.headers]
            wanted += [header.removesuffix("_t").replace("_", "") for header in column.headers]
            found = [i for name in wanted for i, stem in enumerate(stems) if stem == name]
        if free := [i for i in found if i not in positions.values()]:
            positions[column.name] = free[0]
    if table in {"releases", "recoveries"}:
        positions = of_one_event(table, cells, positions, source)
    missing = lacking(table, source.kept, {*positions, *source.constants})
    named = [cell for cell in cells if plain(cell) not in ignored | set(map(plain, source.only))]
    if table == "index" and {*positions} & {*ERRORS} and len(named) == len(positions):
        missing = [name for name in missing if name != "index"]  # another file's errors
    wide = _is_wide(table, cells if table in {"distances", "strays"} else named, positions, source)
    return Header(table, row, cells, positions, missing, wide)


def _is_wide(table: str, cells: list[str], positions: dict[str, int], source: Source) -> bool:
    if table not in WIDE:
        return False
    down, across, _ = WIDE[table]
    if down == "year":
        others = sum(map(bool, cells)) - len(positions)
        # A file that is said to be one stock's cannot have a column for each.
        several = others > 1 and across == "stock" and across in source.constants
        several &= table != "index"  # whose columns are then its surveys
        return set(positions) - {"simulated"} == {"year"} and len(cells) > 1 and not several
    names = [cell for cell in cells[1:] if any(map(str.isalpha, cell))]
    return across not in positions and len(names) >= 2 and len(positions) <= 2


def missing_columns(header: Header, source: Source, label: str) -> InputError:
    """The error for a header that lacks a column that is needed."""
    if not any(header.cells):
        return InputError("this is empty.", "Give a header row and data.", file=label)
    numbers = [cell for cell in header.cells if re.fullmatch(r"[-+\d.,eE]*\d", cell)]
    if len(numbers) > sum(map(bool, header.cells)) / 2 and not header.positions:
        remedy = 'Add one, or name the columns in the spec: header = ["year", "spawners", ...].'
        return InputError("this has no header row.", remedy, file=label, row=header.row)
    name = header.missing[0] if header.missing else "stock"
    problem = f"there is no column for '{name}' among: {', '.join(filter(None, header.cells))}."
    remedy = f'Add or rename it, or map it in the spec: columns = {{ {name} = "your header" }}.'
    return InputError(problem, remedy, file=label, row=header.row)


def check_header(header: Header, source: Source, label: str) -> None:
    """Refuse a header that would be read in a way that the user cannot have meant."""
    known = [column.name for column in columns_of(header.table, source.kept)]
    for name in [*source.columns, *source.constants, *filter(None, [source.value])]:
        if (
            name not in known
            and not (name in source.columns and name in QUALIFIERS)
            and header.table != "covariates"
        ):
            problem = f"the spec names a column '{name}' that this table does not have."
            raise InputError(problem, suggest(name, known), file=label)
    for theirs in source.headers.values():
        position_of(theirs, header, label)
    kinds = {column.name: column.kind for column in TABLES[header.table]}
    for name in source.summed:
        if kinds.get(name) not in {"mass", "catch", "count"} and name != "survey":
            raise InputError(f"{name} cannot be a sum of columns.", "Name one.", file=label)
    if header.wide:
        return
    if header.missing:
        raise missing_columns(header, source, label)
    read = {split_header(header.cells[i])[0] for i in header.positions.values()}
    absent = [n for n in known if n not in header.positions and not n.endswith(tuple(SPREADS))]
    for cell in (header.cells[at] for at in header.unread_positions(source)):
        if split_header(cell)[0] in read and not source.columns:
            remedy = (
                "If they are parts of one, name them apart and sum them, as in columns = { catch ="
                ' ["trawl", "seine"] }. If not, list the wrong one under `ignore`, or remove it.'
            )
            raise InputError("two columns have this name.", remedy, file=label, column=cell)
        near = get_close_matches(plain(cell), set(absent) - _RARE, n=1, cutoff=0.85)
        if near and not header.table.startswith("rmis"):
            remedy = f"Rename it if you meant '{near[0]}', or list it under `ignore`."
            raise InputError("unknown column.", remedy, file=label, row=header.row, column=cell)
