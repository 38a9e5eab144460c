"""Tables as CSV files."""

import numpy as np
import pandas as pd

_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def csv_text(table: pd.DataFrame, *, exact: bool = False) -> str:
    """CSV that R reads as it stands, and in which a spreadsheet finds no formula."""

    def guarded(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA) else cell

    def figure(value: float) -> str:
        if np.isinf(value):
            return "Inf" if value > 0 else "-Inf"
        return f"{value:.12g}" if exact else f"{value:.6g}"

    safe = table.rename(columns=guarded)
    for name, cells in safe.items():
        if cells.dtype.kind == "b":
            safe[name] = np.where(cells, "TRUE", "FALSE")
        elif cells.dtype.kind not in "fiu":
            safe[name] = cells.map({cell: guarded(cell) for cell in cells.unique()})
    return safe.to_csv(index=False, float_format=figure, lineterminator="\n")
