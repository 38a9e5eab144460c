"""An earlier fit's draws, brought up to date by importance weights.

A new season of tags moves the mean dispersal a little, and that is all that the population sees
of it.
"""

from copy import copy

import numpy as np

from strayfit.inference.sampling import Sample
from strayfit.inference.scoring import highest_k, smoothed_weights
from strayfit.models.base import Arrays, Model, subset
from strayfit.support.resampling import systematic_picks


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
    by_chain = log_weights.reshape(earlier.chains, -1)
    picks = systematic_picks(by_chain, np.random.default_rng(seed))
    picks = (picks + by_chain.shape[1] * np.arange(earlier.chains)[:, None]).ravel()
    values, statistics = subset(earlier.values, picks), subset(earlier.statistics, picks)
    return Sample(values, earlier.chains, earlier.divergences, 0.0, statistics)
