"""Explanations of change in how much of each year's biomass is there the next."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from strayfit import dynamics
from strayfit.curves import logistic
from strayfit.dataset import Dataset
from strayfit.models.base import Arrays, Parameter
from strayfit.models.population.catch_costs import CatchCosts
from strayfit.models.population.life import SCHEDULE, USUAL_LOSS, Survival, schedule_from_ages
from strayfit.models.population.series import Series
from strayfit.models.population.year import packed, spared
from strayfit.models.recruitment_curve import ROUNDING, RecruitmentCurve
from strayfit.models.recursion import recur
from strayfit.models.rivals.base import Fitted, Rival, first_means
from strayfit.projection.pairing import MeanMovement
from strayfit.spec.hypotheses import RecruitmentHypothesis, SeriesHypothesis, SurvivalHypothesis

_PLAIN_CURVE = RecruitmentHypothesis(name="plain", family="beverton_holt")


class CarryoverRival(Rival):
    """The SMP as a forecaster of next year's biomass, with no latent states.

        expected[t] = `dynamics.advance` from the estimate for t - 1, and recruits[t]
        residual[t] = log(spawners[t] + catch_before x catch[t]) - log expected[t]
        estimate[t] = expected[t] x exp(trust x residual[t])

    A `trust` below 1 allows for error in the spawners. Recruits are the assessment's, or else a
    curve's. The hypothesis acts on survival, or on that curve.
    """

    starts_at_priors = True

    def __init__(
        self, dataset: Dataset, hypothesis: SeriesHypothesis, movement: MeanMovement
    ) -> None:
        spec, priors, series = dataset.spec, dataset.spec.priors, Series(dataset)
        self.life, stocks = spec.life_history, len(dataset.stocks)
        first = getattr(spec, hypothesis.component).first_years
        sighted, sources = _sightings(series)
        scale = first_means(sighted, first)
        spawners = _carried(sighted) / scale
        fishing = np.nan_to_num(_carried(series.catch / scale / spawners))
        known, self.counted = np.isfinite(series.catch), counts_recruits(dataset)
        observed = (np.isfinite(sighted) & known)[1:] & known[:-1]
        if self.counted:
            observed &= series.recruits.seen[1:]

        self.acts_on_curve = isinstance(hypothesis, RecruitmentHypothesis)
        born = np.maximum(np.arange(1, len(series.years)) - self.life.recruit_lag, 0)
        years = series.climate_years[born] if self.acts_on_curve else series.climate_years[:-1]
        super().__init__(dataset, hypothesis, years, observed, "survival")
        lives = hypothesis if isinstance(hypothesis, SurvivalHypothesis) else None
        steady = (lives or SurvivalHypothesis(name="plain")).model_copy(update={"drift": False})
        self.survival = Survival(series, steady)
        self.costs = CatchCosts(series)
        schedule = schedule_from_ages(dataset) if dataset.has("ages") else {}
        self.parameters += [
            *self.survival.parameters,
            *self.costs.parameters,
            *(Parameter(n, getattr(priors, f"young_{n}")) for n in SCHEDULE if n not in schedule),
            *(Parameter(f"{name}_bias", priors.catchability, (stocks,)) for name in sources),
            Parameter("trust", priors.sighting_trust),
        ]
        regime, pattern = series.regime[:-1], movement.pattern * scale[:, None] / scale
        self.data |= {
            **schedule,
            **self.costs.data,
            **sources,
            "log_mortality": self.survival.data["log_mortality"],
            "log_spawners": np.log(spawners),
            "fishing": fishing,
            "first_fishing": fishing[:first].mean(axis=0),
            "seen": np.isfinite(sighted[1:]).astype(float),
            "ripe": series.ripe,
            "entry": dataset.entry,
            "leaving": logistic(
                movement.intercept[regime] + movement.slope[regime] * spawners[:-1] * scale
            ),
            "pattern": pattern[regime].reshape(len(years), -1),
        }
        self._sources, self._usual_spawners = list(sources), spawners.mean(axis=0)
        self.variant = (*self.variant, self.life, self.survival.variant)
        if self.counted:
            recruits = series.recruits.values
            self.data["recruits"] = _carried(recruits)[1:] / first_means(recruits, first)
            self.parameters.append(Parameter("worth", priors.recruit_yield, (stocks,)))
        else:
            curved = hypothesis if isinstance(hypothesis, RecruitmentHypothesis) else _PLAIN_CURVE
            self.curve = RecruitmentCurve(dataset, curved, scale, ROUNDING)
            self.parameters += self.curve.parameters
            own = self.curve.data(series.climate_years[born])
            self.data |= {name: array for name, array in own.items() if name != "design"}
            self.data["born"], self.variant = born, (*self.variant, self.curve.variant)

    def _rates(self, fixed: Arrays, growth: Any, worth: Any = 1.0) -> dynamics.Rates:
        entry = [fixed["entry"][age] for age in range(len(self.dataset.entry))]
        kept, schedule = 1 - self.life.spawn_loss, (fixed[name] for name in SCHEDULE)
        disperse = self.life.recruits_disperse
        return dynamics.Rates(growth, growth, kept, entry, disperse, worth, *schedule)

    def _log_loss(self, values: Arrays, data: Arrays, design: Any, xp: Any) -> Any:
        if self.acts_on_curve:
            design = np.zeros((1, self.survival.climate.size))
        return self.survival.log_loss(values, data, design, xp)

    def _recruits(self, values: Arrays, data: Arrays, design: Any, spawners: Any, xp: Any) -> Any:
        """In multiples of those that would have held the stock steady in its first years."""
        if self.counted:
            return data["recruits"] * xp.exp(values["worth"])[..., None, :]
        if not self.acts_on_curve:
            design = np.zeros((1, self.curve.climate.size))
        curve = self.curve.at(values, data | {"design": design}, xp)
        load = xp.exp(curve.log_productivity - curve.log_capacity) * spawners[..., data["born"], :]
        drift = self.drift(values, data) if self.acts_on_curve else 0.0
        share = self.curve.relative(load, curve.shape, data["family"], xp)
        return share * xp.exp(curve.log_capacity + drift)

    def fitted(self, values: Arrays, data: Arrays, design: Any, xp: Any) -> Fitted:
        bias = sum(data[name] * values[f"{name}_bias"][..., None, :] for name in self._sources)
        spawners, fishing = xp.exp(data["log_spawners"] - bias), data["fishing"] * xp.exp(bias)
        costs = self.costs.at(values, data, data["ripe"])
        thinning = 1 + costs["catch_before"] * fishing
        adults_left, young_left = spared(fishing, costs, xp)
        log_loss = self._log_loss(values, data, design, xp)
        if not self.acts_on_curve:
            log_loss = log_loss + self.drift(values, data, -1 / USUAL_LOSS)

        fixed = {n: data[n] if n in data else values[n][..., None] for n in SCHEDULE}
        fixed |= {"entry": data["entry"], "trust": values["trust"][..., None]}
        usual = self._rates(fixed, xp.exp(self.survival.typical(values, data, xp)))
        early = {name: cost[..., 0, :] for name, cost in costs.items()}
        early_adults, early_young = spared(data["first_fishing"], early, xp)
        needed = 1 + early["catch_before"] * data["first_fishing"]
        needed = needed - usual.kept * usual.growth * early_adults
        fixed["worth"] = needed / dynamics.steady_entry(usual, early_young)

        recruits = self._recruits(values, data, design, spawners, xp)
        young = dynamics.steady_young(usual, fixed["worth"] * recruits[..., 0, :], early_young)
        start = packed([], (spawners * adults_left)[..., 0, :], young)
        if xp is not np:
            stocks = (len(self.dataset.stocks),)
            start = {name: xp.specify_shape(array, stocks) for name, array in start.items()}
        yearly = {name: data[name] for name in ("seen", "leaving", "pattern")} | {
            "growth": xp.exp(self.survival.net(log_loss, xp)) + 0 * data["seen"],
            "recruits": recruits,
            "log_biomass": xp.log(spawners * thinning)[..., 1:, :],
            "adults_left": (adults_left / thinning)[..., 1:, :],
            "young_left": young_left[..., 1:, :],
        }
        path = recur(partial(self._year, xp), start, yearly, fixed, ["residual"], xp)
        jacobian = -(data["observed"] * xp.log(thinning)[..., 1:, :]).sum(axis=-1)
        return Fitted(path["residual"], None, jacobian)

    def _year(self, xp: Any, state: Arrays, year: Arrays, fixed: Arrays) -> tuple[Arrays, Arrays]:
        stocks = len(self.dataset.stocks)
        waiting = [array for name, array in state.items() if name.startswith("waiting_")]
        passage = dynamics.advance(
            self._rates(fixed, year["growth"], fixed["worth"]),
            state["adults"],
            dynamics.Young(state["near"], state["far"], waiting),
            year["recruits"],
            year["leaving"],
            year["pattern"].reshape((stocks, stocks)),
        )
        residual = year["seen"] * (year["log_biomass"] - xp.log(passage.biomass))
        adults = passage.biomass * xp.exp(fixed["trust"] * residual) * year["adults_left"]
        return packed([], adults, passage.young.times(year["young_left"])), {"residual": residual}

    def log_level(self, values: Arrays, design: np.ndarray, rows: Any = None) -> np.ndarray:
        """Recruits at mean spawners, or the share of their biomass that adults keep."""
        scale = 1.0 if self.acts_on_curve else -1 / USUAL_LOSS
        drift = 0.0 if rows is None else self.drift(values, self.data, scale)[:, rows]
        if self.acts_on_curve:
            return self.curve.log_recruits(values, design, self._usual_spawners) + drift
        return -np.exp(self._log_loss(values, self.data, design, np) + drift)


def counts_recruits(dataset: Dataset) -> bool:
    """Whether every stock has recruits that are taken as data."""
    recruits = dataset.grid("recruits", dataset.fitted_years)
    return "assessment" in dataset.observed and bool(np.isfinite(recruits).any(axis=0).all())


def _carried(values: np.ndarray) -> np.ndarray:
    """A gap takes the last value before it; years before the first value take that."""
    return pd.DataFrame(values).ffill().bfill().to_numpy()


def _sightings(series: Series) -> tuple[np.ndarray, Arrays]:
    """Spawners from the first source that has them, and where each of unknown scale is in use."""
    spawners, used = np.full((2, *series.catch.shape), np.nan)
    for number, record in enumerate(series.sightings):
        new = np.isnan(spawners) & record.seen
        spawners[new], used[new] = (record.values / record.catchability)[new], number
    return spawners, {
        f"survey{number}": (_carried(used) == number).astype(float)
        for number, record in enumerate(series.sightings)
        if not record.absolute and (used == number).any()
    }
