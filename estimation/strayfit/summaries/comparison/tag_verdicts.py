"""Answers about dispersal and distance, each of whose hypotheses has its own fit."""

import numpy as np

from strayfit.dataset import Dataset
from strayfit.inference.comparison import Difference, best_of, settle
from strayfit.inference.diagnostics import FULL, QUICK
from strayfit.inference.posterior import Posterior
from strayfit.spec.hypotheses import Question
from strayfit.summaries.comparison.effect_sizes import effects_between
from strayfit.summaries.comparison.verdicts import (
    CANNOT_TELL,
    Answer,
    clearest,
    how_sure,
    sizes,
    what_would_settle,
)
from strayfit.summaries.tags.movement import confounded_programmes, tagged
from strayfit.support.records import listing

_DATA = {"dispersal": "tagged cohorts", "distance": "records of strays"}


def tag_answer(posterior: Posterior, question: Question) -> Answer | None:
    """None where the question's hypotheses were not compared."""
    dataset, component = posterior.dataset, question.component
    scores = posterior.scores(component)
    if not {*question.yes, *question.no} <= set(scores):
        return None
    yes, no = ({name: scores[name] for name in side} for side in (question.yes, question.no))
    every = {h.name: h for h in getattr(dataset.spec, component).hypotheses}
    ours, theirs = every[best_of(yes)], every[best_of(no)]
    sides: dict[str, object] = {"best_yes": ours.name, "best_no": theirs.name}
    of_climate = ours.uses_climate and not any(every[name].uses_climate for name in no)
    by_regime = not any(every[name].covariate or every[name].shift_year for name in yes)
    seen = tagged(dataset).any(axis=1)
    if of_climate and by_regime and seen.sum() < 2:
        empty = listing(np.array(dataset.regimes)[~seen])
        remark = f"No fish were tagged in {empty}, so there is nothing to compare."
        return Answer(CANNOT_TELL, [remark], measures=sides)

    gain, fit = settle(yes, no), posterior.by_hypothesis(component)[ours.name]
    verdict, remark = gain.verdict, ""
    if of_climate and confounded_programmes(dataset):
        verdict, remark = _despite_tag_type(verdict, dataset)
    effects = effects_between(posterior, component, fit, ours, theirs)
    lead = _measure(gain) if verdict == gain.verdict else ""
    sentences = [lead, remark, sizes(effects, found=verdict == "yes")]
    if not fit.diagnostics.passes(QUICK if dataset.spec.quick else FULL):
        sentences.append(f"The fit of '{ours.name}' failed its checks, so this is rough.")
    if (effect := clearest(effects)) and gain.verdict == CANNOT_TELL:
        sentences += what_would_settle(effect, len(fit.model.units), _DATA[component])
    measures = {
        "weight_of_evidence": gain.evidence,
        "evidence_mcse": gain.evidence_error,
        "elpd_diff": gain.elpd,
        "se_diff": gain.standard_error,
    }
    return Answer(verdict, sentences, effect, {**measures, **sides})


def _measure(gain: Difference) -> str:
    if not np.isnan(gain.evidence):
        return how_sure(gain.evidence)
    return (
        f"It changes the predictive score (elpd) by {gain.elpd:+.1f}, with a standard error of"
        f" {gain.standard_error:.1f}."
    )


def _despite_tag_type(verdict: str, dataset: Dataset) -> tuple[str, str]:
    """A fit to releases gives each programme its own recovery rate. A table of rates cannot."""
    remark = "The type of tag changed between the regimes"
    if dataset.has("releases"):
        return verdict, f"{remark}; each type has its own rate of recovery."
    remark += ", and these tables cannot tell a change of climate from that."
    return CANNOT_TELL if verdict == "yes" else verdict, remark
