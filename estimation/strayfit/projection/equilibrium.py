"""Long-run biomass for every draw and harvest rate, on all cores."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from strayfit import dynamics
from strayfit.projection.parameters import LifeCycle, Parameters
from strayfit.support.compiled import with_sound_cache
from strayfit.support.cores import available_cores

OUTCOMES = ("stable", "cycling", "collapsed", "unbounded", "unresolved")
# A task ends with most lanes idle, so it should be long; a custom curve's tables limit it.
_CELLS_A_TASK, _FEWEST_DRAWS = 10_000, 500


@dataclass(frozen=True)
class Equilibria:
    """Biomass as (draw, harvest rate, stock), and an index into OUTCOMES as (draw, harvest rate).

    A cycle gives its mean, a collapse 0 and unbounded growth infinity. An unresolved draw gives
    its mean over the last years that were run.
    """

    prefishery: np.ndarray
    spawners: np.ndarray
    exports: np.ndarray
    outcome: np.ndarray

    @property
    def catch(self) -> np.ndarray:
        """The yearly catch at each equilibrium."""
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(self.prefishery), np.inf, self.prefishery - self.spawners)

    def flows(self, pattern: np.ndarray, rate: int = 0) -> np.ndarray:
        """Yearly biomass as (draw, source, destination) at one of the harvest rates."""
        return np.where(pattern > 0, self.exports[:, rate, :, None], 0) * pattern


def equilibria(
    p: Parameters,
    life: LifeCycle,
    harvest: ArrayLike = (0.0,),
    *,
    cutoffs: ArrayLike = 0.0,
    max_years: int = 20_000,
    cores: int | None = None,
) -> Equilibria:
    """Fish each draw from its unfished state at each rate until its outcome is known.

    `harvest` is a list of rates, or (rate, stock). A stock below its entry in `cutoffs` is not
    fished that year. Carrying capacity is the spawners at rate 0.
    """
    stocks, limits = p.size[1], (max_years, cores or available_cores())
    harvest = np.asarray(harvest, dtype=float)
    harvest = np.broadcast_to(harvest.reshape(len(harvest), -1), (len(harvest), stocks))
    if not np.all((harvest >= 0) & (harvest < 1)):
        raise ValueError("harvest rates must be at least 0 and below 1")
    extra = int(harvest[0].any())
    harvest = np.vstack([np.zeros((extra, stocks)), harvest])
    cutoffs = np.broadcast_to(cutoffs, stocks).astype(float)
    if stocks > 1 and not (p.ceiling.any() or p.linear.any()):
        lone = p.as_lone_stocks()
        each = [
            _run(lone[j::stocks], life.of_stock(j, stocks), harvest[:, [j]], cutoffs[[j]], *limits)
            for j in range(stocks)
        ]
        results = np.concatenate([own for own, _ in each], axis=-1)
        outcome = np.array([own for _, own in each])
        # The whole has collapsed only if every stock has.
        collapsed = outcome == OUTCOMES.index("collapsed")
        outcome = np.where(collapsed & ~collapsed.all(axis=0), 0, outcome).max(axis=0)
    else:
        results, outcome = _run(p, life, harvest, cutoffs, *limits)
    prefishery, spawners, exports = np.moveaxis(results[:, extra:], 2, 0)
    return Equilibria(prefishery, spawners, exports, outcome[:, extra:])


def _run(
    p: Parameters,
    life: LifeCycle,
    harvest: np.ndarray,
    cutoffs: np.ndarray,
    max_years: int,
    cores: int,
) -> tuple[np.ndarray, np.ndarray]:
    from strayfit.projection import kernel, year

    draws, stocks = p.size
    results = np.empty((draws, len(harvest), 3, stocks))
    outcomes = np.empty((draws, len(harvest)), dtype=np.int8)

    def solve(part: slice) -> None:
        some = p[part]
        rates = some.rates(life)
        common, (parameters,) = year.laid_out([some], life, np.float64)
        task = kernel.Task(
            parameters=_stacked(parameters),
            rates=_stacked([np.ones(some.size), rates.growth, rates.young_growth]),
            starts=_stacked(_starts(some, life)),
            patterns=np.array(some.pattern, order="C"),
            harvest=np.array(harvest, order="C"),
            cutoffs=cutoffs,
            max_years=max_years,
        )
        kernel.project(task, common, results[part], outcomes[part])

    step = max(min(-(-draws // cores), _CELLS_A_TASK // stocks), _FEWEST_DRAWS)
    parts = [slice(start, start + step) for start in range(0, draws, step)]
    with ThreadPoolExecutor(cores) as pool:
        with_sound_cache(kernel.project, lambda: list(pool.map(solve, parts)))
    return results, outcomes


def _stacked(rows: list[np.ndarray]) -> np.ndarray:
    return np.array(np.moveaxis(np.array(rows, float), 0, -1), order="C")


def _starts(p: Parameters, life: LifeCycle) -> list[np.ndarray]:
    """The kernel's state for stocks that have long been at their starting spawners."""
    spawners = p.starting_spawners
    recruits = p.recruits(spawners)
    near, far, waiting = dynamics.steady_immature(p.rates(life), recruits)
    return [spawners, near, far, *[recruits] * life.recruit_lag, *waiting, np.zeros(p.size)]
