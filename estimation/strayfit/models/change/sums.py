"""Any design's Bayes factor and coefficients, given a draw of the errors and their scales.

This is Bayesian regression, with the columns added a set at a time. A date is summed over and then
drawn, so the factor of one unknown date is exact, and that of several is an unbiased estimate.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from strayfit.models.change.designs import Columns
from strayfit.models.change.errors import YearlyErrors
from strayfit.support.arrays import Array


def _whitened(errors: YearlyErrors, columns: Array) -> Array:
    """(year, stock, column), and the errors after them, as (draw, year x stock, column).

    Without any effect, the errors are then independent standard normals.
    """
    shape = errors.errors.shape
    white = np.empty((*shape, columns.shape[-1] + 1))
    white[..., :-1] = columns
    white[..., -1] = errors.errors
    white[:, 1:] -= np.broadcast_to(errors.carry, shape)[:, 1:, :, None] * white[:, :-1]
    scale = np.broadcast_to(errors.observed / np.sqrt(errors.own_variance), shape)
    white *= scale[..., None]
    loading = (scale * np.sqrt(errors.shared_variance))[..., None]
    root = np.sqrt(1 + (loading**2).sum(axis=2, keepdims=True))
    white -= loading / (root * (1 + root)) * (loading.swapaxes(2, 3) @ white)
    return white.reshape(len(white), -1, white.shape[-1])


def draw_from(log_weights: Array, rng: np.random.Generator) -> Array:
    """A place along the last axis, with a chance in proportion to its weight."""
    return (log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis=-1)


class Added(NamedTuple):
    """A set of columns. By draw: the `variant` that was taken, the log of the chance that each had
    of that, and the log of their mean Bayes factor, given the sets before."""

    columns: Columns
    variant: Array
    log_chances: Array
    log_factor: Array


@dataclass(frozen=True)
class Regression:
    """Of each draw's errors, on the sets of columns that have been added so far.

    `products` has the whitened columns' sums of products, with the errors last, and `places` has
    each set's columns in it as (variant, column). `factor` is the rows of a Cholesky factor for the
    columns that were taken.
    """

    products: Array
    places: dict[Columns, Array]
    factor: Array
    added: tuple[Added, ...] = ()

    @classmethod
    def of(cls, errors: YearlyErrors, sets: Iterable[Columns]) -> "Regression":
        """On nothing yet, and ready for any of these sets."""
        draws, years, stocks = errors.errors.shape
        places, flat, count = {}, [], 0
        for columns in dict.fromkeys(sets):
            shape = columns.values.shape[2:]
            size = shape[0] * shape[1]
            places[columns] = count + np.arange(size).reshape(shape)
            every = np.broadcast_to(columns.values, (years, stocks, *shape))
            flat.append(every.reshape(years, stocks, size))
            count += size
        white = _whitened(errors, np.concatenate(flat, axis=-1))
        products = white.swapaxes(1, 2) @ white
        return cls(products, places, np.zeros((draws, 0, count + 1)))

    def add(self, columns: Columns, sd: Array | float, rng: np.random.Generator) -> "Regression":
        """With one variant of these columns too, whose coefficients have this prior SD.

        For each variant, log F = b' A^-1 b / 2 - log det A / 2 - the sum of log sd. A is its
        products plus the prior's precision, and b their products with the errors, both less what
        the earlier columns explain.
        """
        places, draws = self.places[columns], np.arange(len(self.products))
        width = places.shape[1]
        sd = np.broadcast_to(sd, draws.shape)[:, None]
        explained = np.moveaxis(self.factor[:, :, places], 1, -1)
        a = self.products[:, places[:, :, None], places[:, None, :]]
        a = a - explained @ explained.swapaxes(2, 3) + np.eye(width) / sd[..., None, None] ** 2
        b = self.products[:, places, -1:] - explained @ self.factor[:, None, :, -1:]
        taken = [earlier.variant for earlier in self.added if earlier.columns is columns]
        for variant in taken:  # nothing is left of it to explain anything
            a[draws, variant] = np.eye(width)
        root = np.linalg.cholesky(a)
        fit = (np.linalg.solve(root, b) ** 2).sum(axis=(2, 3)) / 2
        each = fit - np.log(root.diagonal(axis1=2, axis2=3)).sum(axis=-1) - width * np.log(sd)

        for variant in taken:
            each[draws, variant] = -np.inf
        total = np.logaddexp.reduce(each, axis=1)
        variant = draw_from(each, rng)
        chosen, root = places[variant], root[draws, variant]
        crossed = self.products[draws[:, None], chosen] - explained[draws, variant] @ self.factor
        rows = np.linalg.inv(root) @ crossed
        np.put_along_axis(rows, chosen[:, None, :], root.swapaxes(1, 2), axis=2)
        log_factor = total - np.log(len(places) - len(taken))
        added = Added(columns, variant, each - total[:, None], log_factor)
        factor = np.concatenate([self.factor, rows], axis=1)
        return replace(self, factor=factor, added=(*self.added, added))

    @property
    def log_bayes_factor(self) -> Array:
        """By draw, of all the sets against none.

        Two dates could have been drawn in either order, and the clearer nearly always comes first.
        So each order stands for its share of the chances, and not for an equal one.
        """
        total = sum(each.log_factor for each in self.added)
        for place, own in enumerate(self.added):
            later = [each.variant for each in self.added[place:] if each.columns is own.columns]
            chances = np.take_along_axis(own.log_chances, np.column_stack(later), axis=1)
            total = (
                total + np.log(len(later)) + chances[:, 0] - np.logaddexp.reduce(chances, axis=1)
            )
        return np.asarray(total)

    @property
    def coefficients(self) -> "Coefficients":
        """Their posterior, given each draw and the variants that it took."""
        chosen = np.hstack([self.places[each.columns][each.variant] for each in self.added])
        return Coefficients(
            upper=np.triu(np.take_along_axis(self.factor, chosen[:, None, :], axis=2)),
            pull=self.factor[..., -1:],
            variants=np.column_stack([each.variant for each in self.added]),
        )


class Coefficients(NamedTuple):
    """By draw, they are U^-1 (pull + standard normals). `variants` is (draw, set)."""

    upper: Array
    pull: Array
    variants: Array

    def paths(self, sets: Sequence[Columns], rng: np.random.Generator) -> list[Array]:
        """A draw of what each set adds to the errors, as (draw, year, stock or 1)."""
        drawn = np.linalg.solve(self.upper, self.pull + rng.normal(size=self.pull.shape))[..., 0]
        ends = np.cumsum([columns.values.shape[-1] for columns in sets])
        paths = []
        for columns, taken, own in zip(
            sets, self.variants.T, np.split(drawn, ends[:-1], axis=1), strict=True
        ):
            path = np.empty((len(own), *columns.values.shape[:2]))
            for variant in np.unique(taken):
                rows = taken == variant
                path[rows] = np.tensordot(own[rows], columns.values[:, :, variant], (1, 2))
            paths.append(path)
        return paths
