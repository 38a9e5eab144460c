"""A stock that fishing has held at some level, and the years that it then takes to rebuild."""

import numpy as np

from strayfit import dynamics
from strayfit.projection.parameters import LifeCycle, Parameters
from strayfit.support.arrays import Array

HORIZON = 200
_HALVINGS, _HARDEST = 16, 0.95


def held_at(p: Parameters, life: LifeCycle, spawners: Array) -> tuple[Array, dynamics.Young]:
    """The adults and young that fishing leaves, at the steady rate that would hold a closed stock
    at these spawners. A stock that no fishing would raise so high is left unfished."""
    rates, recruits = p.rates(life), p.recruits(spawners)
    low, high = np.zeros(p.size), np.full(p.size, _HARDEST)
    for _ in range(_HALVINGS):
        rate = (low + high) / 2
        adults, young = p.spared(fishing := rate / (1 - rate))
        needed = spawners * (1 + p.catch_before * fishing - rates.kept * rates.growth * adults)
        grows = recruits * dynamics.steady_entry(rates, young) > needed
        low, high = np.where(grows, rate, low), np.where(grows, high, rate)
    adults, young = p.spared(low / (1 - low))
    return spawners * adults, dynamics.steady_young(rates, recruits, young)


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
            years = _years(p, life, level, np.ones(stocks, bool), start, goal)
        else:
            each = [
                _years(p, life, level, alone, start, goal) for alone in np.eye(stocks, dtype=bool)
            ]
            years = np.column_stack([own[:, stock] for stock, own in enumerate(each)])
    return np.where(exists, years, np.inf)


def _years(
    p: Parameters, life: LifeCycle, level: Array, depleted: Array, start: float, goal: float
) -> Array:
    spawners, rates = level * np.where(depleted, start, 1), p.rates(life)
    adults, young = held_at(p, life, spawners)
    unfished = dynamics.steady_young(rates, p.recruits(spawners))
    adults = np.where(depleted, adults, spawners)
    near, far, *waiting = (
        np.where(depleted, own, other)
        for own, other in zip(
            [*young[:2], *young.waiting], [*unfished[:2], *unfished.waiting], strict=True
        )
    )
    young, unborn = dynamics.Young(near, far, waiting), [p.recruits(spawners)] * life.recruit_lag
    found, rows = np.full(level.shape, np.inf), np.arange(len(level))
    for year in range(1, HORIZON + 1):
        passage = dynamics.advance(
            rates, adults, young, life.arriving(unborn), p.dispersal_rate(spawners), p.pattern
        )
        spawners = adults = passage.biomass
        young, unborn = passage.young, [p.recruits(spawners), *unborn[:-1]]
        found[rows] = np.minimum(
            found[rows], np.where(spawners >= goal * level[rows], year, np.inf)
        )
        short = np.isinf(found[rows][:, depleted]).any(axis=1)
        if not short.any():
            break
        if short.mean() < 0.5:  # most are done, and a few take far longer
            p, rows, spawners = p[short], rows[short], spawners[short]
            adults, rates, unborn = spawners, p.rates(life), [each[short] for each in unborn]
            young = dynamics.Young(
                young.near[short], young.far[short], [w[short] for w in young.waiting]
            )
    return found
