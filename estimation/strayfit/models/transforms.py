"""The unbounded coordinate in which each prior is sampled, for NumPy and for PyMC."""

import numpy as np

from strayfit.spec.priors import Prior
from strayfit.support.arrays import Array, Backend

# A bounded parameter is linear in its coordinate, but for about an eighth at each end. Under a
# logit, a straight ridge between two shares would be bent, and the sampler would diverge on it.
_HALF_WIDTH = 4.0


def _softplus(value: Array, xp: Backend) -> Array:
    return np.logaddexp(value, 0) if xp is np else xp.softplus(value)


def _share(free: Array, xp: Backend) -> Array:
    """Written so that it keeps its digits near both ends."""
    rising = xp.exp(-_softplus(_HALF_WIDTH - free, xp))
    return xp.log1p(np.expm1(2 * _HALF_WIDTH) * rising) / (2 * _HALF_WIDTH + 1e-14)


def _from_share(share: Array, xp: Backend) -> Array:
    below, above = (xp.expm1(2 * _HALF_WIDTH * part) for part in (share, share - 1))
    return xp.log(below) - xp.log(-above) - _HALF_WIDTH


def _log_share_slope(free: Array, xp: Backend) -> Array:
    ends = _softplus(free - _HALF_WIDTH, xp) + _softplus(-free - _HALF_WIDTH, xp)
    return np.log(-np.expm1(-2 * _HALF_WIDTH) / (2 * _HALF_WIDTH)) - ends


def knee(prior: Prior) -> float | None:
    """Where a spread's coordinate turns from logarithmic to linear.

    On a log scale throughout, the upper tail of a non-centred spread is so stiff that the sampler
    diverges there.
    """
    if prior.distribution == "Gamma" and prior.arguments["alpha"] < 1:
        return prior.arguments["alpha"] / prior.arguments["beta"] / 4
    return prior.arguments["sigma"] / 4 if prior.distribution == "HalfNormal" else None


def _has_long_tail(prior: Prior) -> bool:
    """Such a parameter is a sinh of its coordinate. Data that fix it closely near its mode leave
    it loose in the tail, where a chain would otherwise linger."""
    return prior.distribution == "Gumbel"


def _mode_and_width(prior: Prior) -> tuple[float, float]:
    return prior.arguments["mu"], prior.arguments["beta"] / 2


def to_value(prior: Prior, free: Array, xp: Backend = np) -> Array:
    """From the sampler's unbounded coordinate to the prior's support."""
    low, high = prior.support
    if scale := knee(prior):
        return scale * _softplus(free, xp)
    if _has_long_tail(prior):
        mode, width = _mode_and_width(prior)
        return mode + width * (xp.exp(free) - xp.exp(-free)) / 2
    if np.isfinite(high):
        return low + (high - low) * _share(free, xp)
    return xp.exp(free) if np.isfinite(low) else free


def to_free(prior: Prior, value: Array, xp: Backend = np) -> Array:
    """From the prior's support to the sampler's unbounded coordinate."""
    low, high = prior.support
    if scale := knee(prior):
        return value / scale + xp.log(-xp.expm1(-value / scale))
    if _has_long_tail(prior):
        mode, width = _mode_and_width(prior)
        return xp.arcsinh((value - mode) / width)
    if np.isfinite(high):
        return _from_share((value - low) / (high - low), xp)
    return xp.log(value) if np.isfinite(low) else value


def log_slope(prior: Prior, free: Array, xp: Backend = np) -> Array:
    """The log Jacobian of `to_value`."""
    low, high = prior.support
    if scale := knee(prior):
        return np.log(scale) - _softplus(-free, xp)
    if _has_long_tail(prior):
        return xp.log(_mode_and_width(prior)[1] * (xp.exp(free) + xp.exp(-free)) / 2)
    if np.isfinite(high):
        return np.log(high - low) + _log_share_slope(free, xp)
    return free if np.isfinite(low) else 0 * free


def with_odds_times(free: Array, factor: Array, xp: Backend = np) -> tuple[Array, Array]:
    """The coordinate of a share whose odds are multiplied, and that change's log Jacobian."""
    share, rest = _share(free, xp), _share(-free, xp)
    whole = share * factor + rest
    moved = _from_share(share * factor / whole, xp)
    slopes = _log_share_slope(free, xp) - _log_share_slope(moved, xp)
    return moved, slopes + xp.log(factor / whole**2)


def from_rate_and_room(rate: Array, room: Array, xp: Backend) -> tuple[Array, Array, Array]:
    """For r = ceiling x logistic(level): the level, the ceiling's coordinate and the log Jacobian,
    from the logits of r and of (ceiling - r) / (1 - r).

    The data fix r, which leaves a bent ridge between the level and the ceiling.
    """
    log_rest = -_softplus(rate, xp) - _softplus(room, xp)  # of 1 - ceiling
    ceiling = _from_share(-xp.expm1(log_rest), xp)
    slope = log_rest + xp.log(-xp.expm1(log_rest))
    return rate + _softplus(-room, xp), ceiling, slope - _log_share_slope(ceiling, xp)


def to_rate_and_room(level: Array, ceiling: Array, xp: Backend) -> tuple[Array, Array, Array]:
    """The inverse of `from_rate_and_room`."""
    highest, rest = _share(ceiling, xp), _share(-ceiling, xp)
    room = xp.log(highest / rest) - _softplus(level, xp)
    slope = _log_share_slope(ceiling, xp) - xp.log(highest * rest)
    return level - _softplus(-room, xp), room, slope


def pymc_options(prior: Prior) -> dict[str, object]:
    """What makes PyMC use the same coordinate."""
    import pytensor.tensor as pt
    from pymc.logprob.transforms import Transform

    class Ours(Transform):
        name = "softplus" if knee(prior) else "sinh" if _has_long_tail(prior) else "share"
        ndim_supp = 0

        def forward(self, value: Array, *_: object) -> Array:
            return to_free(prior, value, pt)

        def backward(self, value: Array, *_: object) -> Array:
            return to_value(prior, value, pt)

        def log_jac_det(self, value: Array, *_: object) -> Array:
            return log_slope(prior, value, pt)

    is_ours = knee(prior) or _has_long_tail(prior) or np.isfinite(prior.support[1])
    return {"default_transform": Ours()} if is_ours else {}
