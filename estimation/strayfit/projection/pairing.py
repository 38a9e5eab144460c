"""Joining a population that was fitted under one dispersal to draws of another."""

from typing import NamedTuple, Protocol

import numpy as np

from strayfit.movement import Movement
from strayfit.support.arrays import Array

# Pairing leaves adults at least this share of their loss, and recruits make up any shortfall.
_LEAST_LOSS, _LEAST_NEWCOMERS = 0.2, 0.1


class Rebalancing(NamedTuple):
    """As (draw, regime, stock): what is added to the adults' G - M and to the young's offset from
    it, and what multiplies the yield of a recruit."""

    net_survival: Array
    young_offset: Array
    recruit_yield: Array


class Pairing(Protocol):
    """Keeps each stock at the biomass that it was fitted with, when its dispersal changes."""

    def rebalancing(
        self,
        regimes: list[int],
        net_survival: Array,
        before: Movement | None,
        after: Movement | None,
    ) -> Rebalancing:
        """For the G - M that these regimes have under the dispersal `before`."""


class MeanStocks(NamedTuple):
    """Pairing at each regime's mean fitted biomass, which is (draw, regime, stock).

    `adults` are those that fishing left, and `kept` is the share of a spawner that is not shed.
    """

    spawners: Array
    adults: Array
    biomass: Array
    kept: float

    def arrived(self, movement: Movement | None) -> Array:
        """Where the adults are after moving."""
        return movement.arrived(self.adults, self.spawners) if movement else self.adults

    def rebalancing(
        self,
        regimes: list[int],
        net_survival: Array,
        before: Movement | None,
        after: Movement | None,
    ) -> Rebalancing:
        """Moves the adults' survival so that each stock gets as many survivors as it did."""
        arrived_before = self.arrived(before)[:, regimes]
        arrived_after = self.arrived(after)[:, regimes]
        loss = -np.log(self.kept) - net_survival
        shift = np.minimum(np.log(arrived_before / arrived_after), (1 - _LEAST_LOSS) * loss)
        survivors = np.exp(-loss) * arrived_before
        shortfall = survivors - np.exp(shift - loss) * arrived_after
        newcomers = np.maximum(self.biomass[:, regimes] - survivors, _LEAST_NEWCOMERS * survivors)
        return Rebalancing(shift, -shift, 1 + shortfall / newcomers)
