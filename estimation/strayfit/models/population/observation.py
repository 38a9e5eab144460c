"""How spawners and recruits are observed: lognormal, with catchability by survey and stock."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from strayfit.models.base import Arrays, Parameter
from strayfit.models.pooling import spread, spread_parameters
from strayfit.models.population.series import Record
from strayfit.spec.priors import Priors
from strayfit.support.arrays import Array, Backend, Number

# No yearly model follows a real stock more closely than this log SD, so no error is taken as less,
# and limits that are narrower cannot matter.
LEAST_ERROR = 0.05
_BEYOND_CHANCE = 2.0  # standard errors
_YEAR_CLASSES, _YEARS_A_CLASS = 4, 8


def is_jagged(spawners: Record, recruits: Record) -> bool:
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

    def log_density(self, state: Array, xp: Backend) -> Array:
        """By year."""
        constant = self.noisy * xp.log(2 * math.pi * self.variance)
        return -(constant + self.precision * (state - self.log) ** 2).sum(axis=-1) / 2


class Source:
    """One record's error and catchability (13, 14).

    An assessment's limits are its whole error. Where it has none, or they are too narrow to
    matter, its values are `given`, unless `fits_error` asks for an error to be fitted, which its
    spawners and recruits share. A survey's cv is only its sampling error, so a fitted one is added.
    """

    def __init__(
        self, name: str, record: Record, scale: Array, priors: Priors, fits_error: bool
    ) -> None:
        self.name, self.record, self.scale = name, record, scale
        surveyed, stocks = record.kind == "index", len(scale)
        fitted = record.seen & (surveyed | (np.isnan(record.error) & fits_error))
        stated = np.nan_to_num(record.error)
        self.given = record.seen & (stated < LEAST_ERROR) & (not (fits_error or surveyed))
        self.logs = np.nan_to_num(np.log(record.values / record.catchability / scale))
        least = np.where(fitted & surveyed, 0, LEAST_ERROR)
        self.data = {
            f"{name}_noisy": (record.seen & ~self.given).astype(float),
            f"{name}_variance": np.maximum(stated, least) ** 2,
            f"{name}_fitted": fitted.astype(float),
        }
        # Nothing could tell an error of the recruits' own from their yearly variation.
        self._level = f"{name if surveyed else 'spawners'}_error_level"
        prior = priors.index_error if surveyed else priors.assessment_error
        # One series can hardly tell this error from the process's.
        other = None if surveyed or stocks > 1 else "survival_noise_level"
        self.parameters = [Parameter(self._level, prior, trades_with=other)] if fitted.any() else []
        if surveyed:
            self.parameters += spread_parameters(f"{name}_error_stock", priors.noise_spread, stocks)
        if not record.absolute:
            self.parameters.append(
                Parameter(f"{name}_catchability", priors.catchability, (stocks,), ("stock",))
            )

    def fitted_error(self, values: Arrays, xp: Backend) -> Array:
        level = values[self._level][..., None]
        if self.record.kind != "index":
            return xp.exp(level + np.zeros(len(self.scale)))
        return xp.exp(level + spread(values, f"{self.name}_error_stock", len(self.scale)))

    def observation(self, values: Arrays, data: Arrays, logs: Array, xp: Backend) -> Observation:
        """From the `logs` that it reports."""
        variance = data[f"{self.name}_variance"]
        if self._level in values:
            fitted = self.fitted_error(values, xp)[..., None, :] ** 2
            variance = variance + data[f"{self.name}_fitted"] * fitted
        return Observation(logs - self.bias(values), variance, data[f"{self.name}_noisy"])

    def bias(self, values: Arrays) -> Number:
        """The log of catchability over its guess, as (..., 1, stock)."""
        return 0.0 if self.record.absolute else values[f"{self.name}_catchability"][..., None, :]

    def replicate_logs(self, values: Arrays, logs: Array, rng: np.random.Generator) -> Array:
        """What the source might report of these scaled log states, on the scale of `logs`."""
        _, variance, noisy = self.observation(values, self.data, logs, np)
        noise = noisy * np.sqrt(variance) * rng.normal(size=logs.shape)
        return np.clip(logs + self.bias(values) + noise, -50, 50) * self.record.seen

    def replicate(self, values: Arrays, logs: Array, rng: np.random.Generator) -> Array:
        """The same in its own unit."""
        seen = np.exp(self.replicate_logs(values, logs, rng))
        return seen * self.record.catchability * self.scale
