"""Answers in words: the effect first, then how sure it is, its rivals, and the predictive score."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.inference.comparison import Difference
from strayfit.inference.diagnostics import FULL, QUICK
from strayfit.inference.posterior import Posterior
from strayfit.inference.rivals import SERIES, Verdict, explanations, judge
from strayfit.spec import Spec
from strayfit.spec.hypotheses import Question
from strayfit.summaries.effect_sizes import Effect, effects_between
from strayfit.summaries.hypotheses import dates
from strayfit.summaries.movement import confounded_programmes
from strayfit.support.errors import InputError, suggest
from strayfit.support.records import BAND, SURE, Record, interval, listing, number, percent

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
        hypotheses = explanations(spec, component)
        yes, no = ([h.name for h in hypotheses if bool(holds(h)) == side] for side in (True, False))
        if yes and no:
            questions.append(Question(text=text, component=component, yes=yes, no=no))
    return questions


def check_questions(dataset: Dataset, components: set[str]) -> None:
    """Refuse, before sampling, a question that names something that will not be fitted."""
    spec = dataset.spec
    for question in spec.questions:
        names = [h.name for h in explanations(spec, question.component)]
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


def verdict_of(posterior: Posterior, question: Question) -> Verdict | None:
    """None where the question's hypotheses were not compared."""
    scores = posterior.scores(question.component)
    if question.effect or not {*question.yes, *question.no} <= set(scores):
        return None
    every = explanations(posterior.dataset.spec, question.component)
    yes, no = ([h for h in every if h.name in side] for side in (question.yes, question.no))
    # Drift is a rival wherever the question is whether climate acts at all.
    about_climate = all(h.uses_climate for h in yes) and not any(h.uses_climate for h in no)
    in_series = question.component in SERIES
    drifting = [h.name for h in every if in_series and about_climate and h.only_drifts]
    return judge(question.yes, question.no, scores, [name for name in drifting if name in scores])


def answers(posterior: Posterior, effects: pd.DataFrame | None) -> Record:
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
        said = [question.text, lead, f"{_WORDS[front['answer']]}.", *rest]
        record.say("questions", " ".join(filter(None, said)))
    return record


def _by_hypotheses(question: Question, posterior: Posterior, verdict: Verdict) -> dict[str, Any]:
    component, gain = question.component, verdict.gain
    every = {h.name: h for h in explanations(posterior.dataset.spec, component)}
    fit, ours = posterior.compared(component)[verdict.best_yes], every[verdict.best_yes]
    found = effects_between(posterior, component, fit, ours, every[verdict.best_no])
    effect = max(found, key=lambda each: each.clarity, default=None)
    lead = " ".join(f"{each.sentence}." for each in found[:3])
    if ours.finds_shifts and (shifts := posterior.dataset.shifts) is not None:
        own = shifts[(shifts["component"] == component) & (shifts["hypothesis"] == ours.name)]
        lead += f" That was {dates(own)}."
    limits = QUICK if posterior.dataset.spec.quick else FULL
    unsound = f"The fit of '{ours.name}' failed its convergence checks, so these odds are rough."
    rest = [
        _how_sure(gain),
        unsound * (not fit.diagnostics.passes(limits)),
        *_other_explanations(posterior, question, verdict, every),
    ]
    if verdict.answer == "cannot tell" and effect and gain.verdict != "yes":
        rest += [effect.ruled_out, _to_settle(effect, len(fit.model.units), component)]
    rest.append(
        f"Allowing for it changes elpd by {gain.elpd:+.1f} (standard error"
        f" {gain.standard_error:.1f})."
    )
    return {
        "answer": verdict.answer,
        "lead": lead.strip(),
        "rest": rest,
        "effect": f"{effect.subject}, {effect.case}" if effect else "",
        **(effect.ratio if effect else dict.fromkeys(BAND, np.nan)),
        "weight_of_evidence": gain.evidence,
        "over_drift": verdict.over_drift.evidence if verdict.over_drift else np.nan,
        "elpd_diff": gain.elpd,
        "se_diff": gain.standard_error,
        "best_yes": verdict.best_yes,
        "best_no": verdict.best_no,
    }


def _odds(gain: Difference) -> str:
    ratio = np.exp(min(abs(gain.evidence), 10))
    return "over 1,000 to 1" if ratio > 1000 else f"{number(float(f'{ratio:.2g}'))} to 1"


def _how_sure(gain: Difference) -> str:
    if np.isnan(gain.evidence):
        return ""
    if abs(gain.evidence) < 0.1:
        return "The evidence is even."
    return f"The evidence is {_odds(gain)} {'for' if gain.evidence > 0 else 'against'} it."


def _other_explanations(
    posterior: Posterior, question: Question, verdict: Verdict, every: dict[str, Any]
) -> list[str]:
    sentences, scores, ours = [], posterior.scores(question.component), every[verdict.best_yes]
    if (drift := verdict.over_drift) and not np.isnan(drift.evidence):
        sentences.append(
            f"Against slow drift it is {_odds(drift)} {'for' if drift.evidence > 0 else 'against'}"
            + (
                ": something changed, but only more years could show that it was not drift."
                if verdict.gain.verdict == "yes" and verdict.answer == "cannot tell"
                else "."
            )
        )
    if verdict.over_drift and verdict.gain.evidence > 0:
        as_good = [
            f"'{name}'"
            for name, other in every.items()
            if other.uses_climate
            and bool(other.covariate) != bool(ours.covariate)
            and Difference.between(scores[ours.name], scores[name]).verdict != "yes"
        ]
        sentences += [f"{listing(as_good)} would explain it too."] * bool(as_good)
    moving = question.component not in SERIES and ours.uses_climate
    if (
        moving
        and not every[verdict.best_no].uses_climate
        and confounded_programmes(posterior.dataset)
    ):
        sentences.append("A change of tag type or fishery between the regimes would look the same.")
    return sentences


def _to_settle(effect: Effect, units: int, component: str) -> str:
    data = _SUBJECTS[component][1]
    if (times := effect.more_data) is None:
        return f"No likely number of {data} would show so small an effect."
    return (
        f"About {number(float(f'{units * (times - 1):.1g}'))} more {data} would settle one of"
        " this size."
    )


def _by_effect(
    question: Question, posterior: Posterior, effects: pd.DataFrame | None
) -> dict[str, Any]:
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
        "rest": [f"Under '{row['hypothesis']}' the chance is {percent(chance)}."],
        "effect": question.effect,
        **ratio,
    }
