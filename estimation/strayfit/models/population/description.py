"""A fitted population in the field's units, and the data that it might have produced."""

import numpy as np
import pandas as pd

from strayfit.models.base import BY_CELL, Arrays, Described, Quantity, Replicates
from strayfit.models.population.life import SCHEDULE
from strayfit.models.population.structure import Structure
from strayfit.models.population.year import FISHED_OUT

BY_STOCK, BY_YEAR = ("stock",), ("year", "stock")


def describe(model: Structure, values: Arrays) -> dict[str, Described]:
    """`states` holds what pairing needs, and what an outlook needs of the last year."""
    fixed, regime = model.fixed(values, model.data, np), model.series.regime
    regimes = len(model.dataset.regimes)
    path = model.run(values, model.data, ["spawners", "recruits", "adults_left", "biomass"])
    scale, counted = model.sizes.spawners, model.data["counted"] > 0
    # Recruits that nobody counted are given as the spawning biomass that they are worth.
    worth = fixed["recruit_yield"] * scale
    recruit_scale = np.where(counted, model.sizes.recruits, worth)

    def by_regime(yearly: np.ndarray) -> np.ndarray:
        rows = [regime == r if r in regime else regime >= 0 for r in range(regimes)]
        return np.stack([yearly[:, own].mean(axis=1) for own in rows], axis=1)

    born = np.minimum(np.arange(len(regime)), len(model.recruit_drift.basis) - 1)
    drift = model.recruit_drift.at(values, model.recruit_drift.basis[born])
    drift = np.exp(drift + np.zeros((1, len(regime), 1)))
    usual, shape = by_regime(drift), worth.shape
    now = np.log(drift[:, -1] / usual[:, regime[-1]]) + model.curve.since_shift(values, regime[-1])
    recruitment: Described = {
        **model.curve.describe(values, recruit_scale[:, None] * usual),
        **model.recruit_shocks.describe(values, "recruit"),
        **model.recruit_drift.describe(values),
        "current_recruit_change": Quantity(BY_STOCK, np.broadcast_to(now, shape)),
        "recruit_yield": Quantity(BY_STOCK, worth / recruit_scale),
        **{name: Quantity(BY_STOCK, np.broadcast_to(fixed[name], shape)) for name in SCHEDULE},
    }
    survival = model.survival.describe(values, regime) | _survival_shocks(model, values)
    lag, waits = model.life.recruit_lag, len(model.dataset.entry) - 1
    biomass, mobile = by_regime(path["biomass"]), by_regime(path["adults_left"])
    if model.life.recruits_disperse:
        mobile = biomass / np.exp(survival["net_survival"].draws) / (1 - model.life.spawn_loss)
    louder = survival["survival_noise"].draws[:, regime[-1]] / fixed["survival_own"]
    states: Described = {
        "mean_spawners": Quantity(BY_CELL, by_regime(path["spawners"]) * scale),
        "mean_adults": Quantity(BY_CELL, mobile * scale),
        "mean_biomass": Quantity(BY_CELL, biomass * scale),
        # Pairing with a draw of dispersal changes these two.
        "young_offset": Quantity(BY_CELL, np.zeros_like(biomass)),
        "extra_yield": Quantity(BY_CELL, np.ones_like(biomass)),
        "year_classes": Quantity((), np.full(len(biomass), bool(model.counts))),
        "last_spawners": Quantity(
            ("years_back", "stock"),
            np.stack([path[f"spawners_{back}"] for back in range(lag)], axis=1) * scale,
        ),
        "last_fish": Quantity(
            ("pool", "stock"),
            np.stack(
                [
                    path[k]
                    for k in ["adults", "near", "far", *map("waiting_{}".format, range(waits))]
                ],
                axis=1,
            )
            * scale,
        ),
        "last_recruit_shock": Quantity(BY_STOCK, path["recruit_shock"]),
        "last_survival_shock": Quantity(BY_STOCK, path["survival_shock"] * louder),
    }
    return {
        "recruitment": recruitment,
        "survival": survival | model.fishery.describe(values),
        "observation": _observation(model, values),
        "states": states,
        "paths": {
            "spawners": Quantity(BY_YEAR, (path["spawners"] * scale).astype(np.float32)),
            "recruits": Quantity(
                BY_YEAR, (path["recruits"] * recruit_scale[:, None]).astype(np.float32)
            ),
        },
    }


def _survival_shocks(model: Structure, values: Arrays) -> Described:
    described = model.survival_shocks.describe(values, "survival")
    regimes = len(model.dataset.regimes)
    shift = values.get("noise_regime", np.zeros((1, 1)))
    scale = np.exp(shift @ (np.eye(regimes) - 1 / regimes))
    return described | {
        "survival_noise": Quantity(
            BY_CELL, described["survival_noise"].draws[:, None] * scale[..., None]
        ),
        "survival_year_effect": Quantity(
            ("regime",),
            described["survival_year_effect"].draws[:, None] * scale,
        ),
    }


def _observation(model: Structure, values: Arrays) -> Described:
    described: Described = {}
    surveys = {s.record.name: s for s in model.sightings if s.record.kind == "index"}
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


def states_ahead(
    model: Structure, values: Arrays, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Log spawners and recruits as they might have come from the fitted year before."""
    fixed = model.fixed(values, model.data, np)
    path = model.run(values, model.data, ["expected_recruits", "expected_biomass", "surprise_sd"])
    yearly = model.fishery.series(values, model.data, np)

    luck = rng.normal(size=(2, *path["surprise_sd"].shape))
    before = yearly["catch_before"]
    biomass = np.exp(path["expected_biomass"] + path["surprise_sd"] * luck[0])
    spawners = np.maximum(biomass - before * yearly["catch"], FISHED_OUT)
    spawners = spawners / (1 + before * yearly.get("unknown_fishing", 0.0))
    spread = np.hypot(fixed["recruit_own"], fixed["recruit_shared"])[:, None]
    recruits = path["expected_recruits"] + spread * luck[1]
    return np.log(spawners), recruits


def unguided(model: Structure, values: Arrays, rng: np.random.Generator) -> dict[str, Replicates]:
    """Whole histories that owe nothing to the sightings."""
    path = blind_path(model, values)
    return seen(model, values, np.log(path["spawners"]), np.log(path["recruits"]), rng)


def blind_path(model: Structure, values: Arrays) -> Arrays:
    """Scaled spawners and recruits, with the standard normals taken as the shocks themselves."""
    hidden = {name: 0 * array for name, array in model.data.items() if name.endswith("_seen")}
    with np.errstate(all="ignore"):  # a stock drawn from the priors may be fished out
        return model.run(values, model.data | hidden, ["spawners", "recruits"], blind=True)


def seen(
    model: Structure,
    values: Arrays,
    log_spawners: np.ndarray,
    log_recruits: np.ndarray,
    rng: np.random.Generator,
) -> dict[str, Replicates]:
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
