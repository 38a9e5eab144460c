"""Yearly process errors and slow drift, both partly shared between stocks."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from strayfit.models.base import STANDARD, Arrays, Centring, Described, Parameter, Quantity
from strayfit.models.pooling import contrasts, spread, spread_parameters
from strayfit.spec.priors import Prior, Priors
from strayfit.spec.series import SeriesSettings
from strayfit.support.arrays import Array, Backend, Number

# Drift that turns round faster than this is left to the autocorrelated errors.
_YEARS_A_TERM, _YEARS_HELD = 6, 3
# About how well one year's count fixes a stock's mean log recruits.
YEARLY_RECRUITS_ERROR = 0.6


class Scales(NamedTuple):
    """The variances of a year's new error, and the share of the last that carries over.

    Each has a trailing stock axis.
    """

    own_variance: Array
    shared_variance: Array
    autocorrelation: Array

    @property
    def yearly_variance(self) -> Array:
        """Of a year's new error."""
        return self.own_variance + self.shared_variance

    @property
    def variance(self) -> Array:
        """Of the stationary series."""
        return self.yearly_variance / (1 - self.autocorrelation**2)

    def times(self, factor: Number) -> "Scales":
        """With both variances multiplied."""
        return self._replace(
            own_variance=self.own_variance * factor, shared_variance=self.shared_variance * factor
        )

    def for_years(self) -> "Scales":
        """With an axis of years before that of stocks."""
        return Scales(*(scale[..., None, :] for scale in self))


def shared_normal_logpdf(
    deviation: Array, own_variance: Array, shared_variance: Array, observed: Number, xp: Backend
) -> Array:
    """Of the `observed` deviations along the last axis, which is summed over. Each is its own
    normal, plus its shared SD times a standard normal that is the same for all of them."""
    weight = observed / own_variance + 0 * deviation
    misfit = (observed * xp.log(2 * math.pi * own_variance) + weight * deviation**2).sum(axis=-1)
    # A lone stock shares nothing, and PyTensor's rewrites would go round in circles on that zero.
    if getattr(deviation, "type", deviation).shape[-1] == 1:
        return -misfit / 2
    # The covariance is diagonal plus rank one, so Sherman and Morrison's formula inverts it.
    inflation = 1 + (weight * shared_variance).sum(axis=-1)
    together = (weight * xp.sqrt(shared_variance) * deviation).sum(axis=-1) ** 2 / inflation
    return -(misfit - together + xp.log(inflation)) / 2


def ar1_logpdf(
    deviation: Array, previous: Number, scales: Scales, is_initial: Number, xp: Backend
) -> Array:
    """e[t] = autocorrelation x e[t-1] + own normal + shared normal, by year, for all stocks.

    Where `is_initial` is 1 there is no `previous` error, and the variance is the long-run one.
    """
    innovation = deviation - (1 - is_initial) * scales.autocorrelation * previous
    scales = scales.times(1 + is_initial * (1 / (1 - scales.autocorrelation**2) - 1))
    return shared_normal_logpdf(innovation, scales.own_variance, scales.shared_variance, 1.0, xp)


@dataclass(frozen=True)
class Shocks:
    """e[t, j] = autocorrelation x e[t-1, j] + shared error[t] + own error[t, j].

    A lone stock has no shared part, which nothing could tell from its own. The size of the own
    error may differ `by_stock`.
    """

    prefix: str
    stocks: int
    settings: SeriesSettings
    noise: Prior
    shared: Prior
    priors: Priors
    longest_memory: float = 1.0
    by_stock: bool = True

    @property
    def _memory(self) -> str:
        """The parameter is the autocorrelation only where that is not scaled down."""
        return self.prefix + ("autocorrelation" if self.longest_memory == 1 else "memory")

    @property
    def parameters(self) -> list[Parameter]:
        prefix, priors = self.prefix, self.priors
        parameters = [Parameter(f"{prefix}noise_level", self.noise)]
        if self.by_stock:
            parameters += spread_parameters(
                f"{prefix}noise_stock", priors.noise_spread, self.stocks
            )
        if self.settings.year_effect and self.stocks > 1:
            parameters.append(Parameter(f"{prefix}shared", self.shared))
        if self.settings.autocorrelation:
            parameters.append(Parameter(self._memory, priors.autocorrelation))
        return parameters

    def scales(self, values: Arrays, xp: Backend) -> Scales:
        level = values[f"{self.prefix}noise_level"]
        own = level[..., None] + np.zeros(self.stocks)
        if self.by_stock:
            own = own + spread(values, f"{self.prefix}noise_stock", self.stocks)
        shared, autocorrelation = (
            values.get(name, 0 * level)[..., None]
            for name in (f"{self.prefix}shared", self._memory)
        )
        return Scales(xp.exp(2 * own), shared**2, self.longest_memory * autocorrelation)

    def describe(self, values: Arrays, name: str) -> Described:
        scales = self.scales(values, np)
        return {
            f"{name}_noise": Quantity(("stock",), np.sqrt(scales.own_variance)),
            f"{name}_year_effect": Quantity((), np.sqrt(scales.shared_variance[:, 0])),
            f"{name}_autocorrelation": Quantity((), scales.autocorrelation[:, 0]),
        }


class Drift:
    """A random walk about its own mean within each period, as a short cosine series.

    The cosines are the walk's principal components, so their weights are nearly independent in the
    posterior too, and they leave each period's mean to the regime effects.
    """

    def __init__(
        self, name: str, prior: Prior, periods: np.ndarray, stocks: int, wanted: bool, error: float
    ) -> None:
        """`error` is about how well one year's data fix one stock's level."""
        self.name, self._shared, columns = name, stocks > 1, []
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
        self._stocks = stocks
        self.parameters = self._parameters(prior, error) if columns else []

    def _parameters(self, prior: Prior, error: float) -> list[Parameter]:
        """The series see only the sum of the shared walk and a stock's own. So what is sampled is
        its mean over the stocks, and the contrasts between them."""
        own, shared = f"{self.name}_drift", f"{self.name}_shared_drift"
        terms, term = self.basis.shape[1], f"{self.name}_term"
        if not self._shared:
            alone = Parameter(f"{own}_z", STANDARD, (terms, 1), (term, "stock"))
            return [Parameter(f"{own}_sd", prior), alone]
        errors = error / np.linalg.norm(self.basis, axis=0)
        apart = Centring(f"{own}_sd", tuple(errors.repeat(self._stocks - 1).tolist()))
        alike = Centring(f"{shared}_sd", tuple(errors.tolist()), f"{own}_sd", (1 / self._stocks,))
        return [
            Parameter(f"{own}_sd", prior),
            Parameter(f"{shared}_sd", prior),
            Parameter(
                f"{own}_z", STANDARD, (terms, self._stocks - 1), (term, "contrast"), centring=apart
            ),
            Parameter(f"{shared}_z", STANDARD, (terms,), (term,), centring=alike),
        ]

    def at(self, values: Arrays, basis: Array) -> Number:
        """As (..., row of the basis, stock)."""
        if not self.parameters:
            return 0.0
        own = values[f"{self.name}_drift_sd"][..., None, None]
        weights = own * values[f"{self.name}_drift_z"]
        if not self._shared:
            return basis @ weights
        shared = values[f"{self.name}_shared_drift_sd"][..., None, None]
        mean_sd = (shared**2 + own**2 / self._stocks) ** 0.5
        mean = mean_sd * values[f"{self.name}_shared_drift_z"][..., None]
        return basis @ (mean + weights @ contrasts(self._stocks))

    def describe(self, values: Arrays) -> Described:
        """The SDs of a year's step, which are 0 without drift."""
        none = np.zeros(len(next(iter(values.values()))))
        return {
            f"{self.name}_{kind}": Quantity((), values.get(f"{self.name}_{kind}_sd", none))
            for kind in ("drift", "shared_drift")
        }
