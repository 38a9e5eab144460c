"""The unbounded coordinate in which each prior is sampled, for NumPy and for PyMC."""

from typing import Any

import numpy as np

from strayfit.curves import logistic
from strayfit.spec.priors import Prior


def knee(prior: Prior) -> float | None:
    """Where a spread's coordinate turns from logarithmic to linear.

    On a log scale throughout, the upper tail of a non-centred spread is so stiff that the sampler
    diverges there.
    """
    return prior.arguments["sigma"] / 4 if prior.distribution == "HalfNormal" else None


def to_value(prior: Prior, free: np.ndarray) -> np.ndarray:
    low, high = prior.support
    if scale := knee(prior):
        return scale * np.logaddexp(free, 0)
    if np.isfinite(high):
        return low + (high - low) * logistic(free)
    return np.exp(free) if np.isfinite(low) else free


def to_free(prior: Prior, value: np.ndarray) -> np.ndarray:
    low, high = prior.support
    if scale := knee(prior):
        return value / scale + np.log(-np.expm1(-value / scale))
    if np.isfinite(high):
        return np.log((value - low) / (high - value))
    return np.log(value) if np.isfinite(low) else value


def log_slope(prior: Prior, value: np.ndarray) -> np.ndarray:
    """The log Jacobian of `to_value`."""
    low, high = prior.support
    if scale := knee(prior):
        return np.log(-scale * np.expm1(-value / scale))
    if np.isfinite(high):
        return np.log((value - low) * (high - value) / (high - low))
    return np.log(value) if np.isfinite(low) else 0 * value


def pymc_options(prior: Prior) -> dict[str, Any]:
    """What makes PyMC use the same coordinate."""
    if not (scale := knee(prior)):
        return {}
    import pytensor.tensor as pt
    from pymc.logprob.transforms import Transform

    class Softplus(Transform):
        name, ndim_supp = "softplus", 0

        def forward(self, value: Any, *_: Any) -> Any:
            return value / scale + pt.log(-pt.expm1(-value / scale))

        def backward(self, value: Any, *_: Any) -> Any:
            return scale * pt.softplus(value)

        def log_jac_det(self, value: Any, *_: Any) -> Any:
            return pt.log(scale) - pt.softplus(-value)

    return {"default_transform": Softplus()}
