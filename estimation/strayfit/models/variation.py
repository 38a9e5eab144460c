"""How movement varies about its mean, between years and between cohorts.

A year, route or cohort has a deviation of its own only if enough recoveries bear on it. The others
move at the mean, and the overdispersion of their counts takes up what little they could show.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from strayfit.cohorts import Cohorts
from strayfit.dataset import Dataset
from strayfit.models.base import Arrays, Described, Labels, Parameter, Quantity, merged
from strayfit.models.pooling import contrasts, deviations, standard_deviations
from strayfit.spec.priors import Prior
from strayfit.support.arrays import Array, Backend

# The recoveries that one deviation needs, and the deviations that their SD needs.
ENOUGH_FISH, FEWEST_DEVIATIONS = 20, 3
Axes = Sequence[Sequence[str] | np.ndarray]


def _with_enough(fish: np.ndarray) -> np.ndarray:
    """Whether each cell has a deviation of its own."""
    own = fish >= ENOUGH_FISH
    return own & (own.sum() >= FEWEST_DEVIATIONS)


def _labels(own: np.ndarray, axes: Axes) -> list[str]:
    return [
        " ".join(str(labels[place]) for labels, place in zip(axes, cell, strict=True))
        for cell in np.argwhere(own)
    ]


def _places(own: np.ndarray) -> np.ndarray:
    """Each cell's place among the deviations. Those with none point past the last."""
    return np.where(own, own.cumsum().reshape(own.shape) - 1, own.sum())


def _in_cells(own: Array, places: Array, xp: Backend) -> Array:
    return xp.concatenate([own, 0 * own[..., :1]], axis=-1)[..., places]


class Deviations:
    """Normal deviations with one fitted SD, for those cells of an array that have enough fish."""

    def __init__(
        self, name: str, prior: Prior, fish: np.ndarray, axes: Axes, share: float = 1.0
    ) -> None:
        """`fish` counts each cell's recoveries, of which about `share` tell its deviation from the
        others. `axes` label the cells."""
        own = _with_enough(fish)
        self.name = name
        self.parameters: list[Parameter] = []
        self.coordinates: Labels = {}
        self.data: Arrays = {name: _places(own)}
        if count := int(own.sum()):
            events = share * float(np.median(fish[own])) * count
            self.parameters = standard_deviations(name, prior, {f"{name}_cell": count}, events)
            self.coordinates[f"{name}_cell"] = _labels(own, axes)

    def at(self, values: Arrays, data: Arrays, xp: Backend) -> Array:
        """Each cell's deviation."""
        if not self.parameters:
            return np.zeros(self.data[self.name].shape)
        return _in_cells(deviations(values, self.name), data[self.name], xp)

    def variance(self, values: Arrays, data: Arrays) -> Array:
        """That of each cell's deviation, which is 0 where it has none."""
        if not self.parameters:
            return np.zeros(self.data[self.name].shape)
        variance = values[f"{self.name}_sd"][(..., *[None] * self.data[self.name].ndim)] ** 2
        return variance * (data[self.name] < self.parameters[-1].size)


class YearDeviations:
    """year[t] + stock_year[t, j], both normal, for the years and stocks that have enough fish.

    The tags see only that sum. So what is sampled is its mean over a year's n stocks, whose
    variance is the year's plus 1 / n of a stock's, and the n - 1 contrasts between those stocks.
    """

    def __init__(self, prior: Prior, fish: np.ndarray, years: np.ndarray, straying: float) -> None:
        """`fish` counts recoveries by year and source, of which the share `straying` had left."""
        own_year, own = _with_enough(fish.sum(axis=1)), _with_enough(fish)
        own &= own_year[:, None] & (own.sum(axis=1, keepdims=True) > 1)
        stocks = own.sum(axis=1)[own_year]
        self._by_stock = bool(own.any())
        self._mean_shares = (stocks > 0) / np.maximum(stocks, 1)
        self.data: Arrays = {"year": _places(own_year), "stock_year": _places(own)}
        self.coordinates: Labels = {}
        self.parameters: list[Parameter] = []
        if not len(stocks):
            return
        self.coordinates["year_cell"] = _labels(own_year, [years])
        events = straying / 3 * float(np.median(fish.sum(axis=1)[own_year])) * len(stocks)
        sd, means = standard_deviations("year", prior, {"year_cell": len(stocks)}, events)
        if self._by_stock:
            from scipy.linalg import block_diag

            basis = block_diag(*(contrasts(count) for count in stocks if count))
            self.data["stock_contrasts"] = basis
            events = straying / 2 * float(np.median(fish[own])) * len(basis)
            sizes = {"stock_year_contrast": len(basis)}
            self.parameters += standard_deviations("stock_year", prior, sizes, events)
        if self._by_stock and means.centring:
            shares = tuple(self._mean_shares.tolist())
            centring = means.centring._replace(second="stock_year_sd", shares=shares)
            means = replace(means, centring=centring)
        self.parameters += [sd, means]

    def _mean_variance(self, values: Arrays) -> Array:
        variance = values["year_sd"][..., None] ** 2 + np.zeros(len(self._mean_shares))
        if self._by_stock:
            return variance + values["stock_year_sd"][..., None] ** 2 * self._mean_shares
        return variance

    def at(self, values: Arrays, data: Arrays, xp: Backend) -> tuple[Array, Array]:
        """Each deviation and its variance, as (..., year, stock or 1)."""
        variances = self._mean_variance(values)
        deviation = _in_cells(xp.sqrt(variances) * values["year_z"], data["year"], xp)[..., None]
        variance = _in_cells(variances, data["year"], xp)[..., None]
        if not self._by_stock:
            return deviation, variance
        basis = data["stock_contrasts"]
        own = (deviations(values, "stock_year")[..., None, :] @ basis)[..., 0, :]
        variances = values["stock_year_sd"][..., None] ** 2 * (basis**2).sum(axis=0)
        return (
            deviation + _in_cells(own, data["stock_year"], xp),
            variance + _in_cells(variances, data["stock_year"], xp),
        )


def odds_factor(rate: Array, deviation: Array, variance: Array, xp: Backend) -> Array:
    """u = exp(e - (1 - 2 r) v / 2), for a rate r and a normal deviation e of variance v.

    The second term keeps the mean of `with_odds(r, u)` at r: within 4% of it for an SD up to 1.
    """
    return xp.exp(deviation - (0.5 - rate) * variance)


def with_odds(rate: Array, factor: Array | float) -> Array:
    """The rate whose odds are `factor` times those of `rate`."""
    return rate * factor / (1 + rate * (factor - 1))


class MovementVariation:
    """For source j, destination k, year t and cohort c:

        log odds of leaving = the curve's + year[t] + stock_year[t, j] + cohort[c]
        log weight of a route = the pattern's + route_year[t, j, k]

    Each is shifted so that the curve and the pattern stay the means over years and cohorts. They
    are there under every hypothesis, so an effect of density or regime must stand out from them.
    """

    def __init__(self, dataset: Dataset, cohorts: Cohorts, years: np.ndarray) -> None:
        """`years` are those in which fish move."""
        priors, stocks = dataset.spec.priors, dataset.stocks
        settings = dataset.spec.tags
        counts = cohorts.counts * (settings.movement_varies and settings.returns != "once")
        home = dataset.stock_index(cohorts.table["stock"])
        last_moved = np.searchsorted(years, (cohorts.periods - 1) // cohorts.steps)
        by_route = np.zeros((len(years), len(stocks), len(stocks)))
        np.add.at(by_route, (last_moved.clip(max=len(years) - 1), home[:, None]), counts)
        strays = by_route * (1 - np.eye(len(stocks)))
        straying = strays.sum() / max(by_route.sum(), 1)
        by_source = by_route.sum(axis=-1)
        # Routes are chosen by their usual share, since a year's own count is what is to be fitted.
        usual = strays.sum(axis=0) / np.maximum(by_source.sum(axis=0), 1)[:, None]
        has_rivals = ((usual > 0).sum(axis=-1) > 1)[:, None]
        expected = by_source[..., None] * usual * has_rivals

        spread = priors.movement_variation
        self._year = YearDeviations(spread, by_source, years, straying)
        self._route = Deviations("route_year", spread, expected, [years, stocks, stocks], 1 / 4)
        by_cohort = counts.sum(axis=(1, 2))
        self._cohort = Deviations("cohort", spread, by_cohort, [cohorts.names], straying)
        kinds = self._year, self._route, self._cohort
        self.parameters = [parameter for kind in kinds for parameter in kind.parameters]
        self.coordinates = {dim: own for kind in kinds for dim, own in kind.coordinates.items()}
        self.data = {name: array for kind in kinds for name, array in kind.data.items()}
        first_move = cohorts.table["group"].to_numpy() * len(years) + last_moved[:, 0].clip(
            max=len(years) - 1
        )
        self.data["first_rate"] = first_move * len(stocks) + home

    def rates(self, mean: Array, values: Arrays, data: Arrays, xp: Backend) -> Array:
        """Each year's rates of leaving about their `mean`, as (..., group, year, stock)."""
        if not self._year.parameters:
            return mean
        deviation, variance = self._year.at(values, data, xp)
        factor = odds_factor(mean, deviation[..., None, :, :], variance[..., None, :, :], xp)
        return with_odds(mean, factor)

    def route_shifts(self, values: Arrays, data: Arrays, xp: Backend) -> Array:
        """Of the log weights, as (..., year, source, destination)."""
        if not self._route.parameters:
            return np.zeros((1, 1, 1))
        return self._route.at(values, data, xp) - self._route.variance(values, data) / 2

    def cohort_odds(self, mean: Array, values: Arrays, data: Arrays, xp: Backend) -> Array:
        """What multiplies each cohort's odds of leaving, for `mean` rates as in `rates`."""
        rate = merged(merged(mean, -3), -2)[..., data["first_rate"]]
        cohort = self._cohort
        return odds_factor(rate, cohort.at(values, data, xp), cohort.variance(values, data), xp)

    def describe(self, values: Arrays, stocks: int) -> Described:
        """The SDs that set the band for any one year. They are 0 where they are not fitted."""
        none = np.zeros(len(values["overdispersion"]))
        yearly = np.hypot(values.get("year_sd", none), values.get("stock_year_sd", none))
        return {
            "leaving_variation": Quantity(("stock",), np.outer(yearly, np.ones(stocks))),
            "route_variation": Quantity((), values.get("route_year_sd", none)),
        }
