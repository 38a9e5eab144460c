"""How tagged fish are found on their one return."""

from typing import NamedTuple

import numpy as np

from strayfit.cohorts import Cohorts
from strayfit.dataset import Dataset
from strayfit.models.base import Arrays, Described, Labels, Parameter, Quantity, merged, one_hot
from strayfit.models.distance import random_shares
from strayfit.models.fates import dirichlet_multinomial, fused
from strayfit.models.pooling import centred_by_events, contrasts, deviations, standard_deviations
from strayfit.models.returns import Returns
from strayfit.spec.priors import prior
from strayfit.support.arrays import Array, Backend
from strayfit.support.errors import InputError

_TINY = 1e-12
_POWER = prior("Beta", 1.5, 1.5)
_USUAL_EVENNESS = 0.1  # q (1 - q), where about a tenth of the fish found are strays


class Division(NamedTuple):
    """Each cohort's `chances` of its cells, in any scale, and its `overdispersion` at the usual
    size of a cohort."""

    chances: Array
    overdispersion: Array

    def of(self, totals: Array, values: Arrays, data: Arrays, xp: Backend) -> list[Array]:
        """The chances, their sum and the overdispersion, for so many fish."""
        log_size = xp.log(xp.where(totals > 0, totals, 1) / data["usual_size"])
        growth = xp.exp(values["clumping_power"][..., None] * log_size)
        return [self.chances, self.chances.sum(axis=-1), self.overdispersion * growth]


class Divisions(NamedTuple):
    """`away` is None where there is but one other stock. `within` is by stock."""

    leaving: Division
    away: Division | None
    within: dict[int, Division]


class SingleReturn:
    """Fish make one move, settle in one of the stock's sampling strata, and are recovered in
    proportion to the fraction of it that was scanned.

    A fish from source i is found in stratum s of stock j with a chance in proportion to

        M[i, j] w[i, s] f[s]

    where M is the movement, f the fraction scanned, and w the share of i's fish in j that settle in
    s. The log of w has a level for each stratum and, for strays, a shift with a part for each
    source, since a stray seldom enters a hatchery as readily as its own fish do. An f that no
    agency gives is a parameter.

    A cohort's recoveries are divided three times: between home and away, between the stocks away,
    and between each stock's strata. Each division of n fish is Dirichlet-multinomial, with a
    variance of about 1 + phi (n / usual n)^g times the multinomial's. The power g is 0 if fish only
    travel in schools, and 1 if cohorts only differ in their chances. phi is pooled by source and
    group in the first two, and by route in the third. With one for all, the lone stray of a steady
    group would count as a clump of an erratic one's. For that reason too, the first phi grows with
    a power of q (1 - q), where q is the chance that a fish which is found has strayed.
    """

    dims = ("cohort", "stratum")

    def __init__(self, dataset: Dataset, cohorts: Cohorts) -> None:
        returns = Returns.of(dataset, cohorts)
        if not returns.counts.any():
            problem = "no tag was found in a year when its own stock was searched."
            remedy = "Add the recoveries of the rivers where the fish were released."
            raise InputError(problem, remedy, file=dataset.spec.label)
        self._strata = strata = returns.strata
        self._stocks = stocks = len(dataset.stocks)
        self.counts = returns.counts
        self.by_stock = returns.counts @ strata.membership
        self.possible = returns.scanned @ strata.membership > 0
        self.years, year = np.unique(cohorts.table["year"], return_inverse=True)
        self.coordinates: Labels = {"stratum": strata.names}
        # The stocks that have several strata.
        self._split = np.flatnonzero(np.bincount(strata.stock) > 1)

        group = cohorts.table["group"].to_numpy()
        home = dataset.stock_index(cohorts.table["stock"])
        sizes = self.counts.sum(axis=1)
        self.data: Arrays = {
            "moves": group * len(self.years) + year,
            "home": home,
            "group_at_home": group * stocks + home,
            "scanned": returns.scanned + _TINY,
            "is_away": 1 - one_hot(home, stocks),
            "usual_size": np.exp(np.log(sizes[sizes > 0]).mean(keepdims=True)),
            **{f"strata_of_{j}": np.flatnonzero(strata.stock == j) for j in range(stocks)},
        }
        priors = dataset.spec.priors
        kinds = {"group": len(cohorts.groups), "stock": stocks}
        self.parameters = [
            *standard_deviations("clumping", priors.tag_clumping, kinds, len(home)),
            Parameter("clumping_power", _POWER),
            Parameter("evenness_power", _POWER),
        ]
        if stocks > 2:
            self.parameters.append(Parameter("away_overdispersion", priors.tag_overdispersion))
        if len(self._split):
            self._add_strata(dataset, home)
        if strata.unknown.any():
            self.data["unexpanded"] = np.eye(len(strata.stock))[strata.unknown]
            shape = (int(strata.unknown.sum()),)
            self.parameters.append(Parameter("scanned", priors.tag_scanned, shape, ("unexpanded",)))

    def _add_strata(self, dataset: Dataset, home: np.ndarray) -> None:
        """A stock of K strata has K - 1 contrasts, each of one stratum against the busier ones."""
        from scipy.linalg import block_diag

        priors = dataset.spec.priors
        strata = self._strata
        found = one_hot(home, self._stocks).T @ self.counts
        sizes = np.bincount(strata.stock)
        busiest_first = np.lexsort((-found.sum(axis=0), strata.stock))
        basis = block_diag(*map(contrasts, sizes))[:, np.argsort(busiest_first)]
        stock_of_contrast = np.repeat(np.arange(self._stocks), sizes - 1)
        is_stray = np.arange(self._stocks)[:, None] != stock_of_contrast
        self.data |= {
            "contrasts": basis,
            "is_stray": 1.0 * is_stray,
            "same_stock": strata.membership @ strata.membership.T,
            "log_size": strata.log_size,
        }
        free = len(stock_of_contrast)
        shifts = {"source": self._stocks, "split": free}
        by_source = standard_deviations("stratum_route", priors.group_spread, shifts)
        events = is_stray / (1 / (found + 0.25) @ basis.T**2)
        routes = {"source": self._stocks, "split_stock": len(self._split)}
        self.parameters += [
            Parameter("stratum_level", priors.tag_stratum, (free,), ("split",)),
            Parameter("stratum_strays", priors.tag_stratum, (free,), ("split",)),
            *centred_by_events(by_source, events),
            Parameter("stratum_overdispersion", priors.tag_overdispersion),
            *standard_deviations("stratum_clumping", priors.tag_clumping, routes, len(self.counts)),
        ]

    def _settling(self, values: Arrays, data: Arrays, xp: Backend) -> tuple[Array, Array]:
        """The shares w as (..., source, stratum), and the factor for an unknown f, as
        (..., 1, stratum). The data fix only their product, so that is what the levels are of."""
        log_factor = np.zeros((1, len(self._strata.stock)))
        if self._strata.unknown.any():
            log_factor = xp.log(values["scanned"])[..., None, :] @ data["unexpanded"]
        if not len(self._split):
            return np.ones((self._stocks, self._stocks)), xp.exp(log_factor)
        straying = values["stratum_strays"][..., None, :] + deviations(values, "stratum_route")
        odds = values["stratum_level"][..., None, :] + data["is_stray"] * straying
        weights = xp.exp(odds @ data["contrasts"] + data["log_size"] - log_factor)
        return weights / (weights @ data["same_stock"]), xp.exp(log_factor)

    def _by_stock(self, by_stratum: Array, data: Arrays) -> list[Array]:
        return [by_stratum[..., data[f"strata_of_{j}"]] for j in range(self._stocks)]

    def _divisions(self, movement: Array, values: Arrays, data: Arrays, xp: Backend) -> Divisions:
        home = data["home"]
        shares, factor = self._settling(values, data, xp)
        found = self._by_stock((factor * shares)[..., home, :] * data["scanned"], data)
        chances = merged(movement, -3)[..., data["moves"] * self._stocks + home, :]
        chances = chances * xp.stack([own.sum(axis=-1) for own in found], axis=-1)
        clumping = merged(xp.exp(deviations(values, "clumping")), -2)[..., data["group_at_home"]]
        either = _home_and_away(chances, data, xp)
        evenness = either[..., 0] * either[..., 1] / either.sum(axis=-1) ** 2 / _USUAL_EVENNESS
        steadying = xp.exp(values["evenness_power"][..., None] * xp.log(evenness))
        leaving = Division(either, values["overdispersion"][..., None] * clumping * steadying)
        away = None
        if self._stocks > 2:
            typical = values["away_overdispersion"][..., None]
            away = Division(chances * data["is_away"], typical * clumping)
        within = {}
        for k, j in enumerate(self._split.tolist()):
            by_source = xp.exp(deviations(values, "stratum_clumping")[..., k])
            typical = values["stratum_overdispersion"][..., None]
            within[j] = Division(found[j], typical * by_source[..., home])
        return Divisions(leaving, away, within)

    def log_density(self, movement: Array, values: Arrays, data: Arrays, xp: Backend) -> Array:
        """Of each cohort's recoveries, given their number."""

        def density(division: Division, counts: Array) -> Array:
            totals = counts.sum(axis=-1)
            chances = division.of(totals, values, data, xp)
            return fused(dirichlet_multinomial, xp, *chances, counts, totals, 0 * totals)[0]

        leaving, away, within = self._divisions(movement, values, data, xp)
        counts = self._by_stock(data["tags"], data)
        by_stock = xp.stack([own.sum(axis=-1) for own in counts], axis=-1)
        total = density(leaving, _home_and_away(by_stock, data, xp))
        if away:
            total = total + density(away, by_stock * data["is_away"])
        return sum((density(division, counts[j]) for j, division in within.items()), total)

    def drawn(
        self,
        movement: np.ndarray,
        values: Arrays,
        data: Arrays,
        rng: np.random.Generator,
        summed: bool,
    ) -> np.ndarray:
        """Recoveries as (draw, cohort, stratum); if `summed`, as (draw, cohort, stock)."""

        def divided(division: Division, totals: np.ndarray) -> np.ndarray:
            chances, seen, overdispersion = division.of(totals, values, data, np)
            # With no fish, any shares will do.
            precision = np.maximum(totals, 1) / overdispersion
            shares = random_shares(chances * (precision / seen)[..., None], rng)
            return rng.multinomial(totals, shares)

        leaving, away, within = self._divisions(movement, values, data, np)
        stayed, strayed = np.moveaxis(divided(leaving, self.counts.sum(axis=-1).astype(int)), -1, 0)
        elsewhere = divided(away, strayed) if away else strayed[..., None]
        by_stock = np.where(data["is_away"], elsewhere, stayed[..., None])
        if summed:
            return by_stock
        counts = by_stock[..., self._strata.stock]
        for j, division in within.items():
            counts[..., data[f"strata_of_{j}"]] = divided(division, by_stock[..., j])
        return counts

    def describe(self, values: Arrays) -> Described:
        """Where a source's fish settle within each stock, and any fraction that was fitted."""
        shares, factor = self._settling(values, self.data, np)
        described = {}
        if len(self._split):
            described["stratum_share"] = Quantity(("source", "stratum"), shares)
        if (unknown := self._strata.unknown).any():
            described["scanned"] = Quantity(("stratum",), np.where(unknown, factor[:, 0], np.nan))
        return described


def _home_and_away(by_stock: Array, data: Arrays, xp: Backend) -> Array:
    """From (..., cohort, stock) to (..., cohort, 2)."""
    parts = [(by_stock * mask).sum(axis=-1) for mask in (1 - data["is_away"], data["is_away"])]
    return xp.stack(parts, axis=-1)
