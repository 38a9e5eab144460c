"""The process model: what each year's recruits and spawners should be, given the years before.

Arrays are (..., year, stock), with biomass in units of each stock's mean spawners. Every function
but `young_through` treats the years one by one, so it serves for one year as for all.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from strayfit import dynamics
from strayfit.curves import logistic
from strayfit.models.population.fishery import Harvest
from strayfit.models.recursion import accumulate, lagged
from strayfit.models.shocks import Scales
from strayfit.support.arrays import Array, Backend, Number

FIRST_YEAR_SD = 0.75  # of log spawners, about their mean over the first years


class Movement(NamedTuple):
    """If a stock `moves`, logistic(intercept + slope x spawners) leave, and go by `pattern`."""

    moves: Array
    intercept: Array
    slope: Array
    pattern: Array


@dataclass(frozen=True)
class Conditions:
    """All that the parameters decide. A year's row holds what brought that year about.

    `curve` gives recruits as a share of their highest, from the load and the rows of years that
    it is for. Where recruits are not `counted`, their error is part of the biomass's.
    """

    rates: dynamics.Rates
    movement: Movement
    harvest: Harvest
    curve: Callable[[Array, slice | None], Array]
    slope_over_highest: Array
    log_highest: Array
    recruit_error: Scales
    survival_error: Scales
    counted: bool
    rows: slice | None = None

    def during(self, year: int) -> "Conditions":
        """With that year's row alone."""

        def row(array: Array) -> Array:
            return array[..., : year + 1, :][..., -1:, :]  # or the one row that all years share

        growth = row(self.rates.growth)
        return replace(
            self,
            rates=replace(self.rates, growth=growth, young_growth=growth),
            movement=Movement(*(array[year : year + 1] for array in self.movement)),
            harvest=Harvest(*map(row, self.harvest)),
            slope_over_highest=row(self.slope_over_highest),
            log_highest=row(self.log_highest),
            survival_error=Scales(*map(row, self.survival_error)),
            rows=slice(year, year + 1),
        )


class Fished(NamedTuple):
    """A year's biomass before the catch, and what that left. `slope` is that of log biomass on
    log spawners, which turns a density of the one into a density of the other."""

    biomass: Array
    slope: Array
    adults: Array
    young_share: Array


class Expected(NamedTuple):
    """A log mean, and the process error about it."""

    log: Array
    error: Scales


def expected_recruits(c: Conditions, parents: Array, xp: Backend) -> Expected:
    """(1). Counted recruits have an error, whose multiplier has a mean of one (8)."""
    share = c.curve(c.slope_over_highest * parents, c.rows)
    level = c.log_highest - c.recruit_error.variance / 2 if c.counted else c.log_highest
    return Expected(level + xp.log(share + 1e-12), c.recruit_error)


def fished(c: Conditions, spawners: Array, xp: Backend) -> Fished:
    """(2, 3)."""
    catch, unknown, before, after, vulnerability = c.harvest
    fishing = catch / spawners + unknown
    adults, young = dynamics.spared(fishing, before, after, vulnerability, xp)
    thinning = 1 + before * fishing
    return Fished(spawners * thinning, (1 + before * unknown) / thinning, spawners * adults, young)


def young_through(
    c: Conditions, start: dynamics.Young, recruits: Array, left: Array, xp: Backend
) -> dynamics.Young:
    """The young that enter each year: `dynamics.mature` and then fishing, year after year.

    A stage's next value is linear in its last, and depends on no later stage. So each is one
    recursion, whose coefficient is what `mature` leaves of a single unit.
    """
    none = 0 * recruits
    empty = known = dynamics.Young(none, none, [none] * len(start.waiting))
    for k in reversed(range(len(start.waiting))):
        waiting = list(known.waiting)
        added = dynamics.mature(c.rates, known, recruits).waiting[k] * left
        waiting[k] = lagged(added, 1, start.waiting[k], xp)
        known = known._replace(waiting=waiting)
    staying = dynamics.mature(c.rates, empty._replace(far=none + 1), none).far * left
    staying = lagged(staying, 1, none[..., :1, :], xp)
    added = dynamics.mature(c.rates, known, recruits).far * left
    known = known._replace(far=accumulate(staying, lagged(added, 1, start.far, xp), xp))
    added = dynamics.mature(c.rates, known, recruits).near * left
    return known._replace(near=accumulate(staying, lagged(added, 1, start.near, xp), xp))


def passage(
    c: Conditions,
    spawners: Array,
    adults: Array,
    young: dynamics.Young,
    recruits: Array,
    xp: Backend,
) -> dynamics.Passage:
    """(4 to 7), from last year's spawners and what its fishing left."""
    moves, intercept, slope, pattern = c.movement
    leaving = moves * logistic(intercept + slope * spawners, xp)
    return dynamics.advance(c.rates, adults, young, recruits, leaving, pattern)


def expected_biomass(c: Conditions, arrived: dynamics.Passage, xp: Backend) -> Expected:
    """(9). Uncounted year classes cannot be told apart, so their error falls on all newcomers."""
    error = c.survival_error
    if not c.counted:
        share = arrived.newcomers / arrived.biomass
        new, old = share**2, (1 - share) ** 2
        error = Scales(
            new * c.recruit_error.own_variance + old * error.own_variance,
            new * c.recruit_error.shared_variance + old * error.shared_variance,
            error.autocorrelation,
        )
    return Expected(xp.log(arrived.biomass) - error.variance / 2, error)


def log_density(now: Array, before: Number, error: Scales, first: Number, xp: Backend) -> Array:
    """Of each year's errors, given those of the year `before` (10).

    In the year where `first` is 1 they have their long-run variance. What the stocks share is
    spread evenly over them.
    """
    new = now - (1 - first) * error.autocorrelation * before
    error = error.times(1 + first * (1 / (1 - error.autocorrelation**2) - 1))
    weight, loading = 1 / error.own_variance + 0 * new, xp.sqrt(error.shared_variance)
    alone = xp.log(error.own_variance * (2 * math.pi)) + weight * new**2
    # A lone stock shares nothing, and PyTensor's rewrites would go round in circles on that zero.
    if (new if xp is np else new.type).shape[-1] == 1:
        return -alone / 2
    # The covariance is diagonal plus rank one, so Sherman and Morrison's formula inverts it.
    inflation = 1 + (weight * error.shared_variance).sum(axis=-1, keepdims=True)
    together = (weight * loading * new).sum(axis=-1, keepdims=True) ** 2 / inflation
    return ((together - xp.log(inflation)) / new.shape[-1] - alone) / 2
