"""How people lay a table out: merged cells, a second row of headings, notes and subtotals."""

import re
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from strayfit.inputs.cells.delimited import SPACES, is_number
from strayfit.inputs.cells.grid import HEAD_ROWS, Cells, Grid, Rows, starting_with
from strayfit.inputs.schema import MISSING, TABLES, known_headers, plain, split_header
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
_SUM_WORDS = ("tota", "sum", "somme", "average", "mean", "moyenne")
_LONGEST_LABEL = 200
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
    if header.wide and "year" not in header.positions:  # a matrix's rows begin with names
        return False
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
    head = [row for row in rows if row][:HEAD_ROWS]
    return replace(Grid.of_rows(grid.label, grid.delimiter, rows), head=head)


def unmerged(grid: Grid, header: Header) -> Cells:
    """The cells with each merged label repeated down its block. A merged number is refused."""
    cells = grid.cells()
    blocks = [block for block in grid.merged if block[0] >= header.row]
    if not blocks:
        return cells
    codes = cells.codes.copy(order="F")
    kinds = {column.name: column.kind for column in TABLES[header.table]}
    names = {position: name for name, position in header.positions.items()}
    for top, left, bottom, right in blocks:
        first, end = np.searchsorted(cells.numbers, [top + 1, bottom + 2])
        if first == end or cells.numbers[first] != top + 1 or left >= len(header.cells):
            continue
        text = cells.texts[codes[first, left]] if left < cells.width else ""
        label = kinds.get(names.get(left, "")) in {"text", "year", "date"}
        if _NUMBER.fullmatch(text) and not label and (left in names or header.wide):
            problem = "this number is merged over several cells, and may be of each or of all."
            remedy = "Unmerge them, and give each its own value."
            raise InputError(
                problem, remedy, file=grid.label, row=top + 1, column=header.cells[left]
            )
        if text and left == right and (label or left not in names):
            codes[first:end, left] = codes[first, left]
    return replace(cells, codes=codes)


def remarks(cells: Cells, header: Header, delimiter: str) -> tuple[np.ndarray, list[str]]:
    """Which rows are sums, rules or notes; and the text of the notes."""
    found = np.zeros(len(cells), bool)
    if not len(cells):
        return found, []
    if any(map(" ".join(cells.texts).casefold().__contains__, _SUM_WORDS)):
        for position in {0, *(at for name, at in header.positions.items() if name in _LABELS)}:
            found |= cells.test(position, _is_sum)
    filled = cells.codes > 0
    doubted = filled.sum(axis=1, dtype=np.int16) == 1
    if (marked := starting_with(cells.texts, "#-=_`")).any():
        doubted |= marked[cells.codes[np.arange(len(cells)), filled.argmax(axis=1)]]
    noted = _footer(cells, header, delimiter)
    for at in np.flatnonzero(doubted):
        texts = list(filter(None, cells.row(at)))
        found[at] |= not "".join(texts).strip("-=_` ")  # a rule, or a row of units that gives none
        noted[at] |= _is_note(texts, header, delimiter)
    return found | noted, [" ".join(filter(None, cells.row(at))) for at in np.flatnonzero(noted)]


def _is_sum(text: str) -> bool:
    return len(text) < _LONGEST_LABEL and not text.isdigit() and bool(_SUM.fullmatch(text))


def _is_note(texts: list[str], header: Header, delimiter: str) -> bool:
    if texts[0].startswith("# ") or (delimiter == SPACES and texts[0].startswith("#")):
        return True
    columns = TABLES[header.table]
    # In a table that needs only one cell a row, a lone cell is data.
    several = sum(c.required for c in columns) > 1 or any(c.name == "year" for c in columns)
    worded = bool(_NOTE.match(texts[0])) and not _NUMBER.fullmatch(texts[0])
    return len(texts) == 1 and (header.wide or several) and worded


def _footer(cells: Cells, header: Header, delimiter: str) -> np.ndarray:
    """The rows of words under a series, however the separator has parted them."""
    footer = cells.numbers > (header.last_row or np.inf)
    if not any(column.name == "year" and column.filled for column in TABLES[header.table]):
        return footer
    year = header.positions.get("year", header.positions.get("date", 0))
    for at in reversed(range(1, len(cells))):
        row = [*cells.row(at), *[""] * year]
        texts = [text for text in row if text.casefold() not in MISSING]
        numbers = sum(map(is_number, texts))
        if delimiter == SPACES:
            is_prose = 2 * numbers < len(texts) and not row[year][:1].isdigit()
        else:
            is_prose = not numbers and len(texts) > 1 and not re.search(r"^\d", row[year])
        if not (is_prose or footer[at] or (len(texts) == 1 and _NOTE.match(texts[0]))):
            break
        footer[at] |= is_prose
    return footer
