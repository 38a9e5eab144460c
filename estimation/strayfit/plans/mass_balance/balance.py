"""The yearly mass balance of the observed series (Ware and Schweigert 2002, Appendix 1)."""

import numpy as np

from strayfit import dynamics
from strayfit.dataset import Dataset
from strayfit.movement import Movement
from strayfit.projection.draws import life_cycle
from strayfit.projection.parameters import LifeCycle, Parameters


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

    def flows(self, movement: Movement | None) -> tuple[np.ndarray, np.ndarray]:
        """Exports and imports at the observed biomass, as (draw, year, stock).

        A stock with a gap in its series exports that year as it would at its mean biomass.
        """
        spawners, mobile = (
            np.where(np.isnan(a), np.nanmean(a, axis=0), a) for a in (self.spawners, self._mobile)
        )
        if movement is None:
            return np.zeros((1, *mobile.shape)), np.zeros((1, *mobile.shape))
        exports, imports = np.empty((2, len(movement.ceiling), *mobile.shape))
        for regime in np.unique(self.regime):
            rows = self.regime == regime
            exports[:, rows] = movement.leaving(regime, spawners[rows]) * mobile[rows]
            imports[:, rows] = exports[:, rows] @ movement.pattern[:, regime]
        return exports, imports

    def initial(self, movement: Movement | None) -> np.ndarray:
        """The biomass that starts the growing season after dispersal, as (draw, year, stock)."""
        exports, imports = self.flows(movement)
        return self.closed - exports + imports

    def net_survival(self, initial: np.ndarray) -> np.ndarray:
        """G - M by plain arithmetic, as (..., regime, stock)."""
        with np.errstate(invalid="ignore"):
            return np.log(self.totals(self.final) / self.totals(initial))

    def rebalancing(
        self, fitted_on: np.ndarray, initial: np.ndarray, by_regime: np.ndarray | bool
    ) -> np.ndarray:
        """What to add to a G - M fitted on one initial biomass so that it balances another."""
        before, after = self.totals(fitted_on), self.totals(initial)
        pooled = np.log(np.nansum(before, axis=-2) / np.nansum(after, axis=-2))[..., None, :]
        own = np.log(before / after)
        return np.where(np.isfinite(own) & by_regime, own, pooled)


def carry_over(
    p: Parameters, life: LifeCycle, spawners: np.ndarray, recruits: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Next year's prefishery biomass, exports and imports.

    `recruits[k]` recruited k years before next year; there is one for each row of `life.entry`.
    """
    rates, ages = p.rates(life), range(1, len(life.entry))
    none = np.zeros(1)
    late = sum((life.entry[k] * recruits[k] * rates.growth ** (k - 1) for k in ages), none)
    young = dynamics.Immature(none, none, [late] if ages else [])
    leaving = p.dispersal_rate(spawners)
    passage = dynamics.advance(rates, spawners, young, recruits[0], leaving, p.pattern)
    return passage.biomass, passage.exports, passage.imports
