"""Between a model's parameters and the unbounded points in which it is sampled.

Each parameter has a free coordinate of its own (`transforms`). Where the data leave a bent ridge
between two of those, the sampler's coordinates straighten it.
"""

from collections.abc import Sequence

import numpy as np

from strayfit.models.base import Arrays, Parameter
from strayfit.models.transforms import (
    from_rate_and_room,
    log_slope,
    to_free,
    to_rate_and_room,
    to_value,
    with_odds_times,
)
from strayfit.support.arrays import Array, Backend, Number


def reparameterise(
    parameters: Sequence[Parameter], given: Arrays, xp: Backend, sign: int = 1
) -> tuple[Arrays, Number]:
    """From the sampler's coordinates to the free ones, or back if `sign` is -1, with the log
    Jacobian.

    Two log SDs whose variances have a known sum lie along an L, whose corner stalls a sampler.
    With half the log cosh of their difference added to both, their mean is the log of that sum's
    root, so the L is straight. Their difference stays as it was, and so does every volume.
    """
    found, priors = dict(given), {p.name: p.prior for p in parameters}
    log_jacobian: Number = 0.0
    for p in parameters:
        if p.trades_with:
            apart = given[p.name] - given[p.trades_with]
            shear = xp.log((xp.exp(apart) + xp.exp(-apart)) / 2) / 2
            for name in (p.name, p.trades_with):
                found[name] = given[name] - sign * shear
        if p.odds_times:
            factor = to_value(priors[p.odds_times], given[p.odds_times], xp)
            factor = 1 / factor if sign > 0 else factor
            found[p.name], slope = with_odds_times(given[p.name], factor, xp)
            log_jacobian = log_jacobian + slope
        if p.under_ceiling:
            straighten = from_rate_and_room if sign > 0 else to_rate_and_room
            pair = straighten(given[p.name], given[p.under_ceiling], xp)
            found[p.name], found[p.under_ceiling], slope = pair
            log_jacobian = log_jacobian + slope
    return found, log_jacobian


def _free(parameters: list[Parameter], points: Array) -> tuple[Arrays, Number]:
    """Each as (draw, coordinate), and the log Jacobian."""
    ends = np.cumsum([parameter.size for parameter in parameters])
    parts = np.split(points, ends[:-1], axis=1)
    return reparameterise(
        parameters, {p.name: part for p, part in zip(parameters, parts, strict=True)}, np
    )


def constrain(parameters: list[Parameter], points: Array) -> Arrays:
    """The parameters at points given as (draw, coordinate)."""
    values: Arrays = {}
    free, _ = _free(parameters, points)
    for p in parameters:
        value = to_value(p.prior, free[p.name])
        if p.centring:
            value = value / p.centring.factor(values, np)
        values[p.name] = value.reshape(-1, *p.shape)
    return values


def unconstrain(parameters: list[Parameter], values: Arrays) -> Array:
    """Parameters' values as points in the sampler's coordinates."""
    free = {}
    for p in parameters:
        value = values[p.name].reshape(-1, p.size)
        if p.centring:
            value = value * p.centring.factor(values, np)
        free[p.name] = to_free(p.prior, value)
    straight, _ = reparameterise(parameters, free, np, sign=-1)
    return np.hstack(list(straight.values()))


def log_prior_density(parameters: list[Parameter], points: Array) -> Array:
    """Of each point, by SciPy and with the Jacobians."""
    values, (free, total) = constrain(parameters, points), _free(parameters, points)
    for p in parameters:
        value = values[p.name].reshape(-1, p.size)
        terms = p.prior.frozen().logpdf(value) + log_slope(p.prior, free[p.name])
        if p.centring:
            terms = terms - np.log(p.centring.factor(values, np))
        total = total + terms.sum(axis=1, keepdims=True)
    return np.ravel(total)
