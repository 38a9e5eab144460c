"""The closed loop, compiled to work on many draws at once.

Every array holds a block of draws for one stock, as rows of LANES numbers laid end to end. With
that stride known in advance and no branches, LLVM turns each inner loop into vector instructions.
"""

import math
from typing import Any

import numba
import numpy as np

from strayfit.curves import BEVERTON_HOLT, CLIP_SOFTNESS, HOCKEY_STICK
from strayfit.management.policy import MAX_FISHING
from strayfit.management.reference import TINY, VAST
from strayfit.projection.kernel import TABLE_HIGH, TABLE_LOW, TABLE_SIZE

LANES = 64


def _rows(count: int) -> range:
    return range(0, count * LANES, LANES)


# The order of `packing.PARAMETERS`, of `futures.Years`, and of `policy.Policy`.
(CEILING, INTERCEPT, SLOPE, LINEAR, PRODUCTIVITY, HIGHEST, SHAPE, FAMILY, ROUNDING) = _rows(9)
(YIELD, DELAYED, DISTANT, PACE, BEFORE, AFTER, VULNERABLE) = _rows(16)[9:]
(STRENGTH, GROWTH, YOUNG_GROWTH, SHOCK, VARIANCE, NEW_SHOCK, NEW_VARIANCE) = _rows(7)
(MISJUDGED, OVERRUN) = _rows(9)[7:]
RATE, FIXED_CATCH, CUTOFF, ESCAPEMENT, RAMP_LOW, RAMP_HIGH, CAP, EXACT = range(8)
# A stock's state starts as `packing` gives it, and goes on with scratch rows.
(SPAWNERS, PREFISHERY, ADULTS, NEAR, FAR, _WORTH, _WAITED, _EXPORTS) = _rows(8)
(_SETTLED, _JOINING, _NEW, _CATCH, _YOUNG_LEFT, _BORN) = _rows(14)[8:]
STATE_ROWS = 14

_inlined = numba.njit(forceinline=True, error_model="numpy", fastmath={"contract"}, _nrt=False)
_ROUNDER, _ROOT_HALF_BITS = 1.5 * 2**52, 0x3FE6A09E667F3BCD
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(11, -1, -1))
_LOG_SERIES = tuple(2 / (2 * n + 1) for n in range(8, -1, -1))


@_inlined
def _exp(x: float) -> float:
    """To 13 digits. The C library's would stop a loop from being vectorised."""
    x = min(max(x, -300.0), 300.0)
    rounded = x / math.log(2) + _ROUNDER
    rest, total = x - (rounded - _ROUNDER) * math.log(2), 0.0
    for term in _EXP_SERIES:
        total = total * rest + term
    exponent = np.float64(rounded).view(np.int64) << 52
    return np.int64(np.float64(total).view(np.int64) + exponent).view(np.float64)


@_inlined
def _log(x: float) -> float:
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s, total = (mantissa - 1) / (mantissa + 1), 0.0
    for term in _LOG_SERIES:
        total = total * (s * s) + term
    return s * total + np.int32(exponent) * math.log(2)


@_inlined
def _leave(s: Any, p: Any, y: Any, first: float, life: Any) -> None:
    """`dynamics.advance`, up to the arrival of strays. `first` is the share that enters at once."""
    kept, disperse, counted = life
    for i in range(LANES):
        worth, waited, growth = first * s[_WORTH + i], s[_WAITED + i], y[YOUNG_GROWTH + i]
        delayed, pace, near, far = p[DELAYED + i], p[PACE + i], s[NEAR + i], s[FAR + i]
        fresh, late = (1 - delayed) * worth, (1 - delayed) * waited + pace * kept * near
        held = delayed * (worth + waited * growth)
        distant = p[DISTANT + i] * held
        s[NEAR + i] = kept * growth * ((1 - pace) * near + pace * far) + held - distant
        s[FAR + i] = kept * growth * (1 - pace) * far + distant

        x, soft = p[INTERCEPT + i] + p[SLOPE + i] * s[SPAWNERS + i], CLIP_SOFTNESS**2
        clipped = (math.sqrt(x * x + soft) - math.sqrt((x - 1) ** 2 + soft) + 1) / 2
        curved = p[CEILING + i] / (1 + _exp(-x))
        leaving = clipped if p[LINEAR + i] > 0 else curved
        mobile = kept * s[ADULTS + i] + disperse * (fresh + late)
        s[_EXPORTS + i], s[_SETTLED + i] = leaving * mobile, (1 - leaving) * mobile
        joining = (1 - disperse) * (fresh + late * growth)
        newcomers = joining + disperse * (fresh + late) * (1 - leaving) * y[GROWTH + i]
        s[_JOINING + i] = joining
        s[_NEW + i] = counted * (1 - disperse) * fresh + (1 - counted) * newcomers


@_inlined
def _fish(s: Any, p: Any, y: Any, rule: Any) -> None:
    rate, fixed, cutoff, escapement = rule[RATE], rule[FIXED_CATCH], rule[CUTOFF], rule[ESCAPEMENT]
    low, steepness, cap = rule[RAMP_LOW], 1 / (rule[RAMP_HIGH] - rule[RAMP_LOW]), rule[CAP]
    exact = rule[EXACT] > 0
    hardest = rate / (1 - rate) if exact else MAX_FISHING
    for i in range(LANES):
        total = s[_SETTLED + i] * y[GROWTH + i] + s[_JOINING + i]
        new = s[_NEW + i] / (total + TINY)
        shock = (1 - new) * (y[SHOCK + i] - (1 - new) * y[VARIANCE + i] / 2)
        shock += new * (y[NEW_SHOCK + i] - new * y[NEW_VARIANCE + i] / 2)
        biomass = min(total * _exp(shock), VAST)

        estimate = s[PREFISHERY + i] * y[MISJUDGED + i]
        quota = min(max((estimate - low) * steepness, 0.0), 1.0) * (rate * estimate + fixed)
        quota = min(min(quota, cap), max(estimate - escapement, 0.0))
        wanted = (quota if estimate >= cutoff else 0.0) * y[OVERRUN + i]
        most = biomass * hardest / (1 + p[BEFORE + i] * hardest)
        catch = most if exact else min(wanted, most)
        spawners = biomass - p[BEFORE + i] * catch
        s[SPAWNERS + i], s[PREFISHERY + i], s[_CATCH + i] = spawners, spawners + catch, catch


@_inlined
def _spawn(s: Any, p: Any) -> None:
    for i in range(LANES):
        spawners = s[SPAWNERS + i]
        fishing = s[_CATCH + i] / (spawners + TINY)
        late = p[AFTER + i] * fishing
        left = _exp(-p[VULNERABLE + i] * (late + _log(1 + p[BEFORE + i] * fishing)))
        s[ADULTS + i], s[_YOUNG_LEFT + i] = spawners * _exp(-late), left
        s[NEAR + i] *= left
        s[FAR + i] *= left
    for i in range(LANES):
        load = min(p[PRODUCTIVITY + i] * s[SPAWNERS + i] / p[HIGHEST + i], 1e6)
        soft, shape = p[ROUNDING + i] ** 2, p[SHAPE + i]
        roots = math.sqrt(1 + soft) + math.sqrt((load - 1) ** 2 + soft)
        smooth = _exp(shape * load * (1 / math.e)) + (1 - shape) * load
        stick = p[FAMILY + i] == HOCKEY_STICK
        share = (roots + 2 - load if stick else 1.0) / (2 * roots if stick else smooth)
        s[_BORN + i] = p[HIGHEST + i] * load * share


@_inlined
def _spawn_by_table(s: Any, p: Any, tables: Any) -> None:
    """Custom curves are interpolated, as in the projector's kernel."""
    for i in range(LANES):
        if p[FAMILY + i] > BEVERTON_HOLT:
            load = p[PRODUCTIVITY + i] * s[SPAWNERS + i] / p[HIGHEST + i]
            place = (
                (math.log(load + 1e-300) - TABLE_LOW) / (TABLE_HIGH - TABLE_LOW) * (TABLE_SIZE - 1)
            )
            k = min(max(int(place), 0), TABLE_SIZE - 2)
            log = tables[i, k] + (place - k) * (tables[i, k + 1] - tables[i, k])
            s[_BORN + i] = p[HIGHEST + i] * math.exp(log)


@_inlined
def _recruit(s: Any, p: Any, y: Any, arriving: Any, waiting: Any, entry: Any) -> None:
    for i in range(LANES):
        s[_WORTH + i], s[_WAITED + i] = p[YIELD + i] * arriving[i] * y[STRENGTH + i], waiting[0, i]
    for age in range(1, len(entry)):
        share, due, later = entry[age], waiting[age - 1], waiting[age]
        for i in range(LANES):
            due[i] = later[i] * y[YOUNG_GROWTH + i] + share * s[_WORTH + i]


@numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def run_blocks(
    blocks: tuple[int, int],
    start: tuple[np.ndarray, np.ndarray, np.ndarray],
    model: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    phase: np.ndarray,
    years: np.ndarray,
    life: tuple[float, float, float],
    rules: np.ndarray,
    spawners: np.ndarray,
    catch: np.ndarray,
) -> None:
    """Fill `spawners` and `catch`, which are (year, stock, draw), for a range of blocks."""
    parameters, patterns, tables, entry = model
    stocks, lag = start[1].shape[1:3]
    for block in range(*blocks):
        state, unborn, waiting = (
            start[0][block].copy(),
            start[1][block].copy(),
            start[2][block].copy(),
        )
        for t in range(len(phase)):
            p, y, oldest = parameters[phase[t], block], years[block, t], lag - 1 - t % lag
            for j in range(stocks):
                _recruit(state[j], p[j], y[j], unborn[j, oldest], waiting[j], entry[j])
                _leave(state[j], p[j], y[j], entry[j, 0], life)
            for k in range(stocks):
                s = state[k]
                for j in range(stocks):
                    source, shares = state[j], patterns[phase[t], block, j, k]
                    for i in range(LANES if j != k else 0):
                        s[_SETTLED + i] += source[_EXPORTS + i] * shares[i]
                _fish(s, p[k], y[k], rules[k])
                _spawn(s, p[k])
                if tables.shape[-1] > 1:
                    _spawn_by_table(s, p[k], tables[phase[t], block, k])
                for due in waiting[k, :-1]:
                    for i in range(LANES):
                        due[i] *= s[_YOUNG_LEFT + i]
                born, first = unborn[k, oldest], block * LANES
                alive, caught = spawners[t, k, first:], catch[t, k, first:]
                for i in range(LANES):
                    born[i], alive[i], caught[i] = s[_BORN + i], s[SPAWNERS + i], s[_CATCH + i]
