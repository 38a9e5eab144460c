"""The SMP in plain NumPy, one year at a time.

The compiled kernel is tested against this, and everything that needs a path in time uses it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from strayfit import dynamics
from strayfit.projection import step
from strayfit.projection.parameters import LifeCycle, Parameters


@dataclass(frozen=True)
class Year:
    """Biomass as (draw, stock). `prefishery` is spawners and catch together."""

    prefishery: np.ndarray
    spawners: np.ndarray
    exports: np.ndarray
    imports: np.ndarray


def trajectory(
    p: Parameters,
    life: LifeCycle,
    harvest: ArrayLike,
    prefishery: np.ndarray,
    past_spawners: np.ndarray | None = None,
    cutoffs: ArrayLike = 0.0,
) -> Iterator[Year]:
    """Year after year from the biomass `prefishery`, for as long as it is read.

    Earlier spawners were `past_spawners` (by default, `prefishery`). A stock is not fished in a
    year when it is below its entry in `cutoffs`.
    """
    rates = p.rates(life)
    biomass = prefishery
    past_recruits = p.recruits(biomass if past_spawners is None else past_spawners)
    unborn = [past_recruits] * life.recruit_lag
    young = dynamics.steady_immature(rates, past_recruits)
    while True:
        rate = np.where(biomass < cutoffs, 0, harvest)
        catch_per_spawner = rate / (1 - rate)
        spawners = biomass / (1 + p.catch_before * catch_per_spawner)
        stocks = step.fish(p, spawners, catch_per_spawner, young, unborn)
        passage = step.grow(p, life, rates, stocks)
        yield Year(spawners * (1 + catch_per_spawner), spawners, passage.exports, passage.imports)
        biomass, young, unborn = passage.biomass, passage.young, stocks.unborn
