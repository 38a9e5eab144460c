"""Each year's log spawners and recruits: from the data where those give them, and else sampled.

A latent state is sampled as a standard normal, placed about where the data and the errors' sizes
put it, so that those sizes meet no funnel. This changes only the sampler's coordinates: `States`
carries the term that makes the posterior exact.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from strayfit.models.base import STANDARD, Arrays, Parameter
from strayfit.models.population.observation import Observation
from strayfit.models.population.process import Expected
from strayfit.models.recursion import accumulate, lagged
from strayfit.support.arrays import Array, Backend, Number

# With no recruits to go by, spawners are placed as a series that keeps this share of its departure
# from a moving mean of so many years.
_PERSISTENCE, _SMOOTHED_YEARS = 0.7, 2
_SHARP = 1e4  # the precision that stands for a value that is given


class States(NamedTuple):
    """`correction` is by year: the log Jacobian, less the standard normals' own log density."""

    logs: Array
    correction: Number = 0.0


class Coordinates:
    """The standard normals of the cells, among (year, stock), that are not `given`."""

    def __init__(self, name: str, given: Array) -> None:
        self.name, count = name, int((~given).sum())
        self.parameters = []
        if count:
            shape, dims = (count,), (f"latent_{name}",)
            self.parameters = [Parameter(f"{name}_z", STANDARD, shape, dims, yearly=True)]
        places = np.maximum(np.cumsum(~given.T).reshape(given.T.shape).T - 1, 0)
        self.data = {f"{name}_latent": (~given).astype(float), f"{name}_place": places}

    def normals(self, values: Arrays, data: Arrays) -> Array:
        return values[f"{self.name}_z"][..., data[f"{self.name}_place"]]

    def states(
        self, values: Arrays, data: Arrays, given: Array, placed: Array, sd: Array, xp: Backend
    ) -> States:
        latent, normals = data[f"{self.name}_latent"], self.normals(values, data)
        terms = xp.log(sd * math.sqrt(2 * math.pi)) + normals**2 / 2
        return States(latent * placed + (1 - latent) * given, (latent * terms).sum(axis=-1))


class RecruitStates(Coordinates):
    """Placed at the precision-weighted mean of the curve and any count."""

    def at(
        self, values: Arrays, data: Arrays, seen: Observation, expected: Expected, xp: Backend
    ) -> States:
        if not self.parameters:
            return States(seen.log)
        variance = 1 / (seen.precision + 1 / expected.error.variance)
        mean = expected.log + variance * seen.precision * (seen.log - expected.log)
        sd = xp.sqrt(variance)
        return self.states(values, data, seen.log, mean + sd * self.normals(values, data), sd, xp)


class StandIn(NamedTuple):
    """Dynamics that are linear in the log spawners' departures from a `level`:

    departure[t] = persistence x departure[t - 1] + drive[t] + an error of this `variance`
    """

    level: Array
    variance: Array
    persistence: Number = _PERSISTENCE
    drive: Array | None = None


class SpawnerStates(Coordinates):
    """Placed as a Kalman smoother would place them under a stand-in, in its steady state."""

    def at(
        self, values: Arrays, data: Arrays, seen: list[Observation], like: StandIn, xp: Backend
    ) -> States:
        level, variance, persistence, drive = like
        given = (1 - data["spawners_latent"]) * _SHARP
        precision = sum(each.precision for each in seen) + given
        pull = sum(each.precision * (each.log - level) for each in seen)
        pull = pull + given * (seen[0].log - level)
        backwards = (..., slice(None, None, -1), slice(None))
        if drive is not None:
            next_year = lagged((persistence * drive / variance)[backwards], 1, np.zeros(1), xp)
            pull = pull + drive / variance - next_year[backwards]
        # The Cholesky factor of a long tridiagonal precision has rows of (-carried, 1) / sd.
        middle = (1 + persistence**2 + precision * variance) / (2 * persistence)
        carried = 1 / (middle + xp.sqrt(middle**2 - 1))
        spread = carried * variance / persistence
        smoothed = accumulate(carried[backwards], (spread * pull)[backwards], xp)[backwards]
        sd = xp.sqrt(spread)
        steps = smoothed + data["spawners_latent"] * sd * self.normals(values, data)
        return self.states(
            values, data, seen[0].log, level + accumulate(carried, steps, xp), sd, xp
        )


def moving_mean(logs: Array) -> Array:
    """Of (year, stock), with any gaps bridged."""
    filled = pd.DataFrame(logs).interpolate(limit_direction="both").to_numpy()
    years = np.arange(len(filled))
    kernel = np.exp(-np.abs(years[:, None] - years) / _SMOOTHED_YEARS)
    return kernel @ filled / kernel.sum(axis=1, keepdims=True)
