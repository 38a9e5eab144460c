"""How tagged fish are found on their one return."""

import numpy as np

from strayfit.cohorts import Cohorts
from strayfit.dataset import Dataset
from strayfit.models.base import Arrays, Described, Labels, Parameter, Quantity, merged, one_hot
from strayfit.models.distance import random_shares
from strayfit.models.fates import dirichlet_multinomial, fused
from strayfit.models.pooling import centred_by_events, contrasts, deviations, standard_deviations
from strayfit.models.returns import Returns
from strayfit.support.arrays import Array, Backend
from strayfit.support.errors import InputError

_TINY = 1e-12


class SingleReturn:
    """Fish make one move, settle in one of the stock's sampling strata, and are recovered in
    proportion to the fraction of it that was scanned.

    A fish from source i is found in stratum s of stock j with a chance in proportion to

        M[i, j] w[i, s] f[s]

    where M is the movement, f the fraction scanned, and w the share of i's fish in j that settle in
    s. The log of w has a level for each stratum and, for strays, a shift with a part for each
    source, since a stray seldom enters a hatchery as readily as its own fish do. An f that no
    agency gives is a parameter.

    A code's recoveries are Dirichlet-multinomial between stocks, and again between each stock's
    strata. Overdispersion is pooled by source and group in the first, and by route in the second.
    With one for all, the lone stray of a steady group would count as a clump of an erratic one's.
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
        self.data: Arrays = {
            "moves": group * len(self.years) + year,
            "home": home,
            "group_at_home": group * stocks + home,
            "scanned": returns.scanned + _TINY,
            **{f"strata_of_{j}": np.flatnonzero(strata.stock == j) for j in range(stocks)},
        }
        priors = dataset.spec.priors
        kinds = {"group": len(cohorts.groups), "stock": stocks}
        self.parameters = standard_deviations("clumping", priors.tag_clumping, kinds, len(home))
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

    def _splits(
        self, movement: Array, values: Arrays, data: Arrays, xp: Backend
    ) -> tuple[list[Array], dict[int, list[Array]]]:
        """Each cohort's chances, their sum and its overdispersion: between stocks, and then
        between the strata of each stock that has several."""
        home = data["home"]
        shares, factor = self._settling(values, data, xp)
        found = (factor * shares)[..., home, :] * data["scanned"]
        within = [found[..., data[f"strata_of_{j}"]] for j in range(self._stocks)]
        noticed = [own.sum(axis=-1) for own in within]
        chances = merged(movement, -3)[..., data["moves"] * self._stocks + home, :]
        chances = chances * xp.stack(noticed, axis=-1)
        by_group = merged(_overdispersion(values, "", xp), -2)
        between = [chances, chances.sum(axis=-1), by_group[..., data["group_at_home"]]]
        return between, {
            j: [within[j], noticed[j], _overdispersion(values, "stratum_", xp)[..., k][..., home]]
            for k, j in enumerate(self._split.tolist())
        }

    def log_density(self, movement: Array, values: Arrays, data: Arrays, xp: Backend) -> Array:
        """Of each cohort's recoveries, given their number."""

        def given_totals(split: list[Array], counts: Array) -> Array:
            totals = counts.sum(axis=-1)
            return fused(dirichlet_multinomial, xp, *split, counts, totals, 0 * totals)[0]

        between, within = self._splits(movement, values, data, xp)
        counts = [data["tags"][:, data[f"strata_of_{j}"]] for j in range(self._stocks)]
        density = given_totals(between, xp.stack([own.sum(axis=-1) for own in counts], axis=-1))
        return sum((given_totals(split, counts[j]) for j, split in within.items()), density)

    def drawn(
        self,
        movement: np.ndarray,
        values: Arrays,
        data: Arrays,
        rng: np.random.Generator,
        summed: bool,
    ) -> np.ndarray:
        """Recoveries as (draw, cohort, stratum); if `summed`, as (draw, cohort, stock)."""

        def divided(totals: np.ndarray, split: list[Array]) -> np.ndarray:
            chances, seen, overdispersion = split
            shares = random_shares(chances * (totals / seen / overdispersion)[..., None], rng)
            return rng.multinomial(totals, shares)

        between, within = self._splits(movement, values, data, np)
        by_stock = divided(self.counts.sum(axis=-1).astype(int), between)
        if summed:
            return by_stock
        counts = by_stock[..., self._strata.stock]
        for j, split in within.items():
            counts[..., data[f"strata_of_{j}"]] = divided(by_stock[..., j], split)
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


def _overdispersion(values: Arrays, prefix: str, xp: Backend) -> Array:
    typical = values[f"{prefix}overdispersion"][..., None, None]
    return typical * xp.exp(deviations(values, f"{prefix}clumping"))
