"""How spawners and recruits are observed: lognormal, with catchability by survey and stock."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from strayfit.models.base import BY_STOCK, Arrays, Parameter
from strayfit.models.population.series import SourceSeries, YearlySeries
from strayfit.spec.priors import Priors
from strayfit.support.arrays import Array, Backend, Number

# No yearly model follows a real stock more closely than this log SD, so no error is taken as less,
# and limits that are narrower cannot matter.
LEAST_ERROR = 0.05
_BEYOND_CHANCE = 2.0  # standard errors
_YEAR_CLASSES, _YEARS_A_CLASS = 4, 8


def is_jagged(spawners: SourceSeries, recruits: SourceSeries) -> bool:
    """Whether a series with no limits shows observation error: a rise is then followed by a fall.

    The covariance of successive changes in the log is minus that error's variance. What recent
    recruits explain is taken out first, since a year class's passage would hide it. To take such
    a series as given would understate survival and overstate steepness, with narrow bands.
    """
    if spawners.kind == "index":
        return False
    logs = np.log(np.where(np.isnan(spawners.error), spawners.values, np.nan))
    changes = np.ma.masked_invalid(
        np.column_stack(list(map(_unexplained_changes, logs.T, np.log(recruits.values).T)))
    )
    products = changes[1:] * changes[:-1]
    if not products.count():
        return False
    by_chance = (changes**2).mean() / np.sqrt(products.count())
    return bool(-products.mean() > max(LEAST_ERROR**2, _BEYOND_CHANCE * by_chance))


def _unexplained_changes(log_spawners: Array, log_recruits: Array) -> Array:
    """One stock's yearly changes, less their regression on the last few years' recruits."""
    changes = np.diff(log_spawners, prepend=np.nan)
    known = np.isfinite(changes)
    anomalies = pd.Series(log_recruits) - pd.Series(log_recruits).mean()
    classes = range(min(_YEAR_CLASSES, known.sum() // _YEARS_A_CLASS))
    design = np.column_stack(
        [np.ones(len(known)), *(anomalies.shift(k).fillna(0) for k in classes)]
    )
    return changes - design @ np.linalg.lstsq(design[known], changes[known])[0]


class Observation(NamedTuple):
    """What a source says of a log state, as (..., year, stock). `noisy` is 0 where it says
    nothing, or gives the state itself."""

    log: Array
    variance: Array
    noisy: Array

    @property
    def precision(self) -> Array:
        return self.noisy / self.variance

    def logp(self, state: Array, xp: Backend) -> Array:
        """The normal log density, by year."""
        constant = self.noisy * xp.log(2 * math.pi * self.variance)
        return -(constant + self.precision * (state - self.log) ** 2).sum(axis=-1) / 2


class SourceData(NamedTuple):
    """As (year, stock): 1 where a value is seen with error, that error's stated variance, and 1
    where a fitted error is added to it."""

    noisy: Array
    variance: Array
    fitted: Array


class SourceModel:
    """One source's error and catchability (13, 14).

    An assessment's limits are its whole error. Where it has none, or they are too narrow to
    matter, its values are `given`, unless `fits_error` asks for an error to be fitted, which its
    spawners and recruits share. A survey's cv is only its sampling error, so a fitted one is added.
    """

    def __init__(
        self, name: str, series: SourceSeries, scale: Array, priors: Priors, fits_error: bool
    ) -> None:
        self.name = name
        self.series = series
        self.scale = scale
        self.logs = np.nan_to_num(np.log(series.values / series.catchability / scale))
        is_survey = series.kind == "index"
        stated = np.nan_to_num(series.error)
        fitted = series.seen & (is_survey | (np.isnan(series.error) & fits_error))
        self.given = series.seen & (stated < LEAST_ERROR) & (not (fits_error or is_survey))
        least = np.where(fitted & is_survey, 0, LEAST_ERROR)
        self.data = SourceData(
            noisy=(series.seen & ~self.given).astype(float),
            variance=np.maximum(stated, least) ** 2,
            fitted=fitted.astype(float),
        )

        self.has_fitted_error = bool(fitted.any())
        # Nothing could tell an error of the recruits' own from their yearly variation.
        self._level = f"{name if is_survey else 'spawners'}_error_level"
        self.parameters = []
        if self.has_fitted_error:
            prior = priors.index_error if is_survey else priors.assessment_error
            # One series can hardly tell this error from the process's.
            other = None if is_survey or len(scale) > 1 else "survival_noise_level"
            self.parameters.append(Parameter(self._level, prior, trades_with=other))
        if not series.absolute:
            self.parameters.append(
                Parameter(f"{name}_catchability", priors.catchability, scale.shape, BY_STOCK)
            )

    def fitted_error(self, values: Arrays, xp: Backend) -> Array:
        """Its log SD, which all the stocks share, as (..., stock)."""
        return xp.exp(values[self._level][..., None] + np.zeros(len(self.scale)))

    def observation(
        self, values: Arrays, data: SourceData, logs: Array, xp: Backend
    ) -> Observation:
        """From the `logs` that it reports."""
        variance = data.variance
        if self.has_fitted_error:
            variance = variance + data.fitted * self.fitted_error(values, xp)[..., None, :] ** 2
        return Observation(logs - self.bias(values), variance, data.noisy)

    def bias(self, values: Arrays) -> Number:
        """The log of catchability over its guess, as (..., 1, stock)."""
        return 0.0 if self.series.absolute else values[f"{self.name}_catchability"][..., None, :]

    def replicate_logs(self, values: Arrays, logs: Array, rng: np.random.Generator) -> Array:
        """What the source might report of these scaled log states, on the scale of `logs`."""
        _, variance, noisy = self.observation(values, self.data, logs, np)
        noise = noisy * np.sqrt(variance) * rng.normal(size=logs.shape)
        return np.clip(logs + self.bias(values) + noise, -50, 50) * self.series.seen

    def replicate(self, values: Arrays, logs: Array, rng: np.random.Generator) -> Array:
        """The same in its own unit."""
        seen = np.exp(self.replicate_logs(values, logs, rng))
        return seen * self.series.catchability * self.scale


def source_models(series: YearlySeries) -> tuple[list[SourceModel], list[SourceModel]]:
    """Those of spawners, and those of recruits, of which there is one or none.

    Unless the spec says, an assessment's error is fitted beside a survey, or if it is jagged.
    """
    spec, sizes = series.dataset.spec, series.sizes
    fits_error = spec.population.fit_assessment_error
    if len(series.of_spawners) > 1:
        fits_error = True
    elif fits_error is None:
        fits_error = is_jagged(series.of_spawners[0], series.recruits)
    of_spawners = [
        SourceModel(
            f"survey{number}" if own.kind == "index" else "spawners",
            own,
            sizes.spawners,
            spec.priors,
            fits_error,
        )
        for number, own in enumerate(series.of_spawners)
    ]
    of_recruits = SourceModel("recruits", series.recruits, sizes.recruits, spec.priors, fits_error)
    return of_spawners, [of_recruits] if series.recruits.seen.any() else []
