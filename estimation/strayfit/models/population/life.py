"""Adult survival, and the way that recruits become spawning biomass."""

from itertools import product

import numpy as np

from strayfit import dynamics
from strayfit.dataset import Dataset
from strayfit.models.base import BY_CELL, Arrays, Described, Parameter, Quantity
from strayfit.models.climate import Climate
from strayfit.models.pooling import Pooled, centred, regime_contrast
from strayfit.models.population.series import Series
from strayfit.models.shocks import Drift
from strayfit.spec.hypotheses import SurvivalHypothesis
from strayfit.spec.priors import Prior
from strayfit.support.arrays import Array, Backend

SCHEDULE = ("delayed", "distant", "pace")
# Priors on differences in G - M are taken at this yearly loss, and in proportion at any other.
USUAL_LOSS = 0.4
# About how well a series fixes a stock's G - M. Where stocks differ by more, a sampler would
# diverge on effects that were not centred.
_EFFECT_ERROR = 0.125
_SOFTNESS, _AGES_COMPARED, _GRID = 0.05, 40, 21


class Survival:
    """Adults keep exp(-loss) of their biomass a year, which is (1 - spawn loss) exp(G - M).

    The log of the loss is pooled and drifts, so adults can never replace themselves.
    """

    def __init__(self, series: Series, hypothesis: SurvivalHypothesis, one_drift: bool) -> None:
        dataset, priors = series.dataset, series.dataset.spec.priors
        self.climate, stocks = Climate(dataset, hypothesis), len(dataset.stocks)
        self._shed = -np.log1p(-dataset.spec.life_history.spawn_loss)
        mortality = dataset.natural_mortality
        if not priors.is_default("survival_level"):
            levels, mortality = [Parameter("survival_level", priors.survival_level)], None
        elif mortality is None:
            levels = [Parameter("adult_loss", priors.adult_loss)]
        else:  # the stocks' values of M usually come from one method, and so err together
            levels = [
                Parameter("mortality_error", priors.mortality_error, (stocks,), ("stock",)),
                Parameter("mortality_shared", priors.mortality_shared),
            ]
        self.effects = Pooled(
            "survival",
            None,
            priors.survival_spread,
            priors.survival_regime,
            stocks,
            self.climate.size,
            hypothesis.regime,
            by_stock=mortality is None,
            covariate=bool(hypothesis.covariate),
        )
        self.drift = drift_of("survival", series, self.climate, priors.survival_drift, one_drift)
        effects = centred(self.effects.parameters, _EFFECT_ERROR)
        self.parameters = [*levels, *effects, *self.drift.parameters]
        self.variant = self._shed
        self.data = {
            "survival_design": self.climate.design(series.climate_years),
            "survival_basis": self.drift.basis,
            "log_mortality": np.zeros(stocks) if mortality is None else np.log(mortality),
        }

    def log_loss(self, values: Arrays, data: Arrays, design: Array, xp: Backend) -> Array:
        """Without drift, as (..., row of the design, stock)."""
        if "survival_level" in values:
            loss = self._shed - values["survival_level"]
            level = xp.log((loss + xp.sqrt(loss**2 + _SOFTNESS**2)) / 2)[..., None]
        elif "adult_loss" in values:
            level = values["adult_loss"][..., None]
        else:
            error = values["mortality_error"] + values["mortality_shared"][..., None]
            level = error + data["log_mortality"]
        effects = self.effects.at(values, design) / USUAL_LOSS
        return level[..., None, :] - effects

    def net(self, log_loss: Array, xp: Backend) -> Array:
        """G - M."""
        return self._shed - xp.exp(log_loss)

    def typical(self, values: Arrays, data: Arrays, xp: Backend) -> Array:
        """G - M with no effect of climate, as (..., 1, stock)."""
        neutral = np.zeros((1, self.climate.size))
        return self.net(self.log_loss(values, data, neutral, xp), xp)

    def describe(self, values: Arrays, regime: np.ndarray) -> Described:
        """A regime's level is its mean over the years, given as each year's `regime`."""
        steady = self.log_loss(values, self.data, self.climate.by_regime, np)
        drift = self.drift.at(values, self.drift.basis) + np.zeros((1, len(regime), 1))
        net = np.stack(
            [
                self.net(steady[:, [r]] + (drift[:, regime == r] if r in regime else 0), np).mean(1)
                for r in range(steady.shape[1])
            ],
            axis=1,
        )
        latest = self.log_loss(values, self.data, self.climate.latest, np)[:, 0]
        now = self.net(latest + drift[:, -1], np)
        described: Described = {
            "net_survival": Quantity(BY_CELL, net),
            "current_survival_change": Quantity(("stock",), now - net[:, regime[-1]]),
            **self.drift.describe(values),
        }
        if self.effects.regime != "none":
            described["effect_regime"] = regime_contrast(net)
        if self.climate.covariate:
            rows = np.outer([0, 1], np.eye(self.climate.size)[0])
            at = self.net(self.log_loss(values, self.data, rows, np), np)
            described["effect_covariate"] = Quantity(("stock",), at[:, 1] - at[:, 0])
        return described


def drift_of(
    name: str, series: Series, climate: Climate, prior: Prior, unbroken: bool, lag: int = 0
) -> Drift:
    """Drift within the hypothesis's regimes; over all years if `unbroken`, or if it has none."""
    dataset, hypothesis = series.dataset, climate.hypothesis
    settings = dataset.spec.survival if name == "survival" else dataset.spec.recruitment
    years = series.climate_years[: len(series.years) - lag]
    stepped = hypothesis.regime != "none" and not (hypothesis.covariate or hypothesis.finds_shifts)
    periods = climate.regime_of(years) if stepped and not unbroken else np.zeros(len(years), int)
    wanted = getattr(hypothesis, "drift", None)
    wanted = settings.drift if wanted is None else wanted
    return Drift(name, prior, periods, len(dataset.stocks), wanted)


def schedule_from_ages(dataset: Dataset) -> dict[str, np.ndarray]:
    """By stock, the `Rates` under which a year class's spawning biomass best matches its ages'.

    That biomass is survival x weight x maturity at each age, with the last row holding for all
    older fish. The search is over a grid, which is fine enough beside the other errors.
    """
    life, table = dataset.spec.life_history, dataset.tables["ages"]
    assert dataset.natural_mortality is not None
    shares = np.linspace(0, 1, _GRID)
    grid = dict(zip(SCHEDULE, np.array(list(product(shares, shares, shares[1:]))).T, strict=True))
    best = []
    for j, stock in enumerate(dataset.stocks):
        own = table[table["stock"] == stock].sort_values("age")
        ages = dataset.lags[j] + np.arange(_AGES_COMPARED)
        mortality = np.interp(ages, own["age"], own["mortality"])
        wanted = np.interp(ages, own["age"], own["weight"] * own["maturity"], left=0)
        wanted = wanted * np.exp(mortality - np.cumsum(mortality))
        growth = np.exp(-dataset.natural_mortality[j]) / (1 - life.spawn_loss)
        rates = dynamics.Rates(
            growth,
            growth,
            1 - life.spawn_loss,
            dataset.entry[:, j],
            life.recruits_disperse,
            **{name: values[:, None] for name, values in grid.items()},
        )
        adults = np.zeros((len(grid["pace"]), 1))
        young, path = dynamics.steady_young(rates, 0.0), []
        for age in range(_AGES_COMPARED):
            year = dynamics.advance(
                rates, adults, young, np.array(float(age == 0)), 0.0, np.zeros((1, 1))
            )
            adults, young = year.biomass, year.young
            path.append(adults[:, 0])
        misfit = np.array(path) / np.sum(path, axis=0) - (wanted / wanted.sum())[:, None]
        best.append(np.argmin((misfit**2).sum(axis=0)))
    return {name: values[best] for name, values in grid.items()}
