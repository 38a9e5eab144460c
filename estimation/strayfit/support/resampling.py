"""Picking draws in proportion to their weights."""

import numpy as np


def systematic_picks(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each row, as many of its own places as it has, in their order."""
    rows, size = log_weights.shape
    ends = np.exp(log_weights - log_weights.max(axis=1, keepdims=True)).cumsum(axis=1)
    # With each row's number added, one search serves them all.
    row = np.arange(rows)[:, None]
    points = (np.arange(size) + rng.random((rows, 1))) / size
    return np.searchsorted((row + ends / ends[:, -1:]).ravel(), row + points) - row * size
