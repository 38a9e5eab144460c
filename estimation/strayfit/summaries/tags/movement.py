"""Who moves where: the fitted chances by regime and release group, beside the plain shares."""

import numpy as np
import pandas as pd

from strayfit.cohorts import Cohorts, quiet_areas
from strayfit.dataset import Dataset
from strayfit.inference.posterior import Posterior
from strayfit.models.returns import Returns
from strayfit.models.steps import of_group, step_matrix
from strayfit.models.variation import odds_factor, with_odds
from strayfit.movement import pattern_of, rate_at
from strayfit.plans.state_space import StateSpace
from strayfit.summaries.tags.tag_points import first_moves
from strayfit.support.arrays import Draws
from strayfit.support.records import BAND, Record, band
from strayfit.support.seeds import derive_seed


def movement_matrices(
    draws: Draws,
    dataset: Dataset,
    regime: int,
    group: int | None = None,
    spawners: np.ndarray | None = None,
) -> np.ndarray:
    """The mean year's chances, as (draw, source, destination).

    They are at the regime's mean `spawners`, given as (regime, stock), or else at the data's.
    """
    draws, pattern = of_group(draws, dataset, regime, group)
    means = pd.DataFrame(dataset.mean_spawners if spawners is None else spawners)
    spawners = means.fillna(means.mean()).fillna(0).to_numpy()[regime]
    rate = rate_at(draws, regime, spawners[None])[:, 0, :, None]
    return (1 - rate) * np.eye(len(dataset.stocks)) + rate * pattern


def any_one_year(mean: np.ndarray, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """For each draw of the `mean` year's chances, those of a year that has not been seen."""
    at_home = np.eye(mean.shape[-1])
    away = mean * (1 - at_home)
    leaving, spread = away.sum(axis=-1), draws["leaving_variation"]
    leaving = with_odds(leaving, odds_factor(leaving, rng.normal(0, spread), spread**2, np))
    away = away * rng.lognormal(0, draws["route_variation"][:, None, None], away.shape)
    return step_matrix(leaving, away / away.sum(axis=-1, keepdims=True), 1, at_home, np)


def tagged(dataset: Dataset) -> np.ndarray:
    """Whether each (regime, stock) has data on its dispersal rate."""
    seen = np.zeros((len(dataset.regimes), len(dataset.stocks)), dtype=bool)
    tables = [dataset.rates]
    if dataset.has("releases"):
        cohorts = Cohorts.of(dataset)
        tables.append(cohorts.table)
        if dataset.spec.tags.returns == "once":  # strays show no rate unless home was searched
            tables[-1] = cohorts.table[Returns.of(dataset, cohorts).counts.any(axis=1)]
    for table in tables:
        seen[dataset.regime_index(table["year"]), dataset.stock_index(table["stock"])] = True
    return seen


def tagging_years(dataset: Dataset) -> list[pd.DataFrame]:
    """The stock, year and programme of the rates and of any releases."""
    tables = [dataset.rates, *([dataset.tables["releases"]] if dataset.has("releases") else [])]
    return [table[["stock", "year", "programme"]] for table in tables]


def confounded_programmes(dataset: Dataset) -> list[str]:
    """The tagging programmes, if they are several, span regimes, and each lies within one."""
    tags = pd.concat(tagging_years(dataset))
    regimes = tags.assign(regime=dataset.regime_index(tags["year"])).groupby("programme")["regime"]
    spanning = tagged(dataset).any(axis=1).sum() > 1 and regimes.ngroups > 1
    return list(regimes.groups) if spanning and regimes.nunique().max() == 1 else []


def movement_tables(posterior: Posterior) -> Record:
    """The one-year movement matrices, beside the plain shares."""
    dataset, draws, record = posterior.dataset, posterior.mixture, Record()
    stocks = dataset.stocks
    pairs = {"source": stocks, "destination": stocks}
    spawners = (
        draws["mean_spawners"].mean(axis=0) if isinstance(posterior.plan, StateSpace) else None
    )
    quiet = np.zeros(len(stocks), bool)
    if dataset.has("releases"):
        quiet = quiet_areas(dataset, Cohorts.of(dataset))
    for regime, name in enumerate(dataset.regimes):
        if posterior.movement and posterior.stage_of("distance"):
            mean = movement_matrices(draws, dataset, regime, spawners=spawners)
            rows = posterior.band(mean, **pairs)
            rows["predicted"] = (~tagged(dataset)[regime, :, None] | quiet).ravel()
            if dataset.has("releases") and draws["leaving_variation"].any():
                rng = np.random.default_rng(derive_seed(dataset.spec.seed, "any one year", name))
                year = band(any_one_year(mean, draws, rng), **pairs)
                rows = rows.assign(year_lower=year["lower"], year_upper=year["upper"])
            record.add("movement", rows, regime=name)
        if posterior.stage_of("distance"):
            rows = band(pattern_of(draws, dataset, regime), **pairs)
            if dataset.distances is not None:
                rows["km"] = dataset.distances.ravel()
            record.add("stray_pattern", rows[rows["source"] != rows["destination"]], regime=name)
    if dataset.has("releases"):
        _add_raw_proportions(record, dataset)
    if dataset.has("releases") and dataset.spec.dispersal.group_columns:
        record.add("group_movement", _by_group(draws, dataset, spawners))
    return record


def _plain_shares(dataset: Dataset, cohorts: Cohorts) -> tuple[np.ndarray, np.ndarray]:
    """Recoveries after one move as (group, regime, source, destination): as counted, and over the
    fractions scanned and caught."""
    table, moves = cohorts.table, first_moves(dataset, cohorts)
    seen = np.stack([moves.counted, moves.expanded], axis=-1)
    sums = np.zeros(
        (len(cohorts.groups), len(dataset.regimes), len(dataset.stocks), *seen.shape[1:])
    )
    regimes, sources = dataset.regime_index(table["year"]), dataset.stock_index(table["stock"])
    np.add.at(sums, (table["group"], regimes, sources), seen)
    return sums[..., 0], sums[..., 1]


def _shares(counts: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return (counts / counts.sum(axis=-1, keepdims=True)).ravel()


def _by_group(draws: Draws, dataset: Dataset, spawners: np.ndarray | None) -> pd.DataFrame:
    cohorts, stocks, parts = Cohorts.of(dataset), dataset.stocks, []
    quiet = quiet_areas(dataset, cohorts)
    counted, expanded = _plain_shares(dataset, cohorts)
    for group, regime in np.ndindex(counted.shape[:2]):
        own = counted[group, regime]
        moves = movement_matrices(draws, dataset, regime, group, spawners)
        rows = band(moves, source=stocks, destination=stocks)
        rows = rows.assign(regime=dataset.regimes[regime], recovered=own.ravel().astype(int))
        rows = rows.assign(raw=_shares(own), expanded=_shares(expanded[group, regime]))
        labels = cohorts.groups.iloc[[group] * len(rows)].reset_index(drop=True)
        parts.append(
            labels.join(
                rows.assign(predicted=rows["expanded"].isna() | np.tile(quiet, len(stocks)))
            )
        )
    return pd.concat(parts, ignore_index=True)


def _add_raw_proportions(record: Record, dataset: Dataset) -> None:
    """Where first-year recoveries were made, beside the corrected chances."""
    cohorts, projected = Cohorts.of(dataset), dataset.spec.dispersal.projected
    own = (cohorts.groups[list(projected)] == list(projected.values())).all(axis=1).to_numpy()
    counts = _plain_shares(dataset, cohorts)[0][own].sum(axis=0)
    rows = record.tables["movement"][["regime", "source", "destination", *BAND]]
    rows = rows.assign(recovered=counts.ravel().astype(int), raw=_shares(counts))
    if rows["raw"].notna().any():
        record.add("raw_movement", rows.dropna(subset="raw"))
