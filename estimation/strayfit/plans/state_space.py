"""The state-space model of docs/population.md, which is the default."""

from functools import cached_property
from itertools import product

import numpy as np

from strayfit import dynamics
from strayfit.dataset import Dataset
from strayfit.models.base import Candidate
from strayfit.models.change.population import SteadyPopulation
from strayfit.models.population import Population
from strayfit.models.population.observation import source_models
from strayfit.models.population.series import YearlySeries
from strayfit.movement import Movement
from strayfit.plans.base import Plan, require_years
from strayfit.projection.draws import life_cycle, parameters_of
from strayfit.projection.fitted import (
    FittedPopulation,
    ProcessError,
    ProcessErrors,
    RecentChange,
    State,
)
from strayfit.projection.pairing import MeanStocks, Rebalancing
from strayfit.support.arrays import Array, Draws
from strayfit.support.errors import InputError
from strayfit.support.records import Record, listing


class StateSpace(Plan):
    """The population is fitted at the mean of the tags' draws, and then paired with each."""

    kind = "state_space"

    @staticmethod
    def suits(dataset: Dataset) -> bool:
        """Whether there is a yearly catch, and spawners are seen in some way."""
        return dataset.fished_yearly and bool(dataset.observed)

    @cached_property
    def years(self) -> np.ndarray:
        return self.dataset.fitted_years

    @cached_property
    def mean_movement(self) -> Movement | None:
        """The dispersal at which the series are fitted."""
        return self.movement and self.movement.mean(YearlySeries(self.dataset).rough)

    def candidates(self) -> dict[str, list[Candidate]]:
        """Each pair of recruitment and survival hypotheses is one joint fit."""
        self.check_length()
        spec = self.dataset.spec
        return {
            "population": [
                Candidate(
                    Population(self.dataset, recruitment, survival, self.mean_movement),
                    {"recruitment": recruitment.name, "survival": survival.name},
                )
                for recruitment, survival in product(
                    spec.recruitment.projected, spec.survival.projected
                )
            ]
        }

    def steady_model(self) -> SteadyPopulation:
        self.check_length()
        return SteadyPopulation(self.dataset, self.mean_movement)

    def check_length(self) -> None:
        """Refuse series that are too short to fit."""
        dataset = self.dataset
        seen = np.any([source.seen for source in YearlySeries(dataset).of_spawners], axis=0)
        require_years(dataset, seen.reshape(-1, len(dataset.stocks)), "years of spawners or index")
        if len(self.years) < (least := dataset.lags.max() + 2):
            problem = (
                f"the series has {len(self.years)} years of spawners or index, and needs {least}."
            )
            remedy = "Add years, so that some recruits' parents are known, or widen the regimes."
            raise InputError(problem, remedy, file=dataset.spec.label)

    def paired(self, draws: Draws, hypotheses: Draws) -> Draws:
        return self._paired_by(self._mean_stocks(draws), draws, before=self.mean_movement)

    def rebalanced(self, draws: Draws, change: Rebalancing) -> Draws:
        return super().rebalanced(draws, change) | {
            "young_offset": draws["young_offset"] + change.young_offset,
            "extra_yield": draws["extra_yield"] * change.recruit_yield,
        }

    def fitted(self, draws: Draws) -> FittedPopulation:
        dataset = self.dataset
        adults, near, far, *waiting = draws["last_fish"].swapaxes(0, 1)
        return FittedPopulation(
            dataset=dataset,
            years=self.years,
            by_regime={dataset.regimes[r]: parameters_of(draws, dataset, r) for r in self.regimes},
            recent_change=RecentChange(
                log_recruits=draws["current_recruit_change"],
                net_survival=draws["current_survival_change"],
            ),
            movement=Movement.of(draws, dataset),
            errors=ProcessErrors(
                recruits=_process_error(draws, "recruit"),
                survival=_process_error(draws, "survival"),
                counted=bool(draws["year_classes"][0]),
                spare_recruits=bool(draws["error_spares_recruits"][0]),
            ),
            final_state=State(
                year=int(self.years[-1]),
                spawners=list(draws["last_spawners"].swapaxes(0, 1)),
                adults=adults,
                young=dynamics.Immature(near, far, waiting),
            ),
            pairing=self._mean_stocks(draws),
        )

    def _mean_stocks(self, draws: Draws) -> MeanStocks:
        return MeanStocks(
            spawners=draws["mean_spawners"],
            adults=draws["mean_adults"],
            biomass=draws["mean_biomass"],
            kept=life_cycle(self.dataset).kept,
        )

    def assessment_error(self, draws: Draws) -> Array:
        of_spawners, _ = source_models(YearlySeries(self.dataset))
        fitted = any(s.name == "spawners" and s.has_fitted_error for s in of_spawners)
        return draws["spawners_error"] if fitted else super().assessment_error(draws)

    def cautions(self, draws: Draws) -> Record:
        record = Record()
        if len(adrift := np.array(self.dataset.stocks)[~YearlySeries(self.dataset).anchored]):
            record.warn(
                "beyond_the_data",
                f"No source gives the absolute size of {listing(adrift)}, so capacity there rests"
                " on how the index answers to catch, and on the prior for catchability.",
                "Set population.catchability for a survey whose scale is known.",
            )
        return record


def _process_error(draws: Draws, process: str) -> ProcessError:
    count, _, stocks = cells = draws["net_survival"].shape
    return ProcessError(
        own_sd=np.broadcast_to(draws[f"{process}_noise"].reshape(count, -1, stocks), cells),
        shared_sd=np.broadcast_to(draws[f"{process}_year_effect"].reshape(count, -1, 1), cells),
        autocorrelation=draws[f"{process}_autocorrelation"][:, None],
        last=draws[f"last_{process}_shock"],
        own_drift_sd=draws[f"{process}_drift"][:, None],
        shared_drift_sd=draws[f"{process}_shared_drift"][:, None],
    )
