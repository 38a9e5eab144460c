"""Capacity from each source of biomass alone: the index, the assessment, and an earlier one."""

from itertools import pairwise

import numpy as np
import pandas as pd

from strayfit.dataset import KILOTONNES, TOTAL, Dataset
from strayfit.inference.fitting import Fit, Fitter
from strayfit.inference.posterior import Posterior
from strayfit.inference.stages import fit_posterior
from strayfit.plans.choice import plan_of
from strayfit.plans.state_space import StateSpace
from strayfit.projection.draws import project
from strayfit.projection.resilience import ratio, with_total
from strayfit.summaries import paper_values
from strayfit.support.errors import InputError
from strayfit.support.progress import Progress
from strayfit.support.records import SURE, Record, band, listing, percent

_LEANING = 0.75


def source_datasets(dataset: Dataset) -> dict[str, Dataset]:
    """By name, the dataset in which only that source is observed."""
    names = dataset.spec.assessment
    assessed = dataset.with_spec(population={"observe": ["assessment"]})
    found = {}
    if dataset.has("index"):
        found["survey index"] = dataset.with_spec(population={"observe": ["index"]})
    if dataset.has("biomass", "spawners"):
        found[names.name if names else "assessment"] = assessed
    if names and dataset.has("iscam_biomass"):
        found[names.iscam_name] = assessed.with_tables(biomass=dataset.tables["iscam_biomass"])
    if len(found) < 2 or plan_of(dataset).kind != StateSpace.kind:
        remedy = "Give both an `index` and an assessment's spawners, or switch it off."
        problem = "checks.sources needs two sources of spawners, and the state-space model."
        raise InputError(problem, remedy, file=dataset.spec.label)
    return found


def compare_sources(
    posterior: Posterior, fitter: Fitter, progress: Progress
) -> tuple[Record, list[Fit]]:
    """Every source is fitted under the run's leading hypothesis, so that only the data differ."""
    posterior = posterior.leading
    dataset, record, fits = posterior.dataset, Record(), []
    sources, names = source_datasets(dataset), [*dataset.stocks, TOTAL]
    stage = posterior.stages["population"]
    hypothesis = stage.best.label
    alone = f" That is under '{stage.best.names['recruitment']}' alone." * (len(stage.fits) > 1)

    def refit(own: Dataset) -> Posterior:
        if own.observed == dataset.observed and own.tables is dataset.tables:
            return posterior
        return fit_posterior(own, fitter, weights=posterior.weights)

    with progress.task("Fitting each source of biomass", len(sources)) as advance:
        each = fitter.each(refit, list(sources.values()))
        for (source, own), fitted in zip(sources.items(), each, strict=True):
            fits += [f.for_check(source) for f in fitted.fits if fitted is not posterior]
            capacity = {
                regime: with_total(project(p, own).spawners[:, 0])
                for regime, p in fitted.population.by_regime.items()
            }
            for regime, draws in capacity.items():
                rows = band(draws, stock=names).assign(published=False, hypothesis=hypothesis)
                record.add("source_capacity", rows, source=source, regime=regime)
            for (earlier, before), (later, after) in pairwise(capacity.items()):
                rows = band(ratio(after, before), stock=names)
                rows["probability_fell"] = (after < before).mean(axis=0)
                record.add("source_change", rows, source=source, from_regime=earlier, regime=later)
            advance()
    if len(theirs := _published(dataset)):
        record.add("source_capacity", theirs)
    if "source_change" in record.tables:
        changes = record.tables["source_change"].query("stock == @TOTAL")
        for _, rows in changes.groupby(["from_regime", "regime"], sort=False):
            if len(rows) > 1:
                record.say("sources_of_biomass", agreement(rows) + alone, kind="capacity_change")
    return record, fits


def _published(dataset: Dataset) -> pd.DataFrame:
    """The paper's capacities, and the agency's, which are for no one regime."""
    parts = []
    if dataset.spec.report.beside_paper:
        paper = paper_values.table("regime_values")
        paper = paper[paper["regime"].isin(dataset.regimes)]
        masses = paper["capacity"] / KILOTONNES[dataset.spec.unit]
        parts.append(paper.assign(source="Ware and Schweigert (2002)", capacity=masses))
    if dataset.has("published_capacity"):
        parts.append(dataset.tables["published_capacity"].assign(regime=""))
    if not parts:
        return pd.DataFrame()
    rows = pd.concat(parts)[["source", "regime", "stock", "capacity"]]
    totals = rows.groupby(["source", "regime"], sort=False, as_index=False)["capacity"].sum()
    rows = pd.concat([rows, totals.assign(stock=TOTAL)]).rename(columns={"capacity": "median"})
    return rows.assign(published=True)


def agreement(rows: pd.DataFrame) -> str:
    """Whether the sources, one a row, agree on the way that total capacity changed."""
    chance = rows["probability_fell"].to_numpy()
    fell, rose = chance >= SURE, chance <= 1 - SURE
    change = f"from {rows['from_regime'].iloc[0]} to {rows['regime'].iloc[0]}"
    if fell.all() or rose.all():
        lead = f"The sources agree that total capacity {'fell' if fell.all() else 'rose'} {change}"
    elif not (fell | rose).any():
        lead = f"No source shows at {SURE:.0%} that total capacity changed {change}"
    else:
        way = "fell" if fell.any() else "rose"
        lead = f"The sources do not agree that total capacity {way} {change}"
        if np.all(chance > _LEANING) or np.all(chance < 1 - _LEANING):
            lead += ", though all lean that way"
    each = [f"{percent(row.probability_fell)} from the {row.source}" for row in rows.itertuples()]
    return f"{lead}: the chance of a fall is {listing(each)}."
