"""Axes along which a posterior is nearly a standard normal.

Data pin some directions far tighter than others: the tightest sets the sampler's step, and the
loosest how many it needs. It still adapts, so poor axes cost time and change no result.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from strayfit.inference.tape.evaluator import evaluate

_STEP, _MOST_STEPS = 1e-5, 500
# No direction is taken as flatter than a normal with an SD of 2.
_FLATTEST = 0.25
# Few draws show correlations that are not there, so those are shrunk, and the slight ones dropped.
_SHRINKAGE, _SLIGHT = 0.05, 1.3


@dataclass(frozen=True)
class Whitening:
    """`axes` are rows, from the first of the `centres`."""

    centres: np.ndarray
    axes: np.ndarray

    def points(self, whitened: np.ndarray) -> np.ndarray:
        return self.centres[0] + whitened @ self.axes

    def whitened(self, point: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.axes.T, point - self.centres[0])

    def start(self, seed: int) -> np.ndarray:
        """About any of the centres, so that chains can still disagree."""
        rng = np.random.default_rng(seed)
        return self.whitened(rng.choice(self.centres)) + rng.uniform(-1, 1, len(self.axes))


def at_mode(tape: np.ndarray, start: Callable[[int], np.ndarray], climbs: int) -> Whitening | None:
    """From the curvature where the highest climb ends. None where the density is not finite."""

    def descent(point: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = np.empty_like(point)
        return -evaluate(tape, point, gradient), -gradient

    options = {"maxfun": _MOST_STEPS, "ftol": 1e-7}
    ends = [
        minimize(descent, start(seed), jac=True, method="L-BFGS-B", options=options)
        for seed in range(climbs)
    ]
    ends = sorted((end for end in ends if np.isfinite(end.fun)), key=lambda end: end.fun)
    if not ends:
        return None
    mode = ends[0].x
    nearby = np.array([descent(point)[1] for point in mode + _STEP * np.eye(len(mode))])
    curvature = (nearby - descent(mode)[1]) / _STEP
    if not np.isfinite(curvature).all():
        return None
    sharpness, directions = np.linalg.eigh((curvature + curvature.T) / 2)
    axes = (directions / np.sqrt(np.maximum(np.abs(sharpness), _FLATTEST))).T
    return Whitening(np.array([end.x for end in ends]), np.ascontiguousarray(axes))


def from_draws(tape: np.ndarray, points: np.ndarray) -> Whitening | None:
    """For a hierarchy, whose mode is no typical point. None if the draws did not move.

    Draws show the loose directions and their gradients the tight ones. The covariance is the
    geometric mean of what each suggests, as in nutpie's own low-rank matrix.
    """
    gradients = np.empty_like(points)
    for point, gradient in zip(points, gradients, strict=True):
        evaluate(tape, point, gradient)
    if not (np.isfinite(gradients).all() and gradients.std(axis=0).all()):
        return None
    scales = np.sqrt(points.std(axis=0) / gradients.std(axis=0))
    count, size = points.shape
    covariance, curvature = (
        np.cov(each.T) + _SHRINKAGE * size / count * np.eye(size)
        for each in (points / scales, gradients * scales)
    )
    root, inverse = _power(curvature, 0.5), _power(curvature, -0.5)
    variances, directions = np.linalg.eigh(
        inverse @ _power(root @ covariance @ root, 0.5) @ inverse
    )
    lengths = np.where(np.abs(np.log(variances)) > 2 * np.log(_SLIGHT), np.sqrt(variances), 1)
    return Whitening(points.mean(axis=0)[None], (directions * lengths) @ directions.T * scales)


def _power(symmetric: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(symmetric)
    return (vectors * values**exponent) @ vectors.T
