"""One verdict for each question, and the other causes that a reader should know of."""

from dataclasses import dataclass, replace

import numpy as np

from strayfit.dataset import Dataset
from strayfit.inference.changes import SERIES, ChangeEvidence, explanations
from strayfit.inference.comparison import Difference, best_of, settle
from strayfit.inference.fitting import Fit
from strayfit.inference.posterior import Posterior
from strayfit.models.change.base import Change
from strayfit.models.change.fishery import survey_changes
from strayfit.models.change.population import PopulationChange
from strayfit.spec.hypotheses import Question
from strayfit.summaries.movement import confounded_programmes, tagged
from strayfit.support.records import listing

NEAR_YEARS = 3
_SUGGESTED = 0.25  # the chance, given a shift, that makes a date worth a remark


@dataclass(frozen=True)
class Verdict:
    """`gain` is that of the side for yes, and `fit` gives the size of its effect. With no `fit`,
    there were no data to ask."""

    answer: str
    best_yes: str
    best_no: str
    gain: Difference
    fit: Fit | None
    remarks: tuple[str, ...] = ()
    productivity_changed: bool = False


def verdict_of(posterior: Posterior, question: Question) -> Verdict | None:
    """None where the question's hypotheses were not compared."""
    dataset, component = posterior.dataset, question.component
    scores = posterior.scores(component)
    if question.effect or not {*question.yes, *question.no} <= set(scores):
        return None
    yes, no = ({name: scores[name] for name in side} for side in (question.yes, question.no))
    gain, best = settle(yes, no), best_of(yes)
    verdict = Verdict(gain.verdict, best, best_of(no), gain, posterior.compared(component)[best])
    every = {h.name: h for h in explanations(dataset.spec, component)}
    if any(every[name].uses_climate for name in no) or not every[best].uses_climate:
        return verdict
    by_regime = all(not (every[name].covariate or every[name].shift_year) for name in yes)
    empty = [
        r
        for r, some in zip(dataset.regimes, with_data(dataset, component), strict=True)
        if not some
    ]
    if by_regime and len(dataset.regimes) - len(empty) < 2:
        lack = "There are no years of data" if component in SERIES else "No fish were tagged"
        unasked = Difference(np.nan, np.nan)
        remarks = (f"{lack} in {listing(empty)}, so there is nothing to compare.",)
        return Verdict("cannot tell", best, verdict.best_no, unasked, None, remarks)
    if tests := {k: fit for k, fit in posterior.changes.get(component, {}).items() if k in yes}:
        return _by_change(
            verdict, tests, {k: Difference.between(yes[k], no[verdict.best_no]) for k in tests}
        )
    if component not in SERIES and confounded_programmes(dataset):
        return _despite_tag_type(verdict, dataset)
    return verdict


def with_data(dataset: Dataset, component: str) -> np.ndarray:
    """Whether each regime has any data on the component."""
    if component not in SERIES:
        return tagged(dataset).sum(axis=1) > 0
    years = dataset.fitted_years if len(dataset.fitted_years) else dataset.birth_years
    return np.isin(np.arange(len(dataset.regimes)), dataset.regime_index(years))


def _despite_tag_type(verdict: Verdict, dataset: Dataset) -> Verdict:
    """A fit to releases gives each programme its own recovery rate. A table of rates cannot."""
    remark = "The type of tag changed between the regimes"
    if dataset.has("releases"):
        return replace(verdict, remarks=(f"{remark}; each type has its own rate of recovery.",))
    remark += ", and these tables cannot tell a change of climate from that."
    answer = "cannot tell" if verdict.answer == "yes" else verdict.answer
    return replace(verdict, answer=answer, remarks=(remark,))


def _by_change(verdict: Verdict, tests: dict[str, Fit], gains: dict[str, Difference]) -> Verdict:
    """Several hypotheses count at their mean Bayes factor, so that trying many does not make a
    verdict easier."""
    found = {name: ChangeEvidence.of(fit) for name, fit in tests.items()}
    weights = np.array([each.own.evidence for each in found.values()])
    best = list(found)[int(np.nan_to_num(weights, nan=-np.inf).argmax())]
    gain = replace(
        found[best].own,
        evidence=float(np.logaddexp.reduce(weights) - np.log(len(weights))),
        elpd=gains[best].elpd,
        standard_error=gains[best].standard_error,
        trusted=gains[best].trusted,
    )
    evidence, fit = replace(found[best], own=gain), tests[best]
    assert isinstance(fit.model, Change)
    other, remarks = SERIES[1 - SERIES.index(fit.model.hypothesis.component)], []
    if evidence.unattributed:
        cause = "" if evidence.separable else "no recruits were counted, so "
        remarks.append(
            f"Productivity changed, but {cause}these data cannot tell whether recruitment or"
            " survival did."
        )
    elif not evidence.separable:
        remarks.append("No recruits were counted, so recruitment cannot be told from survival.")
    elif evidence.other and evidence.other.verdict == "yes":
        remarks.append(f"There was a change in {other} at that time, which is allowed for.")
    remarks += _coincidences(fit)
    return Verdict(
        evidence.answer, best, verdict.best_no, gain, fit, tuple(remarks), evidence.unattributed
    )


def _coincidences(fit: Fit) -> list[str]:
    if not isinstance(model := fit.model, PopulationChange) or model.hypothesis.covariate:
        return []
    if model.hypothesis.finds_shifts:
        dates = model.dates(fit.values)
        chances = dates.groupby(["shift", "year"])["probability"].mean().groupby("year").sum()
        years, weights = chances.index.to_numpy(), chances.to_numpy()
    else:
        years = model.years[1:][np.diff(model.climate.regime_of(model.years)) != 0]
        weights = np.ones(len(years))
    events = {
        step.year: f"{'cut' if step.after < step.before else 'rise'} in fishing in {step.year},"
        f" from a harvest rate of {step.before:.0%} to {step.after:.0%}"
        for step in model.harvest_steps
    }
    surveys = {
        y: f"start of the {name} survey in {y}" for y, name in survey_changes(model.series).items()
    }
    return [
        f"The shift coincides with the {event}, which could look the same. That is allowed for."
        for year, event in [*events.items(), *surveys.items()]
        if weights[np.abs(years - year) <= NEAR_YEARS].sum() >= _SUGGESTED
    ]
