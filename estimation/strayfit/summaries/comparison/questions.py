"""Each question, checked before sampling and then sent to whatever can answer it."""

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.inference.plan import rivals
from strayfit.inference.posterior import Posterior
from strayfit.spec.hypotheses import SERIES, Question, RecruitmentHypothesis
from strayfit.summaries.comparison.change_verdicts import change_answer
from strayfit.summaries.comparison.freed_curves import curve_answer
from strayfit.summaries.comparison.tag_verdicts import tag_answer
from strayfit.summaries.comparison.usual_questions import SHAPE, questions_of
from strayfit.summaries.comparison.verdicts import CANNOT_TELL, Answer
from strayfit.support.errors import InputError, suggest
from strayfit.support.records import BAND, SURE, Record, interval, percent

_EFFECTS = {
    "dispersal": {"density", "regime", "regime_on_slope", "covariate", "covariate_on_slope"},
    "distance": {"regime", "covariate", "pull", "biomass"},
    "recruitment": {
        "recruits",
        "productivity",
        "capacity",
        "dome",
        "covariate_on_productivity",
        "covariate_on_capacity",
    },
    "survival": {"regime", "covariate"},
}


def check_questions(dataset: Dataset, components: set[str]) -> None:
    """Refuse, before sampling, a question that names something that will not be fitted."""
    spec = dataset.spec
    for question in spec.questions:
        added = rivals(spec, question.component) if question.component in SERIES else []
        names = [h.name for h in (*getattr(spec, question.component).hypotheses, *added)]
        wanted: list[tuple[str, list[str]]] = [(question.component, sorted(components))]
        wanted += [
            (name, names) for name in [*question.yes, *question.no, question.hypothesis] if name
        ]
        if question.effect:
            wanted += [
                (question.effect, sorted(_EFFECTS[question.component])),
                (question.stock or "", dataset.stocks),
                (question.regime or "", dataset.regimes[1:]),
            ]
        for name, known in wanted:
            if name not in known:
                problem = f"the question '{question.text}' names '{name}', which is not fitted."
                raise InputError(problem, suggest(name, known), file=spec.label)


def answers(posterior: Posterior, effects: pd.DataFrame | None) -> Record:
    """A row and a statement for each question that was tested."""
    record = Record()
    for question in questions_of(posterior.dataset.spec):
        answer: Answer | None
        if question.effect:
            answer = _by_effect(question, posterior, effects)
        elif question.component in SERIES:
            answer = _of_series(question, posterior)
        else:
            answer = tag_answer(posterior, question)
        if answer:
            record.include(answer.record(question))
    return record


def _of_series(question: Question, posterior: Posterior) -> Answer | None:
    """Where the sides differ in the part of the curve that changes, the freed fit answers."""
    if not (posterior.comparison and (own := posterior.rivals.get(question.component))):
        return None
    ours, theirs = (own.hypotheses[own.most_probable(side)] for side in (question.yes, question.no))
    if isinstance(ours, RecruitmentHypothesis) and isinstance(theirs, RecruitmentHypothesis):
        parts = [{own.hypotheses[n].alters for n in side} for side in (question.yes, question.no)]
        apart = ours.timing == theirs.timing and parts[0].isdisjoint(parts[1])
        if apart or (question.text == SHAPE and ours.changes_shape):
            return curve_answer(posterior, ours, theirs)
    return change_answer(own, question, posterior.comparison.converged)


def _by_effect(question: Question, posterior: Posterior, effects: pd.DataFrame | None) -> Answer:
    """Read from the named hypothesis, or else from the best one that has the effect."""
    rows = pd.DataFrame()
    if effects is not None:
        rows = effects[
            (effects["component"] == question.component)
            & (effects["effect"] == question.effect)
            & effects["stock"].isin([question.stock, ""])
            & effects["regime"].isin([question.regime, ""])
        ]
        rows = rows[rows["hypothesis"] == question.hypothesis] if question.hypothesis else rows
    if rows.empty:
        return Answer(CANNOT_TELL, ["No hypothesis has this effect."])
    merit = {name: score.elpd.sum() for name, score in posterior.scores(question.component).items()}
    if own := posterior.rivals.get(question.component):
        merit = {name: own.probability(name)[0] for name in own.hypotheses}
    row = rows.iloc[np.argmax([merit.get(name, 0) for name in rows["hypothesis"]])]
    higher, size = row["probability_positive"], row[BAND].astype(float)
    chance = higher if question.direction == "higher" else 1 - higher
    kind = "odds ratio" if question.component == "dispersal" else "ratio"
    kind, size = ("change", size) if question.effect == "dome" else (kind, np.exp(size))
    return Answer(
        verdict="yes" if chance >= SURE else "no" if chance <= 1 - SURE else CANNOT_TELL,
        sentences=[
            f"The {kind} against {posterior.dataset.regimes[0]} is {interval(size.round(2))}.",
            f"Under '{row['hypothesis']}' the chance is {percent(chance)}, supposing some change.",
        ],
        measures={"effect": question.effect, **size},
    )
