"""The one recursion through the years that the models need."""

import numpy as np

from strayfit.support.arrays import Array, Backend

_NEARLY_NONE = 1e-100


def accumulate(kept: Array, added: Array, xp: Backend) -> Array:
    """x[t] = kept[t] x[t - 1] + added[t], from x[0] = added[0].

    Arrays are (..., year, column), and `kept` broadcasts to `added`.
    """
    if xp is np:
        kept, added = np.broadcast_arrays(kept, added)
        total = added.copy(order="K")
        for year in range(1, total.shape[-2]):
            total[..., year, :] += kept[..., year, :] * total[..., year - 1, :]
        return total
    from pytensor.compile.builders import OpFromGraph

    # The tape knows this by name. PyTensor compiles the sum far sooner than it would a loop.
    kept, added = xp.broadcast_arrays(kept, added)
    inner_kept, inner_added = kept.type(), added.type()
    logs = xp.cumsum(xp.log(inner_kept + _NEARLY_NONE), axis=0)
    years = xp.arange(inner_added.shape[0])
    since = (years[:, None] >= years)[..., None]
    total = (since * xp.exp(since * (logs[:, None] - logs)) * inner_added).sum(axis=1)
    summed = OpFromGraph([inner_kept, inner_added], [total], inline=True, name="accumulate")
    return summed(kept, added)  # type: ignore[return-value]


def previous_year(series: Array, xp: Backend) -> Array:
    """Each row of (..., year, column) holds the one before it, and the first holds 0."""
    return lagged(series, 1, np.zeros(1), xp)


def lagged(series: Array, years: int, first: Array, xp: Backend) -> Array:
    """Each row of (..., year, column) holds that of so many years before, or else `first`."""
    if not years:
        return series
    early = first + 0 * series[..., :years, :]
    return xp.concatenate([early, series[..., :-years, :] + 0 * early[..., :1, :]], axis=-2)
