"""A data frame that R saved, as a grid of text."""

import warnings
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
import pandas as pd

from strayfit.inputs.cells.grid import HEAD_ROWS, WORKBOOK, Cells, Grid
from strayfit.inputs.cells.workbook import cell_text
from strayfit.spec import Source
from strayfit.support.errors import InputError, suggest
from strayfit.support.progress import Progress

SUFFIXES = (".rds", ".rda", ".rdata")
_LONG_READ_BYTES = 10_000_000
_RESAVE = "In R, save a data frame with saveRDS or write.csv."


def read_frame(
    raw: bytes, source: Source, decode: Callable[[bytes], str], most_bytes: int, progress: Progress
) -> Grid:
    """`sheet` names the data frame where a file holds several."""
    from strayfit.inputs.cells.r_parser import r_objects, unpacked

    try:
        data = unpacked(raw, most_bytes)
        if len(data) > most_bytes:
            problem = f"this unpacks to more than the limit of {most_bytes:,} bytes."
            raise InputError(problem, "Save fewer rows or columns.", file=source.path)
        if len(data) > _LONG_READ_BYTES:
            progress.note(f"Reading {source.path}")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # rdata warns of each R class that it reads as plain
            found = r_objects(data, decode)
    except InputError:
        raise
    except Exception as error:  # rdata has no error type of its own
        problem = f"this R data file cannot be read ({type(error).__name__})."
        raise InputError(problem, _RESAVE, file=source.path) from None
    frame = _chosen(found, source)
    cells = cache(lambda: Cells.of_rows(_rows(frame), source.path))
    return Grid(source.path, WORKBOOK, list(_rows(frame[: HEAD_ROWS - 1])), cells)


def _chosen(found: object, source: Source) -> pd.DataFrame:
    objects = found if isinstance(found, dict) else {source.sheet or "": found}
    frames = {str(k): each for k, each in objects.items() if isinstance(each, pd.DataFrame)}
    if not frames:
        raise InputError("this R data file holds no data frame.", _RESAVE, file=source.path)
    if (source.sheet or len(frames) > 1) and source.sheet not in frames:
        problem = "name the data frame to read, as `sheet`."
        raise InputError(problem, suggest(source.sheet or "", frames), file=source.path)
    return frames[source.sheet or next(iter(frames))]


def _rows(frame: pd.DataFrame) -> Iterator[list[str]]:
    yield [str(name) for name in frame.columns]
    yield from map(list, zip(*(_texts(column) for _, column in frame.items()), strict=True))


def _texts(column: pd.Series) -> np.ndarray:
    if column.dtype == object:  # which may be a column of lists
        column = column.map(str, na_action="ignore")
    codes, values = pd.factorize(column)
    return np.array([*map(cell_text, values.tolist()), ""], dtype=object)[codes]
