"""The process run forwards a year at a time: to simulate histories, and to filter the real one.

Arrays are (draw, particle, stock). A year's conditions have one row, which all particles share.
"""

from typing import NamedTuple

import numpy as np

from strayfit import dynamics
from strayfit.models.base import Arrays, subset
from strayfit.models.population import process
from strayfit.models.population.observation import Observation
from strayfit.models.population.process import FIRST_YEAR_SD, Conditions, Expected
from strayfit.models.population.structure import Structure
from strayfit.support.arrays import Array
from strayfit.support.resampling import systematic_picks

FISHED_OUT = 1e-6
DRAWS, PARTICLES = 400, 24
_NO_WEIGHT = -1e6
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


class State(NamedTuple):
    """What a year leaves to the next. `parents` are spawners, newest first."""

    parents: list[Array]
    adults: Array
    young: dynamics.Young
    recruit_error: Array
    biomass_error: Array

    def taken(self, particles: Array) -> "State":
        def take(array: Array) -> Array:
            return _taken(array, particles)

        near, far, waiting = self.young
        young = dynamics.Young(take(near), take(far), list(map(take, waiting)))
        errors = take(self.recruit_error), take(self.biomass_error)
        return State(list(map(take, self.parents)), take(self.adults), young, *errors)


def _taken(array: Array, particles: Array) -> Array:
    return array[np.arange(len(array))[:, None], particles] if array.shape[1] > 1 else array


def _start(model: Structure, values: Arrays, c: Conditions, spawners: Array) -> State:
    young = model.first_young(values, model.data, c, spawners, np)
    return State([spawners] * model.dataset.lags.max(), spawners, young, 0 * spawners, 0 * spawners)


def _forecast(expected: Expected, last: Array, first: bool) -> Expected:
    """With what the last error carries over, or else with the error's long-run variance."""
    error = expected.error
    if first:
        return Expected(expected.log, error.times(1 / (1 - error.autocorrelation**2)))
    return Expected(expected.log + error.autocorrelation * last, error)


def _drawn(forecast: Expected, rng: np.random.Generator) -> Array:
    own, shared = (np.sqrt(variance) for variance in forecast.error[:2])
    shape = forecast.log.shape
    return forecast.log + own * rng.normal(size=shape) + shared * rng.normal(size=(*shape[:-1], 1))


def _left_by_catch(c: Conditions, log_biomass: Array) -> Array:
    catch, unknown, before, *_ = c.harvest
    return np.maximum(np.exp(log_biomass) - before * catch, FISHED_OUT) / (1 + before * unknown)


def _following(
    c: Conditions,
    state: State,
    spawners: Array,
    passage: dynamics.Passage,
    recruit_error: Array,
    expected: Expected,
) -> State:
    fished = process.fished(c, spawners, np)
    young, error = passage.young.times(fished.young_share), np.log(fished.biomass) - expected.log
    return State([spawners, *state.parents[:-1]], fished.adults, young, recruit_error, error)


def simulated(model: Structure, values: Arrays, rng: np.random.Generator) -> tuple[Array, Array]:
    """Log spawners and recruits as (draw, year, stock), under the real catch. They owe nothing
    to the observations but their scale, and the first years' level, about which they start."""
    with np.errstate(all="ignore"):  # a stock drawn from the priors may be fished out
        every = model.conditions(values, model.data, np)
        deviation = FIRST_YEAR_SD * rng.normal(size=values["earlier_young_z"][:, None].shape)
        spawners = np.exp(model.data["log_first_spawners"] + deviation)
        state, found = _start(model, values, every, spawners), []
        for year in range(len(model.units)):
            c = every.during(year)
            born = process.expected_recruits(
                c, dynamics.at_lags(state.parents, model.dataset.lags), np
            )
            recruits = born.log
            if c.counted:
                recruits = _drawn(_forecast(born, state.recruit_error, year == 0), rng)
            passage = process.passage(
                c, state.parents[0], state.adults, state.young, np.exp(recruits), np
            )
            expected = process.expected_biomass(c, passage, np)
            if year:
                spawners = _left_by_catch(
                    c, _drawn(_forecast(expected, state.biomass_error, year == 1), rng)
                )
            state = _following(c, state, spawners, passage, recruits - born.log, expected)
            found.append((np.log(spawners), recruits))
    spawners, recruits = (np.concatenate(each, axis=1) for each in zip(*found, strict=True))
    return spawners, recruits


def a_year_ahead(model: Structure, values: Arrays, rng: np.random.Generator) -> tuple[Array, Array]:
    """Log spawners and recruits as each might have come from the fitted year before."""
    c, history = model.fitted(values)

    def drawn(expected: Expected, errors: Array, first: int) -> Array:
        last = np.roll(errors, 1, axis=1) * (np.arange(errors.shape[1]) > first)[:, None]
        return _drawn(_forecast(expected, last, False), rng)

    biomass = drawn(history.expected_biomass, history.biomass_errors(np), 1)
    spawners = np.log(_left_by_catch(c, biomass))
    spawners[:, 0] = model.data["log_first_spawners"] + rng.normal(
        0, FIRST_YEAR_SD, spawners[:, 0].shape
    )
    return spawners, drawn(history.expected_recruits, history.recruit_errors(), 0)


class _Proposal(NamedTuple):
    """Log states drawn near what a year's data say, and the log of their observations' density
    over that of the proposal."""

    logs: Array
    weight: Array

    @classmethod
    def of(
        cls, mean: Array, variance: Array, seen: list[Observation], given: Array, normals: Array
    ) -> "_Proposal":
        precision = 1 / variance + sum(each.precision for each in seen)
        centre = mean + sum(each.precision * (each.log - mean) for each in seen) / precision
        logs = np.where(given, seen[0].log, centre + normals / np.sqrt(precision))
        proposed = ~given * (np.log(precision) / 2 - _LOG_ROOT_TWO_PI - normals**2 / 2)
        return cls(logs, sum(each.log_density(logs, np) for each in seen) - proposed.sum(axis=-1))


def _spawners_forecast(c: Conditions, forecast: Expected, near: Array) -> tuple[Array, Array]:
    """The mean and variance of log spawners, with log biomass taken as linear in them `near`."""
    fished = process.fished(c, np.exp(near), np)
    mean = near + (forecast.log - np.log(fished.biomass)) / fished.slope
    return mean, forecast.error.yearly_variance / fished.slope**2


@np.errstate(all="ignore")  # a stray particle may overflow, and then has no weight
def filtered(
    model: Structure, values: Arrays, draws: int = DRAWS, particles: int = PARTICLES
) -> Array:
    """Each year's log density given only the years before it, as (draw, year).

    A draw's own states know the year that is to be predicted, and leaving that year out by
    importance sampling then fails. A particle filter for each draw of the other parameters does
    not know it. The draws are evenly spaced.
    """
    available, rng, data = len(values["catch_cost"]), np.random.default_rng(0), model.data
    values = subset(values, np.linspace(0, available - 1, min(draws, available)).astype(int))
    every, fitted = model.fitted(values)
    observations, shape = model.observations(values, data, np), (*values["earlier_young_z"].shape,)
    shape, densities, catch_error = (shape[0], particles, shape[1]), [], np.zeros((1, 1, 1))
    # Only the proposal leans on this, so it changes no expected value.
    usual = np.median(fitted.spawners.logs.reshape(-1, *data["catch"].shape), axis=0)
    for year in range(len(model.units)):
        c, row = every.during(year), slice(year, year + 1)
        seen = [Observation(*(part[..., row, :] for part in each)) for each in observations]
        of_spawners, given = seen[: len(model.of_spawners)], model.of_spawners[0].given[row]
        if not year:
            mean, variance = data["log_first_spawners"], np.array(FIRST_YEAR_SD**2)
            spawners = _Proposal.of(mean, variance, of_spawners, given, rng.normal(size=shape))
            start = (spawners.logs - mean) ** 2 / variance + np.log(2 * np.pi * variance)
            weight, state = (
                -start.sum(axis=-1) / 2,
                _start(model, values, every, np.exp(spawners.logs)),
            )
        else:
            weight = np.zeros(shape[:2])
        born = process.expected_recruits(c, dynamics.at_lags(state.parents, model.dataset.lags), np)
        recruits = _Proposal(born.log, np.zeros(1))
        if c.counted:
            forecast, counts = _forecast(born, state.recruit_error, year == 0), model.sources[-1]
            recruits = _Proposal.of(
                forecast.log,
                forecast.error.yearly_variance,
                seen[-1:],
                counts.given[row],
                rng.normal(size=shape),
            )
            weight += process.log_density(
                recruits.logs - forecast.log, 0, forecast.error, 0, np
            ).sum(axis=-1)
        passage = process.passage(
            c, state.parents[0], state.adults, state.young, np.exp(recruits.logs), np
        )
        expected = process.expected_biomass(c, passage, np)
        if year:
            forecast = _forecast(expected, state.biomass_error, year == 1)
            mean, variance = _spawners_forecast(c, forecast, usual[row])
            spawners = _Proposal.of(mean, variance, of_spawners, given, rng.normal(size=shape))
        fished = process.fished(c, np.exp(spawners.logs), np)
        if year:
            weight += process.log_density(
                np.log(fished.biomass) - forecast.log, 0, forecast.error, 0, np
            ).sum(axis=-1)
            weight += np.log(fished.slope).sum(axis=-1)
        if model.fishery.follows:
            now = model.fishery.residuals(values, data, np.log(fished.biomass), row)
            weight += model.fishery.log_density(values, data, now, catch_error, np, row)
            catch_error = np.where(data["fished"][row], now, catch_error)
        weight += spawners.weight + recruits.weight
        weight = np.where(np.isfinite(weight), weight, _NO_WEIGHT)
        densities.append(np.logaddexp.reduce(weight, axis=1) - np.log(particles))
        chosen = systematic_picks(weight, rng)
        state = _following(
            c, state, np.exp(spawners.logs), passage, recruits.logs - born.log, expected
        )
        state, catch_error = state.taken(chosen), _taken(catch_error, chosen)
    return np.column_stack(densities)
