"""An outlook under a spec's settings: its limits, its futures, and how policies fare in them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from strayfit.dataset import Dataset
from strayfit.management.deviations import Normals
from strayfit.management.futures import Futures, Present, futures_of
from strayfit.management.policy import Policy, per_stock
from strayfit.management.reference import Path
from strayfit.management.tuning import Tuned, tune
from strayfit.projection.draws import project
from strayfit.projection.fitted import FittedPopulation
from strayfit.projection.rebuilding import held_at
from strayfit.spec.management import ALL_YEARS, CURRENT, PROJECTED, ByStock, Outlook
from strayfit.support.seeds import derive_seed

# A draw with no capacity would have no limit to fall below, so it gets this share of its spawners.
_LEAST_CAPACITY = 0.1
# A cautious rate keeps spawners above the limit in this share of years, in this share of draws.
CAUTIOUS_YEARS, CAUTIOUS_DRAWS = 0.65, 0.8
RECOVERY_YEARS = 50
_EVERY_YEAR, LAST_YEAR = slice(None), slice(-1, None)


def present_name(dataset: Dataset) -> str:
    """What the present productivity is called, which gives way to a regime of that name."""
    return f"{CURRENT} level" if CURRENT in dataset.regimes else CURRENT


@dataclass(frozen=True)
class Scenario:
    """Futures, with the levels that they are judged against as (stock, draw)."""

    futures: Futures
    limit: np.ndarray
    upper: np.ndarray
    objective: float
    cores: int | None = None

    def under(self, policy: Policy) -> Path:
        from strayfit.management.packing import under

        return under(self.futures, policy, self.cores)

    def above_limit(self, path: Path, years: slice = _EVERY_YEAR) -> np.ndarray:
        """By stock, the share of those years and of all draws."""
        return (path.spawners[years] > self.limit.astype(np.float32)).mean(axis=(0, 2))

    def tuned(self, policy: Policy | None = None, years: slice = _EVERY_YEAR) -> Tuned:
        """The policy's top rate, or by default a steady rate that is met exactly."""
        start = policy or Policy(exact=True)

        def chance(rates: np.ndarray) -> np.ndarray:
            return self.above_limit(self.under(replace(start, rate=rates)), years)

        return tune(chance, len(self.limit), self.objective)

    def cautious_rates(self, safe: np.ndarray) -> np.ndarray:
        """Safe in most draws, and not only on average. They are never above the `safe` rates,
        which spare the neighbours already."""

        def chance(rates: np.ndarray) -> np.ndarray:
            path = self.under(Policy(rate=np.minimum(rates, safe), exact=True))
            years = (path.spawners > self.limit.astype(np.float32)).mean(axis=0)
            return (years >= CAUTIOUS_YEARS).mean(axis=-1)

        return np.minimum(tune(chance, len(self.limit), CAUTIOUS_DRAWS, sparing=False).rates, safe)

    def rebuilt(self) -> "Scenario":
        """With every stock starting at its upper reference."""
        p, life = self.futures.parameters[self.futures.phase[0]], self.futures.life
        spawners = np.minimum(self.upper.T, 1e3 * p.starting_spawners)
        unborn = [p.recruits(spawners)] * life.recruit_lag
        start = Present(
            self.futures.present.year, spawners, spawners, *held_at(p, life, spawners), unborn
        )
        return replace(self, futures=replace(self.futures, present=start))

    def common_rate(self, fished: np.ndarray) -> float:
        """The highest rate at which all the `fished` stocks meet the objective together."""

        def chance(rate: np.ndarray) -> np.ndarray:
            path = self.under(Policy(rate * fished, exact=True))
            return self.above_limit(path)[fished].min(keepdims=True)

        return float(tune(chance, 1, self.objective).rates[0]) if fished.any() else 0.0


class Evaluation:
    def __init__(self, fitted: FittedPopulation, cores: int | None = None) -> None:
        self.fitted, self.dataset, self._cores = fitted, fitted.dataset, cores
        self.settings: Outlook = fitted.dataset.spec.outlook
        self.productivities: dict[str, str | None] = {present_name(self.dataset): None}
        self.productivities |= {name: name for name in fitted.by_regime}
        self._capacities: dict[str, np.ndarray] = {}

    @property
    def limit_share(self) -> float:
        return self.settings.limit or self.dataset.spec.projection.low_fraction

    @cached_property
    def random_years(self) -> Normals:
        draws, stocks = self.fitted.final_state.adults.shape
        seed = derive_seed(self.dataset.spec.seed, "outlook")
        return Normals.draw(self.settings.years, draws, stocks, seed)

    @cached_property
    def closed(self) -> FittedPopulation:
        """With no dispersal, and survival rebalanced to match."""
        return self.fitted.with_movement(None)

    def named(self, productivity: str) -> str:
        """A setting left at `current` means the present even where a regime has that name."""
        return present_name(self.dataset) if productivity == CURRENT else productivity

    def capacity(self, period: str) -> np.ndarray:
        """As (draw, stock). Over all years, it is the regimes' mean, weighted by their lengths."""
        if period not in self._capacities:
            if period in self.productivities:
                p = self.fitted.parameters(self.productivities[period])
                found = project(p, self.dataset, cores=self._cores).spawners[:, 0]
            else:
                assert period == ALL_YEARS
                regime = self.dataset.regime_index(self.fitted.years)
                names = list(self.fitted.by_regime)
                lengths = [np.sum(regime == self.dataset.regimes.index(name)) for name in names]
                each = [self.capacity(name) for name in names]
                found = np.average(each, axis=0, weights=lengths)
            self._capacities[period] = found
        return self._capacities[period]

    def limit_period(self, productivity: str) -> str:
        chosen = self.settings.limit_period
        return productivity if chosen == PROJECTED else self.named(chosen)

    def scenario(self, productivity: str | None = None, *, closed: bool = False) -> Scenario:
        """By default the spec's, with any switch. Closed stocks keep the linked ones' limits."""
        settings = self.settings
        first = productivity or self.named(settings.productivity)
        regimes = [self.productivities[first]] * settings.years
        if productivity is None and settings.switch_to and settings.switch_year:
            before = settings.switch_year - self.fitted.final_state.year - 1
            later = self.productivities[self.named(settings.switch_to)]
            regimes[before:] = [later] * (settings.years - before)
        futures = futures_of(self.closed if closed else self.fitted, self.random_years, regimes)
        limit, upper = self.levels(self.limit_period(first))
        return Scenario(futures, limit, upper, settings.objective, self._cores)

    def years_to_limit(self, scenario: Scenario, productivity: str | None) -> np.ndarray:
        """Unfished, the first year with the objective's chance of being above the limit.

        It is 0 if that is now, and infinite beyond RECOVERY_YEARS or a longer outlook.
        """
        spawners = [scenario.futures.present.spawners.T[None], scenario.under(Policy()).spawners]
        met = (np.concatenate(spawners) > scenario.limit).mean(axis=-1) >= scenario.objective
        if met.any(axis=0).all() or self.settings.years >= RECOVERY_YEARS:
            return np.where(met.any(axis=0), met.argmax(axis=0), np.inf)
        return self._longer.years_to_limit(self._longer.scenario(productivity), productivity)

    @cached_property
    def _longer(self) -> "Evaluation":
        dataset = self.dataset.with_spec(outlook={"years": RECOVERY_YEARS})
        longer = Evaluation(replace(self.fitted, dataset=dataset), self._cores)
        longer._capacities = self._capacities
        return longer

    def levels(self, period: str) -> tuple[np.ndarray, np.ndarray]:
        """The limit and the upper reference as (stock, draw), on this period's capacity."""
        least = _LEAST_CAPACITY * np.median(self.fitted.final_state.spawners[0], axis=0)
        capacity, settings = np.maximum(self.capacity(period), least), self.settings

        def level(share: float, given: ByStock | None) -> np.ndarray:
            absolute = per_stock(given, self.dataset.stocks, np.nan)
            return np.ascontiguousarray(np.where(np.isnan(absolute), share * capacity, absolute).T)

        limit = level(self.limit_share, settings.limit_biomass)
        return limit, level(settings.upper, settings.upper_biomass)
