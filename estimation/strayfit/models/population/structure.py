"""The population model's parts and parameters, and the history that a draw of them implies."""

from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from strayfit import dynamics
from strayfit.dataset import Dataset
from strayfit.models.base import BY_STOCK, STANDARD, Arrays, Labels, Model, Parameter
from strayfit.models.population import process, stand_in
from strayfit.models.population.fishery import Fishery
from strayfit.models.population.life import SCHEDULE, Survival, drift_of, schedule_from_ages
from strayfit.models.population.observation import LEAST_ERROR, Observation, Source, is_jagged
from strayfit.models.population.process import Conditions, Expected, Fished
from strayfit.models.population.series import Series
from strayfit.models.population.states import (
    RecruitStates,
    SpawnerStates,
    States,
)
from strayfit.models.recruitment_curve import PER_RECRUIT, ROUNDING, RecruitmentCurve
from strayfit.models.recursion import lagged
from strayfit.models.shocks import Scales, Shocks
from strayfit.movement import Movement
from strayfit.spec.hypotheses import RecruitmentHypothesis, SurvivalHypothesis
from strayfit.support.arrays import Array, Backend

OBSERVED = "log_sightings"
_EARLIER_YOUNG = 0.4  # the log SD of recruitment before the first year, about the curve
# Errors that lasted longer would be a second drift, and the two could not be told apart.
_LONGEST_MEMORY = 0.85


class Part(Protocol):
    """A piece of the model with parameters and data of its own."""

    @property
    def parameters(self) -> list[Parameter]: ...

    @property
    def data(self) -> Arrays: ...


class History(NamedTuple):
    """Every year's states, what was expected of them, and what they left."""

    spawners: States
    recruits: States
    expected_recruits: Expected
    expected_biomass: Expected
    fished: Fished
    passage: dynamics.Passage

    def recruit_errors(self) -> Array:
        return self.recruits.logs - self.expected_recruits.log

    def biomass_errors(self, xp: Backend) -> Array:
        return xp.log(self.fished.biomass) - self.expected_biomass.log


class Structure(Model):
    """Biomass is in units of each stock's mean spawners, and movement is fixed at the tags'
    posterior mean. One unit is one year of all stocks."""

    name, starts_at_priors, components = "population", True, ("recruitment", "survival")

    def __init__(
        self,
        dataset: Dataset,
        recruitment: RecruitmentHypothesis,
        survival: SurvivalHypothesis,
        movement: Movement | None,
        one_drift: bool = False,
    ) -> None:
        """With `one_drift`, it runs through all the years, and not about each regime's mean."""
        spec, priors = dataset.spec, dataset.spec.priors
        self.dataset, self.life = dataset, spec.life_history
        self.series = series = Series(dataset)
        self.sizes = sizes = series.sizes
        self.units = pd.DataFrame({"stock": "", "year": series.years, "kind": "population"})
        self.observed = {OBSERVED: ("year", "series", "stock")}
        self.counted, lag = bool(series.recruits.seen.any()), int(dataset.lags.max())

        by_steepness = priors.is_default("recruitment_productivity")
        self.curve = RecruitmentCurve(dataset, recruitment, sizes.spawners, ROUNDING, by_steepness)
        self.recruit_drift = drift_of(
            "recruit", series, self.curve.climate, priors.recruitment_drift, one_drift, lag
        )
        self.survival = Survival(series, survival, one_drift)
        self.fishery = Fishery(series, sizes.spawners)
        self._add_errors()
        self._add_sources()
        schedule = schedule_from_ages(dataset) if dataset.has("ages") else {}
        parts: tuple[Part, ...] = (
            self.survival,
            self.fishery,
            *self.sources,
            self.spawner_states,
            self.recruit_states,
        )
        errors = self.recruit_drift, self.recruit_noise, self.survival_noise
        self.parameters = list(self.curve.parameters)
        self.parameters += [parameter for error in errors for parameter in error.parameters]
        self.parameters += [parameter for part in parts for parameter in part.parameters]
        self.parameters += self._own_parameters(schedule)
        self.parameters = list({p.name: p for p in self.parameters}.values())  # sources share one
        self.data = {name: array for part in parts for name, array in part.data.items()}
        self.data |= schedule | self._yearly_data(movement)
        self.observe(np.stack([source.logs for source in self.sources], axis=1))
        self.variant = (self.curve.variant, self.life, tuple(dataset.lags), self.survival.variant)
        self.variant += (self.spawner_states.together,)

    def _add_errors(self) -> None:
        spec, priors, stocks = self.dataset.spec, self.dataset.spec.priors, len(self.dataset.stocks)
        # Uncounted recruits have no error of their own that could persist.
        recruits = spec.recruitment
        recruits = (
            recruits if self.counted else recruits.model_copy(update={"autocorrelation": False})
        )
        self.recruit_noise, self.survival_noise = (
            Shocks(f"{name}_", stocks, settings, own, shared, priors, _LONGEST_MEMORY)
            for name, settings, own, shared in (
                ("recruit", recruits, priors.recruitment_noise, priors.recruitment_shared),
                ("survival", spec.survival, priors.survival_noise, priors.survival_shared),
            )
        )

    def _add_sources(self) -> None:
        """An assessment's error is fitted beside a survey, if its spawners are jagged, or if the
        user gives it a prior."""
        series, sizes, priors = self.series, self.sizes, self.dataset.spec.priors
        fitted = len(series.of_spawners) > 1 or not priors.is_default("assessment_error")
        fitted = fitted or is_jagged(series.of_spawners[0], series.recruits)
        self.of_spawners = [
            Source(
                f"survey{n}" if r.kind == "index" else "spawners", r, sizes.spawners, priors, fitted
            )
            for n, r in enumerate(series.of_spawners)
        ]
        counts = Source("recruits", series.recruits, sizes.recruits, priors, fitted)
        self.sources = [*self.of_spawners, counts] if self.counted else self.of_spawners
        self.spawner_states = SpawnerStates("spawners", self.of_spawners[0].given, self.counted)
        self.recruit_states = RecruitStates("recruits", counts.given | (not self.counted))

    def _own_parameters(self, schedule: Arrays) -> list[Parameter]:
        priors, regimes = self.dataset.spec.priors, len(self.dataset.regimes)
        stocks = (len(self.dataset.stocks),)
        own = []
        if not schedule:
            # The data fix what a year class adds in its second year over what it adds in its first.
            own = [
                Parameter("delayed", priors.young_delayed, odds_times="pace"),
                Parameter("distant", priors.young_distant),
                Parameter("pace", priors.young_pace),
            ]
        own.append(Parameter("earlier_young_z", STANDARD, stocks, BY_STOCK))
        if self.counted:
            own.append(Parameter("spawners_per_recruit", priors.recruit_yield, stocks, BY_STOCK))
        if regimes > 1:
            own.append(Parameter("noise_regime", priors.noise_regime, (regimes,), ("regime",)))
        return own

    def _yearly_data(self, movement: Movement | None) -> Arrays:
        """Each year's row holds what brought it about: the year before, and its recruits' birth."""
        series, scale, regimes = self.series, self.sizes.spawners, len(self.dataset.regimes)
        rows = np.arange(len(series.years))
        previous, born = np.maximum(rows - 1, 0), np.maximum(rows[:, None] - self.dataset.lags, 0)
        regime = series.regime[previous]
        intercept, slope = np.full((regimes, len(scale)), -50.0), np.zeros((regimes, len(scale)))
        pattern = np.zeros((regimes, len(scale), len(scale)))
        if movement:
            intercept, slope, pattern = (each[0] for each in movement[2:])
        return {
            **self.curve.data(series.climate_years[born]),
            **{name: self.data[name][previous] for name in ("survival_design", "survival_basis")},
            "recruit_basis": self.recruit_drift.basis[born.min(axis=1)],
            "noise_design": np.eye(regimes)[regime] - 1 / regimes,
            "moves": pattern.any(axis=-1).astype(float)[regime],
            "leaving_intercept": intercept[regime],
            "leaving_slope": slope[regime] * scale,
            "pattern": (pattern * scale[:, None] / scale)[regime],
            "entry": self.dataset.entry,
            "counted": series.recruits.seen.any(axis=0).astype(float),
            "log_first_spawners": np.log(self.sizes.first / scale),
            "is_first": (rows == 0).astype(float)[:, None],
            "is_second": (rows == 1).astype(float)[:, None],
        }

    def observe(self, logs: Array) -> None:
        """Take these as the sources' scaled logs, given as (year, source, stock)."""
        seen = np.stack([source.record.seen for source in self.of_spawners], axis=1)
        count = seen.sum(axis=1)
        mean = logs[:, : len(self.of_spawners)].sum(axis=1) / np.where(count, count, np.nan)
        smooth = partial(stand_in.moving_mean, counted=self.counted)
        self.data |= {OBSERVED: logs, "moving_mean": smooth(mean)}
        for k, source in enumerate(self.of_spawners):
            share = seen[:, k] / np.where(count, count, np.nan)
            self.data[f"{source.name}_share"] = smooth(share) if seen[:, k].any() else 0 * mean

    @property
    def cells(self) -> int:
        return len(self.series.years) * len(self.dataset.stocks) * 4

    @property
    def coordinates(self) -> Labels:
        series = [f"{source.record.name} {source.record.kind}" for source in self.sources]
        labels: Labels = {
            "year": self.series.years,
            "series": series,
            "survey": self.dataset.surveys,
        }
        return super().coordinates | labels

    def distribution(self, name: str) -> str:
        return "StateSpace"

    def _rates(self, values: Arrays, data: Arrays, growth: Array, worth: Array) -> dynamics.Rates:
        entry = [data["entry"][age] for age in range(len(self.dataset.entry))]
        schedule = (data[n] if n in data else values[n][..., None, None] for n in SCHEDULE)
        kept, disperse = 1 - self.life.spawn_loss, self.life.recruits_disperse
        return dynamics.Rates(growth, growth, kept, entry, disperse, worth, *schedule)

    def with_life_history(self, values: Arrays, data: Arrays, xp: Backend) -> Arrays:
        """The values, with the `worth` of a recruit and the unfished spawners that it makes (11).

        The data fix the balance of recruits and spawners far better than any of its parts, so the
        worth is measured against the one that would balance the mean biomass and catch.
        """
        growth = xp.exp(self.survival.typical(values, data, xp))
        rates, fishing = self._rates(values, data, growth, np.ones(1)), data["mean_fishing"]
        before, after, vulnerability = self.fishery.usual(values, data).values()
        adults, young = dynamics.spared(fishing, before, after, vulnerability, xp)
        needed = 1 + before * fishing - rates.kept * growth * adults
        worth = needed / dynamics.steady_entry(rates, young)
        if self.counted:
            worth = worth * xp.exp(data["counted"] * values["spawners_per_recruit"][..., None, :])
        per_recruit = xp.log(worth * dynamics.spawners_per_recruit(rates))
        return values | {"worth": worth, PER_RECRUIT: per_recruit}

    def log_loss(self, values: Arrays, data: Arrays, xp: Backend) -> Array:
        """Of the adults, in each year."""
        steady = self.survival.log_loss(values, data, data["survival_design"], xp)
        return steady + self.survival.drift.at(values, data["survival_basis"])

    def conditions(self, values: Arrays, data: Arrays, xp: Backend) -> Conditions:
        values = self.with_life_history(values, data, xp)
        curve, family = self.curve.at(values, data, xp), data["family"]
        growth = xp.exp(self.survival.net(self.log_loss(values, data, xp), xp))

        def relative(load: Array, rows: slice | None) -> Array:
            if rows is None:
                return self.curve.relative(load, curve.shape, family, xp)
            return self.curve.relative(load, curve.shape[..., rows, :], family[rows], xp)

        return Conditions(
            rates=self._rates(values, data, growth, values["worth"]),
            movement=process.Movement(
                data["moves"], data["leaving_intercept"], data["leaving_slope"], data["pattern"]
            ),
            harvest=self.fishery.harvest(values, data, xp),
            curve=relative,
            slope_over_highest=xp.exp(curve.log_productivity - curve.log_capacity),
            log_highest=curve.log_capacity + self.recruit_drift.at(values, data["recruit_basis"]),
            recruit_error=Scales(*(s[..., None, :] for s in self.recruit_noise.scales(values, xp))),
            survival_error=self.survival_error(values, data["noise_design"], xp),
            counted=self.counted,
        )

    def survival_error(self, values: Arrays, design: Array, xp: Backend) -> Scales:
        """For each row of a design of regimes."""
        error = Scales(*(s[..., None, :] for s in self.survival_noise.scales(values, xp)))
        if "noise_regime" in values:
            error = error.times(xp.exp(2 * (design @ values["noise_regime"][..., None])))
        return error._replace(own_variance=error.own_variance + LEAST_ERROR**2)

    def observations(self, values: Arrays, data: Arrays, xp: Backend) -> list[Observation]:
        """One for each of `sources`."""
        return [
            source.observation(values, data, data[OBSERVED][:, k], xp)
            for k, source in enumerate(self.sources)
        ]

    def placed(self, values: Arrays, data: Arrays, c: Conditions, xp: Backend) -> History:
        """The history that the data and the sampled states give."""
        seen = self.observations(values, data, xp)[: len(self.of_spawners)]
        if not self.spawner_states.parameters:
            return self.history(values, data, c, States(seen[0].log), xp)
        level = data["moving_mean"] - sum(
            data[f"{source.name}_share"] * source.bias(values) for source in self.of_spawners
        )
        if self.counted:
            # Recruits then say more of a year's spawners than their record, by way of the dynamics.
            near = self.history(values, data, c, States(level), xp)
            like = stand_in.tangent(c, level, near.fished, near.passage, near.expected_biomass, xp)
            counts = near.recruits
        else:
            kept = c.rates.kept * xp.exp(self.survival.typical(values, data, xp))
            like, counts = stand_in.reverting(c, level, kept, data["mean_fishing"]), None
        states = self.spawner_states.at(values, data, seen, like, xp)
        return self.history(values, data, c, states, xp, counts)

    def first_young(
        self, values: Arrays, data: Arrays, c: Conditions, spawners: Array, xp: Backend
    ) -> dynamics.Young:
        """Before the first year, the stock was about steady under the first years' fishing."""
        first = c.during(0)
        share = first.curve(first.slope_over_highest * spawners, first.rows)
        recruits = xp.exp(
            first.log_highest + _EARLIER_YOUNG * values["earlier_young_z"][..., None, :]
        )
        *_, before, after, vulnerability = first.harvest
        _, left = dynamics.spared(data["first_fishing"], before, after, vulnerability, xp)
        return dynamics.steady_young(first.rates, share * recruits, left)

    def history(
        self,
        values: Arrays,
        data: Arrays,
        c: Conditions,
        states: States,
        xp: Backend,
        counts: States | None = None,
    ) -> History:
        """From the spawners' `states`, and the recruits' if `counts` has them already. Spawners
        before the first year are taken as the first's."""
        spawners = xp.exp(states.logs)
        first = spawners[..., :1, :]
        lags = self.dataset.lags
        earlier = [
            lagged(spawners, k, first, xp) if k in lags else first for k in range(1, lags.max() + 1)
        ]
        born = process.expected_recruits(c, dynamics.at_lags(earlier, lags), xp)
        recruits = States(born.log)
        if self.counted:
            seen = self.observations(values, data, xp)[-1]
            recruits = counts or self.recruit_states.at(values, data, seen, born, xp)
        fished, arriving = process.fished(c, spawners, xp), xp.exp(recruits.logs)
        start = self.first_young(values, data, c, first, xp)
        young = process.young_through(c, start, arriving, fished.young_share, xp)
        before, adults = (lagged(each, 1, first, xp) for each in (spawners, fished.adults))
        passage = process.passage(c, before, adults, young, arriving, xp)
        biomass = process.expected_biomass(c, passage, xp)
        return History(states, recruits, born, biomass, fished, passage)

    def fitted(self, values: Arrays) -> tuple[Conditions, History]:
        """Of posterior draws."""
        c = self.conditions(values, self.data, np)
        return c, self.placed(values, self.data, c, np)
