"""Answers about recruitment and survival, from the probabilities of their hypotheses."""

import numpy as np
import pandas as pd

from strayfit.inference.changes import Rivals
from strayfit.spec.hypotheses import Question, SeriesHypothesis
from strayfit.summaries.comparison.change_tables import changes, dates
from strayfit.summaries.comparison.effect_sizes import Effect, between_extremes
from strayfit.summaries.comparison.verdicts import (
    CANNOT_TELL,
    Answer,
    clearest,
    how_sure,
    sizes,
    what_would_settle,
)
from strayfit.support.records import listing

_OTHER_PRIORS = {
    "half_size": "effects are expected to be half as large",
    "double_size": "effects are expected to be twice as large",
    "narrow_null": "less is put down to chance and fishing",
}
# A size from fewer effective draws than this is rough.
FEW_DRAWS = 20
# An event is named if a shift has this chance of lying within so many years of it.
_SUGGESTED, _NEAR_YEARS = 0.25, 3
# A large change in the harvest rate: between means of so many years, by this much and this ratio.
_YEARS, _LEAST_CHANGE, _LEAST_RATIO = 5, 0.12, 1.6


def opposed(rivals: Rivals, question: Question) -> list[str]:
    """The side for no. An effect of climate that is set against none must beat drift too."""
    every = rivals.hypotheses
    of_climate = [all(every[name].uses_climate for name in question.yes)]
    of_climate += [not every[name].uses_climate for name in question.no]
    drifts = [name for name, h in every.items() if h.drift and not h.uses_climate]
    return list(dict.fromkeys(question.no + drifts)) if all(of_climate) else question.no


def change_answer(rivals: Rivals, question: Question, converged: bool) -> Answer:
    """Yes or no at the same odds, if those hold under the other priors too."""
    yes, no = question.yes, opposed(rivals, question)
    ours, theirs = (rivals.hypotheses[rivals.most_probable(side)] for side in (yes, no))
    sides: dict[str, object] = {"best_yes": ours.name, "best_no": theirs.name}
    if why := _nothing_to_compare(rivals, ours, theirs):
        return Answer(CANNOT_TELL, [why], measures=sides)

    odds, overturning = rivals.odds(yes, no), rivals.overturning(yes, no)
    verdict = CANNOT_TELL if overturning else odds.verdict
    sentences = [how_sure(odds.log)]
    if overturning:
        sentences.append(f"That is too little if {_OTHER_PRIORS[overturning[0]]}.")
    found = verdict == "yes"
    if not rivals.separable:
        verdict = CANNOT_TELL
        sentences = ["No recruits were counted, so recruitment cannot be told from survival."]
        if found:
            sentences = [
                "Productivity changed, but no recruits were counted, so these data cannot tell"
                " whether recruitment or survival did.",
                how_sure(odds.log).replace("for it", "for that change"),
            ]
    effects = _effects(rivals, ours, theirs)
    shifts = [rows for rows in rivals.shifts() if rows["hypothesis"].iloc[0] == ours.name]
    if odds.log > 0 and not theirs.uses_climate:
        sentences += _coincidences(rivals, ours, shifts)
    may_drift = not all(rivals.hypotheses[name].uses_climate for name in yes)
    when = "If it came at once, that" if may_drift else "That"
    when = f"{when} was {dates(shifts[0])}." if shifts else ""
    sentences.append(sizes(effects, found, when))
    if not converged:
        sentences.append("The comparison's fit failed its checks, so this is rough.")
    elif rivals.weighed[ours.name].effective_draws < FEW_DRAWS:
        sentences.append("Few of the fit's draws bear on this hypothesis, so its size is rough.")
    effect = clearest(effects)
    if effect and rivals.separable and odds.verdict == CANNOT_TELL:
        sentences += what_would_settle(effect, len(rivals.kept.process.years), "years")
    measures = {
        "weight_of_evidence": odds.log,
        "evidence_mcse": odds.error,
        "overturned_by": ", ".join(overturning),
        "productivity_changed": found and not rivals.separable,
    }
    return Answer(verdict, sentences, effect, {**measures, **sides})


def _nothing_to_compare(rivals: Rivals, ours: SeriesHypothesis, theirs: SeriesHypothesis) -> str:
    if ours.explanation == theirs.explanation:
        return "These hypotheses say the same of change through time, and curves are not ranked."
    differ = ours.timing == theirs.timing and ours.regime != theirs.regime
    if differ and len(rivals.designs.dataset.stocks) == 1:
        return "There is only one stock."
    if not ours.uses_climate or changes(rivals, ours.name):
        return ""
    empty = np.delete(rivals.designs.dataset.regimes, rivals.designs.regimes(ours))
    return f"There are no years of data in {listing(empty)}, so there is nothing to compare."


def _effects(rivals: Rivals, ours: SeriesHypothesis, theirs: SeriesHypothesis) -> list[Effect]:
    """Between stocks, if that is all that sets the two apart, and otherwise their mean."""
    process, stocks = rivals.kept.process.name, rivals.designs.dataset.stocks
    each = changes(rivals, ours.name)
    if ours.regime != "by_stock" or ours.timing != theirs.timing:
        return [Effect(process.capitalize(), c.case, c.logs.mean(axis=1)) for c in each]
    return [
        Effect(
            f"The ratio of {process} {change.case.replace(' than ', ' to that ', 1)}",
            *between_extremes(change.logs, stocks),
        )
        for change in each
    ]


def _coincidences(rivals: Rivals, ours: SeriesHypothesis, shifts: list[pd.DataFrame]) -> list[str]:
    """The changes in fishing or surveying that came with a shift, and could pass for it."""
    if ours.covariate or not ours.uses_climate:
        return []
    if shifts:
        chances = shifts[0].groupby(["shift", "year"])["probability"].mean().groupby("year").sum()
    else:
        changed = np.diff(rivals.designs.regimes(ours)) != 0
        chances = pd.Series(1.0, rivals.designs.acting(rivals.component)[1:][changed])
    return [
        f"The shift coincides with the {event}, which could look the same. That is allowed for."
        for year, event in [*_harvest_steps(rivals).items(), *_new_surveys(rivals).items()]
        if chances[np.abs(chances.index - year) <= _NEAR_YEARS].sum() >= _SUGGESTED
    ]


def _harvest_steps(rivals: Rivals) -> dict[int, str]:
    """The largest first, each some years from a larger one."""
    process = rivals.kept.process
    rates = pd.Series(process.harvest, process.years, dtype=float)
    before = rates.rolling(_YEARS, min_periods=3).mean().shift()
    after = rates[::-1].rolling(_YEARS, min_periods=3).mean()[::-1]
    size, ratio = (after - before).abs(), np.maximum(after / before, before / after)
    large = size[(size >= _LEAST_CHANGE) & (ratio >= _LEAST_RATIO)]
    steps: dict[int, str] = {}
    for year in large.sort_values(ascending=False).index:
        if all(abs(year - other) >= _YEARS for other in steps):
            steps[year] = (
                f"{'cut' if after[year] < before[year] else 'rise'} in fishing in {year}, from a"
                f" harvest rate of {before[year]:.0%} to {after[year]:.0%}"
            )
    return steps


def _new_surveys(rivals: Rivals) -> dict[int, str]:
    dataset = rivals.designs.dataset
    if "index" not in dataset.observed:
        return {}
    first = dataset.tables["index"].dropna(subset="index").groupby("survey")["year"].min()
    later = first[first > rivals.kept.process.years[0]]
    return {year: f"start of the {name} survey in {year}" for name, year in later.items()}
