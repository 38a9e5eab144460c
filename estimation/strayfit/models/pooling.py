"""A quantity that is partially pooled across stocks and may shift with climate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from strayfit.models.base import BY_CELL, STANDARD, Arrays, Parameter
from strayfit.spec.priors import Prior


def contrasts(size: int) -> np.ndarray:
    """Helmert's orthonormal rows, which sum to zero.

    Independent normals times these have the distribution of normals less their mean, without the
    one direction that the data never see, which would leave a ridge for the sampler to walk.
    """
    rows = np.tri(size - 1, size) - np.eye(size - 1, size, 1) * np.arange(1, size)[:, None]
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def spread_parameters(name: str, prior: Prior, shape: tuple[int, ...]) -> list[Parameter]:
    free = (*shape[:-1], max(shape[-1] - 1, 1))
    return [Parameter(f"{name}_sd", prior), Parameter(f"{name}_z", STANDARD, free)]


def spread(values: Arrays, name: str, stocks: int) -> Any:
    """Non-centred deviations that sum to zero over stocks, the last axis."""
    z, sd = values[f"{name}_z"], values[f"{name}_sd"]
    basis = contrasts(stocks) if stocks > 1 else np.zeros((1, 1))
    scaled = sd[(..., *[None] * (z.ndim - sd.ndim))] * z
    return (scaled[..., None, :] @ basis)[..., 0, :]


def regime_contrast(by_cell: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
    """Each regime less the first."""
    return BY_CELL, by_cell - by_cell[:, :1]


@dataclass(frozen=True)
class Pooled:
    """value[row, stock] = level + stock effect + design[row] @ (shift + stock's own shift).

    Stock effects sum to zero, so the level is their mean. With no prior for it, it is 0.
    """

    name: str
    level: Prior | None
    spread: Prior
    shift: Prior
    stocks: int
    regimes: int
    regime: str
    by_stock: bool = True
    covariate: bool = False

    @property
    def _shifts(self) -> np.ndarray:
        """The free directions among the design's columns, as rows."""
        if self.covariate:
            return np.eye(1, self.regimes)
        # Only a normal prior about zero is the same in every direction.
        spherical = self.shift.distribution == "Normal" and not self.shift.arguments["mu"]
        return contrasts(self.regimes) if spherical and self.regimes > 1 else np.eye(self.regimes)

    @property
    def parameters(self) -> list[Parameter]:
        name = self.name
        parameters = [Parameter(f"{name}_level", self.level)] if self.level else []
        if self.by_stock:
            parameters += spread_parameters(f"{name}_stock", self.spread, (self.stocks,))
        if self.regime != "none":
            parameters.append(Parameter(f"{name}_shift", self.shift, (len(self._shifts),)))
        if self.regime == "by_stock":
            shape = (len(self._shifts), self.stocks)
            parameters += spread_parameters(f"{name}_shift", self.spread, shape)
        return parameters

    def at(self, values: Arrays, design: Any) -> Any:
        """The quantity as (..., row of the design, stock)."""
        base = values[f"{self.name}_level"][..., None] if self.level else np.zeros(1)
        if self.by_stock:
            base = base + spread(values, f"{self.name}_stock", self.stocks)
        shift = np.zeros((len(self._shifts), self.stocks))
        if self.regime != "none":
            shift = values[f"{self.name}_shift"][..., None] + shift
        if self.regime == "by_stock":
            shift = shift + spread(values, f"{self.name}_shift", self.stocks)
        return base[..., None, :] + design @ (self._shifts.T @ shift)

    def per_covariate(self, values: Arrays) -> tuple[tuple[str, ...], np.ndarray]:
        """The change for one standard deviation of a covariate, by stock."""
        at = self.at(values, np.outer([0, 1], np.eye(self.regimes)[0]))
        return ("stock",), at[:, 1] - at[:, 0]
