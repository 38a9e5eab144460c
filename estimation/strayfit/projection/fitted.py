"""A fitted population: all that capacity, resilience, the outlook and advice are made from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from strayfit import dynamics
from strayfit.dataset import Dataset
from strayfit.movement import Movement
from strayfit.projection.draws import life_cycle, under_movement
from strayfit.projection.pairing import Pairing
from strayfit.projection.parameters import LifeCycle, Parameters
from strayfit.support.arrays import Array
from strayfit.support.trees import taken


class ProcessError(NamedTuple):
    """A log error that persists: e[t] = autocorrelation x e[t-1] + own normal + shared normal.

    `own_sd` and `shared_sd` are (draw, regime, stock), over all the spec's regimes. The others
    broadcast to (draw, stock): the error in the `last` fitted year, and the SDs of a year's step in
    the slow drift, which are 0 where nothing drifts.
    """

    own_sd: Array
    shared_sd: Array
    autocorrelation: Array
    last: Array
    own_drift_sd: Array
    shared_drift_sd: Array


class ProcessErrors(NamedTuple):
    """Where recruits were `counted`, their error belongs to a year class. Where they were not, it
    falls on all who join the spawners. Survival's error may `spare_recruits` in their first year.
    """

    recruits: ProcessError
    survival: ProcessError
    counted: bool
    spare_recruits: bool


class State(NamedTuple):
    """The stocks after a year's fishing, as (draw, stock).

    `spawners` are that year's and those before it, newest first, as far back as the longest lag.
    """

    year: int
    spawners: list[Array]
    adults: Array
    young: dynamics.Immature


class RecentChange(NamedTuple):
    """How far the last fitted year had drifted from its regime's mean, as (draw, stock)."""

    log_recruits: Array
    net_survival: Array


@dataclass(frozen=True)
class FittedPopulation:
    """Posterior draws in the projector's terms, whichever model they came from.

    `by_regime` has the regimes that can be projected, by name, with the one that holds now last.
    `years` are those that the fit rests on. `movement` is None where the stocks are closed.
    `fitted[:1000]` is the first thousand draws, which are a fair sample.
    """

    dataset: Dataset
    years: np.ndarray
    by_regime: dict[str, Parameters]
    recent_change: RecentChange
    movement: Movement | None
    errors: ProcessErrors
    final_state: State
    pairing: Pairing

    def __len__(self) -> int:
        return len(self.final_state.adults)

    def __getitem__(self, draws: slice | np.ndarray) -> "FittedPopulation":
        return replace(
            self,
            by_regime={name: p[draws] for name, p in self.by_regime.items()},
            recent_change=taken(self.recent_change, draws),
            movement=taken(self.movement, draws),
            errors=taken(self.errors, draws),
            final_state=taken(self.final_state, draws),
            pairing=taken(self.pairing, draws),
        )

    @property
    def life(self) -> LifeCycle:
        """The spec's lags, spawn loss and availability."""
        return life_cycle(self.dataset)

    @property
    def last_regime(self) -> str:
        """The regime of the last fitted year."""
        return list(self.by_regime)[-1]

    @cached_property
    def current(self) -> Parameters:
        """Those of the last regime, moved to where survival and recruitment had drifted."""
        p = self.by_regime[self.last_regime]
        recruit_factor = np.exp(self.recent_change.log_recruits)
        p = replace(
            p,
            productivity=p.productivity * recruit_factor,
            highest_recruits=p.highest_recruits * recruit_factor,
        )
        change = self.recent_change.net_survival
        if not change.any():
            return p
        # In proportion to the loss, which therefore stays above zero after pairing too.
        paired_loss = -np.log(self.life.kept) - p.net_survival
        paired_change = change * paired_loss / (paired_loss - p.young_offset)
        return replace(
            p,
            net_survival=p.net_survival + paired_change,
            young_offset=p.young_offset + change - paired_change,
        )

    def parameters(self, regime: str | None) -> Parameters:
        """Of a regime, or with None the current ones."""
        return self.current if regime is None else self.by_regime[regime]

    def with_movement(self, movement: Movement | None) -> "FittedPopulation":
        """Under other draws of dispersal, or closed, with survival rebalanced to match."""
        regimes = [self.dataset.regimes.index(name) for name in self.by_regime]
        net_survival = np.stack([p.net_survival for p in self.by_regime.values()], axis=1)
        change = self.pairing.rebalancing(regimes, net_survival, self.movement, movement)
        by_regime = {}
        for place, (name, p) in enumerate(self.by_regime.items()):
            by_regime[name] = replace(
                under_movement(p, movement, regimes[place]),
                net_survival=p.net_survival + change.net_survival[:, place],
                young_offset=p.young_offset + change.young_offset[:, place],
                recruit_yield=p.recruit_yield * change.recruit_yield[:, place],
            )
        return replace(self, by_regime=by_regime, movement=movement)
