"""Measures of resilience, draw by draw, from equilibria on a grid of harvest rates."""

from itertools import islice

import numpy as np

from strayfit.projection.equilibrium import OUTCOMES, Equilibria
from strayfit.projection.parameters import LifeCycle, Parameters
from strayfit.projection.reference import trajectory

COLLAPSE_FRACTION = 0.01
RECOVERED_FRACTION = 0.9
RETURN_HORIZON = 200
_SETTLED_YEARS, _USUAL_RETURN = 20, 50


def with_total(biomass: np.ndarray) -> np.ndarray:
    """Append the sum over stocks, draw by draw."""
    return np.concatenate([biomass, biomass.sum(axis=-1, keepdims=True)], axis=-1)


def ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """part / whole, where nothing of nothing is 0 and infinity over infinity is 1."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(
            np.isinf(part) & np.isinf(whole), 1.0, np.where(part == 0, 0.0, part / whole)
        )


def first_crossing(rates: np.ndarray, values: np.ndarray, limit: np.ndarray | float) -> np.ndarray:
    """The rate at which values (draw, rate, stock) first fall below a limit, interpolated.

    It is 0 where they start below it, and infinite where the grid ends first.
    """
    below = values < limit
    after = below.argmax(axis=1)
    before = np.maximum(after - 1, 0)
    high, low = (np.take_along_axis(values, i[:, None], axis=1)[:, 0] for i in (before, after))
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.where(np.isfinite(high) & (after > 0), (high - limit) / (high - low), 1.0)
        crossing = rates[before] + share * (rates[after] - rates[before])
    return np.where(below.any(axis=1), crossing, np.inf)


def sustainable_yield(rates: np.ndarray, catch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The largest catch on the grid, and the rate that takes it. `rates[0]` is no fishing.

    The rate is infinite where the catch is still rising at the end of the grid.
    """
    catch = np.where(rates[:, None] == 0, 0, catch)
    return catch.max(axis=1), np.append(rates[:-1], np.inf)[catch.argmax(axis=1)]


def return_times(p: Parameters, life: LifeCycle, unfished: Equilibria, loss: float) -> np.ndarray:
    """Years until spawners are back at 90% of capacity, after every stock loses a share at once.

    A stable draw must stay there; a cycling one need only get there. It is infinite where there
    is no capacity to return to, or no return within RETURN_HORIZON years.
    """
    capacity = unfished.spawners[:, 0]
    exists = np.isfinite(capacity) & (capacity > 0)
    level = np.where(exists, capacity, p.starting_spawners)
    first, last = np.full(level.shape, np.inf), np.zeros(level.shape)
    # Most draws settle within a few decades, so only the others are run again for longer.
    unsettled = np.arange(len(level))
    for horizon in (_USUAL_RETURN, RETURN_HORIZON):
        found = _returns(p[unsettled], life, level[unsettled], loss, horizon)
        first[unsettled], last[unsettled] = found
        unsettled = unsettled[last[unsettled].max(axis=1) + _settling(life) >= horizon - 1]
        if not len(unsettled):
            break
    stable = unfished.outcome[:, :1] == OUTCOMES.index("stable")
    times = np.where(stable, np.where(last == RETURN_HORIZON, np.inf, last), first)
    return np.where(exists, times, np.inf)


def _settling(life: LifeCycle) -> int:
    """The years for which a stock must stay recovered."""
    return _SETTLED_YEARS + 2 * life.recruit_lag


def _returns(
    p: Parameters, life: LifeCycle, level: np.ndarray, loss: float, horizon: int
) -> tuple[np.ndarray, np.ndarray]:
    """The first year in which each stock is back, and the one after the last when it is not."""
    years = islice(trajectory(p, life, 0.0, level * (1 - loss), level), horizon)
    first, last = np.full(level.shape, np.inf), np.zeros(level.shape)
    with np.errstate(all="ignore"):  # unbounded draws overflow, and are not used
        for number, year in enumerate(years):
            short = year.spawners < RECOVERED_FRACTION * level
            first = np.where(short, first, np.minimum(first, number))
            last = np.where(short, number + 1, last)
            if last.max() + _settling(life) < number:
                break
    return first, last


def steepness(p: Parameters, capacity: np.ndarray) -> np.ndarray:
    """Recruits from a fifth of capacity over those from all of it. A dome can take it above 1."""
    spawners = np.clip(capacity, 1e-9 * p.starting_spawners, 1e3 * p.starting_spawners)
    return p.recruits(spawners / 5) / np.maximum(p.recruits(spawners), 1e-300)


def rank_order(limit_rates: np.ndarray, depletion: np.ndarray) -> np.ndarray:
    """Stocks from least to most resilient in each draw; mean depletion breaks ties."""
    return np.lexsort((depletion.mean(axis=1), limit_rates), axis=-1)
