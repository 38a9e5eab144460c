"""The order of fitting: tags, then any rival explanations of the series, then the population."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.inference import plan
from strayfit.inference.comparison import weights_of
from strayfit.inference.fitting import Candidate, Fit, Fitter
from strayfit.inference.posterior import Posterior, Stage, Weights
from strayfit.inference.rivals import rival_candidates
from strayfit.models.rivals.base import Rival
from strayfit.projection.balance import Balance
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
    fit = partial(fitter, scored=weights is None and (compare_single or not alone), alone=alone)
    with progress.task(f"Fitting {name}", len(candidates)) as advance:
        for fitted in fitter.each(fit, candidates):
            fits.append(fitted)
            advance()
    if reused := [fit.label for fit in fits if fit.reused]:
        progress.note(f"Reused from the cache: {name} ({', '.join(reused)})")
    cautious = model.has_states or isinstance(model, Rival)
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

    def fit(self, name: str, candidates: list[Candidate], rivals: dict[str, Stage]) -> Stage:
        weights = _weights_from(rivals, candidates) if rivals else None
        if self.weights and name in self.weights:
            weights = {label: weight for label, weight in self.weights[name].items() if weight}
        return fit_stage(name, candidates, self.fitter, self.progress, weights, self.compare_single)

    def rivals(self, tags: Posterior) -> dict[str, Stage]:
        """With the weights settled already, only the hypotheses that must be dated are fitted."""
        dataset, found = tags.dataset, {}
        for component in plan.with_rivals(dataset):
            hypotheses = getattr(dataset.spec, component).hypotheses
            undated = {h.name: 1.0 for h in hypotheses if h.finds_shifts and h.projected}
            if undated or not (self.weights or (len(hypotheses) == 1 and not self.compare_single)):
                movement = plan.series_movement(dataset, tags.mixture)
                candidates = rival_candidates(dataset, component, movement)
                only = undated if self.weights else None
                stage = fit_stage(
                    f"{component} rivals", candidates, self.fitter, self.progress, only
                )
                found[component] = stage if only else _among_projected(stage)
        return found


def is_projected(rival: Fit) -> bool:
    return isinstance(rival.model, Rival) and rival.model.hypothesis.projected


def _among_projected(stage: Stage) -> Stage:
    """Some rivals are only compared, and get no weight."""
    projected = list(map(is_projected, stage.fits))
    weights = np.zeros(len(projected))
    weights[projected] = weights_of(
        [f.score for f in compress(stage.fits, projected) if f.score], True
    )
    return replace(stage, weights=weights)


def _weights_from(rivals: dict[str, Stage], candidates: list[Candidate]) -> dict[str, float]:
    """The product of its hypotheses' weights. One with none is still fitted, beside the other
    component's best, to show what it would change."""
    shares = {
        (component, fit.label): weight
        for component, stage in rivals.items()
        for fit, weight in zip(stage.fits, stage.weights, strict=True)
    }
    weights = {}
    for candidate in candidates:
        own = {c: name for c, name in candidate.names.items() if c in rivals}
        weight = float(np.prod([shares[pair] for pair in own.items()]))
        if weight or sum(rivals[c].best.label != name for c, name in own.items()) <= 1:
            weights[candidate.label] = weight
    return weights


def _dated(dataset: Dataset, rivals: dict[str, Stage]) -> Dataset:
    dates = [
        fit.model.dates(fit.values).assign(component=component, hypothesis=fit.label)
        for component, stage in rivals.items()
        for fit in stage.fits
        if isinstance(fit.model, Rival) and fit.model.hypothesis.finds_shifts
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
    tags = Posterior(dataset, {name: steps.fit(name, own, {}) for name, own in movement.items()})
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
    rivals, stages = steps.rivals(tags), dict(tags.stages)
    dataset = _dated(tags.dataset, rivals)
    if plan.has_states(dataset):
        movement = plan.mean_movement(dataset, tags.mixture)
        candidates = plan.population_candidates(dataset, movement)
        stages["population"] = steps.fit("population", candidates, rivals)
        return Posterior(dataset, stages, movement=movement, rivals=rivals)
    if candidates := plan.recruitment_candidates(dataset):
        stages["recruitment"] = steps.fit("recruitment", candidates, rivals)
    if not plan.can_balance(dataset):
        return Posterior(dataset, stages, rivals=rivals)
    balance = Balance(dataset)
    initial = balance.initial(tags.mixture).mean(axis=0)
    stages["survival"] = steps.fit("survival", plan.survival_candidates(balance, initial), rivals)
    return Posterior(dataset, stages, balance, initial, rivals=rivals)
