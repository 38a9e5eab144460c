"""Shifts of unknown date, summed out.

A series passes through its periods in order. Each year it stays in one or moves to the next.
Arrays are (..., year, series), with one series unless each stock has its own dates.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from strayfit.models.recursion import accumulate, lagged
from strayfit.support.arrays import Array, Backend

# Years that must lie on either side of a shift.
EDGE = 4


def hazards(years: int, shifts: int, earliest: int = EDGE) -> Array:
    """Each period's chance of ending before each year, if all sets of dates are equally likely."""
    rows = np.arange(years)[:, None]
    remaining, chances = shifts - np.arange(shifts + 1), np.maximum(years - EDGE + 1 - rows, 1)
    return np.where(rows >= earliest, np.minimum(remaining / chances, 1), 0.0)


class Forward(NamedTuple):
    """Each year's log `density` given the years before. By period, the weight of the histories
    that are `within` it in each year, and of those among them that have just `arrived`."""

    density: Array
    within: list[Array]
    arrived: list[Array]

    def shift_chances(self) -> Array:
        """The posterior chance of each shift in each year, as (..., year, series, shift)."""
        within, arrived = (np.stack(np.broadcast_arrays(*each), axis=-1) for each in self[1:])
        share, period = arrived / np.maximum(within, 1e-300), within[..., -1, :, :]
        period, found = period / period.sum(axis=-1, keepdims=True), np.empty_like(within)
        for year in reversed(range(within.shape[-3])):
            found[..., year, :, :] = moved = period * share[..., year, :, :]
            period = period - moved + np.roll(moved, -1, axis=-1)
        return found[..., 1:]


def forward(staying: list[Array], entering: list[Array], hazard: Array, xp: Backend) -> Forward:
    """From the log densities of staying in each period, and of entering each but the first."""
    # Each year is measured against its likeliest period, or a clear shift's weight would overflow.
    level, one, none = reduce(xp.maximum, staying), np.ones(1), np.zeros(1)
    within: list[Array] = []
    arrived: list[Array] = []
    for period, density in enumerate(staying):
        kept = (1 - hazard[:, period, None]) * xp.exp(density - level)
        if period:
            before = lagged(within[-1], 1, none, xp) * hazard[:, period - 1, None]
            arrived.append(before * xp.exp(entering[period - 1] - level))
            within.append(accumulate(kept, arrived[-1], xp))
        else:
            arrived.append(0 * kept)
            within.append(accumulate(kept, kept * lagged(0 * kept, 1, one, xp), xp))
    total = xp.log(sum(within))
    return Forward((level + total - lagged(total, 1, none, xp)).sum(axis=-1), within, arrived)
