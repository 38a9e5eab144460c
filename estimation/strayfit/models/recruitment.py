"""Spawner-recruit curves by stock and regime."""

from typing import Any

import numpy as np
import pandas as pd

from strayfit import curves
from strayfit.errors import InputError, suggest
from strayfit.inputs.dataset import Dataset
from strayfit.models.base import BY_CELL, Arrays, Described, Model, Parameter, Replicates
from strayfit.models.climate import Climate
from strayfit.models.pooling import Pooled, regime_contrast, spread, spread_parameters
from strayfit.models.residuals import Residuals
from strayfit.spec.hypotheses import RecruitmentHypothesis

LIMITS_IN_SD = 2 * 1.6448536269514722  # the width of a 90% normal interval


class Recruitment(Model):
    """log PRB[t + lag] = log f(SB[t]) + residual[t] (Ware and Schweigert 2002, Appendix 2).

    Spawners and recruits are divided by their stock means. Every family has a productivity (slope
    at the origin) and a capacity (highest recruitment); see `curves.crowding`. A year class takes
    the regime of its birth year, and one unit is one year class of all stocks. The fitted curve
    is the median; `describe` gives the mean, which the projector needs.
    """

    name = "recruitment"
    spawner_scale: np.ndarray
    recruit_scale: np.ndarray

    def __init__(
        self,
        dataset: Dataset,
        hypothesis: RecruitmentHypothesis,
        scales: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        """`scales` replaces the stock means, where they must not depend on the data."""
        spec, priors, stocks = dataset.spec, dataset.spec.priors, len(dataset.stocks)
        self.dataset, self.hypothesis = dataset, hypothesis
        self.climate = Climate(dataset, hypothesis)
        self.families = _family_codes(dataset, hypothesis)
        self.years = years = dataset.birth_years
        self.units = pd.DataFrame({"stock": "", "year": years, "kind": "recruits"})
        later = years + spec.life_history.recruit_lag
        self.spawners, self.recruits = (
            dataset.grid("spawners", years),
            dataset.grid("recruits", later),
        )
        observed = np.isfinite(self.spawners * self.recruits)
        self.spawner_scale, self.recruit_scale = scales or (
            np.mean(self.spawners, axis=0, where=observed),
            np.mean(self.recruits, axis=0, where=observed),
        )

        self.productivity, self.capacity, self.dome = (
            Pooled(
                name,
                level,
                priors.recruitment_spread,
                priors.recruitment_regime,
                stocks,
                self.climate.size,
                hypothesis.regime if hypothesis.acts_on in (role, "both") else "none",
            )
            for name, role, level in (
                ("productivity", "productivity", priors.recruitment_productivity),
                ("capacity", "capacity", priors.recruitment_capacity),
                ("dome", "capacity", priors.recruitment_dome),
            )
        )
        self.residuals = Residuals(
            years,
            observed,
            spec.recruitment,
            priors.recruitment_noise,
            priors.recruitment_shared,
            priors,
        )
        self.parameters = [
            *self.productivity.parameters,
            *self.capacity.parameters,
            *self.residuals.parameters,
        ]
        if (self.families == curves.WARE).any():
            self.parameters += self.dome.parameters
        if (self.families > curves.BEVERTON_HOLT).any():
            self.parameters += [
                Parameter("shape_level", priors.recruitment_shape),
                *spread_parameters("shape_stock", priors.recruitment_spread, (stocks,)),
            ]
        self.data = {
            **self.residuals.data,
            **self._curve_data(
                self.climate.design(years), self.families[self.climate.regime_of(years)]
            ),
            "log_spawners": np.where(observed, np.log(self.spawners / self.spawner_scale), 0),
            "log_recruits": np.where(observed, np.log(self.recruits / self.recruit_scale), 0),
        }
        limited = dataset.has("biomass", "spawners_low") or dataset.has("biomass", "recruits_low")
        self.with_error = limited and spec.recruitment.measurement_error
        if self.with_error:
            width = np.log(
                dataset.grid("recruits_high", later) / dataset.grid("recruits_low", later)
            )
            self.data["recruit_variance"] = np.nan_to_num(width / LIMITS_IN_SD) ** 2
            for side in ("low", "high"):
                ratio = dataset.grid(f"spawners_{side}", years) / self.spawners
                self.data[f"spawners_{side}"] = np.nan_to_num(ratio, nan=1.0)
        self.custom = {
            code: name
            for code, name in enumerate(curves.family_names())
            if name in curves.custom_curves and name in hypothesis.families
        }
        self.variant = (
            self.with_error,
            [(c, curves.fingerprint(n)) for c, n in self.custom.items()],
        )

    def _curve_data(self, design: np.ndarray, family: np.ndarray) -> Arrays:
        fixed = self.dataset.spec.recruitment.threshold
        threshold = np.array([fixed.get(stock, np.nan) for stock in self.dataset.stocks])
        return {
            "design": design,
            "family": family.astype(float),
            "has_threshold": (
                ((family == curves.HOCKEY_STICK) & np.isfinite(threshold)).astype(float)
            ),
            "log_threshold": np.nan_to_num(np.log(threshold / self.spawner_scale)),
        }

    def _curve(self, values: Arrays, data: Arrays, xp: Any) -> tuple[Any, Any, Any]:
        """Log productivity, log capacity and shape, as (..., row, stock)."""
        capacity = self.capacity.at(values, data["design"])
        productivity = xp.where(
            data["has_threshold"] > 0,
            capacity - data["log_threshold"],
            self.productivity.at(values, data["design"]),
        )
        family = data["family"]
        shape = 1.0 * _is(family, curves.RICKER, xp)
        if "dome_level" in values:
            # Ware's d is sampled through a softplus. On a log scale, or through the shape, the
            # likelihood has a cliff beside its plateau and the sampler diverges.
            d = xp.log1p(xp.exp(self.dome.at(values, data["design"])))
            ware = d * xp.exp(1 + capacity - productivity)
            shape = xp.where(_is(family, curves.WARE, xp), ware, shape)
        if "shape_level" in values:
            own = xp.exp(values["shape_level"][..., None] + spread(values, "shape_stock"))
            shape = xp.where(family > curves.BEVERTON_HOLT, own[..., None, :], shape)
        return productivity, capacity, shape

    def predict(self, values: Arrays, data: Arrays, xp: Any) -> tuple[Any, Any]:
        """Median log recruits on the stock's scale, and their measurement variance (or None)."""
        productivity, capacity, shape = self._curve(values, data, xp)
        load = xp.exp(productivity - capacity + data["log_spawners"])

        def relative(load: Any) -> Any:
            share = load / curves.crowding(
                load, shape, _is(data["family"], curves.HOCKEY_STICK, xp), xp
            )
            for code, name in self.custom.items():
                own = curves.custom_curves[name](load, shape, xp)
                share = xp.where(_is(data["family"], code, xp), own, share)
            return share

        median = capacity + xp.log(relative(load))
        if not self.with_error:
            return median, None
        # Error in spawners counts for as much as the curve changes between their limits.
        change = relative(load * data["spawners_high"]) / relative(load * data["spawners_low"])
        return median, data["recruit_variance"] + (xp.log(change) / LIMITS_IN_SD) ** 2

    def log_likelihood(self, values: Arrays, data: Arrays, xp: Any) -> Any:
        median, error = self.predict(values, data, xp)
        return self.residuals.log_density(data["log_recruits"] - median, error, values, data, xp)

    def describe(self, values: Arrays) -> dict[str, Described]:
        data = self.data | self._curve_data(self.climate.by_regime, self.families)
        log_productivity, log_capacity, shape = self._curve(values, data, np)
        to_mean = self.residuals.scales(values, np)[3][:, None, :] / 2
        # An autocorrelation near 1 gives an enormous mean; keep it finite for the projector.
        scale = np.exp(np.minimum(to_mean, 20)) * self.recruit_scale
        productivity = np.exp(log_productivity) * scale / self.spawner_scale
        highest = np.exp(log_capacity) * scale
        family, shape = (np.broadcast_to(a, highest.shape) for a in (self.families, shape))
        described: Described = {
            "productivity": (BY_CELL, productivity),
            "highest_recruits": (BY_CELL, highest),
            "shape": (BY_CELL, shape),
            "family": (BY_CELL, family),
            **self.residuals.describe(values, "recruit"),
        }
        if self.hypothesis.uses_climate:
            typical = curves.recruits(self.spawner_scale, productivity, highest, shape, family)
            described["effect_recruits"] = regime_contrast(np.log(typical))
        for pooled, logs in ((self.productivity, log_productivity), (self.capacity, log_capacity)):
            if pooled.regime != "none":
                described[f"effect_{pooled.name}"] = regime_contrast(logs)
                if self.climate.covariate:
                    described[f"effect_covariate_on_{pooled.name}"] = pooled.per_covariate(values)
        return {"recruitment": described}

    def replicate(self, values: Arrays, rng: np.random.Generator) -> dict[str, Replicates]:
        median, error = self.predict(values, self.data, np)
        variance = self.residuals.scales(values, np)[3][:, None, :]
        noisy = rng.normal(median, np.sqrt(variance + (0 if error is None else error)))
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


def _is(family: Any, code: int, xp: Any) -> Any:
    return xp.abs(family - code) < 0.5  # `==` on a PyTensor variable compares identity


def _family_codes(dataset: Dataset, hypothesis: RecruitmentHypothesis) -> np.ndarray:
    """Each (regime, stock)'s position in `curves.family_names`."""
    names, place = curves.family_names(), f"hypothesis '{hypothesis.name}'"
    for family in sorted(hypothesis.families - set(names)):
        problem = f"{place}: unknown recruitment family '{family}'."
        raise InputError(problem, suggest(family, names), file=dataset.spec.label)
    if any(set(choice) != set(dataset.regimes) for choice in hypothesis.family_maps):
        remedy = f"Give a family for each of: {', '.join(dataset.regimes)}."
        raise InputError(
            f"{place}: its regimes are not the spec's.", remedy, file=dataset.spec.label
        )
    return np.array(
        [[names.index(hypothesis.family_of(s, r)) for s in dataset.stocks] for r in dataset.regimes]
    )
