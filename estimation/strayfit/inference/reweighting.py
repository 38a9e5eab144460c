"""An earlier fit's draws, brought up to date by importance weights.

A new season of tags moves the mean dispersal a little, and that is all that the population sees
of it.
"""

from copy import copy

import numpy as np

from strayfit.inference.sampling import Sample
from strayfit.inference.scoring import highest_k, smoothed_weights
from strayfit.models.base import Arrays, Model, subset


def reweighted(model: Model, earlier: Sample, borrowed: Arrays, seed: int) -> Sample | None:
    """`earlier` was drawn with these in place of the model's borrowed data. None if the weights
    cannot be trusted.

    Each chain is resampled in its own order, so the usual diagnostics count what the weights cost.
    """
    before = copy(model)
    before.data = model.data | borrowed
    now, then = (each.pointwise(earlier.values).sum(axis=1) for each in (model, before))
    log_weights, k = smoothed_weights(now - then)
    if k > highest_k(len(log_weights)):
        return None
    picks = systematic_picks(np.exp(log_weights).reshape(earlier.chains, -1), seed)
    values, statistics = subset(earlier.values, picks), subset(earlier.statistics, picks)
    return Sample(values, earlier.chains, earlier.divergences, 0.0, statistics)


def systematic_picks(weights: np.ndarray, seed: int) -> np.ndarray:
    """For weights as (chain, draw): as many draws from each chain, numbered chain after chain."""
    chains, draws = weights.shape
    ends = weights.cumsum(axis=1) / weights.sum(axis=1, keepdims=True) + np.arange(chains)[:, None]
    points = (np.arange(chains * draws) + np.random.default_rng(seed).random()) / draws
    return np.searchsorted(ends.ravel(), points)
