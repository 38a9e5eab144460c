"""Recruitment and net survival fitted apart, and the population that they make."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from strayfit import dynamics
from strayfit.dataset import Dataset
from strayfit.models.base import Candidate
from strayfit.movement import Movement
from strayfit.plans.base import Plan, require_years
from strayfit.plans.curves import Curves
from strayfit.plans.mass_balance.balance import Balance
from strayfit.plans.mass_balance.survival import NetSurvival
from strayfit.projection.draws import life_cycle, parameters_of
from strayfit.projection.fitted import (
    FittedPopulation,
    ProcessError,
    ProcessErrors,
    RecentChange,
    State,
)
from strayfit.projection.pairing import Rebalancing
from strayfit.projection.parameters import Parameters
from strayfit.support.arrays import Array, Draws
from strayfit.support.errors import InputError
from strayfit.support.records import Record, listing, quantiles


class MassBalance(Plan):
    """Survival is fitted on the biomass that starts each year under the tags' mean flows."""

    kind = "mass_balance"

    @staticmethod
    def suits(dataset: Dataset) -> bool:
        """Whether there are spawners, recruits as biomass, and a yearly catch."""
        series = all(dataset.has("biomass", column) for column in ("spawners", "recruits"))
        return series and dataset.fished_yearly and not dataset.spec.life_history.recruit_unit

    @cached_property
    def balance(self) -> Balance:
        return Balance(self.dataset)

    @cached_property
    def fitted_on(self) -> Array:
        """The biomass that starts each year, as (year, stock)."""
        return self.balance.initial(self.movement).mean(axis=0)

    @cached_property
    def years(self) -> np.ndarray:
        """Those with spawners, in the regimes that have both recruits and survivors."""
        dataset = self.dataset
        regimes = np.intersect1d(dataset.regime_index(dataset.birth_years), self.balance.regime)
        known = np.isfinite(dataset.grid("spawners", dataset.years)).any(axis=1)
        return dataset.years[known & np.isin(dataset.regime_index(dataset.years), regimes)]

    def candidates(self) -> dict[str, list[Candidate]]:
        dataset, balance = self.dataset, self.balance
        curves = Curves(dataset).candidates()
        wanted = "pairs of consecutive years with spawners, catch and recruits"
        require_years(dataset, balance.known, wanted)
        survivors = np.nansum(balance.totals(balance.final), axis=0)
        for stock in np.array(dataset.stocks)[survivors <= 0]:
            problem = f"{stock}'s recruits exceed its prefishery biomass, leaving no survivors."
            remedy = "Check the unit of recruits, and life_history.availability."
            raise InputError(problem, remedy, file=dataset.spec.label)
        return curves | {
            "survival": [
                Candidate(
                    NetSurvival(dataset, hypothesis, balance.years, self.fitted_on, balance.final),
                    {"survival": hypothesis.name},
                )
                for hypothesis in dataset.spec.survival.projected
            ]
        }

    def paired(self, draws: Draws, hypotheses: Draws) -> Draws:
        """A draw is balanced regime by regime only if its hypothesis lets survival differ so."""
        pooled = [
            hypothesis.name
            for hypothesis in self.dataset.spec.survival.hypotheses
            if hypothesis.regime != "by_stock" or hypothesis.covariate
        ]
        by_regime = ~np.isin(hypotheses["survival"], pooled)[:, None, None]
        initial = self.balance.initial(Movement.of(draws, self.dataset))
        shift = self.balance.rebalancing(self.fitted_on, initial, by_regime)
        return draws | {"net_survival": draws["net_survival"] + shift}

    def fitted(self, draws: Draws) -> FittedPopulation:
        dataset, growth = self.dataset, np.exp(draws["net_survival"])
        by_regime = {dataset.regimes[r]: parameters_of(draws, dataset, r) for r in self.regimes}
        none = np.zeros((len(growth), 1))
        recruits = ProcessError(
            own_sd=np.broadcast_to(draws["recruit_noise"][:, None], growth.shape),
            shared_sd=np.broadcast_to(draws["recruit_year_effect"][:, None, None], growth.shape),
            autocorrelation=draws["recruit_autocorrelation"][:, None],
            last=none,
            own_drift_sd=none,
            shared_drift_sd=none,
        )
        # Survival's errors were fitted on the scale of exp(G - M), and not of its log.
        survival = recruits._replace(
            own_sd=draws["survival_noise"] / growth,
            shared_sd=draws["survival_year_effect"][..., None] / growth,
            autocorrelation=draws["survival_autocorrelation"][:, None],
        )
        return FittedPopulation(
            dataset=dataset,
            years=self.years,
            by_regime=by_regime,
            recent_change=RecentChange(log_recruits=none, net_survival=none),
            movement=Movement.of(draws, dataset),
            errors=ProcessErrors(recruits, survival, counted=True, spare_recruits=True),
            final_state=self._final_state(list(by_regime.values())[-1]),
            pairing=_Rebalanced(self.balance),
        )

    def _final_state(self, p: Parameters) -> State:
        """The series' last values, carried across any gaps."""
        life, last = life_cycle(self.dataset), int(self.years[-1])
        years = np.arange(min(self.years[0], last - life.recruit_lag), last + 1)
        spawners, recruits = (
            pd.DataFrame(self.dataset.grid(column, years)).ffill().bfill().to_numpy()
            for column in ("spawners", "recruits")
        )
        parents = [np.broadcast_to(row, p.size) for row in spawners[::-1][: life.recruit_lag]]
        young = dynamics.steady_immature(p.rates(life), np.broadcast_to(recruits[-1], p.size))
        return State(last, parents, parents[0], young)

    def survival_by_arithmetic(self) -> Array:
        return self.balance.net_survival(self.fitted_on)

    def cautions(self, draws: Draws) -> Record:
        """Among them, where pooling has pulled survival away from what the series needs."""
        record, stocks = Record(), np.array(self.dataset.stocks)
        lower, upper = quantiles(draws["net_survival"], [0.05, 0.95])
        needed = self.survival_by_arithmetic()
        for side, off in (("high", needed < lower), ("low", needed > upper)):
            for regime in np.flatnonzero(off.any(axis=1)):
                record.warn(
                    "mass_balance",
                    f"The mass balance of {listing(stocks[off[regime]])} in the"
                    f" {self.dataset.regimes[regime]} regime lies outside the band of the fitted"
                    f" survival, so capacity there is probably too {side}.",
                    "Try survival by stock and regime, or other dispersal hypotheses.",
                )
        record.warn(
            "mass_balance",
            "The paper's mass balance takes young fish's growth for survival, and so overstates"
            " capacity where fishing was heavy.",
            "Use it only for comparison: remove population.model.",
        )
        return record


class _Rebalanced(NamedTuple):
    """Pairing by the balance itself: G - M takes up the whole change, in young and old alike."""

    balance: Balance

    def rebalancing(
        self,
        regimes: list[int],
        net_survival: Array,
        before: Movement | None,
        after: Movement | None,
    ) -> Rebalancing:
        initial = self.balance.initial
        shift = self.balance.rebalancing(initial(before), initial(after), by_regime=True)
        shift = np.nan_to_num(shift[:, regimes])
        return Rebalancing(shift, np.zeros_like(shift), np.ones_like(shift))
