"""An earlier fit's draws, brought up to date by importance weights.

A new season of tags moves the mean dispersal a little, and that is all that the population sees
of it.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from strayfit.inference.diagnostics import Diagnostics
from strayfit.inference.sampling import Sample
from strayfit.inference.scoring import highest_k, smoothed_weights
from strayfit.models.base import Arrays, Model, subset
from strayfit.support.resampling import systematic_picks


def reweighted(
    model: Model, earlier: Sample, borrowed: Arrays, seed: int
) -> tuple[Sample, Diagnostics] | None:
    """`earlier` was drawn with these in place of the model's borrowed data. None if the weights
    cannot be trusted.

    Each chain is resampled in its own order, so the effective size counts what the weights cost.
    R-hat asks whether the chains had converged, and is that of the chains that were run.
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
    drawn = Sample(values, earlier.chains, earlier.divergences, 0.0, statistics)
    return drawn, replace(drawn.diagnostics, max_rhat=earlier.max_rhat, reweighted=True)
