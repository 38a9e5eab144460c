"""Which hypotheses are tested for a change, and the evidence that there was one."""

from dataclasses import dataclass

import numpy as np

from strayfit.dataset import Dataset
from strayfit.inference.comparison import CLEAR, Difference
from strayfit.inference.fitting import Fit
from strayfit.models.base import Candidate
from strayfit.models.change.base import Change
from strayfit.models.change.population import PopulationChange
from strayfit.models.change.recruits import RecruitChange
from strayfit.movement import Movement
from strayfit.spec import Spec
from strayfit.spec.hypotheses import DRIFT, NO_CHANGE, RecruitmentHypothesis, SeriesHypothesis
from strayfit.support.arrays import Array

SERIES = ("recruitment", "survival")
_BANDWIDTH, _BATCHES = 0.35, 4
# Further from zero than this, the draws cannot show the density there. It is over 1,000 to 1.
MOST_EVIDENCE = 10.0
# A change must beat drift and any change in fishing, so 3 to 1 gives few false alarms. It was
# chosen on simulations, and docs/validation.md has its error rates on others.
_ENOUGH = np.log(3)


def explanations(spec: Spec, component: str) -> list[SeriesHypothesis]:
    """The spec's hypotheses, with no change or drift where a question needs one that they lack."""
    own = list(getattr(spec, component).hypotheses)
    if component not in SERIES:
        return own
    asks = len({h.explanation for h in own}) > 1 or own[0].finds_shifts
    named = {n for q in spec.questions if q.component == component for n in (*q.yes, *q.no)}
    model, taken = next((h for h in own if h.uses_climate), own[0]), {h.name for h in own}
    unopposed = asks and all(h.uses_climate for h in own)
    for name, drift in ((NO_CHANGE, False), (DRIFT, True)):
        name += " (added)" * (name in taken)
        if name in named or (unopposed and not drift):
            own.append(model.without_climate(name, drift))
    return own


def _to_test(spec: Spec, component: str) -> list[SeriesHypothesis]:
    """The effects of climate that must be dated, or that a question sets against none."""
    every = explanations(spec, component)
    steady = {h.name for h in every if not h.uses_climate}
    own = [q for q in spec.questions if q.component == component and steady.issuperset(q.no)]
    asked = {name for q in own for name in q.yes} if spec.questions else {h.name for h in every}
    return [
        h for h in every if steady and h.regime != "none" and (h.finds_shifts or h.name in asked)
    ]


def change_candidates(
    dataset: Dataset, component: str, movement: Movement | None, followed: bool
) -> list[Candidate]:
    """The tests of change. Unless the stocks can be `followed`, only recruits are modelled."""
    found = []
    for h in _to_test(dataset.spec, component):
        if followed:
            found.append(Candidate(PopulationChange(dataset, h, movement), {component: h.name}))
        elif isinstance(h, RecruitmentHypothesis):
            found.append(Candidate(RecruitChange(dataset, h), {component: h.name}))
    return found


def log_density_at_zero(draws: Array) -> float:
    """Of (draw, dimension): by a normal, or by a kernel estimate if that is higher.

    A shift of unknown date leaves more weight near zero than a normal would. The kernels are
    drawn in towards the mean, so that they add no variance.
    """
    mean, factor = draws.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(draws.T)))
    points, zero = np.linalg.solve(factor, (draws - mean).T).T, np.linalg.solve(factor, -mean)
    apart = (zero - np.sqrt(1 - _BANDWIDTH**2) * points) / _BANDWIDTH
    kernels = np.logaddexp.reduce(-(apart**2).sum(axis=1) / 2) - np.log(len(draws))
    highest = max(kernels - len(mean) * np.log(_BANDWIDTH), -zero @ zero / 2)
    return float(highest - np.log(np.sqrt(2 * np.pi) * np.diag(factor)).sum())


def evidence_of(fit: Fit, names: list[str], enough: float = _ENOUGH) -> Difference:
    """The log Bayes factor against these parameters' all being zero: the prior's density there
    over the posterior's (Savage and Dickey)."""
    draws = np.hstack([fit.values[name] for name in names])
    prior = sum(
        p.size * p.prior.frozen().logpdf(0) for p in fit.model.parameters if p.name in names
    )
    try:
        whole, *parts = (
            min(prior - log_density_at_zero(some), MOST_EVIDENCE)
            for some in (draws, *np.array_split(draws, _BATCHES))
        )
    except np.linalg.LinAlgError:  # the chains did not move
        return Difference(np.nan, np.nan)
    # It is the density that the batches estimate. One that strays nowhere near zero has a vast log
    # Bayes factor, and yet hardly differs from the others in that.
    densities = np.exp(-np.array(parts))
    error = float(np.log1p(densities.std(ddof=1) / _BATCHES**0.5 / densities.mean()))
    return Difference(np.nan, np.nan, whole, error, enough=enough)


@dataclass(frozen=True)
class ChangeEvidence:
    """For a change in the hypothesis's `own` process, in the `other`, and in `either`."""

    own: Difference
    other: Difference | None
    either: Difference
    separable: bool

    @classmethod
    def of(cls, fit: Fit) -> "ChangeEvidence":
        model = fit.model
        assert isinstance(model, Change)
        ours = model.hypothesis.component
        own, other = model.effects_of(ours), model.effects_of(SERIES[1 - SERIES.index(ours)])
        separable = not isinstance(model, PopulationChange) or model.counted
        # With no recruits to go by, part of the recovery from a cut in fishing looks like theirs.
        enough = _ENOUGH if separable else CLEAR
        return cls(
            evidence_of(fit, own, enough),
            evidence_of(fit, other, enough) if other else None,
            evidence_of(fit, own + other, enough),
            separable,
        )

    @property
    def answer(self) -> str:
        """Where no recruits were counted, a change is laid at neither process's door."""
        if not self.separable:
            return "no" if self.own.verdict == "no" and not self.unattributed else "cannot tell"
        return self.own.verdict

    @property
    def unattributed(self) -> bool:
        """Whether productivity changed, and the data cannot tell in which process."""
        each = [part.verdict == "yes" for part in (self.own, self.other) if part]
        if self.separable:
            return self.either.verdict == "yes" and not any(each)
        return self.either.verdict == "yes" or any(each)
