"""The closed loop, compiled in single precision around the projector's year."""

from typing import NamedTuple

import numba
import numpy as np

from strayfit.management.policy import MAX_FISHING
from strayfit.projection import year
from strayfit.projection.lanes import HALF, LANES, ONE, ZERO, exp, inlined, log, rows
from strayfit.projection.year import AFTER, BEFORE, BIOMASS, PREFISHERY, SPAWNERS, Common
from strayfit.support.compiled import versioned

# The rest of `futures.Years`, and the order of `policy.Policy`.
SHOCK, VARIANCE, NEW_SHOCK, NEW_VARIANCE, ASSESSED, IMPLEMENTED = rows(6, after=year.YOUNG_GROWTH)
RATE, FIXED_CATCH, CUTOFF, ESCAPEMENT, RAMP_LOW, RAMP_HIGH, CAP, EXACT = range(8)
_TINY, _VAST, _HARDEST = np.array([1e-30, 1e15, MAX_FISHING], np.float32)


class Packed(NamedTuple):
    """Futures in blocks of draws. `parameters` and `patterns` are by phase first.

    `exposure` is that of `futures.Exposure`.
    """

    start: np.ndarray
    parameters: np.ndarray
    patterns: np.ndarray
    years: np.ndarray
    phase: np.ndarray
    exposure: tuple[np.float32, np.float32]


@inlined
def _with_error(s: np.ndarray, y: np.ndarray, exposure: tuple[np.float32, np.float32]) -> None:
    on_fresh, on_newcomers = exposure
    for i in range(LANES):
        new = on_fresh * s[year.FRESH + i] + on_newcomers * s[year.NEWCOMERS + i]
        new = new / (s[BIOMASS + i] + _TINY)
        shock = (ONE - new) * (y[SHOCK + i] - (ONE - new) * y[VARIANCE + i] * HALF)
        shock += new * (y[NEW_SHOCK + i] - new * y[NEW_VARIANCE + i] * HALF)
        s[BIOMASS + i] = min(s[BIOMASS + i] * exp(shock), _VAST)


@inlined
def _fish(
    s: np.ndarray, p: np.ndarray, y: np.ndarray, rule: np.ndarray, caught: np.ndarray, kept: float
) -> None:
    rate, fixed, cutoff, escapement = rule[RATE], rule[FIXED_CATCH], rule[CUTOFF], rule[ESCAPEMENT]
    low, steepness, cap = rule[RAMP_LOW], ONE / (rule[RAMP_HIGH] - rule[RAMP_LOW]), rule[CAP]
    exact = rule[EXACT] > ZERO
    hardest = rate / (ONE - rate) if exact else _HARDEST
    for i in range(LANES):
        estimate = (s[PREFISHERY + i] if kept > ZERO else s[BIOMASS + i]) * y[ASSESSED + i]
        quota = min(max((estimate - low) * steepness, ZERO), ONE) * (rate * estimate + fixed)
        quota = min(min(quota, cap), max(estimate - escapement, ZERO))
        wanted = (quota if estimate >= cutoff else ZERO) * y[IMPLEMENTED + i]
        most = s[BIOMASS + i] * hardest / (ONE + p[BEFORE + i] * hardest)
        caught[i] = catch = most if exact else min(wanted, most)
        s[SPAWNERS + i] = spawners = s[BIOMASS + i] - p[BEFORE + i] * catch
        s[PREFISHERY + i] = spawners + catch
    for i in range(LANES):
        fishing = caught[i] / (s[SPAWNERS + i] + _TINY)
        late = p[AFTER + i] * fishing
        mortality = late + log(ONE + p[BEFORE + i] * fishing)
        s[year.ADULTS + i] = s[SPAWNERS + i] * exp(-late)
        s[year.YOUNG_LEFT + i] = exp(-p[year.VULNERABLE + i] * mortality)


@numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
@versioned
def run_blocks(
    blocks: tuple[int, int],
    futures: Packed,
    common: Common,
    rules: np.ndarray,
    spawners: np.ndarray,
    catch: np.ndarray,
) -> None:
    """Fill `spawners` and `catch`, which are (year, stock, draw), for a range of blocks."""
    for block in range(*blocks):
        state, first = futures.start[block].copy(), block * LANES
        for t, phase in enumerate(futures.phase):
            p, y = futures.parameters[phase, block], futures.years[block, t]
            year.advance(state, p, y, futures.patterns[phase, block], common)
            for j in range(len(state)):
                s, alive = state[j], spawners[t, j, first:]
                _with_error(s, y[j], futures.exposure)
                _fish(s, p[j], y[j], rules[j], catch[t, j, first:], common.kept)
                year.spawn(s, p[j], j, common)
                for i in range(LANES):
                    alive[i] = s[SPAWNERS + i]
