"""The order of fitting: tags, then any tests of change, then the population."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.inference import plan
from strayfit.inference.changes import SERIES, explanations
from strayfit.inference.comparison import weights_of
from strayfit.inference.fitting import Fit, Fitter
from strayfit.inference.posterior import Aside, Posterior, Stage, Weights
from strayfit.models.base import Candidate
from strayfit.models.change.base import Change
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
    with progress.task(f"Fitting {name}", len(candidates)) as advance:
        for fitted in fitter.each(fit, candidates):
            fits.append(fitted)
            advance()
    if reused := [fit.label for fit in fits if fit.reused]:
        progress.note(f"Reused from the cache: {name} ({', '.join(reused)})")
    cautious = bool(model.components)
    if weights is not None:
        shares = np.array([weights[fit.label] for fit in fits])
    else:
        shares = np.ones(1) if alone else weights_of([f.score for f in fits if f.score], cautious)
    return Stage(fits, shares / shares.sum(), cautious)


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

    def changes(self, tags: Posterior) -> Aside:
        """With the weights settled already, only the hypotheses that must be dated are fitted."""
        dataset, found = tags.dataset, {}
        series = plan_of(dataset, tags.movement)
        if not (series.regimes or dataset.has("biomass", "recruits")):
            return {}
        for component in SERIES:
            undated = [h.name for h in getattr(dataset.spec, component).projected if h.finds_shifts]
            candidates = plan.series_change_candidates(series, component)
            if candidates := [c for c in candidates if not self.weights or c.label in undated]:
                every = {candidate.label: 1.0 for candidate in candidates}
                stage = fit_stage(
                    f"{component} change", candidates, self.fitter, self.progress, every
                )
                found[component] = {fit.label: fit for fit in stage.fits}
        return found

    def unprojected(self, posterior: Posterior) -> Aside:
        """Each is fitted as if it were projected, beside the other component's best."""
        dataset, found = posterior.dataset, dict[str, dict[str, Fit]]()
        for component in SERIES if not self.weights else []:
            stage, fitted = posterior.stage_of(component), posterior.by_hypothesis(component)
            wanted = [h for h in explanations(dataset.spec, component) if h.name not in fitted]
            if not (stage and wanted):
                continue
            own = [h.model_copy(update={"projected": True}) for h in wanted]
            aside = dataset.with_spec(**{component: {"hypotheses": own}})
            beside = next(iter(fitted.values())).names
            candidates = [
                candidate
                for candidate in plan_of(aside, posterior.tags_alone.movement).candidates()[stage]
                if candidate.names | {component: ""} == beside | {component: ""}
            ]
            with self.progress.task(f"Comparing {component}", 1) as advance:
                fits = self.fitter.each(self.fitter, candidates)
                found[component] = {fit.names[component]: fit for fit in fits}
                advance()
        return found


def _dated(dataset: Dataset, changes: Aside) -> Dataset:
    dates = [
        fit.model.dates(fit.values).assign(component=component, hypothesis=name)
        for component, fits in changes.items()
        for name, fit in fits.items()
        if isinstance(fit.model, Change) and fit.model.hypothesis.finds_shifts
    ]
    columns = ["component", "hypothesis", "year", "probability", "shift", "stock"]
    return (
        replace(dataset, shifts=pd.concat(dates, ignore_index=True)[columns]) if dates else dataset
    )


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
    changes = steps.changes(tags)
    dataset = _dated(tags.dataset, changes)
    series = plan_of(dataset, tags.movement)
    stages = {name: steps.fit(name, own) for name, own in series.candidates().items()}
    found = Posterior(dataset, tags.stages | stages, series, changes=changes)
    return replace(found, unprojected=steps.unprojected(found))
