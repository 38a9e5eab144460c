"""Net survival, G - M, from the yearly mass balance."""

from typing import Any

import numpy as np
import pandas as pd

from strayfit.inputs.dataset import Dataset
from strayfit.models.base import BY_CELL, Arrays, Described, Model, Replicates
from strayfit.models.climate import Climate
from strayfit.models.pooling import Pooled, regime_contrast
from strayfit.models.residuals import Residuals
from strayfit.spec.hypotheses import SurvivalHypothesis


class NetSurvival(Model):
    """final = initial x exp(G - M) + noise (Ware and Schweigert 2002, Appendix 1, eq. 4).

    `initial` is the biomass that starts the year in a stock after dispersal, and `final` is what
    is left of it before the next fishery; both are (year, stock). The noise is normal with
    variance proportional to `initial`. That centres the fit on sum(final) / sum(initial), the
    arithmetic balance, where a fit on logs would fall short of it; and `final` may be negative.
    One unit is one year of all stocks.
    """

    name = "survival"

    def __init__(
        self,
        dataset: Dataset,
        hypothesis: SurvivalHypothesis,
        years: np.ndarray,
        initial: np.ndarray,
        final: np.ndarray,
    ) -> None:
        priors = dataset.spec.priors
        self.dataset, self.years = dataset, years
        self.climate = Climate(dataset, hypothesis)
        self.units = pd.DataFrame({"stock": "", "year": years, "kind": "survivors"})
        observed = np.isfinite(initial * final)
        self.scale = np.mean(initial, axis=0, where=observed)
        self.level = Pooled(
            "survival",
            priors.survival_level,
            priors.survival_spread,
            priors.survival_regime,
            len(dataset.stocks),
            self.climate.size,
            hypothesis.regime,
        )
        self.residuals = Residuals(
            years, observed, dataset.spec.survival, priors.survival_noise, priors.survival_shared, priors
        )
        self.parameters = [*self.level.parameters, *self.residuals.parameters]
        root = np.where(observed, np.sqrt(initial / self.scale), 1.0)
        self.data = {
            **self.residuals.data,
            "design": self.climate.design(years),
            "root_initial": root,
            "scaled_final": np.where(observed, final / self.scale, 0.0) / root,
        }

    def _expected(self, values: Arrays, data: Arrays, xp: Any) -> Any:
        return xp.exp(self.level.at(values, data["design"])) * data["root_initial"]

    def log_likelihood(self, values: Arrays, data: Arrays, xp: Any) -> Any:
        residual = data["scaled_final"] - self._expected(values, data, xp)
        return self.residuals.log_density(residual, None, values, data, xp)

    def describe(self, values: Arrays) -> dict[str, Described]:
        net = self.level.at(values, self.climate.by_regime)
        described = {"net_survival": (BY_CELL, net), **self.residuals.describe(values, "survival")}
        if self.level.regime != "none":
            described["effect_regime"] = regime_contrast(net, self.level.regime)
        return {"survival": described}

    def replicate(self, values: Arrays, rng: np.random.Generator) -> dict[str, Replicates]:
        spread = np.sqrt(self.residuals.scales(values, np)[3])[:, None, :]
        to_biomass = self.data["root_initial"] * self.scale
        draws = rng.normal(self._expected(values, self.data, np), spread) * to_biomass
        year, stock = np.nonzero(self.data["observed"])
        observations = pd.DataFrame(
            {
                "stock": np.array(self.dataset.stocks)[stock],
                "year": self.years[year],
                "observed": (self.data["scaled_final"] * to_biomass)[year, stock],
            }
        )
        return {"survivors": Replicates(observations, draws[:, year, stock])}
