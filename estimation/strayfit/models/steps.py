"""Between movement in steps shorter than a year, and the one year's movement that it implies.

With steps, the curve gives the chance of leaving at least once in a year, and the pattern where one
move goes. A year's strays then include fish that moved twice, and its stayers some that came back.
"""

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.models.base import BY_CELL, Described, Quantity
from strayfit.movement import pattern_of, rate_at
from strayfit.support.arrays import Array, Backend, Draws

_NUDGE = 1.25  # the change in spawners over which the yearly curve's slope is matched


def step_matrix(rate: Array, pattern: Array, steps: int, at_home: Array, xp: Backend) -> Array:
    """As (..., source, destination), for yearly rates as (..., source)."""
    leaving = rate if steps == 1 else 1 - xp.exp(xp.log1p(-rate) / steps)
    return (1 - leaving[..., None]) * at_home + leaving[..., None] * pattern


def as_yearly(
    described: dict[str, Described], dataset: Dataset, steps: int
) -> dict[str, Described]:
    """With the curve and pattern that give the year's matrix: exactly at each regime's mean
    spawners, and for each release group in the last regime."""
    draws = {k: v.draws for part in ("dispersal", "distance") for k, v in described[part].items()}
    means = pd.DataFrame(dataset.mean_spawners)
    sizes, found = means.fillna(means.mean()).fillna(0).to_numpy(), []
    for regime, spawners in enumerate(sizes):
        level, pattern = _year(draws, dataset, regime, spawners, steps)
        nudged = _year(draws, dataset, regime, spawners * _NUDGE, steps)[0]
        slope = (nudged - level) / np.maximum(spawners * (_NUDGE - 1), 1e-300)
        found.append((level - slope * spawners, slope, pattern))
    intercept, slope, patterns = (np.stack(each, axis=1) for each in zip(*found, strict=True))
    dispersal = {"intercept": Quantity(BY_CELL, intercept), "slope": Quantity(BY_CELL, slope)}
    if "group_shift" in draws:
        groups = range(draws["group_shift"].shape[1])
        each = [_year(draws, dataset, len(sizes) - 1, sizes[-1], steps, group) for group in groups]
        levels, own = (np.stack(parts, axis=1) for parts in zip(*each, strict=True))
        pull = np.log((own + 1e-300) / (pattern[:, None] + 1e-300))
        dispersal["group_shift"] = Quantity(("group", "stock"), levels - level[:, None])
        dispersal["group_pull"] = Quantity(("group", "source", "destination"), pull)
    shares = {"yearly_share": Quantity(("regime", "source", "destination"), patterns)}
    return described | {
        "dispersal": described["dispersal"] | dispersal,
        "distance": described["distance"] | shares,
    }


def _year(
    draws: Draws,
    dataset: Dataset,
    regime: int,
    spawners: Array,
    steps: int,
    group: int | None = None,
) -> tuple[Array, Array]:
    """The predictor that gives the share who end the year elsewhere, and where they end it."""
    pattern, at_home = pattern_of(draws, dataset, regime), np.eye(len(spawners))
    if group is not None:
        draws = draws | {"intercept": draws["intercept"] + draws["group_shift"][:, [group]]}
        if "group_pull" in draws:
            pattern = pattern * np.exp(draws["group_pull"][:, group])
            pattern = pattern / pattern.sum(axis=-1, keepdims=True)
    rate = rate_at(draws, regime, spawners[None])[:, 0].clip(1e-9, 1 - 1e-9)
    away = np.linalg.matrix_power(step_matrix(rate, pattern, steps, at_home, np), steps) * (
        1 - at_home
    )
    leaving = away.sum(axis=-1)
    share = (leaving / draws["ceiling"][:, None]).clip(1e-12, 1 - 1e-12)
    level = np.where(draws["linear"][:, None], leaving, np.log(share / (1 - share)))
    return level, away / leaving[..., None]
