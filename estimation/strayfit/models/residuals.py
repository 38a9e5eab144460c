"""Residuals that persist from year to year and are partly shared between stocks."""

from typing import NamedTuple

import numpy as np

from strayfit.models.base import Arrays
from strayfit.models.shocks import Shocks, shared_normal_logpdf
from strayfit.spec.priors import Prior, Priors
from strayfit.spec.series import SeriesSettings
from strayfit.support.arrays import Array, Backend


class Surprises(NamedTuple):
    """What the year before left unexplained, as (..., year, stock), and its two variances."""

    values: Array
    own: Array
    common: Array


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
        settings: SeriesSettings,
        noise: Prior,
        shared: Prior,
        priors: Priors,
    ) -> None:
        self.shocks = Shocks("", observed.shape[1], settings, noise, shared, priors)
        self.parameters = self.shocks.parameters
        previous = np.maximum(np.arange(len(years)) - 1, 0)
        self.data = {
            "observed": observed.astype(float),
            "previous": previous,
            "follows": (observed[previous] & (years[previous] == years - 1)[:, None]).astype(float),
        }

    def surprises(
        self,
        residual: Array,
        earlier: Array,
        error: Array | None,
        values: Arrays,
        data: Arrays,
        xp: Backend,
    ) -> Surprises:
        """Each year's `residual`, given the `earlier` series' value in the year before it.

        `error` is the measurement variance, or None.
        """
        scales = self.shocks.scales(values, xp)
        own, shared, rho, stationary = (s[..., None, :] for s in (*scales, scales.variance))
        gain, variance = data["follows"], own
        if error is not None:
            gain = gain * stationary / (stationary + error[..., data["previous"], :])
            variance = variance + error
        surprise = residual - rho * gain * earlier[..., data["previous"], :]
        return Surprises(surprise, variance + rho**2 * stationary * (1 - gain), shared)

    def log_density(
        self, residual: Array, error: Array | None, values: Arrays, data: Arrays, xp: Backend
    ) -> Array:
        """Of each year's residuals (..., year, stock), given the year before."""
        surprises = self.surprises(residual, residual, error, values, data, xp)
        return shared_normal_logpdf(*surprises, data["observed"], xp)
