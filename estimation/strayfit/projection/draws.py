"""From named posterior draws to the projector's inputs, for one regime."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from strayfit.curves import dispersal_rate
from strayfit.dataset import Dataset
from strayfit.projection.equilibrium import Equilibria, equilibria
from strayfit.projection.parameters import LifeCycle, Parameters, distance_pattern

# By the names of the models' `describe`; most are (draw, regime, stock).
Draws = dict[str, np.ndarray]


def life_cycle(dataset: Dataset) -> LifeCycle:
    """The spec's lags, spawn loss and availability."""
    settings = dataset.spec.life_history
    return LifeCycle(
        int(dataset.lags.max()),
        settings.spawn_loss,
        dataset.entry,
        settings.recruits_disperse,
        dataset.lags,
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
    """Where strays go in a regime, as (draw, source, destination)."""
    if "yearly_share" in draws:  # of tags that were followed in shorter steps
        return draws["yearly_share"][:, regime]
    if "decay" in draws:
        assert dataset.distances is not None
        pull = draws["attraction"][:, regime, None] if "attraction" in draws else 0.0
        return distance_pattern(dataset.distances, draws["decay"][:, regime], pull)
    return draws.get("share", np.zeros((1, len(dataset.stocks), len(dataset.stocks))))


def parameters_of(draws: Draws, dataset: Dataset, regime: int) -> Parameters:
    """What the projector needs of the draws, for one regime."""
    given: dict[str, Any] = {"ceiling": 0.0, "intercept": 0.0, "slope": 0.0}
    for name in (field.name for field in fields(Parameters) if field.name in draws):
        values = draws[name]
        given[name] = values[:, regime] if values.ndim == 3 else values.reshape(len(values), -1)
    if "extra_yield" in draws:
        given["recruit_yield"] = given["recruit_yield"] * draws["extra_yield"][:, regime]
    return Parameters(pattern_of(draws, dataset, regime), **given)


def current_parameters(draws: Draws, dataset: Dataset, last_regime: int) -> Parameters:
    """Those of the last regime, moved to where survival and recruitment had drifted by its end."""
    p = parameters_of(draws, dataset, last_regime)
    if "current_recruit_change" not in draws:
        return p
    recruit_factor, shed = (
        np.exp(draws["current_recruit_change"]),
        -np.log(life_cycle(dataset).kept),
    )
    # In proportion to the loss, which therefore stays above zero after pairing too.
    change = draws["current_survival_change"]
    fitted_loss = shed - p.net_survival - p.young_offset
    paired_change = change * (shed - p.net_survival) / fitted_loss
    return replace(
        p,
        productivity=p.productivity * recruit_factor,
        highest_recruits=p.highest_recruits * recruit_factor,
        net_survival=p.net_survival + paired_change,
        young_offset=p.young_offset + change - paired_change,
    )


def harvest_grid(dataset: Dataset) -> np.ndarray:
    """The rates that are projected, the reference harvest among them."""
    settings = dataset.spec.projection
    steps = np.arange(0, settings.max_harvest + 1e-9, settings.harvest_step)
    return np.unique(np.round([*steps, settings.reference_harvest], 6))


def project(
    p: Parameters, dataset: Dataset, rates: ArrayLike = (0.0,), cores: int | None = None
) -> Equilibria:
    """Equilibria under the spec's harvest rule."""
    settings = dataset.spec.projection
    relative = [settings.relative_harvest.get(stock, 1.0) for stock in dataset.stocks]
    cutoffs = np.nan_to_num(dataset.by_stock("cutoff")) * settings.close_below_cutoff
    harvest = np.minimum(np.outer(np.asarray(rates), np.array(relative)), 0.999)
    life = life_cycle(dataset)
    return equilibria(p, life, harvest, cutoffs=cutoffs, max_years=settings.max_years, cores=cores)
