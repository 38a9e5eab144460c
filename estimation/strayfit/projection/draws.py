"""From named posterior draws to the projector's inputs, for one regime."""

from dataclasses import fields, replace

import numpy as np
from numpy.typing import ArrayLike

from strayfit.dataset import Dataset
from strayfit.movement import Movement, pattern_of
from strayfit.projection.equilibrium import Equilibria, equilibria
from strayfit.projection.parameters import LifeCycle, Parameters
from strayfit.support.arrays import Draws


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


def under_movement(p: Parameters, movement: Movement | None, regime: int) -> Parameters:
    """With a regime's dispersal in place of its own, and nothing else changed."""
    if movement is None:
        return p.closed()
    return replace(
        p,
        ceiling=movement.ceiling[:, None],
        linear=movement.linear[:, None],
        intercept=movement.intercept[:, regime],
        slope=movement.slope[:, regime],
        pattern=movement.pattern[:, regime],
    )


def parameters_of(draws: Draws, dataset: Dataset, regime: int) -> Parameters:
    """One regime's, from the draws that bear their names. The rest keep their defaults."""
    given = dict.fromkeys(("ceiling", "intercept", "slope"), np.zeros(1))
    for name in (field.name for field in fields(Parameters) if field.name in draws):
        values = draws[name]
        given[name] = values[:, regime] if values.ndim == 3 else values.reshape(len(values), -1)
    if "extra_yield" in draws:  # from pairing
        given["recruit_yield"] = given["recruit_yield"] * draws["extra_yield"][:, regime]
    return Parameters(pattern_of(draws, dataset, regime), **given)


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
