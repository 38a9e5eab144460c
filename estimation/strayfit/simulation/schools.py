"""Tagged fish, simulated as schools that share a fate. No likelihood is used here."""

from dataclasses import dataclass

import numpy as np


def form_schools(
    fish: int, independence: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """School sizes and how many there are of each.

    Fish i starts a school with chance independence / (independence + i), and otherwise follows
    an earlier fish picked at random.
    """
    order = np.arange(fish)
    alone = rng.uniform(size=fish) * (independence + order) < independence
    leader = np.where(alone, order, (rng.uniform(size=fish) * order).astype(int))
    while not np.array_equal(leader, further := leader[leader]):
        leader = further
    counts = np.bincount(np.bincount(leader))
    sizes = np.flatnonzero(counts[1:]) + 1
    return sizes, counts[sizes]


def scatter(
    fish: int, chances: np.ndarray, independence: float, rng: np.random.Generator
) -> np.ndarray:
    """How many fish end in each place, when each school picks one."""
    sizes, schools = form_schools(fish, independence, rng)
    return sizes @ rng.multinomial(schools, chances / chances.sum())


@dataclass(frozen=True)
class Seasons:
    """From the year of release on: movement (year, source, destination), and the harvest rate and
    the chance that a caught tag is found in the season that follows each move, as (year, stock)."""

    movement: np.ndarray
    harvest: np.ndarray
    found: np.ndarray


def follow_cohort(
    fish: int,
    home: int,
    seasons: Seasons,
    survival: float,
    overdispersion: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Recoveries as (years at large - 1, stock)."""
    sizes, schools = form_schools(fish, fish / overdispersion, rng)
    alive = np.outer(schools, np.arange(seasons.harvest.shape[1]) == home)
    recovered = []
    for movement, harvest, found in zip(
        seasons.movement, seasons.harvest, seasons.found, strict=True
    ):
        moved = rng.multinomial(alive, movement / movement.sum(axis=1, keepdims=True)).sum(axis=1)
        alive = rng.binomial(moved, survival)
        caught = rng.binomial(alive, harvest)
        alive = alive - caught
        recovered.append(sizes @ rng.binomial(caught, found))
    return np.array(recovered)
