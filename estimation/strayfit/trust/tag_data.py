"""Refits that ask what the choices made about the historical rates are worth."""

from dataclasses import replace

import pandas as pd

from strayfit.dataset import Dataset
from strayfit.inference import plan
from strayfit.inference.fitting import Fit, Fitter
from strayfit.inference.posterior import Posterior
from strayfit.inference.stages import fit_stage
from strayfit.summaries.comparison.hypotheses import comparison_table
from strayfit.summaries.comparison.questions import answers
from strayfit.support.progress import Progress
from strayfit.support.records import Record, listing
from strayfit.trust import SECTION
from strayfit.trust.structure import headline_table, largest_shift

_SOURCES = {"table": "the rate table's own spawners", "biomass": "the biomass table's spawners"}


def _refit_dispersal(
    posterior: Posterior, dataset: Dataset, fitter: Fitter, name: str, progress: Progress
) -> Posterior:
    stage = posterior.stage_of("dispersal") or ""
    fitted = fit_stage(name, plan.movement_candidates(dataset)[stage], fitter, progress)
    return replace(posterior, dataset=dataset, stages={**posterior.stages, stage: fitted})


def _dispersal_results(posterior: Posterior) -> tuple[pd.DataFrame, dict[str, str]]:
    """The comparison of dispersal hypotheses, and the answer to each question about them."""
    spec = posterior.dataset.spec
    own = [q for q in spec.questions if q.component == "dispersal" and not q.effect]
    asked = replace(posterior, dataset=posterior.dataset.with_spec(questions=own))
    rows = answers(asked, None).tables.get(
        "questions", pd.DataFrame(columns=["component", "question", "answer"])
    )
    rows = rows[rows["component"] == "dispersal"]
    table = comparison_table(posterior).tables["hypotheses"].query("component == 'dispersal'")
    return table.drop(columns=["component", "method", "weight_mcse", "projected"]), dict(
        zip(rows["question"], rows["answer"], strict=True)
    )


def _changed_answers(before: dict[str, str], after: dict[str, str]) -> str:
    changes = [
        f"'{q}' goes from {before[q]} to {after[q]}" for q in before if before[q] != after[q]
    ]
    return listing(changes) or "no answer about dispersal changes"


def _new_fits(posterior: Posterior, why: str) -> list[Fit]:
    fits = posterior.stages[posterior.stage_of("dispersal") or ""].fits
    return [fit.for_check(why) for fit in fits]


def excluded_rates(
    posterior: Posterior, fitter: Fitter, progress: Progress
) -> tuple[Record, list[Fit]]:
    """Put back the rates marked `exclude`, such as the papers' QCI 1990."""
    dataset, record = posterior.dataset, Record()
    rates = dataset.tables["dispersal_rates"]
    usable = rates["recovered"].notna() | rates["rate"].between(0, 1, inclusive="neither")
    restored = dataset.with_tables(dispersal_rates=rates.assign(exclude=~usable))
    if len(restored.rates) == len(dataset.rates):
        record.say(SECTION, "Excluded rates: none of them could be fitted anyway.")
        return record, []
    other = _refit_dispersal(posterior, restored, fitter, "with excluded rates", progress)
    (ours, before), (theirs, after) = _dispersal_results(posterior), _dispersal_results(other)
    record.add("excluded_rates", ours, rates="excluded")
    record.add("excluded_rates", theirs, rates="included")
    names = listing(f"{row.stock} {row.year}" for row in rates[rates["exclude"]].itertuples())
    text, agree = f"Excluded rates: with {names} put back, {_changed_answers(before, after)}", True
    if posterior.regimes:
        capacities = headline_table(posterior), headline_table(other)
        for name, rows in zip(("excluded", "included"), capacities, strict=True):
            record.add("excluded_rates_capacity", rows, rates=name)
        agree, phrase = largest_shift(*capacities)
        text += f"; {phrase}"
    record.check(
        SECTION, agree and before == after, f"{text}.", "Report both, and justify the exclusion."
    )
    return record, _new_fits(other, "with excluded rates")


def other_scale(dataset: Dataset) -> Dataset:
    """The dataset with dispersal fitted on the other source of spawners."""
    source = "table" if dataset.spec.dispersal.spawners_from == "biomass" else "biomass"
    return dataset.with_spec(dispersal={"spawners_from": source})


def biomass_scale(
    posterior: Posterior, fitter: Fitter, progress: Progress
) -> tuple[Record, list[Fit]]:
    """Fit dispersal on the other source of spawners. Rows may differ, so elpd is not compared."""
    record, results = Record(), []
    other = _refit_dispersal(
        posterior, other_scale(posterior.dataset), fitter, "on other spawners", progress
    )
    spawners = {}
    for each in (posterior, other):
        source = each.dataset.spec.dispersal.spawners_from
        table, verdicts = _dispersal_results(each)
        record.add("biomass_scale", table, spawners_from=source)
        spawners[f"spawners_from_{source}"] = each.dataset.all_rates["spawners"]
        results.append(verdicts)
    record.add(
        "biomass_sources", posterior.dataset.all_rates[["stock", "year", "rate"]].assign(**spawners)
    )
    text = f"Biomass scale: on {_SOURCES[source]}, {_changed_answers(*results)}."
    record.check(
        SECTION,
        results[0] == results[1],
        text,
        "That answer depends on the assessment used; report both.",
    )
    return record, _new_fits(other, "on other spawners")
