"""Runs a tape forwards and backwards. Compiled once, and called by nutpie without the GIL."""

import math
from functools import cache

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from strayfit.inference.tape.lanes import WIDTH
from strayfit.inference.tape.operations import (
    ADD,
    AXES,
    CALL,
    CARRY,
    DIVIDE,
    DRAWN,
    EXP,
    HEADER,
    KEEP_IF,
    LESS,
    LOG,
    LOG1P,
    LOG_GAMMA,
    MAXIMUM,
    MULTIPLY,
    POWER,
    ROW,
    SIGMOID,
    SOFTPLUS,
    SQRT,
    SUBTRACT,
    UNITS,
)
from strayfit.inference.tape.runs import run_backwards, run_forwards
from strayfit.inference.tape.vectors import Typed, aligned, typed
from strayfit.support.compiled import versioned

_compiled = numba.njit(cache=True, error_model="numpy")
# Without reference counting: these allocate nothing, and counting would triple a block's cost.
_inlined = numba.njit(forceinline=True, error_model="numpy", _nrt=False)


@_inlined
def _value(operation: int, a: float, b: float) -> float:
    if operation == EXP:
        return math.exp(a)
    if operation == LOG:
        return math.log(a)
    if operation == MAXIMUM:
        return max(a, b)
    if operation == LOG_GAMMA:
        return math.lgamma(a)
    if operation == SIGMOID:
        return 1 / (1 + math.exp(-a))
    if operation == SOFTPLUS:
        return max(a, 0.0) + math.log1p(math.exp(-abs(a)))
    if operation == LOG1P:
        return math.log1p(a)
    if operation == SQRT:
        return math.sqrt(a)
    if operation == POWER:
        return a**b
    if operation == KEEP_IF:
        return a if b != 0 else 0.0
    return 1.0 if (a < b if operation == LESS else a == b) else 0.0


@_inlined
def _slopes(operation: int, a: float, b: float, result: float) -> tuple[float, float]:
    if operation == EXP:
        return result, 0.0
    if operation == LOG:
        return 1 / a, 0.0
    if operation == MAXIMUM:
        return (1.0, 0.0) if a >= b else (0.0, 1.0)
    if operation == LOG_GAMMA:
        return digamma(a), 0.0
    if operation == SIGMOID:
        return result * (1 - result), 0.0
    if operation == SOFTPLUS:
        return 1 / (1 + math.exp(-a)), 0.0
    if operation == LOG1P:
        return 1 / (1 + a), 0.0
    if operation == SQRT:
        return 0.5 / result, 0.0
    if operation == POWER:
        return b * a ** (b - 1), result * math.log(a) if a > 0 else 0.0
    return (1.0 if operation == KEEP_IF and b != 0 else 0.0), 0.0


@_compiled
@versioned
def digamma(x: float) -> float:
    """By recurrence up to 8, then the asymptotic series; good to about 1e-12."""
    if not x > 0:
        return math.nan
    total = 0.0
    while x < 8:
        total -= 1 / x
        x += 1
    r = 1 / (x * x)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return total + math.log(x) - 0.5 / x - series


# Blocks that are not runs are short, so these loops index whole arrays (slices would cost more than
# the sums), with unsigned integers (no test for negative indices). The commonest operations have
# their own loops.
@_inlined
def _forwards(
    operation: int, steps: range, a: np.ndarray, b: np.ndarray, leaves: int, values: np.ndarray
) -> None:
    if operation == ADD:
        for i in steps:
            values[leaves + i] = values[a[i]] + values[b[i]]
    elif operation == MULTIPLY:
        for i in steps:
            values[leaves + i] = values[a[i]] * values[b[i]]
    elif operation == SUBTRACT:
        for i in steps:
            values[leaves + i] = values[a[i]] - values[b[i]]
    elif operation == DIVIDE:
        for i in steps:
            values[leaves + i] = values[a[i]] / values[b[i]]
    elif operation == CARRY:
        total = 0.0
        for i in steps:
            total = values[leaves + i] = values[a[i]] * total + values[b[i]]
    else:
        for i in steps:
            values[leaves + i] = _value(operation, values[a[i]], values[b[i]])


@_inlined
def _backwards(
    operation: int,
    steps: range,
    a: np.ndarray,
    b: np.ndarray,
    leaves: int,
    values: np.ndarray,
    slopes: np.ndarray,
) -> None:
    if operation in (ADD, SUBTRACT):
        sign = 1.0 if operation == ADD else -1.0
        for i in steps:
            weight = slopes[leaves + i]
            slopes[a[i]] += weight
            slopes[b[i]] += sign * weight
    elif operation == MULTIPLY:
        for i in steps:
            weight, left, right = slopes[leaves + i], a[i], b[i]
            slopes[left] += weight * values[right]
            slopes[right] += weight * values[left]
    elif operation == DIVIDE:
        for i in steps:
            weight = slopes[leaves + i]
            if weight != 0:  # a branch that was not taken may hold an infinity
                weight = weight / values[b[i]]
                slopes[a[i]] += weight
                slopes[b[i]] -= weight * values[leaves + i]
    elif operation == CARRY:
        weight = 0.0
        for step in range(np.int64(steps.stop) - 1, np.int64(steps.start) - 1, -1):
            i = np.uint64(step)  # type: ignore[assignment]
            weight += slopes[leaves + i]
            slopes[a[i]] += weight * values[leaves + i - np.uint64(1)]
            slopes[b[i]] += weight
            weight *= values[a[i]]
    else:
        for i in steps:
            weight = slopes[leaves + i]
            if weight != 0:
                by_a, by_b = _slopes(operation, values[a[i]], values[b[i]], values[leaves + i])
                slopes[a[i]] += weight * by_a
                if by_b != 0:
                    slopes[b[i]] += weight * by_b


@intrinsic
def _jump(
    _: object,
    address: types.Integer,
    values: types.Array,
    slopes: types.Array,
    inputs: types.Array,
    first: types.Integer,
) -> Typed:
    """Call a function from `cohort_kernels`."""

    def write(code: ir.IRBuilder, address: ir.Value, *arguments: ir.Value) -> None:
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        code.call(code.inttoptr(address, kind.as_pointer()), arguments)

    return typed(types.void(types.uint64, values, slopes, inputs, types.uint64), write)


@_inlined
def _call(
    start: int,
    word: int,
    a: np.ndarray,
    b: np.ndarray,
    leaves: int,
    values: np.ndarray,
    slopes: np.ndarray,
) -> None:
    address = np.uint64(b[start + word]) | np.uint64(b[start + word + 1]) << np.uint64(32)
    _jump(address, values, slopes, a[start:], leaves + np.uint64(start))  # type: ignore[call-arg]


@_inlined
def _row(table: np.ndarray, row: int) -> tuple[np.uint64, ...]:
    word, at = np.uint64, table[row:]
    return word(at[0]), word(at[1]), word(at[2]), word(at[3]), word(at[4]), word(at[5])


@numba.njit(error_model="numpy", _nrt=False)
def _sweep_forwards(
    table: np.ndarray, a: np.ndarray, b: np.ndarray, values: np.ndarray, slopes: np.ndarray
) -> None:
    leaves = np.uint64(len(values) - len(a) - WIDTH)
    for row in range(0, len(table), ROW):
        operation, flags, start, end, left, right = _row(table, row)
        if flags:
            run_forwards(values, slopes, operation, flags, leaves + start, end - start, left, right)
        elif operation == CALL:
            _call(table[row + 2], 0, a, b, leaves, values, slopes)
        else:
            _forwards(table[row], range(start, end), a, b, leaves, values)


@_inlined
def _sweep_backwards(
    table: np.ndarray, a: np.ndarray, b: np.ndarray, values: np.ndarray, slopes: np.ndarray
) -> None:
    leaves = np.uint64(len(values) - len(a) - WIDTH)
    for row in range(len(table) - ROW, -1, -ROW):
        operation, flags, start, end, left, right = _row(table, row)
        if flags:
            run_backwards(
                values, slopes, operation, flags, leaves + start, end - start, left, right
            )
        elif operation == CALL:
            _call(table[row + 2], 2, a, b, leaves, values, slopes)
        else:
            _backwards(table[row], range(start, end), a, b, leaves, values, slopes)


@numba.njit(inline="always")
def _unpacked(packed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The table, the steps' two operands, and slots with the constants in place."""
    parameters, constants = np.int64(packed[0]), np.int64(packed[1])
    steps, rows = np.int64(packed[2]), np.int64(packed[3])
    table = HEADER + 2 * constants
    left = table + ROW * rows
    size = parameters + constants + steps + WIDTH
    values = aligned(np.empty(size + WIDTH))[:size]
    known, slots = packed[HEADER:table].view(np.float64), values[parameters:]
    for i in range(constants):
        slots[i] = known[i]
    return packed[table:left], packed[left : left + steps], packed[left + steps :], values


@_compiled
@versioned
def evaluate(packed: np.ndarray, point: np.ndarray, gradient: np.ndarray) -> float:
    """The log density at `point`; its gradient is written into `gradient`."""
    table, a, b, values = _unpacked(packed)
    slopes, result = aligned(np.zeros(len(values) + WIDTH)), packed[4]
    for i in range(packed[0]):
        values[i] = point[i]
    _sweep_forwards(table, a, b, values, slopes)
    slopes[result] = 1.0
    _sweep_backwards(table, a, b, values, slopes)
    for i in range(packed[0]):
        gradient[i] = slopes[i]
    return values[result]


@_compiled
@versioned
def unit_densities(packed: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The log density of each of the model's units, as (point, unit)."""
    table, a, b, values = _unpacked(packed)
    places, unused = b[len(a) :][: packed[UNITS]], np.empty(len(values))
    found = np.empty((len(points), len(places)))
    for row, point in enumerate(points):
        for i in range(len(point)):
            values[i] = point[i]
        _sweep_forwards(table, a, b, values, unused)
        for unit, place in enumerate(places):
            found[row, unit] = values[place]
    return found


def with_axes(
    packed: np.ndarray, centre: np.ndarray, scale: np.ndarray, mixing: np.ndarray
) -> np.ndarray:
    """A copy on which the sampler's point p stands for `centre + scale * (mixing @ p)`.

    Reading that matrix would be half of a gradient's cost. It is symmetric, so one triangle is
    kept, in single precision.
    """
    padding = np.zeros(len(packed) % 2, np.uint32)  # so that the doubles are aligned
    triangle = mixing[np.tril_indices(len(mixing))].astype(np.float32)
    frame = np.concatenate([part.view(np.uint32) for part in (centre, scale, triangle)])
    joined = np.concatenate([packed, padding, frame])
    joined[AXES] = len(joined) - len(frame)
    return joined


@numba.njit(cache=True, error_model="numpy", fastmath={"contract", "reassoc"})
@versioned
def _symmetric_product(triangle: np.ndarray, vector: np.ndarray) -> np.ndarray:
    vector, product = vector.astype(np.float32), np.empty(len(vector), np.float32)
    for i in range(len(vector)):
        row, own, total = triangle[i * (i + 1) // 2 :], vector[i], np.float32(0)
        for j in range(np.uint64(i)):
            total += row[j] * vector[j]
            product[j] += row[j] * own
        product[i] = total + row[i] * own
    return product


@_compiled
@versioned
def _along_axes(
    packed: np.ndarray, frame: np.ndarray, point: np.ndarray, gradient: np.ndarray
) -> float:
    size = len(point)
    centre, scale = frame[: 2 * size].view(np.float64), frame[2 * size : 4 * size].view(np.float64)
    triangle, slopes = frame[4 * size :].view(np.float32), np.empty(size)
    density = evaluate(packed, centre + scale * _symmetric_product(triangle, point), slopes)
    for i, slope in enumerate(_symmetric_product(triangle, scale * slopes)):
        gradient[i] = slope
    return density


def _density_callback(
    size: int, point: np.ndarray, gradient: np.ndarray, density: np.ndarray, tape: int
) -> int:
    header = numba.carray(tape, HEADER, np.uint32)
    length = HEADER + 2 * np.int64(header[1]) + 2 * np.int64(header[2]) + ROW * np.int64(header[3])
    at, slopes = numba.carray(point, size), numba.carray(gradient, size)
    packed, begin = numba.carray(tape, length, np.uint32), np.int64(header[AXES])
    if begin:
        words = numba.carray(tape, begin + len(at) * (len(at) + 9) // 2, np.uint32)
        density[0] = _along_axes(packed, words[begin:], at, slopes)
    else:
        density[0] = evaluate(packed, at, slopes)
    # nutpie takes a positive status for a point to reject, and carries on.
    return 0 if math.isfinite(density[0] + slopes.sum()) else 3


def _copy_callback(size: int, _: int, point: np.ndarray, stored: np.ndarray, tape: int) -> int:
    for i in range(size):
        stored[i] = point[i]
    numba.carray(tape, HEADER, np.uint32)[DRAWN] += 1
    return 0


@cache
def callbacks() -> tuple[CFunc, CFunc]:
    """The two C functions that nutpie needs: the density, and what to store of a draw."""
    array, size = types.CPointer(types.double), types.uint64
    density = types.int64(size, array, array, array, types.voidptr)
    copy = types.int64(size, size, array, array, types.voidptr)
    return (
        numba.cfunc(density, cache=True)(versioned(_density_callback)),
        numba.cfunc(copy, cache=True)(versioned(_copy_callback)),
    )
