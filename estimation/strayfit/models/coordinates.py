"""Between a model's parameters and the unbounded points in which it is sampled."""

import numpy as np

from strayfit.models.base import Arrays, Parameter
from strayfit.models.transforms import log_slope, to_free, to_value


def _stretch(parameter: Parameter, values: Arrays) -> np.ndarray:
    """What a partly centred parameter is multiplied by, as (draw, 1)."""
    assert parameter.centring
    return np.hypot(values[parameter.centring.spread], parameter.centring.error)[:, None]


def trading_pairs(parameters: list[Parameter]) -> list[list[int]]:
    """The coordinates of each two log SDs that trade with one another."""
    ends = np.cumsum([parameter.size for parameter in parameters])
    place = {p.name: int(end) - 1 for p, end in zip(parameters, ends, strict=True)}
    return [[place[p.name], place[p.trades_with]] for p in parameters if p.trades_with]


def _sheared(parameters: list[Parameter], points: np.ndarray, sign: int) -> np.ndarray:
    """Two log SDs whose variances have a known sum lie along an L, whose corner stalls a sampler.

    With half the log cosh of their difference added to both, their mean is the log of that sum's
    root, so the L is straight. Their difference stays as it was, and so does every volume.
    """
    points = points.copy()
    for pair in trading_pairs(parameters):
        apart = np.diff(points[:, pair])
        points[:, pair] += sign * (np.logaddexp(apart, -apart) - np.log(2)) / 2
    return points


def constrain(parameters: list[Parameter], points: np.ndarray) -> Arrays:
    """The parameters at points given as (draw, coordinate)."""
    values: Arrays = {}
    points = _sheared(parameters, points, -1)
    ends = np.cumsum([parameter.size for parameter in parameters])
    for p, free in zip(parameters, np.split(points, ends[:-1], axis=1), strict=True):
        value = to_value(p.prior, free)
        if p.plus_log_of:
            value = value - np.log(values[p.plus_log_of])[:, None]
        if p.centring:
            value = value / _stretch(p, values)
        values[p.name] = value.reshape(-1, *p.shape)
    return values


def unconstrain(parameters: list[Parameter], values: Arrays) -> np.ndarray:
    """Parameters' values as points in the sampler's coordinates."""
    columns = []
    for p in parameters:
        value = values[p.name].reshape(-1, p.size)
        if p.plus_log_of:
            value = value + np.log(values[p.plus_log_of])[:, None]
        if p.centring:
            value = value * _stretch(p, values)
        columns.append(to_free(p.prior, value))
    return _sheared(parameters, np.hstack(columns), 1)


def log_prior_density(parameters: list[Parameter], points: np.ndarray) -> np.ndarray:
    """Of each point, by SciPy and with the Jacobians."""
    values, total = constrain(parameters, points), np.zeros(len(points))
    for p in parameters:
        value = values[p.name].reshape(-1, p.size)
        terms = p.prior.frozen().logpdf(value) + log_slope(p.prior, value)
        total += (terms - np.log(_stretch(p, values)) if p.centring else terms).sum(axis=1)
    return total
