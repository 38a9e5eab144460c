"""The rows under a header that hold data, and their columns as text."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from strayfit.inputs.cells.grid import Cells, Grid
from strayfit.inputs.ledger import Ledger
from strayfit.inputs.schema import MISSING, folded
from strayfit.inputs.tables import layout
from strayfit.inputs.tables.headers import Header, position_of
from strayfit.spec import Source
from strayfit.support.errors import InputError, suggest


def data_rows(
    key: str, grid: Grid, header: Header, source: Source, ledger: Ledger
) -> tuple[Cells, list[str]]:
    """Those rows, and the text of any notes among them. The others are listed in the ledger."""

    def without(cells: Cells, unwanted: np.ndarray, reason: str) -> Cells:
        ledger.count(key, grid.label, int(unwanted.sum()))
        ledger.list_rows(key, grid.label, cells.numbers[unwanted], "set aside", reason)
        return cells.where(~unwanted)

    whole = layout.unmerged(grid, header)
    cells = _under_titles(whole.where(whole.numbers > header.row), grid, header)
    if source.leave_out:
        cells = without(cells, _listed(cells, source.leave_out), "listed under `leave_out`")
    remarks, notes = layout.remarks(cells, header, grid.delimiter)
    headings = (whole.numbers > header.row - header.height) & (whole.numbers <= header.row)
    for heading in whole.codes[headings]:
        remarks |= (cells.codes == heading[: cells.width]).all(axis=1)
    cells = without(cells, remarks, "a note, total or repeated header")
    _refuse_further_cells(cells, header, grid.label)
    for title, wanted in source.only.items():
        values = wanted if isinstance(wanted, list) else [wanted]
        position = position_of(title, header, grid.label)
        if not (kept := cells.test(position, Among(values))).any():
            problem = f"no row has {' or '.join(map(repr, values))}, which `only` asks for."
            remedy = suggest(str(values[0]), cells.column(position)[1][:20])
            raise InputError(problem, remedy, file=grid.label, column=title)
        cells = without(cells, ~kept, f"its {title} is not among `only`")
    return cells, notes


def _under_titles(cells: Cells, grid: Grid, header: Header) -> Cells:
    """Without R's row numbers, for which a header has no cell, or comments that end a row."""
    first = [row for row in grid.head[header.row :] if row]
    longer = all(len(row) == len(header.cells) + 1 and row[-1][:1] != "#" for row in first)
    if first and longer and [row[0] for row in first] == [str(i + 1) for i in range(len(first))]:
        cells = replace(cells, codes=cells.codes[:, 1:])
    width = max(i for i, title in enumerate(header.cells) if title) + 1
    if cells.codes[:, width:].any() and (ended := cells.test(width, lambda t: t[:1] == "#")).any():
        codes = cells.codes.copy(order="F")
        codes[ended, width:] = 0
        cells = replace(cells, codes=codes)
    return cells.without_empty_rows()


def _listed(cells: Cells, unwanted: list[int | str]) -> np.ndarray:
    numbers = [each for each in unwanted if isinstance(each, int)]
    named = pd.Index(cells.texts).isin([each for each in unwanted if isinstance(each, str)])
    return np.isin(cells.numbers, numbers) | named[cells.codes].any(axis=1)


def _refuse_further_cells(cells: Cells, header: Header, label: str) -> None:
    if (further := cells.codes[:, len(header.cells) :].any(axis=1)).any():
        at = int(further.argmax())
        length = np.flatnonzero(cells.codes[at])[-1] + 1
        problem = f"{length} cells under a header of {len(header.cells)}."
        remedy = "Quote any value that holds the separator, or name the extra column."
        raise InputError(problem, remedy, file=label, row=int(cells.numbers[at]))


class Among:
    """Whether a cell is one of some values, in any case. -999, -999.0 and -999,00 are one."""

    def __init__(self, values: Collection[str | float]) -> None:
        self._texts = {folded(str(value).strip()) or str(value) for value in values}
        self._numbers = set(map(_decimal, self._texts)) - {None}

    def __call__(self, text: str) -> bool:
        if (folded(text) or text) in self._texts:
            return True
        return bool(self._numbers) and _decimal(text) in self._numbers


def _decimal(text: str) -> float | None:
    """Codes such as 007 and 7E1 are text."""
    with suppress(ValueError):
        if not re.match(r"0\d|\d+[eE]\d", text):
            return float(text.replace(",", "."))
    return None


def as_text(cells: Cells, position: int, source: Source, needed: bool = False) -> pd.Categorical:
    """One column, with what means missing left out. Where a cell is `needed`, NA is kept, to be
    taken as a name or refused as what it is."""
    places, texts = cells.column(position)
    usual = {""} if needed else MISSING - {text.casefold() for text in source.not_missing}
    missing = np.fromiter(map(len, texts), int, len(texts)) <= max(map(len, usual))
    missing[missing] = [text.casefold() in usual for text in texts[missing]]
    if source.missing:
        missing |= np.fromiter(map(Among(source.missing), texts), bool, len(texts))
    codes = np.where(missing, -1, np.cumsum(~missing) - 1)
    return pd.Categorical.from_codes(codes[places], pd.Index(texts[~missing], dtype=object))
