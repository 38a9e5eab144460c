"""How quickly a year class becomes spawning biomass, where weight and maturity at age say."""

from itertools import product
from typing import NamedTuple

import numpy as np

from strayfit import dynamics
from strayfit.dataset import Dataset
from strayfit.support.arrays import Array

_AGES_COMPARED, _GRID = 40, 21


class Schedule(NamedTuple):
    """Those of `dynamics.Rates`."""

    delayed: Array
    distant: Array
    pace: Array


def schedule_from_ages(dataset: Dataset) -> Schedule:
    """By stock, that under which a year class's spawning biomass best matches its ages'.

    That biomass is survival x weight x maturity at each age, with the last row holding for all
    older fish. The search is over a grid, which is fine enough beside the other errors.
    """
    table = dataset.tables["ages"]
    shares = np.linspace(0, 1, _GRID)
    grid = Schedule(*np.array(list(product(shares, shares, shares[1:]))).T)
    best = []
    for j, stock in enumerate(dataset.stocks):
        own = table[table["stock"] == stock].sort_values("age")
        ages = dataset.lags[j] + np.arange(_AGES_COMPARED)
        mortality = np.interp(ages, own["age"], own["mortality"])
        wanted = np.interp(ages, own["age"], own["weight"] * own["maturity"], left=0)
        wanted = wanted * np.exp(mortality - np.cumsum(mortality))
        paths = _year_class(dataset, j, grid)
        misfit = paths / paths.sum(axis=0) - (wanted / wanted.sum())[:, None]
        best.append(np.argmin((misfit**2).sum(axis=0)))
    return Schedule(*(values[best] for values in grid))


def _year_class(dataset: Dataset, stock: int, grid: Schedule) -> Array:
    """The spawning biomass from a unit of a stock's recruits, as (age, point of the grid)."""
    life = dataset.spec.life_history
    assert dataset.natural_mortality is not None
    kept = 1 - life.spawn_loss
    growth = np.exp(-dataset.natural_mortality[stock]) / kept
    rates = dynamics.Rates(
        growth=growth,
        young_growth=growth,
        kept=kept,
        entry=dataset.entry[:, stock],
        recruits_disperse=life.recruits_disperse,
        **{name: values[:, None] for name, values in grid._asdict().items()},
    )
    adults = np.zeros((len(grid.pace), 1))
    young = dynamics.steady_immature(rates, 0.0)
    path = []
    for age in range(_AGES_COMPARED):
        recruits = np.array(float(age == 0))
        year = dynamics.advance(rates, adults, young, recruits, 0.0, np.zeros((1, 1)))
        adults, young = year.biomass, year.young
        path.append(adults[:, 0])
    return np.array(path)
