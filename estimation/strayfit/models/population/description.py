"""A fitted population in the field's units, and the data that it might have produced."""

import numpy as np
import pandas as pd

from strayfit.models.base import BY_CELL, BY_STOCK, Arrays, Described, Quantity, Replicates
from strayfit.models.population.process import Conditions, History
from strayfit.models.population.schedule import Schedule
from strayfit.models.population.structure import Structure
from strayfit.support.arrays import Array

BY_YEAR = ("year", "stock")


def describe(model: Structure, values: Arrays) -> dict[str, Described]:
    """`states` holds what pairing needs, and what an outlook needs of the last year."""
    conditions, history = model.fitted(values)
    per_recruit = model.per_recruit(values, model.inputs, np)
    scale = model.sizes.spawners
    # Recruits that nobody counted are given as the spawning biomass that they are worth.
    worth = per_recruit.recruit_yield[:, 0] * scale
    recruit_scale = np.where(model.inputs.counted > 0, model.sizes.recruits, worth)
    survival = model.survival.describe(values, model.series.regime) | _survival_error(model, values)
    recruitment = _recruitment(model, values, recruit_scale, per_recruit.log_unfished)
    recruitment["recruit_yield"] = Quantity(BY_STOCK, worth / recruit_scale)
    for name in Schedule._fields:
        shares = np.broadcast_to(getattr(conditions.rates, name), per_recruit.recruit_yield.shape)
        recruitment[name] = Quantity(BY_STOCK, shares[:, 0])
    if not model.has_recruit_data:
        recruitment["recruit_autocorrelation"] = survival["survival_autocorrelation"]
    spawners = np.broadcast_to(np.exp(history.spawners.logs), history.fished.biomass.shape)
    recruits = np.broadcast_to(np.exp(history.recruits.logs), history.fished.biomass.shape)
    return {
        "recruitment": recruitment,
        "survival": survival | model.fishery.describe(values),
        "observation": _observation(model, values),
        "states": _means(model, history, spawners, survival)
        | _last_year(model, conditions, history, spawners),
        "paths": {
            "spawners": Quantity(BY_YEAR, (spawners * scale).astype(np.float32)),
            "recruits": Quantity(BY_YEAR, (recruits * recruit_scale[:, None]).astype(np.float32)),
        },
    }


def _by_regime(model: Structure, yearly: Array) -> Array:
    """A regime with no years takes the mean of all."""
    regime = model.series.regime
    rows = [regime == r if r in regime else regime >= 0 for r in range(len(model.dataset.regimes))]
    return np.stack([yearly[:, own].mean(axis=1) for own in rows], axis=1)


def _recruitment(
    model: Structure, values: Arrays, scale: Array, log_per_recruit: Array
) -> Described:
    regime, walk = model.series.regime, model.recruit_drift
    # Year classes that have not yet been seen stay at the last one's level.
    born = np.minimum(np.arange(len(regime)), len(walk.basis) - 1)
    drift = np.exp(walk.at(values, walk.basis[born]) + np.zeros((1, len(regime), 1)))
    usual = _by_regime(model, drift)
    change = np.log(drift[:, -1] / usual[:, regime[-1]])
    change = change + model.curve.since_shift(values, regime[-1], log_per_recruit)
    return {
        **model.curve.describe(values, scale[:, None] * usual, log_per_recruit),
        **model.recruit_noise.describe(values, "recruit"),
        **walk.describe(values),
        "current_recruit_change": Quantity(BY_STOCK, np.broadcast_to(change, scale.shape)),
    }


def _survival_error(model: Structure, values: Arrays) -> Described:
    error = model.survival_error(values, np)
    return {
        "survival_noise": Quantity(BY_STOCK, np.sqrt(error.own_variance[:, 0])),
        "survival_year_effect": Quantity((), np.sqrt(error.shared_variance[:, 0, 0])),
        "survival_autocorrelation": Quantity((), error.autocorrelation[:, 0, 0]),
    }


def _means(model: Structure, history: History, spawners: Array, survival: Described) -> Described:
    life, scale = model.dataset.spec.life_history, model.sizes.spawners
    biomass = _by_regime(model, history.fished.biomass)
    mobile = _by_regime(model, history.fished.adults)
    if life.recruits_disperse:
        mobile = biomass / np.exp(survival["net_survival"].draws) / (1 - life.spawn_loss)
    return {
        "mean_spawners": Quantity(BY_CELL, _by_regime(model, spawners) * scale),
        "mean_adults": Quantity(BY_CELL, mobile * scale),
        "mean_biomass": Quantity(BY_CELL, biomass * scale),
        # Pairing with a draw of dispersal changes these two.
        "young_offset": Quantity(BY_CELL, np.zeros_like(biomass)),
        "extra_yield": Quantity(BY_CELL, np.ones_like(biomass)),
    }


def _last_year(
    model: Structure, conditions: Conditions, history: History, spawners: Array
) -> Described:
    scale, draws = model.sizes.spawners, len(spawners)
    young = history.passage.young.times(history.fished.young_survival)
    pools = [history.fished.adults, young.stage_1, young.stage_2, *young.unavailable]
    last_fish = np.stack([pool[:, -1] for pool in pools], axis=1)
    newest_first = np.maximum(spawners.shape[1] - 1 - np.arange(conditions.lags.max()), 0)
    of_recruits = history.recruit_errors()[:, -1]
    of_survival = history.biomass_errors(np)[:, -1]
    if not model.has_recruit_data:  # each part of the one error is expected by its variance
        new_share = (history.passage.newcomers / history.passage.biomass)[:, -1]
        per_variance = of_survival / history.expected_biomass.error.yearly_variance[:, -1]
        of_recruits = per_variance * new_share * conditions.recruit_error.yearly_variance[:, -1]
        of_survival = (
            per_variance * (1 - new_share) * conditions.survival_error.yearly_variance[:, -1]
        )
    return {
        "year_classes": Quantity((), np.full(draws, model.has_recruit_data)),
        "error_spares_recruits": Quantity((), np.zeros(draws, bool)),
        "last_spawners": Quantity(("years_back", "stock"), spawners[:, newest_first] * scale),
        "last_fish": Quantity(("pool", "stock"), last_fish * scale),
        "last_recruit_shock": Quantity(BY_STOCK, of_recruits),
        "last_survival_shock": Quantity(BY_STOCK, of_survival),
    }


def _observation(model: Structure, values: Arrays) -> Described:
    described: Described = {}
    surveys = {s.series.name: s for s in model.of_spawners if s.series.kind == "index"}
    for source in model.sources:
        if source.series.kind != "index" and source.has_fitted_error:
            described[f"{source.name}_error"] = Quantity(BY_STOCK, source.fitted_error(values, np))
    if surveys:
        shape = (len(values["catch_cost"]), len(model.dataset.surveys), len(model.dataset.stocks))
        catchability, error = np.full((2, *shape), np.nan)
        for name, source in surveys.items():
            cell = slice(None), model.dataset.surveys.index(name)
            used = np.where(source.series.seen.any(axis=0), 1.0, np.nan)
            bias = np.exp(source.bias(values) + np.zeros((1, 1, 1)))[:, 0]
            catchability[cell] = used * bias * source.series.catchability
            error[cell] = used * source.fitted_error(values, np)
        described["catchability"] = Quantity(("survey", "stock"), catchability)
        described["index_error"] = Quantity(("survey", "stock"), error)
    return described


def reported(
    model: Structure,
    values: Arrays,
    log_spawners: np.ndarray,
    log_recruits: np.ndarray,
    rng: np.random.Generator,
) -> dict[str, Replicates]:
    """What each source might report of these states."""
    found: dict[str, Replicates] = {}
    for source in model.sources:
        series = source.series
        logs = log_recruits if series.kind == "recruits" else log_spawners
        year, stock = np.nonzero(series.seen)
        rows = pd.DataFrame(
            {
                "stock": np.array(model.dataset.stocks)[stock],
                "year": model.series.years[year],
                "observed": series.values[year, stock],
            }
        )
        draws = source.replicate(values, logs, rng)[:, year, stock]
        if earlier := found.get(series.kind):
            rows, draws = pd.concat([earlier.observations, rows]), np.hstack([earlier.draws, draws])
        found[series.kind] = Replicates(rows, draws)
    return found
