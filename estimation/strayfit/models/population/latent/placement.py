"""From the data and the sampled standard normals to every year's spawners and recruits."""

from typing import NamedTuple

import numpy as np

from strayfit.models.base import Arrays
from strayfit.models.population.latent import linearisation
from strayfit.models.population.latent.linearisation import Linearisation
from strayfit.models.population.latent.states import LatentCells, RecruitStates, SpawnerStates
from strayfit.models.population.observation import Observation, SourceModel
from strayfit.models.population.process import Conditions, Expected, History, States, history_of
from strayfit.support.arrays import Array, Backend


class PlacementData(NamedTuple):
    """`moving_mean` is of the log spawners that the sources report, as (year, stock), and each
    source has one of the `shares` in it. `is_first` is (year, 1)."""

    spawners: LatentCells
    recruits: LatentCells
    moving_mean: Array
    shares: list[Array]
    is_first: Array


class Placement:
    """A state that no source gives exactly is placed about where the data and dynamics put it."""

    def __init__(self, of_spawners: list[SourceModel], of_recruits: list[SourceModel]) -> None:
        self._of_spawners = of_spawners
        self._recruits_counted = bool(of_recruits)
        given = of_spawners[0].given
        self.spawners = SpawnerStates("spawners", given, self._recruits_counted)
        # Recruits that were never counted are not states: they are the curve's.
        recruits_given = of_recruits[0].given if of_recruits else np.ones_like(given)
        self.recruits = RecruitStates("recruits", recruits_given)
        self.parameters = [*self.spawners.parameters, *self.recruits.parameters]
        self.variant = self.spawners.together

    def data(self, logs: Array) -> PlacementData:
        """For the sources' scaled logs, given as (year, source, stock)."""
        seen = np.stack([source.series.seen for source in self._of_spawners], axis=1)
        count = np.where(seen.any(axis=1), seen.sum(axis=1), np.nan)
        mean = logs[:, : len(self._of_spawners)].sum(axis=1) / count
        return PlacementData(
            spawners=self.spawners.cells,
            recruits=self.recruits.cells,
            moving_mean=linearisation.moving_mean(mean, self._recruits_counted),
            shares=[
                linearisation.moving_mean(own / count, self._recruits_counted)
                for own in seen.swapaxes(0, 1)
            ],
            is_first=np.eye(len(logs), 1),
        )

    def history(
        self,
        values: Arrays,
        data: PlacementData,
        conditions: Conditions,
        seen: list[Observation],
        log_first_spawners: Array,
        usual_survival: Array,
        usual_fishing: Array,
        xp: Backend,
    ) -> History:
        """`seen` has every source of spawners, and then any of recruits. The adults' usual survival
        and catch / spawners say how quickly a stock with no recruit data forgets a year."""

        def placed_recruits(expected: Expected) -> States:
            return self.recruits.at(values, data.recruits, seen[-1], expected, xp)

        if not self.spawners.parameters:
            return history_of(conditions, States(seen[0].log), placed_recruits, xp)
        level = data.moving_mean - sum(
            share * source.bias(values)
            for share, source in zip(data.shares, self._of_spawners, strict=True)
        )
        # Recruits say more of a year's spawners than their record does, by way of the dynamics.
        near = history_of(conditions, States(level), placed_recruits, xp)
        if self._recruits_counted:
            linear = self.tangent(conditions, near, data, xp)
        else:
            linear = linearisation.reverting(conditions, level, usual_survival, usual_fishing)
        of_spawners = seen[: len(self._of_spawners)]
        states = self.spawners.at(
            values, data.spawners, of_spawners, linear, log_first_spawners, data.is_first, xp
        )
        return history_of(conditions, states, lambda _: near.recruits, xp)

    def tangent(
        self, conditions: Conditions, near: History, data: PlacementData, xp: Backend
    ) -> Linearisation:
        """The linear dynamics under which spawners are placed, where recruits were counted."""
        return linearisation.tangent(conditions, near, xp)
