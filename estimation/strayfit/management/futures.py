"""Each draw's present state and coming years: all of an outlook but the fishing."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from strayfit import dynamics
from strayfit.management import deviations
from strayfit.management.deviations import Normals
from strayfit.projection.fitted import FittedPopulation
from strayfit.projection.parameters import LifeCycle, Parameters

if TYPE_CHECKING:
    from strayfit.management.kernel import Packed
    from strayfit.projection.year import Common


@dataclass(frozen=True)
class Present:
    """The last fitted year, after its fishing, as (draw, stock). Lists are newest first."""

    year: int
    spawners: np.ndarray
    prefishery: np.ndarray
    adults: np.ndarray
    young: dynamics.Immature
    unborn: list[np.ndarray]

    def times(self, factor: np.ndarray) -> "Present":
        """With so many times the fish, of every age."""
        return Present(
            year=self.year,
            spawners=self.spawners * factor,
            prefishery=self.prefishery * factor,
            adults=self.adults * factor,
            young=self.young.times(factor),
            unborn=[born * factor for born in self.unborn],
        )


@dataclass(frozen=True)
class Years:
    """As (year, draw, stock). Shocks are logs, and the rest are multipliers.

    Where recruits were counted, their shock is part of a year class's `strength`. Where they were
    not, it is `newcomer_shock`, and falls on all who join the spawners, as it did in the fit.
    """

    strength: np.ndarray
    growth: np.ndarray
    young_growth: np.ndarray
    survival_shock: np.ndarray
    survival_variance: np.ndarray
    newcomer_shock: np.ndarray
    newcomer_variance: np.ndarray
    assessment_error: np.ndarray
    implementation_error: np.ndarray


class Exposure(NamedTuple):
    """The fish that meet the newcomers' error in place of the survivors': 1 if they do, else 0."""

    fresh: float
    newcomers: float


@dataclass(frozen=True)
class Futures:
    """`phase` gives each year's place in `parameters`."""

    life: LifeCycle
    present: Present
    parameters: list[Parameters]
    phase: np.ndarray
    years: Years
    exposure: Exposure

    @property
    def calendar(self) -> np.ndarray:
        return self.present.year + 1 + np.arange(len(self.phase))

    @cached_property
    def packed(self) -> dict[str, "tuple[Packed, Common]"]:
        """Where the kernel keeps its own layout of these, which every policy then shares."""
        return {}


def present_of(fitted: FittedPopulation) -> Present:
    """The final state, with the year classes that its spawners will produce."""
    year, spawners, adults, young = fitted.final_state
    catch = np.nan_to_num(fitted.dataset.grid("catch", [year]))
    unborn = [fitted.current.recruits(parents) for parents in spawners]
    return Present(year, spawners[0], spawners[0] + catch, adults, young, unborn)


def futures_of(
    fitted: FittedPopulation, random_years: Normals, regimes: list[str | None]
) -> Futures:
    """`regimes` gives the productivity of each coming year, where None is the current one."""
    distinct = list(dict.fromkeys(regimes))
    errors = fitted.errors
    return Futures(
        life=fitted.life,
        present=present_of(fitted),
        parameters=[fitted.parameters(regime) for regime in distinct],
        phase=np.array([distinct.index(regime) for regime in regimes]),
        years=_years(fitted, random_years, regimes),
        exposure=Exposure(
            fresh=float(errors.counted and errors.spare_recruits),
            newcomers=float(not errors.counted),
        ),
    )


def _years(fitted: FittedPopulation, random_years: Normals, regimes: list[str | None]) -> Years:
    settings, errors = fitted.dataset.spec.outlook, fitted.errors
    shape = (len(regimes), *fitted.final_state.adults.shape)
    if len(set(regimes)) == 1:  # what no year changes is then worked out once
        regimes = regimes[:1]
    rows = [fitted.dataset.regimes.index(regime or fitted.last_regime) for regime in regimes]
    survival_shock, survival_variance = deviations.shocks(
        random_years.survival, errors.survival, rows, settings.variation
    )
    recruit_shock, recruit_variance = deviations.shocks(
        random_years.recruits, errors.recruits, rows, settings.variation
    )
    recruit_drift = deviations.drift(
        random_years.recruit_drift, errors.recruits, settings.variation
    )
    loss_drift = deviations.drift(random_years.survival_drift, errors.survival, settings.variation)

    net_survival = np.array([fitted.parameters(regime).net_survival for regime in regimes])
    young_offset = np.array([fitted.parameters(regime).young_offset for regime in regimes])
    further_loss = np.expm1(loss_drift)

    def growth(net: np.ndarray) -> np.ndarray:
        """It is the loss, -log(kept) - (G - M), that drifts. Fish that spawn once have none."""
        loss = -np.log(fitted.life.kept) - net if fitted.life.kept else 0.0
        return np.exp(net - loss * further_loss)

    def yearly(values: np.ndarray | float) -> np.ndarray:
        return np.broadcast_to(values, shape)

    year_class = recruit_shock - recruit_variance / 2 if errors.counted else 0.0
    return Years(
        strength=yearly(np.exp(recruit_drift + year_class)),
        growth=yearly(growth(net_survival)),
        young_growth=yearly(growth(net_survival + young_offset)),
        survival_shock=survival_shock,
        survival_variance=yearly(survival_variance),
        newcomer_shock=yearly(0.0 if errors.counted else recruit_shock),
        newcomer_variance=yearly(0.0 if errors.counted else recruit_variance),
        assessment_error=deviations.assessment_error(random_years, settings),
        implementation_error=deviations.implementation_error(random_years, settings),
    )
