"""A world's history, year by year with chance, and the tables that its observers would keep.

The dynamics are written out afresh here, so that fits and projections are tested against
something other than their own code.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from strayfit import curves
from strayfit.dataset import Dataset
from strayfit.movement import pattern_of, rate_at
from strayfit.projection.draws import harvest_grid, parameters_of, project
from strayfit.projection.resilience import first_crossing, with_total
from strayfit.simulation import tagging
from strayfit.simulation.schools import Seasons, follow_cohort, scatter
from strayfit.simulation.series_tables import broods, series_tables
from strayfit.simulation.world import Programme, World
from strayfit.support.arrays import Draws
from strayfit.support.records import grid

_RUN_IN = 15
_MAX_HARVEST = 0.95


@dataclass(frozen=True)
class TrueHistory:
    """What truly happened, as (year, stock)."""

    years: np.ndarray
    spawners: np.ndarray
    harvest: np.ndarray
    recruits: np.ndarray


def persistent_noise(
    own: np.ndarray, shared: np.ndarray | float, rho: float, rng: np.random.Generator
) -> np.ndarray:
    """Stationary AR(1) series for SDs given as (year, stock), with a shock that stocks share."""
    noise = own * rng.normal(size=own.shape) + shared * rng.normal(size=(len(own), 1))
    noise[0] /= np.sqrt(1 - rho**2)
    for year in range(1, len(noise)):
        noise[year] += rho * noise[year - 1]
    return noise


def lognormal_errors(
    own: np.ndarray, shared: np.ndarray | float, rho: float, rng: np.random.Generator
) -> np.ndarray:
    """Lognormal multipliers with a mean of one."""
    return np.exp(persistent_noise(own, shared, rho, rng) - (own**2 + shared**2) / (1 - rho**2) / 2)


def mean_recruits(truth: Draws, regime: np.ndarray | int, spawners: np.ndarray) -> np.ndarray:
    """The true curve at these spawners."""
    productivity, highest, shape, family = (
        truth[name][0, regime] for name in ("productivity", "highest_recruits", "shape", "family")
    )
    weights = curves.Blend(
        truth["beverton_holt_weight"][0, regime], truth["hockey_stick_weight"][0, regime]
    )
    rounding = truth["rounding"][0]
    return curves.recruits(spawners, productivity, highest, shape, family, rounding, weights)


def movement(truth: Draws, dataset: Dataset, regime: int, spawners: np.ndarray) -> np.ndarray:
    """The true chance of each move in a year."""
    leaving = rate_at(truth, regime, spawners[None])[0, 0]
    return np.diag(1 - leaving) + leaving[:, None] * pattern_of(truth, dataset, regime)[0]


def _drift(
    own: float, shared: float, regimes: np.ndarray, stocks: int, rng: np.random.Generator
) -> np.ndarray:
    """Multipliers that wander as a random walk of their log, with a mean of one in each regime."""
    if not (own or shared):
        return np.ones((len(regimes), stocks))
    steps = own * rng.normal(size=(len(regimes), stocks))
    steps += shared * rng.normal(size=(len(regimes), 1))
    walk = pd.DataFrame(np.exp(np.cumsum(steps[_RUN_IN:], axis=0)))
    walk = (walk / walk.groupby(regimes[_RUN_IN:]).transform("mean")).to_numpy()
    return np.pad(walk, ((_RUN_IN, 0), (0, 0)), "edge")


def _harvest(
    world: World, years: np.ndarray, regimes: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    if world.yearly_harvest:
        harvest = np.pad(world.yearly_harvest, ((_RUN_IN, 0), (0, 0)), "edge")
    else:
        usual = world.by_cell(world.harvest_rate)[regimes]
        variation = lognormal_errors(world.harvest_variation + 0 * usual, 0.0, 0.0, rng)
        harvest = np.minimum(usual * variation, _MAX_HARVEST)
    for stock, closed in world.closed.items():
        harvest[np.isin(years, closed), world.stocks.index(stock)] = 0
    return harvest


class _Weather(NamedTuple):
    """As (year, stock). `strength` multiplies a year class, and `growth` is exp(G - M). Then the
    year's biomass is multiplied by one shock for its `newcomers`, and another for the `rest`."""

    strength: np.ndarray
    growth: np.ndarray
    newcomers: np.ndarray
    rest: np.ndarray


def _weather(world: World, regimes: np.ndarray, rng: np.random.Generator) -> _Weather:
    given, truth, stocks = world.truth, world.draws(), len(world.stocks)
    recruit_error = lognormal_errors(
        truth["recruit_noise"][0, regimes],
        truth["recruit_year_effect"][0, regimes],
        given.recruit_autocorrelation,
        rng,
    )
    growth = np.exp(truth["net_survival"][0, regimes])
    # Noise in survival is on the scale of the rate itself, as the model reports it.
    own, shared = (
        np.sqrt(np.log1p((truth[name][0, regimes] / growth) ** 2))
        for name in ("survival_noise", "survival_year_effect")
    )
    survival_error = lognormal_errors(own, shared, given.survival_autocorrelation, rng)
    strength = _drift(given.recruit_drift, given.recruit_shared_drift, regimes, stocks, rng)
    kept = 1 - world.life_history.spawn_loss
    if kept and (given.survival_drift or given.survival_shared_drift):  # of the whole rate of loss
        loss = _drift(given.survival_drift, given.survival_shared_drift, regimes, stocks, rng)
        growth = (kept * growth) ** loss / kept
    if not given.year_classes:
        return _Weather(strength, growth, recruit_error, survival_error)
    if not given.error_spares_recruits:
        return _Weather(strength * recruit_error, growth, survival_error, survival_error)
    calm = np.ones_like(growth)
    return _Weather(strength * recruit_error, growth * survival_error, calm, calm)


def live(world: World, rng: np.random.Generator) -> TrueHistory:
    """The stocks' true history."""
    truth, dataset, life = world.draws(), world.template(), world.life_history
    years = np.arange(world.years[0] - _RUN_IN, world.years[1] + 1)
    regimes = dataset.regime_index(np.maximum(years, world.years[0]))
    harvest = _harvest(world, years, regimes, rng)
    weather = _weather(world, regimes, rng)

    worth, delayed, distant, pace, offset = (
        truth[name][0, regimes]
        for name in ("recruit_yield", "delayed", "distant", "pace", "young_offset")
    )
    fishing = harvest / (1 - harvest)
    kept = 1 - life.spawn_loss
    spawning = 1 / (1 + truth["catch_before"][0] * fishing)
    spent = np.exp(-truth["catch_after"][0] * fishing)
    unharmed = (spawning * spent) ** truth["young_vulnerability"][0]

    stocks = np.arange(len(world.stocks))
    biomass = truth["highest_recruits"][0, regimes[0]] * 2.0 * worth[0]
    if world.first_spawners:
        biomass = world.first_spawners / spawning[0]
    born = [mean_recruits(truth, regimes[0], biomass)] * int(dataset.lags.max())  # newest last
    waiting = np.zeros((len(dataset.entry), len(stocks)))  # by years still to wait
    growing = np.zeros((2, len(stocks)))  # by stages still to pass
    spawners, recruits = np.empty((2, len(years), len(stocks)))
    for t, regime in enumerate(regimes):
        if world.first_spawners and t <= _RUN_IN:
            biomass = world.first_spawners / spawning[t]
        spawners[t] = biomass * spawning[t]
        recruits[t] = np.array(born)[-dataset.lags, stocks]
        born.append(mean_recruits(truth, regime, spawners[t]) * weather.strength[t])
        moves = movement(truth, dataset, regime, spawners[t])
        adults = kept * spawners[t] * spent[t]
        waiting = waiting * unharmed[t]
        growing = growing * unharmed[t] * kept
        new = dataset.entry * worth[t] * np.array(born)[-dataset.lags, stocks]
        growth = weather.growth[t]
        youthful = growth * np.exp(offset[t])
        grown = pace[t] * growing
        fresh = (1 - delayed[t]) * new[0]
        late = (1 - delayed[t]) * waiting[0] + grown[0]
        if life.recruits_disperse:
            newcomers = (fresh + late) @ moves * growth
        else:
            newcomers = fresh + late * youthful
        biomass = newcomers * weather.newcomers[t] + adults @ moves * growth * weather.rest[t]
        held = delayed[t] * (new[0] + waiting[0] * youthful)
        growing = (growing - grown + [grown[1], 0 * held]) * youthful
        growing += held * np.array([1 - distant[t], distant[t]])
        waiting[:-1] = waiting[1:] * youthful + new[1:]
    return TrueHistory(*(series[_RUN_IN:] for series in (years, spawners, harvest, recruits)))


def yearly_moves(world: World, history: TrueHistory) -> pd.Series:
    """The true chances of each move, by year."""
    truth, dataset = world.draws(), world.template()
    states = zip(dataset.regime_index(history.years), history.spawners, strict=True)
    return pd.Series([movement(truth, dataset, *state) for state in states], history.years)


def biomass_table(world: World, history: TrueHistory, rng: np.random.Generator) -> pd.DataFrame:
    """Catch is known exactly; spawners and recruits carry the world's `biomass_error`."""
    errors = [
        lognormal_errors(np.full(history.spawners.shape, world.biomass_error), 0.0, 0.0, rng)
        for _ in range(2)
    ]
    recruits = history.recruits
    if world.life_history.spawns_once:
        recruits = broods(world.template(), recruits, yearly_moves(world, history))
    return grid(stock=world.stocks, year=history.years).assign(
        spawners=(history.spawners * errors[0]).T.ravel(),
        catch=(history.spawners * history.harvest / (1 - history.harvest)).T.ravel(),
        recruits=(recruits * errors[1]).T.ravel(),
    )


def _repeats(rows: pd.DataFrame, keys: list[str]) -> pd.Series:
    """Programme names that tell apart rows which the reader would otherwise refuse as clashing."""
    return rows.groupby(keys).cumcount().map(lambda earlier: f"repeat {earlier}" if earlier else "")


def rate_table(
    truth: Draws, dataset: Dataset, rows: pd.DataFrame, rng: np.random.Generator
) -> pd.DataFrame:
    """Straying rates for rows of stock, year, spawners and tags recovered."""
    rates = []
    for row, stock, regime in zip(
        rows.itertuples(),
        dataset.stock_index(rows["stock"]),
        dataset.regime_index(rows["year"]),
        strict=True,
    ):
        leaving = rate_at(truth, regime, np.full((1, len(dataset.stocks)), row.spawners))[
            0, 0, stock
        ]
        fates = scatter(
            int(row.recovered), np.array([leaving, 1 - leaving]), truth["rate_precision"][0], rng
        )
        rates.append(fates[0] / row.recovered)
    return rows.assign(rate=rates, programme=_repeats(rows, ["stock", "year"]), exclude=False)


def stray_table(
    truth: Draws,
    dataset: Dataset,
    periods: list[tuple[str, int, int, int]],
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Simulated counts of strays."""
    rows = []
    for source, first, last, fish in periods:
        shares = pattern_of(truth, dataset, int(dataset.regime_index([first]).clip(0)[0]))[
            0, dataset.stocks.index(source)
        ]
        counts = scatter(fish, shares, truth["stray_precision"][0], rng)
        rows += [
            (source, to, n, first, last)
            for to, n in zip(dataset.stocks, counts, strict=True)
            if to != source
        ]
    table = pd.DataFrame(
        rows, columns=["source", "destination", "count", "first_year", "last_year"]
    )
    return table.assign(programme=_repeats(table, list(table.columns.drop("count"))))


def tag_tables(
    truth: Draws,
    dataset: Dataset,
    history: TrueHistory,
    programme: Programme,
    rng: np.random.Generator,
    clumping: float = 0.0,
) -> dict[str, pd.DataFrame]:
    """Releases, recoveries and sampling for a programme that ends with the history."""
    stocks, start = dataset.stocks, len(history.years) - 1 - programme.span
    years, harvest = history.years[start:], history.harvest[start + 1 :]
    moves = np.array(
        [
            movement(truth, dataset, r, s)
            for r, s in zip(
                dataset.regime_index(years[:-1]), history.spawners[start:], strict=False
            )
        ]
    )
    scanned = np.broadcast_to(programme.scanned, harvest.shape)
    # Clumping: whole landings are rich or poor in tags, for every cohort at once.
    found = np.minimum(
        scanned
        * np.array(programme.detection)
        * lognormal_errors(np.full(harvest.shape, clumping), 0.0, 0.0, rng),
        1,
    )
    releases, recoveries = [], []
    for (t, home), fish in np.ndenumerate(
        np.broadcast_to(programme.released, (programme.years, len(stocks))).astype(int)
    ):
        if fish:
            code = f"0{years[t]}{home + 1:03d}"
            releases.append((code, stocks[home], years[t], float(fish), programme.name))
            seasons = Seasons(moves[t:], harvest[t:], found[t:])
            counts = follow_cohort(
                fish, home, seasons, programme.tag_survival, programme.overdispersion, rng
            )
            recoveries += [
                (code, stocks[k], years[t + 1 + lag], n)
                for (lag, k), n in np.ndenumerate(counts)
                if n
            ]
    return {
        "releases": pd.DataFrame(
            releases, columns=["code", "stock", "year", "released", "programme"]
        ),
        "recoveries": (
            pd.DataFrame(recoveries, columns=["code", "stock", "year", "count"]).astype(
                {"year": int, "count": int}
            )
        ),
        "sampling": (
            grid(year=years[1:], stock=stocks).assign(scanned=scanned.ravel())[
                ["stock", "year", "scanned"]
            ]
        ),
    }


def observe(world: World, rng: np.random.Generator) -> Dataset:
    """One whole simulated data set, every table labelled as such."""
    truth, dataset = world.draws(), world.template()
    history = live(world, rng)
    tables = series_tables(world, biomass_table(world, history, rng), rng)
    if world.rates:
        rows = pd.DataFrame(world.rates, columns=["stock", "year", "recovered"]).astype(
            {"recovered": float}
        )
        cells = rows["year"] - history.years[0], dataset.stock_index(rows["stock"])
        rows["spawners"] = history.spawners[cells]
        assessed = np.isfinite(dataset.with_tables(**tables).grid("spawners", history.years)[cells])
        rates = rate_table(truth, dataset, rows, rng)
        tables["dispersal_rates"] = rates.assign(spawners=rates["spawners"].mask(assessed))
    if world.strays:
        tables["strays"] = stray_table(truth, dataset, world.strays, rng)
    if world.tags:
        tables |= tag_tables(truth, dataset, history, world.tags, rng, world.clumping)
        dataset = dataset.with_spec(
            tags={
                "returns": "yearly",
                "last_year": world.years[1],
                "max_years_at_large": world.tags.span,
            }
        )
    if world.tagging:
        last_year = dataset.spec.tags.last_year or world.years[1]
        returns = "once" if world.tagging.returning else "yearly"
        dataset = dataset.with_spec(tags={"last_year": last_year, "returns": returns})
        harvest = pd.DataFrame(history.harvest, history.years, world.stocks)
        moves = yearly_moves(world, history)
        tables |= tagging.tag_tables(
            world.tagging, dataset.spec.tags, moves, harvest, rng, world.clumping
        )
    return dataset.with_tables(
        **{key: table.assign(simulated=True) for key, table in tables.items()}
    )


def reference_points(
    draws: Draws, dataset: Dataset, regime: int, cores: int | None = None
) -> dict[str, np.ndarray]:
    """Capacity (with its total) and harvest at Cutoff, as (draw, stock)."""
    cutoffs = dataset.by_stock("cutoff")
    rates = harvest_grid(dataset) if np.isfinite(cutoffs).all() else np.zeros(1)
    state = project(parameters_of(draws, dataset, regime), dataset, rates, cores)
    found = {"capacity": with_total(state.spawners[:, 0])}
    return (
        found | {"harvest_at_cutoff": first_crossing(rates, state.prefishery, cutoffs)}
        if len(rates) > 1
        else found
    )
