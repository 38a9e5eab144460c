"""A quantity that is partially pooled across stocks and may shift with climate."""

from dataclasses import dataclass, replace

import numpy as np

from strayfit.models.base import BY_CELL, BY_STOCK, STANDARD, Arrays, Centring, Parameter, Quantity
from strayfit.spec.priors import Prior
from strayfit.support.arrays import Array

_FEWEST_EVENTS = 4


def contrasts(size: int) -> np.ndarray:
    """Helmert's orthonormal rows, which sum to zero.

    Independent normals times these have the distribution of normals less their mean, without the
    one direction that the data never see, which would leave a ridge for the sampler to walk.
    """
    rows = np.tri(size - 1, size) - np.eye(size - 1, size, 1) * np.arange(1, size)[:, None]
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def standard_deviations(
    name: str, prior: Prior, sizes: dict[str, int], events: float = 0.0
) -> list[Parameter]:
    """An SD and the standard normals that it scales. `events` is about how many counted fish
    inform them all, and where that is many they are sampled centred."""
    shape = tuple(sizes.values())
    both = [Parameter(f"{name}_sd", prior), Parameter(f"{name}_z", STANDARD, shape, tuple(sizes))]
    if (each := events / np.prod(shape)) < _FEWEST_EVENTS:
        return both
    # A power of two, so that data sets of about one size share a graph.
    return centred(both, float(2 ** np.round(np.log2(2 / np.sqrt(each)))))


def centred_by_events(parameters: list[Parameter], events: np.ndarray) -> list[Parameter]:
    """Where some deviations rest on thousands of counted fish and others on none, each is sampled
    as suits its own `events`."""
    if events.max() < _FEWEST_EVENTS:
        return parameters
    errors = 2 ** np.round(np.log2(2 / np.sqrt(events + 0.25)))
    return centred(parameters, tuple(errors.ravel().tolist()))


def centred(parameters: list[Parameter], error: float | tuple[float, ...]) -> list[Parameter]:
    """With their deviations sampled centred wherever the SD is above this standard error."""
    return [
        replace(p, centring=Centring(p.name.removesuffix("_z") + "_sd", error))
        if p.prior is STANDARD
        else p
        for p in parameters
    ]


def deviations(values: Arrays, name: str) -> Array:
    """Standard normals times their SD."""
    z, sd = values[f"{name}_z"], values[f"{name}_sd"]
    return sd[(..., *[None] * (z.ndim - sd.ndim))] * z


def spread_parameters(
    name: str, prior: Prior, stocks: int, events: float = 0.0, **leading: int
) -> list[Parameter]:
    """None for a lone stock."""
    sizes = leading | {"contrast": stocks - 1}
    return standard_deviations(name, prior, sizes, events) if stocks > 1 else []


def spread(values: Arrays, name: str, stocks: int) -> Array:
    """Deviations that sum to zero over stocks, the last axis."""
    if stocks == 1:
        return np.zeros(1)
    return (deviations(values, name)[..., None, :] @ contrasts(stocks))[..., 0, :]


def regime_contrast(by_cell: np.ndarray) -> Quantity:
    """Each regime less the first."""
    return Quantity(BY_CELL, by_cell - by_cell[:, :1])


@dataclass(frozen=True)
class Pooled:
    """value[row, stock] = level + stock effect + design[row] @ (shift + stock's own shift).

    Stock effects sum to zero, so the level is their mean. With no prior for it, it is 0.
    Stocks that are `unrelated` each have a level of their own, and share only the shifts.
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
    events: float = 0.0
    unrelated: bool = False

    def __post_init__(self) -> None:
        if self.regimes == 1 and not self.covariate:  # a shift would only ever multiply zero
            object.__setattr__(self, "regime", "none")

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
        if self.level and self.unrelated:
            parameters = [Parameter(f"{name}_level", self.level, (self.stocks,), BY_STOCK)]
        elif self.by_stock:
            parameters += spread_parameters(f"{name}_stock", self.spread, self.stocks, self.events)
        count, dim = len(self._shifts), f"{name}_{'covariate' if self.covariate else 'change'}"
        if self.regime != "none":
            parameters.append(Parameter(f"{name}_shift", self.shift, (count,), (dim,)))
        if self.regime == "by_stock":
            parameters += spread_parameters(
                f"{name}_shift", self.spread, self.stocks, 0.0, **{dim: count}
            )
        return parameters

    def at(self, values: Arrays, design: Array) -> Array:
        """The quantity as (..., row of the design, stock)."""
        if self.unrelated:
            base = values[f"{self.name}_level"]
        else:
            base = values[f"{self.name}_level"][..., None] if self.level else np.zeros(1)
            if self.by_stock:
                base = base + spread(values, f"{self.name}_stock", self.stocks)
        shift = np.zeros((len(self._shifts), self.stocks))
        if self.regime != "none":
            shift = values[f"{self.name}_shift"][..., None] + shift
        if self.regime == "by_stock":
            shift = shift + spread(values, f"{self.name}_shift", self.stocks)
        by_column = self._shifts.T @ shift
        if design.ndim == 3:  # each stock has its own design
            return base[..., None, :] + (design * by_column[..., None, :, :]).sum(axis=-2)
        return base[..., None, :] + design @ by_column

    def per_covariate(self, values: Arrays) -> Quantity:
        """The change for one standard deviation of a covariate, by stock."""
        at = self.at(values, np.outer([0, 1], np.eye(self.regimes)[0]))
        return Quantity(("stock",), at[:, 1] - at[:, 0])
