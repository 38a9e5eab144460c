"""One year of the linked stocks: the one statement that the fit, the projector and the outlook use.

Arrays are (..., stock), in any one unit of biomass. The numbers in brackets are the equations of
docs/population.md. With the defaults of `Rates`, they are those of Ware and Schweigert (2002).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from strayfit.support.arrays import Array, Backend, Number


@dataclass(frozen=True)
class Rates:
    """What a year does to the fish.

    `growth` is exp(G - M) for fish that have spawned, `young_growth` for the others, and `kept`
    the share of a spawner that is not shed. A tonne of recruits is worth `recruit_yield` tonnes,
    of which `entry[k]` becomes available k years later. Of that, the share `delayed` has still to
    be gained by maturing and growing, in two pre-recruit stages: `distant` of it starts in the
    far one, and `pace` is the yearly transition rate.
    """

    growth: Array
    young_growth: Array
    kept: float
    entry: Sequence[Array] | Array
    recruits_disperse: bool = False
    recruit_yield: Number = 1.0
    delayed: Number = 0.0
    distant: Number = 0.0
    pace: Number = 1.0


class Young(NamedTuple):
    """Spawning biomass still to come from recruits. `waiting[k]` is available in k + 1 years."""

    near: Array
    far: Array
    waiting: list[Array]

    def times(self, factor: Number) -> "Young":
        return Young(self.near * factor, self.far * factor, [w * factor for w in self.waiting])


class Passage(NamedTuple):
    """Next year's `biomass` before fishing. Its `newcomers` were not among the spawners, and
    those that are `fresh` have only just recruited."""

    biomass: Array
    newcomers: Array
    fresh: Array
    young: Young
    exports: Array
    imports: Array


def spared(
    fishing: Number, before: Number, after: Number, vulnerability: Number, xp: Backend = np
) -> tuple[Array, Array]:
    """The shares of spawners, and of the young, that a year's fishing leaves (3).

    `fishing` is catch / spawners. A tonne of catch took `before` tonnes from this year's spawners,
    and takes about `after` more once they are counted. The young meet `vulnerability` times the
    adults' fishing mortality.
    """
    late = after * fishing
    return xp.exp(-late), xp.exp(-vulnerability * (late + xp.log(1 + before * fishing)))


def at_lags(earlier: Sequence[Array], lags: Array) -> Array:
    """Each stock's value of so many years before, from those of 1, 2, ... years before."""
    first, *others = sorted(set(lags.tolist()))
    if not others:
        return earlier[first - 1]
    return sum(
        (earlier[lag - 1] * (lags == lag) for lag in others), earlier[first - 1] * (lags == first)
    )


def mature(rates: Rates, young: Young, recruits: Array) -> Young:
    """The young a year on, with that year's recruits, before fishing (4, 5)."""
    worth, waited = rates.recruit_yield * recruits, young.waiting[0] if young.waiting else 0.0
    held = rates.delayed * (rates.entry[0] * worth + waited * rates.young_growth)
    carried = rates.kept * rates.young_growth
    staying, moving = carried * (1 - rates.pace), carried * rates.pace
    older: list[Number] = [*(w * rates.young_growth for w in young.waiting[1:]), 0.0]
    return Young(
        near=staying * young.near + moving * young.far + (1 - rates.distant) * held,
        far=staying * young.far + rates.distant * held,
        waiting=[older[k] + rates.entry[k + 1] * worth for k in range(len(young.waiting))],
    )


def advance(
    rates: Rates, adults: Array, young: Young, recruits: Array, leaving: Number, pattern: Array
) -> Passage:
    """From what fishing left to next year's biomass (6, 7).

    `pattern` is (..., source, destination).
    """
    ready, waited = 1 - rates.delayed, young.waiting[0] if young.waiting else 0.0
    fresh = ready * rates.entry[0] * rates.recruit_yield * recruits
    late = ready * waited + rates.pace * rates.kept * young.near
    mobile = rates.kept * adults + (fresh + late if rates.recruits_disperse else 0.0)
    exports = leaving * mobile
    imports = (exports[..., :, None] * pattern).sum(axis=-2)
    biomass = (mobile - exports + imports) * rates.growth
    if rates.recruits_disperse:
        newcomers, fresh = (fresh + late) * (1 - leaving) * rates.growth, 0.0 * fresh
    else:
        newcomers = fresh + late * rates.young_growth
        biomass = biomass + newcomers
    return Passage(biomass, newcomers, fresh, mature(rates, young, recruits), exports, imports)


def steady_young(rates: Rates, recruits: Number, surviving: Number = 1.0) -> Young:
    """The young after fishing, had recruits and the share `surviving` it always been the same."""
    worth = rates.recruit_yield * recruits
    waiting: list[Array] = []
    grown: Number = 0.0
    for age in range(len(rates.entry) - 1, 0, -1):
        waiting.insert(0, (rates.entry[age] * worth + grown) * surviving)
        grown = waiting[0] * rates.young_growth
    held = rates.delayed * (rates.entry[0] * worth + grown) * surviving
    carried = rates.kept * rates.young_growth * surviving
    lingering = 1 - carried * (1 - rates.pace)
    far = rates.distant * held / lingering
    near = ((1 - rates.distant) * held + carried * rates.pace * far) / lingering
    return Young(near, far, waiting)


def steady_entry(rates: Rates, surviving: Number = 1.0) -> Array:
    """The spawning biomass that joins a closed stock each year for a steady tonne of recruits."""
    young, ready = steady_young(rates, 1.0, surviving), 1 - rates.delayed
    fresh = ready * rates.entry[0] * rates.recruit_yield
    late = rates.pace * rates.kept * young.near + (ready * young.waiting[0] if young.waiting else 0)
    if rates.recruits_disperse:
        return (fresh + late) * rates.growth
    return fresh + late * rates.young_growth


def spawners_per_recruit(rates: Rates) -> Array:
    """Of a closed stock with no fishing (11)."""
    return steady_entry(rates) / (1 - rates.kept * rates.growth)
