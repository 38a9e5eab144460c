"""The stock of a tag that has only a latitude and a longitude."""

import numpy as np
import pandas as pd

from strayfit.inputs.cleaning import with_columns
from strayfit.inputs.ledger import FILE, Ledger, refuse
from strayfit.support.errors import InputError

BOX, CENTRE = ["south", "north", "west", "east"], ["latitude", "longitude"]


def placed(
    table: str, frame: pd.DataFrame, stocks: pd.DataFrame | None, ledger: Ledger
) -> pd.DataFrame:
    """A position takes the stock whose box holds it or, with no boxes, the nearest centre."""
    named, frame = "stock" in frame, with_columns(frame, stock="")
    if not set(CENTRE) <= set(frame):
        return frame.drop(columns=CENTRE, errors="ignore")
    wanted = (frame["stock"] == "") & frame[CENTRE].notna().all(axis=1)
    usable = [
        c
        for c in (BOX, CENTRE)
        if stocks is not None and stocks.reindex(columns=c).notna().all(axis=None)
    ]
    if not named and not usable:
        raise InputError(
            "these tags have positions and no areas.",
            "Name a `stocks` table that gives every stock its south, north, west and east, or its"
            " latitude and longitude.",
            file=frame[FILE].iloc[0],
        )
    if stocks is None or not usable or not wanted.any():
        return frame.drop(columns=CENTRE)
    rows = frame[wanted]
    for name, most in zip(CENTRE, (90, 360), strict=True):
        problem = f"this is not a {name} in decimal degrees."
        refuse(rows, rows[name].abs() > most, name, problem, "Write it as 49.25.")
    latitude, longitude = (rows[name].to_numpy()[:, None] for name in CENTRE)
    found = (_boxes if usable[0] is BOX else _nearest)(latitude, longitude, stocks)
    frame = frame.drop(columns=CENTRE)
    frame.loc[wanted, "stock"] = np.where(
        found.any(axis=1), stocks["stock"].to_numpy()[found.argmax(axis=1)], ""
    )
    how = "the first box that holds it" if usable[0] is BOX else "the nearest stock's centre"
    ledger.notice(f"{rows[FILE].iloc[0]}: each position is given to {how}.")
    return ledger.set_aside(table, frame, wanted & (frame["stock"] == ""), "in no stock's box")


def _boxes(latitude: np.ndarray, longitude: np.ndarray, stocks: pd.DataFrame) -> np.ndarray:
    """A box runs eastwards from its west side, and may cross the date line."""
    south, north, west, east = (stocks[name].to_numpy() for name in BOX)
    refuse(stocks, south >= north, "south", "this is not south of `north`.", "Swap them.")
    width = np.where(east - west >= 360, 360, (east - west) % 360)
    return (south <= latitude) & (latitude <= north) & ((longitude - west) % 360 <= width)


def _nearest(latitude: np.ndarray, longitude: np.ndarray, stocks: pd.DataFrame) -> np.ndarray:
    ours, theirs = np.radians(latitude), np.radians(stocks["latitude"].to_numpy())
    apart = np.radians(longitude - stocks["longitude"].to_numpy())
    cosine = np.sin(ours) * np.sin(theirs) + np.cos(ours) * np.cos(theirs) * np.cos(apart)
    return cosine == cosine.max(axis=1, keepdims=True)
