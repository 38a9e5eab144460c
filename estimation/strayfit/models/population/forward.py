"""The process run forwards a year at a time, with chance, to simulate histories.

Arrays are (draw, year, stock), and a single year's conditions have one row.
"""

import numpy as np

from strayfit import dynamics
from strayfit.models.base import Arrays
from strayfit.models.population import process
from strayfit.models.population.process import FIRST_YEAR_SD, Conditions, Expected
from strayfit.models.population.structure import Structure
from strayfit.support.arrays import Array, Number

FISHED_OUT = 1e-6


def _drawn(
    expected: Expected, previous_error: Number, is_initial: bool, rng: np.random.Generator
) -> Array:
    """A log state (10). An error in its first year has its long-run variance."""
    error = expected.error
    centre = expected.log + error.autocorrelation * previous_error
    if is_initial:
        centre, error = expected.log, error.times(1 / (1 - error.autocorrelation**2))
    own = np.sqrt(error.own_variance) * rng.normal(size=centre.shape)
    return centre + own + np.sqrt(error.shared_variance) * rng.normal(size=(*centre.shape[:-1], 1))


def _left_by_catch(conditions: Conditions, log_biomass: Array) -> Array:
    """S, from B = S + c1 C (2)."""
    harvest = conditions.harvest
    left = np.maximum(np.exp(log_biomass) - harvest.catch_before * harvest.catch, FISHED_OUT)
    return left / (1 + harvest.catch_before * harvest.unknown_per_spawner)


@np.errstate(all="ignore")  # a stock drawn from the priors may be fished out
def simulated(model: Structure, values: Arrays, rng: np.random.Generator) -> tuple[Array, Array]:
    """Log spawners and recruits under the real catch. They owe nothing to the observations but
    their scale, and the first years' level, about which they start."""
    every_year = model.conditions(values, model.inputs, np)
    deviation = FIRST_YEAR_SD * rng.normal(size=every_year.earlier_recruits.shape)
    spawners = adults = np.exp(model.inputs.log_first_spawners + deviation)
    parents = [spawners] * every_year.lags.max()
    young = process.first_immature(every_year, spawners, np)
    recruit_error: Number = 0.0
    biomass_error: Number = 0.0
    log_spawners, log_recruits = [], []
    for year in range(len(model.units)):
        conditions = every_year.during(year)
        born = process.expected_recruits(conditions, dynamics.at_lags(parents, conditions.lags), np)
        recruits = born.log
        if conditions.recruits_counted:
            recruits = _drawn(born, recruit_error, year == 0, rng)
        arrived = process.passage(conditions, spawners, adults, young, np.exp(recruits), np)
        expected = process.expected_biomass(conditions, arrived, np)
        if year:
            spawners = _left_by_catch(conditions, _drawn(expected, biomass_error, year == 1, rng))
        fished = process.apply_catch(conditions, spawners, np)
        parents = [spawners, *parents[:-1]]
        adults = fished.adults
        young = arrived.young.times(fished.young_survival)
        recruit_error = recruits - born.log
        biomass_error = np.log(fished.biomass) - expected.log
        log_spawners.append(np.log(spawners))
        log_recruits.append(recruits)
    return np.concatenate(log_spawners, axis=1), np.concatenate(log_recruits, axis=1)


def a_year_ahead(model: Structure, values: Arrays, rng: np.random.Generator) -> tuple[Array, Array]:
    """Log spawners and recruits as each might have come from the fitted year before."""
    conditions, history = model.fitted(values)

    def drawn(expected: Expected, errors: Array, first_year: int) -> Array:
        follows = (np.arange(errors.shape[1]) > first_year)[:, None]
        return _drawn(expected, np.roll(errors, 1, axis=1) * follows, False, rng)

    log_biomass = drawn(history.expected_biomass, history.biomass_errors(np), first_year=1)
    log_spawners = np.log(_left_by_catch(conditions, log_biomass))
    log_spawners[:, 0] = rng.normal(
        model.inputs.log_first_spawners, FIRST_YEAR_SD, log_spawners[:, 0].shape
    )
    return log_spawners, drawn(history.expected_recruits, history.recruit_errors(), first_year=0)
