"""A stock that fishing has held at some level, and the years that it then takes to rebuild."""

import math

import numpy as np

from strayfit import dynamics
from strayfit.projection import step
from strayfit.projection.parameters import LifeCycle, Parameters
from strayfit.support.arrays import Array
from strayfit.support.trees import taken

HORIZON = 200
_HALVINGS, _HARDEST = 16, 0.95
_ROUTES_AT_ONCE = 400_000  # bounds the memory


def held_at(
    p: Parameters, life: LifeCycle, spawners: Array, fished: Array | bool = True
) -> tuple[Array, dynamics.Immature]:
    """The adults and young that fishing leaves, at the steady rate that would hold a closed stock
    at these spawners. One that is not `fished`, or would not be so high unfished, is left alone."""
    rates, recruits = p.rates(life), p.recruits(spawners)
    low, high = np.zeros(p.size), np.full(p.size, _HARDEST) * fished
    for _ in range(_HALVINGS):
        rate = (low + high) / 2
        adults, young = p.fishing_survival(fishing := rate / (1 - rate))
        needed = spawners * (1 + p.catch_before * fishing - rates.kept * rates.growth * adults)
        grows = recruits * dynamics.steady_entry(rates, young) > needed
        low, high = np.where(grows, rate, low), np.where(grows, high, rate)
    adults, young = p.fishing_survival(low / (1 - low))
    return spawners * adults, dynamics.steady_immature(rates, recruits, young)


def years_to_rebuild(
    p: Parameters, life: LifeCycle, capacity: Array, start: float, goal: float
) -> Array:
    """With no fishing, from one share of capacity to another, as (draw, stock).

    Each stock is depleted alone, while its neighbours start at their capacity. It is infinite
    where there is no capacity, or no recovery within HORIZON years.
    """
    exists = np.isfinite(capacity) & (capacity > 0)
    level, stocks = np.where(exists, capacity, p.starting_spawners), p.size[1]
    with np.errstate(all="ignore"):  # unbounded draws overflow, and are not used
        if not (p.ceiling.any() or p.linear.any()):
            years = _years(p, life, level, np.ones(p.size, bool), start, goal)
        else:
            cases = np.indices(p.size).reshape(2, -1)
            batches = math.ceil(cases.shape[1] * stocks**2 / _ROUTES_AT_ONCE)
            years = np.empty(p.size)
            for draw, stock in np.array_split(cases, batches, axis=1):
                alone = stock[:, None] == np.arange(stocks)
                years[draw, stock] = _years(p[draw], life, level[draw], alone, start, goal)[alone]
    return np.where(exists, years, np.inf)


def _years(
    p: Parameters, life: LifeCycle, level: Array, depleted: Array, start: float, goal: float
) -> Array:
    spawners = level * np.where(depleted, start, 1)
    rates = p.rates(life)
    adults, young = held_at(p, life, spawners, fished=depleted)
    stocks = step.Stocks(spawners, adults, young, [p.recruits(spawners)] * life.recruit_lag)
    found = np.full(level.shape, np.inf)
    rows = np.arange(len(level))
    for year in range(1, HORIZON + 1):
        passage = step.grow(p, life, rates, stocks)
        unborn = [p.recruits(passage.biomass), *stocks.unborn[:-1]]
        stocks = step.Stocks(passage.biomass, passage.biomass, passage.young, unborn)
        rebuilt = stocks.spawners >= goal * level[rows]
        found[rows] = np.minimum(found[rows], np.where(rebuilt, year, np.inf))
        short = (np.isinf(found[rows]) & depleted[rows]).any(axis=1)
        if not short.any():
            break
        if short.mean() < 0.7:  # most are done, and a few take far longer
            p, rows, stocks = p[short], rows[short], taken(stocks, short)
            rates = p.rates(life)
    return found
