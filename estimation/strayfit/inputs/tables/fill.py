"""Fill codes, such as -999 and 99.99, which stand where there is no value."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from strayfit.inputs.schema import Column

# Besides nines: the ends of a 16-bit integer, and anything as vast as netCDF's 9.97e36.
_NINES = re.compile(r"-9|-?(9\.9+|99+(\.9+)?)|-?3276[78]")
_VAST = 1e19
_FEWEST_OTHERS = 3
_TIMES_LARGEST = 3
_SERIES = ["stock", "survey", "name"]


@dataclass(frozen=True)
class Codes:
    """For each row, whether its cell is surely a code, and whether it may be one."""

    sure: np.ndarray
    possible: np.ndarray


def fill_codes(
    cells: pd.DataFrame, column: Column, numbers: np.ndarray, is_value: Callable[[str], bool]
) -> Codes:
    """Nines that stand far outside the rest of their own series. `numbers` are those of the
    column's distinct texts, and `is_value` tells the texts that the spec vouches for.

    An amount varies by factors, so it is far if it is three times the largest of the rest, or is
    beyond them again and again. Any other number is far if it lies beyond the rest by half their
    range, and is surely a code if it does so twice, or by twice their range.
    """
    texts = cells[column.name].cat
    suspect = np.zeros(len(numbers) + 1, bool)
    for at in np.flatnonzero(np.abs(numbers) >= 9 if column.kind != "count" else numbers >= 99):
        code = abs(numbers[at]) > _VAST or any(
            _NINES.fullmatch(f"{numbers[at]:.{digits}g}")
            for digits in (7, 15)  # single or double
        )
        suspect[at] = bool(code) and not is_value(texts.categories[at])
    codes = texts.codes.to_numpy()
    suspect = suspect[codes]
    if not suspect.any():
        return Codes(suspect, suspect)
    values = pd.Series(np.append(numbers, np.nan)[codes])
    series = [cells[name].cat.codes.to_numpy() for name in _SERIES if name in cells]
    series = series or [np.zeros(len(cells))]
    rest = values.mask(suspect)
    own = rest.groupby(series)
    enough = own.transform("count") >= _FEWEST_OTHERS
    low = own.transform("min").where(enough, rest.min())
    high = own.transform("max").where(enough, rest.max())
    repeats = values.groupby([*series, codes]).transform("size")
    # A series of nothing but one code, beside others or alone.
    only_codes = suspect & (own.transform("count") == 0) & (repeats > _FEWEST_OTHERS)
    if column.kind != "number":
        few = rest.count() < _FEWEST_OTHERS
        far = (values > _TIMES_LARGEST * high) | ((values > high) & (repeats > 2))
        return Codes(
            np.zeros_like(suspect),
            suspect & ((far & (not few)) | (values < 0) | only_codes).to_numpy(),
        )
    gap = np.maximum(low - values, values - high)
    far = suspect & ((gap > (high - low) / 2) | ((values < 0) & (low >= 0)) | only_codes)
    sure = far & ((gap > 2 * (high - low)) | (repeats > 1))
    return Codes(sure.to_numpy(), far.to_numpy())
