"""From named posterior draws to the projector's inputs, for one regime."""

from typing import Any

import numpy as np

from strayfit.curves import dispersal_rate
from strayfit.inputs.dataset import Dataset
from strayfit.projection.equilibrium import Equilibria, equilibria
from strayfit.projection.parameters import LifeCycle, Parameters, distance_pattern

# By the names of the models' `describe`; most are (draw, regime, stock).
Draws = dict[str, np.ndarray]


def life_cycle(dataset: Dataset) -> LifeCycle:
    settings = dataset.spec.life_history
    return LifeCycle(
        settings.recruit_lag, settings.spawn_loss, dataset.entry, settings.recruits_disperse
    )


def rate_at(draws: Draws, regime: int, spawners: np.ndarray) -> np.ndarray:
    """Dispersal rates as (draw, row, stock) for spawners as (row, stock); none without tags."""
    if "ceiling" not in draws:
        return np.zeros((1, *spawners.shape))
    predictor = draws["intercept"][:, regime, None] + draws["slope"][:, regime, None] * spawners
    return dispersal_rate(
        predictor, draws["ceiling"][:, None, None], draws["linear"][:, None, None]
    )


def pattern_of(draws: Draws, dataset: Dataset, regime: int) -> np.ndarray:
    if "decay" in draws:
        assert dataset.distances is not None
        return distance_pattern(dataset.distances, draws["decay"][:, regime])
    return draws.get("share", np.zeros((1, len(dataset.stocks), len(dataset.stocks))))


def parameters_of(draws: Draws, dataset: Dataset, regime: int) -> Parameters:
    by_cell = ("intercept", "slope", "productivity", "highest_recruits", "shape", "family")
    given: dict[str, Any] = {"ceiling": 0.0, "intercept": 0.0, "slope": 0.0}
    given |= {name: draws[name][:, regime] for name in (*by_cell, "net_survival") if name in draws}
    given |= {name: draws[name][:, None] for name in ("ceiling", "linear") if name in draws}
    return Parameters(pattern_of(draws, dataset, regime), **given)


def harvest_grid(dataset: Dataset) -> np.ndarray:
    settings = dataset.spec.projection
    steps = np.arange(0, settings.max_harvest + 1e-9, settings.harvest_step)
    return np.unique(np.round([*steps, settings.reference_harvest], 6))


def project(
    p: Parameters, dataset: Dataset, rates: Any = (0.0,), cores: int | None = None
) -> Equilibria:
    """Equilibria under the spec's harvest rule."""
    settings = dataset.spec.projection
    relative = [settings.relative_harvest.get(stock, 1.0) for stock in dataset.stocks]
    cutoffs = np.nan_to_num(dataset.by_stock("cutoff")) * settings.close_below_cutoff
    harvest = np.minimum(np.outer(rates, relative), 0.999)
    life = life_cycle(dataset)
    return equilibria(p, life, harvest, cutoffs=cutoffs, max_years=settings.max_years, cores=cores)
