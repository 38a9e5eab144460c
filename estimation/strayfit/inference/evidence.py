"""A model's marginal likelihood, by bridge sampling (Meng and Wong 1996)."""

import numpy as np

from strayfit.models.base import Arrays, Model
from strayfit.models.coordinates import constrain, log_prior_density, unconstrain
from strayfit.support.arrays import Array

_POINTS, _ROUNDS = 1500, 200
# Successive draws are correlated: these chains are worth about half their length.
_EFFICIENCY = 0.5


def log_evidence(model: Model, values: Arrays, likelihood: Array, seed: int) -> tuple[float, float]:
    """The estimate and its Monte Carlo error; NaN where the draws are too few for the model.

    `likelihood` is each draw's log likelihood. A normal is fitted to half of the draws, and bridged
    to the other half.
    """
    from scipy import stats

    fitted_on, drawn = np.array_split(unconstrain(model.parameters, values), 2)
    if len(fitted_on) < 3 * fitted_on.shape[1]:
        return np.nan, np.nan
    some = np.linspace(0, len(drawn) - 1, min(len(drawn), _POINTS)).astype(int)
    drawn, likelihood = drawn[some], likelihood[len(fitted_on) + some]
    try:
        normal = stats.multivariate_normal(fitted_on.mean(axis=0), np.cov(fitted_on.T))
    except np.linalg.LinAlgError:  # the chains did not move
        return np.nan, np.nan

    def log_ratios(points: Array, likelihood: Array) -> Array:
        density = likelihood + log_prior_density(model.parameters, points)
        return np.where(np.isfinite(density), density, -np.inf) - normal.logpdf(points)

    proposals = normal.rvs(len(drawn), np.random.default_rng(seed)).reshape(drawn.shape)
    with np.errstate(all="ignore"):  # the normal's tails reach absurd parameters
        of_proposals = model.pointwise(constrain(model.parameters, proposals)).sum(axis=1)
        posterior, proposed = log_ratios(drawn, likelihood), log_ratios(proposals, of_proposals)
    estimate = float(np.median(posterior))
    for _ in range(_ROUNDS):
        towards = np.exp(-np.logaddexp(0, estimate - proposed)) + 1e-300
        back = np.exp(-np.logaddexp(0, posterior - estimate)) + 1e-300
        estimate += (step := np.log(towards.mean() / back.mean()))
        if abs(step) < 1e-6:
            break
    variance = (towards / towards.mean()).var() + (back / back.mean()).var() / _EFFICIENCY
    return float(estimate), float(np.sqrt(variance / len(drawn)))
