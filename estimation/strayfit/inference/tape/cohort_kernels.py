"""Machine code for the two functions of `models.fates`, with their gradients.

Each is called as `machine_code` describes. Its first input is the address of a plan that holds
all that is constant, and it keeps its working in the slots after its outputs.
"""

import math
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types

from strayfit.support.compiled import versioned

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}
_inlined = numba.njit(inline="always", **_OPTIONS)
_ANY_SIZE = (2**40,)
# Up to this count a rising factorial is multiplied out, which is quicker than gamma functions.
_FEW, _HUGE, _TINY = 12, 1e100, 1e-100
# A plan's first words, and those of each of its steps.
_HEAD, STEP_WORDS = 7, 5


@numba.extending.intrinsic
def _words_at(_: Any, address: Any) -> Any:
    def generate(context: Any, code: Any, signature: Any, given: Any) -> Any:
        return code.inttoptr(given[0], context.get_value_type(signature.return_type))

    return types.CPointer(types.int64)(types.int64), generate


@_inlined
def _opened(values: Any, slopes: Any, inputs: Any) -> tuple[Any, Any, Any, Any]:
    values, slopes = numba.carray(values, _ANY_SIZE), numba.carray(slopes, _ANY_SIZE)
    inputs = numba.carray(inputs, _ANY_SIZE)
    address = np.int64(values[inputs[0]])
    return values, slopes, inputs[1:], numba.carray(_words_at(address), _ANY_SIZE)  # type: ignore


@_inlined
def _span(count: int) -> range:
    """Unsigned, so that indexing needs no test for negative numbers and loops are vectorised."""
    return range(np.uint64(count))


@versioned
def _follow_forwards(values: Any, slopes: Any, inputs: Any, first: Any) -> None:
    """The slots hold chances, `seen`, the fish that start each step, those that arrive, each
    cohort's moves over the usual number, the fish alive, the cohorts' traits, and a row of working.
    All are by stock and then cohort, so the inner loops run across cohorts."""
    values, _, inputs, plan = _opened(values, slopes, inputs)
    stocks, cohorts, steps, cells, found_at, escaped_at, traits_at = plan[:_HEAD]
    chances = values[first:]
    seen = chances[cells:]
    starting = seen[cohorts:]
    arriving = starting[cells:]
    pacing = arriving[cells:]
    alive = pacing[cells:]
    traits = alive[cohorts * stocks :]
    survival = traits[cohorts:]
    movers = survival[cohorts * stocks :]
    for i in _span(cohorts * (1 + stocks)):
        traits[i] = values[inputs[traits_at:][i]]
    for i in _span(cohorts * stocks):
        alive[i] = 0.0
    for c in range(cohorts):
        home = plan[_HEAD + STEP_WORDS * steps + c]
        alive[home * cohorts + c] = survival[home * cohorts + c]
        seen[c] = 0.0
    for step in range(steps):
        move, search, low, count, offset = plan[_HEAD + STEP_WORDS * step :][:STEP_WORDS]
        odds = traits[low:]
        for i in _span(count * stocks):
            arriving[offset:][i] = 0.0
        for j in range(stocks):
            row = (move * stocks + j) * stocks
            leaving = 1 - values[inputs[row + j]]
            start, now = starting[offset + j * count :], alive[j * cohorts + low :]
            pace, stayed = pacing[offset + j * count :], arriving[offset + j * count :]
            for c in _span(count):
                start[c] = now[c]
                pace[c] = odds[c] / (1 + (odds[c] - 1) * leaving)
            for c in _span(count):
                movers[c] = start[c] * pace[c]
                stayed[c] += start[c] - movers[c]
            for k in range(stocks):
                share, arrived = values[inputs[row + k]], arriving[offset + k * count :]
                for c in _span(count):
                    arrived[c] += share * movers[c]
        for k in range(stocks):
            found = values[inputs[found_at + search * stocks + k]]
            escaped = values[inputs[escaped_at + search * stocks + k]]
            arrived, chance = arriving[offset + k * count :], chances[offset + k * count :]
            now, total = alive[k * cohorts + low :], seen[low:]
            lives = survival[k * cohorts + low :]
            for c in _span(count):
                arrived[c] *= lives[c]
                now[c] = escaped * arrived[c] * lives[c]
            for c in _span(count):
                chance[c] = found * arrived[c]
                total[c] += found * arrived[c]


@versioned
def _follow_backwards(values: Any, slopes: Any, inputs: Any, first: Any) -> None:
    values, slopes, inputs, plan = _opened(values, slopes, inputs)
    stocks, cohorts, steps, cells, found_at, escaped_at, traits_at = plan[:_HEAD]
    starting = values[np.int64(first) + cells + cohorts :]
    arriving = starting[cells:]
    pacing = arriving[cells:]
    traits = pacing[cells + cohorts * stocks :]
    survival = traits[cohorts:]
    by_chance = slopes[first:]
    by_seen = by_chance[cells:]
    by_alive = by_seen[cohorts + 3 * cells :]
    by_log_traits = by_alive[cohorts * stocks :]
    by_log_survival = by_log_traits[cohorts:]
    by_movers = by_log_survival[cohorts * stocks :]
    for step in range(steps - 1, -1, -1):
        move, search, low, count, offset = plan[_HEAD + STEP_WORDS * step :][:STEP_WORDS]
        for k in range(stocks):
            found = inputs[found_at + search * stocks + k]
            escaped = inputs[escaped_at + search * stocks + k]
            arrived, slope = arriving[offset + k * count :], by_chance[offset + k * count :]
            later, total = by_alive[k * cohorts + low :], by_seen[low:]
            by_found = by_escaped = 0.0
            finding, escaping = values[found], values[escaped]
            lives, by_log_lives = (
                survival[k * cohorts + low :],
                by_log_survival[k * cohorts + low :],
            )
            for c in _span(count):
                recovered, onward = slope[c] + total[c], later[c] * lives[c]
                by_found += recovered * arrived[c]
                by_escaped += onward * arrived[c]
                by_log_lives[c] += (recovered * finding + 2 * onward * escaping) * arrived[c]
                # Now the slope of the fish that arrive, before any die.
                slope[c] = (recovered * finding + onward * escaping) * lives[c]
            slopes[found] += by_found
            slopes[escaped] += by_escaped
        odds, by_own_odds = traits[low:], by_log_traits[low:]
        for j in range(stocks):
            row = (move * stocks + j) * stocks
            start, pace = starting[offset + j * count :], pacing[offset + j * count :]
            by_stayed, earlier = by_chance[offset + j * count :], by_alive[j * cohorts + low :]
            for c in _span(count):
                by_movers[c] = -by_stayed[c]
            for k in range(stocks):
                entry, slope = inputs[row + k], by_chance[offset + k * count :]
                share, by_share = values[entry], 0.0
                for c in _span(count):
                    by_share += start[c] * pace[c] * slope[c]
                    by_movers[c] += share * slope[c]
                slopes[entry] += by_share
            leaving, by_staying = 1 - values[inputs[row + j]], 0.0
            for c in _span(count):
                earlier[c] = by_stayed[c] + pace[c] * by_movers[c]
                by_log_pace = start[c] * pace[c] * by_movers[c]
                by_own_odds[c] += by_log_pace * (1 - pace[c] * leaving)
                by_staying += by_log_pace * pace[c] * (1 - 1 / odds[c])
            slopes[inputs[row + j]] += by_staying
    for c in range(cohorts):
        at_home = plan[_HEAD + STEP_WORDS * steps + c] * cohorts + c
        by_log_survival[at_home] += by_alive[at_home] * survival[at_home]
    for i in _span(cohorts * (1 + stocks)):
        if by_log_traits[i] != 0:
            slopes[inputs[traits_at:][i]] += by_log_traits[i] / traits[i]


@_inlined
def _stirling(x: float) -> tuple[float, float]:
    """Log gamma less its constant, and digamma, from one log; good to 1e-11 from 8 up."""
    log, inverse = math.log(x), 1 / x
    r = inverse * inverse
    tail = inverse * (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188))))
    slope = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return (x - 0.5) * log - x + tail, log - inverse / 2 - slope


@_inlined
def _log_rising(start: float, count: int) -> tuple[float, float]:
    """The log of start x (start + 1) x ... for `count` factors, and its slope."""
    if count == 0:
        return 0.0, 0.0
    if not start > 0:
        return math.nan, math.nan
    if start > 1e10:  # a difference of two log gammas would be all rounding, and trap a chain
        growth = math.log1p(count / start)
        return (start + count - 0.5) * growth + count * (math.log(start) - 1), growth
    # The first factors are multiplied out: all of a few, or enough for Stirling's series to hold.
    first = count if count <= _FEW and start < 1e8 else _FEW if start < 8 else 0
    log = slope = 0.0
    if first:
        rising, slope = start, 1.0
        for i in range(1, first):
            rising, slope = rising * (start + i), slope * (start + i) + rising
        log, slope = math.log(rising), slope / rising
    if count > first:
        upper, lower = _stirling(start + count), _stirling(start + first)
        log, slope = log + upper[0] - lower[0], slope + upper[1] - lower[1]
    return log, slope


@versioned
def _density_forwards(values: Any, slopes: Any, inputs: Any, first: Any) -> None:
    """The slots hold each cohort's density, and then its slopes: by `seen`, by the overdispersion
    and by each of its cells that has recoveries."""
    values, _, inputs, plan = _opened(values, slopes, inputs)
    cohorts = plan[0]
    density = values[first:]
    by_seen = density[cohorts:]
    by_overdispersion = by_seen[cohorts:]
    by_chance, chances, counts = (
        by_overdispersion[cohorts:],
        inputs[2 * cohorts :],
        plan[1 + 4 * cohorts :],
    )
    begin = np.uint64(0)
    for c in range(cohorts):
        total, unseen, known = plan[1 + 4 * c], plan[2 + 4 * c], plan[3 + 4 * c]
        overdispersion, seen = values[inputs[c]], values[inputs[cohorts + c]]
        end, precision = np.uint64(plan[4 + 4 * c]), total / overdispersion
        factor = precision if known else precision / seen
        logs, product, by_log_factor = 0.0, 1.0, 0.0
        for cell in range(begin, end):
            start, count = factor * values[chances[cell]], counts[cell]
            if count <= _FEW and start < 1e8:
                rising, slope = start, 1.0
                for i in range(1, count):
                    rising, slope = rising * (start + i), slope * (start + i) + rising
                slope, product = slope / rising, product * rising
                if not _TINY < product < _HUGE:
                    logs, product = logs + math.log(product), 1.0
            else:
                log, slope = _log_rising(start, count)
                logs += log
            by_chance[cell] = slope * factor
            by_log_factor += slope * start
        begin, never = end, precision * (1 - seen)
        missed, by_never = _log_rising(never, unseen)
        whole, by_precision = _log_rising(precision, total)
        density[c] = logs + math.log(product) + missed - whole
        by_seen[c] = -by_never * precision if known else -by_log_factor / seen
        by_log_precision = by_log_factor + by_never * never - by_precision * precision
        by_overdispersion[c] = -by_log_precision / overdispersion


@versioned
def _density_backwards(values: Any, slopes: Any, inputs: Any, first: Any) -> None:
    values, slopes, inputs, plan = _opened(values, slopes, inputs)
    cohorts, weights, begin = plan[0], slopes[first:], np.uint64(0)
    by_seen = values[np.int64(first) + cohorts :]
    by_overdispersion = by_seen[cohorts:]
    by_chance, chances = by_overdispersion[cohorts:], inputs[2 * cohorts :]
    for c in range(cohorts):
        weight, end = weights[c], np.uint64(plan[4 + 4 * c])
        if weight != 0:
            slopes[inputs[c]] += weight * by_overdispersion[c]
            slopes[inputs[cohorts + c]] += weight * by_seen[c]
            for cell in range(begin, end):
                slopes[chances[cell]] += weight * by_chance[cell]
        begin = end


@cache
def compiled() -> dict[str, tuple[Any, Any]]:
    """By the name of the function in `models.fates`: forwards, and backwards."""
    reals = types.CPointer(types.double)
    signature = types.void(reals, reals, types.CPointer(types.uint32), types.uint64)
    build = numba.cfunc(signature, cache=True, **_OPTIONS)
    return {
        "follow_cohorts": (build(_follow_forwards), build(_follow_backwards)),
        "dirichlet_multinomial": (build(_density_forwards), build(_density_backwards)),
    }
