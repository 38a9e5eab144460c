"""One year of the population model: its latent states, and the density of its data.

`state` is what the year before left, `year` is this year's row of each series, and `fixed` does
not change. Shocks are made from standard normals by `guided`, and the density makes up for
whatever that guide leaves out, so the posterior is exact.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from strayfit import dynamics
from strayfit.curves import logistic
from strayfit.dataset import Dataset
from strayfit.models.base import Arrays
from strayfit.models.population.escape import left_after, needed_for
from strayfit.models.population.fishery import Fishery
from strayfit.models.population.observation import Source
from strayfit.models.recruitment_curve import RecruitmentCurve
from strayfit.models.shocks import guided
from strayfit.spec.sections import LifeHistory

_FIRST_BIOMASS = 0.5  # the log SD of the first year's biomass about that of the years before
_CATCH_ERROR = 0.25  # how much the cost of a catch varies, with the ages in it
# Later sightings hold a state too, so the guide trusts this year's more than a filter would.
# Otherwise a small change of a parameter grows down the years, and the sampler diverges.
_FORESIGHT = 2.5
_TINY, _SMALL, FISHED_OUT = 1e-12, 1e-3, 1e-6


class Parts(Protocol):
    """What a year needs to know of the model."""

    dataset: Dataset
    life: LifeHistory
    curve: RecruitmentCurve
    fishery: Fishery
    counts: list[Source]
    moves: bool

    def rates(self, fixed: Arrays, growth: Any) -> dynamics.Rates: ...


class Shock(NamedTuple):
    """A shock's lasting part and its SDs, and how far it moves log biomass."""

    inherited: Any
    own: Any
    shared: Any
    variance: Any
    reach: Any

    @classmethod
    def of(cls, name: str, state: Arrays, fixed: Arrays, reach: Any) -> "Shock":
        inherited = fixed[f"{name}_autocorrelation"] * state[f"{name}_shock"]
        scales = (fixed[f"{name}_{part}"] for part in ("own", "shared", "variance"))
        return cls(inherited, *scales, reach)  # type: ignore[call-arg]

    @property
    def expected(self) -> Any:
        """Its multiplier has a mean of one, so that capacity is the stock's mean."""
        return self.reach * (self.inherited - self.reach * self.variance / 2)

    @property
    def new_variance(self) -> Any:
        return self.reach**2 * (self.own**2 + self.shared**2)

    def log_kernel(self, new: Any) -> Any:
        """The log density of a year's new shocks, less what does not depend on them."""
        weight, common = 1 / self.own**2, self.shared**2
        together = common * _total(weight * new) ** 2 / (1 + common * _total(weight))
        return (together - _total(weight * new**2)) / 2

    def draw(self, surprise: Any, precision: Any, standard: Any, xp: Any) -> tuple[Any, Any]:
        """The new part, guided by a sight of log biomass, and the log of prior over guide."""
        scaled, sharpness = surprise / self.reach, precision * self.reach**2
        new, density = guided(scaled, sharpness, self.own, self.shared, standard, xp)
        return new, density + _total(sharpness * (scaled - new) ** 2) / 2


def _total(by_stock: Any) -> Any:
    return by_stock.sum(axis=-1, keepdims=True)


def packed(spawners: list[Any], adults: Any, young: dynamics.Young) -> Arrays:
    """The fish of a state: spawners, newest first, and what the last fishing left."""
    return {
        **{f"spawners_{back}": each for back, each in enumerate(spawners)},
        **{f"waiting_{ahead}": each for ahead, each in enumerate(young.waiting)},
        **{"adults": adults, "near": young.near, "far": young.far},
    }


def recruit_share(model: Parts, parents: Any, year: Arrays, xp: Any) -> Any:
    load = year["steepness"] * parents
    return model.curve.relative(load, year["shape"], year["family"], xp) + _TINY


def spared(fishing: Any, costs: Arrays, xp: Any) -> tuple[Any, Any]:
    before, after = costs["catch_before"], costs["catch_after"]
    return dynamics.spared(fishing, before, after, costs["young_vulnerability"], xp)


def _passage(
    model: Parts, recruits: Any, state: Arrays, year: Arrays, fixed: Arrays, xp: Any
) -> dynamics.Passage:
    stocks = len(model.dataset.stocks)
    leaving, pattern = 0.0, np.zeros((stocks, stocks))
    if model.moves:
        leaving = logistic(
            year["leaving_intercept"] + year["leaving_slope"] * state["spawners_0"], xp
        )
        pattern = year["pattern"].reshape((stocks, stocks))
    waiting = [array for name, array in state.items() if name.startswith("waiting_")]
    young = dynamics.Young(state["near"], state["far"], waiting)
    rates = model.rates(fixed, year["growth"])
    return dynamics.advance(rates, state["adults"], young, recruits, leaving, pattern)


def _recruitment(
    model: Parts, state: Arrays, year: Arrays, fixed: Arrays, xp: Any
) -> tuple[Any, Any, Any, Any]:
    """Recruits and the log that was expected of them; if counted, their new shock and density."""
    share = recruit_share(model, state[f"spawners_{model.life.recruit_lag - 1}"], year, xp)
    shock = Shock.of("recruit", state, fixed, 1.0)
    expected = year["log_capacity"] + xp.log(share) + shock.inherited
    if not model.counts:
        return share * xp.exp(year["log_capacity"]), expected, None, 0.0
    surprise, precision = year["recruits_seen"] - expected, year["recruits_precision"]
    new, density = guided(surprise, precision, shock.own, shock.shared, year["recruit_z"], xp)
    return xp.exp(expected + new), expected, new, density


def step(
    model: Parts,
    xp: Any,
    state: Arrays,
    year: Arrays,
    fixed: Arrays,
    blind: bool = False,
    foresight: float = _FORESIGHT,
) -> tuple[Arrays, Arrays]:
    """If `blind`, nothing is seen, the shocks are taken as drawn, and the density means nothing."""
    parents, first = (
        [state[f"spawners_{k}"] for k in range(model.life.recruit_lag)],
        year["is_first"],
    )
    recruits, expected_recruits, born, density = _recruitment(model, state, year, fixed, xp)
    passage = _passage(model, recruits, state, year, fixed, xp)
    removed, unknown = year["catch_before"] * year["catch"], year.get("unknown_fishing", 0.0)
    thinning, total = 1 + year["catch_before"] * unknown, passage.biomass + _TINY
    new_share = (passage.fresh if model.counts else passage.newcomers) / total
    total = total + first * (parents[0] * thinning + removed - total)

    strength = Shock.of("recruit", state, fixed, new_share + _SMALL)
    usual = Shock.of("survival", state, fixed, year["noise_scale"] * (1 - new_share) + _SMALL)
    # Doubt about the catch's cost adds to a stock's own shock, but only for this year.
    doubt = _CATCH_ERROR * removed / (total + _CATCH_ERROR * removed) + first * _FIRST_BIOMASS
    survival = usual._replace(own=xp.sqrt(usual.own**2 + (doubt / usual.reach) ** 2))
    expected, variance = xp.log(total) + (1 - first) * usual.expected, survival.new_variance

    # For the guide, log spawners are linear in log biomass about the sighting.
    implied = needed_for(xp.exp(year["spawners_seen"]) * thinning, removed, xp)
    sight, precision = xp.log(implied.value), year["spawners_precision"] / implied.elasticity**2
    precision, drawn = foresight * precision, expected
    if not model.counts:
        # Year classes that nobody counted cannot be told apart, so the shock falls on all the
        # year's newcomers.
        expected, blurred = expected + strength.expected, precision / (1 + precision * variance)
        born, density = strength.draw(sight - expected, blurred, year["recruit_z"], xp)
        drawn, variance = expected + strength.reach * born, variance + strength.new_variance
        recruits = recruits * xp.exp(strength.inherited + born - strength.variance / 2)
    guide, weight = survival.draw(sight - drawn, precision, year["survival_z"], xp)
    rounded = xp.exp(drawn + survival.reach * guide)
    spawning, stretch = left_after(rounded, removed, xp)
    if blind:
        spawning = xp.maximum(rounded - removed, FISHED_OUT)
    spawners, biomass = spawning / thinning, spawning + removed
    log_spawners, log_biomass = xp.log(spawners), xp.log(biomass)

    # The rounding was only a guide: this is the shock that those spawners imply, and its density.
    lived = guide if blind else (log_biomass - drawn) / survival.reach
    bend = xp.log(stretch * spawning / biomass)
    misfit = year["spawners_precision"] * (log_spawners - year["spawners_seen"]) ** 2
    density = density + weight + year["constant"] + _total(bend - misfit / 2)
    density = density + survival.log_kernel(lived) - survival.log_kernel(guide)

    catch_shock = state["catch_shock"]
    if model.fishery.follows:
        caught, catch_shock = model.fishery.log_density(log_biomass, catch_shock, year, fixed, xp)
        density = density + caught
    adults_left, young_left = spared(year["catch"] / spawners + unknown, year, xp)
    following = {
        **packed(
            [spawners, *parents[:-1]], spawners * adults_left, passage.young.times(young_left)
        ),
        "recruit_shock": strength.inherited + born,
        "survival_shock": usual.inherited
        + lived * xp.sqrt(usual.new_variance / survival.new_variance),
        "catch_shock": catch_shock,
    }
    return following, {
        "density": density,
        "spawners": spawners,
        "adults_left": following["adults"],
        "recruits": recruits,
        "biomass": biomass,
        "expected_recruits": expected_recruits,
        "expected_biomass": expected,
        "surprise_sd": xp.sqrt(variance),
    }
