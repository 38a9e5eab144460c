"""The comparison of hypotheses, and answers in words to the questions that it settles."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from strayfit.errors import InputError, suggest
from strayfit.inference.comparison import Difference, settle
from strayfit.inference.fitting import Fit, Fitter
from strayfit.inference.plan import COMPONENTS
from strayfit.inference.posterior import Posterior
from strayfit.inference.scoring import Score
from strayfit.inputs.dataset import Dataset
from strayfit.records import Record, interval, listing, percent
from strayfit.spec import Spec
from strayfit.spec.hypotheses import Question

SURE = 0.95
# What each component's questions call it.
_SUBJECTS = {
    "dispersal": "the dispersal rate",
    "distance": "where strays go",
    "recruitment": "recruitment",
    "survival": "net survival",
}
_EFFECTS = {
    "dispersal": {"density", "regime", "regime_on_slope", "covariate", "covariate_on_slope"},
    "distance": {"regime", "covariate"},
    "recruitment": {
        "recruits",
        "productivity",
        "capacity",
        "covariate_on_productivity",
        "covariate_on_capacity",
    },
    "survival": {"regime", "covariate"},
}
_WORDS = {"yes": "Yes", "no": "No", "cannot tell": "The data cannot tell"}


def _scores(fits: dict[str, Fit]) -> dict[str, Score]:
    return {name: fit.score for name, fit in fits.items() if fit.score}


def comparison_table(posterior: Posterior) -> Record:
    record = Record()
    for component in COMPONENTS:
        if not (scores := _scores(posterior.by_hypothesis(component))):
            continue
        stage = posterior.stages[posterior.stage_of(component) or ""]
        best, rows = max(scores, key=lambda name: scores[name].elpd.sum()), []
        for name, score in scores.items():
            behind = Difference.between(scores[best], score)
            own = [fit.names[component] == name for fit in stage.fits]
            rows.append(
                {
                    "hypothesis": name,
                    "elpd": score.elpd.sum(),
                    "elpd_diff": behind.elpd,
                    "se_diff": behind.standard_error,
                    "weight": stage.weights[own].sum(),
                    "weight_mcse": (stage.weight_errors[own] ** 2).sum() ** 0.5,
                    "verdict": (
                        "best"
                        if name == best
                        else {"yes": "worse"}.get(behind.verdict, "cannot tell")
                    ),
                    "method": Fitter(posterior.dataset.spec).method(stage.fits[0].model)[0],
                    "units": len(score.elpd),
                }
            )
        table = pd.DataFrame(rows)
        record.add("hypotheses", table, component=component)
        if len(table) > 1:
            record.say("hypotheses", _ranking(component, best, table))
    return record


def _ranking(component: str, best: str, table: pd.DataFrame) -> str:
    tied, worse = (table.loc[table["verdict"] == v, "hypothesis"] for v in ("cannot tell", "worse"))
    text = f"For {component}, '{best}' predicts best."
    if len(tied):
        text += f" The data cannot tell it from {listing(map(repr, tied))}."
    return text + (f" It is clearly better than {listing(map(repr, worse))}." if len(worse) else "")


def questions_of(spec: Spec) -> list[Question]:
    """The spec's own questions; failing those, every usual one that its hypotheses can answer."""
    if spec.questions:
        return spec.questions
    usual: list[tuple[Any, str, Callable[[Any], Any]]] = [
        (component, f"Does climate change {subject}?", lambda h: h.uses_climate)
        for component, subject in _SUBJECTS.items()
    ]
    usual += [
        ("dispersal", "Does dispersal depend on density?", lambda h: h.density != "none"),
        ("dispersal", "Do stocks differ in their dispersal curves?", lambda h: h.curve != "common"),
        (
            "recruitment",
            "Does the shape of the recruitment curve change?",
            lambda h: h.changes_family,
        ),
    ]
    questions = []
    for component, text, holds in usual:
        hypotheses = getattr(spec, component).hypotheses
        yes, no = ([h.name for h in hypotheses if bool(holds(h)) == side] for side in (True, False))
        if yes and no:
            questions.append(Question(text=text, component=component, yes=yes, no=no))
    return questions


def check_questions(dataset: Dataset, components: set[str]) -> None:
    """Refuse, before sampling, a question that names something that will not be fitted."""
    spec = dataset.spec
    for question in spec.questions:
        names = [h.name for h in getattr(spec, question.component).hypotheses]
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
    record = Record()
    for question in questions_of(posterior.dataset.spec):
        if (
            not (scores := _scores(posterior.by_hypothesis(question.component)))
            and not question.effect
        ):
            continue
        if question.effect:
            answer, evidence = _by_effect(question, scores, effects, posterior.dataset.regimes[0])
        else:
            gain = settle(*([scores[n] for n in side] for side in (question.yes, question.no)))
            answer = gain.verdict
            evidence = (
                f"allowing for it changes elpd by {gain.elpd:+.1f} (standard error"
                f" {gain.standard_error:.1f})"
            )
        row = {"question": question.text, "answer": answer, "evidence": evidence}
        record.add("questions", pd.DataFrame([row]), component=question.component)
        record.say("questions", f"{question.text} {_WORDS[answer]}: {evidence}.")
    return record


def _by_effect(
    question: Question, scores: dict[str, Score], effects: pd.DataFrame | None, baseline: str
) -> tuple[str, str]:
    """Read from the named hypothesis, or else from the best one that has the effect."""
    rows = (
        pd.DataFrame()
        if effects is None
        else effects[
            (effects["component"] == question.component)
            & (effects["effect"] == question.effect)
            & effects["stock"].isin([question.stock, ""])
            & effects["regime"].isin([question.regime, ""])
        ]
    )
    if question.hypothesis and len(rows):
        rows = rows[rows["hypothesis"] == question.hypothesis]
    if rows.empty:
        return "cannot tell", "no hypothesis in the spec has this effect"
    elpd = rows["hypothesis"].map(lambda name: scores[name].elpd.sum() if scores else 0)
    row = rows.loc[elpd.idxmax()]
    chance = (
        row["probability_positive"]
        if question.direction == "higher"
        else 1 - row["probability_positive"]
    )
    answer = "yes" if chance >= SURE else "no" if chance <= 1 - SURE else "cannot tell"
    return (
        answer,
        (
            f"under '{row['hypothesis']}' the chance is {percent(chance)}, with an effect of "
            f"{interval(row)} on the model's scale against {baseline}"
        ),
    )
