"""A quantity that is partially pooled across stocks and may shift with climate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from strayfit.models.base import BY_CELL, STANDARD, Arrays, Parameter
from strayfit.spec.priors import Prior


def spread_parameters(name: str, prior: Prior, shape: tuple[int, ...]) -> list[Parameter]:
    return [Parameter(f"{name}_sd", prior), Parameter(f"{name}_z", STANDARD, shape)]


def spread(values: Arrays, name: str) -> Any:
    """Non-centred deviations that sum to zero over stocks, the last axis."""
    z, sd = values[f"{name}_z"], values[f"{name}_sd"]
    return sd[(..., *[None] * (z.ndim - sd.ndim))] * (z - z.mean(axis=-1, keepdims=True))


def regime_contrast(by_cell: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
    """Each regime less the first."""
    return BY_CELL, by_cell - by_cell[:, :1]


@dataclass(frozen=True)
class Pooled:
    """value[row, stock] = level + stock effect + design[row] @ (shift + stock's own shift).

    Stock effects sum to zero, so the level is their mean.
    """

    name: str
    level: Prior
    spread: Prior
    shift: Prior
    stocks: int
    regimes: int
    regime: str
    by_stock: bool = True

    @property
    def parameters(self) -> list[Parameter]:
        name, parameters = self.name, [Parameter(f"{self.name}_level", self.level)]
        if self.by_stock:
            parameters += spread_parameters(f"{name}_stock", self.spread, (self.stocks,))
        if self.regime != "none":
            parameters.append(Parameter(f"{name}_shift", self.shift, (self.regimes,)))
        if self.regime == "by_stock":
            shape = (self.regimes, self.stocks)
            parameters += spread_parameters(f"{name}_shift", self.spread, shape)
        return parameters

    def at(self, values: Arrays, design: Any) -> Any:
        """The quantity as (..., row of the design, stock)."""
        base = values[f"{self.name}_level"][..., None]
        if self.by_stock:
            base = base + spread(values, f"{self.name}_stock")
        shift = np.zeros((self.regimes, self.stocks))
        if self.regime != "none":
            shift = values[f"{self.name}_shift"][..., None] + shift
        if self.regime == "by_stock":
            shift = shift + spread(values, f"{self.name}_shift")
        return base[..., None, :] + design @ shift

    def per_covariate(self, values: Arrays) -> tuple[tuple[str, ...], np.ndarray]:
        """The change for one standard deviation of a covariate, by stock."""
        at = self.at(values, np.outer([0, 1], np.eye(self.regimes)[0]))
        return ("stock",), at[:, 1] - at[:, 0]
