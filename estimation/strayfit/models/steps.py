"""Between movement in steps shorter than a year, and the one year's movement that it implies.

With steps, the curve gives the chance of leaving at least once in a year, and the pattern where one
move goes. A year's strays then include fish that moved twice, and its stayers some that came back.
"""

from functools import partial

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.models.base import BY_CELL, Described, Quantity
from strayfit.models.variation import with_odds
from strayfit.movement import pattern_of, rate_at
from strayfit.support.arrays import Array, Backend, Draws

_NUDGE = 1.25  # the change in spawners, or in odds, over which a yearly slope is matched


def step_matrix(rate: Array, pattern: Array, steps: int, at_home: Array, xp: Backend) -> Array:
    """As (..., source, destination), for yearly rates as (..., source)."""
    leaving = rate if steps == 1 else 1 - xp.exp(xp.log1p(-rate) / steps)
    return (1 - leaving[..., None]) * at_home + leaving[..., None] * pattern


def of_group(
    draws: Draws, dataset: Dataset, regime: int, group: int | None, is_yearly: bool = True
) -> tuple[Draws, Array]:
    """A release group's curve and pattern; with no group, those of the one that is projected.

    The draws are those of a year, or else of one move.
    """
    pattern = pattern_of(draws, dataset, regime)
    if group is None:
        return draws, pattern
    # Steps give a group a yearly pattern of its own, since its fish move twice more or less often.
    if dataset.spec.dispersal.any_pattern_by_group or (is_yearly and dataset.spec.tags.steps > 1):
        pattern = _shares(pattern * np.exp(draws["group_pull"][:, group]))
    return draws | {"intercept": draws["intercept"] + draws["group_shift"][:, [group]]}, pattern


def as_yearly(
    described: dict[str, Described], dataset: Dataset, steps: int
) -> dict[str, Described]:
    """With the curve and pattern that give the year's matrix: exactly at each regime's mean
    spawners, and for each release group in the last regime."""
    draws = {k: v.draws for part in ("dispersal", "distance") for k, v in described[part].items()}
    means = pd.DataFrame(dataset.mean_spawners)
    sizes = means.fillna(means.mean()).fillna(0).to_numpy()
    away_in = partial(_away, draws, dataset, steps)
    found = []
    for regime, spawners in enumerate(sizes):
        away = away_in(regime, spawners)
        level = _predictor(draws, away)
        nudged = _predictor(draws, away_in(regime, spawners * _NUDGE))
        slope = (nudged - level) / np.maximum(spawners * (_NUDGE - 1), 1e-300)
        found.append((level - slope * spawners, slope, _shares(away)))
    intercept, slope, patterns = (np.stack(each, axis=1) for each in zip(*found, strict=True))
    dispersal = {"intercept": Quantity(BY_CELL, intercept), "slope": Quantity(BY_CELL, slope)}

    lately = partial(away_in, len(sizes) - 1, sizes[-1])
    response = (_log_odds(lately(odds=_NUDGE)) - _log_odds(away)) / np.log(_NUDGE)
    varied = draws["leaving_variation"] * response.clip(min=0)
    dispersal["leaving_variation"] = Quantity(("stock",), varied)
    if dataset.spec.dispersal.group_columns:
        each = [lately(group=group) for group in range(draws["group_shift"].shape[1])]
        levels = np.stack([_predictor(draws, own) for own in each], axis=1)
        dispersal["group_shift"] = Quantity(("group", "stock"), levels - level[:, None])
        pull = np.log((_shares(np.stack(each, axis=1)) + 1e-300) / (patterns[:, -1:] + 1e-300))
        dispersal["group_pull"] = Quantity(("group", "source", "destination"), pull)
    shares = {"yearly_share": Quantity(("regime", "source", "destination"), patterns)}
    return described | {
        "dispersal": described["dispersal"] | dispersal,
        "distance": described["distance"] | shares,
    }


def _away(
    draws: Draws,
    dataset: Dataset,
    steps: int,
    regime: int,
    spawners: Array,
    group: int | None = None,
    odds: float = 1.0,
) -> Array:
    """The chances of ending a year in each other stock, with the odds of leaving times `odds`."""
    curve, pattern = of_group(draws, dataset, regime, group, is_yearly=False)
    rate = rate_at(curve, regime, spawners[None])[:, 0].clip(1e-9, 1 - 1e-9)
    at_home = np.eye(len(spawners))
    step = step_matrix(with_odds(rate, odds), pattern, steps, at_home, np)
    return np.linalg.matrix_power(step, steps) * (1 - at_home)


def _shares(away: Array) -> Array:
    return away / away.sum(axis=-1, keepdims=True)


def _log_odds(away: Array) -> Array:
    leaving = away.sum(axis=-1).clip(1e-12, 1 - 1e-12)
    return np.log(leaving / (1 - leaving))


def _predictor(draws: Draws, away: Array) -> Array:
    """That at which the curve gives the share who end the year elsewhere."""
    logistic = _log_odds(away / draws["ceiling"][:, None, None])
    return np.where(draws["linear"][:, None], away.sum(axis=-1), logistic)
