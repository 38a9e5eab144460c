"""Recruits regressed on spawners, where there is no catch or under the paper's mass balance."""

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.models.base import LIMITS_IN_SD, Arrays, Described, Labels, Model, Replicates
from strayfit.models.recruitment_curve import RecruitmentCurve
from strayfit.models.residuals import Residuals
from strayfit.spec.hypotheses import RecruitmentHypothesis
from strayfit.support.arrays import Array, Backend
from strayfit.support.trees import filled, flattened


class Recruitment(Model):
    """log PRB[t + lag] = log f(SB[t]) + residual[t] (Ware and Schweigert 2002, Appendix 2).

    Spawners and recruits are divided by their stock means, and one unit is one year class of all
    stocks. The fitted curve is the median; `describe` gives the mean, which the projector needs.
    """

    name, components = "recruitment", ("recruitment",)
    spawner_scale: np.ndarray
    recruit_scale: np.ndarray

    def __init__(
        self,
        dataset: Dataset,
        hypothesis: RecruitmentHypothesis,
        scales: tuple[np.ndarray, np.ndarray] | None = None,
        rounding: float = 0.0,
    ) -> None:
        """`scales` replaces the stock means, where they must not depend on the data."""
        spec, priors = dataset.spec, dataset.spec.priors
        self.dataset, self.observed = dataset, {"log_recruits": ("year", "stock")}
        self.years = years = dataset.birth_years
        self.units = pd.DataFrame({"stock": "", "year": years, "kind": "recruits"})
        self.spawners, self.recruits = (
            dataset.grid("spawners", years),
            dataset.by_birth("recruits", years),
        )
        observed = np.isfinite(self.spawners * self.recruits)
        self.spawner_scale, self.recruit_scale = scales or (
            np.mean(self.spawners, axis=0, where=observed),
            np.mean(self.recruits, axis=0, where=observed),
        )
        self.curve = RecruitmentCurve(dataset, hypothesis, self.spawner_scale, rounding)
        self.residuals = Residuals(
            years,
            observed,
            spec.recruitment,
            priors.recruitment_noise,
            priors.recruitment_shared,
            priors,
        )
        self.parameters = [*self.curve.parameters, *self.residuals.parameters]
        self._curve_data = self.curve.data(years)
        self.data = {
            **self.residuals.data,
            **flattened(self._curve_data),
            "log_spawners": np.where(observed, np.log(self.spawners / self.spawner_scale), 0),
            "log_recruits": np.where(observed, np.log(self.recruits / self.recruit_scale), 0),
        }
        limited = dataset.has("biomass", "spawners_low") or dataset.has("biomass", "recruits_low")
        self.with_error = limited and spec.recruitment.measurement_error
        if self.with_error:
            width = np.log(
                dataset.by_birth("recruits_high", years) / dataset.by_birth("recruits_low", years)
            )
            self.data["recruit_variance"] = np.nan_to_num(width / LIMITS_IN_SD) ** 2
            for side in ("low", "high"):
                ratio = dataset.grid(f"spawners_{side}", years) / self.spawners
                self.data[f"spawners_{side}"] = np.nan_to_num(ratio, nan=1.0)
        self.variant = (self.with_error, self.curve.variant)

    def predict(self, values: Arrays, data: Arrays, xp: Backend) -> tuple[Array, Array | None]:
        """Median log recruits on the stock's scale, and their measurement variance (or None)."""
        curve = self.curve.at(values, filled(self._curve_data, data), xp)
        load = xp.exp(curve.log_productivity - curve.log_capacity + data["log_spawners"])

        def relative(load: Array) -> Array:
            return self.curve.relative(load, curve, xp)

        median = curve.log_capacity + xp.log(relative(load))
        if not self.with_error:
            return median, None
        # Error in spawners counts for as much as the curve changes between their limits.
        change = relative(load * data["spawners_high"]) / relative(load * data["spawners_low"])
        return median, data["recruit_variance"] + (xp.log(change) / LIMITS_IN_SD) ** 2

    def log_likelihood(self, values: Arrays, data: Arrays, xp: Backend) -> Array:
        median, error = self.predict(values, data, xp)
        return self.residuals.log_density(data["log_recruits"] - median, error, values, data, xp)

    def describe(self, values: Arrays) -> dict[str, Described]:
        shocks = self.residuals.shocks
        to_mean = shocks.scales(values, np).variance[:, None, :] / 2
        # An autocorrelation near 1 gives an enormous mean; keep it finite for the projector.
        scale = np.exp(np.minimum(to_mean, 20)) * self.recruit_scale
        described = self.curve.describe(values, scale) | shocks.describe(values, "recruit")
        return {"recruitment": described}

    @property
    def coordinates(self) -> Labels:
        return super().coordinates | {"year": self.years}

    def distribution(self, name: str) -> str:
        return "MvNormal"

    def simulate(self, values: Arrays, rng: np.random.Generator) -> Arrays:
        median, error = self.predict(values, self.data, np)
        variance = self.residuals.shocks.scales(values, np).variance[:, None, :]
        noisy = rng.normal(median, np.sqrt(variance + (0 if error is None else error)))
        return {"log_recruits": noisy * self.data["observed"]}

    def replicate(self, values: Arrays, rng: np.random.Generator) -> dict[str, Replicates]:
        noisy = self.simulate(values, rng)["log_recruits"]
        year, stock = np.nonzero(self.data["observed"])
        observations = pd.DataFrame(
            {
                "stock": np.array(self.dataset.stocks)[stock],
                "year": self.years[year],
                "observed": self.recruits[year, stock],
            }
        )
        draws = np.exp(np.minimum(noisy[:, year, stock], 50)) * self.recruit_scale[stock]
        return {"recruits": Replicates(observations, draws)}
