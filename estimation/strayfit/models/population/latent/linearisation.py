"""Linear dynamics that are close to the real ones, under which latent spawners are placed.

The closer they are, the better the sampler mixes. They cannot change the posterior.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from strayfit.models.population.process import Conditions, History
from strayfit.models.recursion import lagged
from strayfit.support.arrays import Array, Backend, Number

_USUAL_PERSISTENCE = 0.7
# Recruits carry the states wherever they should go, so with them a level need only be near.
_SMOOTHED_YEARS, _SMOOTHED_WITH_RECRUITS = 2.0, 0.5


class Linearisation(NamedTuple):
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


def tangent(conditions: Conditions, near: History, xp: Backend) -> Linearisation:
    """To the dynamics, at the log spawners of a history that is `near` the true one."""
    level, harvest, expected = near.spawners.logs, conditions.harvest, near.expected_biomass
    elasticity = near.fished.elasticity
    late_mortality = harvest.catch_after * harvest.catch / xp.exp(level)
    # The elasticities of what last year's fishing left, to last year's spawners.
    of_adults = 1 + lagged(late_mortality, 1, np.zeros(1), xp)
    of_young = of_adults - lagged(elasticity, 1, np.ones(1), xp)
    of_young = of_young * harvest.young_vulnerability * conditions.rates.delayed
    new_share = near.passage.newcomers / near.passage.biomass
    return Linearisation(
        level,
        own_variance=expected.error.own_variance / elasticity**2,
        shared_variance=expected.error.shared_variance / elasticity**2,
        persistence=((1 - new_share) * of_adults + new_share * of_young) / elasticity,
        drive=-near.biomass_errors(xp) / elasticity,
        memory=expected.error.autocorrelation,
    )


def reverting(conditions: Conditions, level: Array, kept: Array, fishing: Array) -> Linearisation:
    """With no recruits to go by. Adults keep about the share `kept` of their biomass, and catch /
    spawners is about `fishing`."""
    old_share = kept / (1 + fishing)
    variance = (1 - old_share) ** 2 * conditions.recruit_error.yearly_variance
    variance = variance + old_share**2 * conditions.survival_error.yearly_variance
    return Linearisation(
        level,
        own_variance=variance * (1 + fishing) ** 2,
        shared_variance=0.0,
        persistence=_USUAL_PERSISTENCE,
        drive=0.0,
        memory=conditions.survival_error.autocorrelation,
    )


def moving_mean(logs: Array, counted: bool) -> Array:
    """Of (year, stock), with any gaps bridged."""
    filled = pd.DataFrame(logs).interpolate(limit_direction="both").to_numpy()
    years = np.arange(len(filled))
    reach = _SMOOTHED_WITH_RECRUITS if counted else _SMOOTHED_YEARS
    kernel = np.exp(-np.abs(years[:, None] - years) / reach)
    return kernel @ filled / kernel.sum(axis=1, keepdims=True)
