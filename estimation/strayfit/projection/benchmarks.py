"""The benchmarks of fish that spawn once, draw by draw (docs/salmon.md).

For a closed stock with the curve R = f(S): alpha is its slope at the origin, Smax the spawners that
give the most recruits, Smsy those that give the most catch f(S) - S, Umsy the share of the run that
is then caught, and Sgen the spawners whose recruits are Smsy.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from strayfit.projection.equilibrium import equilibria
from strayfit.projection.parameters import LifeCycle, Parameters
from strayfit.support.arrays import Array, Draws, Number

UPPER_SHARE = 0.8  # of Smsy: the upper benchmark of Canada's Wild Salmon Policy
# Spawners are sought between these loads of the curve, to about one part in a million.
_LOADS, _HALVINGS, _NUDGE = (1e-7, 500.0), 24, 1e-4
_HIGHEST_RATE = 0.99
_MOST_DOUBT = 0.25


def _last_where(holds: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """The spawners between `low` and `high` above which a condition fails."""
    for _ in range(_HALVINGS):
        middle = np.sqrt(low * high)
        below = holds(middle)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.sqrt(low * high)


def where_slope_is(p: Parameters, slope: Number) -> Array:
    """The spawners at which the curve is so flat, or infinity if it never is. At 0 it is Smax."""

    def steeper(spawners: Array) -> Array:
        gain = p.recruits(spawners * (1 + _NUDGE)) - p.recruits(spawners * (1 - _NUDGE))
        return gain > slope * 2 * _NUDGE * spawners

    low, high = (load * p.highest_recruits / p.productivity for load in _LOADS)
    found = _last_where(steeper, low, high)
    return np.where(found > high / 2, np.inf, found)


def closed_benchmarks(p: Parameters, times: Number = 1.0) -> Draws:
    """As (draw, stock), for any family of curves, with recruits multiplied by `times`.

    Where alpha is 1 or less no catch can last, and Smsy, Sgen and Umsy are 0.
    """
    scarce = _LOADS[0] * p.highest_recruits / p.productivity
    alpha = times * p.recruits(scarce) / scarce
    smsy = np.minimum(where_slope_is(p, 1 / times), 1e30)
    sgen = _last_where(lambda spawners: times * p.recruits(spawners) < smsy, scarce, smsy)
    found = {"smsy": smsy, "sgen": sgen, "umsy": 1 - smsy / (times * p.recruits(smsy))}
    return {"alpha": alpha} | {name: np.where(alpha > 1, own, 0.0) for name, own in found.items()}


def has_benchmarks(alpha: Array) -> Array:
    """By stock. One that may well not replace itself would have benchmarks near 0, and any number
    of strays would then pass for health."""
    return (alpha <= 1).mean(axis=0) < _MOST_DOUBT


def linked_msy(
    p: Parameters, life: LifeCycle, rates: Array, catch: Array, max_years: int = 20_000
) -> tuple[Array, Array]:
    """The common harvest rate with the largest total catch, by draw, and the spawners there.

    The projector refines the best of the `rates`, whose total `catch` is (draw, rate).
    """

    def spawners_at(rate: Array) -> Array:
        # With no survivors, to catch a share of every run is to lose that share of the recruits.
        fished = replace(p, recruit_yield=p.recruit_yield * (1 - rate[:, None]))
        return equilibria(fished, life, max_years=max_years).spawners[:, 0]

    def catch_at(rate: Array) -> Array:
        return spawners_at(rate).sum(axis=1) * rate / (1 - rate)

    draws = np.arange(len(catch))
    rates = np.append(rates, _HIGHEST_RATE)
    catch = np.column_stack([catch, catch_at(np.full(len(catch), _HIGHEST_RATE))])
    rates = np.broadcast_to(rates, catch.shape)
    for finer in (True, True, True, False):
        best = catch.argmax(axis=1).clip(1, catch.shape[1] - 2)
        (x0, x1, x2), (y0, y1, y2) = (
            [each[draws, best + step] for step in (-1, 0, 1)] for each in (rates, catch)
        )
        if finer:
            left, right = (x0 + x1) / 2, (x1 + x2) / 2
            rates = np.column_stack([x0, left, x1, right, x2])
            catch = np.column_stack([y0, catch_at(left), y1, catch_at(right), y2])
    rise, fall = (y1 - y0) / (x1 - x0), (y2 - y1) / (x2 - x1)
    # The top of the parabola through the best three.
    top = (x0 + x1) / 2 + (x2 - x0) / 2 * rise / np.where(rise > fall, rise - fall, np.inf)
    rate = np.where(catch.max(axis=1) > 0, np.nan_to_num(top).clip(x0, x2), 0.0)
    return rate, spawners_at(rate)
