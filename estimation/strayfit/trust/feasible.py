"""Refuses, before any sampling, an outlook or a check that the tables cannot support."""

from strayfit.dataset import Dataset
from strayfit.inference import plan
from strayfit.management.checks import check_management
from strayfit.models.base import Candidate
from strayfit.plans.choice import plan_of
from strayfit.spec.management import Outlook
from strayfit.support.errors import InputError
from strayfit.support.memory import available_bytes
from strayfit.trust.forecasts import peel
from strayfit.trust.retrospective import peels
from strayfit.trust.sources import source_datasets
from strayfit.trust.tag_data import other_scale


def check_outlook(dataset: Dataset, stages: dict[str, list[Candidate]]) -> None:
    """Refuse, before sampling, an outlook that the data cannot support."""
    spec, series = dataset.spec, plan_of(dataset)
    if series.regimes:
        regimes = [dataset.regimes[regime] for regime in series.regimes]
        check_management(dataset, regimes, int(series.years[-1]))
    elif spec.rules or spec.outlook != Outlook():
        remedy = "Give catch with spawners or an index, or remove [[rules]] and [outlook]."
        raise InputError("these tables support no outlook.", remedy, file=spec.label)


def check_checks(dataset: Dataset, stages: set[str]) -> None:
    """Refuse, before sampling, a check that the data cannot support."""
    checks, label = dataset.spec.checks, dataset.spec.label
    series = plan_of(dataset)
    if checks.biomass_scale:
        if not (dataset.has("dispersal_rates", "spawners") and dataset.has_spawners):
            remedy = "Give `spawners` in both `dispersal_rates` and `biomass`, or switch it off."
            raise InputError(
                "checks.biomass_scale needs two sources of spawners.", remedy, file=label
            )
        plan.movement_candidates(other_scale(dataset))
    if checks.sources:
        for own in source_datasets(dataset).values():
            plan.all_candidates(own)
    if last_year := checks.outlook_from:
        if last_year not in series.years[:-1]:
            problem = "checks.outlook_from needs a fitted population, and a year before its last."
            raise InputError(problem, "Correct it, or remove it.", file=label)
        plan.all_candidates(peel(dataset, last_year))
    if checks.retrospective or checks.hindcast:
        remedy = "Lower checks.retrospective and checks.hindcast."
        if not series.regimes:
            raise InputError(
                "peeling years needs spawners, catch and recruits.", remedy, file=label
            )
        last, shortest = list(peels(dataset).items())[-1]
        lost_regime = plan_of(shortest).regimes[-1:] != series.regimes[-1:]
        if (checks.retrospective and lost_regime) or set(plan.all_candidates(shortest)) != stages:
            raise InputError(
                f"too little is left to fit with data up to {last}.", remedy, file=label
            )


def check_memory(dataset: Dataset, stages: dict[str, list[Candidate]]) -> None:
    """Refuse a run whose draws would not fit in memory."""
    sampler = dataset.spec.sampler
    sizes = [sum(p.size for p in c.model.parameters) for own in stages.values() for c in own]
    cells = len(dataset.stocks) * len(dataset.fitted_years)
    # Every fit's draws are kept, the largest's several times over while it is sampled.
    with_paths = sum(len(c.model.components) > 1 for own in stages.values() for c in own)
    numbers = sum(sizes) + 3 * max(sizes) + 2 * cells * with_paths
    needed, available = 8 * sampler.chains * sampler.draws * numbers, available_bytes()
    if needed > available:
        problem = (
            f"{sampler.chains} chains x {sampler.draws:,} draws x {sum(sizes):,} parameters need"
            f" about {needed / 1e9:,.1f} GB of memory, and there is {available / 1e9:,.1f} GB."
        )
        remedy = "Lower sampler.draws or sampler.chains. sampler.lengthen runs longer in no more."
        raise InputError(problem, remedy, file=dataset.spec.label)
