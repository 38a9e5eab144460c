"""One year of the linked stocks, written once for the fit and for the NumPy projector.

Arrays are (..., stock), and `xp` is NumPy or PyTensor. With the defaults of `Rates`, these are
the equations of Ware and Schweigert (2002).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


@dataclass(frozen=True)
class Rates:
    """What a year does to the fish.

    `growth` is exp(G - M) for fish that have spawned, `young_growth` for the others, and `kept`
    the share of a spawner that is not shed. A tonne of recruits is worth `recruit_yield` tonnes,
    of which `entry[k]` is due k years later. Of what is due, the share `delayed` has still to be
    gained by maturing and growing; `distant` of that is two stages away, and `pace` of a stage
    moves on each year.
    """

    growth: Any
    young_growth: Any
    kept: float
    entry: Any
    recruits_disperse: bool = False
    recruit_yield: Any = 1.0
    delayed: Any = 0.0
    distant: Any = 0.0
    pace: Any = 1.0


class Young(NamedTuple):
    """Spawning biomass still to come from recruited fish. `waiting[k]` is due in k + 1 years."""

    near: Any
    far: Any
    waiting: list[Any]

    def times(self, factor: Any) -> "Young":
        return Young(self.near * factor, self.far * factor, [w * factor for w in self.waiting])


class Passage(NamedTuple):
    """Next year's `biomass` before fishing. Its `newcomers` were not among the spawners, and
    those that are `fresh` have only just recruited."""

    biomass: Any
    newcomers: Any
    fresh: Any
    young: Young
    exports: Any
    imports: Any


def spared(fishing: Any, before: Any, after: Any, vulnerability: Any, xp: Any = np) -> Any:
    """The shares of spawners, and of the young, that a year's fishing leaves for the next year.

    `fishing` is catch / spawners. A tonne of catch took `before` tonnes from this year's spawners,
    and takes about `after` more once they are counted. The young meet `vulnerability` times the
    adults' fishing mortality.
    """
    late = after * fishing
    return xp.exp(-late), xp.exp(-vulnerability * (late + xp.log(1 + before * fishing)))


def advance(
    rates: Rates, adults: Any, young: Young, recruits: Any, leaving: Any, pattern: Any
) -> Passage:
    """From what fishing left, to the next year. `pattern` is (..., source, destination)."""
    worth, ready = rates.recruit_yield * recruits, 1 - rates.delayed
    waited = young.waiting[0] if young.waiting else 0.0
    fresh = ready * rates.entry[0] * worth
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

    held = rates.delayed * (rates.entry[0] * worth + waited * rates.young_growth)
    carried, moving = rates.kept * rates.young_growth, rates.pace * young.far
    older = [*(w * rates.young_growth for w in young.waiting[1:]), 0.0]
    following = Young(
        near=carried * ((1 - rates.pace) * young.near + moving) + (1 - rates.distant) * held,
        far=carried * (young.far - moving) + rates.distant * held,
        waiting=[older[k] + rates.entry[k + 1] * worth for k in range(len(young.waiting))],
    )
    return Passage(biomass, newcomers, fresh, following, exports, imports)


def steady_young(rates: Rates, recruits: Any, surviving: Any = 1.0) -> Young:
    """The young after fishing, had recruits and the share `surviving` it always been the same."""
    worth = rates.recruit_yield * recruits
    waiting: list[Any] = []
    grown: Any = 0.0
    for age in range(len(rates.entry) - 1, 0, -1):
        waiting.insert(0, (rates.entry[age] * worth + grown) * surviving)
        grown = waiting[0] * rates.young_growth
    held = rates.delayed * (rates.entry[0] * worth + grown) * surviving
    carried = rates.kept * rates.young_growth * surviving
    lingering = 1 - carried * (1 - rates.pace)
    far = rates.distant * held / lingering
    near = ((1 - rates.distant) * held + carried * rates.pace * far) / lingering
    return Young(near, far, waiting)


def steady_entry(rates: Rates, surviving: Any = 1.0) -> Any:
    """The spawning biomass that joins a closed stock each year for a steady tonne of recruits."""
    young, ready = steady_young(rates, 1.0, surviving), 1 - rates.delayed
    fresh = ready * rates.entry[0] * rates.recruit_yield
    late = rates.pace * rates.kept * young.near + (ready * young.waiting[0] if young.waiting else 0)
    if rates.recruits_disperse:
        return (fresh + late) * rates.growth
    return fresh + late * rates.young_growth
