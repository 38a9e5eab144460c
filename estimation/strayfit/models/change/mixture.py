"""The log density that the sampled designs add to a model, with their coefficients summed out.

It is worked out at every step of the sampler, so it uses what `sums` cannot: these designs are
common to all stocks, and so see the errors only through one series and a tridiagonal precision.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from strayfit.models.change.designs import Designs
from strayfit.models.change.errors import YearlyErrors
from strayfit.models.recursion import accumulate, previous_year
from strayfit.support.arrays import Array, Backend


class MixtureData(NamedTuple):
    """`background`, `differing` and each of `fixed` are (year, column).

    The rest are (year, 1) or scalars: 1 in each year in which a step may come, the share of the
    years from each on, and the step's size. `shares` are those of no change, of each of `fixed`,
    and of one date.
    """

    background: Array
    differing: Array
    fixed: list[Array]
    may_step: Array
    later: Array
    size: Array
    shares: Array
    # The number of years, and of columns in the background and in each of `fixed`.
    years: int
    widths: tuple[int, ...]

    @classmethod
    def of(cls, designs: Designs) -> "MixtureData":
        dates = designs.dates(designs.component)
        fixed = [columns.common for columns in designs.sampled if columns.dates is None]
        years, shares = len(designs.process.years), designs.sampled_shares
        return cls(
            background=designs.background.common,
            differing=designs.differing,
            fixed=fixed,
            may_step=np.isin(designs.acting(designs.component), dates)[:, None].astype(float),
            later=(1 - np.arange(years) / years)[:, None],
            size=np.array(designs.size),
            shares=np.append(shares[: 1 + len(fixed)], shares[-1] / max(len(dates), 1)),
            years=years,
            widths=tuple(each.shape[1] for each in (designs.background.common, *fixed)),
        )


class Precision:
    """a' V^-1 b in each year, where V is the covariance of the stocks' innovations."""

    def __init__(self, errors: YearlyErrors, xp: Backend) -> None:
        self._weight = errors.observed / errors.own_variance + 0 * errors.errors
        # A lone stock shares nothing, and a root has no slope at zero.
        self._loading = self._weight * xp.sqrt(errors.shared_variance + 1e-12)
        self._inflation = 1 + _over_stocks(self._weight * errors.shared_variance)

    def __call__(self, a: Array | float, b: Array | float) -> Array:
        """As (..., year, 1), by Sherman and Morrison's formula."""
        shared = _over_stocks(self._loading * a) / self._inflation * _over_stocks(self._loading * b)
        return _over_stocks(self._weight * a * b) - shared


class _Common(NamedTuple):
    """A path m that is added to every stock gains score' m - m' L m / 2 in log density.

    L has this `diagonal`, and each year's `link` with the year before. All are (..., year, 1).
    """

    score: Array
    diagonal: Array
    link: Array

    def times(self, paths: Array, xp: Backend) -> Array:
        """L m, for paths as (year, column)."""
        beside = self.link * previous_year(paths, xp) + _next_year(self.link * paths, xp)
        return self.diagonal * paths + beside


def _over_stocks(array: Array) -> Array:
    return array.sum(axis=-1, keepdims=True)


def _next_year(series: Array, xp: Backend) -> Array:
    return xp.concatenate([series[..., 1:, :], 0 * series[..., :1, :]], axis=-2)


def _transposed(matrix: Array, xp: Backend) -> Array:
    return xp.swapaxes(matrix, -1, -2)


def _eliminated(square: Array, beside: Array, size: int, xp: Backend) -> tuple[Array, Array]:
    """With C C' = I + square: C^-1 beside, and log det C as (..., 1, 1).

    This is Gaussian elimination, since the tape has no Cholesky factor.
    """
    rest, rows = xp.concatenate([square + np.eye(size), beside], axis=-1), []
    log_determinant = np.zeros(())
    for left in range(size, 0, -1):
        pivot = xp.sqrt(rest[..., :1, :1])
        row = rest[..., :1, 1:] / pivot
        rows.append(row[..., left - 1 :])
        log_determinant = log_determinant + xp.log(pivot)
        if left > 1:
            rest = rest[..., 1:, 1:] - _transposed(row[..., : left - 1], xp) * row
    return xp.concatenate(rows, axis=-2) if size > 1 else rows[0], log_determinant


def _squares(matrix: Array) -> Array:
    return (matrix * matrix).sum(axis=-2, keepdims=True)


def _step_sums(paths: Array, data: MixtureData, xp: Backend) -> Array:
    """s' paths, where s is the centred unit step that comes in each year."""
    before = previous_year(accumulate(np.ones((1, 1)), paths, xp), xp)
    return (1 - data.later) * paths.sum(axis=-2, keepdims=True) - before


def log_mixture(
    precision: Precision,
    innovations: Array,
    carry: Array,
    data: MixtureData,
    xp: Backend,
) -> Array:
    """The log of the sum over designs of share x F, as (..., 1).

    log F = b' (I + A)^-1 b / 2 - log det(I + A) / 2, with A = X' L X and b = X' score. Every design
    X starts with the background, which is therefore eliminated just once.
    """
    common = _Common(
        score=precision(1.0, innovations) - _next_year(precision(carry, innovations), xp),
        diagonal=precision(1.0, 1.0) + _next_year(precision(carry, carry), xp),
        link=-previous_year(_next_year(precision(1.0, carry), xp), xp),  # the first has none
    )
    pulled = common.times(data.background, xp)
    crossed = [
        data.background.T @ common.score,
        *(_transposed(pulled, xp) @ columns for columns in data.fixed),
        _transposed(data.size * _step_sums(pulled, data, xp), xp),
    ]
    explained, log_determinant = _eliminated(
        data.background.T @ pulled, xp.concatenate(crossed, axis=-1), data.widths[0], xp
    )
    of_score, start = explained[..., :1], 1
    of_background = _squares(of_score) / 2 - log_determinant

    log_factors = [0 * of_background]
    for columns, width in zip(data.fixed, data.widths[1:], strict=True):
        own, start = explained[..., start : start + width], start + width
        a = columns.T @ common.times(columns, xp) - _transposed(own, xp) @ own
        b = columns.T @ common.score - _transposed(own, xp) @ of_score
        left, log_determinant = _eliminated(a, b, width, xp)
        log_factors.append(_squares(left) / 2 - log_determinant)
    of_steps = _log_step_factors(common, explained[..., start:], of_score, data, xp)

    top = reduce(xp.maximum, [*log_factors, _highest(of_steps, data.years, xp)])
    total = data.shares[-1] * (data.may_step * xp.exp(of_steps - top)).sum(axis=-2, keepdims=True)
    for place, log_factor in enumerate(log_factors):
        total = total + data.shares[place] * xp.exp(log_factor - top)
    return (of_background + top + xp.log(total))[..., 0]


def _log_step_factors(
    common: _Common, explained: Array, of_score: Array, data: MixtureData, xp: Backend
) -> Array:
    """For a step in each year, given what the background has `explained`, as (..., year, 1)."""
    of_ones = common.diagonal + common.link + _next_year(common.link, xp)
    across = data.later * (1 - data.later) * of_ones.sum(axis=-2, keepdims=True)
    own = (1 - 2 * data.later) * _step_sums(of_ones, data, xp) + across - common.link
    a = 1 + data.size**2 * own - _transposed(_squares(explained), xp)
    b = data.size * _step_sums(common.score, data, xp) - _transposed(explained, xp) @ of_score
    return data.may_step * (b * b / a - xp.log(a)) / 2


def _highest(column: Array, count: int, xp: Backend) -> Array:
    """Of (..., year, 1), by halves, since the tape has no maximum along an axis."""
    while count > 1:
        half = (count + 1) // 2
        column = xp.maximum(column[..., :half, :], column[..., count - half : count, :])
        count = half
    return column
