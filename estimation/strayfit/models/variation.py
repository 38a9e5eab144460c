"""How movement varies about its mean, between years and between cohorts.

A year, route or cohort has a deviation of its own only if enough recoveries bear on it. The others
move at the mean, and the overdispersion of their counts takes up what little they could show.
"""

from collections.abc import Sequence

import numpy as np

from strayfit.cohorts import Cohorts
from strayfit.dataset import Dataset
from strayfit.models.base import Arrays, Described, Labels, Parameter, Quantity, merged
from strayfit.models.pooling import deviations, standard_deviations
from strayfit.spec.priors import Prior
from strayfit.support.arrays import Array, Backend

# The recoveries that one deviation needs, and the deviations that their SD needs.
ENOUGH_FISH, FEWEST_DEVIATIONS = 20, 3


class Deviations:
    """Normal deviations with one fitted SD, for those cells of an array that have enough fish."""

    def __init__(
        self,
        name: str,
        prior: Prior,
        fish: np.ndarray,
        axes: Sequence[Sequence[str] | np.ndarray],
        share: float = 1.0,
    ) -> None:
        """`fish` counts each cell's recoveries, of which about `share` tell its deviation
        from the others. `axes`
        label the cells."""
        own = fish >= ENOUGH_FISH
        own &= own.sum() >= FEWEST_DEVIATIONS
        count = int(own.sum())
        self.name = name
        self.parameters: list[Parameter] = []
        self.coordinates: Labels = {}
        # Cells with no deviation point past the last one.
        self.data: Arrays = {name: np.where(own, own.cumsum().reshape(own.shape) - 1, count)}
        if count:
            events = share * float(np.median(fish[own])) * count
            self.parameters = standard_deviations(name, prior, {f"{name}_cell": count}, events)
            self.coordinates[f"{name}_cell"] = [
                " ".join(str(labels[place]) for labels, place in zip(axes, cell, strict=True))
                for cell in np.argwhere(own)
            ]

    def at(self, values: Arrays, data: Arrays, xp: Backend) -> Array:
        """Each cell's deviation."""
        if not self.parameters:
            return np.zeros(self.data[self.name].shape)
        own = deviations(values, self.name)
        return xp.concatenate([own, 0 * own[..., :1]], axis=-1)[..., data[self.name]]

    def variance(self, values: Arrays, data: Arrays) -> Array:
        """That of each cell's deviation, which is 0 where it has none."""
        if not self.parameters:
            return np.zeros(self.data[self.name].shape)
        variance = values[f"{self.name}_sd"][(..., *[None] * self.data[self.name].ndim)] ** 2
        return variance * (data[self.name] < self.parameters[-1].size)

    def sd(self, values: Arrays) -> Array:
        """By draw; 0 where it is not fitted."""
        return values[f"{self.name}_sd"] if self.parameters else 0 * values["overdispersion"]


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
        self._year = Deviations(
            "year", spread, by_source.sum(axis=-1), [years], straying / len(stocks)
        )
        self._stock = Deviations("stock_year", spread, by_source, [years, stocks], straying / 2)
        self._route = Deviations("route_year", spread, expected, [years, stocks, stocks], 1 / 4)
        by_cohort = counts.sum(axis=(1, 2))
        self._cohort = Deviations("cohort", spread, by_cohort, [cohorts.names], straying / 2)
        kinds = self._year, self._stock, self._route, self._cohort
        self.parameters = [parameter for kind in kinds for parameter in kind.parameters]
        self.coordinates = {dim: own for kind in kinds for dim, own in kind.coordinates.items()}
        self.data = {name: array for kind in kinds for name, array in kind.data.items()}
        first_move = cohorts.table["group"].to_numpy() * len(years) + last_moved[:, 0].clip(
            max=len(years) - 1
        )
        self.data["first_rate"] = first_move * len(stocks) + home

    def rates(self, mean: Array, values: Arrays, data: Arrays, xp: Backend) -> Array:
        """Each year's rates of leaving about their `mean`, as (..., group, year, stock)."""
        year, stock = self._year, self._stock
        if not year.parameters and not stock.parameters:
            return mean
        deviation = year.at(values, data, xp)[..., None] + stock.at(values, data, xp)
        variance = year.variance(values, data)[..., None] + stock.variance(values, data)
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
        yearly = np.hypot(self._year.sd(values), self._stock.sd(values))
        return {
            "leaving_variation": Quantity(("stock",), np.outer(yearly, np.ones(stocks))),
            "route_variation": Quantity((), self._route.sd(values)),
        }
