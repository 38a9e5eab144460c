"""How people lay a table out: merged cells, a second row of headings, notes and subtotals."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, zip_longest

from strayfit.inputs.cells.files import HEAD_ROWS, Grid, Rows
from strayfit.inputs.schema import TABLES, known_headers, plain, split_header
from strayfit.inputs.tables.headers import Header, best_header, reading
from strayfit.inputs.tables.series import with_plain_headers
from strayfit.inputs.tables.units import is_measure
from strayfit.spec import Source
from strayfit.support.errors import InputError

_SUM = re.compile(
    r"(grand |sub-? ?|sous-)?(totals?|totaux|sum|somme|average|mean|moyenne)\W*"
    r"|(sub-? ?|sous-)?total\W.*|.*\W(sub-? ?)?total\W*",
    re.IGNORECASE,
)
_NOTE = re.compile(r"[#*†(]|.*[\s:]|(notes?|sources?)$", re.IGNORECASE)
_NUMBER = re.compile(r"[\d\s.,+%-]*\d[\d\s.,%]*")
_LABELS = {"stock", "source", "site", "code", "year", "date"}


def find_header(key: str, grid: Grid, source: Source) -> tuple[Grid, Header]:
    """The header, joined to a row of units or of further headings if one follows it."""
    if source.header:
        return grid, reading(key, 0, source.header, source)
    grid = with_plain_headers(_pivoted(grid)) if key == "biomass" else grid
    header = best_header(key, grid.head, source)
    rows = [[cell.strip() for cell in row] for row in grid.head[max(header.row - 2, 0) :][:3]]
    pairs = []
    if len(grid.head) > header.row:
        pairs.append((header.row + 1, rows[header.row > 1], rows[(header.row > 1) + 1]))
    if header.missing and header.row > 1:
        pairs.append((header.row, rows[0], rows[1]))
    for last, upper, lower in pairs:
        if _is_heading(lower, header):
            joined = reading(header.table, last, _joined(header.table, upper, lower), source)
            if joined.wide or not joined.missing:
                return grid, replace(joined, height=2)
    return grid, header


def _is_heading(cells: list[str], header: Header) -> bool:
    """Text and no numbers, in a table that must have some; and not a lone note or a heading."""
    filled = [cell for cell in cells if cell]
    if not any(c.kind != "text" and (c.required or c.name == "year") for c in TABLES[header.table]):
        return header.table == "stocks" and bool(filled) and all(map(is_measure, filled))
    if any(re.search(r"\d", cell) and not is_measure(cell) for cell in filled):
        return False
    return filled != [c for c in header.cells if c] and (
        len(filled) > 1 or any(map(is_measure, filled))
    )


def _joined(table: str, upper: list[str], lower: list[str]) -> list[str]:
    known, cells, group = known_headers(table), [], ""
    for above, below in zip_longest(upper, lower, fillvalue=""):
        if is_measure(below):
            cells.append(f"{above} ({below.strip('()[] ')})" if above else "")
            continue
        # A heading that was merged across columns stands only over the first of them.
        group = above or (group if below else "")
        unit = split_header(group)[1]
        names = [f"{split_header(group)[0]} {below}", below, split_header(group)[0]]
        name = next((n for n in names if split_header(n)[0].replace("_", "") in known), below)
        inherits = is_measure(unit) and not split_header(name)[1]
        cells.append(above if not below else f"{name} ({unit})" if inherits else name)
    return cells


def _pivoted(grid: Grid) -> Grid:
    """RAM Legacy's long form, with a column for each `tsid`. A year has its first row's number."""
    names = [plain(cell) for cell in grid.head[0]] if grid.head else []
    if not {"tsid", "tsyear", "tsvalue", "stockid"} <= set(names):
        return grid
    series, value, *keys = (names.index(name) for name in ("tsid", "tsvalue", "stockid", "tsyear"))
    body = [row + [""] * (len(names) - len(row)) for row in list(grid.rows)[1:]]
    titles = list(dict.fromkeys(row[series] for row in body if row[series]))
    rows: Rows = [["stockid", "tsyear", *titles]]
    first: dict[tuple[str, ...], list[str]] = {}
    for number, row in enumerate(body, 2):
        key = tuple(row[position] for position in keys)
        rows.append([] if key in first else first.setdefault(key, [*key, *[""] * len(titles)]))
        if row[series]:
            if first[key][place := 2 + titles.index(row[series])]:
                problem = f"a second {row[series]} for {' '.join(key)}."
                raise InputError(
                    problem, "Give one assessment a stock.", file=grid.label, row=number
                )
            first[key][place] = row[value]
    return replace(grid, head=[row for row in rows if row][:HEAD_ROWS], rows=iter(rows))


def unmerged(grid: Grid, header: Header) -> Iterator[list[str]]:
    """Rows with each merged label repeated down its block. A merged number is refused."""
    blocks = [block for block in grid.merged if block[0] >= header.row]
    if not blocks:
        return grid.rows
    rows, kinds = list(grid.rows), {column.name: column.kind for column in TABLES[header.table]}
    names = {position: name for name, position in header.positions.items()}
    for top, left, bottom, right in blocks:
        text = rows[top][left] if left < len(rows[top]) else ""
        label = kinds.get(names.get(left, "")) in {"text", "year", "date"}
        if _NUMBER.fullmatch(text) and not label and (left in names or header.wide):
            problem = "this number is merged over several cells, and may be of each or of all."
            remedy = "Unmerge them, and give each its own value."
            raise InputError(
                problem, remedy, file=grid.label, row=top + 1, column=header.cells[left]
            )
        for row in rows[top + 1 : bottom + 1] if label and left == right else []:
            row[left] = text
    return iter(rows)


class Remarks:
    """Tells notes and sums from the rows of one table."""

    def __init__(self, header: Header) -> None:
        columns = TABLES[header.table]
        self._labels = {0, *(i for name, i in header.positions.items() if name in _LABELS)}
        # In a table that needs only one cell a row, a lone cell is data.
        self._needs_several = header.wide or (
            sum(c.required for c in columns) > 1 or any(c.name == "year" for c in columns)
        )
        self._is_sum: dict[str, bool] = {}
        self.notes: list[str] = []

    def __call__(self, cells: list[str]) -> bool:
        for position in self._labels:
            if (text := cells[position]) not in self._is_sum:
                self._is_sum[text] = bool(_SUM.fullmatch(text.strip()))
            if self._is_sum[text]:
                return True
        if not "".join(cells).strip("-=_` "):  # a rule, or a row of units that gives none
            return True
        if not cells[0].startswith("# ") and cells.count("") < len(cells) - 1:
            return False
        text = next(filter(None, chain(map(str.strip, cells), [""])), "")
        lone = self._needs_several and bool(_NOTE.match(text)) and not _NUMBER.fullmatch(text)
        if is_note := lone or text.startswith("# "):
            self.notes.append(text)
        return is_note
