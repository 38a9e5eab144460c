"""Tag recoveries as points to draw on the fitted curves, corrected for effort."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from strayfit.cohorts import Cohorts
from strayfit.dataset import Dataset
from strayfit.inference.posterior import Posterior
from strayfit.models.returns import Returns
from strayfit.movement import pattern_of
from strayfit.support.records import Record, grid


class FirstMoves(NamedTuple):
    """As (cohort, stock): the recoveries after one move as `counted`, the same `expanded` by the
    fractions scanned and caught, and whether anyone `looked` for them."""

    counted: np.ndarray
    expanded: np.ndarray
    looked: np.ndarray


def first_moves(dataset: Dataset, cohorts: Cohorts) -> FirstMoves:
    """Those of about a year at large, or of the one return. Later ones may have moved again."""
    if dataset.spec.tags.returns == "once":
        returns = Returns.of(dataset, cohorts)
        in_stock = returns.strata.membership
        looked = returns.scanned @ in_stock > 0
        return FirstMoves(cohorts.counts.sum(axis=1), returns.expanded @ in_stock, looked)
    lags = slice(cohorts.steps // 2, cohorts.steps // 2 + cohorts.steps)
    counts, seasons = cohorts.counts[:, lags], cohorts.seasons[:, lags]
    years, index = np.unique(seasons, return_inverse=True)
    effort = dataset.scanned(years)
    if dataset.harvest_known:
        effort = effort * np.nan_to_num(dataset.harvest_rates(years))
    effort = effort[index.reshape(seasons.shape)] * cohorts.searched[:, lags, None]
    expanded = np.divide(counts, effort, out=np.zeros_like(counts), where=effort > 0)
    return FirstMoves(counts.sum(axis=1), expanded.sum(axis=1), effort.any(axis=1))


def tag_points(posterior: Posterior) -> Record:
    """`dispersal_points` by stock and year of release, and `distance_points` by regime and route.

    With x[k] a cohort's expanded recoveries in stock k over the fitted detection there, and P the
    fitted pattern, its strays stand at S = (x summed over other stocks) / (P summed over those of
    them that were searched). Its dispersal rate is S / (S + x[home]), and a route's share x[k] / S.
    `fish` is the number of recoveries that a point's share is out of.
    """
    dataset, record = posterior.dataset, Record()
    if not dataset.has("releases"):
        return record
    cohorts = Cohorts.of(dataset)
    table, moves = cohorts.table, first_moves(dataset, cohorts)
    home, regime = dataset.stock_index(table["stock"]), dataset.regime_index(table["year"])
    at_home = np.eye(len(dataset.stocks), dtype=bool)[home]
    fish = moves.expanded / _detection(posterior, table["programme"])
    regimes = range(len(dataset.regimes))
    patterns = np.array([pattern_of(posterior.mixture, dataset, r).mean(axis=0) for r in regimes])
    covered = (patterns[regime, home] * moves.looked).sum(axis=1)
    strays = (fish * ~at_home).sum(axis=1) / np.where(covered > 0, covered, 1)
    shown = _of_projected_group(dataset, cohorts) & (covered > 0) & (regime >= 0)

    sums = table.assign(strays=strays, stayed=fish[at_home], fish=moves.counted.sum(axis=1))
    sums = sums[shown & moves.looked[at_home] & (sums["fish"] > 0)]
    sums = sums.groupby(["stock", "year"], as_index=False)[["strays", "stayed", "fish"]].sum()
    years, year = np.unique(sums["year"], return_inverse=True)
    rates = sums[["stock", "year"]].assign(
        spawners=dataset.spawners(years)[year, dataset.stock_index(sums["stock"])],
        rate=sums["strays"] / (sums["strays"] + sums["stayed"]),
        fish=sums["fish"].astype(int),
    )
    record.add("dispersal_points", rates)

    def by_route(values: np.ndarray) -> np.ndarray:
        totals = np.zeros(patterns.shape)
        np.add.at(totals, (regime[shown], home[shown]), (values * ~at_home)[shown])
        return totals

    out_of, counted = by_route(strays[:, None] * moves.looked), by_route(moves.counted)
    routes = grid(regime=dataset.regimes, source=dataset.stocks, destination=dataset.stocks).assign(
        share=(by_route(fish) / np.where(out_of > 0, out_of, np.nan)).ravel(),
        fish=np.repeat(counted.sum(axis=-1), len(dataset.stocks)).astype(int),
    )
    record.add("distance_points", routes.dropna(subset="share"))
    return record


def _detection(posterior: Posterior, programmes: pd.Series) -> np.ndarray:
    """The fitted chance that a tag is noticed, as (cohort, stock). Without harvest rates it is
    the chance of being caught too."""
    dataset = posterior.dataset
    if dataset.spec.tags.returns == "once":
        return np.ones((len(programmes), len(dataset.stocks)))
    described = posterior.stages["tags"].best.described["tags"]
    draws = described["detection" if dataset.harvest_known else "recovery_rate"].draws
    return draws.mean(axis=0)[pd.factorize(programmes, sort=True)[0]]


def _of_projected_group(dataset: Dataset, cohorts: Cohorts) -> np.ndarray:
    """The curves are those of one release group, so the others' fish do not belong on them."""
    chosen = np.ones(len(cohorts.groups), bool)
    for column, label in dataset.spec.dispersal.projected.items():
        chosen &= cohorts.groups[column].to_numpy() == str(label)
    return chosen[cohorts.table["group"]]
