"""Heavy-tailed densities of a yearly series, with any unknown shifts summed out.

A series passes through its periods in order. Each year it stays in one or moves to the next, so
arrays of transitions have a last axis of periods: staying in each, or leaving each but the last.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from strayfit.models.base import Arrays
from strayfit.models.recursion import recur
from strayfit.models.residuals import Surprises

# Degrees of freedom: few enough that one freak year class is not taken for a change.
TAIL = 5
# Years that must lie on either side of a shift.
EDGE = 4
_log_gamma = np.vectorize(math.lgamma, otypes=[float])


def tail_constants(observed: np.ndarray) -> Arrays:
    """For Student's t taken a stock at a time, each given the stocks before it in that year."""
    freedom = TAIL + np.cumsum(observed, axis=1) - observed
    constant = _log_gamma((freedom + 1) / 2) - _log_gamma(freedom / 2) - math.log(math.pi) / 2
    return {"freedom": freedom, "tail_constant": observed * constant}


def student(surprises: Surprises, data: Arrays, xp: Any) -> Any:
    """The multivariate t log density of each year."""
    distance, determinant = surprises.misfit(data["observed"], xp)
    seen = data["observed"].sum(axis=-1)
    constant = data["tail_constant"].sum(axis=-1) - seen * (math.log(TAIL) / 2)
    return constant - determinant / 2 - (TAIL + seen) / 2 * xp.log1p(distance / TAIL)


def hazards(years: int, shifts: int) -> np.ndarray:
    """Each period's chance of ending before each year, if all sets of dates are equally likely."""
    rows = np.arange(years)[:, None]
    remaining, chances = shifts - np.arange(shifts + 1), np.maximum(years - EDGE + 1 - rows, 1)
    return np.where(rows >= EDGE, np.minimum(remaining / chances, 1), 0.0)


def _advanced(chances: Any, hazard: Any, staying: Any, leaving: Any, xp: Any) -> tuple[Any, ...]:
    """The total density, the chance of each transition, and the chance of each period after it."""
    stayed, left = chances * (1 - hazard) * staying, (chances * hazard)[..., :-1] * leaving
    total = stayed.sum(axis=-1, keepdims=True) + left.sum(axis=-1, keepdims=True)
    stayed, left = stayed / total, left / total
    return total, stayed, left, stayed + xp.concatenate([0 * left[..., :1], left], axis=-1)


def _shared_year(xp: Any, state: Arrays, year: Arrays, _: Arrays) -> tuple[Arrays, Arrays]:
    level = year["staying"].mean(axis=-1, keepdims=True)
    staying, leaving = (xp.exp(year[name] - level) for name in ("staying", "leaving"))
    total, stayed, left, chances = _advanced(state["chances"], year["hazard"], staying, leaving, xp)
    return {"chances": chances}, {"density": level + xp.log(total), "stayed": stayed, "left": left}


def _own_year(xp: Any, state: Arrays, year: Arrays, fixed: Arrays) -> tuple[Arrays, Arrays]:
    """Each stock given those before it, whose doubt about their periods is averaged over."""
    stocks, shared, common, distance = len(state), 0.0, fixed["common"], float(TAIL)
    following, density, transitions = {}, 0.0, []
    for j, name in enumerate(state):
        seen, freedom, own, constant = (
            year[key][..., j : j + 1] for key in ("observed", "freedom", "own", "tail_constant")
        )
        misses = [year[key][..., j::stocks] - shared for key in ("staying", "leaving")]
        variance = own + common
        staying, leaving = (
            xp.exp(-seen * (freedom + 1) / 2 * xp.log1p(miss**2 / (variance * distance)))
            for miss in misses
        )
        total, stayed, left, following[name] = _advanced(
            state[name], year["hazard"], staying, leaving, xp
        )
        density = density + constant + xp.log(total) - seen * xp.log(variance * distance) / 2
        mean, square = (
            _total(stayed * misses[0] ** power) + _total(left * misses[1] ** power)
            for power in (1, 2)
        )
        gain = seen * common / variance
        shared, common = shared + gain * mean, common * (1 - gain)
        distance = distance + seen * square / variance
        transitions.append((stayed, left))
    stayed, left = (xp.concatenate(each, axis=-1) for each in zip(*transitions, strict=True))
    return following, {"density": density, "stayed": stayed, "left": left}


def _total(terms: Any) -> Any:
    return terms.sum(axis=-1, keepdims=True)


def forward(
    staying: list[Surprises],
    leaving: list[Surprises],
    own_dates: bool,
    data: Arrays,
    wanted: list[str],
    xp: Any,
) -> Arrays:
    """Each year's `density` given the earlier ones, and the chances that it `stayed` or `left`."""
    sides = {"staying": staying, "leaving": leaving}
    first = np.eye(len(staying))[0]
    first = first if xp is np else xp.constant(first)
    series = {"hazard": data["hazard"]}
    if not own_dates:
        series |= {
            name: xp.stack([student(each, data, xp) for each in side], axis=-1)
            for name, side in sides.items()
        }
        return recur(partial(_shared_year, xp), {"chances": first}, series, {}, wanted, xp)
    series |= {
        name: xp.concatenate([each.values for each in side], axis=-1)
        for name, side in sides.items()
    }
    series |= {name: data[name] for name in ("observed", "freedom", "tail_constant")}
    series["own"] = staying[0].own
    stocks = data["observed"].shape[1] if xp is np else data["observed"].type.shape[1]
    state = {f"stock {j}": first for j in range(stocks)}
    fixed = {"common": staying[0].common[..., 0, :]}
    return recur(partial(_own_year, xp), state, series, fixed, wanted, xp)


def shift_chances(stayed: np.ndarray, left: np.ndarray) -> np.ndarray:
    """Given all the years, the chance that each shift came in each: (..., year, series, shift).

    The arguments are `forward`'s chances, as (..., year, series, period).
    """
    arrived = np.concatenate([np.zeros_like(left[..., :1]), left], axis=-1)
    share = arrived / np.maximum(arrived + stayed, 1e-300)
    found, period = np.empty_like(left), (arrived + stayed)[..., -1, :, :]
    for year in reversed(range(left.shape[-3])):
        moved = period * share[..., year, :, :]
        found[..., year, :, :] = moved[..., 1:]
        period = period - moved + np.roll(moved, -1, axis=-1)
    return found
