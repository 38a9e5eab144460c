"""Axes along which a posterior is nearly a standard normal.

Many tags pin some directions hundreds of times tighter than others, and the sampler would spend
most of its time on finding them. It still adapts, so poor axes cost time and change no result.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from strayfit.inference.tape.evaluator import evaluate

# Beyond this the matrix costs more at each step than it saves.
MOST_PARAMETERS = 1200
_STEP, _MOST_STEPS = 1e-5, 500
# No direction is taken as flatter than a normal with an SD of 2.
_FLATTEST = 0.25
_ROUNDS, _PAIRS, _STEPS_A_ROUND = 3, 8, 15
_RIDGE = 1e-3


@dataclass(frozen=True)
class Whitening:
    """`modes` are where the climbs ended, the highest first, and that one is then moved to the
    posterior's middle. The axes are the rows of a symmetric matrix, times `scale`."""

    modes: np.ndarray
    scale: np.ndarray
    mixing: np.ndarray

    @cached_property
    def axes(self) -> np.ndarray:
        return self.mixing * self.scale

    def points(self, whitened: np.ndarray) -> np.ndarray:
        return self.modes[0] + whitened @ self.axes

    def whitened(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.axes.T, (points - self.modes[0]).T).T

    def start(self, seed: int) -> np.ndarray:
        """About any of the modes, so that chains can still disagree."""
        rng = np.random.default_rng(seed)
        return self.whitened(rng.choice(self.modes)) + rng.uniform(-1, 1, len(self.axes))


def whitening(
    tape: np.ndarray, start: Callable[[int], np.ndarray], climbs: int
) -> Whitening | None:
    """None where the density is not finite about the best point found.

    With many pooled deviations, their SD at the mode is far from any that is typical. So a normal
    that starts from the mode's curvature is moved, a few times, to where its own points have the
    highest mean density, and takes the mean curvature there.
    """
    options = {"maxfun": _MOST_STEPS, "ftol": 1e-7}
    ends = [
        minimize(_descent, start(seed), (tape,), "L-BFGS-B", jac=True, options=options)
        for seed in range(climbs)
    ]
    modes = np.array(
        [end.x for end in sorted(ends, key=lambda end: end.fun) if np.isfinite(end.fun)]
    )
    if not len(modes) or (frame := _about(tape, modes, modes[:1])) is None:
        return None
    rng = np.random.default_rng(0)
    for _ in range(_ROUNDS):
        offsets = rng.uniform(-1.5, 1.5, (_PAIRS, len(frame.axes))) @ frame.axes
        middle = _middle(tape, frame.modes[0], frame.axes, np.vstack([offsets, -offsets]))
        nearby = middle + np.outer([0.5, -0.5], offsets[0])
        if (better := _about(tape, np.vstack([middle, modes[1:]]), nearby)) is None:
            break
        frame = better
    return frame


def _descent(point: np.ndarray, tape: np.ndarray) -> tuple[float, np.ndarray]:
    gradient = np.empty_like(point)
    return -evaluate(tape, point, gradient), -gradient


def _middle(
    tape: np.ndarray, centre: np.ndarray, axes: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    """Near `centre`, the point about which these offsets have the highest mean log density."""

    def descent(whitened: np.ndarray) -> tuple[float, np.ndarray]:
        densities, gradients = log_densities(tape, centre + whitened @ axes + offsets)
        return -densities.mean(), -axes @ gradients.mean(axis=0)

    options = {"maxfun": _STEPS_A_ROUND}
    end = minimize(descent, np.zeros(len(axes)), method="L-BFGS-B", jac=True, options=options)
    return centre + end.x @ axes


def _about(tape: np.ndarray, modes: np.ndarray, points: np.ndarray) -> Whitening | None:
    """With the axes of the mean curvature at these points."""
    steps = _STEP * np.eye(points.shape[1])
    curvature = np.zeros(steps.shape)
    for point in points:
        gradients = log_densities(tape, np.vstack([point, point + steps]))[1]
        curvature += (gradients[0] - gradients[1:]) / _STEP / len(points)
    if not np.isfinite(curvature).all():
        return None
    sharpness, directions = np.linalg.eigh((curvature + curvature.T) / 2)
    curvature = (directions * np.maximum(np.abs(sharpness), _FLATTEST)) @ directions.T
    # Each axis stays as near as it can to one parameter, so the sampler can still stretch an SD.
    scale = np.diag(curvature) ** -0.5
    mixing = _power(curvature * np.outer(scale, scale), -0.5)
    return Whitening(modes, scale, mixing.astype(np.float32).astype(float))


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    sizes, directions = np.linalg.eigh(matrix)
    return (directions * sizes**exponent) @ directions.T


def log_densities(tape: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log density at each of these points, and its gradients as rows."""
    depths, slopes = zip(*(_descent(point, tape) for point in points), strict=True)
    return -np.array(depths), -np.array(slopes)


def matched_normal(draws: np.ndarray, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of a normal like the posterior, from its draws and their gradients.

    With C the draws' covariance and G the gradients', it solves S G S = C. That is exact for a
    normal posterior once the draws outnumber its dimensions, where C alone would be mostly noise.
    """
    scale = np.sqrt(draws.std(axis=0) / gradients.std(axis=0))
    ridge = _RIDGE * np.eye(len(scale))
    spread = np.cov((draws / scale).T) + ridge
    root = _power(np.cov((gradients * scale).T) + ridge, 0.5)
    inverse = np.linalg.inv(root)
    covariance = inverse @ _power(root @ spread @ root, 0.5) @ inverse * np.outer(scale, scale)
    return draws.mean(axis=0) + covariance @ gradients.mean(axis=0), covariance
