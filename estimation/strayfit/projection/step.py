"""The state that a year leaves to the next, and the two halves of the step between them.

Every NumPy loop through the years is `grow` and then `fish`, with its own rule for the catch.
"""

from typing import NamedTuple

from strayfit import dynamics
from strayfit.projection.parameters import LifeCycle, Parameters
from strayfit.support.arrays import Array, Number


class Stocks(NamedTuple):
    """After a year's fishing, as (draw, stock). `unborn` has the recruits that each of the last
    years' spawners will produce, newest first."""

    spawners: Array
    adults: Array
    young: dynamics.Immature
    unborn: list[Array]


def grow(
    p: Parameters, life: LifeCycle, rates: dynamics.Rates, stocks: Stocks, strength: Number = 1.0
) -> dynamics.Passage:
    """Next year's biomass before fishing, when its recruits are `strength` times their mean."""
    recruits = life.arriving(stocks.unborn) * strength
    leaving = p.dispersal_rate(stocks.spawners)
    return dynamics.advance(rates, stocks.adults, stocks.young, recruits, leaving, p.pattern)


def fish(
    p: Parameters,
    spawners: Array,
    catch_per_spawner: Number,
    young: dynamics.Immature,
    unborn: list[Array],
) -> Stocks:
    """What a catch leaves, in a year with these spawners. `unborn` is the last year's."""
    adults_left, young_left = p.fishing_survival(catch_per_spawner)
    return Stocks(
        spawners=spawners,
        adults=spawners * adults_left,
        young=young.times(young_left),
        unborn=[p.recruits(spawners), *unborn[:-1]],
    )
