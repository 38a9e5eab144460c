"""The closed loop, compiled to work on many draws at once.

Every array holds a block of draws for one stock, as rows of LANES numbers laid end to end. With
that stride known in advance and no branches, LLVM turns each inner loop into vector instructions.
All is in single precision, constants included: one plain number would widen a whole expression.
"""

import math

import numba
import numpy as np

from strayfit.curves import BEVERTON_HOLT, CLIP_SOFTNESS, HOCKEY_STICK
from strayfit.management.policy import MAX_FISHING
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
ZERO, HALF, ONE, TWO, TINY, VAST = np.array([0, 0.5, 1, 2, 1e-30, 1e15], np.float32)
_HARDEST, _SOFTNESS, _MOST_LOAD = np.array([MAX_FISHING, CLIP_SOFTNESS**2, 1e6], np.float32)
_LOG_2, _PER_LOG_2, _PER_E = np.array([math.log(2), 1 / math.log(2), 1 / math.e], np.float32)
_ROUNDER, _LARGEST_POWER = np.array([1.5 * 2**23, 40], np.float32)
_MANTISSA_BITS, _ROOT_HALF_BITS = 23, 0x3F3504F3
_EXP_SERIES = tuple(np.float32(1 / math.factorial(n)) for n in range(7, -1, -1))
_LOG_SERIES = tuple(np.float32(2 / (2 * n + 1)) for n in range(4, -1, -1))


@_inlined
def _exp(x: np.float32) -> np.float32:
    """The C library's would stop a loop from being vectorised."""
    x = min(max(x, -_LARGEST_POWER), _LARGEST_POWER)
    rounded = x * _PER_LOG_2 + _ROUNDER
    rest, total = x - (rounded - _ROUNDER) * _LOG_2, ZERO
    for term in _EXP_SERIES:
        total = total * rest + term
    exponent = np.float32(rounded).view(np.int32) << _MANTISSA_BITS
    return np.int32(np.float32(total).view(np.int32) + exponent).view(np.float32)


@_inlined
def _log(x: np.float32) -> np.float32:
    bits = np.float32(x).view(np.int32)
    exponent = np.int32(bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = np.int32(bits - (exponent << _MANTISSA_BITS)).view(np.float32)
    s, total = (mantissa - ONE) / (mantissa + ONE), ZERO
    for term in _LOG_SERIES:
        total = total * (s * s) + term
    return s * total + np.float32(np.int32(exponent)) * _LOG_2


@_inlined
def _leave(
    s: np.ndarray, p: np.ndarray, y: np.ndarray, first: float, life: tuple[np.float32, ...]
) -> None:
    """`dynamics.advance`, up to the arrival of strays. `first` is the share that enters at once."""
    kept, disperse, on_fresh, on_newcomers = life
    for i in range(LANES):
        worth, waited, growth = first * s[_WORTH + i], s[_WAITED + i], y[YOUNG_GROWTH + i]
        delayed, pace, near, far = p[DELAYED + i], p[PACE + i], s[NEAR + i], s[FAR + i]
        fresh, late = (ONE - delayed) * worth, (ONE - delayed) * waited + pace * kept * near
        held = delayed * (worth + waited * growth)
        distant = p[DISTANT + i] * held
        s[NEAR + i] = kept * growth * ((ONE - pace) * near + pace * far) + held - distant
        s[FAR + i] = kept * growth * (ONE - pace) * far + distant

        x = p[INTERCEPT + i] + p[SLOPE + i] * s[SPAWNERS + i]
        # A difference of two roots, as a quotient, which loses no digits where x is large.
        roots = math.sqrt(x * x + _SOFTNESS) + math.sqrt((x - ONE) * (x - ONE) + _SOFTNESS)
        clipped = HALF + (x - HALF) / roots
        curved = p[CEILING + i] / (ONE + _exp(-x))
        leaving = clipped if p[LINEAR + i] > ZERO else curved
        mobile = kept * s[ADULTS + i] + disperse * (fresh + late)
        s[_EXPORTS + i], s[_SETTLED + i] = leaving * mobile, (ONE - leaving) * mobile
        joining = (ONE - disperse) * (fresh + late * growth)
        newcomers = joining + disperse * (fresh + late) * (ONE - leaving) * y[GROWTH + i]
        s[_JOINING + i] = joining
        s[_NEW + i] = on_fresh * (ONE - disperse) * fresh + on_newcomers * newcomers


@_inlined
def _fish(s: np.ndarray, p: np.ndarray, y: np.ndarray, rule: np.ndarray) -> None:
    rate, fixed, cutoff, escapement = rule[RATE], rule[FIXED_CATCH], rule[CUTOFF], rule[ESCAPEMENT]
    low, steepness, cap = rule[RAMP_LOW], ONE / (rule[RAMP_HIGH] - rule[RAMP_LOW]), rule[CAP]
    exact = rule[EXACT] > ZERO
    hardest = rate / (ONE - rate) if exact else _HARDEST
    for i in range(LANES):
        total = s[_SETTLED + i] * y[GROWTH + i] + s[_JOINING + i]
        new = s[_NEW + i] / (total + TINY)
        shock = (ONE - new) * (y[SHOCK + i] - (ONE - new) * y[VARIANCE + i] * HALF)
        shock += new * (y[NEW_SHOCK + i] - new * y[NEW_VARIANCE + i] * HALF)
        biomass = min(total * _exp(shock), VAST)

        estimate = s[PREFISHERY + i] * y[MISJUDGED + i]
        quota = min(max((estimate - low) * steepness, ZERO), ONE) * (rate * estimate + fixed)
        quota = min(min(quota, cap), max(estimate - escapement, ZERO))
        wanted = (quota if estimate >= cutoff else ZERO) * y[OVERRUN + i]
        most = biomass * hardest / (ONE + p[BEFORE + i] * hardest)
        catch = most if exact else min(wanted, most)
        spawners = biomass - p[BEFORE + i] * catch
        s[SPAWNERS + i], s[PREFISHERY + i], s[_CATCH + i] = spawners, spawners + catch, catch


@_inlined
def _spawn(s: np.ndarray, p: np.ndarray) -> None:
    for i in range(LANES):
        spawners = s[SPAWNERS + i]
        fishing = s[_CATCH + i] / (spawners + TINY)
        late = p[AFTER + i] * fishing
        left = _exp(-p[VULNERABLE + i] * (late + _log(ONE + p[BEFORE + i] * fishing)))
        s[ADULTS + i], s[_YOUNG_LEFT + i] = spawners * _exp(-late), left
        s[NEAR + i] *= left
        s[FAR + i] *= left
    for i in range(LANES):
        load = min(p[PRODUCTIVITY + i] * s[SPAWNERS + i] / p[HIGHEST + i], _MOST_LOAD)
        soft, shape, over = p[ROUNDING + i] * p[ROUNDING + i], p[SHAPE + i], load - ONE
        first, second = math.sqrt(ONE + soft), math.sqrt(over * over + soft)
        corner = soft / (second + over) if over > ZERO else second - over
        smooth = _exp(shape * load * _PER_E) + (ONE - shape) * load
        stick = p[FAMILY + i] == np.float32(HOCKEY_STICK)
        share = (first + ONE + corner if stick else ONE) / (
            TWO * (first + second) if stick else smooth
        )
        s[_BORN + i] = p[HIGHEST + i] * load * share


@_inlined
def _spawn_by_table(s: np.ndarray, p: np.ndarray, tables: np.ndarray) -> None:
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
def _recruit(
    s: np.ndarray,
    p: np.ndarray,
    y: np.ndarray,
    arriving: np.ndarray,
    waiting: np.ndarray,
    entry: np.ndarray,
) -> None:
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
    model: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    phase: np.ndarray,
    years: np.ndarray,
    life: tuple[np.float32, ...],
    rules: np.ndarray,
    spawners: np.ndarray,
    catch: np.ndarray,
) -> None:
    """Fill `spawners` and `catch`, which are (year, stock, draw), for a range of blocks."""
    parameters, patterns, tables, entry, lags = model
    stocks = len(lags)
    for block in range(*blocks):
        state, unborn, waiting = (
            start[0][block].copy(),
            start[1][block].copy(),
            start[2][block].copy(),
        )
        for t in range(len(phase)):
            p, y, oldest = parameters[phase[t], block], years[block, t], lags - 1 - t % lags
            for j in range(stocks):
                _recruit(state[j], p[j], y[j], unborn[j, oldest[j]], waiting[j], entry[j])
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
                born, first = unborn[k, oldest[k]], block * LANES
                alive, caught = spawners[t, k, first:], catch[t, k, first:]
                for i in range(LANES):
                    born[i], alive[i], caught[i] = s[_BORN + i], s[SPAWNERS + i], s[_CATCH + i]
