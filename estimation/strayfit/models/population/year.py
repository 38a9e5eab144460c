"""One year of the population model: its latent states, and the density of its data.

`state` is what the year before left, `year` is this year's row of each series, and `fixed` does
not change. Shocks are made from standard normals by `guided`, and the density makes up for
whatever that guide leaves out, so the posterior is exact.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from strayfit import dynamics
from strayfit.curves import logistic
from strayfit.models.base import Arrays
from strayfit.models.population.fishery import left_after, needed_for
from strayfit.models.shocks import guided

if TYPE_CHECKING:
    from strayfit.models.population.model import Population

_FIRST_BIOMASS = 0.5  # the log SD of the first year's biomass about that of the years before
_CATCH_ERROR = 0.15  # how much the cost of a catch varies, with the ages in it
_TINY, _SMALL = 1e-12, 1e-3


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


def recruit_share(model: "Population", parents: Any, year: Arrays, xp: Any) -> Any:
    load = year["steepness"] * parents
    return model.curve.relative(load, year["shape"], year["family"], xp) + _TINY


def spared(fishing: Any, fixed: Arrays, xp: Any) -> tuple[Any, Any]:
    before, after = fixed["catch_before"], fixed["catch_after"]
    return dynamics.spared(fishing, before, after, fixed["young_vulnerability"], xp)


def _passage(
    model: "Population", recruits: Any, state: Arrays, year: Arrays, fixed: Arrays, xp: Any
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


def step(
    model: "Population", xp: Any, state: Arrays, year: Arrays, fixed: Arrays
) -> tuple[Arrays, Arrays]:
    parents = [state[f"spawners_{back}"] for back in range(model.life.recruit_lag)]
    first, density = year["is_first"], year["constant"]
    share = recruit_share(model, parents[-1], year, xp)
    strength, log_recruits = Shock.of("recruit", state, fixed, 1.0), year["log_capacity"]
    expected_recruits = log_recruits + xp.log(share) + strength.inherited
    if model.counts:
        surprise, precision = year["recruits_seen"] - expected_recruits, year["recruits_precision"]
        born, counted = guided(
            surprise, precision, strength.own, strength.shared, year["recruit_z"], xp
        )
        log_recruits, density = log_recruits + strength.inherited + born, density + counted
    recruits = share * xp.exp(log_recruits)
    passage = _passage(model, recruits, state, year, fixed, xp)

    removed, unknown = fixed["catch_before"] * year["catch"], year.get("unknown_fishing", 0.0)
    thinning, total = 1 + fixed["catch_before"] * unknown, passage.biomass + _TINY
    new_share = (passage.fresh if model.counts else passage.newcomers) / total
    survival = Shock.of("survival", state, fixed, year["noise_scale"] * (1 - new_share) + _SMALL)
    total = total + first * (parents[0] * thinning + removed - total)
    expected = xp.log(total) + (1 - first) * survival.expected

    # For the guide, log spawners are linear in log biomass about the sighting.
    seen = xp.exp(year["spawners_seen"]) * thinning
    implied, slope = needed_for(seen, removed, xp)
    sight, precision = xp.log(implied), year["spawners_precision"] / slope**2
    # Doubt about the catch's cost adds to a stock's own shock, but only for this year.
    doubt = _CATCH_ERROR * removed / (total + _CATCH_ERROR * removed) + first * _FIRST_BIOMASS
    lasting = survival.own**2 + survival.shared**2
    survival = survival._replace(own=xp.sqrt(survival.own**2 + (doubt / survival.reach) ** 2))
    lasting = lasting / (survival.own**2 + survival.shared**2)
    log_biomass, variance = expected, survival.new_variance
    if not model.counts:
        # Year classes that nobody counted cannot be told apart, so the shock falls on all the
        # year's newcomers.
        strength = strength._replace(reach=new_share + _TINY)
        expected, blurred = expected + strength.expected, precision / (1 + precision * variance)
        born, weight = strength.draw(sight - expected, blurred, year["recruit_z"], xp)
        log_biomass, density = expected + strength.reach * born, density + weight
        variance = variance + strength.new_variance
        recruits = recruits * xp.exp(strength.inherited + born - strength.variance / 2)
    lived, weight = survival.draw(sight - log_biomass, precision, year["survival_z"], xp)
    log_biomass = log_biomass + survival.reach * lived
    biomass = xp.exp(log_biomass)
    spawners = left_after(biomass, removed, xp) / thinning + _TINY
    misfit = year["spawners_precision"] * (xp.log(spawners) - year["spawners_seen"]) ** 2
    density = density + weight - _total(misfit) / 2

    catch_shock = state["catch_shock"]
    if model.fishery.follows:
        caught, catch_shock = model.fishery.log_density(log_biomass, catch_shock, year, fixed, xp)
        density = density + caught
    adults_left, young_left = spared(year["catch"] / spawners + unknown, fixed, xp)
    following = {
        **packed(
            [spawners, *parents[:-1]], spawners * adults_left, passage.young.times(young_left)
        ),
        "recruit_shock": strength.inherited + born,
        "survival_shock": survival.inherited + lived * xp.sqrt(lasting),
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
