"""Futures with the levels that they are judged against, and how policies fare in them."""

from dataclasses import dataclass, replace

import numpy as np

from strayfit.management.futures import Futures
from strayfit.management.policy import Policy
from strayfit.management.reference import Path
from strayfit.management.tuning import Chance, Tuned, tune


@dataclass(frozen=True)
class Scenario:
    """`limit` and `upper` are (stock, draw). The first `unjudged_years` count for no objective."""

    futures: Futures
    limit: np.ndarray
    upper: np.ndarray
    objective: float
    cores: int | None = None
    unjudged_years: int = 0

    def under(self, policy: Policy) -> Path:
        """Every draw's spawners and catch."""
        from strayfit.management.packing import under

        return under(self.futures, policy, self.cores)

    def above_limit(self, path: Path) -> np.ndarray:
        """By stock, the share of the judged years, over all draws."""
        above = path.spawners[self.unjudged_years :] > self.limit.astype(np.float32)
        return np.count_nonzero(above, axis=(0, 2)) / above[:, 0].size

    def chance(self, policy: Policy | None = None) -> Chance:
        """`above_limit` as a function of the policy's top rates. By default those are steady,
        and are met exactly."""
        rule = policy or Policy(exact=True)
        return lambda rates: self.above_limit(self.under(replace(rule, rate=rates)))

    def tuned(self, policy: Policy | None = None) -> Tuned:
        """The highest top rates that meet the objective."""
        return tune(self.chance(policy), len(self.limit), self.objective)

    def first_year_clear(self) -> np.ndarray:
        """By stock and unfished, the first of these years that has the objective's chance of being
        above the limit. They count from 1, and it is infinite if none has."""
        met = (self.under(Policy()).spawners > self.limit).mean(axis=-1) >= self.objective
        return np.where(met.any(axis=0), 1 + met.argmax(axis=0), np.inf)
