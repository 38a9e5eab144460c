"""An earlier fit's draws, brought up to date by importance weights.

A new season of tags moves the mean dispersal a little, and that is all that the population sees
of it.
"""

import numpy as np

from strayfit.inference.scoring import highest_k, smoothed_weights
from strayfit.support.arrays import Array
from strayfit.support.resampling import systematic_picks


def resampled(log_ratios: Array, chains: int, seed: int) -> Array | None:
    """Which draws to take, or None if their weights cannot be trusted.

    Each chain is resampled in its own order, so the effective size counts what the weights cost.
    """
    log_weights, k = smoothed_weights(log_ratios)
    if k > highest_k(len(log_weights)):
        return None
    by_chain = log_weights.reshape(chains, -1)
    picks = systematic_picks(by_chain, np.random.default_rng(seed))
    return (picks + by_chain.shape[1] * np.arange(chains)[:, None]).ravel()
