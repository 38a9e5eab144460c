"""The population model's parts and parameters, and the conditions that a draw of them implies."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from strayfit import dynamics
from strayfit.dataset import Dataset
from strayfit.models.base import BY_STOCK, STANDARD, Arrays, Labels, Model, Parameter
from strayfit.models.population.data import PopulationData
from strayfit.models.population.fishery import Fishery
from strayfit.models.population.latent.placement import Placement
from strayfit.models.population.observation import (
    LEAST_ERROR,
    Observation,
    SourceModel,
    source_models,
)
from strayfit.models.population.process import Conditions, History, YearlyMovement
from strayfit.models.population.schedule import Schedule, schedule_from_ages
from strayfit.models.population.series import YearlySeries
from strayfit.models.population.survival import AdultSurvival, drift_of
from strayfit.models.recruitment_curve import ROUNDING, RecruitmentCurve
from strayfit.models.shocks import Scales, Shocks
from strayfit.movement import Movement
from strayfit.spec.hypotheses import RecruitmentHypothesis, SurvivalHypothesis
from strayfit.support.arrays import Array, Backend
from strayfit.support.trees import flattened

OBSERVED = "log_observations"
_EARLIER_YOUNG = 0.4  # the log SD of recruitment before the first year, about the curve
# Errors that lasted longer would be a second drift, and the two could not be told apart.
_LONGEST_MEMORY = 0.85
# The prior on a recruit's yield holds where this share of the biomass is replaced each year.
_USUAL_TURNOVER = 0.5


class PerRecruit(NamedTuple):
    """As (..., 1, stock): the spawning biomass that a unit of recruits is worth, and the log of
    the spawners that it makes over its life if unfished (11)."""

    recruit_yield: Array
    log_unfished: Array


class Structure(Model):
    """Biomass is in units of each stock's mean spawners, and movement is fixed at the tags'
    posterior mean. One unit is one year of all stocks."""

    name = "population"
    components = ("recruitment", "survival")
    starts_at_priors = True

    def __init__(
        self,
        dataset: Dataset,
        recruitment: RecruitmentHypothesis,
        survival: SurvivalHypothesis,
        movement: Movement | None,
    ) -> None:
        """`movement` is a single draw, or None for closed stocks."""
        self.dataset = dataset
        self.series = series = YearlySeries(dataset)
        self.sizes = series.sizes
        self.units = pd.DataFrame({"stock": "", "year": series.years, "kind": "population"})
        self.observed = {OBSERVED: ("year", "series", "stock")}
        self.has_recruit_data = bool(series.recruits.seen.any())
        self._movement = movement

        self.curve = RecruitmentCurve(
            dataset, recruitment, self.sizes.spawners, ROUNDING, in_population=True
        )
        self.recruit_drift = drift_of("recruit", series, self.curve.climate)
        self.recruit_noise, self.survival_noise = _process_errors(dataset, self.has_recruit_data)
        self.survival = AdultSurvival(series, survival)
        self.fishery = Fishery(series, self.sizes.spawners)
        self.of_spawners, self.of_recruits = source_models(series)
        self.placement = Placement(self.of_spawners, self.of_recruits)
        self._schedule = schedule_from_ages(dataset) if dataset.has("ages") else None
        self.assemble()

    @property
    def sources(self) -> list[SourceModel]:
        """Those of spawners, and then any of recruits."""
        return [*self.of_spawners, *self.of_recruits]

    def assemble(self) -> None:
        """Gather the parts' parameters and data. Call it again after replacing a part."""
        parameters = [
            *self.curve.parameters,
            *self.recruit_drift.parameters,
            *self.recruit_noise.parameters,
            *self.survival_noise.parameters,
            *self.survival.parameters,
            *self.fishery.parameters,
            *(parameter for source in self.sources for parameter in source.parameters),
            *self.placement.parameters,
            *self._life_parameters(),
        ]
        self.parameters = list({p.name: p for p in parameters}.values())  # sources share one
        self.variant = (
            self.curve.variant,
            self.dataset.spec.life_history,
            tuple(self.dataset.lags),
            self.placement.variant,
        )
        self.observe(np.stack([source.logs for source in self.sources], axis=1))

    def _life_parameters(self) -> list[Parameter]:
        priors = self.dataset.spec.priors
        stocks = (len(self.dataset.stocks),)
        parameters = []
        if self._schedule is None:
            # The data fix what a year class adds in its second year over what it adds in its first.
            parameters = [
                Parameter("delayed", priors.young_delayed, odds_times="pace"),
                Parameter("distant", priors.young_distant),
                Parameter("pace", priors.young_pace),
            ]
        parameters.append(Parameter("earlier_young_z", STANDARD, stocks, BY_STOCK))
        if self.has_recruit_data:
            parameters.append(
                Parameter("spawners_per_recruit", priors.recruit_yield, stocks, BY_STOCK)
            )
        return parameters

    def observe(self, logs: Array) -> None:
        """Take these as the sources' scaled logs, given as (year, source, stock)."""
        series, scale = self.series, self.sizes.spawners
        rows = np.arange(len(series.years))
        year_before = np.maximum(rows - 1, 0)
        birth_year = np.maximum(rows[:, None] - self.dataset.lags, 0)
        self.inputs = PopulationData(
            log_observations=logs,
            sources=[source.data for source in self.sources],
            curve=self.curve.data(series.climate_years[birth_year]),
            recruit_basis=self.recruit_drift.basis[birth_year.min(axis=1)],
            survival=self.survival.data(year_before),
            fishery=self.fishery.data,
            movement=_yearly(self._movement, series.regime[year_before], scale),
            entry=self.dataset.entry,
            schedule=self._schedule,
            counted=series.recruits.seen.any(axis=0).astype(float),
            log_first_spawners=np.log(self.sizes.first / scale),
            is_first=(rows == 0).astype(float)[:, None],
            is_second=(rows == 1).astype(float)[:, None],
            placement=self.placement.data(logs),
        )
        self.data = flattened(self.inputs)

    @property
    def cells(self) -> int:
        return len(self.series.years) * len(self.dataset.stocks) * 4

    @property
    def coordinates(self) -> Labels:
        series = [f"{source.series.name} {source.series.kind}" for source in self.sources]
        labels: Labels = {
            "year": self.series.years,
            "series": series,
            "survey": self.dataset.surveys,
        }
        return super().coordinates | labels

    def distribution(self, name: str) -> str:
        return "StateSpace"

    def _rates(
        self, values: Arrays, data: PopulationData, net_survival: Array, worth: Array, xp: Backend
    ) -> dynamics.Rates:
        life = self.dataset.spec.life_history
        growth = xp.exp(net_survival)
        schedule = data.schedule or Schedule(
            *(values[name][..., None, None] for name in Schedule._fields)
        )
        return dynamics.Rates(
            growth=growth,
            young_growth=growth,
            kept=1 - life.spawn_loss,
            entry=[data.entry[age] for age in range(len(self.dataset.entry))],
            recruits_disperse=life.recruits_disperse,
            recruit_yield=worth,
            **schedule._asdict(),
        )

    def per_recruit(self, values: Arrays, data: PopulationData, xp: Backend) -> PerRecruit:
        """The data fix the balance of recruits and spawners far better than any of its parts, so a
        recruit's yield is measured against the one that would balance the mean biomass and catch.

        A stock that turns over slowly can stay further from that balance. Were its prior the same,
        every stock in balance would count as evidence of slow turnover, and so of high capacity.
        """
        typical = self.survival.typical(values, data.survival, xp)
        rates = self._rates(values, data, typical, np.ones(1), xp)
        fishing = data.fishery.mean_per_spawner
        costs = self.fishery.usual_costs(values, data.fishery)
        adults_left, young_left = dynamics.fishing_survival(fishing, *costs, xp)
        biomass = 1 + costs.catch_before * fishing
        yearly_loss = biomass - rates.kept * rates.growth * adults_left
        recruit_yield = yearly_loss / dynamics.steady_entry(rates, young_left)
        if self.has_recruit_data:
            departure = data.counted * values["spawners_per_recruit"][..., None, :]
            turnover = yearly_loss / biomass
            recruit_yield = recruit_yield * xp.exp(departure * (_USUAL_TURNOVER / turnover))
        return PerRecruit(
            recruit_yield, xp.log(recruit_yield * dynamics.spawners_per_recruit(rates))
        )

    def survival_error(self, values: Arrays, xp: Backend) -> Scales:
        """As (..., 1, stock)."""
        error = self.survival_noise.scales(values, xp).for_years()
        return error._replace(own_variance=error.own_variance + LEAST_ERROR**2)

    def conditions(self, values: Arrays, data: PopulationData, xp: Backend) -> Conditions:
        """All that these values of the parameters decide, year by year."""
        per_recruit = self.per_recruit(values, data, xp)
        net_survival = self.survival.yearly(values, data.survival, xp)
        return Conditions(
            rates=self._rates(values, data, net_survival, per_recruit.recruit_yield, xp),
            lags=self.dataset.lags,
            movement=data.movement,
            harvest=self.fishery.harvest(values, data.fishery, xp),
            curve=self.curve.at(values, data.curve, xp, per_recruit.log_unfished),
            relative=partial(self.curve.relative, xp=xp),
            recruit_drift=self.recruit_drift.at(values, data.recruit_basis) + 0 * data.is_first,
            recruit_error=self.recruit_noise.scales(values, xp).for_years(),
            survival_error=self.survival_error(values, xp),
            recruits_counted=self.has_recruit_data,
            earlier_recruits=_EARLIER_YOUNG * values["earlier_young_z"][..., None, :],
            earlier_fishing=data.fishery.first_per_spawner,
        )

    def observations(self, values: Arrays, data: PopulationData, xp: Backend) -> list[Observation]:
        """One for each of `sources`."""
        return [
            source.observation(values, data.sources[place], data.log_observations[:, place], xp)
            for place, source in enumerate(self.sources)
        ]

    def history(
        self, values: Arrays, data: PopulationData, conditions: Conditions, xp: Backend
    ) -> History:
        """The states that the data give, with those that they do not give as sampled."""
        typical_growth = xp.exp(self.survival.typical(values, data.survival, xp))
        return self.placement.history(
            values,
            data.placement,
            conditions,
            seen=self.observations(values, data, xp),
            log_first_spawners=data.log_first_spawners,
            usual_survival=conditions.rates.kept * typical_growth,
            usual_fishing=data.fishery.mean_per_spawner,
            xp=xp,
        )

    def fitted(self, values: Arrays) -> tuple[Conditions, History]:
        """Of posterior draws."""
        conditions = self.conditions(values, self.inputs, np)
        return conditions, self.history(values, self.inputs, conditions, np)


def _process_errors(dataset: Dataset, recruits_counted: bool) -> tuple[Shocks, Shocks]:
    """Of recruits, and of survival. No series that we have seen tells the size of one stock's
    error in survival from another's."""
    spec, priors, stocks = dataset.spec, dataset.spec.priors, len(dataset.stocks)
    of_recruits = spec.recruitment
    if not recruits_counted:  # they then have no error of their own that could persist
        of_recruits = of_recruits.model_copy(update={"autocorrelation": False})
    shocks = partial(Shocks, stocks=stocks, priors=priors, longest_memory=_LONGEST_MEMORY)
    return (
        shocks(
            "recruit_",
            settings=of_recruits,
            noise=priors.recruitment_noise,
            shared=priors.recruitment_shared,
        ),
        shocks(
            "survival_",
            settings=spec.survival,
            noise=priors.survival_noise,
            shared=priors.survival_shared,
            by_stock=False,
        ),
    )


def _yearly(movement: Movement | None, regime: np.ndarray, scale: np.ndarray) -> YearlyMovement:
    """For years in these regimes, with each stock's biomass in units of its `scale`."""
    if movement is None:
        none = np.zeros((len(regime), len(scale)))
        return YearlyMovement(none, none, none, np.zeros((*none.shape, len(scale))))
    pattern = movement.pattern[0, regime]
    return YearlyMovement(
        moves=pattern.any(axis=-1).astype(float),
        intercept=movement.intercept[0, regime],
        slope=movement.slope[0, regime] * scale,
        pattern=pattern * scale[:, None] / scale,
    )
