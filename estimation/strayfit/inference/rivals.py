"""Which explanations of change are compared, and whether one has the evidence."""

from dataclasses import dataclass

from strayfit.dataset import Dataset
from strayfit.inference.comparison import BEYOND_DRIFT, CLEAR, Difference, best_of, settle
from strayfit.inference.fitting import Candidate
from strayfit.inference.scoring import Score
from strayfit.models.rivals.carryover import CarryoverRival, counts_recruits
from strayfit.models.rivals.recruits import RecruitRival
from strayfit.projection.pairing import MeanMovement
from strayfit.spec import Spec
from strayfit.spec.hypotheses import DRIFT, NO_CHANGE, RecruitmentHypothesis, SeriesHypothesis

SERIES = ("recruitment", "survival")


def asks_about_change(spec: Spec, component: str) -> bool:
    hypotheses = getattr(spec, component).hypotheses
    return len({h.explanation for h in hypotheses}) > 1 or hypotheses[0].finds_shifts


def explanations(spec: Spec, component: str) -> list[SeriesHypothesis]:
    """The spec's hypotheses and, where they ask about change, any fair rival that they lack."""
    own = list(getattr(spec, component).hypotheses)
    if component not in SERIES or not asks_about_change(spec, component):
        return own
    model, taken = next((h for h in own if h.uses_climate), own[0]), {h.name for h in own}
    for name, drift in ((NO_CHANGE, False), (DRIFT, True)):
        if not any(bool(h.drift) == drift and not h.uses_climate for h in own):
            own.append(model.without_climate(name + " (added)" * (name in taken), drift))
    return own


def rival_candidates(
    dataset: Dataset, component: str, movement: MeanMovement | None
) -> list[Candidate]:
    """Without `movement`, only the recruits can be modelled."""

    def candidate(h: SeriesHypothesis) -> Candidate:
        if isinstance(h, RecruitmentHypothesis) and (not movement or counts_recruits(dataset)):
            return Candidate(RecruitRival(dataset, h), {component: h.name})
        assert movement
        return Candidate(CarryoverRival(dataset, h, movement), {component: h.name})

    return [candidate(hypothesis) for hypothesis in explanations(dataset.spec, component)]


@dataclass(frozen=True)
class Verdict:
    """`gain` is that of the side for yes; `over_drift`, where it is a step, that over drift."""

    answer: str
    best_yes: str
    best_no: str
    gain: Difference
    over_drift: Difference | None = None


def judge(yes: list[str], no: list[str], scores: dict[str, Score], drifting: list[str]) -> Verdict:
    """`drifting` names the hypotheses of drift alone that the side for yes must also pass."""

    def among(names: list[str]) -> dict[str, Score]:
        return {name: scores[name] for name in names}

    steady = [name for name in no if name not in drifting]
    gain, best = settle(among(yes), among(steady or no)), best_of(among(yes))
    answer, rival, over_drift = gain.verdict, best_of(among(steady or no)), None
    if drifting:
        drift = best_of(among(drifting))
        over_drift = settle(among(yes), among(drifting))
        if over_drift.verdict_at(BEYOND_DRIFT) == "yes":
            answer = answer if steady else "yes"
        elif answer == "yes" or not steady:
            answer, rival = "no" if over_drift.verdict_at(CLEAR) == "no" else "cannot tell", drift
    return Verdict(answer, best, rival, gain, over_drift)
