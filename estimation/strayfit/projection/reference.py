"""The SMP in plain NumPy, one year at a time.

The compiled kernel is tested against this, and everything that needs a path in time uses it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from strayfit import dynamics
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
    rates, biomass = p.rates(life), prefishery
    past = p.recruits(biomass if past_spawners is None else past_spawners)
    unborn, young = [past] * (life.recruit_lag - 1), dynamics.steady_young(rates, past)
    while True:
        rate = np.where(biomass < cutoffs, 0, harvest)
        fishing = rate / (1 - rate)
        spawners = biomass / (1 + p.catch_before * fishing)
        adults_left, young_left = p.spared(fishing)
        born = [p.recruits(spawners), *unborn]
        unborn, recruits = born[:-1], life.arriving(born)
        passage = dynamics.advance(
            rates,
            spawners * adults_left,
            young.times(young_left),
            recruits,
            p.dispersal_rate(spawners),
            p.pattern,
        )
        yield Year(spawners * (1 + fishing), spawners, passage.exports, passage.imports)
        biomass, young = passage.biomass, passage.young
