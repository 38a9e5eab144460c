"""Convergence checks, from ArviZ."""

from dataclasses import dataclass

import numpy as np

from strayfit.models.base import Arrays

# The highest R-hat and the lowest effective sample size that pass.
FULL, QUICK = (1.01, 400), (1.05, 100)
_EXAMINED, _BATCHES = 60, 10


@dataclass(frozen=True)
class Diagnostics:
    """Rank-normalised R-hat, and the lesser of bulk and tail ESS, over every sampled number.

    With `thinning` above 1, the chains ran that many times as long, and were thinned as much.
    With `smaller_steps`, they diverged at first and were run again. `restarted` counts chains
    that were stuck far below the others' density, and were started again beside them.
    """

    max_rhat: float
    min_ess: float
    divergences: int
    thinning: float = 1
    smaller_steps: bool = False
    restarted: int = 0

    def passes(self, limits: tuple[float, float] = FULL) -> bool:
        return self.max_rhat <= limits[0] and self.min_ess >= limits[1] and not self.divergences

    def failures(self, limits: tuple[float, float] = FULL) -> str:
        """Each check that failed, with its value."""
        found = []
        if not self.max_rhat <= limits[0]:
            found.append(
                f"an R-hat of {np.ceil(self.max_rhat * 1000) / 1000:.3f} (at most {limits[0]})"
            )
        if not self.min_ess >= limits[1]:
            found.append(f"{np.floor(self.min_ess):.0f} effective draws (at least {limits[1]})")
        if self.divergences:
            found.append(
                f"{self.divergences} divergence{'s' if self.divergences > 1 else ''} (none allowed)"
            )
        return " and ".join(found)


def _by_chain(values: Arrays, chains: int) -> np.ndarray:
    """As (number, chain, draw). ArviZ takes them one at a time, so where there are a thousand
    latent states, it is given those that a quicker look finds worst."""
    flat = np.column_stack([draws.reshape(len(draws), -1) for draws in values.values()])
    draws = np.ascontiguousarray(flat.T).reshape(flat.shape[1], chains, -1)
    if len(draws) <= _EXAMINED:
        return draws
    # Batches of a chain differ most, in level or in spread, where mixing is slowest.
    length = draws.shape[-1] // _BATCHES
    batches = draws[..., : length * _BATCHES].reshape(len(draws), -1, length)
    distance = np.abs(batches - np.median(flat, axis=0)[:, None, None])
    with np.errstate(invalid="ignore"):
        unevenness = np.maximum(
            *(
                each.mean(axis=-1).var(axis=-1) / each.var(axis=(1, 2))
                for each in (batches, distance)
            )
        )
    return draws[np.argsort(unevenness)[-_EXAMINED:]]


def _worst_rhat(draws: np.ndarray) -> float:
    from arviz_stats.base import array_stats

    return float(np.max(array_stats.rhat(draws)))


def _worst_ess(draws: np.ndarray) -> float:
    from arviz_stats.base import array_stats

    tails = array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
    return float(np.min([array_stats.ess(draws), tails]))


def max_rhat(values: Arrays, chains: int) -> float:
    """The worst R-hat of any parameter."""
    return _worst_rhat(_by_chain(values, chains))


def diagnose(values: Arrays, chains: int, divergences: int) -> Diagnostics:
    """The worst R-hat and effective size, for draws that run chain after chain."""
    draws = _by_chain(values, chains)
    return Diagnostics(_worst_rhat(draws), _worst_ess(draws), divergences)
