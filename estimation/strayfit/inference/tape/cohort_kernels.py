"""Machine code for the two functions of `models.fates`, with their gradients.

Each is called as `machine_code` describes. Its first input is the address of a plan that holds
all that is constant, and it keeps its working in the slots after its outputs.
"""

import math
from functools import cache

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.ccallback import CFunc

from strayfit.inference.tape.lanes import WIDTH, WORD
from strayfit.inference.tape.vectors import (
    Typed,
    Vector,
    aligned,
    load,
    ones_at,
    store,
    total,
    typed,
)
from strayfit.support.compiled import versioned

_OPTIONS: dict[str, object] = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}
_inlined = numba.njit(forceinline=True, _nrt=False, **_OPTIONS)
_ANY_SIZE = (2**40,)
# Up to this count a rising factorial is multiplied out, which is quicker than gamma functions.
_FEW, _HUGE, _TINY = 12, 1e100, 1e-100
# A plan's first words, and those of each of its steps.
_HEAD, STEP_WORDS = 6, 4


@numba.extending.intrinsic
def _words_at(_: object, address: types.Integer) -> Typed:
    def write(code: ir.IRBuilder, address: ir.Value) -> ir.Value:
        return code.inttoptr(address, WORD.as_pointer())

    return typed(types.CPointer(types.int64)(types.int64), write)


@numba.njit(inline="always")
def _opened(values: np.ndarray, slopes: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, ...]:
    values, slopes = numba.carray(values, _ANY_SIZE), numba.carray(slopes, _ANY_SIZE)
    inputs = numba.carray(inputs, _ANY_SIZE)
    address = np.int64(values[inputs[0]])
    return values, slopes, inputs[1:], numba.carray(_words_at(address), _ANY_SIZE)  # type: ignore


@_inlined
def _read(values: np.ndarray, inputs: np.ndarray, place: int) -> float:
    return values[inputs[np.uint64(place)]]


@_inlined
def _add(slopes: np.ndarray, inputs: np.ndarray, place: int, slope: float) -> None:
    slopes[inputs[np.uint64(place)]] += slope


@_inlined
def _move(
    values: np.ndarray,
    movement: np.ndarray,
    stocks: int,
    odds: Vector,
    starting: np.ndarray,
    movers: np.ndarray,
    arriving: np.ndarray,
) -> None:
    """From the fish `starting` in each stock, fill in the `movers` and those `arriving`."""
    for j in range(stocks):
        leaving = 1 - _read(values, movement, j * stocks + j)
        store(movers, j, load(starting, j) * (odds / (1 + (odds - 1) * leaving)))
    for k in range(stocks):
        arrived = load(starting, k) - load(movers, k)
        for j in range(stocks):
            arrived = arrived + load(movers, j) * _read(values, movement, j * stocks + k)
        store(arriving, k, arrived)


@versioned
def _follow_forwards(
    values: np.ndarray, slopes: np.ndarray, inputs: np.ndarray, first: int
) -> None:
    """Cohorts go in squads, one in each lane of a vector. The slots hold vectors: the chances by
    step and stock, each squad's `seen`, the fish that start each step, and some working."""
    values, _, inputs, plan = _opened(values, slopes, inputs)
    stocks, squads, steps, found_at, escaped_at, traits_at = plan[:_HEAD]
    chances, row = values[first:], stocks * WIDTH
    seen = chances[steps * row :]
    starts = aligned(seen[squads * WIDTH :])
    traits = starts[steps * row :]
    survival = traits[WIDTH:]
    alive, movers, arriving = survival[row:], survival[2 * row :], survival[3 * row :]
    for squad in range(squads):
        homes = plan[_HEAD + STEP_WORDS * steps + squad * (stocks + 2) :]
        for i in range(WIDTH + row):
            traits[i] = _read(values, inputs, traits_at + squad * (WIDTH + row) + i)
        odds, ever_seen = load(traits, 0), ones_at(0)
        alive[:row] = 0.0
        for step in range(homes[stocks], homes[stocks + 1]):
            move, search, entering, searched = plan[_HEAD + STEP_WORDS * step :][:STEP_WORDS]
            starting, looked_for = starts[step * row :], ones_at(searched)
            for j in range(stocks):
                store(
                    starting, j, load(alive, j) + ones_at(entering & homes[j]) * load(survival, j)
                )
            _move(values, inputs[move * stocks**2 :], stocks, odds, starting, movers, arriving)
            for k in range(stocks):
                found = looked_for * _read(values, inputs, found_at + search * stocks + k)
                caught = looked_for * (1 - _read(values, inputs, escaped_at + search * stocks + k))
                arrived = load(arriving, k) * load(survival, k)
                store(chances, step * stocks + k, arrived * found)
                store(alive, k, arrived * (1 - caught) * load(survival, k))
                ever_seen = ever_seen + arrived * found
        store(seen, squad, ever_seen)


@versioned
def _follow_backwards(
    values: np.ndarray, slopes: np.ndarray, inputs: np.ndarray, first: int
) -> None:
    values, slopes, inputs, plan = _opened(values, slopes, inputs)
    stocks, squads, steps, found_at, escaped_at, traits_at = plan[:_HEAD]
    row = stocks * WIDTH
    by_chance = slopes[first:]
    by_seen = by_chance[steps * row :]
    starts = aligned(values[first:][steps * row + squads * WIDTH :])
    traits, by_traits = starts[steps * row :], aligned(by_seen[squads * WIDTH :])
    survival, by_survival = traits[WIDTH:], by_traits[WIDTH:]
    movers, arriving = survival[2 * row :], survival[3 * row :]
    by_alive, by_arriving = by_survival[row:], by_survival[2 * row :]
    for squad in range(squads):
        homes = plan[_HEAD + STEP_WORDS * steps + squad * (stocks + 2) :]
        own_traits = inputs[traits_at + squad * (WIDTH + row) :]
        for i in range(WIDTH + row):
            traits[i] = _read(values, own_traits, i)
        odds, by_odds = load(traits, 0), ones_at(0)
        by_survival[: 2 * row] = 0.0
        for step in range(homes[stocks + 1] - 1, homes[stocks] - 1, -1):
            move, search, entering, searched = plan[_HEAD + STEP_WORDS * step :][:STEP_WORDS]
            starting, movement = starts[step * row :], inputs[move * stocks**2 :]
            looked_for = ones_at(searched)
            _move(values, movement, stocks, odds, starting, movers, arriving)
            for k in range(stocks):
                finding, escaping = found_at + search * stocks + k, escaped_at + search * stocks + k
                lives = load(survival, k)
                arrived = load(arriving, k) * lives
                recovered = (load(by_chance, step * stocks + k) + load(by_seen, squad)) * looked_for
                onward = load(by_alive, k) * lives
                _add(slopes, inputs, finding, total(recovered * arrived))
                _add(slopes, inputs, escaping, total(onward * arrived * looked_for))
                uncaught = onward * (1 - looked_for * (1 - _read(values, inputs, escaping)))
                by_arrived = recovered * _read(values, inputs, finding) + uncaught
                by_lives = (by_arrived + uncaught) * load(arriving, k)
                store(by_survival, k, load(by_survival, k) + by_lives)
                store(by_arriving, k, by_arrived * lives)
            for j in range(stocks):
                moved, by_movers = load(movers, j), 0 - load(by_arriving, j)
                for k in range(stocks):
                    slope = load(by_arriving, k)
                    _add(slopes, movement, j * stocks + k, total(moved * slope))
                    by_movers = by_movers + slope * _read(values, movement, j * stocks + k)
                staying = _read(values, movement, j * stocks + j)
                scale = 1 / (1 + (odds - 1) * (1 - staying))
                by_pace = load(starting, j) * by_movers * scale * scale
                by_odds = by_odds + by_pace * staying
                _add(slopes, movement, j * stocks + j, total(by_pace * odds * (odds - 1)))
                by_start = load(by_arriving, j) + odds * scale * by_movers
                store(by_alive, j, by_start)
                store(
                    by_survival, j, load(by_survival, j) + by_start * ones_at(entering & homes[j])
                )
        store(by_traits, 0, by_odds)
        for i in range(WIDTH + row):
            _add(slopes, own_traits, i, by_traits[i])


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
def _density_forwards(
    values: np.ndarray, slopes: np.ndarray, inputs: np.ndarray, first: int
) -> None:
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
        fish, unseen, known = plan[1 + 4 * c], plan[2 + 4 * c], plan[3 + 4 * c]
        overdispersion, seen = values[inputs[c]], values[inputs[cohorts + c]]
        end, precision = np.uint64(plan[4 + 4 * c]), fish / overdispersion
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
        whole, by_precision = _log_rising(precision, fish)
        density[c] = logs + math.log(product) + missed - whole
        by_seen[c] = -by_never * precision if known else -by_log_factor / seen
        by_log_precision = by_log_factor + by_never * never - by_precision * precision
        by_overdispersion[c] = -by_log_precision / overdispersion


@versioned
def _density_backwards(
    values: np.ndarray, slopes: np.ndarray, inputs: np.ndarray, first: int
) -> None:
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
def compiled() -> dict[str, tuple[CFunc, CFunc]]:
    """By the name of the function in `models.fates`: forwards, and backwards."""
    reals = types.CPointer(types.double)
    signature = types.void(reals, reals, types.CPointer(types.uint32), types.uint64)
    build = numba.cfunc(signature, cache=True, **_OPTIONS)
    return {
        "follow_cohorts": (build(_follow_forwards), build(_follow_backwards)),
        "dirichlet_multinomial": (build(_density_forwards), build(_density_backwards)),
    }
