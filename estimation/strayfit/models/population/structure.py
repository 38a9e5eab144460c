"""The linked stocks through time, with latent spawners and recruits."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from strayfit import dynamics
from strayfit.dataset import Dataset
from strayfit.models.base import (
    STANDARD,
    STOCK_OR_ALL,
    Arrays,
    Model,
    Parameter,
)
from strayfit.models.population.fishery import Fishery
from strayfit.models.population.life import SCHEDULE, Survival, drift_of, schedule_from_ages
from strayfit.models.population.observation import Source, combined
from strayfit.models.population.series import Series
from strayfit.models.population.year import packed, recruit_share, spared, step
from strayfit.models.recruitment_curve import ROUNDING, RecruitmentCurve
from strayfit.models.recursion import recur
from strayfit.models.shocks import Shocks
from strayfit.projection.pairing import MeanMovement
from strayfit.spec.hypotheses import RecruitmentHypothesis, SurvivalHypothesis

# Log SDs before the first year: of spawners, of the young.
_EARLIER_SPAWNERS, _EARLIER_YOUNG = 0.75, 0.4
# Shocks that lasted longer would be a second drift, and the two could not be told apart.
_LONGEST_MEMORY = 0.85
SIGHTINGS = "log_sightings"


class Structure(Model):
    """The SMP of `dynamics`, with chance in recruitment and survival. See docs/models.md.

        recruits[t] = curve(spawners[t - lag]) x exp(drift + recruit shock)
        biomass[t]  = (survivors + fresh) x exp(survivors' share x survival shock)
        spawners[t] = biomass[t] - catch_before x catch[t]

    Biomass is in units of each stock's mean spawners. Movement is fixed at the tags' posterior
    mean. One unit is one year of all stocks: the density of its data, given the year before.
    """

    name, starts_at_priors = "population", True

    def __init__(
        self,
        dataset: Dataset,
        recruitment: RecruitmentHypothesis,
        survival: SurvivalHypothesis,
        movement: MeanMovement,
    ) -> None:
        spec, priors = dataset.spec, dataset.spec.priors
        self.dataset, self.life, self.movement = dataset, spec.life_history, movement
        self.series = series = Series(dataset)
        self.sizes = sizes = series.sizes
        years, stocks, lag = len(series.years), len(dataset.stocks), self.life.recruit_lag
        self.units = pd.DataFrame({"stock": "", "year": series.years, "kind": "population"})

        self.curve = RecruitmentCurve(dataset, recruitment, sizes.spawners, ROUNDING)
        self.recruit_drift = drift_of(
            "recruit", series, self.curve.climate, priors.recruitment_drift, lag
        )
        self.survival, self.fishery = Survival(series, survival), Fishery(series, sizes.spawners)
        self.recruit_shocks, self.survival_shocks = (
            Shocks(f"{name}_", stocks, settings, own, shared, priors, _LONGEST_MEMORY)
            for name, settings, own, shared in (
                ("recruit", spec.recruitment, priors.recruitment_noise, priors.recruitment_shared),
                ("survival", spec.survival, priors.survival_noise, priors.survival_shared),
            )
        )
        self.sightings = [
            Source(f"survey{n}" if r.kind == "index" else "spawners", r, sizes.spawners, priors)
            for n, r in enumerate(series.sightings)
        ]
        counted = series.recruits.seen.any(axis=0)
        self.counts = (
            [Source("recruits", series.recruits, sizes.recruits, priors)] if counted.any() else []
        )

        self.sources = [*self.sightings, *self.counts]
        self.observed = {SIGHTINGS: ("year", "series", "stock")}

        parts: list[Any] = [self.survival, self.fishery, *self.sources]
        self.parameters = [
            parameter
            for part in (self.curve, self.recruit_drift, self.recruit_shocks, self.survival_shocks)
            for parameter in part.parameters
        ]
        self.parameters += [parameter for part in parts for parameter in part.parameters]
        self.parameters += [
            Parameter("earlier_z", STANDARD, (2, stocks), ("earlier", "stock")),
            *(
                Parameter(name, STANDARD, (years, stocks + 1), ("year", STOCK_OR_ALL), yearly=True)
                for name in ("recruit_z", "survival_z")
            ),
        ]
        if self.counts:
            self.parameters.append(
                Parameter("spawners_per_recruit", priors.recruit_yield, (stocks,), ("stock",))
            )
        if len(dataset.regimes) > 1:
            shape = (len(dataset.regimes),)
            self.parameters.append(
                Parameter("noise_regime", priors.noise_regime, shape, ("regime",))
            )
        schedule = schedule_from_ages(dataset) if dataset.has("ages") else {}
        self.parameters += [
            Parameter(name, getattr(priors, f"young_{name}"))
            for name in SCHEDULE
            if name not in schedule
        ]

        # Each year's row holds what brought it about: the year before, and its recruits' birth.
        previous, born = (np.maximum(np.arange(years) - back, 0) for back in (1, lag))
        regime = series.regime[previous]
        pattern = movement.pattern * sizes.spawners[:, None] / sizes.spawners
        self.moves = bool(pattern.any())
        self.data = {name: array for part in parts for name, array in part.data.items()}
        for name in ("survival_design", "survival_basis"):
            self.data[name] = self.data[name][previous]
        self.data |= {
            **self.curve.data(series.climate_years[born]),
            **schedule,
            SIGHTINGS: np.stack([source.logs for source in self.sources], axis=1),
            "recruit_basis": self.recruit_drift.basis[born],
            "noise_design": np.eye(len(dataset.regimes))[regime] - 1 / len(dataset.regimes),
            "leaving_intercept": movement.intercept[regime],
            "leaving_slope": movement.slope[regime] * sizes.spawners,
            "pattern": pattern[regime].reshape(years, -1),
            "entry": dataset.entry,
            "counted": counted.astype(float),
            "first_spawners": sizes.first / sizes.spawners,
            "is_first": (np.arange(years) == 0).astype(float)[:, None],
        }
        self.variant = (self.curve.variant, self.life, self.moves, self.survival.variant)

    @property
    def cells(self) -> int:
        return len(self.series.years) * len(self.dataset.stocks)

    @property
    def coordinates(self) -> dict[str, Any]:
        series = [f"{source.record.name} {source.record.kind}" for source in self.sources]
        labels = {"year": self.series.years, "series": series, "survey": self.dataset.surveys}
        return super().coordinates | labels | {"earlier": ["spawners", "young"]}

    def distribution(self, name: str) -> str:
        return "StateSpace"

    def rates(self, fixed: Arrays, growth: Any) -> dynamics.Rates:
        return dynamics.Rates(
            growth,
            growth,
            1 - self.life.spawn_loss,
            [fixed["entry"][age] for age in range(len(self.dataset.entry))],
            self.life.recruits_disperse,
            fixed.get("recruit_yield", 1.0),
            *(fixed[name] for name in SCHEDULE),
        )

    def fixed(self, values: Arrays, data: Arrays, xp: Any) -> Arrays:
        """What does not change from year to year."""
        fixed = self.fishery.fixed(values) | {"entry": data["entry"]}
        fixed |= {
            name: data[name] if name in data else values[name][..., None] for name in SCHEDULE
        }
        # The data fix the balance of recruits and spawners far better than any of its parts, so
        # the yield is measured against the one that would balance the mean biomass and catch.
        rates = self.rates(fixed, xp.exp(self.survival.typical(values, data, xp)))
        costs = self.fishery.usual_costs(values, data)
        adults_left, young_left = spared(data["mean_fishing"], costs, xp)
        needed = 1 + costs["catch_before"] * data["mean_fishing"]
        needed = needed - rates.kept * rates.growth * adults_left
        balancing = needed / dynamics.steady_entry(rates, young_left)
        if self.counts:
            worth = xp.exp(data["counted"] * values["spawners_per_recruit"])
        else:  # nothing else sets the recruits' scale, so mean spawners give about one
            worth = 1 / self.curve.share_at_mean(values, data, xp)
        recruits, survival = (
            s.scales(values, xp) for s in (self.recruit_shocks, self.survival_shocks)
        )
        return fixed | {
            "recruit_yield": balancing * worth,
            **{f"recruit_{name}": scale for name, scale in recruits._asdict().items()},
            **{f"survival_{name}": scale for name, scale in survival._asdict().items()},
            "recruit_variance": recruits.variance,
            "survival_variance": survival.variance,
        }

    def yearly(self, values: Arrays, data: Arrays, fixed: Arrays, xp: Any) -> Arrays:
        """What drives each year, and what is seen of it."""
        curve = self.curve.at(values, data, xp)
        drift = self.recruit_drift.at(values, data["recruit_basis"])
        noise = values.get("noise_regime", 0 * values["survival_noise_level"][..., None])
        # Shocks to counted recruits have their mean taken off here, and the others where they act.
        drag = fixed["recruit_variance"][..., None, :] / 2 if self.counts else 0.0
        yearly = self.fishery.series(values, data, xp) | {
            "steepness": xp.exp(curve.log_productivity - curve.log_capacity),
            "log_capacity": curve.log_capacity - drag + drift,
            "shape": curve.shape,
            "growth": xp.exp(self.survival.yearly(values, data, xp)),
            "noise_scale": xp.exp(data["noise_design"] @ noise[..., None]),
            "recruit_z": values["recruit_z"],
            "survival_z": values["survival_z"],
            "family": data["family"],
            "is_first": data["is_first"],
        }
        if self.moves:
            yearly |= {
                name: data[name] for name in ("leaving_intercept", "leaving_slope", "pattern")
            }
        constant = 0.0
        data = data | {f"{s.name}_log": data[SIGHTINGS][:, k] for k, s in enumerate(self.sources)}
        for name, sources in (("spawners", self.sightings), ("recruits", self.counts)):
            if sources:
                sight = combined(sources, values, data, xp)
                yearly |= {f"{name}_seen": sight.mean, f"{name}_precision": sight.precision}
                constant = constant + sight.constant.sum(axis=-1, keepdims=True)
        return yearly | {"constant": constant}

    def start(self, values: Arrays, data: Arrays, yearly: Arrays, fixed: Arrays, xp: Any) -> Arrays:
        """Before the first year, the stock was about steady under the first years' fishing."""
        first = {name: array[..., 0, :] for name, array in yearly.items()}
        luck = values["earlier_z"]
        spawners = data["first_spawners"] * xp.exp(_EARLIER_SPAWNERS * luck[..., 0, :])
        recruits = recruit_share(self, spawners, first, xp) * xp.exp(
            first["log_capacity"] + _EARLIER_YOUNG * luck[..., 1, :]
        )
        _, surviving = spared(data["first_fishing"], first, xp)
        young = dynamics.steady_young(self.rates(fixed, first["growth"]), recruits, surviving)
        none = 0 * spawners
        state = packed([spawners] * self.life.recruit_lag, spawners, young)
        state |= {"recruit_shock": none, "survival_shock": none, "catch_shock": none}
        if xp is np:
            return state
        stocks = len(self.dataset.stocks)
        return {name: xp.specify_shape(array, (stocks,)) for name, array in state.items()}

    def run(
        self, values: Arrays, data: Arrays, wanted: list[str], xp: Any = np, blind: bool = False
    ) -> Arrays:
        """Outputs of `step` as (..., year, stock) and, with NumPy, the last year's state."""
        fixed = self.fixed(values, data, xp)
        yearly = self.yearly(values, data, fixed, xp)
        start = self.start(values, data, yearly, fixed, xp)
        return recur(partial(step, self, xp, blind=blind), start, yearly, fixed, wanted, xp)
