"""Differences between hypotheses, their stacking weights, and what may be concluded."""

from dataclasses import dataclass, replace

import numpy as np

from strayfit.inference.scoring import Score

MIN_DIFFERENCE, MIN_STANDARD_ERRORS = 4.0, 2.0
_ERROR_TRIALS, _PRIOR_UNITS = 30, 3


@dataclass(frozen=True)
class Difference:
    """One hypothesis's elpd less another's, on the same units."""

    elpd: float
    standard_error: float

    @classmethod
    def between(cls, one: Score, other: Score) -> "Difference":
        pointwise = one.elpd - other.elpd
        repeats = 0.0 if one is other else one.repeat_variance + other.repeat_variance
        variance = len(pointwise) * pointwise.var() + repeats
        return cls(float(pointwise.sum()), float(np.sqrt(variance)))

    @property
    def clarity(self) -> float:
        """The difference as a multiple of the least that would be clear."""
        return abs(self.elpd) / max(MIN_DIFFERENCE, MIN_STANDARD_ERRORS * self.standard_error)

    @property
    def verdict(self) -> str:
        """'yes' if the first clearly predicts better, 'no' if the other does, or 'cannot tell'."""
        if self.clarity < 1 or np.isnan(self.clarity):
            return "cannot tell"
        return "yes" if self.elpd > 0 else "no"


def settle(yes: list[Score], no: list[Score]) -> Difference:
    """The gain of the first side over the second, where it is least clear.

    A side wins only if its best hypothesis clearly beats every hypothesis of the other side.
    """
    first, second = (max(side, key=lambda score: score.elpd.sum()) for side in (yes, no))
    if first.elpd.sum() >= second.elpd.sum():
        gains = [Difference.between(first, other) for other in no]
    else:
        gains = [Difference.between(other, second) for other in yes]
    return min(gains, key=lambda gain: gain.clarity)


def weights_of(scores: list[Score], cautious: bool) -> np.ndarray:
    """Stacking weights. If `cautious`, they are drawn towards equal among the hypotheses that are
    not clearly worse than the best.

    Curves that fit latent recruits about equally well can extrapolate very differently, and plain
    stacking would choose between them on the Monte Carlo error of their scores.
    """
    elpd = np.array([score.elpd for score in scores])
    if not cautious:
        return stacking_weights(elpd)
    best, weights = scores[int(elpd.sum(axis=1).argmax())], np.zeros(len(scores))
    kept = np.array([Difference.between(best, score).verdict != "yes" for score in scores])
    # Each is given a few units that it alone predicts, which is a Dirichlet prior on the weights.
    alone = np.where(np.eye(kept.sum()), 0, -np.inf)
    weights[kept] = stacking_weights(np.hstack([elpd[kept], *[alone] * _PRIOR_UNITS]))
    return weights


def stacking_weights(elpd: np.ndarray) -> np.ndarray:
    """The mixture of hypotheses (rows) that best predicts the units (Yao et al. 2018).

    ArviZ's `compare` takes only its own LOO results, which leave-future-out scores are not.
    """
    from scipy.optimize import minimize

    count = len(elpd)
    density = np.exp(elpd - elpd.max(axis=0))

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        # The penalty on their sum makes the best free weights add up to one.
        mixed = weights @ density + 1e-300
        return weights.sum() - np.log(mixed).mean(), 1 - (density / mixed).mean(axis=1)

    options = {"ftol": 1e-14, "gtol": 1e-9}
    bounds = [(1e-12, None)] * count
    weights = minimize(loss, np.full(count, 1 / count), jac=True, bounds=bounds, options=options).x
    weights = np.where(weights < 1e-6, 0, weights)
    return weights / weights.sum()


def weight_errors(scores: list[Score], cautious: bool = False) -> np.ndarray:
    """Monte Carlo errors of the weights, by restacking scores jittered within their own errors."""
    elpd, error = (
        np.array([getattr(score, name) for score in scores]) for name in ("elpd", "error")
    )
    jittered = np.random.default_rng(0).normal(elpd, error, (_ERROR_TRIALS, *elpd.shape))
    trials = [
        [replace(score, elpd=own) for score, own in zip(scores, trial, strict=True)]
        for trial in jittered
    ]
    return np.std([weights_of(trial, cautious) for trial in trials], axis=0)
