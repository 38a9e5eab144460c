"""The yearly mass balance of the observed series (Ware and Schweigert 2002, Appendix 1)."""

from typing import Any

import numpy as np

from strayfit.dataset import Dataset
from strayfit.projection.draws import Draws, life_cycle, pattern_of, rate_at


class Balance:
    """What starts each year in each stock, and what is left of it before the next fishery.

    Arrays are (year, stock), over the years of the regimes in which some stock can be balanced.
    """

    def __init__(self, dataset: Dataset) -> None:
        self.dataset, self._life = dataset, life_cycle(dataset)
        self._measure(dataset.years[dataset.regime_index(dataset.years) >= 0])
        self._measure(self.years[self.known.any(axis=1)])

    def _measure(self, years: np.ndarray) -> None:
        dataset, life = self.dataset, self._life
        self.years, self.regime = years, dataset.regime_index(years)
        self.spawners = dataset.grid("spawners", years)
        entering = [
            np.where(share > 0, share * dataset.grid("recruits", years + 1 - age), 0)
            for age, share in enumerate(life.entry)
        ]
        adults = (1 - life.spawn_loss) * self.spawners
        fresh = entering[0] if life.recruits_disperse else 0
        self.final = dataset.prefishery(years + 1) - (entering[0] - fresh)
        self.known = np.isfinite(self.final + adults + sum(entering))
        # Fish that wait two years or more grow meanwhile, at the rate being solved for.
        growth = np.ones_like(adults)
        for _ in range(1 if len(entering) < 3 else 20):
            late = sum(entering[age] * growth ** (age - 1) for age in range(1, len(entering)))
            self.closed = adults + fresh + late
            balanced = np.maximum(self.totals(self.final) / self.totals(self.closed), 0.01)
            growth = np.sqrt(growth * np.nan_to_num(balanced, nan=1.0)[self.regime])
        self._mobile = self.closed if life.recruits_disperse else adults

    def totals(self, yearly: np.ndarray) -> np.ndarray:
        """Sums over the balanced years as (..., regime, stock), NaN where there are none."""
        member = (self.regime == np.arange(len(self.dataset.regimes))[:, None]).astype(float)
        sums = member @ np.where(self.known, yearly, 0)
        return np.where(member @ self.known > 0, sums, np.nan)

    def flows(self, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
        """Exports and imports at the observed biomass, as (draw, year, stock).

        A stock with a gap in its series exports that year as it would at its mean biomass.
        """
        spawners, mobile = (
            np.where(np.isnan(a), np.nanmean(a, axis=0), a) for a in (self.spawners, self._mobile)
        )
        exports, imports = [], []
        for regime in np.unique(self.regime):
            rows = self.regime == regime
            exports.append(rate_at(draws, regime, spawners[rows]) * mobile[rows])
            imports.append(exports[-1] @ pattern_of(draws, self.dataset, regime))
        return np.concatenate(exports, axis=1), np.concatenate(imports, axis=1)

    def initial(self, draws: Draws) -> np.ndarray:
        """The biomass that starts the growing season after dispersal, as (draw, year, stock)."""
        exports, imports = self.flows(draws)
        return self.closed - exports + imports

    def net_survival(self, initial: np.ndarray) -> np.ndarray:
        """G - M by plain arithmetic, as (..., regime, stock)."""
        with np.errstate(invalid="ignore"):
            return np.log(self.totals(self.final) / self.totals(initial))

    def rebalancing(self, fitted_on: np.ndarray, initial: np.ndarray, by_regime: Any) -> np.ndarray:
        """What to add to a G - M fitted on one initial biomass so that it balances another."""
        before, after = self.totals(fitted_on), self.totals(initial)
        pooled = np.log(np.nansum(before, axis=-2) / np.nansum(after, axis=-2))[..., None, :]
        own = np.log(before / after)
        return np.where(np.isfinite(own) & by_regime, own, pooled)
