"""Priors as printable data: a distribution's name and its arguments, as PyMC spells them."""

import math
from functools import lru_cache
from typing import TYPE_CHECKING, ClassVar, Self

from pydantic import ConfigDict, Field, model_validator

from strayfit.spec.base import Section
from strayfit.support.errors import suggest

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

_REAL, _POSITIVE, _UNIT = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)
_DISTRIBUTIONS = {
    "Normal": (("mu", "sigma"), _REAL),
    "StudentT": (("nu", "mu", "sigma"), _REAL),
    "Gumbel": (("mu", "beta"), _REAL),
    "HalfNormal": (("sigma",), _POSITIVE),
    "LogNormal": (("mu", "sigma"), _POSITIVE),
    "Gamma": (("alpha", "beta"), _POSITIVE),
    "Exponential": (("lam",), _POSITIVE),
    "Beta": (("alpha", "beta"), _UNIT),
    "Uniform": (("lower", "upper"), _REAL),
}


class Prior(Section):
    """For example `{ distribution = "Normal", mu = 0, sigma = 1 }`."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, float] = Field(init=False)

    distribution: str

    @property
    def arguments(self) -> dict[str, float]:
        return dict(self.__pydantic_extra__)

    @property
    def support(self) -> tuple[float, float]:
        if self.distribution == "Uniform":
            return self.arguments["lower"], self.arguments["upper"]
        return _DISTRIBUTIONS[self.distribution][1]

    @property
    def can_shift(self) -> bool:
        """Whether adding to `mu` adds the same to every value."""
        return self.distribution in {"Normal", "StudentT"}

    @model_validator(mode="after")
    def _well_formed(self) -> Self:
        if self.distribution not in _DISTRIBUTIONS:
            hint = suggest(self.distribution, _DISTRIBUTIONS)
            raise ValueError(f"unknown distribution '{self.distribution}'. {hint}")
        names = _DISTRIBUTIONS[self.distribution][0]
        if set(self.arguments) != set(names):
            raise ValueError(f"{self.distribution} takes exactly: {', '.join(names)}.")
        for name, value in self.arguments.items():
            if name not in {"mu", "lower", "upper"} and value <= 0:
                raise ValueError(f"{name} must be above 0.")
        if self.support[0] >= self.support[1]:
            raise ValueError("lower must be below upper.")
        return self

    def frozen(self) -> "rv_frozen":
        """The same distribution in SciPy, for densities and draws without PyMC."""
        return _frozen(self.distribution, **self.arguments)

    def __str__(self) -> str:
        arguments = ", ".join(f"{name}={value:g}" for name, value in self.arguments.items())
        return f"{self.distribution}({arguments})"


@lru_cache(maxsize=1000)  # SciPy is slow to make one
def _frozen(distribution: str, **a: float) -> "rv_frozen":
    from scipy import stats

    return {
        "Normal": lambda: stats.norm(a["mu"], a["sigma"]),
        "StudentT": lambda: stats.t(a["nu"], a["mu"], a["sigma"]),
        "Gumbel": lambda: stats.gumbel_r(a["mu"], a["beta"]),
        "HalfNormal": lambda: stats.halfnorm(scale=a["sigma"]),
        "LogNormal": lambda: stats.lognorm(a["sigma"], scale=math.exp(a["mu"])),
        "Gamma": lambda: stats.gamma(a["alpha"], scale=1 / a["beta"]),
        "Exponential": lambda: stats.expon(scale=1 / a["lam"]),
        "Beta": lambda: stats.beta(a["alpha"], a["beta"]),
        "Uniform": lambda: stats.uniform(a["lower"], a["upper"] - a["lower"]),
    }[distribution]()


def prior(distribution: str, *values: float) -> Prior:
    """A prior from its distribution's name and arguments, in PyMC's order."""
    names = _DISTRIBUTIONS[distribution][0]
    return Prior.model_validate(
        {"distribution": distribution, **dict(zip(names, values, strict=True))}
    )


def _default(meaning: str, distribution: str, *values: float) -> Prior:
    return Field(prior(distribution, *values), description=meaning)


class Priors(Section):
    """Every prior, on scale-free quantities, so that a change of unit changes nothing.

    Any other key is an add-on model's, and is checked when the models are known.
    """

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Prior] = Field(init=False)

    retired: ClassVar = {"sighting_trust": "Remove it: it had no effect."}

    dispersal_ceiling: Prior = _default("Highest possible dispersal rate", "Beta", 2, 2)
    dispersal_intercept: Prior = _default("Logit at the mean biomass", "Normal", -1, 1.5)
    dispersal_slope: Prior = _default("Change in logit per mean biomass", "Normal", 0, 1.5)
    dispersal_regime: Prior = _default("A regime's shift in either", "Normal", 0, 1)
    dispersal_spread: Prior = _default("SD of either between stocks", "HalfNormal", 0.5)
    homing_spread: Prior = _default("The same, for fish that return once", "HalfNormal", 1.5)
    dispersal_precision: Prior = _default("Beta precision of a yearly rate", "LogNormal", 3.5, 1)
    movement_variation: Prior = _default("SD of log odds by year or cohort", "Gamma", 0.5, 2.5)
    group_shift: Prior = _default("A release group's shift in the logit", "Normal", 0, 2.5)
    group_spread: Prior = _default("SD of that between stocks, or by route", "HalfNormal", 1)

    distance_decay: Prior = _default("Log of B times the mean distance", "Normal", 0, 1)
    distance_regime: Prior = _default("A regime's shift in log B", "Normal", 0, 0.5)
    distance_spread: Prior = _default("SD of log B between sources", "HalfNormal", 0.5)
    distance_precision: Prior = _default("Dirichlet precision of strays", "LogNormal", 2, 1)
    distance_pull: Prior = _default("SD of destinations' log pull", "HalfNormal", 1)
    distance_biomass: Prior = _default("Change in log pull with log spawners", "Normal", 0, 1)
    pattern_spread: Prior = _default("SD of free log destination shares", "LogNormal", 0, 0.5)

    tag_detection: Prior = _default("Logit of initial retention x detection", "Normal", 0, 1.5)
    tag_recovery_rate: Prior = _default("Logit recovery rate, harvest unknown", "Normal", -3, 2)
    tag_year: Prior = _default("A year's shift in that recovery rate", "Normal", 0, 0.75)
    tag_spread: Prior = _default("SD of either logit between stocks", "HalfNormal", 0.5)
    tag_effort: Prior = _default("Logit recovery rate in a quiet area", "Normal", 0, 2)
    tag_season: Prior = _default("Log share of a year's fishing in a step", "Normal", 0, 1.5)
    tag_programme: Prior = _default("A programme's shift in either logit", "Normal", 0, 1)
    tag_survival: Prior = _default("Yearly survival with the tag", "Beta", 3, 2)
    tag_loss_spread: Prior = _default("SD of log loss rate between areas", "Uniform", 0.15, 0.45)
    tag_stratum: Prior = _default("Log odds between a stock's sampling strata", "Normal", 0, 2)
    tag_scanned: Prior = _default("Fraction scanned, where no agency gives it", "Beta", 1.5, 3)
    tag_overdispersion: Prior = _default("Variance of counts / mean - 1", "LogNormal", 0, 1.5)
    tag_clumping: Prior = _default("SD of its log, for fish that return once", "HalfNormal", 1)

    recruitment_productivity: Prior = _default("Log slope at the origin", "Normal", 1, 0.75)
    recruitment_capacity: Prior = _default("Log highest over mean recruits", "Gumbel", 0, 1)
    recruitment_shape: Prior = _default("Log shape of a custom curve", "Normal", 0, 0.5)
    recruitment_dome: Prior = _default("Inverse softplus of Ware's d", "Normal", -0.5, 0.75)
    ware_shape: Prior = _default("Inverse softplus of Ware's shape", "Normal", -0.5, 0.75)
    blend_beverton_holt: Prior = _default("Beverton and Holt's weight in a blend", "Beta", 0.5, 1)
    blend_ricker: Prior = _default("Ricker's share of the rest of a blend", "Beta", 0.5, 0.5)
    recruitment_regime: Prior = _default("A regime's shift in either log", "Normal", 0, 0.5)
    recruitment_spread: Prior = _default("SD of slope, shape or shift by stock", "HalfNormal", 0.3)
    recruitment_noise: Prior = _default("Log SD of a stock's own shocks", "Normal", -0.7, 0.5)
    recruitment_shared: Prior = _default("SD of the shared year effect", "HalfNormal", 0.4)
    recruitment_drift: Prior = _default("SD of a year's drift in log recruits", "HalfNormal", 0.05)
    recruit_yield: Prior = _default("Log spawners per recruit over the balance", "Normal", 0, 0.4)

    alpha_level: Prior = _default("Stocks' mean log alpha, of the median curve", "Normal", 1.25, 1)
    alpha_spread: Prior = _default("SD of log alpha between stocks", "HalfNormal", 0.75)
    smax_level: Prior = _default("Stocks' mean log of Smax / mean spawners", "Normal", 1, 1)
    smax_spread: Prior = _default("SD of log Smax between stocks", "LogNormal", 0, 0.6)
    immigrant_noise: Prior = _default("Yearly CV of the strays in a brood", "HalfNormal", 0.3)

    survival_level: Prior = _default("Net survival, G - M", "Normal", 0, 0.3)
    survival_regime: Prior = _default("A regime's shift in G - M", "Normal", 0, 0.2)
    survival_spread: Prior = _default("SD of G - M between stocks", "HalfNormal", 0.2)
    survival_noise: Prior = _default("Log SD of a stock's own shocks", "Normal", -1.5, 1)
    survival_shared: Prior = _default("SD of the shared year effect", "HalfNormal", 0.15)
    survival_drift: Prior = _default("SD of a year's drift in log adult loss", "HalfNormal", 0.075)
    harvest_change: Prior = _default("Change in log biomass with harvest rate", "Normal", 0, 0.3)
    adult_loss: Prior = _default("Log of the adults' yearly loss rate", "Normal", -1, 0.75)
    mortality_error: Prior = _default("Log of that loss over a given M", "Normal", 0, 0.15)
    mortality_shared: Prior = _default("A further error in M, for all stocks", "Normal", 0, 0.3)

    young_delayed: Prior = _default("Share of a recruit's worth still to be gained", "Beta", 1, 1)
    young_distant: Prior = _default("Share of that which is two stages away", "Beta", 1, 1)
    young_pace: Prior = _default("Share of a stage that moves on in a year", "Beta", 2, 2)
    young_vulnerability: Prior = _default("Fishing on immature over mature fish", "Beta", 1, 1)
    mature_growth: Prior = _default("Share of delayed gains that are growth", "Beta", 1, 1)
    young_biomass: Prior = _default("Immature over mature biomass", "LogNormal", -0.7, 0.5)
    catch_cost: Prior = _default("Spawners lost to a unit of mature catch", "LogNormal", -0.1, 0.15)
    catch_timing: Prior = _default("Share of that lost before spawning", "Beta", 2, 1)
    catch_following: Prior = _default("Change in log catch with log biomass", "Normal", 0.75, 0.5)
    catch_scatter: Prior = _default("Scale of log catch about that, less 0.1", "HalfNormal", 0.5)

    assessment_error: Prior = _default("Log SD of a series with no limits", "Normal", -2.3, 0.75)
    index_error: Prior = _default("Log SD of a survey, beyond its cv", "Normal", -1.4, 0.6)
    catchability: Prior = _default("Log catchability over its guess", "Normal", 0, 1)

    noise_spread: Prior = _default("SD of log noise between stocks", "HalfNormal", 0.3)
    noise_regime: Prior = _default("A regime's shift in log survival noise", "Normal", 0, 0.3)
    autocorrelation: Prior = _default("Lag-1 correlation of residuals", "Beta", 1.5, 3)

    production_rate: Prior = _default("Production rate at low biomass", "LogNormal", -0.7, 0.75)
    production_capacity: Prior = _default("Log capacity / mean biomass", "Normal", 0.7, 0.75)
    production_noise: Prior = _default("SD of the production rate", "LogNormal", -1.2, 0.7)
    occupancy_rate: Prior = _default("Log colonisation or extinction rate", "Normal", -1.5, 1.5)
    occupancy_regime: Prior = _default("A regime's shift in either log", "Normal", 0, 0.5)

    @property
    def of_add_ons(self) -> dict[str, Prior]:
        return dict(self.__pydantic_extra__ or {})

    def is_default(self, name: str) -> bool:
        """Whether the user left this prior alone."""
        return bool(getattr(self, name) == type(self).model_fields[name].default)

    @model_validator(mode="after")
    def _within_range(self) -> Self:
        for name, field in type(self).model_fields.items():
            (low, high), (least, most) = getattr(self, name).support, field.default.support
            if field.default.distribution == "Uniform":  # of an SD, whose ends are only a choice
                least, most = _POSITIVE
            if low < least or high > most:
                raise ValueError(
                    f"{name} must lie between {least:g} and {most:g}. "
                    f"Use a distribution like its default, {field.default}."
                )
        return self
