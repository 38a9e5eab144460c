"""Each draw's present state and coming years: all of an outlook but the fishing."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from strayfit import dynamics
from strayfit.dataset import Dataset
from strayfit.management import deviations
from strayfit.management.deviations import Normals
from strayfit.projection.draws import Draws, current_parameters, life_cycle, parameters_of
from strayfit.projection.parameters import LifeCycle, Parameters


@dataclass(frozen=True)
class Present:
    """The last fitted year, after its fishing, as (draw, stock). Lists are newest first."""

    year: int
    spawners: np.ndarray
    prefishery: np.ndarray
    adults: np.ndarray
    young: dynamics.Young
    unborn: list[np.ndarray]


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
    def packed(self) -> dict[str, Any]:
        """Where the kernel keeps its own layout of these, which every policy then shares."""
        return {}


def years_behind(dataset: Dataset, regimes: list[int], has_states: bool) -> np.ndarray:
    """The years that a fit rests on. An outlook starts after the last."""
    if has_states:
        return dataset.fitted_years
    known = np.isfinite(dataset.grid("spawners", dataset.years)).any(axis=1)
    return dataset.years[known & np.isin(dataset.regime_index(dataset.years), regimes)]


@dataclass(frozen=True)
class Fitted:
    """Paired draws, and the regimes that they can be projected in. Regime None is the present."""

    dataset: Dataset
    draws: Draws
    regimes: list[int]

    def parameters(self, regime: int | None) -> Parameters:
        if regime is None:
            return current_parameters(self.draws, self.dataset, self.regimes[-1])
        return parameters_of(self.draws, self.dataset, regime)

    @cached_property
    def years(self) -> np.ndarray:
        return years_behind(self.dataset, self.regimes, "last_spawners" in self.draws)

    @cached_property
    def present(self) -> Present:
        p, life, year = self.parameters(None), life_cycle(self.dataset), int(self.years[-1])
        if "last_spawners" in self.draws:
            parents = list(self.draws["last_spawners"].swapaxes(0, 1))
            adults, near, far, *waiting = self.draws["last_fish"].swapaxes(0, 1)
            young = dynamics.Young(near, far, waiting)
        else:  # the mass balance takes the series as they are
            years = np.arange(min(self.years[0], year - life.recruit_lag), year + 1)
            spawners, recruits = (
                pd.DataFrame(self.dataset.grid(column, years)).ffill().bfill().to_numpy()
                for column in ("spawners", "recruits")
            )
            parents = [np.broadcast_to(row, p.size) for row in spawners[::-1][: life.recruit_lag]]
            adults, young = (
                parents[0],
                dynamics.steady_young(p.rates(life), recruits[-1] + 0 * parents[0]),
            )
        catch = np.nan_to_num(self.dataset.grid("catch", [year]))
        unborn = [p.recruits(each) for each in parents]
        return Present(year, parents[0], parents[0] + catch, adults, young, unborn)

    def futures(self, random_years: Normals, regimes: list[int | None]) -> Futures:
        """`regimes` gives the productivity of each coming year."""
        distinct = list(dict.fromkeys(regimes))
        parameters = [self.parameters(regime) for regime in distinct]
        phase = np.array([distinct.index(regime) for regime in regimes])
        counted = bool(self.draws.get("year_classes", [True])[0])
        years = self._years(
            random_years, regimes, [parameters[number] for number in phase], counted
        )
        # The mass balance, and fits of format 2, have no error on fish that have just recruited.
        spared = counted and self.draws.get("error_spares_recruits", [True])[0]
        exposure = Exposure(fresh=float(spared), newcomers=float(not counted))
        return Futures(life_cycle(self.dataset), self.present, parameters, phase, years, exposure)

    def _years(
        self,
        random_years: Normals,
        regimes: list[int | None],
        yearly: list[Parameters],
        counted: bool,
    ) -> Years:
        draws, settings = self.draws, self.dataset.spec.outlook
        net, offset = (
            np.array([getattr(p, k) for p in yearly]) for k in ("net_survival", "young_offset")
        )
        rows = [self.regimes[-1] if regime is None else regime for regime in regimes]
        own = draws["survival_noise"][:, rows].swapaxes(0, 1)
        shared = draws["survival_year_effect"][:, rows].T[..., None]
        if "last_spawners" not in draws:  # the mass balance has these on the scale of exp(G - M)
            own, shared = own / np.exp(net), shared / np.exp(net)
        survival, survival_variance = self._shocks(random_years.survival, "survival", own, shared)
        recruits, variance = self._shocks(
            random_years.recruits,
            "recruit",
            draws["recruit_noise"],
            draws["recruit_year_effect"][:, None],
        )
        recruit_drift, loss_drift = (
            deviations.drift(normals, draws, name, settings.variation)
            for normals, name in (
                (random_years.recruit_drift, "recruit"),
                (random_years.survival_drift, "survival"),
            )
        )
        shed, none = -np.log(life_cycle(self.dataset).kept), np.zeros_like(recruits)
        return Years(
            strength=np.exp(recruit_drift + (recruits - variance / 2 if counted else 0)),
            growth=np.exp(shed - (shed - net) * np.exp(loss_drift)),
            young_growth=np.exp(shed - (shed - net - offset) * np.exp(loss_drift)),
            survival_shock=survival,
            survival_variance=survival_variance + none,
            newcomer_shock=none if counted else recruits,
            newcomer_variance=none if counted else variance + none,
            assessment_error=deviations.assessment_error(random_years, settings),
            implementation_error=deviations.implementation_error(random_years, settings),
        )

    def _shocks(
        self, normals: np.ndarray, name: str, own: np.ndarray, shared: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The series, carrying on from the last fitted shock, and its stationary variance."""
        variation = self.dataset.spec.outlook.variation
        memory = self.draws[f"{name}_autocorrelation"][:, None]
        last = min(variation, 1) * self.draws.get(f"last_{name}_shock", np.zeros(1))
        series = deviations.persisting(
            variation * deviations.steps(normals, own, shared), memory, last
        )
        return series, variation**2 * (own**2 + shared**2) / (1 - memory**2)
