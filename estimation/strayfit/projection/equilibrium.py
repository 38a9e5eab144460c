"""Long-run biomass for every draw and harvest rate, on all cores."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from strayfit import curves, dynamics
from strayfit.projection.parameters import LifeCycle, Parameters
from strayfit.support.compiled import with_sound_cache
from strayfit.support.cores import available_cores

OUTCOMES = ("stable", "cycling", "collapsed", "unbounded", "unresolved")
_DRAWS_PER_TASK = 100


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
    draws, stocks = p.size
    harvest = np.asarray(harvest, dtype=float)
    harvest = np.broadcast_to(harvest.reshape(len(harvest), -1), (len(harvest), stocks))
    if not np.all((harvest >= 0) & (harvest < 1)):
        raise ValueError("harvest rates must be at least 0 and below 1")
    extra = int(harvest[0].any())
    harvest = np.vstack([np.zeros((extra, stocks)), harvest])
    own = np.vstack(
        [
            np.broadcast_to(cutoffs, stocks),
            life.lags_of(stocks),
            np.broadcast_to(life.entry, (len(life.entry), stocks)),
        ]
    )
    if stocks > 1 and not (p.ceiling.any() or p.linear.any()):
        own = np.tile(own.T[:, :, None], (draws, 1, 1))
        results, outcome = _run(
            p.as_lone_stocks(), life, own, harvest.T[..., None], max_years, cores
        )
        results = results.reshape(draws, stocks, -1, 3).transpose(0, 2, 3, 1)
        outcome = outcome.reshape(draws, stocks, -1)
        # The whole has collapsed only if every stock has.
        collapsed = outcome == OUTCOMES.index("collapsed")
        outcome = np.where(collapsed & ~collapsed.all(axis=1, keepdims=True), 0, outcome).max(
            axis=1
        )
    else:
        own = np.broadcast_to(own, (draws, *own.shape))
        results, outcome = _run(p, life, own, harvest[None], max_years, cores)
    prefishery, spawners, exports = np.moveaxis(results[:, extra:], 2, 0)
    return Equilibria(prefishery, spawners, exports, outcome[:, extra:])


def _run(
    p: Parameters,
    life: LifeCycle,
    own: np.ndarray,
    harvest: np.ndarray,
    max_years: int,
    cores: int | None,
) -> tuple[np.ndarray, np.ndarray]:
    """`own` has each draw's cutoffs, lags and entry shares. Draws take turns through `harvest`."""
    from strayfit.projection import kernel

    draws, stocks = p.size
    results = np.empty((draws, harvest.shape[1], 3, stocks))
    outcomes = np.empty((draws, harvest.shape[1]), dtype=np.int8)
    settings = (life.recruit_lag, float(life.kept), bool(life.recruits_disperse))
    step = _DRAWS_PER_TASK * len(harvest)

    def solve(start: int) -> None:
        part = slice(start, start + step)
        some = p[part]
        kernel.project(
            pack(some, own[part]),
            _starts(some, replace(life, entry=own[part, 2:].transpose(1, 0, 2))),
            np.array(some.pattern, order="C"),
            tabulate(some),
            settings,
            np.array(harvest, order="C"),
            max_years,
            results[part],
            outcomes[part],
        )

    with ThreadPoolExecutor(cores or available_cores()) as pool:
        with_sound_cache(kernel.project, lambda: list(pool.map(solve, range(0, draws, step))))
    return results, outcomes


def pack(p: Parameters, own: np.ndarray) -> np.ndarray:
    """The kernel's rows, in its order."""
    growth = np.exp(p.net_survival)
    threshold = np.where(np.isinf(p.threshold), p.highest_recruits / p.productivity, p.threshold)
    rows = [p.ceiling, p.intercept, p.slope, p.linear, p.productivity, p.highest_recruits, p.shape]
    rows += [p.family, threshold, growth, p.starting_spawners, own[:, 0]]
    rows += [growth * np.exp(p.young_offset), p.recruit_yield, p.delayed, p.distant, p.pace]
    rows += [
        p.catch_before,
        p.catch_after,
        p.young_vulnerability,
        p.rounding,
        *own[:, 1:].transpose(1, 0, 2),
    ]
    return np.ascontiguousarray(np.stack(rows, axis=1))


def _starts(p: Parameters, life: LifeCycle) -> np.ndarray:
    """The kernel's state for stocks that have long been at their starting spawners."""
    recruits = p.recruits(p.starting_spawners)
    young = dynamics.steady_young(p.rates(life), recruits)
    rows = [p.starting_spawners, *[recruits] * life.recruit_lag, young.near, young.far]
    return np.ascontiguousarray(np.stack([*rows, *young.waiting], axis=1))


def tabulate(p: Parameters) -> np.ndarray:
    """Custom curves are Python, which the kernel cannot call, so it interpolates them."""
    from strayfit.projection import kernel

    if (p.family <= curves.BEVERTON_HOLT).all():
        return np.zeros((1, 1, 1))
    loads = np.exp(np.linspace(kernel.TABLE_LOW, kernel.TABLE_HIGH, kernel.TABLE_SIZE))
    with np.errstate(over="ignore"):
        relative = curves.recruits(loads, 1.0, 1.0, p.shape[..., None], p.family[..., None])
    return np.ascontiguousarray(np.log(np.maximum(relative, 1e-300)))
