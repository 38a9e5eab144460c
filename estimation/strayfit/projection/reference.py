"""The SMP equations (Ware and Schweigert 2002) in plain NumPy, one year at a time.

The compiled kernel is tested against this, and everything that needs a path in time uses it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from strayfit.projection.parameters import LifeCycle, Parameters


@dataclass(frozen=True)
class Year:
    """Biomass as (draw, stock)."""

    prefishery: np.ndarray
    spawners: np.ndarray
    exports: np.ndarray
    imports: np.ndarray


def carry_over(
    p: Parameters, life: LifeCycle, spawners: np.ndarray, recruits: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Next year's prefishery biomass, and this year's exports and imports.

    `recruits[k]` recruited k years before next year; there is one for each row of `life.entry`.
    """
    growth = np.exp(p.net_survival)
    fresh = life.entry[0] * recruits[0]
    late = sum(life.entry[k] * recruits[k] * growth ** (k - 1) for k in range(1, len(life.entry)))
    adults = (1 - life.spawn_loss) * spawners
    mobile = adults + fresh + late if life.recruits_disperse else adults
    exports = p.dispersal_rate(spawners) * mobile
    imports = np.einsum("dj,djk->dk", exports, p.pattern)
    settled = mobile - exports + imports
    following = settled * growth if life.recruits_disperse else fresh + (settled + late) * growth
    return following, exports, imports


def trajectory(
    p: Parameters,
    life: LifeCycle,
    harvest: Any,
    prefishery: np.ndarray,
    past_spawners: np.ndarray | None = None,
    cutoffs: Any = 0.0,
) -> Iterator[Year]:
    """Year after year from `prefishery`, for as long as it is read.

    Earlier spawners were `past_spawners` (by default, `prefishery`). A stock is not fished in a
    year when it is below its entry in `cutoffs`.
    """
    unborn = life.recruit_lag - 1
    past = p.recruits(prefishery if past_spawners is None else past_spawners)
    pipeline = [past] * (unborn + len(life.entry))
    while True:
        spawners = prefishery * (1 - np.where(prefishery < cutoffs, 0, harvest))
        pipeline = [p.recruits(spawners), *pipeline[:-1]]
        following, exports, imports = carry_over(p, life, spawners, pipeline[unborn:])
        yield Year(prefishery, spawners, exports, imports)
        prefishery = following
