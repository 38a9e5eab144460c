"""`dynamics` and `curves` compiled for many draws at once, for the projector and the outlook.

Each of those does its own fishing, and then calls `spawn` and `advance`. Arrays are by stock, in
the layout of `lanes`: `s` is a stock's state, `p` its parameters and `y` the year's rates.
"""

import math
from typing import NamedTuple

import numpy as np

from strayfit import curves
from strayfit.curves import BLEND, HOCKEY_STICK
from strayfit.projection.lanes import HALF, LANES, ONE, TWO, ZERO, exp, inlined, rows
from strayfit.projection.parameters import LifeCycle, Parameters

# The parameters' rows, as `_rows_of` gives them.
CEILING, INTERCEPT, SLOPE, LINEAR = rows(4)
HIGHEST, LOADING, FAMILY, SHAPE, THRESHOLD = rows(5, after=LINEAR)
OF_BEVERTON_HOLT, OF_STICK, SOFTNESS, ROOT = rows(4, after=THRESHOLD)
YIELD, DELAYED, DISTANT, PACE, BEFORE, AFTER, VULNERABLE, TABLE = rows(8, after=ROOT)
STRENGTH, GROWTH, YOUNG_GROWTH = rows(3)
# Fishing sets the first four. From BIOMASS on, the state is all that a year leaves to the next:
# its last rows are the unborn, newest first, and then those that wait, with an empty row after.
PREFISHERY, SPAWNERS, ADULTS, YOUNG_LEFT, EXPORTS, FRESH, NEWCOMERS = rows(7)
_LEAVING, _WORTH, _WAITED, _SETTLED, _JOINING = rows(5, after=NEWCOMERS)
BIOMASS, NEAR, FAR, UNBORN = rows(4, after=_JOINING)

# A custom curve is tabulated as log relative recruitment over this range of log loads.
_TABLE_LOW, _TABLE_HIGH, _TABLE_SIZE = -14.0, 10.0, 1024
_CLIP, _MOST_LOAD = np.array([curves.CLIP_SOFTNESS**2, 1e6], np.float32)
_PER_E = np.float32(1 / math.e)


class Common(NamedTuple):
    """What all the lanes share. `entry` is (stock, age), and `tables` (TABLE, stock, load).

    The two flags say whether any draw has a linear dispersal rate, or a curve with no formula here.
    """

    kept: float
    recruits_disperse: float
    lags: np.ndarray
    longest_lag: int
    entry: np.ndarray
    tables: np.ndarray
    any_linear: bool
    any_special: bool


def laid_out(
    each: list[Parameters], life: LifeCycle, real: type
) -> tuple[Common, list[list[np.ndarray]]]:
    """What they share in that precision, and each one's rows from CEILING to TABLE."""
    (draws, stocks), tables = each[0].size, np.zeros((1, 1, 1))
    if custom := any((p.family > BLEND).any() for p in each):
        tables = np.concatenate([_tabulated(p) for p in each])
    common = Common(
        real(life.kept),
        real(life.recruits_disperse),
        life.lags_of(stocks).astype(np.int64),
        life.recruit_lag,
        np.array((life.entry * np.ones(stocks)).T, real, order="C"),
        np.array(tables, real, order="C"),
        any_linear=any(p.linear.any() for p in each),
        any_special=custom or any(np.isfinite(p.threshold).any() for p in each),
    )
    numbers = np.arange(len(each) * draws).reshape(-1, draws, 1) + np.zeros(stocks)
    return common, [[*_rows_of(p), own] for p, own in zip(each, numbers, strict=True)]


def _rows_of(p: Parameters) -> list[np.ndarray]:
    """Roots and quotients are slow, so those that no year changes are worked out here."""
    loading = p.productivity / p.highest_recruits
    softness = p.rounding**2
    # Every built-in curve is a weighted mean of Beverton and Holt's, the hockey stick and Ware's.
    blend = p.family == BLEND
    shape = np.where(blend, 1.0, p.shape)
    of_stick = np.where(blend, p.hockey_stick_weight, p.family == HOCKEY_STICK)
    return [
        *(p.ceiling, p.intercept, p.slope, p.linear),
        *(p.highest_recruits, loading, p.family, shape, p.threshold),
        *(blend * p.beverton_holt_weight, of_stick, softness, np.sqrt(1 + softness)),
        *(p.recruit_yield, p.delayed, p.distant, p.pace),
        *(p.catch_before, p.catch_after, p.young_vulnerability),
    ]


def _tabulated(p: Parameters) -> np.ndarray:
    """Custom curves are Python, which a kernel cannot call, so it interpolates them."""
    loads = np.exp(np.linspace(_TABLE_LOW, _TABLE_HIGH, _TABLE_SIZE))
    with np.errstate(over="ignore"):
        shares = curves.recruits(
            loads, 1.0, 1.0, p.shape[..., None], np.maximum(p.family, BLEND)[..., None]
        )
    return np.log(np.maximum(shares, 1e-300))


@inlined
def spawn(s: np.ndarray, p: np.ndarray, stock: int, common: Common) -> None:
    """Fishing has left SPAWNERS, and the share YOUNG_LEFT of the young (1, 3)."""
    waiting = s[UNBORN + common.longest_lag * LANES :]
    for i in range(LANES):
        s[NEAR + i] *= s[YOUNG_LEFT + i]
        s[FAR + i] *= s[YOUNG_LEFT + i]
    for age in range(common.entry.shape[1] - 1):
        due = waiting[age * LANES :]
        for i in range(LANES):
            due[i] *= s[YOUNG_LEFT + i]
    for age in range(common.lags[stock] - 1, 0, -1):
        younger = s[UNBORN + (age - 1) * LANES :]
        for i in range(LANES):
            younger[LANES + i] = younger[i]
    for i in range(LANES):
        load = min(p[LOADING + i] * s[SPAWNERS + i], _MOST_LOAD)
        soft, shape, over = p[SOFTNESS + i], p[SHAPE + i], load - ONE
        # `curves.hockey_stick` as one quotient, which keeps its digits at both ends.
        first, second = p[ROOT + i], math.sqrt(over * over + soft)
        above, below = first + ONE + second - over, TWO * (first + second)
        if over > ZERO:
            above, below = (first + ONE) * (second + over) + soft, below * (second + over)
        of_stick, of_beverton_holt = p[OF_STICK + i], p[OF_BEVERTON_HOLT + i]
        crowding = exp(shape * load * _PER_E) + (ONE - shape) * load
        # Two of the three share a division, which is slow.
        per_load = (of_stick * above * (ONE + load) + of_beverton_holt * below) / (
            below * (ONE + load)
        ) + (ONE - of_stick - of_beverton_holt) / crowding
        s[UNBORN + i] = p[HIGHEST + i] * load * per_load
    for i in range(LANES if common.any_special else 0):
        load = p[LOADING + i] * s[SPAWNERS + i]
        if p[THRESHOLD + i] < math.inf:
            s[UNBORN + i] = p[HIGHEST + i] * (load if s[SPAWNERS + i] < p[THRESHOLD + i] else ONE)
        elif p[FAMILY + i] > BLEND:
            table = common.tables[int(p[TABLE + i]), stock]
            s[UNBORN + i] = p[HIGHEST + i] * _interpolated(table, load)


@inlined
def _interpolated(table: np.ndarray, load: float) -> float:
    place = (math.log(load + 1e-300) - _TABLE_LOW) / (_TABLE_HIGH - _TABLE_LOW) * (_TABLE_SIZE - 1)
    k = min(max(int(place), 0), _TABLE_SIZE - 2)
    return math.exp(table[k] + (place - k) * (table[k + 1] - table[k]))


@inlined
def _recruit(s: np.ndarray, p: np.ndarray, y: np.ndarray, stock: int, common: Common) -> None:
    """The worth of the year's recruits, shared between now and the years that they wait (4)."""
    arriving = s[UNBORN + (common.lags[stock] - 1) * LANES :]
    waiting = s[UNBORN + common.longest_lag * LANES :]
    for i in range(LANES):
        s[_WORTH + i], s[_WAITED + i] = p[YIELD + i] * arriving[i] * y[STRENGTH + i], waiting[i]
    for age in range(1, common.entry.shape[1]):
        share, due = common.entry[stock, age], waiting[(age - 1) * LANES :]
        for i in range(LANES):
            due[i] = due[LANES + i] * y[YOUNG_GROWTH + i] + share * s[_WORTH + i]


@inlined
def _dispersal_rate(s: np.ndarray, p: np.ndarray, any_linear: bool) -> None:
    for i in range(LANES):
        x = p[INTERCEPT + i] + p[SLOPE + i] * s[SPAWNERS + i]
        s[_LEAVING + i] = p[CEILING + i] / (ONE + exp(-x))
    for i in range(LANES if any_linear else 0):
        x = p[INTERCEPT + i] + p[SLOPE + i] * s[SPAWNERS + i]
        # A difference of two roots, as a quotient, which loses no digits where x is large.
        roots = math.sqrt(x * x + _CLIP) + math.sqrt((x - ONE) * (x - ONE) + _CLIP)
        s[_LEAVING + i] = HALF + (x - HALF) / roots if p[LINEAR + i] > ZERO else s[_LEAVING + i]


@inlined
def _mature_and_leave(
    s: np.ndarray, p: np.ndarray, y: np.ndarray, stock: int, common: Common
) -> None:
    """(4 to 6), and the departures of (7)."""
    kept, disperse, at_once = common.kept, common.recruits_disperse, common.entry[stock, 0]
    for i in range(LANES):
        worth, waited, growth = at_once * s[_WORTH + i], s[_WAITED + i], y[YOUNG_GROWTH + i]
        delayed, pace, near, far = p[DELAYED + i], p[PACE + i], s[NEAR + i], s[FAR + i]
        fresh, late = (ONE - delayed) * worth, (ONE - delayed) * waited + pace * kept * near
        held = delayed * (worth + waited * growth)
        distant = p[DISTANT + i] * held
        s[NEAR + i] = kept * growth * ((ONE - pace) * near + pace * far) + held - distant
        s[FAR + i] = kept * growth * (ONE - pace) * far + distant

        leaving, moving = s[_LEAVING + i], disperse * (fresh + late)
        mobile = kept * s[ADULTS + i] + moving
        s[EXPORTS + i], s[_SETTLED + i] = leaving * mobile, (ONE - leaving) * mobile
        s[_JOINING + i] = joining = (ONE - disperse) * (fresh + late * growth)
        s[FRESH + i] = (ONE - disperse) * fresh
        s[NEWCOMERS + i] = joining + moving * (ONE - leaving) * y[GROWTH + i]


@inlined
def advance(
    state: np.ndarray, parameters: np.ndarray, year: np.ndarray, pattern: np.ndarray, common: Common
) -> None:
    """From what fishing left to next year's BIOMASS. `pattern` is (source, destination, lane)."""
    stocks = len(state)
    for j in range(stocks):
        _recruit(state[j], parameters[j], year[j], j, common)
        _dispersal_rate(state[j], parameters[j], common.any_linear)
        _mature_and_leave(state[j], parameters[j], year[j], j, common)
    for k in range(stocks):
        s, y = state[k], year[k]
        for j in range(stocks):
            source, shares = state[j], pattern[j, k]
            for i in range(LANES):
                s[_SETTLED + i] += source[EXPORTS + i] * shares[i]
        for i in range(LANES):
            s[BIOMASS + i] = s[_SETTLED + i] * y[GROWTH + i] + s[_JOINING + i]
