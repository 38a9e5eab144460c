"""Fishing histories of the age-structured stocks, and the tables that their observers keep."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.simulation.ages import SPECIES, Sea, Shoals, Species, Weather
from strayfit.spec import Spec
from strayfit.support.records import grid

STOCKS = ["A", "B", "C", "D", "E"]
REGIMES = {"early": (1951, 1976), "late": (1977, 2001)}
YEARS = np.arange(1951, 2002)
_SIZES, _PLACES = np.array([70.0, 130, 60, 40, 50]), np.array([0.0, 250, 450, 600, 750])
_STRAYING, _DECAY, _TAGS = 0.1, 0.003, 200
# Log SDs: of the errors in what the fit is told, and of the growth rates of varied fish.
_MORTALITY_ERROR, _MATURITY_ERROR, _GROWTH_SPREAD = 0.3, 0.1, 0.2
_RUN_IN, _EFFORT_NOISE, _EFFORT_MEMORY, _EFFORT_SPREAD = 30, 0.25, 0.5, 0.2
# Fishing mortality over M, before the series and then at each of these years.
_MILESTONES = [1950, 1951, 1966, 1967, 1976, 1977, 2001]
HISTORIES = {
    "hard, then light": [1.0, 1.6, 1.6, 1.6, 1.6, 0.4, 0.4],
    "collapse and closure": [0.5, 1.0, 3.0, 0.2, 0.2, 0.5, 0.5],
    "rising": [0.1, 0.2, 0.6, 0.6, 0.9, 0.9, 1.8],
}
# The cut comes with the late regime.
OTHER_HISTORIES = {
    "steady": [0.8] * 7,
    "cut": [1.4, 1.8, 1.8, 1.8, 1.8, 0.35, 0.35],
    "light": [0.2] * 7,
}
# This history is fished throughout at the rate that holds it at that share of its capacity.
DEPLETED, _DEPLETION = "depleted", 0.15
_VARIED_HISTORIES = [*HISTORIES, "light", DEPLETED]
ERRORS, SPAWNING_TIMES = (0.05, 0.15, 0.3), (1.0, 0.3)
STEEPNESSES, CURVES, RECRUIT_NOISES = (0.5, 0.75, 0.9), ("Beverton-Holt", "Ricker"), (0.3, 0.7)
_STRIDE = 7  # through the 24 kinds of fish, so that a few replicates hold every level of each


@dataclass(frozen=True)
class Setting:
    """`error_sd` is the log SD of undeclared errors in spawners and in recruits. `growth`
    multiplies the species' growth rate."""

    species: str
    history: str
    error_sd: float
    spawning_time: float
    steepness: float = 0.75
    curve: str = "Beverton-Holt"
    recruit_noise: float = Weather.recruits_own
    growth: float = 1.0

    @property
    def weather(self) -> Weather:
        return Weather(recruits_own=self.recruit_noise)

    @classmethod
    def varied(cls, number: int, rng: np.random.Generator) -> "Setting":
        """Replicates take every kind of fish and every history in turn. The rest is at random."""
        every = list(product(RECRUIT_NOISES, CURVES, STEEPNESSES, SPECIES))
        noise, curve, steepness, species = every[_STRIDE * number % len(every)]
        return cls(
            species=species,
            history=_VARIED_HISTORIES[number % len(_VARIED_HISTORIES)],
            error_sd=float(rng.choice(ERRORS)),
            spawning_time=float(rng.choice(SPAWNING_TIMES)),
            steepness=steepness,
            curve=curve,
            recruit_noise=noise,
            growth=float(rng.lognormal(0, _GROWTH_SPREAD)),
        )

    @property
    def fish(self) -> Species:
        usual = SPECIES[self.species]
        return replace(
            usual,
            growth_rate=usual.growth_rate * self.growth,
            steepness=self.steepness,
            domed=self.curve == "Ricker",
        )

    @classmethod
    def number(cls, number: int) -> "Setting":
        """Replicates take every combination in turn."""
        every = list(product(SPAWNING_TIMES, ERRORS, HISTORIES, SPECIES))
        return cls(*every[number % len(every)][::-1])


@dataclass(frozen=True)
class AgeHistory:
    """`seas` has one for each regime, and `shoals` are the fish that start the following year."""

    seas: list[Sea]
    spawners: np.ndarray
    catch: np.ndarray
    recruits: np.ndarray
    shoals: Shoals


def distances() -> np.ndarray:
    """Between the simulated stocks, in km."""
    return np.abs(_PLACES[:, None] - _PLACES)


def live(
    setting: Setting,
    change: float,
    rng: np.random.Generator,
    weather: Weather | None = None,
    forcing: Callable[[int], tuple[float, float]] = lambda _: (1.0, 1.0),
) -> AgeHistory:
    """Capacity is multiplied by `change` for year classes born in the late regime.

    `forcing` gives a year's further multipliers of the next recruits, and of natural mortality.
    """
    pull = np.exp(-_DECAY * distances()) - np.eye(len(STOCKS))
    moves = (1 - _STRAYING) * np.eye(len(STOCKS)) + _STRAYING * pull / pull.sum(1, keepdims=True)
    species = setting.fish
    early = Sea(species, _SIZES, moves, setting.spawning_time)
    seas = [early, early if change == 1 else early.with_capacity_times(change)]
    years = np.arange(YEARS[0] - _RUN_IN, YEARS[-1] + 1)
    effort = rng.normal(0, _EFFORT_NOISE, (len(years), len(STOCKS)))
    for row in range(1, len(years)):
        effort[row] += _EFFORT_MEMORY * effort[row - 1]
    if setting.history == DEPLETED:
        usual = np.full(len(years), early.fishing_to(_DEPLETION))
    else:
        over_mortality = (HISTORIES | OTHER_HISTORIES)[setting.history]
        usual = species.mortality * np.interp(years, _MILESTONES, over_mortality)
    fishing = usual[:, None] * np.exp(effort + rng.normal(0, _EFFORT_SPREAD, len(STOCKS)))
    shoals, seasons = early.settled(usual[0]).following, []
    for year, rates, deviation in zip(
        years,
        fishing,
        (weather or setting.weather).years(len(years), len(STOCKS), rng),
        strict=True,
    ):
        born = year + 1 - species.first_age
        forced = deviation * np.array(forcing(year))[:, None]
        seasons.append(seas[int(born >= REGIMES["late"][0])].season(shoals, rates, *forced))
        shoals = seasons[-1].following
    spawners, catch, recruits = (
        np.array([getattr(season, name) for season in seasons[_RUN_IN:]])
        for name in ("spawners", "catch", "recruits")
    )
    return AgeHistory(seas, spawners, catch, recruits, shoals)


def observe(
    history: AgeHistory, setting: Setting, surveyed: bool, rng: np.random.Generator
) -> Dataset:
    """Catch and tags, with spawners and recruits or, if `surveyed`, with an absolute index alone.

    The spec is told the recruits' age, and nothing of weight, maturity or M.
    """
    cells, moves = grid(year=YEARS, stock=STOCKS), history.seas[0].moves
    spawners, recruits = (
        (true * rng.lognormal(-(setting.error_sd**2) / 2, setting.error_sd, true.shape)).ravel()
        for true in (history.spawners, history.recruits)
    )
    biomass = cells.assign(spawners=spawners, catch=history.catch.ravel(), recruits=recruits)
    pairs = grid(source=STOCKS, destination=STOCKS)
    away = pairs["source"] != pairs["destination"]
    tagged = grid(stock=STOCKS, year=[1955, 1970, 1985, 1995]).assign(recovered=float(_TAGS))
    found = rng.multinomial(_TAGS, np.repeat(moves, 4, axis=0)).reshape(len(STOCKS), 4, -1)
    stayed = found[np.arange(len(STOCKS)), :, np.arange(len(STOCKS))]
    tables = {
        "stocks": pd.DataFrame({"stock": STOCKS}).assign(
            cutoff=np.nan, capacity=np.nan, area_km2=np.nan
        ),
        "biomass": biomass.assign(spawners=np.nan, recruits=np.nan) if surveyed else biomass,
        "distances": pairs.assign(km=distances().ravel())[away],
        "dispersal_rates": tagged.assign(
            rate=1 - stayed.ravel() / _TAGS, spawners=np.nan, programme="", exclude=False
        ),
        "strays": pairs.assign(
            count=found[:, :2].sum(axis=1).ravel(), first_year=1955, last_year=1970, programme=""
        )[away],
    }
    if surveyed:
        tables["index"] = cells.assign(index=spawners, cv=np.nan, survey="survey")
    spec = {
        "title": "Simulated age-structured stocks",
        "regimes": REGIMES,
        "life_history": {"recruit_lag": SPECIES[setting.species].first_age},
        "population": {"catchability": {"survey": 1.0} if surveyed else {}},
    }
    labelled = {key: table.assign(simulated=True) for key, table in tables.items()}
    return Dataset(Spec.model_validate(spec), labelled)


def life_history(setting: Setting, rng: np.random.Generator) -> dict[str, float]:
    """The two settings that an index must come with, each only an estimate."""
    return {
        "natural_mortality": setting.fish.mortality * rng.lognormal(0, _MORTALITY_ERROR),
        "age_at_maturity": max(
            setting.fish.mature_at * rng.lognormal(0, _MATURITY_ERROR), setting.fish.first_age
        ),
    }


def ages_table(setting: Setting, rng: np.random.Generator) -> pd.DataFrame:
    """The true weight and maturity at age, with an M that is only an estimate."""
    species = setting.fish
    return grid(stock=STOCKS, age=species.ages).assign(
        weight=np.tile(species.weight, len(STOCKS)),
        maturity=np.tile(species.ogive(species.mature_at), len(STOCKS)),
        mortality=species.mortality * rng.lognormal(0, _MORTALITY_ERROR),
        simulated=True,
    )
