"""How spawners and recruits are seen: lognormal, with a catchability for each survey and stock."""

import math
from typing import Any, NamedTuple

import numpy as np

from strayfit.models.base import Arrays, Parameter
from strayfit.models.pooling import spread, spread_parameters
from strayfit.models.population.series import Record
from strayfit.spec.priors import Priors

# Limits that coincide would otherwise give an infinite precision.
_LEAST_ERROR = 0.005


class Sight(NamedTuple):
    """All of a year's sources as one: log density = constant - precision (log x - mean)^2 / 2."""

    mean: Any
    precision: Any
    constant: Any


class Source:
    """One record's error and catchability.

    An assessment's limits are its whole error, and one is fitted where it has none. A survey's cv
    is only its sampling error, so the fitted error is added to it.
    """

    def __init__(self, name: str, record: Record, scale: np.ndarray, priors: Priors) -> None:
        self.name, self.record, self.scale = name, record, scale
        surveyed, stocks = record.kind == "index", len(scale)
        fitted = record.seen & (surveyed | np.isnan(record.error))
        self.logs = np.nan_to_num(np.log(record.values / record.catchability / scale))
        self.data = {
            f"{name}_seen": record.seen.astype(float),
            f"{name}_variance": np.nan_to_num(record.error) ** 2 + _LEAST_ERROR**2,
            f"{name}_fitted": fitted.astype(float),
        }
        self.parameters = []
        if fitted.any():
            prior = priors.index_error if surveyed else priors.assessment_error
            self.parameters.append(Parameter(f"{name}_error_level", prior))
        if surveyed:
            self.parameters += spread_parameters(f"{name}_error_stock", priors.noise_spread, stocks)
        if not record.absolute:
            self.parameters.append(
                Parameter(f"{name}_catchability", priors.catchability, (stocks,), ("stock",))
            )

    def fitted_error(self, values: Arrays, xp: Any) -> Any:
        level = values[f"{self.name}_error_level"][..., None]
        if self.record.kind != "index":
            return xp.exp(level + np.zeros(len(self.scale)))
        return xp.exp(level + spread(values, f"{self.name}_error_stock", len(self.scale)))

    def variance(self, values: Arrays, data: Arrays, xp: Any) -> Any:
        given = data[f"{self.name}_variance"]
        if f"{self.name}_error_level" not in values:
            return given
        return (
            given + data[f"{self.name}_fitted"] * self.fitted_error(values, xp)[..., None, :] ** 2
        )

    def bias(self, values: Arrays) -> Any:
        """The log of catchability over its guess, as (..., 1, stock)."""
        return 0.0 if self.record.absolute else values[f"{self.name}_catchability"][..., None, :]

    def replicate_logs(self, values: Arrays, logs: Any, rng: np.random.Generator) -> np.ndarray:
        """What the source might report of these scaled log states, on the scale of `logs`."""
        noise = np.sqrt(self.variance(values, self.data, np)) * rng.normal(size=logs.shape)
        return np.clip(logs + self.bias(values) + noise, -50, 50) * self.record.seen

    def replicate(self, values: Arrays, logs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The same in its own unit."""
        seen = np.exp(self.replicate_logs(values, logs, rng))
        return seen * self.record.catchability * self.scale


def combined(sources: list[Source], values: Arrays, data: Arrays, xp: Any) -> Sight:
    """Arrays are (..., year, stock). The mean is 0 where nothing is seen."""
    logs, weights, constant = [], [], 0.0
    for source in sources:
        seen, variance = data[f"{source.name}_seen"], source.variance(values, data, xp)
        logs.append(seen * (data[f"{source.name}_log"] - source.bias(values)))
        weights.append(seen / variance)
        constant = constant - seen * (xp.log(2 * math.pi * variance) / 2)
    if len(sources) == 1:
        return Sight(logs[0], weights[0], constant)
    # Where one source is alone its value is taken as it is, which the tape does for free.
    count = sum(data[f"{source.name}_seen"] for source in sources)
    precision, shared = sum(weights), 1.0 * (count > 1.5)
    weighted = sum(weight * log for weight, log in zip(weights, logs, strict=True))
    mean = shared * weighted / (precision + (1 - shared)) + (1 - shared) * sum(logs)
    scatter = sum(weight * (log - mean) ** 2 for weight, log in zip(weights, logs, strict=True))
    return Sight(mean, precision, constant - shared * scatter / 2)
