"""The benchmarks of fish that spawn once, and each stock's status against them (docs/salmon.md).

For a closed stock with the curve R = f(S): alpha is its slope at the origin, Smax the spawners that
give the most recruits, Smsy those that give the most catch f(S) - S, Umsy the share of the run that
is then caught, and Sgen the spawners whose recruits are Smsy.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.inference.posterior import Posterior
from strayfit.models.broods import by_origin
from strayfit.plans.broods import BroodTables
from strayfit.projection import LifeCycle, Parameters, equilibria
from strayfit.projection.draws import harvest_grid
from strayfit.projection.equilibrium import Equilibria
from strayfit.projection.fitted import FittedPopulation
from strayfit.projection.resilience import with_total
from strayfit.support.arrays import Array, Draws, Number
from strayfit.support.records import Record, grid, interval, listing, percent

SECTION = "benchmarks"
OF_MEDIAN_CURVE = "_median_curve"
UPPER_SHARE = 0.8  # of Smsy: the upper benchmark of Canada's Wild Salmon Policy
# Spawners are sought between these loads of the curve, to about one part in a million.
_LOADS, _HALVINGS, _NUDGE = (1e-7, 500.0), 24, 1e-4
_HIGHEST_RATE = 0.99


def _last_where(holds: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """The spawners between `low` and `high` above which a condition fails."""
    for _ in range(_HALVINGS):
        middle = np.sqrt(low * high)
        below = holds(middle)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.sqrt(low * high)


def _where_slope_is(p: Parameters, slope: Number) -> Array:
    """Infinite if the curve never becomes so flat."""

    def steeper(spawners: Array) -> Array:
        gain = p.recruits(spawners * (1 + _NUDGE)) - p.recruits(spawners * (1 - _NUDGE))
        return gain > slope * 2 * _NUDGE * spawners

    low, high = (load * p.highest_recruits / p.productivity for load in _LOADS)
    found = _last_where(steeper, low, high)
    return np.where(found > high / 2, np.inf, found)


def closed_benchmarks(p: Parameters, times: Number = 1.0) -> Draws:
    """As (draw, stock), for any family of curves, with recruits multiplied by `times`.

    Where alpha is 1 or less no catch can last, and Smsy, Sgen and Umsy are 0.
    """
    scarce = _LOADS[0] * p.highest_recruits / p.productivity
    alpha = times * p.recruits(scarce) / scarce
    smsy = np.minimum(_where_slope_is(p, 1 / times), 1e30)
    sgen = _last_where(lambda spawners: times * p.recruits(spawners) < smsy, scarce, smsy)
    found = {"smsy": smsy, "sgen": sgen, "umsy": 1 - smsy / (times * p.recruits(smsy))}
    return {"alpha": alpha} | {name: np.where(alpha > 1, own, 0.0) for name, own in found.items()}


def linked_msy(p: Parameters, life: LifeCycle, rates: Array, catch: Array) -> tuple[Array, Array]:
    """The common harvest rate with the largest total catch, by draw, and the spawners there.

    The projector refines the best of the `rates`, whose total `catch` is (draw, rate).
    """

    def spawners_at(rate: Array) -> Array:
        # With no survivors, to catch a share of every run is to lose that share of the recruits.
        fished = replace(p, recruit_yield=p.recruit_yield * (1 - rate[:, None]))
        return equilibria(fished, life).spawners[:, 0]

    def catch_at(rate: Array) -> Array:
        return spawners_at(rate).sum(axis=1) * rate / (1 - rate)

    draws = np.arange(len(catch))
    rates = np.append(rates, _HIGHEST_RATE)
    catch = np.column_stack([catch, catch_at(np.full(len(catch), _HIGHEST_RATE))])
    rates = np.broadcast_to(rates, catch.shape)
    for finer in (True, True, True, False):
        best = catch.argmax(axis=1).clip(1, catch.shape[1] - 2)
        (x0, x1, x2), (y0, y1, y2) = (
            [each[draws, best + step] for step in (-1, 0, 1)] for each in (rates, catch)
        )
        if finer:
            left, right = (x0 + x1) / 2, (x1 + x2) / 2
            rates = np.column_stack([x0, left, x1, right, x2])
            catch = np.column_stack([y0, catch_at(left), y1, catch_at(right), y2])
    rise, fall = (y1 - y0) / (x1 - x0), (y2 - y1) / (x2 - x1)
    # The top of the parabola through the best three.
    top = (x0 + x1) / 2 + (x2 - x0) / 2 * rise / np.where(rise > fall, rise - fall, np.inf)
    rate = np.where(catch.max(axis=1) > 0, np.nan_to_num(top).clip(x0, x2), 0.0)
    return rate, spawners_at(rate)


def measures(fitted: FittedPopulation, regime: str, state: Equilibria) -> Draws:
    """Rows for reference_points.csv, if no spawner survives. `state` is on the spec's rates.

    A stock whose alpha is more likely than not 1 or less is given no Smsy, Sgen or Umsy.
    """
    dataset, p, life = fitted.dataset, fitted.by_regime[regime], fitted.life
    if life.kept:
        return {}
    error, row = fitted.errors.recruits, dataset.regimes.index(regime)
    variance = (error.own_sd**2 + error.shared_sd**2)[:, row] / (1 - error.autocorrelation**2)
    found = {"smax": _where_slope_is(p, 0.0)}
    for suffix, times in (("", 1.0), (OF_MEDIAN_CURVE, np.exp(-np.minimum(variance / 2, 20)))):
        closed = closed_benchmarks(p, times * p.recruit_yield)
        exists = np.median(closed["alpha"], axis=0) > 1
        for name, values in closed.items():
            found[name + suffix] = np.where(exists | (name == "alpha"), values, np.nan)
    rates, settings = harvest_grid(dataset), dataset.spec.projection
    if settings.relative_harvest or settings.close_below_cutoff:
        state = equilibria(p, life, rates)
    rate, spawners = linked_msy(p, life, rates, state.catch.sum(axis=-1))
    spawners = with_total(spawners)
    return found | {"smsy_linked": spawners, "umsy_linked": rate[:, None] + 0 * spawners}


def benchmark_tables(posterior: Posterior, projected: Record, draws: Draws) -> Record:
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
    alpha, sgen, smsy = (draws[name][:, -1] for name in ("alpha", "sgen", "smsy"))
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
    """Each stock's geometric mean of spawners, over as many years as its mean age at return."""
    ages = np.round(dataset.lags + np.arange(len(dataset.entry)) @ dataset.entry)
    spawners = pd.DataFrame(dataset.grid("spawners", dataset.fitted_years), dataset.fitted_years)
    rows = []
    for stock, age, (_, series) in zip(dataset.stocks, ages, spawners.items(), strict=True):
        known = series.dropna()
        recent = known[known.index > known.index[-1] - age]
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
            f"Spawners do not replace themselves even when scarce in {listing(each)}, so there is"
            " no Smsy, Sgen or Umsy there."
        )
    for text in sentences:
        record.say(SECTION, text)
