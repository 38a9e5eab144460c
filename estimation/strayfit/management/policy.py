"""A harvest rule as numbers by stock, and the quota that it sets."""

from dataclasses import dataclass, fields

import numpy as np

from strayfit.dataset import Dataset
from strayfit.spec.management import MAX_RATE, Rule
from strayfit.support.arrays import Number

# No fleet takes more than MAX_RATE of a stock, whatever its quota. As catch / spawners:
MAX_FISHING = MAX_RATE / (1 - MAX_RATE)


@dataclass(frozen=True)
class Policy:
    """Each broadcasts to the stocks. With `exact`, the rate is met with no error or delay."""

    rate: Number = 0.0
    catch: Number = 0.0
    cutoff: Number = 0.0
    escapement: Number = 0.0
    ramp_low: Number = -1.0
    ramp_high: Number = 0.0
    cap: Number = np.inf
    exact: Number = False

    def quota(self, estimate: np.ndarray) -> np.ndarray:
        ramp = np.clip((estimate - self.ramp_low) / (self.ramp_high - self.ramp_low), 0, 1)
        wanted = (estimate >= self.cutoff) * ramp * (self.rate * estimate + self.catch)
        return np.minimum(np.minimum(wanted, self.cap), np.maximum(estimate - self.escapement, 0))

    def by_stock(self, stocks: int) -> np.ndarray:
        """As (stock, field)."""
        columns = [np.broadcast_to(getattr(self, field.name), stocks) for field in fields(self)]
        return np.column_stack(columns).astype(float)

    @classmethod
    def of(cls, rule: Rule, dataset: Dataset, capacity: np.ndarray) -> "Policy":
        """`capacity` is the manager's estimate by stock, the same in every draw."""
        unit = capacity if rule.levels == "capacity" else np.ones(len(capacity))
        # An infinite estimate of capacity would close the fishery through a NaN.
        unit = np.minimum(unit, 1e30)
        ramp = per_stock(rule.ramp, dataset.stocks, (np.nan, np.nan)).T * unit
        if isinstance(rule.cutoff, bool):
            cutoff = np.nan_to_num(dataset.by_stock("cutoff")) * rule.cutoff
        else:
            cutoff = per_stock(rule.cutoff, dataset.stocks, 0.0) * unit
        everything = MAX_RATE if rule.rate is None and rule.catch is None else 0.0
        return cls(
            rate=per_stock(rule.rate, dataset.stocks, everything),
            catch=per_stock(rule.catch, dataset.stocks, 0.0),
            cutoff=cutoff,
            escapement=per_stock(rule.escapement, dataset.stocks, 0.0) * unit,
            ramp_low=np.nan_to_num(ramp[0], nan=-1.0),
            ramp_high=np.nan_to_num(ramp[1], nan=0.0),
            cap=per_stock(rule.cap, dataset.stocks, np.inf),
        )


def per_stock(
    given: object, stocks: list[str], otherwise: Number | tuple[float, float]
) -> np.ndarray:
    """One value, or a table by stock, as an array."""
    if isinstance(given, dict):
        return np.array([given.get(stock, otherwise) for stock in stocks], dtype=float)
    return np.array([otherwise if given is None else given] * len(stocks), dtype=float)
