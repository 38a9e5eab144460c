"""The process model: what each year's recruits and spawners should be, given the years before.

Arrays are (..., year, stock), with biomass in units of each stock's mean spawners. Every function
but `immature_through` and `history_of` treats the years one by one, so it serves for one year as
for all. The numbers in brackets are the equations of docs/population.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from strayfit import dynamics
from strayfit.curves import Blend, logistic
from strayfit.models.population.fishery import Harvest
from strayfit.models.recruitment_curve import Curve
from strayfit.models.recursion import accumulate, lagged
from strayfit.models.shocks import Scales
from strayfit.support.arrays import Array, Backend, Number

FIRST_YEAR_SD = 0.75  # of log spawners, about their mean over the first years


class YearlyMovement(NamedTuple):
    """If a stock `moves`, logistic(intercept + slope x spawners) leave it.

    `pattern` is (year, source, destination): the destination's units that arrive for each of the
    source's units that leave.
    """

    moves: Array
    intercept: Array
    slope: Array
    pattern: Array


@dataclass(frozen=True)
class Conditions:
    """All that the parameters decide. A year's row holds what brought that year about.

    `relative` gives a `curve`'s recruits as a share of its capacity, from the load. Where recruits
    were not counted, their error is part of the biomass's. The last two are (..., 1, stock), for
    the years before the first: the log of their recruits over the curve's, and catch / spawners.
    """

    rates: dynamics.Rates
    lags: np.ndarray
    movement: YearlyMovement
    harvest: Harvest
    curve: Curve
    relative: Callable[[Array, Curve], Array]
    recruit_drift: Array
    recruit_error: Scales
    survival_error: Scales
    recruits_counted: bool
    earlier_recruits: Array
    earlier_fishing: Array

    def during(self, year: int) -> "Conditions":
        """With that year's row alone."""

        def row(array: Array) -> Array:
            return array[..., : year + 1, :][..., -1:, :]  # or the one row that all years share

        growth = row(self.rates.growth)
        weights = (w if isinstance(w, float) else row(w) for w in self.curve.weights)
        return replace(
            self,
            rates=replace(self.rates, growth=growth, young_growth=growth),
            movement=YearlyMovement(*(array[year : year + 1] for array in self.movement)),
            harvest=Harvest(*map(row, self.harvest)),
            curve=Curve(
                log_productivity=row(self.curve.log_productivity),
                log_capacity=row(self.curve.log_capacity),
                shape=row(self.curve.shape),
                weights=Blend(*weights),
                family=row(self.curve.family),
            ),
            recruit_drift=row(self.recruit_drift),
        )


class States(NamedTuple):
    """Log spawners or log recruits. `log_jacobian` is by year, for any that were sampled as
    standard normals: that of their placing, less those normals' own log density."""

    logs: Array
    log_jacobian: Number = 0.0


class Fished(NamedTuple):
    """A year's biomass before the catch, and what that left.

    `elasticity` is the slope of log biomass on log spawners, which turns a density of the one into
    a density of the other.
    """

    biomass: Array
    elasticity: Array
    adults: Array
    young_survival: Array


class Expected(NamedTuple):
    """A log mean, and the process error about it."""

    log: Array
    error: Scales


class History(NamedTuple):
    """Every year's states, what was expected of them, and what they left."""

    spawners: States
    recruits: States
    expected_recruits: Expected
    expected_biomass: Expected
    fished: Fished
    passage: dynamics.Passage
    recruits_counted: bool

    @property
    def log_jacobian(self) -> Number:
        """By year, for the coordinates of any latent states."""
        return self.spawners.log_jacobian + self.recruits.log_jacobian

    def recruit_errors(self) -> Array:
        """u of (8)."""
        return self.recruits.logs - self.expected_recruits.log

    def biomass_errors(self, xp: Backend) -> Array:
        """w of (9)."""
        return xp.log(self.fished.biomass) - self.expected_biomass.log


def log_mean_recruits(conditions: Conditions, parents: Array, xp: Backend) -> Array:
    """R* = K f(a S / K), times the drift (1)."""
    curve = conditions.curve
    load = xp.exp(curve.log_productivity - curve.log_capacity) * parents
    share = conditions.relative(load, curve)
    return curve.log_capacity + conditions.recruit_drift + xp.log(share + 1e-12)


def expected_recruits(conditions: Conditions, parents: Array, xp: Backend) -> Expected:
    """Counted recruits have an error, whose multiplier has a mean of one (8)."""
    error = conditions.recruit_error
    log_mean = log_mean_recruits(conditions, parents, xp)
    return Expected(
        log_mean - error.variance / 2 if conditions.recruits_counted else log_mean, error
    )


def apply_catch(conditions: Conditions, spawners: Array, xp: Backend) -> Fished:
    """B = S + c1 C, and A = S exp(-c2 C / S) (2, 3)."""
    harvest = conditions.harvest
    catch_per_spawner = harvest.catch / spawners + harvest.unknown_per_spawner
    adult_survival, young_survival = dynamics.fishing_survival(
        catch_per_spawner,
        harvest.catch_before,
        harvest.catch_after,
        harvest.young_vulnerability,
        xp,
    )
    biomass_per_spawner = 1 + harvest.catch_before * catch_per_spawner
    return Fished(
        biomass=spawners * biomass_per_spawner,
        elasticity=(1 + harvest.catch_before * harvest.unknown_per_spawner) / biomass_per_spawner,
        adults=spawners * adult_survival,
        young_survival=young_survival,
    )


def first_immature(conditions: Conditions, spawners: Array, xp: Backend) -> dynamics.Immature:
    """Before the first year, the stock was about steady under the first years' fishing."""
    first = conditions.during(0)
    harvest = first.harvest
    recruits = xp.exp(log_mean_recruits(first, spawners, xp) + first.earlier_recruits)
    _, young_survival = dynamics.fishing_survival(
        first.earlier_fishing,
        harvest.catch_before,
        harvest.catch_after,
        harvest.young_vulnerability,
        xp,
    )
    return dynamics.steady_immature(first.rates, recruits, young_survival)


def immature_through(
    rates: dynamics.Rates, start: dynamics.Immature, recruits: Array, survival: Array, xp: Backend
) -> dynamics.Immature:
    """The young that enter each year: `dynamics.mature` and then fishing, year after year (4, 5).

    A stage's next value is linear in its last, and depends on no later stage. So each is one
    recursion, whose coefficient is what `mature` leaves of a single unit.
    """
    none = 0 * recruits
    empty = known = dynamics.Immature(none, none, [none] * len(start.unavailable))
    for wait in reversed(range(len(start.unavailable))):
        unavailable = list(known.unavailable)
        added = dynamics.mature(rates, known, recruits).unavailable[wait] * survival
        unavailable[wait] = lagged(added, 1, start.unavailable[wait], xp)
        known = known._replace(unavailable=unavailable)
    staying = dynamics.mature(rates, empty._replace(stage_2=none + 1), none).stage_2 * survival
    staying = lagged(staying, 1, none[..., :1, :], xp)
    added = dynamics.mature(rates, known, recruits).stage_2 * survival
    known = known._replace(stage_2=accumulate(staying, lagged(added, 1, start.stage_2, xp), xp))
    added = dynamics.mature(rates, known, recruits).stage_1 * survival
    return known._replace(stage_1=accumulate(staying, lagged(added, 1, start.stage_1, xp), xp))


def passage(
    conditions: Conditions,
    spawners: Array,
    adults: Array,
    young: dynamics.Immature,
    recruits: Array,
    xp: Backend,
) -> dynamics.Passage:
    """B*, from last year's spawners and what its fishing left (6, 7)."""
    movement = conditions.movement
    leaving = movement.moves * logistic(movement.intercept + movement.slope * spawners, xp)
    return dynamics.advance(conditions.rates, adults, young, recruits, leaving, movement.pattern)


def expected_biomass(conditions: Conditions, arrived: dynamics.Passage, xp: Backend) -> Expected:
    """Its error has a mean of one (9). Year classes that were not counted cannot be told apart, so
    their error falls on all newcomers."""
    error = conditions.survival_error
    if not conditions.recruits_counted:
        of_recruits = conditions.recruit_error
        new_share = arrived.newcomers / arrived.biomass
        new, old = new_share**2, (1 - new_share) ** 2
        error = Scales(
            own_variance=new * of_recruits.own_variance + old * error.own_variance,
            shared_variance=new * of_recruits.shared_variance + old * error.shared_variance,
            autocorrelation=error.autocorrelation,
        )
    return Expected(xp.log(arrived.biomass) - error.variance / 2, error)


def history_of(
    conditions: Conditions, states: States, recruits_of: Callable[[Expected], States], xp: Backend
) -> History:
    """From the spawners' `states`. Those before the first year are taken as the first's.

    `recruits_of` gives the recruits' states, from what the curve expects of them.
    """
    spawners = xp.exp(states.logs)
    first = spawners[..., :1, :]
    lags = conditions.lags
    earlier = [
        lagged(spawners, lag, first, xp) if lag in lags else first
        for lag in range(1, lags.max() + 1)
    ]
    born = expected_recruits(conditions, dynamics.at_lags(earlier, lags), xp)
    recruit_states = recruits_of(born) if conditions.recruits_counted else States(born.log)
    recruits = xp.exp(recruit_states.logs)
    fished = apply_catch(conditions, spawners, xp)
    start = first_immature(conditions, first, xp)
    arrived = passage(
        conditions,
        spawners=lagged(spawners, 1, first, xp),
        adults=lagged(fished.adults, 1, first, xp),
        young=immature_through(conditions.rates, start, recruits, fished.young_survival, xp),
        recruits=recruits,
        xp=xp,
    )
    return History(
        spawners=states,
        recruits=recruit_states,
        expected_recruits=born,
        expected_biomass=expected_biomass(conditions, arrived, xp),
        fished=fished,
        passage=arrived,
        recruits_counted=conditions.recruits_counted,
    )
