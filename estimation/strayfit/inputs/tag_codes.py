"""Matching each recovery to its release, and telling one recovery from a copy of it.

A million codes are slow to compare as text, so each is numbered once, under `KEY`.
"""

import numpy as np
import pandas as pd

from strayfit.inputs.cleaning import with_columns
from strayfit.inputs.ledger import FILE, OTHER_CELLS, ROW, Ledger
from strayfit.support.errors import InputError

KEY = "_key"
_FEWEST_COPIED = 3
_OF_A_RECOVERY = ["id", KEY, "stock", "section", "stratum", "fleet", "event"]
_OF_A_RECOVERY += ["year", "month", "date", "count"]


def keyed(releases: pd.DataFrame, recoveries: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both tables with a number for each code."""
    keys, _ = pd.factorize(pd.concat([releases["code"], recoveries["code"]]))
    ours, theirs = np.split(keys, [len(releases)])
    return releases.assign(**{KEY: ours}), recoveries.assign(**{KEY: theirs})


def _release_of(recoveries: pd.DataFrame, releases: pd.DataFrame) -> np.ndarray:
    """For each recovery, the place among the releases of one with its code, or -1."""
    ours, theirs = releases[KEY].to_numpy(), recoveries[KEY].to_numpy()
    places = np.full(max(ours.max(initial=0), theirs.max(initial=0)) + 1, -1)
    places[ours] = np.arange(len(ours))
    return places[theirs]


def was_released(recoveries: pd.DataFrame, releases: pd.DataFrame) -> np.ndarray:
    """Whether each recovery's code is among these releases."""
    return _release_of(recoveries, releases) >= 0


def of_release(recoveries: pd.DataFrame, releases: pd.DataFrame, column: str) -> pd.Series:
    """For each recovery, this column of its release; missing where it has none."""
    own = releases[column].array.take(_release_of(recoveries, releases), allow_fill=True)
    return pd.Series(own, recoveries.index)


def recovered_of(releases: pd.DataFrame, recoveries: pd.DataFrame) -> pd.Series:
    """For each release, how many of its fish are among these recoveries."""
    places = _release_of(recoveries, releases) + 1
    return pd.Series(
        np.bincount(places, recoveries["count"], len(releases) + 1)[1:], releases.index
    )


def matched(recoveries: pd.DataFrame, releases: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """The recoveries whose code was released, with any zeros that a spreadsheet stripped."""
    strange = recoveries.loc[~was_released(recoveries, releases), "code"]
    if strange.empty:
        return recoveries
    digits = strange.str.removesuffix(".0").str.lstrip("0")
    theirs = releases[["code", KEY]].set_index(releases["code"].str.lstrip("0"))
    fits = pd.Index(digits.unique()).get_indexer(theirs.index) >= 0
    theirs = theirs[fits]
    choices = digits.map(theirs.index.value_counts()).fillna(0)

    restored = digits[choices == 1]
    recoveries = recoveries.copy()
    for column in ("code", KEY) if len(restored) else ():
        recoveries.loc[restored.index, column] = theirs.loc[restored, column].to_numpy()
    reason = "code matched to its one release after allowing for lost leading zeros"
    ledger.flag("recoveries", recoveries.loc[restored.index, [FILE, ROW]], reason)

    several = recoveries.index.isin(strange.index[choices > 1])
    reason = "without its leading zeros the code fits several releases"
    recoveries = ledger.set_aside("recoveries", recoveries, several, reason)
    unknown = strange[choices == 0]
    codes = unknown.unique()
    reason = f"unknown code ({', '.join(codes[:5])}{', ...' if len(codes) > 5 else ''})"
    return ledger.set_aside("recoveries", recoveries, recoveries.index.isin(unknown.index), reason)


def refuse_overlap(recoveries: pd.DataFrame, identical: str) -> None:
    """Two files that agree row for row on a whole season are two copies of it."""
    if identical == "drop" or recoveries[FILE].nunique() < 2:
        return
    rows = with_columns(recoveries, id="", distinct=False)
    rows = rows[(rows["id"] == "") & ~rows["distinct"].astype(bool)]
    keys, seen = ["code", "stock", "date", "count"], dict[tuple, str]()
    for (file, year), own in rows.groupby([FILE, "year"], observed=True, sort=False):
        content = year, len(own), int(pd.util.hash_pandas_object(own[keys], index=False).sum())
        if len(own) >= _FEWEST_COPIED and seen.setdefault(content, file) != file:
            raise InputError(
                f"its {len(own):,} rows of {year} are in {seen[content]} too,"
                " and would count twice.",
                "Take that year out of one file, or list it under that file's `leave_out` as text.",
                file=file,
                row=int(own[ROW].iloc[0]),
            )


def without_duplicates(frame: pd.DataFrame, identical: str, ledger: Ledger) -> pd.DataFrame:
    """Without the repeats of an `id`. Identical rows with none may be different fish."""
    frame = with_columns(frame, id="", distinct=False)
    keys = [name for name in _OF_A_RECOVERY if name in frame]
    named, rows = frame["id"] != "", with_columns(frame, **{OTHER_CELLS: 0})
    # Without an id, rows are the same fish only if the cells that were not read agree too.
    rows = rows.assign(**{OTHER_CELLS: rows[OTHER_CELLS].mask(named, 0)})
    repeated = rows.duplicated([*keys, OTHER_CELLS])
    repeated &= ~frame["distinct"].astype(bool)  # RMIS rows are checked already
    if identical == "keep":
        reason = (
            "duplicate of an earlier row, but with no `id` it may be another fish; "
            'set tags.identical_rows = "drop" if not'
        )
        ledger.flag("recoveries", frame.loc[repeated & ~named, [FILE, ROW]], reason)
        repeated &= named
    frame = ledger.set_aside("recoveries", frame, repeated, "duplicate of an earlier row")
    reused = (frame["id"] != "") & frame.duplicated(["id", "year"])
    reason = "duplicate `id` in one year, but the rows differ"
    ledger.flag("recoveries", frame.loc[reused, [FILE, ROW]], reason)
    return frame.drop(columns=["id", "distinct"])
