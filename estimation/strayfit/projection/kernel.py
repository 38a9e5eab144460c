"""The compiled projector: runs each draw at each harvest rate until its outcome is known.

It only ever iterates the real dynamics. Where they are closing in geometrically it skips a
bounded way ahead, and then has to see them settle there by themselves.

A draw's `state` has the biomass before fishing in row 0, then the recruits still to come, and
then the young of `dynamics.Young`: near, far and waiting.
"""

import math

import numba
import numpy as np

from strayfit.curves import CLIP_SOFTNESS, HOCKEY_STICK
from strayfit.spec.hypotheses import FAMILIES

STABLE, CYCLING, COLLAPSED, UNBOUNDED, UNRESOLVED = range(5)
# Rows of a draw's parameters. ENTRY is the first of the life cycle's ages.
(CEILING, INTERCEPT, SLOPE, LINEAR, PRODUCTIVITY, HIGHEST, SHAPE) = range(7)
(FAMILY, THRESHOLD, GROWTH, START, CUTOFF) = range(7, 12)
(YOUNG_GROWTH, YIELD, DELAYED, DISTANT, PACE, BEFORE, AFTER, VULNERABLE) = range(12, 20)
ROUNDING, LAG, ENTRY = 20, 21, 22
# Rows of a harvest: catch / spawners, and the shares of biomass, adults and young that it leaves.
_FISHING, _SPAWNING, _ADULTS_LEFT, _YOUNG_LEFT = range(4)
# Rows of the scratch space; the first three are also the results.
PREFISHERY, SPAWNERS, EXPORTS, _MOBILE, _FRESH, _LOW, _HIGH, _BEFORE, _CHANGE = range(9)
# A custom curve is tabulated as log relative recruitment over this range of log loads.
TABLE_LOW, TABLE_HIGH, TABLE_SIZE = -14.0, 10.0, 1024
_FIRST_CUSTOM = len(FAMILIES)

_TOLERANCE = 2e-5  # on the distance still to go, relative to a stock's biomass
_LONGEST_SKIP = 0.1
# As multiples of the starting biomass:
_EXTINCT, _NEGLIGIBLE, _SCARCE, _VAST, _INFINITE, _CAP = 1e-8, 1e-5, 0.02, 20.0, 1e6, 1e9

# Parameters, pattern, custom curves, recruit lag, share kept, whether recruits disperse, and scale.
Draw = tuple[np.ndarray, np.ndarray, np.ndarray, int, float, bool, float]
_inlined = numba.njit(forceinline=True, error_model="numpy", fastmath={"contract"}, _nrt=False)
_called = numba.njit(error_model="numpy", _nrt=False)


@_inlined
def _recruits(p: np.ndarray, table: np.ndarray, j: int, spawners: float) -> float:
    linear, highest = p[PRODUCTIVITY, j] * spawners, p[HIGHEST, j]
    if p[FAMILY, j] == HOCKEY_STICK and p[ROUNDING, j] == 0:
        return linear if spawners < p[THRESHOLD, j] else highest
    load, shape = linear / highest, p[SHAPE, j]
    if p[FAMILY, j] == HOCKEY_STICK:
        load, soft = min(load, 1e6), p[ROUNDING, j] ** 2
        roots = math.sqrt(1 + soft) + math.sqrt((load - 1) ** 2 + soft)
        return highest * load * (1 + (2 - load) / roots) / 2
    if p[FAMILY, j] >= _FIRST_CUSTOM:
        place = (math.log(load + 1e-300) - TABLE_LOW) / (TABLE_HIGH - TABLE_LOW) * (TABLE_SIZE - 1)
        i = min(max(int(place), 0), TABLE_SIZE - 2)
        return highest * math.exp(table[j, i] + (place - i) * (table[j, i + 1] - table[j, i]))
    dome = math.exp(min(shape * load / math.e, 300.0)) if shape != 0 else 1.0
    return linear / (dome + (1 - shape) * load)


@_inlined
def _dispersal_rate(p: np.ndarray, j: int, spawners: float) -> float:
    x = p[INTERCEPT, j] + p[SLOPE, j] * spawners
    if p[LINEAR, j]:
        soft = CLIP_SOFTNESS**2
        return (math.sqrt(x * x + soft) - math.sqrt((x - 1) ** 2 + soft) + 1) / 2
    return p[CEILING, j] / (1 + math.exp(-x))


@_inlined
def _step(model: Draw, harvest: np.ndarray, state: np.ndarray, work: np.ndarray) -> None:
    p, pattern, table, lag, kept, recruits_disperse, scale = model
    (rows, stocks), near, far, waiting = state.shape, lag + 1, lag + 2, lag + 3
    for j in range(stocks):
        fished = state[0, j] >= p[CUTOFF, j]
        spawners = state[0, j] * harvest[_SPAWNING, j] if fished else state[0, j]
        adults = spawners * harvest[_ADULTS_LEFT, j] if fished else spawners
        left = harvest[_YOUNG_LEFT, j] if fished else 1.0
        for row in range(lag, 1, -1):
            state[row, j] = state[row - 1, j]
        state[1, j] = _recruits(p, table, j, spawners)

        worth, ready, growth = (
            p[YIELD, j] * state[int(p[LAG, j]), j],
            1 - p[DELAYED, j],
            p[YOUNG_GROWTH, j],
        )
        waited = left * state[waiting, j] if rows > waiting else 0.0
        nearly, moving = left * state[near, j], p[PACE, j] * left * state[far, j]
        fresh, late = ready * p[ENTRY, j] * worth, ready * waited + p[PACE, j] * kept * nearly
        held = p[DELAYED, j] * (p[ENTRY, j] * worth + waited * growth)
        distant = p[DISTANT, j] * held
        state[near, j] = kept * growth * ((1 - p[PACE, j]) * nearly + moving) + held - distant
        state[far, j] = kept * growth * (left * state[far, j] - moving) + distant
        for row in range(waiting, rows):
            older = left * growth * state[row + 1, j] if row + 1 < rows else 0.0
            state[row, j] = older + p[ENTRY + 1 + row - waiting, j] * worth

        mobile, newcomers = kept * adults, fresh + late * growth
        if recruits_disperse:
            mobile, newcomers = mobile + fresh + late, 0.0
        exports = _dispersal_rate(p, j, spawners) * mobile
        work[PREFISHERY, j] = spawners * (1 + harvest[_FISHING, j]) if fished else spawners
        work[SPAWNERS, j], work[EXPORTS, j] = spawners, exports
        work[_MOBILE, j], work[_FRESH, j] = mobile - exports, newcomers
    for k in range(stocks):
        settled = work[_MOBILE, k]
        for j in range(stocks):
            settled += work[EXPORTS, j] * pattern[j, k]
        state[0, k] = min(work[_FRESH, k] + settled * p[GROWTH, k], _CAP * scale)


@_inlined
def _set_harvest(p: np.ndarray, rates: np.ndarray, harvest: np.ndarray) -> None:
    for j in range(len(rates)):
        fishing = rates[j] / (1 - rates[j])
        spawning, adults = 1 / (1 + p[BEFORE, j] * fishing), math.exp(-p[AFTER, j] * fishing)
        harvest[_FISHING, j], harvest[_SPAWNING, j] = fishing, spawning
        harvest[_ADULTS_LEFT, j] = adults
        harvest[_YOUNG_LEFT, j] = (spawning * adults) ** p[VULNERABLE, j]


@_inlined
def _harder(p: np.ndarray, rates: np.ndarray, row: int) -> bool:
    """Whether this row's rates can only hasten a collapse under the row before."""
    harder = True
    for j in range(rates.shape[1]):
        harder = harder and rates[row, j] >= rates[row - 1, j] and p[CUTOFF, j] == 0
    return harder


@_inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for row in range(target.shape[0]):
        for j in range(target.shape[1]):
            target[row, j] = source[row, j]


@_inlined
def _watch(
    model: Draw,
    harvest: np.ndarray,
    state: np.ndarray,
    work: np.ndarray,
    years: int,
    mean: np.ndarray,
) -> float:
    """Run some years, and return the widest relative range of a stock's biomass in them.

    If `mean` has rows, it is set to the Hann-weighted mean, on which a cycle's phase barely tells.
    """
    p, stocks = model[0], state.shape[1]
    for j in range(stocks):
        work[_LOW, j] = work[_HIGH, j] = state[0, j]
        for row in range(mean.shape[0]):
            mean[row, j] = 0.0
    for year in range(years):
        _step(model, harvest, state, work)
        weight = 2 * math.sin(math.pi * (year + 0.5) / years) ** 2 / years if len(mean) else 0.0
        for j in range(stocks):
            work[_LOW, j] = min(work[_LOW, j], state[0, j])
            work[_HIGH, j] = max(work[_HIGH, j], state[0, j])
            for row in range(mean.shape[0]):
                mean[row, j] += weight * work[row, j]
    widest = 0.0
    for j in range(stocks):
        size = work[_HIGH, j] + _NEGLIGIBLE * p[START, j]
        widest = max(widest, (work[_HIGH, j] - work[_LOW, j]) / size)
    return widest


@_inlined
def _skip_ahead(model: Draw, state: np.ndarray, before: np.ndarray, work: np.ndarray) -> bool:
    """If the last two changes show one geometric trend, follow it a bounded way."""
    p, scale, stocks = model[0], model[6], state.shape[1]
    old = cross = new = fastest = largest = fullest = along = 0.0
    for j in range(stocks):
        size = state[0, j] + 1e-300
        earlier, change = work[_CHANGE, j] / size, (state[0, j] - before[0, j]) / size
        old, cross, new = old + earlier**2, cross + earlier * change, new + change**2
        fastest, along = max(fastest, abs(change)), along + change / stocks
        largest, fullest = max(largest, size / scale), max(fullest, size / p[START, j])
    if not (cross > 0 and cross**2 > 0.999 * old * new):
        return False
    ratio = cross / old
    reach = ratio / (1 - ratio) if ratio < 1 else math.inf
    if fullest < _SCARCE and ratio < 1 and along * reach < -0.9:
        factor, shrink = 0.0, 0.01  # heading for zero; a viable stock would grow back
    elif largest > _VAST and ratio >= 1 and along > 0:
        factor, shrink = 9 / fastest, 1.0
    elif ratio < 1:
        factor, shrink = min(reach, _LONGEST_SKIP / fastest), 1.0
    else:
        return False
    if shrink == 1.0 and factor < 1:
        return False  # simply running on is as quick
    for row in range(state.shape[0]):
        for j in range(stocks):
            ahead = state[row, j] + factor * (state[row, j] - before[row, j])
            state[row, j] = shrink * max(ahead, 0.5 * state[row, j])
    return True


@_called
def _settle(
    model: Draw,
    harvest: np.ndarray,
    state: np.ndarray,
    before: np.ndarray,
    work: np.ndarray,
    years: int,
) -> int:
    """Look for a fixed point or a collapse, in windows longer than the state's memory."""
    p, stocks, window = model[0], state.shape[1], max(5, state.shape[0] - 1)
    no_mean, last_range, seen = work[:0], 0.0, 0
    for _ in range(years // window):
        _copy(state, before)
        spread = _watch(model, harvest, state, work, window, no_mean)
        seen += 1
        gone = True
        for j in range(stocks):
            gone = gone and work[_HIGH, j] < _EXTINCT * p[START, j] and state[0, j] <= before[0, j]
        if gone and seen > 1:
            return COLLAPSED
        # A small step is not enough: the steps must shrink fast enough for their sum to be small.
        if seen > 1 and (spread < 1e-13 or spread < _TOLERANCE * (1 - spread / last_range)):
            return STABLE
        if seen > 1 and _skip_ahead(model, state, before, work):
            seen = 0
        last_range = spread
        for j in range(stocks):
            work[_CHANGE, j] = state[0, j] - before[0, j]
    return UNRESOLVED


@_called
def _solve(
    model: Draw,
    harvest: np.ndarray,
    state: np.ndarray,
    before: np.ndarray,
    work: np.ndarray,
    budget: int,
    result: np.ndarray,
) -> int:
    p, scale, stocks = model[0], model[6], state.shape[1]
    outcome, years = UNRESOLVED, 200
    while outcome == UNRESOLVED and budget > 0:
        outcome = _settle(model, harvest, state, before, work, 2 * years)
        if outcome != UNRESOLVED:
            _copy(work, result)
            break
        first = _watch(model, harvest, state, work, years, result)
        for j in range(stocks):
            work[_BEFORE, j] = result[PREFISHERY, j]
        second, drift = _watch(model, harvest, state, work, years, result), 0.0
        for j in range(stocks):
            size = work[_BEFORE, j] + _NEGLIGIBLE * p[START, j]
            drift = max(drift, abs(result[PREFISHERY, j] - work[_BEFORE, j]) / size)
        if second > max(1e-4, 0.98 * first) and drift < min(5e-4, 0.01 * second):
            outcome = CYCLING
        budget, years = budget - 4 * years, 2 * years

    if outcome == STABLE:
        gone = True
        for j in range(stocks):
            gone = gone and result[PREFISHERY, j] < _EXTINCT * p[START, j]
        outcome = COLLAPSED if gone else STABLE
    for j in range(stocks):
        if outcome == COLLAPSED:
            result[PREFISHERY, j] = result[SPAWNERS, j] = result[EXPORTS, j] = 0.0
        elif result[PREFISHERY, j] > _INFINITE * scale:
            outcome = UNBOUNDED
            for row in range(3):
                result[row, j] = math.inf if result[row, j] > _VAST * scale else result[row, j]
    return outcome


@numba.njit(cache=True, nogil=True, error_model="numpy")
def project(
    parameters: np.ndarray,
    starts: np.ndarray,
    patterns: np.ndarray,
    tables: np.ndarray,
    life: tuple[int, float, bool],
    harvest: np.ndarray,
    max_years: int,
    results: np.ndarray,
    outcomes: np.ndarray,
) -> None:
    """Fill results (draw, rate, 3, stock) and outcomes (draw, rate). Rate 0 must be no fishing:
    every other rate starts from the state that it reaches."""
    lag, kept, recruits_disperse = life
    draws, _, stocks = parameters.shape
    state, fishing = np.empty_like(starts[0]), np.empty((4, stocks))
    unfished, before, work = np.empty_like(state), np.empty_like(state), np.zeros((9, stocks))
    for draw in range(draws):
        p, table = parameters[draw], tables[draw % len(tables)]
        scale = p[START].sum()
        model = (p, patterns[draw], table, lag, kept, recruits_disperse, scale)
        _copy(starts[draw], unfished)
        rates = harvest[draw % len(harvest)]
        for rate in range(len(rates)):
            if rate and outcomes[draw, rate - 1] == COLLAPSED and _harder(p, rates, rate):
                results[draw, rate], outcomes[draw, rate] = 0.0, COLLAPSED
                continue
            _copy(unfished, state)
            _set_harvest(p, rates[rate], fishing)
            outcome = _solve(model, fishing, state, before, work, max_years, results[draw, rate])
            outcomes[draw, rate] = outcome
            if rate == 0:
                _copy(state, unfished)
                for j in range(stocks):
                    unfished[0, j] = min(state[0, j], 10 * _VAST * scale)
