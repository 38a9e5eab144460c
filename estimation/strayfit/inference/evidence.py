"""A model's marginal likelihood, by bridge sampling (Meng and Wong 1996)."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from strayfit.models.base import Arrays, Model
from strayfit.models.coordinates import constrain, log_prior_density, unconstrain
from strayfit.support.arrays import Array

if TYPE_CHECKING:
    from scipy.stats._multivariate import multivariate_normal_frozen as Normal

_POINTS, _ROUNDS = 1500, 200
# The draws that the normal needs for each dimension.
_WITH_GRADIENTS, _WITHOUT = 1.5, 3
# Successive draws are correlated: these chains are worth about half their length.
_EFFICIENCY = 0.5


def log_evidence(model: Model, values: Arrays, likelihood: Array, seed: int) -> tuple[float, float]:
    """The estimate and its Monte Carlo error; NaN where the draws are too few for the model.

    `likelihood` is each draw's log likelihood. A normal is fitted to half of the draws, and bridged
    to the other half.
    """
    fitted_on, drawn = np.array_split(unconstrain(model.parameters, values), 2)
    if len(fitted_on) < (_WITH_GRADIENTS if model.whitened else _WITHOUT) * fitted_on.shape[1]:
        return np.nan, np.nan
    some = np.linspace(0, len(drawn) - 1, min(len(drawn), _POINTS)).astype(int)
    drawn, likelihood = drawn[some], likelihood[len(fitted_on) + some]
    with np.errstate(all="ignore"):  # the normal's tails reach absurd parameters
        try:
            normal, log_density = _proposal(model, fitted_on)
        except (np.linalg.LinAlgError, ValueError):  # the chains did not move
            return np.nan, np.nan
        proposals = normal.rvs(len(drawn), np.random.default_rng(seed)).reshape(drawn.shape)
        densities = log_density(proposals)
        proposed = np.where(np.isfinite(densities), densities, -np.inf) - normal.logpdf(proposals)
        posterior = likelihood + log_prior_density(model.parameters, drawn) - normal.logpdf(drawn)
    estimate = float(np.median(posterior))
    for _ in range(_ROUNDS):
        towards = np.exp(-np.logaddexp(0, estimate - proposed)) + 1e-300
        back = np.exp(-np.logaddexp(0, posterior - estimate)) + 1e-300
        estimate += (step := np.log(towards.mean() / back.mean()))
        if abs(step) < 1e-6:
            break
    variance = (towards / towards.mean()).var() + (back / back.mean()).var() / _EFFICIENCY
    return float(estimate), float(np.sqrt(variance / len(drawn)))


def _proposal(model: Model, draws: Array) -> tuple["Normal", Callable[[Array], Array]]:
    """A normal like the draws, and the model's log density at any points.

    A model of many tags has hundreds of yearly deviations, so its gradients help to fit the normal.
    """
    from scipy import stats

    if model.whitened:
        from strayfit.inference.backends import verified_tape
        from strayfit.inference.whitening import log_densities, matched_normal

        tape = verified_tape(model, np.ones(len(model.units)))
        normal = stats.multivariate_normal(*matched_normal(draws, log_densities(tape, draws)[1]))
        return normal, lambda points: log_densities(tape, points)[0]

    def log_density(points: Array) -> Array:
        likelihood = model.pointwise(constrain(model.parameters, points)).sum(axis=1)
        return likelihood + log_prior_density(model.parameters, points)

    return stats.multivariate_normal(draws.mean(axis=0), np.cov(draws.T)), log_density
