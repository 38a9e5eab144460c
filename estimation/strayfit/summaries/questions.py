"""Answers in words: the verdict, the odds behind it, and the size of the effect."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.inference.comparison import Difference
from strayfit.inference.diagnostics import FULL, QUICK
from strayfit.inference.posterior import Posterior
from strayfit.spec import Spec
from strayfit.spec.hypotheses import Question
from strayfit.summaries.effect_sizes import Effect, effects_between
from strayfit.summaries.hypotheses import dates
from strayfit.summaries.verdicts import Verdict, verdict_of
from strayfit.support.errors import InputError, suggest
from strayfit.support.records import BAND, SURE, Record, interval, number, percent

# What each component's questions call it, and its data.
_SUBJECTS = {
    "dispersal": ("the dispersal rate", "tagged cohorts"),
    "distance": ("where strays go", "records of strays"),
    "recruitment": ("recruitment", "years"),
    "survival": ("net survival", "years"),
}
_EFFECTS = {
    "dispersal": {"density", "regime", "regime_on_slope", "covariate", "covariate_on_slope"},
    "distance": {"regime", "covariate", "pull", "biomass"},
    "recruitment": {
        "recruits",
        "productivity",
        "capacity",
        "covariate_on_productivity",
        "covariate_on_capacity",
    },
    "survival": {"regime", "covariate"},
}
# A row of questions.csv, with its sentences still apart.
Row = dict[str, Any]
_WORDS = {"yes": "Yes", "no": "No", "cannot tell": "The data cannot tell"}


def questions_of(spec: Spec) -> list[Question]:
    """The spec's own questions; failing those, every usual one that its hypotheses can answer."""
    if spec.questions:
        return spec.questions
    usual: list[tuple[Any, str, Callable[[Any], Any]]] = [
        (component, f"Does climate change {subject}?", lambda h: h.uses_climate)
        for component, (subject, _) in _SUBJECTS.items()
    ]
    usual += [
        ("dispersal", "Does dispersal depend on density?", lambda h: h.density != "none"),
        ("dispersal", "Do stocks differ in their dispersal curves?", lambda h: h.curve != "common"),
        ("dispersal", "Do release groups differ in dispersal?", spec.dispersal.groups_of),
        ("distance", "Does straying fall with distance?", lambda h: h.decay),
        ("distance", "Do some stocks draw more strays than distance explains?", lambda h: h.pull),
        ("distance", "Do strays go where there are more spawners?", lambda h: h.biomass),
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
    """A row and a statement for each question that was tested."""
    record = Record()
    for question in questions_of(posterior.dataset.spec):
        if question.effect:
            row = _by_effect(question, posterior, effects)
        elif verdict := verdict_of(posterior, question):
            row = _by_hypotheses(question, posterior, verdict)
        else:
            continue
        lead, rest = row.pop("lead"), row.pop("rest")
        evidence = " ".join(filter(None, [lead, *rest]))
        front = {"question": question.text, "answer": row.pop("answer"), "evidence": evidence}
        record.add("questions", pd.DataFrame([front | row]), component=question.component)
        said = [question.text, f"{_WORDS[front['answer']]}.", lead, *rest]
        record.say("questions", " ".join(filter(None, said)))
    return record


def _by_hypotheses(question: Question, posterior: Posterior, verdict: Verdict) -> Row:
    component, gain, fit = question.component, verdict.gain, verdict.fit
    every = {h.name: h for h in getattr(posterior.dataset.spec, component).hypotheses}
    ours, theirs = every[verdict.best_yes], every[verdict.best_no]
    found = effects_between(posterior, component, fit, ours, theirs) if fit else []
    effect = max(found, key=lambda each: each.clarity, default=None)
    sizes = " ".join(f"{each.sentence}." for each in found[:3])
    if ours.finds_shifts and (shifts := posterior.dataset.shifts) is not None:
        own = shifts[(shifts["component"] == component) & (shifts["hypothesis"] == ours.name)]
        sizes += f" That was {dates(own)}."
    if sizes and verdict.answer != "yes":
        sizes = f"Supposing that there is an effect: {sizes[0].lower()}{sizes[1:]}"
    rest = [*verdict.remarks, sizes.strip()]
    if fit and not fit.diagnostics.passes(QUICK if posterior.dataset.spec.quick else FULL):
        rest.append(f"The fit of '{ours.name}' failed its convergence checks, so this is rough.")
    if fit and effect and gain.verdict == "cannot tell" and not verdict.productivity_changed:
        rest += [effect.ruled_out, _to_settle(effect, len(fit.model.units), component)]
    return {
        "answer": verdict.answer,
        "lead": _how_sure(gain) if verdict.answer == gain.verdict else "",
        "rest": rest,
        "effect": f"{effect.subject}, {effect.case}" if effect else "",
        **(effect.ratio if effect else dict.fromkeys(BAND, np.nan)),
        "weight_of_evidence": gain.evidence,
        "elpd_diff": gain.elpd,
        "se_diff": gain.standard_error,
        "best_yes": verdict.best_yes,
        "best_no": verdict.best_no,
        "productivity_changed": verdict.productivity_changed,
    }


def _odds(gain: Difference) -> str:
    ratio = np.exp(min(abs(gain.evidence), 10))
    return "over 1,000 to 1" if ratio > 1000 else f"{number(float(f'{ratio:.2g}'))} to 1"


def _how_sure(gain: Difference) -> str:
    """The one measure that the verdict rests on."""
    if np.isnan(gain.elpd):
        return ""
    if np.isnan(gain.evidence):
        return (
            f"It changes the predictive score (elpd) by {gain.elpd:+.1f}, with a standard error of"
            f" {gain.standard_error:.1f}."
        )
    if abs(gain.evidence) < 0.1:
        return "The evidence is even."
    return f"The evidence is {_odds(gain)} {'for' if gain.evidence > 0 else 'against'} it."


def _to_settle(effect: Effect, units: int, component: str) -> str:
    data = _SUBJECTS[component][1]
    if (times := effect.more_data) is None:
        return f"No likely number of {data} would show so small an effect."
    return (
        f"About {number(float(f'{units * (times - 1):.1g}'))} more {data} would settle one of"
        " this size."
    )


def _by_effect(question: Question, posterior: Posterior, effects: pd.DataFrame | None) -> Row:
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
        return {"answer": "cannot tell", "lead": "", "rest": ["No hypothesis has this effect."]}
    scores = posterior.scores(question.component)
    elpd = rows["hypothesis"].map(lambda name: scores[name].elpd.sum() if scores else 0)
    row = rows.loc[elpd.idxmax()]
    higher, ratio = row["probability_positive"], np.exp(row[BAND].astype(float))
    chance = higher if question.direction == "higher" else 1 - higher
    kind = "odds ratio" if question.component == "dispersal" else "ratio"
    baseline = posterior.dataset.regimes[0]
    return {
        "answer": "yes" if chance >= SURE else "no" if chance <= 1 - SURE else "cannot tell",
        "lead": f"The {kind} against {baseline} is {interval(ratio.round(2))}.",
        "rest": [
            f"Under '{row['hypothesis']}' the chance is {percent(chance)}, supposing some change."
        ],
        "effect": question.effect,
        **ratio,
    }
