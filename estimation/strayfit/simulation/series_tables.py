"""The yearly series as a world's observers report them, with their gaps and errors."""

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.models.base import LIMITS_IN_SD
from strayfit.simulation.observers import ObservedSeries
from strayfit.simulation.world import World


def series_tables(
    world: World, exact: pd.DataFrame, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """The `biomass` table and any `index`, from every stock's and year's `exact` values."""
    if not world.series:
        return {"biomass": exact}
    biomass, surveys = exact[["stock", "year"]].copy(), []
    for series in world.series:
        values, stated = _seen(series, exact, len(world.stocks), rng)
        if series.kind == "index":
            cv = np.sqrt(np.expm1(stated**2))
            rows = exact[["stock", "year"]].assign(survey=series.survey, index=values, cv=cv)
            surveys.append(rows.dropna(subset="index"))
        else:
            half = np.exp(stated * LIMITS_IN_SD / 2)
            biomass[series.kind] = values
            biomass[f"{series.kind}_low"] = values / half
            biomass[f"{series.kind}_high"] = values * half
    tables = {"biomass": biomass.dropna(axis="columns", how="all").dropna(thresh=3)}
    return tables | ({"index": pd.concat(surveys, ignore_index=True)} if surveys else {})


def _seen(
    series: ObservedSeries, exact: pd.DataFrame, stocks: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A series' values and stated log SDs for the rows of `exact`, NaN where there are none."""
    stated = np.full(len(exact), series.stated)
    if series.rows is not None:
        rows = pd.DataFrame(series.rows, columns=["stock", "year", "stated"])
        stated = exact.merge(rows.astype({"year": int}), how="left")["stated"].to_numpy(float)
    catchability, error = (
        np.repeat(np.broadcast_to(by_stock, stocks), len(exact) // stocks)
        for by_stock in (series.catchability, series.error)
    )
    if series.kind != "index":  # an assessment's limits are its whole error
        error = np.where(stated > 0, 0, error)
    true = exact["spawners" if series.kind == "index" else series.kind].to_numpy()
    noise = np.hypot(stated, error) * rng.normal(size=len(exact))
    return true * catchability * np.exp(noise), np.where(stated > 0, stated, np.nan)


def broods(dataset: Dataset, recruits: np.ndarray, yearly_moves: pd.Series) -> np.ndarray:
    """Each brood's recruits on its parents' row, in the river that they are counted in. A brood
    is unknown until its oldest fish have returned.

    `recruits` are (year, stock), by the river that bore them and the year that the first return.
    """
    years, lag = len(recruits), int(dataset.lags[0])
    moves = np.stack(yearly_moves.tolist())
    if dataset.spec.life_history.recruits_counted_at != "destination":
        moves = np.broadcast_to(np.eye(len(dataset.stocks)), moves.shape)
    counted = np.full(recruits.shape, np.nan)
    for brood in range(years - lag):
        returned = np.minimum(brood + lag + np.arange(len(dataset.entry)), years - 1)
        by_age = dataset.entry * recruits[brood + lag]
        counted[brood] = np.einsum("aj,aji->i", by_age, moves[returned])
    oldest = lag + len(dataset.entry) - 1 - (dataset.entry[::-1] > 0).argmax(axis=0)
    return np.where(np.arange(years)[:, None] + oldest < years, counted, np.nan)
