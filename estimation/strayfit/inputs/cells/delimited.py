"""Text split into cells, at whichever separator makes a table of it."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import islice
from pathlib import PurePath

import pandas as pd

from strayfit.inputs.cells.grid import HEAD_ROWS, Cells, Grid, Rows, check_extent
from strayfit.support.errors import InputError
from strayfit.support.progress import Progress

SPACES = " "
_SEPARATORS = ",;\t|"
_RECOGNISED = 200  # the score of a header with two known columns
_ROWS_A_STEP = 100_000
# In columns of a fixed width, a wide negative number touches the one before it.
_TOUCHING = re.compile(r"(\d)(?=-\d+\.\d)")


_NUMBER = re.compile(r"[+\u2212-]?[\d.,]*\d[\d.,\s]*([eE][+-]?\d+)?%?")
_COMMENT_MARKS = "#%!"


def is_number(text: str) -> bool:
    """Whether a cell looks like a number, under either decimal mark."""
    return len(text) < 40 and bool(_NUMBER.fullmatch(text))


def best_split(split_at: Callable[[str], Grid], score: Callable[[Rows], int]) -> Grid:
    """Names hold spaces too, so those part cells only where nothing else makes a table."""
    grids: list[tuple[int, Grid]] = []
    failure = None
    for delimiter in _SEPARATORS + SPACES:
        if delimiter == SPACES:
            if any(_is_table(grid.head) for _, grid in grids):
                break
            if grids and _is_spaced(grids[0][1].head):  # whatever commas its comments hold
                return split_at(SPACES)
            if any(found >= _RECOGNISED for found, _ in grids):
                break
        try:
            grid = split_at(delimiter)
        except InputError as error:
            failure = failure or error
            continue
        parted = [len(row) > 1 for row in grid.head if row]
        if delimiter == "," or sum(parted) > 1 or any(parted[-1:]):
            grids.append((score(grid.head), grid))
    if failure and all(found < _RECOGNISED for found, _ in grids):
        raise failure
    return max(grids, key=lambda pair: pair[0])[1]


def _is_spaced(head: Rows) -> bool:
    """Whether several rows are numbers with only spaces between them."""
    lines = (row[0] for row in head if len(row) == 1 and not set(row[0]) & set(_SEPARATORS))
    words = (line.split() for line in lines)
    return sum(len(w) > 1 and len(w) - sum(map(is_number, w)) <= len(w) // 4 for w in words) > 2


def _is_table(head: Rows) -> bool:
    """Whether most rows have the same several cells, and one of those rows may be a header."""
    widths = Counter(len(row) for row in head if row)
    width, times = widths.most_common(1)[0] if widths else (0, 0)
    worded = (all(not cell[:1].isdigit() for cell in row) for row in head if len(row) == width)
    return width > 1 and times > max(widths.total() / 2, 1) and any(worded)


def split(utf8: bytes, label: str, lines: int, progress: Progress, delimiter: str) -> Grid:
    """Only the first rows are split at once. The rest wait until the header has been accepted."""
    head = list(islice(_rows(utf8, delimiter, label, lambda: None), HEAD_ROWS))

    @cache
    def cells() -> Cells:
        widths = [len(row) for row in head] or [0]
        check_extent(lines, max(widths), label, widths.index(max(widths)) + 1)
        with progress.task(
            f"Reading {PurePath(label).name}"[:34], lines // _ROWS_A_STEP + 1
        ) as step:
            if delimiter != SPACES:
                frame = _columns(utf8, delimiter, max(widths), step)
                if len(frame) == lines:
                    return Cells.of_frame(frame)
            found = Cells.of_rows(_rows(utf8, delimiter, label, step), label)
            step()
        return found

    return Grid(label, delimiter, _with_titles_whole(head) if delimiter == SPACES else head, cells)


def _columns(utf8: bytes, delimiter: str, width: int, step: Callable[[], None]) -> pd.DataFrame:
    """A row for each line, if no row is too long and no cell holds a line break. Other files are
    read a row at a time, so that a fault can be placed."""
    batches = []
    try:
        for batch in pd.read_csv(
            io.BytesIO(utf8),
            sep=delimiter,
            header=None,
            names=range(width + 1),  # the first row of a batch would be cut short in silence
            dtype=object,
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            chunksize=_ROWS_A_STEP,
        ):
            batches.append(batch)
            step()
    except (pd.errors.ParserError, pd.errors.EmptyDataError):
        return pd.DataFrame()
    return pd.concat(batches)


def _with_titles_whole(head: Rows) -> Rows:
    """Spaces part a title's words too, so all above the header is joined again. The header may be
    the last comment, whose last name may be of several words."""
    numeric = [row for row in head if row and 2 * sum(map(is_number, row)) >= len(row)]
    if not numeric:
        return head
    width = Counter(map(len, numeric)).most_common(1)[0][0]
    top = next(at for at, row in enumerate(head) if len(row) == width and row in numeric)
    worded = [at for at in range(top) if any(map(str.isalpha, "".join(head[at])))]
    above = [[" ".join(row)] if row else [] for row in head[:top]]
    for at in worded[-2:]:
        row = head[at]
        if row[0][:1] in tuple(_COMMENT_MARKS):
            row = list(filter(None, [row[0].lstrip(_COMMENT_MARKS), *row[1:]]))
            row = [*row[: width - 1], " ".join(row[width - 1 :])] if len(row) > width else row
        if len(row) in (width - 1, width) or at == worded[-1]:
            above[at] = row if at == worded[-1] or len(head[at]) <= width + 1 else above[at]
    return [*above, *head[top:]]


def _rows(
    utf8: bytes, delimiter: str, label: str, advance: Callable[[], None]
) -> Iterator[list[str]]:
    lines: Iterable[str] = io.TextIOWrapper(io.BytesIO(utf8), "utf-8", newline="")
    if delimiter == SPACES:
        lines = (_TOUCHING.sub(r"\1 ", line).replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    row = extra_lines = 0
    try:
        for row, cells in enumerate(reader, 1):
            if reader.line_num > row + extra_lines:
                extra_lines = reader.line_num - row
                _refuse_swallowed_rows(cells, delimiter, label, row)
            if not row % _ROWS_A_STEP:
                advance()
            yield cells
    except csv.Error as error:
        remedy = "Look for a quotation mark that is never closed."
        raise InputError(f"{error}.", remedy, file=label, row=row + 1) from None


def _refuse_swallowed_rows(cells: list[str], delimiter: str, label: str, row: int) -> None:
    """A stray quotation mark makes the rows after it part of one cell."""
    for cell in cells:
        if any(line.count(delimiter) >= max(2, len(cells) - 2) for line in cell.splitlines()[1:]):
            remedy = "Close or remove the quotation mark."
            raise InputError("a quoted cell swallows later rows.", remedy, file=label, row=row)
