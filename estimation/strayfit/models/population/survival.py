"""The adults' survival, by stock and regime, and the slow drift that it and recruitment have."""

from typing import Literal, NamedTuple

import numpy as np

from strayfit.models.base import BY_CELL, BY_STOCK, Arrays, Described, Parameter, Quantity
from strayfit.models.climate import Climate
from strayfit.models.pooling import Pooled, centred, regime_contrast
from strayfit.models.population.series import YearlySeries
from strayfit.models.shocks import YEARLY_RECRUITS_ERROR, Drift
from strayfit.spec.hypotheses import SeriesHypothesis, SurvivalHypothesis
from strayfit.support.arrays import Array, Backend

# Priors on differences in G - M are taken at this yearly loss, and in proportion at any other.
USUAL_LOSS = 0.4
# About how well a series fixes a stock's G - M. Where stocks differ by more, a sampler would
# diverge on effects that were not centred.
_EFFECT_ERROR = 0.125
# The same for one year's log recruits and log loss. It is twice that if no recruits are counted.
_YEARLY_ERRORS = {"recruit": YEARLY_RECRUITS_ERROR, "survival": 0.35}


class SurvivalData(NamedTuple):
    """The climate's `design` and the drift's `basis`, each by row, and any log M by stock."""

    design: Array
    basis: Array
    log_mortality: Array | None


class AdultSurvival:
    """Adults keep exp(-loss) of their biomass a year, which is (1 - spawn loss) exp(G - M).

    The log of the loss is pooled and drifts, so adults can never replace themselves.
    """

    def __init__(self, series: YearlySeries, hypothesis: SurvivalHypothesis) -> None:
        dataset, priors = series.dataset, series.dataset.spec.priors
        stocks = len(dataset.stocks)
        self.climate = Climate(dataset, hypothesis)
        self._years = series.climate_years
        self._shed = -np.log1p(-dataset.spec.life_history.spawn_loss)
        self._mortality = dataset.natural_mortality
        if self._mortality is None:
            self._levels = [Parameter("adult_loss", priors.adult_loss)]
        else:  # the stocks' values of M usually come from one method, and so err together
            self._levels = [
                Parameter("mortality_shared", priors.mortality_shared),
                Parameter("mortality_error", priors.mortality_error, (stocks,), BY_STOCK),
            ]
        self.effects = Pooled(
            "survival",
            None,
            priors.survival_spread,
            priors.survival_regime,
            stocks,
            self.climate.size,
            hypothesis.regime,
            by_stock=self._mortality is None,
            covariate=bool(hypothesis.covariate),
        )
        self.drift = drift_of("survival", series, self.climate)

    @property
    def parameters(self) -> list[Parameter]:
        effects = centred(self.effects.parameters, _EFFECT_ERROR)
        return [*self._levels, *effects, *self.drift.parameters]

    def data(self, rows: np.ndarray | slice = slice(None)) -> SurvivalData:
        """For these rows of the years."""
        return SurvivalData(
            design=self.climate.design(self._years)[rows],
            basis=self.drift.basis[rows],
            log_mortality=None if self._mortality is None else np.log(self._mortality),
        )

    def log_loss(self, values: Arrays, data: SurvivalData) -> Array:
        """Without drift, as (..., row of the design, stock)."""
        if data.log_mortality is None:
            level = values["adult_loss"][..., None]
        else:
            error = values["mortality_error"] + values["mortality_shared"][..., None]
            level = data.log_mortality + error
        return level[..., None, :] - self.effects.at(values, data.design) / USUAL_LOSS

    def net(self, log_loss: Array, xp: Backend) -> Array:
        """G - M."""
        return self._shed - xp.exp(log_loss)

    def yearly(self, values: Arrays, data: SurvivalData, xp: Backend) -> Array:
        """G - M with climate and drift, as (..., row, stock)."""
        return self.net(self.log_loss(values, data) + self.drift.at(values, data.basis), xp)

    def typical(self, values: Arrays, data: SurvivalData, xp: Backend) -> Array:
        """G - M with neither, as (..., 1, stock)."""
        neutral = np.zeros((1, self.climate.size))
        return self.net(self.log_loss(values, data._replace(design=neutral)), xp)

    def describe(self, values: Arrays, regime: np.ndarray) -> Described:
        """A regime's level is its mean over the years, given as each year's `regime`."""
        data = self.data()

        def log_loss(design: Array) -> Array:
            return self.log_loss(values, data._replace(design=design))

        steady = log_loss(self.climate.by_regime)
        drift = self.drift.at(values, data.basis) + np.zeros((1, len(regime), 1))
        net = np.stack(
            [
                self.net(steady[:, [r]] + (drift[:, regime == r] if r in regime else 0), np).mean(1)
                for r in range(steady.shape[1])
            ],
            axis=1,
        )
        now = self.net(log_loss(self.climate.latest)[:, 0] + drift[:, -1], np)
        described: Described = {
            "net_survival": Quantity(BY_CELL, net),
            "current_survival_change": Quantity(BY_STOCK, now - net[:, regime[-1]]),
            **self.drift.describe(values),
        }
        if self.effects.regime != "none":
            described["effect_regime"] = regime_contrast(net)
        if self.climate.covariate:
            at = self.net(log_loss(np.outer([0, 1], np.eye(self.climate.size)[0])), np)
            described["effect_covariate"] = Quantity(BY_STOCK, at[:, 1] - at[:, 0])
        return described


def drift_of(name: Literal["recruit", "survival"], series: YearlySeries, climate: Climate) -> Drift:
    """Drift within the hypothesis's regimes, or over all the years if it has none."""
    spec, hypothesis = series.dataset.spec, climate.hypothesis
    assert isinstance(hypothesis, SeriesHypothesis)
    years = series.climate_years
    by_default, prior = spec.survival.drift, spec.priors.survival_drift
    if name == "recruit":  # the last years' young have not yet been seen
        years = years[: len(years) - series.dataset.lags.max()]
        by_default, prior = spec.recruitment.drift, spec.priors.recruitment_drift
    error = _YEARLY_ERRORS[name] * (1 if series.recruits.seen.any() else 2)
    stepped = hypothesis.regime != "none" and not (hypothesis.covariate or hypothesis.finds_shifts)
    periods = climate.regime_of(years) if stepped else np.zeros(len(years), int)
    wanted = by_default if hypothesis.drift is None else hypothesis.drift
    return Drift(name, prior, periods, len(series.dataset.stocks), wanted, error)
