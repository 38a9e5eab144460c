"""The tables of benchmarks for fish that spawn once, and of each stock's status against them."""

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.inference.posterior import Posterior
from strayfit.management.evaluation import status_years
from strayfit.models.base import Described
from strayfit.models.broods import by_origin
from strayfit.plans.broods import BroodTables
from strayfit.projection import equilibria
from strayfit.projection.benchmarks import (
    UPPER_SHARE,
    closed_benchmarks,
    has_benchmarks,
    linked_msy,
    where_slope_is,
)
from strayfit.projection.draws import harvest_grid
from strayfit.projection.equilibrium import Equilibria
from strayfit.projection.fitted import FittedPopulation
from strayfit.projection.resilience import with_total
from strayfit.support.arrays import Draws
from strayfit.support.records import Record, grid, interval, listing, percent

OF_MEDIAN_CURVE = "_median_curve"


def measures(fitted: FittedPopulation, regime: str, state: Equilibria) -> Draws:
    """Rows for reference_points.csv, if no spawner survives. `state` is on the spec's rates.

    A stock whose alpha may well be 1 or less is given no Smsy, Sgen or Umsy.
    """
    dataset, p, life = fitted.dataset, fitted.by_regime[regime], fitted.life
    if life.kept:
        return {}
    error, row = fitted.errors.recruits, dataset.regimes.index(regime)
    variance = (error.own_sd**2 + error.shared_sd**2)[:, row] / (1 - error.autocorrelation**2)
    found = {"smax": where_slope_is(p, 0.0)}
    for suffix, times in (("", 1.0), (OF_MEDIAN_CURVE, np.exp(-np.minimum(variance / 2, 20)))):
        closed = closed_benchmarks(p, times * p.recruit_yield)
        exists = has_benchmarks(closed["alpha"])
        for name, values in closed.items():
            found[name + suffix] = np.where(exists | (name == "alpha"), values, np.nan)
    rates, settings = harvest_grid(dataset), dataset.spec.projection
    if settings.relative_harvest or settings.close_below_cutoff:
        state = equilibria(p, life, rates, max_years=settings.max_years)
    rate, spawners = linked_msy(p, life, rates, state.catch.sum(axis=-1), settings.max_years)
    spawners = with_total(spawners)
    return found | {"smsy_linked": spawners, "umsy_linked": rate[:, None] + 0 * spawners}


def benchmark_tables(posterior: Posterior, projected: Record, draws: Described) -> Record:
    """The broods as they are plotted, and the last generation against the current benchmarks.

    `draws` has each measure as (draw, regime, stock), and `projected` their bands.
    """
    record = Record()
    if not isinstance(posterior.plan, BroodTables):
        return record
    dataset, regime = posterior.dataset, posterior.population.last_regime
    record.add("broods", _broods(posterior.plan))
    status = last_generation(dataset)
    spawners = status["spawners"].to_numpy()
    alpha, sgen, smsy = (draws[name].draws[:, -1] for name in ("alpha", "sgen", "smsy"))
    # A stock that cannot replace itself is in no better state than one below Sgen.
    red = (spawners < sgen) | (alpha <= 1)
    green = (spawners >= UPPER_SHARE * smsy) & ~red
    for name, events in (("below_sgen", red), ("between", ~red & ~green), ("above_upper", green)):
        status[name] = np.where(np.isnan(smsy[0]), np.nan, events.mean(axis=0))
    status["alpha_below_1"] = (alpha <= 1).mean(axis=0)
    record.add("benchmark_status", status.assign(unit=dataset.spec.unit), regime=regime)
    _describe(record, projected.tables["reference_points"], regime, dataset)
    return record


def _broods(plan: BroodTables) -> pd.DataFrame:
    dataset, years = plan.dataset, plan.dataset.birth_years
    counted = own = dataset.by_birth("recruits", years)
    if plan.mixing is not None:
        own = by_origin(counted, plan.mixing[dataset.regime_index(years)]).clip(min=0)
    rows = grid(stock=dataset.stocks, year=years).assign(
        spawners=dataset.grid("spawners", years).T.ravel(),
        recruits=counted.T.ravel(),
        recruits_by_origin=own.T.ravel(),
    )
    return rows.dropna().reset_index(drop=True)


def last_generation(dataset: Dataset) -> pd.DataFrame:
    """Each stock's geometric mean of spawners over its last generation with any counts."""
    spawners = pd.DataFrame(dataset.grid("spawners", dataset.fitted_years), dataset.fitted_years)
    rows = []
    for stock, (_, series) in zip(dataset.stocks, spawners.items(), strict=True):
        known = series.dropna()
        recent = known[known.index > known.index[-1] - status_years(dataset)]
        rows.append((stock, recent.index[0], recent.index[-1], np.exp(np.log(recent).mean())))
    return pd.DataFrame(rows, columns=["stock", "first_year", "last_year", "spawners"])


def _describe(record: Record, points: pd.DataFrame, regime: str, dataset: Dataset) -> None:
    status = record.tables["benchmark_status"].set_index("stock")
    bands = points[points["regime"] == regime].set_index(["measure", "stock"])
    judged, sentences = status.dropna(subset="below_sgen"), []
    if 0 < len(judged) <= 3:
        each = [
            f"{interval(bands.loc['smsy', stock], dataset.spec.unit)} and"
            f" {interval(bands.loc['sgen', stock])} for {stock}"
            for stock in judged.index
        ]
        sentences.append(f"Smsy and Sgen{dataset.during(regime)} are {listing(each)}.")
    zones = {
        "below_sgen": "below Sgen",
        "between": f"between Sgen and {UPPER_SHARE:g} Smsy",
        "above_upper": f"above {UPPER_SHARE:g} Smsy",
    }
    likeliest = judged[list(zones)].idxmax(axis=1)
    parts = [
        f"{words} in " + listing(f"{s} ({percent(judged.loc[s, zone])})" for s in own.index)
        for zone, words in zones.items()
        if len(own := likeliest[likeliest == zone])
    ]
    if parts:
        sentences.append(f"The last generation's spawners are most likely {'; '.join(parts)}.")
    if len(sinks := status.drop(judged.index)):
        each = [f"{s} (chance {percent(chance)})" for s, chance in sinks["alpha_below_1"].items()]
        sentences.append(
            f"Even when scarce, spawners may not replace themselves in {listing(each)}, so no Smsy,"
            " Sgen or Umsy is given there."
        )
    for text in sentences:
        record.say("findings", text, kind="benchmarks")
