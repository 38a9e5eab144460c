"""The fits that serve only to answer questions. None of them is projected."""

from dataclasses import replace

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.inference import plan
from strayfit.inference.changes import Comparison, Rivals
from strayfit.inference.diagnostics import QUICK
from strayfit.inference.fitting import Fit, Fitter
from strayfit.inference.posterior import Posterior, Stage, bare
from strayfit.inference.weighing import ProcessDraws
from strayfit.models.base import Candidate, subset
from strayfit.models.change.encompassing import COMPARISON, Encompassing
from strayfit.spec.hypotheses import SERIES
from strayfit.support.progress import Progress
from strayfit.support.seeds import derive_seed

KEPT_DRAWS = 1000


def _fitted(name: str, candidate: Candidate, fitter: Fitter, progress: Progress) -> Fit:
    with progress.task(f"Fitting {name}", 1) as advance:
        fit = fitter(candidate, scored=False)
        advance()
    if fit.reused:
        progress.note(f"Reused from the cache: {name}")
    return fit


def kept_of(fit: Fit, tags: Posterior, limits: tuple[float, float]) -> Comparison:
    """Some of the draws of the comparison's fit, evenly spaced, chain after chain."""
    model = fit.model
    assert isinstance(model, Encompassing)
    count = len(next(iter(fit.values.values())))
    rows = np.arange(min(count, KEPT_DRAWS))
    values = subset(fit.values, rows * count // len(rows))
    rng = np.random.default_rng(derive_seed(model.dataset.spec.seed, COMPARISON))
    processes = [
        ProcessDraws.of(designs, errors, model.own_drift_sd(values, designs), rng)
        for designs, errors in zip(model.designs, model.errors(values), strict=True)
    ]
    series, population = plan.comparing(tags.dataset, tags.movement), {}
    if series.regimes:
        own = Stage([replace(fit, values=values)], np.ones(1)).gather(0 * rows, rows)
        population = series.paired(bare(tags.gather(tags.picks(len(rows))) | own), {})
    return Comparison(processes, population, fit.diagnostics.passes(limits))


def rivals_of(dataset: Dataset, comparison: Comparison) -> dict[str, Rivals]:
    """By component, the spec's hypotheses as these draws weigh them."""
    return {
        component: Rivals.of(dataset, kept, hypotheses)
        for component in SERIES
        if (hypotheses := plan.rivals(dataset.spec, component))
        and (kept := comparison.of(component))
    }


def dated(dataset: Dataset, rivals: dict[str, Rivals]) -> Dataset:
    """With the chances of any unknown dates, which a projected hypothesis takes as given."""
    tables = [table for own in rivals.values() for table in own.shifts()]
    return replace(dataset, shifts=pd.concat(tables, ignore_index=True)) if tables else dataset


def with_comparison(tags: Posterior, fitter: Fitter, progress: Progress) -> Posterior:
    """If the spec has rival hypotheses of recruitment or survival, one fit weighs them all."""
    candidate = plan.comparison_candidate(tags.dataset, tags.movement)
    if candidate is None:
        return tags
    fit = _fitted("the comparison", candidate, fitter, progress)
    with progress.task("Weighing the hypotheses", 1) as advance:
        comparison = kept_of(fit, tags, QUICK if fitter.spec.quick else fitter.limits)
        rivals = rivals_of(tags.dataset, comparison)
        advance()
    return replace(
        tags,
        dataset=dated(tags.dataset, rivals),
        comparison=comparison,
        rivals=rivals,
        comparison_fit=fit,
    )


def with_freed_curves(posterior: Posterior, fitter: Fitter, progress: Progress) -> Posterior:
    """With a fit that frees the parts of the curve, under the name of each hypothesis that asks."""
    found: dict[str, Fit] = {}
    for names, candidate in plan.freed_candidates(posterior.dataset, posterior.tags_alone.movement):
        found |= dict.fromkeys(names, _fitted("the curves, freed", candidate, fitter, progress))
    return replace(posterior, freed=found)
