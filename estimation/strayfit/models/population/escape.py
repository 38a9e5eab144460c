"""Biomass less catch, rounded off so that it is always above zero.

This is only a coordinate for the sampler, which would otherwise meet a wall wherever a catch nearly
empties a stock. The model's own biomass is then spawners plus catch, exactly.
"""

import math
from typing import Any, NamedTuple

_SOFTNESS = 4 * 0.2**2
_WHOLE = 1 + math.sqrt(1 + _SOFTNESS)


class Bent(NamedTuple):
    """A value, and how fast its log changes with the log of what it came from."""

    value: Any
    elasticity: Any


def left_after(biomass: Any, removed: Any, xp: Any) -> Bent:
    rest = biomass - removed
    root = xp.sqrt(rest**2 + _SOFTNESS * biomass**2)
    return Bent((rest + root) / _WHOLE, biomass / root * (1 + _SOFTNESS * biomass / (rest + root)))


def needed_for(spawners: Any, removed: Any, xp: Any) -> Bent:
    """The inverse of `left_after`."""
    scaled = _WHOLE * spawners
    product = scaled * (scaled + 2 * removed)
    biomass = product / (scaled + xp.sqrt(scaled**2 + _SOFTNESS * product))
    slope = (scaled + removed - biomass) / (_SOFTNESS * biomass + scaled)
    return Bent(biomass, slope * scaled / biomass)
