"""Residuals that persist from year to year and are partly shared between stocks."""

import math
from typing import Any

import numpy as np

from strayfit.models.base import Arrays, Described, Parameter
from strayfit.models.pooling import spread, spread_parameters
from strayfit.spec.priors import Prior, Priors
from strayfit.spec.sections import Series


class Residuals:
    """e[t, j] = rho e[t-1, j] + year effect[t] + shock[t, j], seen with measurement error.

    The year effect and the measurement error are integrated out, so there is no latent series to
    sample. Each year is conditioned on the one before, with a Kalman gain that discounts a badly
    measured or missing predecessor. Without measurement error and gaps this is exact after the
    first year, whose inherited variance is treated as each stock's own.
    """

    def __init__(
        self,
        years: np.ndarray,
        observed: np.ndarray,
        settings: Series,
        noise: Prior,
        shared: Prior,
        priors: Priors,
    ) -> None:
        self.parameters = [
            Parameter("noise_level", noise),
            *spread_parameters("noise_stock", priors.noise_spread, observed.shape[1:]),
        ]
        if settings.year_effect:
            self.parameters.append(Parameter("shared", shared))
        if settings.autocorrelation:
            self.parameters.append(Parameter("autocorrelation", priors.autocorrelation))
        previous = np.maximum(np.arange(len(years)) - 1, 0)
        self.data = {
            "observed": observed.astype(float),
            "previous": previous,
            "follows": (observed[previous] & (years[previous] == years - 1)[:, None]).astype(float),
        }

    def scales(self, values: Arrays, xp: Any) -> tuple[Any, Any, Any, Any]:
        """Own SD, shared SD, rho and stationary variance, each with a trailing stock axis."""
        level = values["noise_level"]
        own = xp.exp(level[..., None] + spread(values, "noise_stock"))
        shared, rho = (
            values.get(name, 0 * level)[..., None] for name in ("shared", "autocorrelation")
        )
        return own, shared, rho, (own**2 + shared**2) / (1 - rho**2)

    def log_density(self, residual: Any, error: Any, values: Arrays, data: Arrays, xp: Any) -> Any:
        """Of each year's residuals (..., year, stock), given the year before.

        `error` is the measurement variance, or None.
        """
        own, shared, rho, stationary = (s[..., None, :] for s in self.scales(values, xp))
        gain, variance = data["follows"], own**2
        if error is not None:
            gain = gain * stationary / (stationary + error[..., data["previous"], :])
            variance = variance + error
        surprise = residual - rho * gain * residual[..., data["previous"], :]
        variance = variance + rho**2 * stationary * (1 - gain)
        weight = data["observed"] / variance
        alone = data["observed"] * xp.log(2 * math.pi * variance) + weight * surprise**2
        # The covariance is diagonal plus rank one, so Sherman-Morrison inverts it.
        common = shared[..., 0] ** 2
        inflation = 1 + common * weight.sum(axis=-1)
        together = xp.log(inflation) - common * (weight * surprise).sum(axis=-1) ** 2 / inflation
        return -(alone.sum(axis=-1) + together) / 2

    def describe(self, values: Arrays, prefix: str) -> Described:
        own, shared, rho, _ = self.scales(values, np)
        return {
            f"{prefix}_noise": (("stock",), own),
            f"{prefix}_year_effect": ((), shared[:, 0]),
            f"{prefix}_autocorrelation": ((), rho[:, 0]),
        }
