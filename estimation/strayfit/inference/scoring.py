"""How well a fitted model predicts what it has not seen: its expected log predictive density."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from strayfit.inference.sampling import Sample
from strayfit.models.base import Model

_UNITS_A_REFIT = 10
# From the units that each is to keep.
Refits = Callable[[list[np.ndarray]], Iterable[Sample]]

_SOME_UNITS = 0.2


@dataclass(frozen=True)
class Score:
    """Each predicted unit's elpd and its Monte Carlo error, and an account of the refits.

    `unreliable` counts units that still have a high Pareto k because the refits ran out.
    `evidence` is the log marginal likelihood, where it was worked out. Tagged cohorts share their
    years, so that one cannot fairly be left out: they are weighed `by_evidence` where it is exact.
    """

    elpd: np.ndarray
    error: np.ndarray
    refits: int = 0
    unreliable: int = 0
    refit_divergences: int = 0
    refit_max_rhat: float = np.nan
    evidence: float = np.nan
    evidence_error: float = np.nan
    by_evidence: bool = False

    @property
    def trusted(self) -> bool:
        """Whether few enough units are unreliable for the sum to rank hypotheses."""
        return self.unreliable <= _SOME_UNITS * len(self.elpd)


def highest_k(draws: int) -> float:
    """The Pareto k above which so many draws give no reliable weights (Vehtari et al. 2024)."""
    return min(1 - 1 / np.log10(draws), 0.7)


def smoothed_weights(log_ratios: np.ndarray) -> tuple[np.ndarray, float]:
    """Normalised Pareto-smoothed log weights, and their k."""
    from arviz_stats.base import array_stats

    if np.ptp(log_ratios) < 1e-9:
        return np.full(len(log_ratios), -np.log(len(log_ratios))), 0.0
    try:
        # ArviZ takes a log likelihood to be left out, and negates it.
        with np.errstate(all="ignore"):  # a tail that cannot be fitted shows as an infinite k
            log_weights, k = array_stats.psislw(log_ratios.max() - log_ratios)
        degenerate = np.isnan(log_weights).any()
    except ValueError:
        degenerate = True
    if degenerate:
        log_weights, k = log_ratios, np.inf
    return log_weights - np.logaddexp.reduce(log_weights), float(np.nan_to_num(k, nan=np.inf))


def _predict(
    log_likelihood: np.ndarray, log_weights: np.ndarray | None = None
) -> tuple[float, float]:
    if log_weights is None:
        log_weights = np.full(len(log_likelihood), -np.log(len(log_likelihood)))
    elpd = np.logaddexp.reduce(log_weights + log_likelihood)
    misfit = np.exp(log_weights + log_likelihood - elpd) - np.exp(log_weights)
    # Successive draws are correlated: these chains are worth about half their length.
    return float(elpd), float(np.sqrt(2 * (misfit**2).sum()))


def _score(
    predictions: list[tuple[float, float]], refits: list[Sample], unreliable: int = 0
) -> Score:
    elpd, error = np.array(predictions).T
    divergences = sum(refit.divergences for refit in refits)
    rhat = max((refit.max_rhat for refit in refits), default=np.nan)
    return Score(elpd, error, len(refits), unreliable, divergences, rhat)


def leave_one_out(model: Model, predictive: np.ndarray, refit: Refits, max_refits: int) -> Score:
    """PSIS-LOO over the model's units, refitting without each of the worst where k is high."""
    predictions, ks = [], []
    for log_likelihood in predictive.T:
        log_weights, k = smoothed_weights(-log_likelihood)
        predictions.append(_predict(log_likelihood, log_weights))
        ks.append(k)
    worst = [unit for unit in np.argsort(ks)[::-1] if ks[unit] > highest_k(len(predictive))]
    # Where there are many units, a refit leaves out several that lie apart: a tenth at most.
    size = np.clip(len(ks) // 10, 1, _UNITS_A_REFIT)
    count = min(-(-len(worst) // size), max_refits)
    folds = [sorted(worst[: count * size])[start::count] for start in range(count)]
    refits = list(refit([~np.isin(np.arange(len(ks)), fold) for fold in folds]))
    for fold, refitted_draws in zip(folds, refits, strict=True):
        densities = model.pointwise(refitted_draws.values)
        for unit in fold:
            predictions[unit] = _predict(densities[:, unit])
    return _score(predictions, refits, len(worst) - sum(map(len, folds)))
