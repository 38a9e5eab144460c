"""Age-structured stocks, as a truth that shares no equation with the fitted models.

Fish grow by von Bertalanffy's curve, mature and enter the fishery along logistic ogives, and are
caught all year by Baranov's equation. Recruitment is Beverton and Holt's or Ricker's, by steepness.
Mature fish change stocks by a fixed matrix. Nothing here comes from the models or the projector.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

_SETTLING_YEARS = 400


@dataclass(frozen=True)
class Species:
    """Ages are in years. Fish are counted as recruits at `first_age`."""

    first_age: int
    last_age: int
    mortality: float
    growth_rate: float
    mature_at: float
    caught_at: float
    ogive_width: float
    steepness: float
    domed: bool = False

    @property
    def ages(self) -> np.ndarray:
        return np.arange(self.first_age, self.last_age + 1)

    @property
    def weight(self) -> np.ndarray:
        return (1 - np.exp(-self.growth_rate * (self.ages + 0.3))) ** 3

    def ogive(self, half: float) -> np.ndarray:
        return 1 / (1 + np.exp((half - self.ages) / self.ogive_width))


SPECIES = {
    "herring-like": Species(2, 12, 0.45, 0.45, 2.4, 2.6, 0.35, 0.75),
    "long-lived": Species(3, 40, 0.12, 0.2, 6.0, 5.5, 0.9, 0.75),
}


@dataclass(frozen=True)
class Weather:
    """Log SDs and lag-1 correlations of the chance in recruitment and in natural mortality."""

    recruits_own: float = 0.45
    recruits_shared: float = 0.25
    recruits_memory: float = 0.3
    mortality_own: float = 0.12
    mortality_shared: float = 0.08
    mortality_memory: float = 0.5

    def years(self, count: int, stocks: int, rng: np.random.Generator) -> np.ndarray:
        """Multipliers with a mean of one, as (year, recruits or mortality, stock)."""
        own, shared, memory = np.array(
            [
                [self.recruits_own, self.mortality_own],
                [self.recruits_shared, self.mortality_shared],
                [self.recruits_memory, self.mortality_memory],
            ]
        )[..., None]
        logs = own * rng.normal(size=(count, 2, stocks)) + shared * rng.normal(size=(count, 2, 1))
        logs[0] /= np.sqrt(1 - memory**2)
        for year in range(1, count):
            logs[year] += memory * logs[year - 1]
        return np.exp(logs - (own**2 + shared**2) / (1 - memory**2) / 2)


@dataclass(frozen=True)
class Shoals:
    """Numbers as (..., stock, age) at the start of a year, and earlier spawners, newest first."""

    numbers: np.ndarray
    parents: tuple[np.ndarray, ...]


@dataclass(frozen=True)
class Season:
    """A year's biomass as (..., stock), and the fish that start the next."""

    spawners: np.ndarray
    catch: np.ndarray
    recruits: np.ndarray
    following: Shoals


@dataclass(frozen=True)
class Sea:
    """`sizes` are the stocks' unfished spawners if closed; `moves` is (source, destination).

    Spawning comes after the share `spawning_time` of a year's deaths. `richness` multiplies every
    year class.
    """

    species: Species
    sizes: np.ndarray
    moves: np.ndarray
    spawning_time: float = 1.0
    richness: float = 1.0

    @cached_property
    def _unfished(self) -> np.ndarray:
        fish = self.species
        alive = np.exp(-fish.mortality * (fish.ages - fish.first_age))
        alive[-1] /= 1 - np.exp(-fish.mortality)
        each = alive @ (fish.weight * fish.ogive(fish.mature_at))
        return np.outer(self.sizes, alive) / each / np.exp(-fish.mortality * self.spawning_time)

    def _fates(self, shoals: Shoals, fishing: np.ndarray, harshness: np.ndarray | float) -> tuple:
        fish = self.species
        caught = fishing[..., None] * fish.ogive(fish.caught_at)
        deaths = caught + fish.mortality * np.asarray(harshness)[..., None]
        mass = shoals.numbers * fish.weight
        spawners = (mass * np.exp(-deaths * self.spawning_time)) @ fish.ogive(fish.mature_at)
        catch = (mass * caught / deaths * -np.expm1(-deaths)).sum(axis=-1)
        return spawners, catch, shoals.numbers * np.exp(-deaths)

    def season(
        self,
        shoals: Shoals,
        fishing: np.ndarray,
        strength: np.ndarray | float = 1.0,
        harshness: np.ndarray | float = 1.0,
    ) -> Season:
        """One year at these instantaneous rates. The next year class has this `strength`."""
        fish, (spawners, catch, alive) = self.species, self._fates(shoals, fishing, harshness)
        roaming = alive * fish.ogive(fish.mature_at)
        alive = alive - roaming + np.einsum("...ja,jk->...ka", roaming, self.moves)
        parents = (spawners, *shoals.parents)
        depletion, steep = parents[-1] / self.sizes, fish.steepness
        born = 4 * steep * depletion / (1 - steep + (5 * steep - 1) * depletion)
        if fish.domed:
            born = depletion * (5 * steep) ** (1.25 * (1 - depletion))
        born = born * self._unfished[:, 0] * self.richness * strength
        numbers = np.empty_like(alive)
        numbers[..., 0], numbers[..., 1:] = born, alive[..., :-1]
        numbers[..., -1] += alive[..., -1]
        recruits = shoals.numbers[..., 0] * fish.weight[0]
        return Season(spawners, catch, recruits, Shoals(numbers, parents[:-1]))

    def fishing_for(
        self, shoals: Shoals, harvest_rate: np.ndarray, harshness: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """The instantaneous rates at which catch / (catch + spawners) is `harvest_rate`."""
        wanted = harvest_rate / (1 - harvest_rate)
        fishing = wanted + np.zeros(shoals.numbers.shape[:-1])
        for _ in range(12):
            spawners, catch, _ = self._fates(shoals, fishing + 1e-12, harshness)
            shortfall = np.where(wanted > 0, wanted * spawners / catch, 1)
            # The catch over the spawners grows about as exp(F) - 1.
            fishing = np.minimum(np.log1p(np.expm1(fishing) * shortfall), 5.0)
            if np.abs(shortfall - 1).max() < 0.005:
                break
        return fishing

    def settled(self, fishing: float = 0.0, years: int = _SETTLING_YEARS) -> Season:
        """The steady state, with no chance."""
        shoals = Shoals(self._unfished, (self.sizes,) * (self.species.first_age - 1))
        for _ in range(years):
            season = self.season(shoals, np.full(len(self.sizes), fishing))
            shoals = season.following
        return season

    def fishing_to(self, depletion: float) -> float:
        """The instantaneous rate at which the stocks settle at this share of their capacity."""
        low, high = 0.0, 16 * self.species.mortality
        for _ in range(8):
            middle = (low + high) / 2
            left = self.settled(middle, _SETTLING_YEARS // 4).spawners.sum() / self.capacity.sum()
            low, high = (middle, high) if left > depletion else (low, middle)
        return (low + high) / 2

    @cached_property
    def capacity(self) -> np.ndarray:
        return self.settled().spawners

    def with_capacity_times(self, factor: float) -> "Sea":
        """The sea whose weaker or stronger year classes change total capacity by this factor."""
        sea = self
        for _ in range(6):
            error = factor * self.capacity.sum() / sea.capacity.sum()
            sea = replace(sea, richness=sea.richness * error**0.85)
        return sea
