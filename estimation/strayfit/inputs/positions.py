"""The stock of a tag that has only a latitude and a longitude."""

import numpy as np
import pandas as pd

from strayfit.inputs.cleaning import with_columns
from strayfit.inputs.ledger import FILE, Ledger, refuse
from strayfit.support.errors import InputError

BOX, CENTRE = ["south", "north", "west", "east"], ["latitude", "longitude"]
_EARTH_KM, _LEAST_REACH_KM = 6371.0, 100.0
# A slip is suspected where mending it would bring a position so many times nearer to a stock.
_MUCH_NEARER = 4
_MANY_LOST = 0.1


def placed(
    table: str, frame: pd.DataFrame, stocks: pd.DataFrame | None, ledger: Ledger
) -> pd.DataFrame:
    """A position takes the stock whose box holds it or, with no boxes, the nearest centre.

    One that is far from every stock is set aside, or refused if it looks like a slip.
    """
    named, frame = "stock" in frame, with_columns(frame, stock="")
    if not set(CENTRE) <= set(frame):
        return frame.drop(columns=CENTRE, errors="ignore")
    unknown = (frame["stock"] == "") & is_null_island(frame)
    frame = ledger.set_aside(table, frame, unknown, "latitude 0 and longitude 0, so no place")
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
    boxed = usable[0] is BOX
    centres = _middles(stocks) if boxed else stocks
    km, reach = _km(latitude, longitude, centres), _reach(centres, stocks if boxed else None)
    nearest = km.min(axis=1, keepdims=True)
    found = _boxes(latitude, longitude, stocks) if boxed else (km == nearest) & (km <= reach)
    far = (nearest[:, 0] > reach / 2) & ~(boxed & found.any(axis=1))
    _refuse_lost_signs(rows[far].assign(km=nearest[far, 0]), centres, reach)
    frame = frame.drop(columns=CENTRE)
    frame.loc[wanted, "stock"] = np.where(
        found.any(axis=1), stocks["stock"].to_numpy()[found.argmax(axis=1)], ""
    )
    how = "the first box that holds it" if boxed else "the nearest stock's centre"
    ledger.notice(f"{rows[FILE].iloc[0]}: each position is given to {how}.")
    why = "in no stock's box" if boxed else f"over {reach:,.0f} km from every stock's centre"
    if (lost := 1 - found.any(axis=1).mean()) > _MANY_LOST:
        ledger.warn(f"{rows[FILE].iloc[0]}: {lost:.0%} of the {table}' positions are {why}.")
    return ledger.set_aside(table, frame, wanted & (frame["stock"] == ""), why)


def is_null_island(frame: pd.DataFrame) -> pd.Series:
    """Whether each row is at latitude 0 and longitude 0, which databases write for unknown."""
    return (frame.reindex(columns=CENTRE) == 0).all(axis=1)


def _refuse_lost_signs(far: pd.DataFrame, centres: pd.DataFrame, reach: float) -> None:
    """Such slips come in runs, by year or by recorder, so to drop them would bias the rest."""
    latitude, longitude = (far[name].to_numpy()[:, None] for name in CENTRE)
    signs = "Write degrees west and south with a minus sign, here and in the `stocks` table."
    for column, slip, remedy, mended in (
        ("longitude", "the longitude's sign changed", signs, (latitude, -longitude)),
        ("latitude", "the latitude's sign changed", signs, (-latitude, longitude)),
        ("longitude", "both signs changed", signs, (-latitude, -longitude)),
        ("latitude", "latitude and longitude swapped", "Swap them.", (longitude, latitude)),
    ):
        km = _km(*mended, centres).min(axis=1)
        problem = f"this is {{km:,.0f}} km from any stock, but would be near one with {slip}."
        remedy += " If the place is right, list the row under `leave_out`."
        refuse(far, (km <= reach / 2) & (km < far["km"] / _MUCH_NEARER), column, problem, remedy)


def _boxes(latitude: np.ndarray, longitude: np.ndarray, stocks: pd.DataFrame) -> np.ndarray:
    south, north, west, _ = (stocks[name].to_numpy() for name in BOX)
    return (south <= latitude) & (latitude <= north) & ((longitude - west) % 360 <= _widths(stocks))


def _widths(stocks: pd.DataFrame) -> np.ndarray:
    """A box runs eastwards from its west side, and may cross the date line."""
    span = (stocks["east"] - stocks["west"]).to_numpy()
    return np.where(span >= 360, 360, span % 360)


def _middles(stocks: pd.DataFrame) -> pd.DataFrame:
    upside_down = stocks["south"] >= stocks["north"]
    refuse(stocks, upside_down, "south", "this is not south of `north`.", "Swap them.")
    latitude = (stocks["south"] + stocks["north"]) / 2
    return pd.DataFrame({"latitude": latitude, "longitude": stocks["west"] + _widths(stocks) / 2})


def _reach(centres: pd.DataFrame, boxes: pd.DataFrame | None) -> float:
    """How far a stock may extend, in km: twice the widest gap between a centre and the nearest
    other, or else from a box's middle to its corner."""
    points = centres[CENTRE] if boxes is None else boxes[["north", "west"]]
    latitude, longitude = points.to_numpy(float).T[..., None]
    km = _km(latitude, longitude, centres)
    if boxes is not None:
        return 2 * float(km.diagonal().max())
    np.fill_diagonal(km, _EARTH_KM * np.pi)
    return max(2 * float(km.min(axis=1).max()), _LEAST_REACH_KM)


def _km(latitude: np.ndarray, longitude: np.ndarray, centres: pd.DataFrame) -> np.ndarray:
    """Along great circles, as (position, stock)."""
    ours, theirs = np.radians(latitude), np.radians(centres["latitude"].to_numpy())
    apart = np.radians(longitude - centres["longitude"].to_numpy())
    cosine = np.sin(ours) * np.sin(theirs) + np.cos(ours) * np.cos(theirs) * np.cos(apart)
    return _EARTH_KM * np.arccos(cosine.clip(-1, 1))
