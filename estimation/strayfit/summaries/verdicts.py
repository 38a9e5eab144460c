"""One verdict for each question, and the other causes that a reader should know of."""

from dataclasses import dataclass, replace

import numpy as np

from strayfit.dataset import Dataset
from strayfit.inference.comparison import Difference, best_of, settle
from strayfit.inference.fitting import Fit
from strayfit.inference.posterior import Posterior
from strayfit.spec.hypotheses import Question
from strayfit.summaries.movement import confounded_programmes, tagged
from strayfit.support.records import listing

SERIES = ("recruitment", "survival")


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
    every = {h.name: h for h in getattr(dataset.spec, component).hypotheses}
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
