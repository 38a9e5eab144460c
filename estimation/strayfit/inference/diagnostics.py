"""Convergence checks, from ArviZ."""

from dataclasses import dataclass

import numpy as np

from strayfit.models.base import Arrays

# The highest R-hat and the lowest effective sample size that pass.
FULL, QUICK = (1.01, 400), (1.05, 100)


@dataclass(frozen=True)
class Diagnostics:
    """Rank-normalised R-hat, and the lesser of bulk and tail ESS, over every sampled number."""

    max_rhat: float
    min_ess: float
    divergences: int

    def passes(self, limits: tuple[float, float] = FULL) -> bool:
        return self.max_rhat <= limits[0] and self.min_ess >= limits[1] and not self.divergences


def diagnose(values: Arrays, chains: int, divergences: int) -> Diagnostics:
    from arviz_stats.base import array_stats

    flat = np.column_stack([draws.reshape(len(draws), -1) for draws in values.values()])
    by_chain = np.ascontiguousarray(flat.T).reshape(flat.shape[1], chains, -1)
    bulk = array_stats.ess(by_chain)
    tail = array_stats.ess(by_chain, method="tail", prob=(0.05, 0.95))
    rhat = array_stats.rhat(by_chain)
    return Diagnostics(float(np.max(rhat)), float(np.min([bulk, tail])), divergences)
