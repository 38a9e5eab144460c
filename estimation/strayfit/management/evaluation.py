"""An outlook under a spec's settings: its limits, its coming years and its long run."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, lru_cache

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.management import long_run
from strayfit.management.deviations import Normals, starting_error
from strayfit.management.futures import Futures, futures_of
from strayfit.management.policy import per_stock
from strayfit.management.scenario import Scenario
from strayfit.management.tuning import Chance, Tuned, rounded_down, tune
from strayfit.projection.benchmarks import UPPER_SHARE, closed_benchmarks, has_benchmarks
from strayfit.projection.draws import project
from strayfit.projection.fitted import FittedPopulation
from strayfit.projection.parameters import Parameters
from strayfit.spec.management import ALL_YEARS, CURRENT, PROJECTED, Outlook
from strayfit.support.seeds import derive_seed

RECOVERY_YEARS = 50
# B0 is at most this many times the median of an unfished stock's spawners.
MOST_OVER_USUAL = 1.1
# A draw with no capacity would have no limit to fall below, so it gets this share of its spawners.
_LEAST_CAPACITY = 0.1
# The long run starts at this share of B0, near where a stock that meets the objective settles.
_LONG_RUN_START = 0.5


def present_name(dataset: Dataset) -> str:
    """What the present productivity is called, which gives way to a regime of that name."""
    return f"{CURRENT} level" if CURRENT in dataset.regimes else CURRENT


def status_years(dataset: Dataset) -> int:
    """Status is judged on the spawners of so many last years. That is one, but a generation
    for fish that spawn once, whose runs of successive years have no fish in common."""
    if dataset.spec.life_history.spawn_loss < 1:
        return 1
    mean_ages = dataset.lags + np.arange(len(dataset.entry)) @ dataset.entry
    return round(mean_ages.mean())


class Evaluation:
    """A productivity is named by a key of `productivities`. Left out, it is the spec's own, with
    any switch. A period is a productivity, or ALL_YEARS.

    `spawners` are the fitted medians by year and stock, as `Posterior.spawners` has them. They
    show how far capacity is an extrapolation, and by default are the data's own.

    Nothing is projected until it is asked for, and then only once.
    """

    def __init__(
        self,
        fitted: FittedPopulation,
        cores: int | None = None,
        spawners: pd.DataFrame | None = None,
    ) -> None:
        self.fitted = fitted
        self.dataset = fitted.dataset
        if spawners is None:
            spawners = pd.DataFrame(self.dataset.spawners(fitted.years), fitted.years)
        self.spawners = spawners.reindex(fitted.years)
        self.settings: Outlook = fitted.dataset.spec.outlook
        self.productivities: dict[str, str | None] = {present_name(self.dataset): None}
        self.productivities |= {name: name for name in fitted.by_regime}
        self._cores = cores
        self.capacity: Callable[[str], np.ndarray] = cache(self._capacity)
        self.b0: Callable[[str], np.ndarray] = cache(self._b0)
        self._benchmarks = cache(self._closed_benchmarks)
        self._rate_at_msy = cache(lambda regime: long_run.rate_at_msy(fitted, regime, cores))
        self._long_runs = lru_cache(2)(self._long_run)  # linked and closed: each is large
        self._long_run_rates: dict[tuple[str, str, bool], Tuned] = {}

    def named(self, productivity: str) -> str:
        """A setting left at `current` means the present even where a regime has that name."""
        return present_name(self.dataset) if productivity == CURRENT else productivity

    def lasting(self, productivity: str | None = None) -> str:
        """The productivity that holds in the long run."""
        return productivity or self.named(self.settings.switch_to or self.settings.productivity)

    def lasting_regime(self, productivity: str | None = None) -> str:
        """The regime that it belongs to."""
        return self.productivities[self.lasting(productivity)] or self.fitted.last_regime

    # The limit

    @property
    def limit_share(self) -> float:
        """The limit over B0."""
        return self.settings.limit or self.dataset.spec.projection.low_fraction

    @property
    def given_limits(self) -> np.ndarray:
        """By stock, the limit that the spec gives as a biomass, or NaN."""
        return per_stock(self.settings.limit_biomass, self.dataset.stocks, np.nan)

    @property
    def limit_is_sgen(self) -> bool:
        """Where no spawner survives, the field's benchmarks stand in for shares of B0, unless the
        spec sets either share. A stock that cannot replace itself has none, so keeps the shares."""
        shares_are_set = self.settings.limit or self.settings.upper != Outlook().upper
        return not (self.fitted.life.kept or shares_are_set)

    def limit_period(self, productivity: str | None = None) -> str:
        """The period whose B0 the limit rests on."""
        chosen = self.settings.limit_period
        if chosen == PROJECTED:
            return productivity or self.named(self.settings.productivity)
        return self.named(chosen)

    def _during(self, period: str) -> tuple[FittedPopulation, str | None]:
        if period in self.productivities:
            return self.fitted, self.productivities[period]
        assert period == ALL_YEARS
        return self._over_all_years, None

    @cached_property
    def _over_all_years(self) -> FittedPopulation:
        return long_run.over_all_years(self.fitted)

    def _capacity(self, period: str) -> np.ndarray:
        """As (draw, stock). Over all years, it is that at the mean of the years' parameters.
        Where regimes have curves of different forms, each form counts by its years."""

        def unfished(p: Parameters) -> np.ndarray:
            return project(p, self.dataset, cores=self._cores).spawners[:, 0]

        if period in self.productivities:
            return unfished(self.fitted.parameters(self.productivities[period]))
        by_form = [unfished(p) for p in self._over_all_years.by_regime.values()]
        return np.average(by_form, axis=0, weights=long_run.years_by_regime(self.fitted))

    def _b0(self, period: str) -> np.ndarray:
        """As (draw, stock): capacity, held down where an unfished stock is usually far below it."""
        least = _LEAST_CAPACITY * np.median(self.fitted.final_state.spawners[0], axis=0)
        capacity = np.maximum(self.capacity(period), least)
        population, regime = self._during(period)
        sample = long_run.sample_of(population)
        usual = long_run.usual_share(
            sample, self._long_run_years, regime, capacity[: len(sample)], self._cores
        )
        return np.maximum(capacity * np.minimum(MOST_OVER_USUAL * usual, 1), least)

    def _closed_benchmarks(self, period: str) -> dict[str, np.ndarray]:
        population, regime = self._during(period)
        return closed_benchmarks(population.parameters(regime))

    def levels(self, period: str | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The limit and the upper reference as (stock, draw), by default on the spec's period.

        Where only the limit is given as a biomass, the upper reference keeps its ratio to it, so
        that neither rests on B0.
        """
        settings = self.settings
        period = period or self.limit_period()
        limit = self.limit_share * self.b0(period)
        ratio = np.full(limit.shape, settings.upper / self.limit_share)
        if self.limit_is_sgen:
            closed = self._benchmarks(period)
            exists = has_benchmarks(closed["alpha"]) & (closed["sgen"] > 0)
            limit = np.where(exists, closed["sgen"], limit)
            ratio = np.where(exists, UPPER_SHARE * closed["smsy"] / limit, ratio)
            ratio = np.maximum(ratio, 1)
        limit = np.where(np.isnan(self.given_limits), limit, self.given_limits)
        given_upper = per_stock(settings.upper_biomass, self.dataset.stocks, np.nan)
        upper = np.where(np.isnan(given_upper), limit * ratio, given_upper)
        return np.ascontiguousarray(limit.T), np.ascontiguousarray(upper.T)

    # The present

    @cached_property
    def standing(self) -> np.ndarray:
        """The spawners that status is judged on, as (draw, stock): the geometric mean of
        `status_years`."""
        last = self.fitted.final_state.spawners[0]
        if (years := status_years(self.dataset)) == 1:
            return last
        logs = np.log(self.spawners)
        usual = logs.tail(years).mean().fillna(logs.ffill().iloc[-1])
        return np.broadcast_to(np.exp(usual.to_numpy()), last.shape)

    @cached_property
    def _starting_error(self) -> np.ndarray:
        return starting_error(self.random_years, self.settings, self.standing)

    def below_now(self, level: np.ndarray) -> np.ndarray:
        """By stock, the chance of standing no higher than a level that is (stock, draw)."""
        return (level >= (self.standing * self._starting_error).T).mean(axis=1)

    # The coming years

    @cached_property
    def random_years(self) -> Normals:
        """Those of the outlook."""
        return self._normals(self.settings.years, len(self.fitted), "outlook")

    def _normals(self, years: int, draws: int, purpose: str) -> Normals:
        seed = derive_seed(self.dataset.spec.seed, purpose)
        return Normals.draw(years, draws, len(self.dataset.stocks), seed)

    def _regimes(self, productivity: str | None, years: int) -> list[str | None]:
        settings = self.settings
        regimes = [self.productivities[productivity or self.named(settings.productivity)]] * years
        if productivity is None and settings.switch_year:
            before = settings.switch_year - self.fitted.final_state.year - 1
            regimes[before:] = [self.productivities[self.lasting()]] * (years - before)
        return regimes

    def _judged(self, futures: Futures, limit_period: str) -> Scenario:
        draws = len(futures.present.spawners)
        limit, upper = (level[:, :draws] for level in self.levels(limit_period))
        return Scenario(futures, limit, upper, self.settings.objective, self._cores)

    def scenario(self, productivity: str | None = None, *, closed: bool = False) -> Scenario:
        """The outlook's years, from the last fitted one. Closed stocks keep the linked limits."""
        population = self.fitted.with_movement(None) if closed else self.fitted
        regimes = self._regimes(productivity, self.settings.years)
        futures = futures_of(population, self.random_years, regimes)
        return self._judged(futures, self.limit_period(productivity))

    @cached_property
    def next_year(self) -> Scenario:
        """The outlook's first year, from spawners that are known no better than a rule sees."""
        futures = futures_of(self.fitted, self.random_years.first(1), self._regimes(None, 1))
        present = futures.present.times(self._starting_error)
        return self._judged(replace(futures, present=present), self.limit_period())

    def years_to_limit(self, outlook: Scenario, productivity: str | None = None) -> np.ndarray:
        """Unfished, the first year with the objective's chance of being above the limit.

        It is 0 if that is now, and infinite beyond RECOVERY_YEARS or a longer outlook. Past the end
        of the `outlook`, which is that productivity's, the long run's years are used.
        """
        is_clear = 1 - self.below_now(outlook.limit) >= outlook.objective
        years = np.where(is_clear, 0, outlook.first_year_clear())
        if np.isfinite(years).all() or self.settings.years >= RECOVERY_YEARS:
            return years
        regimes = self._regimes(productivity, RECOVERY_YEARS)
        futures = futures_of(self._sample, self._long_run_years.first(RECOVERY_YEARS), regimes)
        later = self._judged(futures, self.limit_period(productivity)).first_year_clear()
        return np.where(np.isfinite(years), years, np.maximum(later, self.settings.years + 1))

    # The long run

    @cached_property
    def _sample(self) -> FittedPopulation:
        return long_run.sample_of(self.fitted)

    @cached_property
    def _long_run_years(self) -> Normals:
        return self._normals(long_run.YEARS, len(self._sample), "long run")

    def long_run(self, productivity: str | None = None, *, closed: bool = False) -> Scenario:
        """Years 31 to 60 with no further drift, from a start that ignores the present state."""
        return self._long_runs(self.lasting(productivity), self.limit_period(productivity), closed)

    def _long_run(self, productivity: str, limit_period: str, closed: bool) -> Scenario:
        sample = self._sample.with_movement(None) if closed else self._sample
        regimes = [self.productivities[productivity]] * long_run.YEARS
        start = _LONG_RUN_START * self.b0(limit_period)[: len(sample)]
        futures = long_run.starting_at(futures_of(sample, self._long_run_years, regimes), start)
        return replace(self._judged(futures, limit_period), unjudged_years=long_run.SETTLING_YEARS)

    def rate_at_msy(self, productivity: str | None = None) -> np.ndarray:
        """By stock. A good spell does not raise it above that of its regime."""
        regime = self.productivities[self.lasting(productivity)]
        of_regime = self._rate_at_msy(self.lasting_regime(productivity))
        return np.minimum(self._rate_at_msy(regime), of_regime)

    def long_run_chance(self, productivity: str | None = None, *, closed: bool = False) -> Chance:
        """The share of years above the limit, if steady rates do the harm of rates / (1 - buffer).

        The draws hold the error in the model's parameters, and the buffer is for that in its form.
        """
        chance = self.long_run(productivity, closed=closed).chance()
        return lambda rates: chance(rates / (1 - self.settings.buffer))

    def highest_rates(self, productivity: str | None = None) -> np.ndarray:
        """By stock, the most that a long-run rate may be: that at MSY, less the buffer."""
        return rounded_down((1 - self.settings.buffer) * self.rate_at_msy(productivity))

    def long_run_rates(self, productivity: str | None = None, *, closed: bool = False) -> Tuned:
        """The highest steady rates that meet the objective in the long run.

        None is withheld here: see `advice`.
        """
        key = self.lasting(productivity), self.limit_period(productivity), closed
        if key not in self._long_run_rates:
            self._long_run_rates[key] = tune(
                self.long_run_chance(productivity, closed=closed),
                len(self.dataset.stocks),
                self.settings.objective,
                self.highest_rates(productivity),
            )
        return self._long_run_rates[key]
