"""Each brood's recruits regressed on its parents, for fish that spawn once (docs/salmon.md)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from strayfit.dataset import Dataset
from strayfit.models.base import BY_CELL, BY_STOCK, Arrays, Described, Parameter, Quantity
from strayfit.models.change.errors import Process, YearlyErrors, YearlyModel
from strayfit.models.pooling import Pooled, centred, contrasts
from strayfit.models.recruitment import Recruitment
from strayfit.models.recruitment_curve import ROUNDING, RecruitmentCurve
from strayfit.models.residuals import Residuals
from strayfit.models.shocks import YEARLY_RECRUITS_ERROR, Drift
from strayfit.spec.hypotheses import RecruitmentHypothesis
from strayfit.spec.priors import Prior
from strayfit.support.arrays import Array, Backend
from strayfit.support.seeds import derive_seed
from strayfit.support.trees import flattened

# About the standard error of one stock's log alpha or log Smax. It only guides the sampler.
_USUAL_ERROR = 0.25
# Unknown spawners are drawn from so many of the stock's latest.
_RECENT = 10
_MOST_VARIANCE = 20.0


class _Alpha(Pooled):
    """Stocks' effects are SD x (z + z^3 / 6), whose tails are like Student's t with 4 degrees of
    freedom. Under a normal, a lone sink would be drawn up towards its neighbours."""

    def at(self, values: Arrays, design: Array) -> Array:
        normal = super().at(values, design)
        if self.stocks == 1:
            return normal
        z = values[f"{self.name}_stock_z"][..., None, :] @ contrasts(self.stocks)
        return normal + values[f"{self.name}_stock_sd"][..., None, None] * z * z**2 / 6


@dataclass(frozen=True)
class _Highest(Pooled):
    """Log highest recruits = log alpha + log Smax - 1, of which the pooled part is log Smax.

    Rivers are pooled by their size in fish. To pool Smax as a multiple of each river's own spawners
    would take a depleted river, or a sink, for a small one. `log_size` is each stock's log scale
    over the stocks' mean.
    """

    alpha: Pooled | None = None
    log_size: tuple[float, ...] = ()

    def at(self, values: Arrays, design: Array) -> Array:
        assert self.alpha is not None
        log_smax = super().at(values, design) - np.array(self.log_size)
        return log_smax + self.alpha.at(values, design) - 1


class BroodCurve(RecruitmentCurve):
    """Ricker's is alpha S exp(-S / Smax). Any family is pooled in those terms, so that a change in
    productivity moves alpha and leaves Smax."""

    def __init__(self, dataset: Dataset, hypothesis: RecruitmentHypothesis, scale: Array) -> None:
        super().__init__(dataset, hypothesis, scale, ROUNDING)
        for place, p in enumerate(self.parameters):
            if p.name.endswith("stock_z"):
                self.parameters[place] = centred([p], _USUAL_ERROR)[0]
            elif p.name.endswith("shift_sd"):  # rivers differ far more than their shifts do
                self.parameters[place] = replace(p, prior=dataset.spec.priors.recruitment_spread)

    def _pooled(
        self, name: str, level: Prior | None, shifts: bool, unrelated: bool = False
    ) -> Pooled:
        """No part is left unrelated: Smax is pooled on each river's mean spawners."""
        priors, pooled = self.dataset.spec.priors, super()._pooled(name, level, shifts)
        if name == "productivity":
            return replace(
                _Alpha(**vars(pooled)), level=priors.alpha_level, spread=priors.alpha_spread
            )
        if name == "capacity":
            smax = replace(pooled, level=priors.smax_level, spread=priors.smax_spread)
            logs = np.log(self.spawner_scale)
            return _Highest(
                **vars(smax), alpha=self.productivity, log_size=tuple(logs - logs.mean())
            )
        return pooled


class Seen(NamedTuple):
    """How a brood's error e shows in its count, as (..., brood, stock):

        log count = centre + gain x (e + a normal of variance `blur`)

    Where no strays are counted with it, `centre` is the median curve and `gain` is 1.
    """

    centre: Array
    gain: Array
    blur: Array | None


def by_origin(counted: Array, transition: Array) -> Array:
    """Solves counted[b, i] = sum over j of born[b, j] M[b, j, i] for `born`, which may fall below
    0 where a count is mostly strays. A count that is unknown is taken at its stock's mean."""
    filled = np.where(np.isnan(counted), np.nanmean(counted, axis=0), counted)
    return (filled[:, None, :] @ np.linalg.pinv(transition))[:, 0]


class Broods(Recruitment, YearlyModel):
    """For stock j and brood b, with spawners S and the median curve f:

        R[j,b] = f[j](S[j,b]) exp(e[j,b]),   e[j,b] = rho e[j,b-1] + shared normal + own normal

    R is by river of birth. Where the table counts recruits on arrival, `transition` is M as
    (regime, source, destination), and river i's count is M[i,i] R[i,b] + the strays that came.
    There is no latent state: those strays follow from the other rivers' counts.
    """

    name = "broods"

    def __init__(
        self, dataset: Dataset, hypothesis: RecruitmentHypothesis, transition: Array | None = None
    ) -> None:
        settings, priors, years = dataset.spec.recruitment, dataset.spec.priors, dataset.birth_years
        # Spawners and recruits share a scale, so that alpha is pooled as recruits per spawner.
        scale = np.nanmean(dataset.grid("spawners", years), axis=0)
        super().__init__(dataset, hypothesis, (scale, scale))
        self.curve = BroodCurve(dataset, hypothesis, scale)
        # Pink salmon may have a brood only every other year.
        self.step = max(int(np.gcd.reduce(np.diff(years))), 1)
        self.residuals = Residuals(
            years // self.step,
            self.data["observed"] > 0,
            settings,
            priors.recruitment_noise,
            priors.recruitment_shared,
            priors,
        )
        drifts = settings.drift if hypothesis.drift is None else hypothesis.drift
        self.drift = Drift(
            "recruit",
            priors.recruitment_drift,
            dataset.regime_index(years),
            len(scale),
            drifts,
            YEARLY_RECRUITS_ERROR,
        )
        self.parameters = [
            *self.curve.parameters,
            *self.residuals.parameters,
            *self.drift.parameters,
        ]
        self.data |= self.residuals.data | flattened(self._curve_data)
        self.data["drift_basis"] = self.drift.basis
        self.has_strays = transition is not None
        if transition is not None:
            self.data |= self._strays(transition[dataset.regime_index(years)])
            self.parameters.append(Parameter("immigrant_noise", priors.immigrant_noise))
        self.variant = (*self.variant, self.has_strays, tuple(scale))
        self.processes = [Process("recruitment", years, {"recruitment": 0})]

    def _strays(self, transition: Array) -> Arrays:
        """Each count's strays, and the variance that they owe to rivers whose count is unknown."""
        away = transition * (1 - np.eye(transition.shape[-1]))
        born = by_origin(self.recruits, transition).clip(min=0)
        doubt = np.isnan(self.recruits) * np.nanvar(self.recruits, axis=0)
        return {
            "homing": np.diagonal(transition, axis1=1, axis2=2).copy(),
            "strays": np.einsum("bj,bji->bi", born, away) / self.recruit_scale,
            "stray_variance": np.einsum("bj,bji->bi", doubt, away**2) / self.recruit_scale**2,
        }

    def seen(self, values: Arrays, data: Arrays, xp: Backend) -> Seen:
        """A count of own fish and strays is taken as the lognormal with its mean and variance."""
        median, error = self.predict(values, data, xp)
        median = median + self.drift.at(values, data["drift_basis"])
        if not self.has_strays:
            return Seen(median, np.ones(self.recruits.shape), error)
        variance = xp.minimum(self.residuals.shocks.scales(values, xp).variance, _MOST_VARIANCE)
        variance = variance[..., None, :]
        own = data["homing"] * xp.exp(median + variance / 2)
        mean = own + data["strays"]
        from_own = (own / mean) ** 2 * (xp.exp(variance) - 1)
        from_strays = (values["immigrant_noise"][..., None, None] * data["strays"]) ** 2
        from_strays = (from_strays + data["stray_variance"]) / mean**2
        of_brood = xp.log1p(from_own) + 1e-12
        whole = xp.log1p(from_own + from_strays) + 1e-12
        blur = whole - of_brood + (0.0 if error is None else error)
        squared_gain = of_brood / variance
        return Seen(xp.log(mean) - whole / 2, xp.sqrt(squared_gain), blur / squared_gain)

    def with_errors(
        self, values: Arrays, data: Arrays, xp: Backend
    ) -> tuple[Array, list[YearlyErrors]]:
        centre, gain, blur = self.seen(values, data, xp)
        errors = (data["log_recruits"] - centre) / gain
        stretch = (data["observed"] * xp.log(gain)).sum(axis=-1)
        logp = self.residuals.log_density(errors, blur, values, data, xp) - stretch
        # What is left of no error, after one of 1 in the brood before, is minus the carry.
        unit = self.residuals.surprises(0 * errors, 1 + 0 * errors, blur, values, data, xp)
        return logp, [YearlyErrors(errors, -unit.values, unit.own, unit.common, data["observed"])]

    def log_likelihood(self, values: Arrays, data: Arrays, xp: Backend) -> Array:
        return self.with_errors(values, data, xp)[0]

    def simulate(self, values: Arrays, rng: np.random.Generator) -> Arrays:
        centre, gain, blur = self.seen(values, self.data, np)
        variance = self.residuals.shocks.scales(values, np).variance[:, None, :]
        noisy = rng.normal(centre, gain * np.sqrt(variance + (0 if blur is None else blur)))
        return {"log_recruits": noisy * self.data["observed"]}

    def describe(self, values: Arrays) -> dict[str, Described]:
        """The curve is the mean's. `states` has what pairing and an outlook need."""
        recruitment = super().describe(values)["recruitment"] | self.drift.describe(values)
        variance = self.residuals.shocks.scales(values, np).variance
        to_mean = np.exp(np.minimum(variance / 2, _MOST_VARIANCE))[:, None]
        rng = np.random.default_rng(derive_seed(self.dataset.spec.seed, "unfinished broods"))
        parts = [self._states(batch, rng) for batch in self.batches(values)]
        states = {
            name: Quantity(dims, np.concatenate([part[name].draws for part in parts]))
            for name, (dims, _) in parts[0].items()
        }
        states["mean_recruits"] = Quantity(BY_CELL, states["mean_recruits"].draws * to_mean)
        return {"recruitment": recruitment, "states": states}

    def _states(self, values: Arrays, rng: np.random.Generator) -> Described:
        dataset, lag = self.dataset, int(self.dataset.lags.max())
        last = int(dataset.fitted_years[-1])
        # The broods that still have fish at sea after the last year.
        years = np.arange(last + 2 - lag - len(dataset.entry), last + 1)
        count = len(values["noise_level"])
        spawners = np.stack(
            [self._spawners_in(int(year), last, count, rng) for year in years], axis=1
        )
        errors = self._errors_until(values, last - lag, len(years) - lag + 1, rng)
        recruits = np.exp(self._log_median(values, years, spawners)[:, :-lag] + errors[:, 1:])
        # The share entry[k] of brood b returns in the year b + lag + k.
        due = [
            sum(
                dataset.entry[k] * recruits[:, ahead - k - 1]
                for k in range(ahead, len(dataset.entry))
            )
            for ahead in range(1, len(dataset.entry))
        ]
        median = np.exp(self.predict(values, self.data, np)[0]) * self.recruit_scale
        regime = dataset.regime_index(self.years)
        rows = [regime == r if r in regime else regime >= 0 for r in range(len(dataset.regimes))]
        usual = np.stack([median[:, own].mean(axis=1) for own in rows], axis=1)
        drift = (self.drift.at(values, self.drift.basis) + 0 * median)[:, -1]
        change = drift + self.curve.since_shift(values, dataset.regime_index([last])[0], 0.0)
        return {
            "mean_recruits": Quantity(BY_CELL, usual),
            "net_survival": Quantity(BY_CELL, np.zeros_like(usual)),
            "current_recruit_change": Quantity(BY_STOCK, change),
            "last_spawners": Quantity(("years_back", "stock"), spawners[:, : -lag - 1 : -1]),
            "at_sea": Quantity(("years_ahead", "stock"), np.stack([*due, 0 * change], axis=1)),
            "last_recruit_shock": Quantity(BY_STOCK, errors[:, -1]),
        }

    def _spawners_in(self, year: int, last: int, count: int, rng: np.random.Generator) -> Array:
        """As (draw, stock). A line that spawns every other year lends its spawners to the year
        between, so that each year of an outlook stands for the next run."""
        years = self.dataset.fitted_years
        found = []
        for series in self.dataset.grid("spawners", years).T:
            known = dict(zip(years[series > 0], series[series > 0], strict=True))
            alternate = not (np.diff(list(known)) % 2).any()
            near = [year, year + 1, year - 1 if year == last else year] if alternate else [year]
            given = [known[each] for each in near if each in known][:1]
            found.append(rng.choice(given or list(known.values())[-_RECENT:], count))
        return np.column_stack(found)

    def _log_median(self, values: Arrays, years: Array, spawners: Array) -> Array:
        """Of the recruits of these broods, each under the climate of the last that was counted by
        then, or its own regime's if that is another."""
        row = np.maximum(np.searchsorted(self.years, years, "right") - 1, 0)
        climate = self.curve.climate
        regime = np.maximum(climate.regime_of(years), 0)
        design = self._curve_data.design[row].copy()
        if not (climate.covariate or self.curve.hypothesis.finds_shifts):
            design = climate.by_regime[regime]
        data = self.curve.data(self.years[row])._replace(design=design)
        curve = self.curve.at(values, data, np)
        load = np.exp(curve.log_productivity - curve.log_capacity) * spawners / self.spawner_scale
        logs = curve.log_capacity + np.log(
            self.curve.relative(load, curve, np) * self.recruit_scale
        )
        return logs + self.drift.at(values, self.drift.basis[row])

    def _errors_until(
        self, values: Arrays, last: int, count: int, rng: np.random.Generator
    ) -> Array:
        """Those of the `count` broods up to `last`, as (draw, brood, stock). Each is drawn given
        the one before, and given its own count if it has one."""
        scales = self.residuals.shocks.scales(values, np)
        centre, gain, blur = self.seen(values, self.data, np)
        shown = (self.data["log_recruits"] - centre) / gain
        blur = np.broadcast_to(0.0 if blur is None else blur, shown.shape)
        rows = {year: row for row, year in enumerate(self.years)}
        error, errors = np.zeros(scales.variance.shape), []
        for year in range(min(self.years[0], last - count + 1), last + 1):
            if (year - self.years[0]) % self.step == 0:
                shared = np.sqrt(scales.shared_variance) * rng.normal(size=(len(error), 1))
                error = scales.autocorrelation * error + shared
                error = error + np.sqrt(scales.own_variance) * rng.normal(size=error.shape)
            if (row := rows.get(year)) is not None:
                trust = scales.yearly_variance / (scales.yearly_variance + blur[:, row])
                surprise = shown[:, row] - rng.normal(error, np.sqrt(blur[:, row]))
                error = error + self.data["observed"][row] * trust * surprise
            errors.append(error)
        return np.stack(errors[-count:], axis=1)
