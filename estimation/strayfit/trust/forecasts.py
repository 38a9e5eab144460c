"""Forecasts from fits to earlier years, with the catches that were then taken."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.inference.fitting import Fit, Fitter
from strayfit.inference.posterior import Posterior
from strayfit.inference.stages import fit_posterior
from strayfit.management.deviations import Normals
from strayfit.management.futures import futures_of
from strayfit.management.policy import Policy
from strayfit.management.reference import Path, follow
from strayfit.models.population.series import YearlySeries
from strayfit.plans.choice import plan_of
from strayfit.projection.fitted import FittedPopulation
from strayfit.support.arrays import Array, Number
from strayfit.support.progress import Progress
from strayfit.support.records import Record, band, listing, percent
from strayfit.support.resampling import systematic_picks
from strayfit.support.seeds import derive_seed
from strayfit.trust import SECTION

HORIZON, _RECENT_YEARS = 3, 10
# With fewer draws that could have yielded the catches, the forecast has failed, and keeps them all.
_LEAST_POSSIBLE = 0.05
# Weights leave few paths that count, so each draw is given this many futures.
_FUTURES = 5
# A harvest rate's yearly steps are Student-t, whose median size is this share of its scale.
_TAIL, _MEDIAN_STEP = 4, 0.741
_FEWEST_STEPS, _LEAST_SCALE = 5, 0.05


@dataclass(frozen=True)
class Forecast(Path):
    """`draws` is (stock, path), and says which of the fit's each path rests on.

    `possible` is the share of futures that could have yielded the catches. `effective` is by
    stock: how many independent futures its paths are worth.
    """

    draws: np.ndarray
    possible: float
    effective: np.ndarray


def peel(dataset: Dataset, last: int) -> Dataset:
    """The data as they stood after the season of `last`."""
    ends = dict.fromkeys(("biomass", "index", "recoveries"), ("year", last))
    ends |= dict.fromkeys(("releases", "dispersal_rates"), ("year", last - 1))
    ends["strays"] = "last_year", last - 1
    tables = {
        key: dataset.tables[key][dataset.tables[key][column] <= end].reset_index(drop=True)
        for key, (column, end) in ends.items()
        if dataset.has(key)
    }
    if "releases" in tables:
        recoveries = tables["recoveries"]
        tables["recoveries"] = recoveries[recoveries["code"].isin(tables["releases"]["code"])]
        dataset = dataset.with_spec(
            tags={"last_year": min(last, dataset.spec.tags.last_year or last)}
        )
    return plan_of(dataset.with_tables(**tables)).known_by(last)


def with_catches(fitted: Posterior, whole: Dataset, years: int, weighted: bool = True) -> Forecast:
    """The years after the fit, at its current productivity. Where the catch is unknown, the stock
    is fished at its mean rate over the fit's last years."""
    dataset = fitted.dataset.with_spec(outlook={"variation": 1.0})
    now = replace(fitted.population, dataset=dataset)
    past = dataset.grid("catch", fitted.spawners.index)
    rates = pd.DataFrame(past / (past + fitted.spawners.to_numpy()))
    usual = np.nan_to_num([own.dropna().tail(_RECENT_YEARS).mean() for _, own in rates.items()])
    catches = whole.grid("catch", now.years[-1] + 1 + np.arange(years))
    return under_catches(now, catches, usual, weighted)


def under_catches(
    now: FittedPopulation, catches: Array, otherwise: Number = 0.0, weighted: bool = True
) -> Forecast:
    """For catches as (year, stock). Where one is NaN, the harvest rate is `otherwise`.

    They were taken, which rules out the futures in which a stock was too small to yield them.
    Catches also follow the stock, so its futures are `weighted` by how well they fit its catches.
    """
    seed, count = derive_seed(now.dataset.spec.seed, "forecast"), len(now)
    draws = np.tile(np.arange(count), _FUTURES)
    many = now[draws]
    random_years = Normals.draw(len(catches), len(draws), catches.shape[1], seed)
    policies = [Policy(otherwise, np.nan_to_num(catch), exact=np.isnan(catch)) for catch in catches]
    path = follow(futures_of(many, random_years, [None] * len(catches)), policies, sees_quota=False)
    possible = ~(path.catch < catches[..., None]).any(axis=(0, 1))
    possible |= possible.mean() < _LEAST_POSSIBLE
    log_weights = np.zeros((catches.shape[1], possible.sum()))
    if weighted and now.dataset.spec.population.catch_follows_stock:
        log_weights = catch_log_likelihood(many, path.spawners, catches)[:, possible]
    picks = np.flatnonzero(possible)[systematic_picks(log_weights, np.random.default_rng(seed))]
    spawners, catch = (np.take_along_axis(a, picks[None], -1) for a in (path.spawners, path.catch))
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    effective = weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1)
    return Forecast(spawners, catch, draws[picks], float(possible.mean()), effective)


def catch_log_likelihood(now: FittedPopulation, spawners: Array, catches: Array) -> Array:
    """As (stock, draw), up to a constant, for future spawners as (year, stock, draw).

    Log catch / biomass is a random walk, with steps of the size that the fitted years had. A step
    to or from a year with no known catch says nothing, nor do any of a stock seldom fished.
    """
    series, cost = YearlySeries(now.dataset), now.current.catch_before.T

    def steps(catch: Array, left: Array, cost: Array) -> Array:
        catch = np.where(catch > 0, catch, np.nan)
        return np.diff(np.log(catch / (left + cost * catch)), axis=0)

    past = pd.DataFrame(np.abs(steps(series.catch, series.rough, np.median(cost, axis=1))))
    scale = (past.median() / _MEDIAN_STEP).clip(lower=_LEAST_SCALE)
    scale = scale.where(past.count() >= _FEWEST_STEPS).to_numpy()
    since_last = np.vstack([series.catch[-1], catches])[..., None]
    later = steps(since_last, np.vstack([now.final_state.spawners[0].T[None], spawners]), cost)
    return -(_TAIL + 1) / 2 * np.nansum(np.log1p((later / scale[:, None]) ** 2 / _TAIL), axis=0)


def forecast_rows(fitted: Posterior, whole: Dataset, path: Forecast) -> pd.DataFrame:
    """What each source that the fit knew was expected to report, beside what it did."""
    dataset, draws, parts = fitted.dataset, fitted.mixture, []
    stocks = np.arange(len(dataset.stocks))
    last = int(dataset.fitted_years[-1])
    years = last + 1 + np.arange(len(path.spawners))
    rng = np.random.default_rng(derive_seed(dataset.spec.seed, "forecast error"))
    for record in YearlySeries(dataset).of_spawners:
        given = np.nan_to_num(pd.DataFrame(record.error).ffill().to_numpy()[-1])
        if record.kind == "index":
            survey = dataset.surveys.index(record.name)
            scale, error = (
                draws[name][path.draws.T, survey, stocks]
                for name in ("catchability", "index_error")
            )
            observed = whole.survey_grid(record.name, "index", years)
        else:
            assert fitted.plan is not None
            scale = np.ones(1)
            error = np.where(
                given > 0, 0, fitted.plan.assessment_error(draws)[path.draws.T, stocks]
            )
            observed = whole.grid("spawners", years)
        spawners = path.spawners.transpose(2, 0, 1)
        noise = np.hypot(error, given).reshape(-1, 1, len(given)) * rng.normal(size=spawners.shape)
        rows = band(spawners * scale[:, None] * np.exp(noise), year=years, stock=dataset.stocks)
        earlier = pd.DataFrame(record.values).ffill().to_numpy()[-1]
        rows = rows.assign(
            last_year=np.tile(earlier, len(years)),
            observed=observed.ravel(),
            years_ahead=rows["year"] - last,
            source=record.name,
            share_of_draws=path.possible,
            effective_futures=np.tile(path.effective, len(years)),
        )
        parts.append(rows.dropna(subset=["median", "observed"]))
    return pd.concat(parts, ignore_index=True)


def skill(rows: pd.DataFrame) -> pd.Series:
    """Mean absolute log error over that of the last value, and the share within the bands."""
    errors = [
        np.log(rows[guess] / rows["observed"]).abs().mean() for guess in ("median", "last_year")
    ]
    inside = rows["observed"].between(rows["lower"], rows["upper"]).mean()
    return pd.Series({"scaled_error": errors[0] / errors[1], "covered": inside})


def past_outlook(
    posterior: Posterior, fitter: Fitter, progress: Progress
) -> tuple[Record, list[Fit]]:
    """The outlook as it would have stood in `checks.outlook_from`, beside what happened."""
    whole, record, last = posterior.dataset, Record(), posterior.dataset.spec.checks.outlook_from
    assert last is not None
    with progress.task(f"Refitting to {last}", 1) as advance:
        fitted = fit_posterior(peel(whole, last), fitter, weights=posterior.leading.weights)
        advance()
    later = np.arange(last + 1, min(last + whole.spec.outlook.years, whole.fitted_years[-1]) + 1)
    # It stops where a catch becomes unknown, if that leaves any years.
    known = np.cumprod(np.isfinite(whole.grid("catch", later)).all(axis=1)).sum()
    years = later[: known or None]
    # An outlook of that year could not have learnt from the catches.
    path, cutoff = with_catches(fitted, whole, len(years), weighted=False), whole.by_stock("cutoff")
    rows = band(path.spawners.T, stock=whole.stocks, year=years)
    hindsight = posterior.spawners.loc[years].to_numpy()
    below = (path.spawners + path.catch < cutoff[:, None]).mean(axis=-1)
    fell = hindsight + np.nan_to_num(whole.grid("catch", years)) < cutoff
    rows["below_cutoff"] = np.where(np.isnan(cutoff), np.nan, below).T.ravel()
    record.add(
        "past_outlook", rows.assign(fitted=hindsight.T.ravel(), was_below_cutoff=fell.T.ravel())
    )

    seen = forecast_rows(fitted, whole, path)
    under = (seen["observed"] < seen["lower"]).mean()
    text = (
        f"Fitted to {last} and given the catches of {years[0]}-{years[-1]}, the outlook's 90% bands"
        f" hold {skill(seen)['covered']:.0%} of the {len(seen)} later observations; {under:.0%} lie"
        f" below them. They rest on the {path.possible:.0%} of draws that could have yielded"
        " those catches."
    )
    each = [
        f"{percent(below[:, j].mean())} for {stock} (it was in {fell[:, j].sum()} of {len(years)})"
        for j, stock in enumerate(whole.stocks)
        if np.isfinite(cutoff[j])
    ]
    if each:
        text += f" The chance that it gave of being below the Cutoff in a year was {listing(each)}."
    advice = (
        "Productivity changed by more than it had before. Test rules at the worst regime's too."
    )
    record.check(SECTION, skill(seen)["covered"] >= 0.8, text, advice, "past_outlook")
    return record, [f.for_check(f"to {last}") for f in fitted.fits]
