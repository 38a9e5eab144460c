"""Net survival, G - M, from the yearly mass balance."""

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.models.base import (
    BY_CELL,
    Arrays,
    Described,
    Labels,
    Model,
    Parameter,
    Quantity,
    Replicates,
)
from strayfit.models.climate import Climate
from strayfit.models.pooling import Pooled, regime_contrast
from strayfit.models.residuals import Residuals
from strayfit.spec.hypotheses import SurvivalHypothesis
from strayfit.support.arrays import Array, Backend


class NetSurvival(Model):
    """final = initial x exp(G - M) (Ware and Schweigert 2002, Appendix 1, eq. 4), with noise.

    `initial` is the biomass that starts the year in a stock after dispersal, and `final` is what
    is left of it before the next fishery; both are (year, stock). The arithmetic balance of a stock
    and regime is s = sum(final) / sum(initial), and each year counts by its part in that ratio:

        s + (final - s x initial) / mean(initial) ~ Normal(exp(G - M), residuals)

    These average to s exactly, so the fit conserves biomass, and their scatter is the ratio's
    sampling error. A fit on logs falls short of s, and regressing final on initial with
    autocorrelated residuals drifts away from it. One unit is one year of all stocks.
    """

    name, components = "survival", ("survival",)

    def __init__(
        self,
        dataset: Dataset,
        hypothesis: SurvivalHypothesis,
        years: np.ndarray,
        initial: np.ndarray,
        final: np.ndarray,
    ) -> None:
        priors = dataset.spec.priors
        self.dataset, self.years, self.observed = dataset, years, {"survival": ("year", "stock")}
        self.climate = Climate(dataset, hypothesis)
        self.units = pd.DataFrame({"stock": "", "year": years, "kind": "survival"})
        observed = np.isfinite(initial * final)
        self.level = Pooled(
            "survival",
            priors.survival_level,
            priors.survival_spread,
            priors.survival_regime,
            len(dataset.stocks),
            self.climate.size,
            hypothesis.regime,
            covariate=bool(hypothesis.covariate),
        )
        self.residuals = Residuals(
            years,
            observed,
            dataset.spec.survival,
            priors.survival_noise,
            priors.survival_shared,
            priors,
        )
        self.parameters = [*self.level.parameters, *self.residuals.parameters]
        regimes = len(dataset.regimes)
        self._each_regime = np.eye(regimes) - 1 / regimes
        if regimes > 1:
            self.parameters.append(
                Parameter("noise_regime", priors.noise_regime, (regimes,), ("regime",))
            )
        regime = dataset.regime_index(years)
        mean_initial, mean_final = (
            pd.DataFrame(np.where(observed, biomass, np.nan)).groupby(regime).transform("mean")
            for biomass in (initial, final)
        )
        balance = mean_final / mean_initial
        yearly = (balance + (final - balance * initial) / mean_initial).to_numpy()
        self.data = {
            **self.residuals.data,
            "design": self.climate.design(years),
            "in_regime": self._each_regime[regime],
            "survival": np.where(observed, yearly, 0.0),
        }

    def _expected(self, values: Arrays, data: Arrays, xp: Backend) -> Array:
        return xp.exp(self.level.at(values, data["design"]))

    def _log_scale(self, values: Arrays, in_regime: Array) -> Array:
        """Residuals may be wider in one regime, as a heavy fishery makes them; (..., row, 1)."""
        shift = values.get("noise_regime", 0 * values["noise_level"][..., None])
        return (in_regime * shift[..., None, :]).sum(axis=-1, keepdims=True)

    def log_likelihood(self, values: Arrays, data: Arrays, xp: Backend) -> Array:
        log_scale = self._log_scale(values, data["in_regime"])
        residual = (data["survival"] - self._expected(values, data, xp)) * xp.exp(-log_scale)
        jacobian = (data["observed"] * log_scale).sum(axis=-1)
        return self.residuals.log_density(residual, None, values, data, xp) - jacobian

    def describe(self, values: Arrays) -> dict[str, Described]:
        net = self.level.at(values, self.climate.by_regime)
        described = {
            "net_survival": Quantity(BY_CELL, net),
            **self.residuals.shocks.describe(values, "survival"),
        }
        scale = np.exp(self._log_scale(values, self._each_regime))
        described["survival_noise"] = Quantity(
            BY_CELL, described["survival_noise"].draws[:, None] * scale
        )
        described["survival_year_effect"] = Quantity(
            ("regime",),
            described["survival_year_effect"].draws[:, None] * scale[..., 0],
        )
        if self.level.regime != "none":
            described["effect_regime"] = regime_contrast(net)
        if self.climate.covariate:
            described["effect_covariate"] = self.level.per_covariate(values)
        return {"survival": described}

    @property
    def coordinates(self) -> Labels:
        return super().coordinates | {"year": self.years}

    def distribution(self, name: str) -> str:
        return "MvNormal"

    def simulate(self, values: Arrays, rng: np.random.Generator) -> Arrays:
        spread = np.sqrt(self.residuals.shocks.scales(values, np).variance)[:, None, :]
        spread = spread * np.exp(self._log_scale(values, self.data["in_regime"]))
        draws = rng.normal(self._expected(values, self.data, np), spread)
        return {"survival": draws * self.data["observed"]}

    def replicate(self, values: Arrays, rng: np.random.Generator) -> dict[str, Replicates]:
        draws = self.simulate(values, rng)["survival"]
        year, stock = np.nonzero(self.data["observed"])
        observations = pd.DataFrame(
            {
                "stock": np.array(self.dataset.stocks)[stock],
                "year": self.years[year],
                "observed": self.data["survival"][year, stock],
            }
        )
        return {"survival": Replicates(observations, draws[:, year, stock])}
