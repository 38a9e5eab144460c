"""Density-dependent dispersal, and its fit to yearly straying rates."""

from dataclasses import replace

import numpy as np

from strayfit.curves import logistic, soft_clip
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
    log_arrangements,
    log_gamma,
    one_hot,
    unit_labels,
)
from strayfit.models.climate import Climate
from strayfit.models.pooling import Pooled, regime_contrast
from strayfit.spec.movement import DispersalHypothesis
from strayfit.support.arrays import Array, Backend
from strayfit.support.errors import InputError

# The linear form is 0.2 + 0.1 x predictor, so the same priors give rates of a like size.
_LINEAR_LEVEL, _LINEAR_STEP = 0.2, 0.1
_EDGE = 1e-9


class DispersalCurve:
    """DR = ceiling x logistic(intercept + slope x density) (Ware and Schweigert 2002, eq. 1).

    Density is spawners (SB), or spawners over the stock's given capacity, scaled to a mean of 1
    and centred. Without density the ceiling cannot be told from the intercept, and is 1.
    """

    def __init__(
        self, dataset: Dataset, hypothesis: DispersalHypothesis, strays: float = 0
    ) -> None:
        """`strays` is about how many tagged ones were recovered."""
        priors = dataset.spec.priors
        self.dataset, self.hypothesis = dataset, hypothesis
        self.climate = Climate(dataset, hypothesis)
        self.dense, self.linear = hypothesis.density != "none", hypothesis.form == "linear"
        homing = dataset.spec.tags.returns == "once"  # rivers differ far more than marine stocks
        self.intercept, self.slope = (
            Pooled(
                name,
                level,
                priors.homing_spread if homing else priors.dispersal_spread,
                priors.dispersal_regime,
                len(dataset.stocks),
                self.climate.size,
                hypothesis.regime if hypothesis.acts_on in (name, "both") else "none",
                by_stock=hypothesis.curve == "by_stock",
                covariate=bool(hypothesis.covariate),
                events=strays if name == "intercept" else 0,
            )
            for name, level in (
                ("intercept", priors.dispersal_intercept),
                ("slope", priors.dispersal_slope),
            )
        )
        self.parameters = self.intercept.parameters + (self.slope.parameters if self.dense else [])
        if self.dense and not self.linear:
            level, *others = self.parameters
            if level.prior.can_shift and priors.dispersal_ceiling.support == (0, 1):
                level = replace(level, under_ceiling="ceiling")
            self.parameters = [Parameter("ceiling", priors.dispersal_ceiling), level, *others]
        self.typical = self._typical_spawners() if self.dense else np.ones(len(dataset.stocks))

    def _typical_spawners(self) -> np.ndarray:
        """For each stock, the spawners at which density is 0."""
        dataset = self.dataset
        size = np.ones(len(dataset.stocks))
        if self.hypothesis.density == "relative":
            size = dataset.by_stock("capacity")
            if np.isnan(size).any():
                problem = f"hypothesis '{self.hypothesis.name}' needs every stock's capacity."
                remedy = "Add a `capacity` column (an assessment's unfished spawners) to `stocks`."
                raise InputError(problem, remedy, file=dataset.spec.label)
        return size * np.nanmean(dataset.mean_spawners / size)

    def density(self, spawners: np.ndarray) -> np.ndarray:
        """The covariate for spawners given as (..., stock)."""
        if not self.dense:
            return np.zeros(np.broadcast_shapes(spawners.shape, self.typical.shape))
        return spawners / self.typical - 1

    def predictor(self, values: Arrays, design: Array, density: Array) -> Array:
        level = self.intercept.at(values, design)
        return level + self.slope.at(values, design) * density if self.dense else level

    def rate(self, values: Arrays, predictor: Array, xp: Backend) -> Array:
        """The rate for a predictor with two trailing axes."""
        if self.linear:
            rate = soft_clip(_LINEAR_LEVEL + _LINEAR_STEP * predictor, xp)
        else:
            ceiling = values["ceiling"][..., None, None] if self.dense else 1.0
            rate = ceiling * logistic(predictor, xp)
        return _EDGE + (1 - 2 * _EDGE) * rate

    @property
    def step(self) -> float:
        """A unit of the predictor, in those of the intercept that is reported."""
        return _LINEAR_STEP if self.linear else 1.0

    def describe(self, values: Arrays) -> Described:
        dense, linear, design = self.dense, self.linear, self.climate.by_regime
        level = self.intercept.at(values, design)
        steepness = self.slope.at(values, design) if dense else np.zeros_like(level)
        intercept, slope = level - steepness, steepness / self.typical
        if linear:
            intercept, slope = _LINEAR_LEVEL + _LINEAR_STEP * intercept, _LINEAR_STEP * slope
        described: Described = {
            "ceiling": Quantity((), values.get("ceiling", np.ones(len(level)))),
            "intercept": Quantity(BY_CELL, intercept),
            "slope": Quantity(BY_CELL, slope),
            "linear": Quantity((), np.full(len(level), linear)),
        }
        if dense:
            described["effect_density"] = Quantity((), steepness.mean(axis=(1, 2)))
        if dense and not linear:
            # The paper writes ceiling / (1 + a exp(-b SB)) for all stocks at once.
            described["paper_a"] = Quantity(("regime",), np.exp(-intercept.mean(axis=-1)))
            described["paper_b"] = Quantity(("regime",), slope.mean(axis=-1))
        if self.intercept.regime != "none":
            described["effect_regime"] = regime_contrast(level)
        if self.slope.regime != "none":
            described["effect_regime_on_slope"] = regime_contrast(steepness)
        for pooled, name in ((self.intercept, "covariate"), (self.slope, "covariate_on_slope")):
            if self.climate.covariate and pooled.regime != "none":
                described[f"effect_{name}"] = pooled.per_covariate(values)
        return described


class DispersalRates(Model):
    """rate ~ Beta(DR x precision, (1 - DR) x precision), or beta-binomial where the number of
    tags recovered is known. One unit is one stock's releases in one year."""

    name = "dispersal"
    correlated = False
    target_accept = 0.9

    def __init__(self, dataset: Dataset, hypothesis: DispersalHypothesis) -> None:
        self.dataset, self.curve = dataset, DispersalCurve(dataset, hypothesis)
        self.observed = {"dispersal_rates": ("rate",)}
        self.variant = (self.curve.linear,)
        rates = dataset.rates
        self.units = rates[["stock", "year"]].assign(kind="dispersal_rates")
        precision = Parameter("rate_precision", dataset.spec.priors.dispersal_precision)
        self.parameters = [*self.curve.parameters, precision]

        self.data = {
            "dispersal_rates": rates["rate"].to_numpy(float, copy=True),
            "rate_design": self.curve.climate.design(rates["year"].to_numpy()),
            "rate_stock": one_hot(dataset.stock_index(rates["stock"]), len(dataset.stocks)),
            "rate_density": self.curve.density(rates["spawners"].to_numpy(float)[:, None]),
            "rate_tags": np.nan_to_num(rates["recovered"].to_numpy(float)),
        }

    @property
    def coordinates(self) -> Labels:
        return super().coordinates | {"rate": unit_labels(self.units)}

    def distribution(self, name: str) -> str:
        return "BetaBinomial" if self.data["rate_tags"].all() else "Beta"

    def _shapes(self, values: Arrays, data: Arrays, xp: Backend) -> tuple[Array, Array]:
        predictor = self.curve.predictor(values, data["rate_design"], data["rate_density"])
        own = (predictor * data["rate_stock"]).sum(axis=-1, keepdims=True)
        mean = self.curve.rate(values, own, xp).sum(axis=-1)
        precision = values["rate_precision"][..., None]
        return mean * precision, (1 - mean) * precision

    def log_likelihood(self, values: Arrays, data: Arrays, xp: Backend) -> Array:
        alpha, beta = self._shapes(values, data, xp)

        def log_beta(a: Array, b: Array) -> Array:
            return log_gamma(a, xp) + log_gamma(b, xp) - log_gamma(a + b, xp)

        tags, counted = data["rate_tags"], data["rate_tags"] > 0
        strayed, rate = xp.round(data["dispersal_rates"] * tags), data["dispersal_rates"]
        rate = xp.where(counted, 0.5, rate)
        bare = (alpha - 1) * xp.log(rate) + (beta - 1) * xp.log1p(-rate)
        ways = log_arrangements(xp.stack([strayed, tags - strayed], axis=-1), xp)
        binomial = log_beta(alpha + strayed, beta + (tags - strayed)) + ways
        return xp.where(counted, binomial, bare) - log_beta(alpha, beta)

    def describe(self, values: Arrays) -> dict[str, Described]:
        precision: Described = {"rate_precision": Quantity((), values["rate_precision"])}
        return {"dispersal": self.curve.describe(values) | precision}

    def simulate(self, values: Arrays, rng: np.random.Generator) -> Arrays:
        rates, tags = rng.beta(*self._shapes(values, self.data, np)), self.data["rate_tags"]
        counted = rng.binomial(tags.astype(int), rates) / np.maximum(tags, 1)
        return {"dispersal_rates": np.where(tags > 0, counted, rates)}

    def replicate(self, values: Arrays, rng: np.random.Generator) -> dict[str, Replicates]:
        rows = self.units[["stock", "year"]].assign(observed=self.data["dispersal_rates"])
        return {"dispersal_rates": Replicates(rows, self.simulate(values, rng)["dispersal_rates"])}
