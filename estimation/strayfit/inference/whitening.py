"""Axes along which a posterior is nearly a standard normal, from its curvature at the mode.

Many tags pin some directions hundreds of times tighter than others, and the sampler would spend
most of its time on finding them. It still adapts, so poor axes cost time and change no result.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from strayfit.inference.tape.evaluator import evaluate

# Beyond this the matrix costs more at each step than it saves.
MOST_PARAMETERS = 600
_STEP, _MOST_STEPS = 1e-5, 500
# No direction is taken as flatter than a normal with an SD of 2.
_FLATTEST = 0.25


@dataclass(frozen=True)
class Whitening:
    """`modes` are where the climbs ended, the highest first. `axes` are rows."""

    modes: np.ndarray
    axes: np.ndarray

    def points(self, whitened: np.ndarray) -> np.ndarray:
        return self.modes[0] + whitened @ self.axes

    def whitened(self, points: np.ndarray) -> np.ndarray:
        return (points - self.modes[0]) @ self.axes.T / (self.axes**2).sum(axis=1)

    def start(self, seed: int) -> np.ndarray:
        """About any of the modes, so that chains can still disagree."""
        rng = np.random.default_rng(seed)
        return self.whitened(rng.choice(self.modes)) + rng.uniform(-1, 1, len(self.axes))


def whitening(
    tape: np.ndarray, start: Callable[[int], np.ndarray], climbs: int
) -> Whitening | None:
    """None where the density is not finite about the best point found."""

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
