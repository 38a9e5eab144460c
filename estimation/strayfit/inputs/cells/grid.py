"""A file's cells, held so that each distinct text is stored, and later judged, once."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np
import pandas as pd

from strayfit.support.errors import InputError

HEAD_ROWS = 100
MAX_COLUMNS = 2_000
MAX_CELLS = 250_000_000
WORKBOOK = "workbook"
_BATCH_ROWS = 20_000

Rows = list[list[str]]
# A merged block's first row and column and its last, counted from 0.
Block = tuple[int, int, int, int]


@dataclass(frozen=True)
class Cells:
    """The rows that hold anything. Cell (i, j) is `texts[codes[i, j]]`, and code 0 is empty."""

    texts: np.ndarray
    codes: np.ndarray
    # Each row's number, as a spreadsheet shows it.
    numbers: np.ndarray

    @classmethod
    def of_rows(cls, rows: Iterable[list[str]], label: str) -> "Cells":
        """Rows of any lengths, from the first of the file. Spaces around a text are dropped."""
        rows = iter(rows)
        blocks: list[np.ndarray] = []
        found = [np.array([""], dtype=object)]
        height = width = 0
        while batch := list(islice(rows, _BATCH_ROWS)):
            lengths = np.fromiter(map(len, batch), int, len(batch))
            width = max(width, int(lengths.max()))
            check_extent(height + len(batch), width, label, height + int(lengths.argmax()) + 1)
            flat = np.fromiter(chain.from_iterable(batch), object, int(lengths.sum()))
            codes, distinct = pd.factorize(flat)
            block = np.zeros((len(batch), width), np.int32)
            block[np.arange(width) < lengths[:, None]] = codes + sum(map(len, found))
            blocks.append(block)
            found.append(np.fromiter(map(str.strip, distinct), object, len(distinct)))
            height += len(batch)
        merged, texts = pd.factorize(np.concatenate(found))
        table = np.zeros((height, width), np.int32, order="F")
        for top, block in zip(range(0, height, _BATCH_ROWS), blocks, strict=True):
            table[top : top + len(block), : block.shape[1]] = merged[block]
        return cls(texts, table, np.arange(1, height + 1)).without_empty_rows()

    @classmethod
    def of_frame(cls, frame: pd.DataFrame) -> "Cells":
        """Columns of text, from the first row of the file."""
        table = np.zeros(frame.shape, np.int32, order="F")
        found = [np.array([""], dtype=object)]
        for position, (_, column) in enumerate(frame.items()):
            codes, texts = pd.factorize(column.to_numpy())
            stripped = np.fromiter(map(str.strip, texts), object, len(texts))
            if (stripped != texts).any():
                merged, texts = pd.factorize(stripped)
                codes = merged[codes]
            own = np.where(texts == "", 0, np.arange(len(texts)) + sum(map(len, found)))
            table[:, position] = own[codes]
            found.append(texts)
        return cls(np.concatenate(found), table, np.arange(1, len(frame) + 1)).without_empty_rows()

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def width(self) -> int:
        return self.codes.shape[1]

    def where(self, wanted: np.ndarray) -> "Cells":
        """The rows for which `wanted` is true."""
        if wanted.all():
            return self
        first = int(wanted.argmax())
        if wanted[first:].all():  # as when only the header goes, which needs no copy
            return Cells(self.texts, self.codes[first:], self.numbers[first:])
        return Cells(self.texts, self.codes.T.compress(wanted, axis=1).T, self.numbers[wanted])

    def without_empty_rows(self) -> "Cells":
        return self.where(np.asarray(self.codes.any(axis=1)))

    def row(self, at: int | np.integer) -> list[str]:
        return list(self.texts[self.codes[at]])

    def column(self, position: int) -> tuple[np.ndarray, np.ndarray]:
        """For each row its place among the column's distinct texts, and those texts."""
        if position >= self.width:
            return np.zeros(len(self), int), self.texts[:1]
        places, codes = pd.factorize(self.codes[:, position])
        return places, self.texts[codes]

    def test(self, position: int, holds: Callable[[str], object]) -> np.ndarray:
        """For each row, whether this holds of its cell in one column."""
        places, texts = self.column(position)
        return np.fromiter(map(bool, map(holds, texts)), bool, len(texts))[places]


def check_extent(height: int, width: int, label: str, widest: int) -> None:
    """Refuse a table past the limits. `widest` is the number of its longest row."""
    if width > MAX_COLUMNS:
        problem = f"this row has {width:,} cells, and the limit is {MAX_COLUMNS:,}."
        raise InputError(problem, "Delete the columns that hold no data.", file=label, row=widest)
    if height * width > MAX_CELLS:
        problem = f"the limit is {MAX_CELLS:,} cells a file."
        raise InputError(problem, "Split it, and list the parts in the spec.", file=label)


def starting_with(texts: np.ndarray, marks: str) -> np.ndarray:
    """Which texts begin with one of these characters. It is quick where none does."""
    joined = "\n" + "\n".join(texts)
    if not any(mark in joined and f"\n{mark}" in joined for mark in marks):
        return np.zeros(len(texts), bool)
    return np.isin(texts.astype("U1"), list(marks))


@dataclass(frozen=True)
class Grid:
    """A file's first rows, in which to find the header, and the means to read all of it."""

    label: str
    delimiter: str
    head: Rows
    cells: Callable[[], Cells]
    merged: list[Block] = field(default_factory=list)

    @classmethod
    def of_rows(cls, label: str, delimiter: str, rows: Rows) -> "Grid":
        cells = Cells.of_rows(rows, label)
        return cls(label, delimiter, rows[:HEAD_ROWS], lambda: cells)

    @property
    def rows(self) -> Iterator[list[str]]:
        """Every row in turn, the empty ones included. This is slow for a large file."""
        cells, last = self.cells(), 0
        for at, number in enumerate(cells.numbers):
            yield from ([] for _ in range(number - last - 1))
            yield cells.row(at)
            last = number
