"""A fitted population in the field's units, and the data that it might have produced."""

import numpy as np
import pandas as pd

from strayfit.models.base import BY_CELL, BY_STOCK, Arrays, Described, Quantity, Replicates
from strayfit.models.population.life import SCHEDULE
from strayfit.models.population.process import Conditions
from strayfit.models.population.structure import History, Structure
from strayfit.support.arrays import Array

BY_YEAR = ("year", "stock")


def describe(model: Structure, values: Arrays) -> dict[str, Described]:
    """`states` holds what pairing needs, and what an outlook needs of the last year."""
    values = model.with_life_history(values, model.data, np)
    (c, history), scale = model.fitted(values), model.sizes.spawners
    # Recruits that nobody counted are given as the spawning biomass that they are worth.
    worth = values["worth"][:, 0] * scale
    recruit_scale = np.where(model.data["counted"] > 0, model.sizes.recruits, worth)
    survival = model.survival.describe(values, model.series.regime) | _survival_error(model, values)
    recruitment = _recruitment(model, values, recruit_scale)
    recruitment["recruit_yield"] = Quantity(BY_STOCK, worth / recruit_scale)
    for name in SCHEDULE:
        shares = np.broadcast_to(getattr(c.rates, name), values["worth"].shape)
        recruitment[name] = Quantity(BY_STOCK, shares[:, 0])
    if not model.counted:
        recruitment["recruit_autocorrelation"] = survival["survival_autocorrelation"]
    spawners, recruits = (
        np.broadcast_to(np.exp(states.logs), history.fished.biomass.shape) for states in history[:2]
    )
    return {
        "recruitment": recruitment,
        "survival": survival | model.fishery.describe(values),
        "observation": _observation(model, values),
        "states": _means(model, history, spawners, survival)
        | _last_year(model, c, history, spawners),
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


def _recruitment(model: Structure, values: Arrays, scale: Array) -> Described:
    regime, walk = model.series.regime, model.recruit_drift
    born = np.minimum(np.arange(len(regime)), len(walk.basis) - 1)
    drift = np.exp(walk.at(values, walk.basis[born]) + np.zeros((1, len(regime), 1)))
    usual = _by_regime(model, drift)
    now = np.log(drift[:, -1] / usual[:, regime[-1]]) + model.curve.since_shift(values, regime[-1])
    return {
        **model.curve.describe(values, scale[:, None] * usual),
        **model.recruit_noise.describe(values, "recruit"),
        **walk.describe(values),
        "current_recruit_change": Quantity(BY_STOCK, np.broadcast_to(now, scale.shape)),
    }


def _survival_error(model: Structure, values: Arrays) -> Described:
    regimes = len(model.dataset.regimes)
    own, shared, memory = model.survival_error(values, np.eye(regimes) - 1 / regimes, np)
    return {
        "survival_noise": Quantity(BY_CELL, np.sqrt(own)),
        "survival_year_effect": Quantity(("regime",), np.sqrt(shared[..., 0])),
        "survival_autocorrelation": Quantity((), memory[:, 0, 0]),
    }


def _means(model: Structure, history: History, spawners: Array, survival: Described) -> Described:
    scale, biomass = model.sizes.spawners, _by_regime(model, history.fished.biomass)
    mobile = _by_regime(model, history.fished.adults)
    if model.life.recruits_disperse:
        mobile = biomass / np.exp(survival["net_survival"].draws) / (1 - model.life.spawn_loss)
    return {
        "mean_spawners": Quantity(BY_CELL, _by_regime(model, spawners) * scale),
        "mean_adults": Quantity(BY_CELL, mobile * scale),
        "mean_biomass": Quantity(BY_CELL, biomass * scale),
        # Pairing with a draw of dispersal changes these two.
        "young_offset": Quantity(BY_CELL, np.zeros_like(biomass)),
        "extra_yield": Quantity(BY_CELL, np.ones_like(biomass)),
    }


def _last_year(model: Structure, c: Conditions, history: History, spawners: Array) -> Described:
    scale, draws = model.sizes.spawners, len(spawners)
    near, far, waiting = history.passage.young.times(history.fished.young_share)
    pools = np.stack([pool[:, -1] for pool in (history.fished.adults, near, far, *waiting)], axis=1)
    back = np.maximum(spawners.shape[1] - 1 - np.arange(model.dataset.lags.max()), 0)
    of_recruits, of_survival = history.recruit_errors()[:, -1], history.biomass_errors(np)[:, -1]
    if not model.counted:  # each part of the one error is expected in proportion to its variance
        new = (history.passage.newcomers / history.passage.biomass)[:, -1]
        each = of_survival / history.expected_biomass.error.yearly_variance[:, -1]
        of_recruits = each * new * c.recruit_error.yearly_variance[:, -1]
        of_survival = each * (1 - new) * c.survival_error.yearly_variance[:, -1]
    return {
        "year_classes": Quantity((), np.full(draws, model.counted)),
        "error_spares_recruits": Quantity((), np.zeros(draws, bool)),
        "last_spawners": Quantity(("years_back", "stock"), spawners[:, back] * scale),
        "last_fish": Quantity(("pool", "stock"), pools * scale),
        "last_recruit_shock": Quantity(BY_STOCK, of_recruits),
        "last_survival_shock": Quantity(BY_STOCK, of_survival),
    }


def _observation(model: Structure, values: Arrays) -> Described:
    described: Described = {}
    surveys = {s.record.name: s for s in model.of_spawners if s.record.kind == "index"}
    for source in model.sources:
        if source.record.kind != "index" and source.parameters:
            described[f"{source.name}_error"] = Quantity(BY_STOCK, source.fitted_error(values, np))
    if surveys:
        shape = (len(values["catch_cost"]), len(model.dataset.surveys), len(model.dataset.stocks))
        catchability, error = np.full((2, *shape), np.nan)
        for name, source in surveys.items():
            cell = slice(None), model.dataset.surveys.index(name)
            used = np.where(source.record.seen.any(axis=0), 1.0, np.nan)
            bias = np.exp(source.bias(values) + np.zeros((1, 1, 1)))[:, 0]
            catchability[cell] = used * bias * source.record.catchability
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
        record = source.record
        logs = log_recruits if record.kind == "recruits" else log_spawners
        year, stock = np.nonzero(record.seen)
        rows = pd.DataFrame(
            {
                "stock": np.array(model.dataset.stocks)[stock],
                "year": model.series.years[year],
                "observed": record.values[year, stock],
            }
        )
        draws = source.replicate(values, logs, rng)[:, year, stock]
        if earlier := found.get(record.kind):
            rows, draws = pd.concat([earlier.observations, rows]), np.hstack([earlier.draws, draws])
        found[record.kind] = Replicates(rows, draws)
    return found
