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
    second, and `pace` is the yearly transition rate.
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


class Immature(NamedTuple):
    """Spawning biomass still to come from recruits. `stage_1` is one transition from maturity and
    `stage_2` is two, and `unavailable[n]` becomes available in n + 1 years."""

    stage_1: Array
    stage_2: Array
    unavailable: list[Array]

    def times(self, factor: Number) -> "Immature":
        """With every stage multiplied, as by its survival."""
        unavailable = [each * factor for each in self.unavailable]
        return Immature(self.stage_1 * factor, self.stage_2 * factor, unavailable)

    @property
    def due(self) -> Number:
        """What becomes available next year."""
        return self.unavailable[0] if self.unavailable else 0.0


class Passage(NamedTuple):
    """Next year's `biomass` before fishing. Its `newcomers` were not among the spawners, and
    those that are `fresh` have only just recruited."""

    biomass: Array
    newcomers: Array
    fresh: Array
    young: Immature
    exports: Array
    imports: Array


def fishing_survival(
    catch_per_spawner: Number,
    pre_spawning: Number,
    post_spawning: Number,
    juvenile_selectivity: Number,
    xp: Backend = np,
) -> tuple[Array, Array]:
    """The shares of spawners, and of the young, that a year's fishing leaves (3).

    A tonne of catch took `pre_spawning` tonnes from this year's spawners, and takes about
    `post_spawning` more once they are counted. The young meet `juvenile_selectivity` times the
    adults' fishing mortality.
    """
    late_mortality = post_spawning * catch_per_spawner
    early_mortality = xp.log(1 + pre_spawning * catch_per_spawner)
    return xp.exp(-late_mortality), xp.exp(
        -juvenile_selectivity * (late_mortality + early_mortality)
    )


def at_lags(earlier: Sequence[Array], lags: Array) -> Array:
    """Each stock's value of so many years before, from those of 1, 2, ... years before."""
    first, *others = sorted(set(lags.tolist()))
    if not others:
        return earlier[first - 1]
    return sum(
        (earlier[lag - 1] * (lags == lag) for lag in others), earlier[first - 1] * (lags == first)
    )


def mature(rates: Rates, young: Immature, recruits: Array) -> Immature:
    """The young a year on, with that year's recruits, before fishing (4, 5)."""
    worth = rates.recruit_yield * recruits
    not_yet_mature = rates.delayed * (rates.entry[0] * worth + young.due * rates.young_growth)
    carried = rates.kept * rates.young_growth
    staying = carried * (1 - rates.pace)
    moving_on = carried * rates.pace
    older: list[Number] = [*(each * rates.young_growth for each in young.unavailable[1:]), 0.0]
    return Immature(
        stage_1=staying * young.stage_1
        + moving_on * young.stage_2
        + (1 - rates.distant) * not_yet_mature,
        stage_2=staying * young.stage_2 + rates.distant * not_yet_mature,
        unavailable=[older[n] + rates.entry[n + 1] * worth for n in range(len(young.unavailable))],
    )


def _maturing(rates: Rates, young: Immature, recruits: Number) -> tuple[Array, Array]:
    """The two parts of (6): this year's recruits, and older fish before the year's growth."""
    ready = 1 - rates.delayed
    fresh = ready * rates.entry[0] * rates.recruit_yield * recruits
    return fresh, ready * young.due + rates.pace * rates.kept * young.stage_1


def advance(
    rates: Rates, adults: Array, young: Immature, recruits: Array, leaving: Number, pattern: Array
) -> Passage:
    """From what fishing left to next year's biomass (6, 7).

    `pattern` is (..., source, destination).
    """
    fresh, older = _maturing(rates, young, recruits)
    mobile = rates.kept * adults + (fresh + older if rates.recruits_disperse else 0.0)
    exports = leaving * mobile
    imports = (exports[..., :, None] * pattern).sum(axis=-2)
    biomass = (mobile - exports + imports) * rates.growth
    if rates.recruits_disperse:
        newcomers = (fresh + older) * (1 - leaving) * rates.growth
        fresh = 0.0 * fresh
    else:
        newcomers = fresh + older * rates.young_growth
        biomass = biomass + newcomers
    return Passage(biomass, newcomers, fresh, mature(rates, young, recruits), exports, imports)


def steady_immature(rates: Rates, recruits: Number, surviving: Number = 1.0) -> Immature:
    """The young after fishing, had recruits and the share `surviving` it always been the same."""
    worth = rates.recruit_yield * recruits
    unavailable: list[Array] = []
    grown: Number = 0.0
    for age in range(len(rates.entry) - 1, 0, -1):
        unavailable.insert(0, (rates.entry[age] * worth + grown) * surviving)
        grown = unavailable[0] * rates.young_growth
    not_yet_mature = rates.delayed * (rates.entry[0] * worth + grown) * surviving
    carried = rates.kept * rates.young_growth * surviving
    turnover = 1 - carried * (1 - rates.pace)
    stage_2 = rates.distant * not_yet_mature / turnover
    stage_1 = ((1 - rates.distant) * not_yet_mature + carried * rates.pace * stage_2) / turnover
    return Immature(stage_1, stage_2, unavailable)


def steady_entry(rates: Rates, surviving: Number = 1.0) -> Array:
    """The spawning biomass that joins a closed stock each year for a steady tonne of recruits."""
    fresh, older = _maturing(rates, steady_immature(rates, 1.0, surviving), 1.0)
    if rates.recruits_disperse:
        return (fresh + older) * rates.growth
    return fresh + older * rates.young_growth


def spawners_per_recruit(rates: Rates) -> Array:
    """Of a closed stock with no fishing (11)."""
    return steady_entry(rates) / (1 - rates.kept * rates.growth)
