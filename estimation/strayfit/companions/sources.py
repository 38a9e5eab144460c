"""Sources and sinks in a fitted metapopulation, after Cooper and Mangel."""

from dataclasses import replace
from itertools import islice

import numpy as np

from strayfit import dynamics
from strayfit.companions.salmon import scenario_tables
from strayfit.inference.posterior import Posterior
from strayfit.projection import LifeCycle, Parameters, equilibria, trajectory
from strayfit.projection.draws import harvest_grid, life_cycle, project
from strayfit.projection.resilience import ratio
from strayfit.support.records import SURE, Record, band, grid, interval, listing, number, percent

SECTION = "sources"
NOTICEABLE, HORIZON = 0.05, 100
_DRAWS = 1000


def self_sustaining(p: Parameters, life: LifeCycle, harvest: np.ndarray) -> np.ndarray:
    """Whether a scarce stock replaces itself with no immigrants while it still loses emigrants.

    This is Cooper and Mangel's r (1 - f) >= 1, with adults that survive and recruits that wait.
    """
    scarce = 1e-6 * p.starting_spawners
    rates, staying = p.rates(life), 1 - p.dispersal_rate(scarce)
    joining = p.recruits(scarce) / scarce * (staying if life.recruits_disperse else 1)
    sustains = []
    for fishing in harvest / (1 - np.minimum(harvest, 0.999)):
        adults_left, young_left = p.fishing_survival(fishing)
        following = joining * dynamics.steady_entry(rates, young_left)
        following = following + life.kept * staying * rates.growth * adults_left
        sustains.append(following >= 1 + p.catch_before * fishing)
    return np.stack(sustains, axis=1)


def knock_on(
    p: Parameters, harmed: Parameters, life: LifeCycle, harvest: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each stock's long-run spawners over its capacity, and the years until it is 5% down."""
    capacity = equilibria(p, life).spawners[:, 0]
    after = ratio(equilibria(harmed, life, harvest[None]).spawners[:, 0], capacity)
    start = np.where(np.isfinite(capacity), capacity, p.starting_spawners)
    paths = zip(
        trajectory(p, life, 0.0, start), trajectory(harmed, life, harvest, start), strict=False
    )
    years = np.full(capacity.shape, np.inf)
    with np.errstate(all="ignore"):  # unbounded draws may overflow
        for year, (untouched, touched) in enumerate(islice(paths, HORIZON)):
            shows = touched.spawners < (1 - NOTICEABLE) * untouched.spawners
            years = np.where(shows, np.minimum(years, year), years)
    return after, years


def sources_and_sinks(posterior: Posterior) -> Record:
    """Which stocks are sources, and the scenarios for a chain of salmon streams."""
    dataset = posterior.dataset
    settings, stocks, life = dataset.spec.companions, dataset.stocks, life_cycle(dataset)
    record, rates = scenario_tables(settings.streams, dataset.spec.seed), harvest_grid(dataset)
    fitted = posterior.population_of(posterior.draws(posterior.picks(_DRAWS)))
    relative = [dataset.spec.projection.relative_harvest.get(stock, 1.0) for stock in stocks]
    for name, p in fitted.by_regime.items():
        exports = np.minimum(project(p, dataset, rates).exports, 1e300)
        rows = grid(harvest_rate=rates, stock=stocks).assign(
            net_exporter=(exports > exports @ p.pattern).mean(axis=0).ravel(),
            self_sustaining=self_sustaining(p, life, np.outer(rates, relative))
            .mean(axis=0)
            .ravel(),
        )
        record.add("sources", rows, regime=name)
        for stock, alone in zip(stocks, np.eye(len(stocks)), strict=True):
            kept = 1 - min(settings.degradation, 1 - 1e-9) * alone
            degraded = replace(
                p, productivity=p.productivity * kept, highest_recruits=p.highest_recruits * kept
            )
            for harm, harmed, harvest in (
                ("degraded", degraded, 0 * alone),
                ("fished alone", p, settings.lone_harvest * alone),
            ):
                after, years = knock_on(p, harmed, life, harvest)
                rows = band(after, stock=stocks).assign(
                    chance_shows=np.isfinite(years).mean(axis=0)
                )
                rows = rows.join(
                    band(years, stock=stocks).drop(columns="stock").add_prefix("years_")
                )
                record.add("knock_on", rows, regime=name, harm=harm, harmed=stock)
    _describe(record, name, settings.degradation)
    return record


def _describe(record: Record, regime: str, degradation: float) -> None:
    sources, effects = record.tables["sources"], record.tables["knock_on"]
    unfished = sources[(sources["regime"] == regime) & (sources["harvest_rate"] == 0)]
    chances = [f"{percent(row.net_exporter)} for {row.stock}" for row in unfished.itertuples()]
    record.say(
        SECTION,
        f"Unfished in the {regime} regime, the chance of being a net exporter is"
        f" {listing(chances)}.",
    )
    if len(doubtful := unfished[unfished["self_sustaining"] < SURE]):
        chances = [f"{percent(r.self_sustaining)} for {r.stock}" for r in doubtful.itertuples()]
        record.say(SECTION, f"The chance of lasting with no immigrants is {listing(chances)}.")
    others = effects[
        (effects["regime"] == regime)
        & (effects["harm"] == "degraded")
        & (effects["harmed"] != effects["stock"])
    ]
    worst = others.loc[others["median"].idxmin()]
    delay = worst["years_median"]
    record.say(
        SECTION,
        f"The largest knock-on effect of losing {degradation:.0%} of one stock's recruitment is"
        f" from {worst['harmed']} to {worst['stock']}, which settles at {interval(worst)} of its"
        " capacity"
        + (
            f" and is {NOTICEABLE:.0%} down after about {number(delay)} years."
            if np.isfinite(delay)
            else "."
        ),
    )
