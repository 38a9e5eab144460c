"""How far each of many counts lies from its replicates, and which lie too far for chance."""

from typing import NamedTuple

import numpy as np

_LEAST_VARIANCE = 0.1  # of a count's root, for cells where hardly a fish is expected


class Misfit(NamedTuple):
    """Distances in SDs from the replicates' mean: the data's by cell, and the replicates' own as
    (draw, cell)."""

    observed: np.ndarray
    replicated: np.ndarray

    @classmethod
    def of_counts(cls, observed: np.ndarray, draws: np.ndarray) -> "Misfit":
        """On the scale of roots. On the counts' own, a fitted overdispersion would hide even a
        year with no recoveries."""
        return cls._standardised(np.sqrt(observed), np.sqrt(draws))

    @classmethod
    def of_shares(
        cls, part: np.ndarray, whole: np.ndarray, parts: np.ndarray, wholes: np.ndarray
    ) -> "Misfit":
        """Of `part` out of `whole`, whatever that whole came to. The plurals are the replicates.

        With p the replicates' share, x of n lies at sqrt(n) (asin sqrt(x / n) - asin sqrt p),
        whose binomial variance is a quarter for any n, as that of a count's root is.
        """
        usual = np.arcsin(np.sqrt(parts.sum(axis=0) / np.maximum(wholes.sum(axis=0), 1)))

        def distance(some: np.ndarray, of: np.ndarray) -> np.ndarray:
            return np.sqrt(of) * (np.arcsin(np.sqrt(some / np.maximum(of, 1))) - usual)

        return cls._standardised(distance(part, whole), distance(parts, wholes))

    @classmethod
    def _standardised(cls, observed: np.ndarray, draws: np.ndarray) -> "Misfit":
        centre, spread = draws.mean(axis=0), np.sqrt(draws.var(axis=0) + _LEAST_VARIANCE)
        return cls((observed - centre) / spread, (draws - centre) / spread)

    def beyond(self, chance: float) -> np.ndarray:
        """The cells that lie further out than a replicate's worst does, but for this `chance`.

        So that is the chance of any false alarm, however many cells there are.
        """
        worst = np.abs(self.replicated).max(axis=1, initial=0)
        return np.abs(self.observed) > np.quantile(worst, 1 - chance)
