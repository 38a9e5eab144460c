"""Joining draws of dispersal to a population that was fitted at the mean dispersal."""

from dataclasses import dataclass

import numpy as np

from strayfit.curves import dispersal_rate, logistic
from strayfit.dataset import Dataset
from strayfit.projection.balance import Balance
from strayfit.projection.draws import Draws, pattern_of, rate_at

_NEVER = -50.0  # a logit at which nobody leaves
# Pairing leaves adults at least this share of their loss, and recruits make up any shortfall.
_LEAST_LOSS, _LEAST_NEWCOMERS = 0.2, 0.1


@dataclass(frozen=True)
class MeanMovement:
    """The mean of the tags' draws, by regime: logistic(intercept + slope x spawners) leave."""

    intercept: np.ndarray
    slope: np.ndarray
    pattern: np.ndarray

    @classmethod
    def of(cls, draws: Draws, dataset: Dataset, spawners: np.ndarray) -> "MeanMovement":
        """The curve follows the mean rate over the range of `spawners`, given as (year, stock)."""
        regimes, stocks = range(len(dataset.regimes)), len(dataset.stocks)
        if "ceiling" not in draws:
            none = np.zeros((len(regimes), stocks))
            return cls(none + _NEVER, none, np.zeros((len(regimes), stocks, stocks)))
        sizes = np.quantile(spawners, np.linspace(0.05, 0.95, 10), axis=0)
        rates = np.array([rate_at(draws, r, sizes).mean(axis=0) for r in regimes]).clip(1e-9, 0.999)
        logits, centred = np.log(rates / (1 - rates)), sizes - sizes.mean(axis=0)
        spread = (centred**2).sum(axis=0) + (1e-3 * sizes.mean(axis=0)) ** 2
        slope = (logits * centred).sum(axis=1) / spread
        pattern = np.array([pattern_of(draws, dataset, r).mean(axis=0) for r in regimes])
        return cls(logits.mean(axis=1) - slope * sizes.mean(axis=0), slope, pattern)

    def arrived(self, draws: Draws) -> np.ndarray:
        """Where each regime's mean adults are after moving, as (draw, regime, stock)."""
        adults = draws["mean_adults"]
        exports = logistic(self.intercept + self.slope * draws["mean_spawners"]) * adults
        return adults - exports + np.einsum("drj,rjk->drk", exports, self.pattern)


def arrived(draws: Draws, dataset: Dataset) -> np.ndarray:
    """The same under each draw's own dispersal, or under none if it has none."""
    adults = draws["mean_adults"]
    if "ceiling" not in draws:
        return adults
    predictor = draws["intercept"] + draws["slope"] * draws["mean_spawners"]
    ceiling, linear = (draws[name][:, None, None] for name in ("ceiling", "linear"))
    exports = dispersal_rate(predictor, ceiling, linear) * adults
    imports = [
        (exports[:, regime, None] @ pattern_of(draws, dataset, regime))[:, 0]
        for regime in range(adults.shape[1])
    ]
    return adults - exports + np.stack(imports, axis=1)


def rebalanced(draws: Draws, dataset: Dataset, fitted_on: np.ndarray) -> Draws:
    """Move the adults' survival so that each stock gets as many survivors as it was fitted with.

    `fitted_on` is where the adults arrived under the dispersal that the survival belongs to.
    """
    kept, now = 1 - dataset.spec.life_history.spawn_loss, arrived(draws, dataset)
    loss = -np.log(kept) - draws["net_survival"]
    shift = np.minimum(np.log(fitted_on / now), (1 - _LEAST_LOSS) * loss)
    survivors = np.exp(-loss) * fitted_on
    shortfall = survivors - np.exp(shift - loss) * now
    newcomers = np.maximum(draws["mean_biomass"] - survivors, _LEAST_NEWCOMERS * survivors)
    return draws | {
        "net_survival": draws["net_survival"] + shift,
        "young_offset": draws["young_offset"] - shift,
        "extra_yield": draws["extra_yield"] * (1 + shortfall / newcomers),
    }


def with_movement(draws: Draws, dataset: Dataset, movement: Draws | None) -> Draws:
    """Paired draws under other draws of dispersal and distance, or closed if there are none."""
    closed = {name: array for name, array in draws.items() if name not in {"ceiling", "linear"}}
    changed = closed if movement is None else draws | movement
    if "mean_adults" in draws:
        return rebalanced(changed, dataset, arrived(draws, dataset))
    balance = Balance(dataset)
    shift = balance.rebalancing(balance.initial(draws), balance.initial(changed), True)
    return changed | {"net_survival": draws["net_survival"] + np.nan_to_num(shift)}
