"""Each year's log spawners and recruits: from the data where those give them, and else sampled.

A latent state is sampled as a standard normal, placed about where the data and the errors' sizes
put it, so that those sizes meet no funnel. This changes only the sampler's coordinates: `States`
carries the term that makes the posterior exact.
"""

import math
from typing import NamedTuple

import numpy as np

from strayfit.models.base import STANDARD, Arrays, Parameter
from strayfit.models.population.observation import Observation
from strayfit.models.population.process import FIRST_YEAR_SD, Expected
from strayfit.models.population.stand_in import StandIn
from strayfit.models.recursion import accumulate, lagged
from strayfit.support.arrays import Array, Backend, Number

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


class SpawnerStates(Coordinates):
    """Placed as a Kalman smoother would place them under a stand-in: information about each year
    is gathered backwards, and then each is drawn given the one before."""

    def at(
        self, values: Arrays, data: Arrays, seen: list[Observation], like: StandIn, xp: Backend
    ) -> States:
        first, latent = data["is_first"], data["spawners_latent"]
        level, persistence = like.level, (1 - first) * like.persistence
        variance = first * FIRST_YEAR_SD**2 + (1 - first) * like.variance
        drive = first * (data["log_first_spawners"] - level) + (1 - first) * like.drive
        given = (1 - latent) * _SHARP
        precision = sum(each.precision for each in seen) + given
        pull = sum(each.precision * (each.log - level) for each in seen)
        pull = pull + given * (seen[0].log - level)

        information = _information(precision, variance, persistence, xp)
        trust = 1 / (1 + variance * information)  # in the dynamics, against the sightings
        carried, sd = trust * persistence, xp.sqrt(trust * variance)
        pull = _gathered(pull, carried, -carried * information * drive, xp)
        steps = trust * (drive + variance * pull) + latent * sd * self.normals(values, data)
        return self.states(
            values, data, seen[0].log, level + accumulate(carried, steps, xp), sd, xp
        )


def _information(precision: Array, variance: Array, persistence: Array, xp: Backend) -> Array:
    """The precision that a year's sightings and all later ones give it.

    Its recursion is not linear, so this is one Newton step from each year's steady state.
    """
    middle = (precision * variance + persistence**2 - 1) / 2
    steady = middle + xp.sqrt(middle**2 + precision * variance + 1e-9)  # times the variance
    kept = (persistence / (1 + steady)) ** 2
    return _gathered(precision, kept, kept * steady**2 / variance, xp)


def _gathered(own: Array, kept: Array, added: Array, xp: Backend) -> Array:
    """x[t] = own[t] + kept[t + 1] x[t + 1] + added[t + 1], from the last year back."""
    backwards = (..., slice(None, None, -1), slice(None))
    kept, added = (lagged(each[backwards], 1, np.zeros(1), xp) for each in (kept, added))
    return accumulate(kept, own[backwards] + added, xp)[backwards]
