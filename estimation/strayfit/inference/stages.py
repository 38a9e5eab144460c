"""The order of fitting: tags, then any comparison of hypotheses, then the population."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from strayfit.dataset import Dataset
from strayfit.inference import asking, plan
from strayfit.inference.comparison import weights_of
from strayfit.inference.fitting import Fitter
from strayfit.inference.joint_fits import dispersals_after, distances_first
from strayfit.inference.posterior import Posterior, Stage, Weights
from strayfit.models.base import Candidate
from strayfit.plans.choice import plan_of
from strayfit.support.progress import SILENT, Progress


def fit_stage(
    name: str,
    candidates: list[Candidate],
    fitter: Fitter,
    progress: Progress = SILENT,
    weights: dict[str, float] | None = None,
    compare_single: bool = True,
) -> Stage:
    """Fit and stack. With `weights` given, fit only what they name, and compare nothing.

    With `compare_single`, a lone hypothesis is scored too, for the record.
    """
    if weights is not None:
        candidates = [candidate for candidate in candidates if candidate.label in weights]
    alone, model, fits = len(candidates) == 1, candidates[0].model, []
    if model.components and weights is None:  # scores cannot tell how curves extrapolate
        weights = {candidate.label: 1.0 for candidate in candidates}
    fit = partial(fitter, scored=weights is None and (compare_single or not alone), alone=alone)
    first, later = candidates, 0
    if model.name == "tags" and weights is None:
        first, later = distances_first(candidates)
    with progress.task(f"Fitting {name}", len(first) + later) as advance:
        for fitted in fitter.each(fit, first):
            fits.append(fitted)
            advance()
        for fitted in fitter.each(fit, dispersals_after(candidates, fits) if later else []):
            fits.append(fitted)
            advance()
    fits.sort(key=lambda fitted: [each.label for each in candidates].index(fitted.label))
    if reused := [fit.label for fit in fits if fit.reused]:
        progress.note(f"Reused from the cache: {name} ({', '.join(reused)})")
    if weights is not None:
        shares = np.array([weights[fit.label] for fit in fits])
    elif alone:
        shares = np.ones(1)
    else:
        shares = np.array([float(fit.is_projected) for fit in fits])
        shares[shares > 0] = weights_of(
            [fit.score for fit in fits if fit.score and fit.is_projected]
        )
    return Stage(fits, shares / shares.sum())


@dataclass(frozen=True)
class _Steps:
    fitter: Fitter
    progress: Progress
    weights: Weights | None
    compare_single: bool

    def fit(self, name: str, candidates: list[Candidate]) -> Stage:
        weights = None
        if self.weights and name in self.weights:
            weights = {label: weight for label, weight in self.weights[name].items() if weight}
        return fit_stage(name, candidates, self.fitter, self.progress, weights, self.compare_single)


def fit_posterior(
    dataset: Dataset,
    fitter: Fitter,
    progress: Progress = SILENT,
    weights: Weights | None = None,
    compare_single: bool = True,
) -> Posterior:
    """Tags first, then the population given them. Biomass never feeds back into the tag models."""
    steps = _Steps(fitter, progress, weights, compare_single)
    movement = plan.movement_candidates(dataset)
    tags = Posterior(dataset, {name: steps.fit(name, own) for name, own in movement.items()})
    return fit_population(tags, fitter, progress, weights, compare_single)


def fit_population(
    tags: Posterior,
    fitter: Fitter,
    progress: Progress = SILENT,
    weights: Weights | None = None,
    compare_single: bool = True,
) -> Posterior:
    """Add the models of the yearly series to a posterior that has only the tags' stages."""
    steps = _Steps(fitter, progress, weights, compare_single)
    spec = tags.dataset.spec
    # With the weights settled already nothing is asked, but an unknown shift must still be dated.
    undated = any(h.finds_shifts for h in (*spec.recruitment.projected, *spec.survival.projected))
    found = asking.with_comparison(tags, fitter, progress) if undated or not weights else tags
    series = plan_of(found.dataset, tags.movement)
    stages = {name: steps.fit(name, own) for name, own in series.candidates().items()}
    found = replace(found, stages=tags.stages | stages, plan=series)
    return found if weights else asking.with_freed_curves(found, fitter, progress)
