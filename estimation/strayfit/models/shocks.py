"""Yearly shocks and slow drift, both partly shared between stocks."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from strayfit.models.base import STANDARD, STOCK_OR_ALL, Arrays, Described, Parameter, Quantity
from strayfit.models.pooling import spread, spread_parameters
from strayfit.spec.priors import Prior, Priors
from strayfit.spec.sections import Series

# Drift that turns round faster than this is left to the autocorrelated shocks.
_YEARS_A_TERM, _YEARS_HELD = 6, 3


class Scales(NamedTuple):
    """Each with a trailing stock axis."""

    own: Any
    shared: Any
    autocorrelation: Any

    @property
    def variance(self) -> Any:
        """Of the stationary series."""
        return (self.own**2 + self.shared**2) / (1 - self.autocorrelation**2)


@dataclass(frozen=True)
class Shocks:
    """e[t, j] = autocorrelation x e[t-1, j] + shared shock[t] + own shock[t, j]."""

    prefix: str
    stocks: int
    settings: Series
    noise: Prior
    shared: Prior
    priors: Priors
    longest_memory: float = 1.0

    @property
    def _memory(self) -> str:
        """The parameter is the autocorrelation only where that is not scaled down."""
        return self.prefix + ("autocorrelation" if self.longest_memory == 1 else "memory")

    @property
    def parameters(self) -> list[Parameter]:
        prefix, priors = self.prefix, self.priors
        parameters = [
            Parameter(f"{prefix}noise_level", self.noise),
            *spread_parameters(f"{prefix}noise_stock", priors.noise_spread, self.stocks),
        ]
        if self.settings.year_effect:
            parameters.append(Parameter(f"{prefix}shared", self.shared))
        if self.settings.autocorrelation:
            parameters.append(Parameter(self._memory, priors.autocorrelation))
        return parameters

    def scales(self, values: Arrays, xp: Any) -> Scales:
        level = values[f"{self.prefix}noise_level"]
        own = xp.exp(level[..., None] + spread(values, f"{self.prefix}noise_stock", self.stocks))
        shared, autocorrelation = (
            values.get(name, 0 * level)[..., None]
            for name in (f"{self.prefix}shared", self._memory)
        )
        return Scales(own, shared, self.longest_memory * autocorrelation)

    def describe(self, values: Arrays, name: str) -> Described:
        scales = self.scales(values, np)
        return {
            f"{name}_noise": Quantity(("stock",), scales.own),
            f"{name}_year_effect": Quantity((), scales.shared[:, 0]),
            f"{name}_autocorrelation": Quantity((), scales.autocorrelation[:, 0]),
        }


def guided(
    surprise: Any, precision: Any, own: Any, shared: Any, standard: Any, xp: Any
) -> tuple[Any, Any]:
    """One year's shocks given noisy sights of them, and the log density of those sights.

    `surprise` is each stock's shock seen with this `precision`, which is 0 where it is not seen.
    `standard` is a standard normal for each stock and one more for all. The density leaves out
    the sights' own normalising constants, and keeps a stock axis of length 1.

    Sampling `standard` in place of the shocks is centred where the data are sharp and non-centred
    where they are vague, so the variances meet no funnel.
    """
    widening = 1 + precision * own**2
    weight = precision / widening
    inflation = 1 + shared**2 * weight.sum(axis=-1, keepdims=True)
    pull = shared * (weight * surprise).sum(axis=-1, keepdims=True)
    common = shared * (pull / inflation + standard[..., -1:] / xp.sqrt(inflation))
    shocks = common + own * (
        own * weight * (surprise - common) + standard[..., :-1] / xp.sqrt(widening)
    )
    alone = (xp.log(widening) + weight * surprise**2).sum(axis=-1, keepdims=True)
    return shocks, -(alone + xp.log(inflation) - pull**2 / inflation) / 2


class Drift:
    """A random walk about its own mean within each period, as a short cosine series.

    The cosines are the walk's principal components, so their weights are nearly independent in the
    posterior too, and they leave each period's mean to the regime effects.
    """

    def __init__(
        self, name: str, prior: Prior, periods: np.ndarray, stocks: int, wanted: bool
    ) -> None:
        self.name, columns = name, []
        for period in np.unique(periods) if wanted else []:
            rows = np.flatnonzero(periods == period)
            # Held for a few years at a time, counted back from the last, which saves the tape work.
            held = (len(rows) - 1 - np.arange(len(rows))) // _YEARS_HELD
            middle = np.bincount(held, np.arange(len(rows))) / np.bincount(held)
            phase = math.pi * (middle[held] + 0.5) / len(rows)
            for k in range(1, round(len(rows) / _YEARS_A_TERM) + 1):
                column = np.zeros(len(periods))
                column[rows] = math.sqrt(2 * len(rows)) / (math.pi * k) * np.cos(k * phase)
                columns.append(column)
        self.basis = np.array(columns).reshape(-1, len(periods)).T
        self.parameters = [
            Parameter(f"{name}_drift_sd", prior),
            Parameter(f"{name}_shared_drift_sd", prior),
            Parameter(
                f"{name}_drift_z",
                STANDARD,
                (len(columns), stocks + 1),
                (f"{name}_term", STOCK_OR_ALL),
            ),
        ] * bool(columns)

    def at(self, values: Arrays, basis: Any) -> Any:
        """As (..., row of the basis, stock)."""
        if not self.parameters:
            return 0.0
        z = values[f"{self.name}_drift_z"]
        own, shared = (
            values[f"{self.name}_{kind}_sd"][..., None, None] for kind in ("drift", "shared_drift")
        )
        return basis @ (own * z[..., :-1] + shared * z[..., -1:])

    def describe(self, values: Arrays) -> Described:
        """The SDs of a year's step, which are 0 without drift."""
        none = np.zeros(len(next(iter(values.values()))))
        return {
            f"{self.name}_{kind}": Quantity((), values.get(f"{self.name}_{kind}_sd", none))
            for kind in ("drift", "shared_drift")
        }
