"""How tagged fish are found on their one return."""

from typing import Any

import numpy as np

from strayfit.cohorts import Cohorts
from strayfit.dataset import Dataset
from strayfit.models.base import Arrays, Described, Parameter, Quantity, merged
from strayfit.models.distance import random_shares
from strayfit.models.fates import dirichlet_multinomial, fused
from strayfit.models.pooling import contrasts, deviations, standard_deviations
from strayfit.support.arrays import Array, Backend

_TINY = 1e-12


class SingleReturn:
    """Fish make one move, settle in one of the stock's sampling strata, and are recovered in
    proportion to the fraction of it that was scanned.

    The log odds between strata have a level for each stock, a shift for strays, and a part for
    each route, since a stray seldom enters a hatchery as readily as its own fish do.

    A code's recoveries are Dirichlet-multinomial between stocks, and again between each stock's
    strata. Overdispersion is pooled by source and group in the first, and by route in the second.
    With one for all, the lone stray of a steady group would count as a clump of an erratic one's.
    """

    def __init__(self, dataset: Dataset, cohorts: Cohorts) -> None:
        priors, stocks, strata = dataset.spec.priors, len(dataset.stocks), len(cohorts.strata)
        self.counts, self.dims = cohorts.by_stratum.sum(axis=1), ("cohort", "stock", "stratum")
        self.years, year = np.unique(cohorts.table["year"], return_inverse=True)
        self.coordinates: dict[str, Any] = {"stratum": cohorts.strata}
        self._stratified = strata > 1
        scanned = cohorts.scanned_by_stratum(dataset)
        returns = cohorts.expanded(dataset).sum(axis=(2, 3), keepdims=True)
        group, home = cohorts.table["group"].to_numpy(), dataset.stock_index(cohorts.table["stock"])
        self.data = {
            "moves": group * len(self.years) + year,
            "home": home,
            "group_at_home": group * stocks + home,
            "scanned": (scanned * returns).sum(axis=1) / returns.sum(axis=1),
            "has_stratum": scanned.any(axis=(0, 1)) + _TINY,
        }
        kinds, codes = {"group": len(cohorts.groups), "stock": stocks}, len(home)
        self.parameters = standard_deviations("clumping", priors.tag_clumping, kinds, codes)
        if self._stratified:
            free, routes = strata - 1, {"source": stocks, "destination": stocks}
            self.parameters += [
                Parameter("stratum_level", priors.tag_stratum, (stocks, free), ("stock", "split")),
                Parameter("stratum_strays", priors.tag_stratum, (free,), ("split",)),
                *standard_deviations(
                    "stratum_route",
                    priors.group_spread,
                    routes | {"split": free},
                    self.counts.sum() / 100,  # few routes have many fish
                ),
                Parameter("stratum_overdispersion", priors.tag_overdispersion),
                *standard_deviations("stratum_clumping", priors.tag_clumping, routes, codes),
            ]

    def _shares(self, values: Arrays, data: Arrays, xp: Backend) -> Array:
        """Between strata, as (..., source, destination, stratum)."""
        straying = (1 - data["at_home"])[..., None] * values["stratum_strays"][..., None, None, :]
        odds = values["stratum_level"][..., None, :, :] + straying
        odds = odds + deviations(values, "stratum_route")
        weights = xp.exp(odds @ contrasts(self.counts.shape[-1])) * data["has_stratum"]
        return weights / weights.sum(axis=-1, keepdims=True)

    def _steps(
        self, movement: Array, values: Arrays, data: Arrays, xp: Backend
    ) -> list[list[Array]]:
        """Chances, their sums and overdispersions: between stocks for each cohort, and then
        between strata for each cohort and stock."""
        found, home = data["scanned"], data["home"]
        if self._stratified:
            found = found * self._shares(values, data, xp)[..., home, :, :]
        noticed = found.sum(axis=-1) + _TINY
        row = data["moves"] * self.counts.shape[1] + home
        chances = merged(movement, -3)[..., row, :] * noticed
        by_group = merged(_overdispersion(values, "", xp), -2)
        steps = [[chances, chances.sum(axis=-1), by_group[..., data["group_at_home"]]]]
        if self._stratified:
            by_route = _overdispersion(values, "stratum_", xp)[..., home, :]
            steps.append([merged(found, -3), merged(noticed, -2), merged(by_route, -2)])
        return steps

    def log_density(self, movement: Array, values: Arrays, data: Arrays, xp: Backend) -> Array:
        def given_totals(step: list[Array], counts: Array) -> Array:
            totals = counts.sum(axis=-1)
            return fused(dirichlet_multinomial, xp, *step, counts, totals, 0 * totals)[0]

        steps = self._steps(movement, values, data, xp)
        density = given_totals(steps[0], data["tags"].sum(axis=-1))
        if not self._stratified:
            return density
        within = given_totals(steps[1], merged(data["tags"], -3))
        leading = [within.shape[axis] for axis in range(within.ndim - 1)]
        return density + within.reshape((*leading, -1, self.counts.shape[1])).sum(axis=-1)

    def drawn(
        self,
        movement: np.ndarray,
        values: Arrays,
        data: Arrays,
        rng: np.random.Generator,
        summed: bool,
    ) -> np.ndarray:
        """Recoveries as (draw, cohort, cell); if `summed`, over strata."""
        counts = data["total"].astype(int)
        steps = self._steps(movement, values, data, np)
        for chances, seen, overdispersion in steps[:1] if summed else steps:
            shares = random_shares(chances * (counts / seen / overdispersion)[..., None], rng)
            counts = merged(rng.multinomial(counts, shares), -2)
        return counts.reshape(len(counts), len(self.counts), -1)

    def describe(self, values: Arrays) -> Described:
        if not self._stratified:
            return {}
        shares = self._shares(values, self.data | {"at_home": np.eye(self.counts.shape[1])}, np)
        return {"stratum_share": Quantity(("source", "destination", "stratum"), shares)}


def _overdispersion(values: Arrays, prefix: str, xp: Backend) -> Array:
    typical = values[f"{prefix}overdispersion"][..., None, None]
    return typical * xp.exp(deviations(values, f"{prefix}clumping"))
