"""Each year's log spawners and recruits: from the data where those give them, and else sampled.

A latent state is sampled as a standard normal, placed about where the data and the errors' sizes
put it, so that those sizes meet no funnel. This changes only the sampler's coordinates: `States`
carries the term that makes the posterior exact.
"""

import math
from typing import NamedTuple

import numpy as np

from strayfit.models.base import STANDARD, Arrays, Parameter
from strayfit.models.population.latent.linearisation import Linearisation
from strayfit.models.population.observation import Observation
from strayfit.models.population.process import FIRST_YEAR_SD, Expected, States
from strayfit.models.recursion import accumulate, lagged
from strayfit.support.arrays import Array, Backend, Number

_SHARP = 1e4  # the precision that stands for a value that is given


class LatentCells(NamedTuple):
    """As (year, stock): 1 where a state is latent, and then its place among the normals."""

    latent: Array
    place: Array


class Coordinates:
    """The standard normals of the cells, among (year, stock), that are not `given`."""

    def __init__(self, name: str, given: Array) -> None:
        self.name = name
        self.parameters = []
        if count := int((~given).sum()):
            dims = (f"latent_{name}",)
            self.parameters = [Parameter(f"{name}_z", STANDARD, (count,), dims, yearly=True)]
        places = np.maximum(np.cumsum(~given.T).reshape(given.T.shape).T - 1, 0)
        self.cells = LatentCells(latent=(~given).astype(float), place=places)

    def normals(self, values: Arrays, cells: LatentCells) -> Array:
        return values[f"{self.name}_z"][..., cells.place]

    def states(
        self,
        values: Arrays,
        cells: LatentCells,
        given: Array,
        placed: Array,
        sd: Array,
        xp: Backend,
    ) -> States:
        """`sd` is the slope of each state that is `placed` on its own normal."""
        terms = xp.log(sd * math.sqrt(2 * math.pi)) + self.normals(values, cells) ** 2 / 2
        return States(
            logs=cells.latent * placed + (1 - cells.latent) * given,
            log_jacobian=(cells.latent * terms).sum(axis=-1),
        )


class RecruitStates(Coordinates):
    """Placed at the precision-weighted mean of the curve and any count."""

    def at(
        self, values: Arrays, cells: LatentCells, seen: Observation, expected: Expected, xp: Backend
    ) -> States:
        if not self.parameters:
            return States(seen.log)
        variance = 1 / (seen.precision + 1 / expected.error.variance)
        mean = expected.log + variance * seen.precision * (seen.log - expected.log)
        sd = xp.sqrt(variance)
        return self.states(values, cells, seen.log, mean + sd * self.normals(values, cells), sd, xp)


class SpawnerStates(Coordinates):
    """Placed as a Kalman smoother would place them under linear dynamics."""

    def __init__(self, name: str, given: Array, counted: bool) -> None:
        """Unless recruits were `counted`, their error swamps what the stocks share."""
        super().__init__(name, given)
        self.together = counted and given.shape[1] > 1 and not given.any()

    def at(
        self,
        values: Arrays,
        cells: LatentCells,
        seen: list[Observation],
        linear: Linearisation,
        log_first_spawners: Array,
        is_first: Array,
        xp: Backend,
    ) -> States:
        level, later = linear.level, 1 - is_first
        shared_variance = later * linear.shared_variance
        of_given = (1 - cells.latent) * _SHARP
        pull = sum(each.precision * (each.log - level) for each in seen)
        alone = _Linear(
            precision=sum(each.precision for each in seen) + of_given,
            pull=pull + of_given * (seen[0].log - level),
            variance=is_first * FIRST_YEAR_SD**2 + later * linear.own_variance,
            persistence=later * linear.persistence,
            drive=is_first * (log_first_spawners - level) + later * linear.drive,
            memory=linear.memory,
            normals=cells.latent * self.normals(values, cells),
        )
        if not self.together:
            departure, sd = alone._replace(variance=alone.variance + shared_variance).smoothed(xp)
            return self.states(values, cells, seen[0].log, level + departure, sd, xp)
        # Only the stocks' mean feels the shared error, so that is placed again as one series.
        departure, sd = alone.smoothed(xp)
        sharpness = _over_stocks(1 / sd**2)
        weights = 1 / (sd**2 * sharpness)
        mean, mean_sd = alone.mean(weights, shared_variance, xp).smoothed(xp)
        departure = departure + (mean - _over_stocks(weights * departure))
        states = self.states(values, cells, seen[0].log, level + departure, sd, xp)
        stretch = xp.log(mean_sd * xp.sqrt(sharpness)).sum(axis=-1)
        return states._replace(log_jacobian=states.log_jacobian + stretch)


class _Linear(NamedTuple):
    """Series under linear dynamics. Their observations have a `precision`, and `pull` is that times
    what was observed."""

    precision: Array
    pull: Array
    variance: Array
    persistence: Array
    drive: Array
    memory: Number
    normals: Array

    def smoothed(self, xp: Backend) -> tuple[Array, Array]:
        """The series that the normals stand for, and each year's SD given the one before.

        Information about each year is gathered backwards, and then each is placed in turn.
        """
        information = _information(self.precision, self.variance, self.persistence, xp)
        trust = 1 / (1 + self.variance * information)  # in the dynamics, against the data
        carried, sd = trust * self.persistence, xp.sqrt(trust * self.variance)
        pull = _gathered(self.pull, carried, -carried * information * self.drive, xp)
        # Errors last as the model's do where the dynamics rule, and not where the data do.
        errors = accumulate(trust * self.memory, self.normals, xp)
        steps = trust * (self.drive + self.variance * pull) + sd * errors
        return accumulate(carried, steps, xp), sd

    def mean(self, weights: Array, shared_variance: Array, xp: Backend) -> "_Linear":
        """Over the stocks."""
        return _Linear(
            _over_stocks(self.precision),
            _over_stocks(self.pull),
            _over_stocks(weights * (weights * self.variance + shared_variance)),
            _over_stocks(weights * self.persistence),
            _over_stocks(weights * self.drive),
            self.memory,
            _over_stocks(xp.sqrt(weights) * self.normals),
        )


def _over_stocks(array: Array) -> Array:
    return array.sum(axis=-1, keepdims=True)


def _information(precision: Array, variance: Array, persistence: Array, xp: Backend) -> Array:
    """The precision that a year's observations and all later ones give it.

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
