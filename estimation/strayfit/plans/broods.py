"""Fish that spawn once: their curves are all that is fitted, and the rest are constants."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from strayfit import dynamics
from strayfit.dataset import Dataset
from strayfit.models.base import Candidate
from strayfit.models.broods import Broods
from strayfit.movement import Movement
from strayfit.plans.base import Plan, require_years
from strayfit.projection.draws import parameters_of
from strayfit.projection.fitted import (
    FittedPopulation,
    ProcessError,
    ProcessErrors,
    RecentChange,
    State,
)
from strayfit.projection.pairing import Rebalancing
from strayfit.support.arrays import Array, Draws
from strayfit.support.errors import spans
from strayfit.support.records import Record, listing

# Pairing leaves a stock at least this share of the recruits that it was fitted with.
_LEAST_RECRUITS = 0.1


def transition(movement: Movement, spawners: Array) -> Array:
    """M = (1 - D) I + D P as (draw, regime, source, destination), at each stock's `spawners`."""
    regimes = range(movement.intercept.shape[1])
    leaving = np.stack([movement.leaving(r, spawners[None])[:, 0] for r in regimes], axis=1)
    return (1 - leaving[..., None]) * np.eye(len(spawners)) + leaving[..., None] * movement.pattern


class MeanBroods(NamedTuple):
    """Pairing at each regime's mean `recruits` by origin, which are (draw, regime, stock).

    Only recruits that were `counted_on_arrival` owe anything to the straying that they were fitted
    under. Stocks that are closed keep their own curves, and so a sink dies out.
    """

    recruits: Array
    spawners: tuple[float, ...]
    counted_on_arrival: bool

    def rebalancing(
        self,
        regimes: list[int],
        net_survival: Array,
        before: Movement | None,
        after: Movement | None,
    ) -> Rebalancing:
        """Scales each stock's recruits so that as many fish reach each river as did before."""
        recruits = self.recruits[:, regimes]
        none = np.zeros_like(recruits)
        if not (self.counted_on_arrival and before and after):
            return Rebalancing(none, none, none + 1)
        was, now = (transition(m, np.array(self.spawners))[:, regimes] for m in (before, after))
        born = (recruits[..., None, :] @ was @ np.linalg.pinv(now))[..., 0, :]
        return Rebalancing(none, none, np.fmax(born / recruits, _LEAST_RECRUITS))


class BroodTables(Plan):
    """The curves are fitted at the mean of the tags' draws, and then paired with each."""

    kind = "broods"

    @cached_property
    def years(self) -> np.ndarray:
        return self.dataset.fitted_years

    @cached_property
    def _spawners(self) -> Array:
        return np.nanmean(self.dataset.grid("spawners", self.years), axis=0)

    @cached_property
    def mean_movement(self) -> Movement | None:
        """The straying at which the broods are fitted."""
        return self.movement and self.movement.mean(self._spawners[None])

    @property
    def _counted_on_arrival(self) -> bool:
        return self.dataset.spec.life_history.recruits_counted_at == "destination"

    @cached_property
    def mixing(self) -> Array | None:
        """M as (regime, source, destination), if each river's recruits include strays."""
        if self.mean_movement and self._counted_on_arrival:
            return transition(self.mean_movement, self._spawners)[0]
        return None

    def candidates(self) -> dict[str, list[Candidate]]:
        dataset, years = self.dataset, self.dataset.birth_years
        pairs = np.isfinite(dataset.grid("spawners", years) * dataset.by_birth("recruits", years))
        require_years(dataset, pairs, "whole broods with known parents")
        return {
            "recruitment": [
                Candidate(
                    Broods(dataset, hypothesis, self.mixing), {"recruitment": hypothesis.name}
                )
                for hypothesis in dataset.spec.recruitment.projected
            ]
        }

    def steady_model(self) -> Broods:
        settings = self.dataset.spec.recruitment
        curve = settings.projected[0]
        curves = {"family": "ricker"} if curve.changes_family else {"family": curve.family}
        return Broods(self.dataset, settings.steady.model_copy(update=curves), self.mixing)

    def known_by(self, year: int) -> Dataset:
        dataset, table = self.dataset, self.dataset.tables["biomass"]
        oldest = dataset.lags + len(dataset.entry) - 1 - (dataset.entry[::-1] > 0).argmax(axis=0)
        unfinished = table["year"] + oldest[dataset.stock_index(table["stock"])] > year
        recruits = table.filter(regex="^recruits").mask(unfinished, axis="index")
        return dataset.with_tables(biomass=table.assign(**recruits))

    def paired(self, draws: Draws, hypotheses: Draws) -> Draws:
        return self._paired_by(self._mean_broods(draws), draws, before=self.mean_movement)

    def rebalanced(self, draws: Draws, change: Rebalancing) -> Draws:
        scaled = ("productivity", "highest_recruits", "mean_recruits")
        return draws | {name: draws[name] * change.recruit_yield for name in scaled}

    def _mean_broods(self, draws: Draws) -> MeanBroods:
        return MeanBroods(draws["mean_recruits"], tuple(self._spawners), self._counted_on_arrival)

    def fitted(self, draws: Draws) -> FittedPopulation:
        dataset, movement = self.dataset, Movement.of(draws, self.dataset)
        spawners = list(draws["last_spawners"].swapaxes(0, 1))
        *at_sea, none = draws["at_sea"].swapaxes(0, 1)
        return FittedPopulation(
            dataset=self._with_catch(movement),
            years=self.years,
            by_regime={dataset.regimes[r]: parameters_of(draws, dataset, r) for r in self.regimes},
            recent_change=RecentChange(draws["current_recruit_change"], none),
            movement=movement,
            errors=self._errors(draws),
            final_state=State(
                year=int(self.years[-1]),
                spawners=spawners,
                adults=spawners[0],
                young=dynamics.Immature(none, none, at_sea),
            ),
            pairing=self._mean_broods(draws),
        )

    def _errors(self, draws: Draws) -> ProcessErrors:
        """All are the broods'. Those of every other year are spread over two, at the same size."""
        none = np.zeros_like(draws["net_survival"])
        per_brood = draws["recruit_autocorrelation"][:, None]
        per_year = per_brood ** (1 / max(np.gcd.reduce(np.diff(self.dataset.birth_years)), 1))
        scale = np.sqrt((1 - per_year**2) / (1 - per_brood**2))
        recruits = ProcessError(
            own_sd=none + (scale * draws["recruit_noise"])[:, None],
            shared_sd=none + (scale * draws["recruit_year_effect"][:, None])[:, None],
            autocorrelation=per_year,
            last=draws["last_recruit_shock"],
            own_drift_sd=draws["recruit_drift"][:, None],
            shared_drift_sd=draws["recruit_shared_drift"][:, None],
        )
        survival = ProcessError(*map(np.zeros_like, recruits))
        return ProcessErrors(recruits, survival, counted=True, spare_recruits=False)

    def _with_catch(self, movement: Movement | None) -> Dataset:
        """A catch that is unknown is the run that reached the river, less its spawners."""
        dataset = self.dataset
        if not (movement and dataset.has("biomass", "returns")) or self._counted_on_arrival:
            return dataset
        table, years = dataset.tables["biomass"], dataset.years
        mixing = transition(movement, self._spawners).mean(axis=0)[dataset.regime_index(years)]
        arrived = np.einsum("tj,tji->ti", dataset.grid("returns", years), mixing)
        arrived = arrived[table["year"] - years[0], dataset.stock_index(table["stock"])]
        left = (arrived - table["spawners"]).clip(lower=0)
        return dataset.with_tables(biomass=table.assign(catch=table["catch"].fillna(left)))

    def cautions(self, draws: Draws) -> Record:
        dataset, record = self.dataset, Record()
        recent = self.years[1 - dataset.lags.max() - len(dataset.entry) :]
        alternate = []
        for stock, series in zip(
            dataset.stocks, dataset.grid("spawners", self.years).T, strict=True
        ):
            known = self.years[series > 0]
            lacking = np.setdiff1d(recent, known)
            if not (np.diff(known) % 2).any():
                alternate.append(stock)
                lacking = lacking[(lacking - known[0]) % 2 == 0]
            if len(lacking):
                record.warn(
                    "beyond_the_data",
                    f"{stock}'s spawners of {spans(lacking)} are unknown, so the outlook draws them"
                    " from its last ten counts.",
                    "Add them before using its advice.",
                )
        if alternate:
            record.warn(
                "beyond_the_data",
                f"The fish of {listing(alternate)} return every other year. In the outlook and the"
                " advice, a year between stands for the run after it.",
            )
        return record
