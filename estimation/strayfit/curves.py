"""The dispersal and recruitment curves, written once for NumPy arrays and PyTensor graphs.

`xp` is whichever of the two is in use.
"""

import hashlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from strayfit.spec.hypotheses import FAMILIES
from strayfit.support.arrays import Array, Backend, Number
from strayfit.support.errors import InputError

Curve = Callable[[Array, Array, Backend], Array]

CLIP_SOFTNESS = 0.02
_MOST_LOAD = 1e6
HOCKEY_STICK, RICKER, WARE, BEVERTON_HOLT, BLEND = range(len(FAMILIES))

custom_curves: dict[str, Curve] = {}


def logistic(value: Array, xp: Backend = np) -> Array:
    """1 / (1 + exp(-value))."""
    return 1 / (1 + np.exp(-np.maximum(value, -700))) if xp is np else xp.sigmoid(value)


def soft_clip(value: Array, xp: Backend = np) -> Array:
    """The value held within 0 and 1, with rounded corners so that it has a gradient."""
    softness = CLIP_SOFTNESS**2
    return (xp.sqrt(value**2 + softness) - xp.sqrt((value - 1) ** 2 + softness) + 1) / 2


def dispersal_rate(predictor: Array, ceiling: Number, linear: Number) -> Array:
    """DR = ceiling x logistic(predictor) (Ware and Schweigert, eq. 1), or the predictor itself."""
    return np.where(linear, soft_clip(predictor), ceiling * logistic(predictor))


def destination_shares(log_weights: Array, at_home: Array, xp: Backend = np) -> Array:
    """Normalise weights over the last axis, giving none to the source itself.

    Some weight in each row must be of ordinary size: see `beyond_nearest`.
    """
    weights = xp.exp(log_weights * (1 - at_home)) * (1 - at_home)
    return weights / (weights.sum(axis=-1, keepdims=True) + 1e-300)


def beyond_nearest(km: np.ndarray) -> np.ndarray:
    """Distances less each source's shortest, so that no decay makes all its weights vanish."""
    at_home = np.eye(len(km), dtype=bool)
    return np.where(at_home, 0, km - np.where(at_home, km.max(), km).min(axis=1, keepdims=True))


def distance_pattern(km: np.ndarray, decay: ArrayLike, pull: ArrayLike = 0.0) -> np.ndarray:
    """Shares of strays, exp(pull - decay x km) normalised, for a decay that is by (..., source)."""
    log_weights = pull - np.asarray(decay)[..., None] * beyond_nearest(km)
    return destination_shares(log_weights, np.eye(len(km)))


def hockey_stick(load: Array, rounding: Number, xp: Backend = np) -> Array:
    """min(load, 1), with its corner rounded as by Mesnil and Rochet (2010)."""
    # Their difference of roots, rearranged so that a small load keeps its digits.
    roots = xp.sqrt(1 + rounding**2) + xp.sqrt((load - 1) ** 2 + rounding**2)
    return load * (1 + (2 - load) / roots) / 2


def crowding(load: Array, shape: Number, xp: Backend = np) -> Array:
    """The divisor in recruits = productivity x spawners / crowding.

    `load` is productivity x spawners / highest recruitment. This is Ware's (1980) curve with
    c = 1 / productivity, d = shape x productivity / (e x highest) and f = (1 - shape) / highest.
    It is positive for every shape, even where f is negative.
    """
    return xp.exp(xp.minimum(shape * load / math.e, 300.0)) + (1 - shape) * load


class Blend(NamedTuple):
    """The weights of two of the three curves in a blend. Ricker's has the rest."""

    beverton_holt: Number = 0.0
    hockey_stick: Number = 0.0

    @property
    def ricker(self) -> Number:
        return 1 - self.beverton_holt - self.hockey_stick


def blended(load: Array, weights: Blend, rounding: Number, xp: Backend = np) -> Array:
    """A weighted mean of Beverton and Holt's curve, Ricker's and the hockey stick."""
    return (
        weights.beverton_holt * (load / (1 + load))
        + weights.ricker * (load * xp.exp(-load / math.e))
        + weights.hockey_stick * hockey_stick(load, rounding, xp)
    )


def family_names() -> list[str]:
    """A family's position in this list is its code in arrays."""
    return [*FAMILIES, *custom_curves]


def recruits(
    spawners: Number,
    productivity: Number,
    highest: Number,
    shape: Number,
    family: Array | int,
    rounding: Number = 0.0,
    weights: Blend | None = None,
) -> Array:
    """Recruits for broadcastable arrays of spawners, parameters and family codes."""
    load = np.minimum(productivity * spawners / highest, _MOST_LOAD)
    relative = np.zeros(np.broadcast_shapes(np.shape(load), np.shape(family)))
    custom = dict(enumerate(custom_curves.values(), len(FAMILIES)))
    for code in range(int(np.min(family)), int(np.max(family)) + 1):
        if not np.any(own := family == code):
            continue
        if code == BLEND:
            share = blended(load, weights or Blend(), rounding)
        elif code == HOCKEY_STICK:
            share = hockey_stick(load, rounding) if np.any(rounding) else np.minimum(load, 1.0)
        elif code < BLEND:
            share = load / crowding(load, shape)
        elif code in custom:
            share = custom[code](load, np.asarray(shape), np)
        else:
            remedy = "Call strayfit.register_curve first, as the program that fitted them did."
            raise InputError("these draws are of a curve that is not registered.", remedy)
        relative = np.where(own, share, relative)
    return highest * relative


def register_curve(name: str, curve: Curve) -> None:
    """Add a recruitment curve that specs in this process can name as a family.

    `curve(load, shape, xp)` returns recruits as a multiple of the stock's recruitment capacity,
    where load = productivity x spawners / capacity and shape is a fitted positive number. Use
    arithmetic and `xp.exp`, `xp.log`, `xp.sqrt`, `xp.minimum`, `xp.maximum` or `xp.where`.

    >>> register_curve("shepherd", lambda load, shape, xp: load / (1 + load**shape))
    """
    if name in FAMILIES:
        raise InputError(f"'{name}' is a built-in curve.", "Choose another name.")
    if not np.all(np.isfinite(probe := _probe(curve)) & (probe > 0)):
        raise InputError(f"the curve '{name}' must be finite and above 0 for loads above 0.")
    custom_curves[name] = curve


def _probe(curve: Curve) -> np.ndarray:
    load, shape = np.meshgrid(np.geomspace(1e-4, 50, 400), np.geomspace(0.1, 3, 12))
    return np.asarray(curve(load, shape, np), dtype=float)


def fingerprint(name: str) -> str:
    """Identifies a custom curve by what it computes, so that an edit is never served from cache."""
    return hashlib.sha256(_probe(custom_curves[name]).tobytes()).hexdigest()
