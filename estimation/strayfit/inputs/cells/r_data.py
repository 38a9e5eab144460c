"""A data frame that R saved, as rows of text."""

import io
import warnings
from typing import Any

import pandas as pd

from strayfit.inputs.cells.workbook import cell_text
from strayfit.spec import Source
from strayfit.support.errors import InputError, suggest

SUFFIXES = (".rds", ".rda", ".rdata")


def read_frame(raw: bytes, source: Source) -> list[list[str]]:
    """`sheet` names the data frame where a file holds several."""
    import rdata

    def moments(unit: Any) -> Any:
        return lambda values, _: pd.to_datetime(
            pd.Series(values, dtype=float), unit=unit
        ).to_numpy()

    # Left as plain numbers, R's days since 1970 would pass for Excel's since 1900.
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": moments("D"), "POSIXct": moments("s")}
    remedy = "In R, save a data frame with saveRDS or write.csv."
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # rdata warns of each R class that it reads as plain
            found = rdata.conversion.convert(rdata.parser.parse_file(io.BytesIO(raw)), classes)
    except Exception as error:  # rdata has no error type of its own
        problem = f"this R data file cannot be read ({type(error).__name__})."
        raise InputError(problem, remedy, file=source.path) from None
    objects = found if isinstance(found, dict) else {source.sheet or "": found}
    frames = {str(k): each for k, each in objects.items() if isinstance(each, pd.DataFrame)}
    if not frames:
        raise InputError("this R data file holds no data frame.", remedy, file=source.path)
    if (source.sheet or len(frames) > 1) and source.sheet not in frames:
        problem = "name the data frame to read, as `sheet`."
        raise InputError(problem, suggest(source.sheet or "", frames), file=source.path)
    frame = frames[source.sheet or next(iter(frames))].astype(object)
    body = [
        ["" if pd.isna(c) else cell_text(c) for c in row] for row in frame.itertuples(index=False)
    ]
    return [[str(name) for name in frame.columns], *body]
