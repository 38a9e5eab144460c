"""Differences between hypotheses, their stacking weights, and what may be concluded."""

from dataclasses import dataclass, replace

import numpy as np

from strayfit.inference.scoring import Score

# The weight of evidence (log Bayes factor) that a verdict needs: 12 to 1. It was chosen on
# simulations, and docs/validation.md has its error rates on others.
CLEAR = 2.5
# Without a marginal likelihood as exact as this, a gap in elpd must pass both of the others.
_MOST_EVIDENCE_ERROR, _MIN_DIFFERENCE, _MIN_STANDARD_ERRORS = 1.0, 4.0, 2.0
_ERROR_TRIALS = 30


@dataclass(frozen=True)
class Difference:
    """One hypothesis's scores less another's, on the same units."""

    elpd: float
    standard_error: float
    evidence: float = np.nan
    evidence_error: float = np.nan
    trusted: bool = True

    @classmethod
    def between(cls, one: Score, other: Score) -> "Difference":
        pointwise = one.elpd - other.elpd
        variance = len(pointwise) * pointwise.var()
        error = float(np.hypot(one.evidence_error, other.evidence_error))
        evidence = one.evidence - other.evidence if error <= _MOST_EVIDENCE_ERROR else np.nan
        trusted = one.trusted and other.trusted
        return cls(float(pointwise.sum()), float(np.sqrt(variance)), evidence, error, trusted)

    @property
    def clearness(self) -> float:
        """The gain over that which a verdict needs, or NaN if nothing measures it."""
        if not np.isnan(self.evidence):
            return self.evidence / (CLEAR + self.evidence_error)
        needed = max(_MIN_DIFFERENCE, _MIN_STANDARD_ERRORS * self.standard_error)
        return self.elpd / needed if self.trusted else np.nan

    @property
    def verdict(self) -> str:
        """'yes' if the first is clearly the better, 'no' if the other is, or 'cannot tell'."""
        return "yes" if self.clearness >= 1 else "no" if self.clearness <= -1 else "cannot tell"


def is_exact(evidence_error: float) -> bool:
    """Whether two marginal likelihoods with this Monte Carlo error can be compared."""
    return evidence_error <= _MOST_EVIDENCE_ERROR / 2**0.5


def best_of(scores: dict[str, Score]) -> str:
    """By marginal likelihood where all have a good one, and otherwise by elpd."""
    exact = all(is_exact(score.evidence_error) for score in scores.values())
    return max(scores, key=lambda k: scores[k].evidence if exact else scores[k].elpd.sum())


def settle(yes: dict[str, Score], no: dict[str, Score]) -> Difference:
    """The gain of the first side's best hypothesis over the second's.

    The side that is ahead counts at its hypotheses' mean likelihood, so that trying many does not
    make a verdict easier.
    """
    gain = Difference.between(yes[best_of(yes)], no[best_of(no)])
    ahead = np.array([score.evidence for score in (yes if gain.evidence > 0 else no).values()])
    discount = min(-np.log(np.exp(ahead - ahead.max()).mean()), abs(gain.evidence))
    return replace(gain, evidence=gain.evidence - np.sign(gain.evidence) * np.nan_to_num(discount))


def weights_of(scores: list[Score]) -> np.ndarray:
    """The hypotheses' probabilities if they are weighed `by_evidence`, or else stacking weights."""
    if all(score.by_evidence for score in scores):
        evidence = np.array([score.evidence for score in scores])
        return np.exp(evidence - np.logaddexp.reduce(evidence))
    return stacking_weights(np.array([score.elpd for score in scores]))


def stacking_weights(elpd: np.ndarray) -> np.ndarray:
    """The mixture of hypotheses (rows) that best predicts the units (Yao et al. 2018)."""
    from scipy.optimize import minimize

    count, units = elpd.shape
    density = np.exp(elpd - elpd.max(axis=0))
    shares = np.full(units, 1 / units)

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        # The penalty on their sum makes the best free weights add up to one.
        mixed = weights @ density + 1e-300
        return weights.sum() - np.log(mixed) @ shares, 1 - (density / mixed) @ shares

    options = {"ftol": 1e-14, "gtol": 1e-9}
    bounds = [(1e-12, None)] * count
    weights = minimize(loss, np.full(count, 1 / count), jac=True, bounds=bounds, options=options).x
    weights = np.where(weights < 1e-6, 0, weights)
    return weights / weights.sum()


def weight_errors(scores: list[Score]) -> np.ndarray:
    """Monte Carlo errors of the weights, from scores jittered within their own errors."""
    rng = np.random.default_rng(0)

    def jittered(score: Score) -> Score:
        evidence = score.evidence + score.evidence_error * rng.normal()
        return replace(score, elpd=rng.normal(score.elpd, score.error), evidence=evidence)

    return np.std([weights_of(list(map(jittered, scores))) for _ in range(_ERROR_TRIALS)], axis=0)
