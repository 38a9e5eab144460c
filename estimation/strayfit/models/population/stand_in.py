"""Linear dynamics that stand in for the real ones where latent spawners are placed.

The closer they are, the better the sampler mixes. They cannot change the posterior.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from strayfit import dynamics
from strayfit.models.population.process import Conditions, Expected, Fished
from strayfit.models.recursion import lagged
from strayfit.support.arrays import Array, Backend, Number

_USUAL_PERSISTENCE = 0.7
# Recruits carry the states wherever they should go, so with them a level need only be near.
_SMOOTHED_YEARS, _SMOOTHED_WITH_RECRUITS = 2.0, 0.5


class StandIn(NamedTuple):
    """Of the log spawners' departures from a `level`:

    departure[t] = persistence x departure[t - 1] + drive[t] + an own and a shared error

    Each error keeps the share `memory` of the last.
    """

    level: Array
    own_variance: Array
    shared_variance: Number
    persistence: Number
    drive: Number
    memory: Number


def tangent(
    c: Conditions,
    level: Array,
    fished: Fished,
    passage: dynamics.Passage,
    expected: Expected,
    xp: Backend,
) -> StandIn:
    """To the dynamics of a history whose log spawners are at `level`."""
    late = c.harvest.catch_after * c.harvest.catch / xp.exp(level)
    # The elasticities of what last year's fishing left, to last year's spawners.
    of_adults = 1 + lagged(late, 1, np.zeros(1), xp)
    of_young = of_adults - lagged(fished.slope, 1, np.ones(1), xp)
    of_young = of_young * c.harvest.young_vulnerability * c.rates.delayed
    new = passage.newcomers / passage.biomass
    return StandIn(
        level,
        own_variance=expected.error.own_variance / fished.slope**2,
        shared_variance=expected.error.shared_variance / fished.slope**2,
        persistence=((1 - new) * of_adults + new * of_young) / fished.slope,
        drive=(expected.log - xp.log(fished.biomass)) / fished.slope,
        memory=expected.error.autocorrelation,
    )


def reverting(c: Conditions, level: Array, kept: Array, fishing: Array) -> StandIn:
    """With no recruits to go by. Adults keep about the share `kept` of their biomass, and catch /
    spawners is about `fishing`."""
    old = kept / (1 + fishing)
    variance = (1 - old) ** 2 * c.recruit_error.yearly_variance
    variance = variance + old**2 * c.survival_error.yearly_variance
    return StandIn(
        level,
        variance * (1 + fishing) ** 2,
        0.0,
        _USUAL_PERSISTENCE,
        0.0,
        c.survival_error.autocorrelation,
    )


def moving_mean(logs: Array, counted: bool) -> Array:
    """Of (year, stock), with any gaps bridged."""
    filled = pd.DataFrame(logs).interpolate(limit_direction="both").to_numpy()
    years = np.arange(len(filled))
    reach = _SMOOTHED_WITH_RECRUITS if counted else _SMOOTHED_YEARS
    kernel = np.exp(-np.abs(years[:, None] - years) / reach)
    return kernel @ filled / kernel.sum(axis=1, keepdims=True)
