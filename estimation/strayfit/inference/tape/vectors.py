"""Eight numbers as one value of numba's, so that a kernel written for one cohort runs on eight.

A vector has + - * and /, with another or with a number. It exists only in compiled code.
"""

import operator
from collections.abc import Callable

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Signature
from numba.extending import intrinsic, models, overload, register_model

from strayfit.inference.tape.lanes import REALS, WIDTH, Lanes

# What a kernel's annotations call a vector, whose arithmetic is an array's.
Vector = np.ndarray
Typed = tuple[Signature, Callable[..., ir.Value]]


class _VectorType(types.Type):
    pass


_VECTOR = _VectorType("vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: _VectorType) -> None:
        super().__init__(manager, kind, REALS)


def typed(signature: Signature, write: Callable[..., ir.Value]) -> Typed:
    """What an intrinsic returns.

    `write` takes the code, then an array as its address and all other numbers as they are.
    """

    def generate(
        context: BaseContext, code: ir.IRBuilder, _: Signature, given: list[ir.Value]
    ) -> ir.Value:
        plain = [
            context.make_array(kind)(context, code, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, given, strict=True)
        ]
        result = write(code, *plain)
        return context.get_dummy_value() if signature.return_type is types.void else result

    return signature, generate


def _address(code: ir.IRBuilder, array: ir.Value, place: ir.Value) -> ir.Value:
    return code.bitcast(code.gep(array, [code.mul(place, place.type(WIDTH))]), REALS.as_pointer())


@intrinsic
def _load(_: object, array: types.Array, place: types.Integer) -> Typed:
    def write(code: ir.IRBuilder, array: ir.Value, place: ir.Value) -> ir.Value:
        return code.load(_address(code, array, place), align=8)

    return typed(_VECTOR(array, types.int64), write)


@intrinsic
def _store(_: object, array: types.Array, place: types.Integer, vector: _VectorType) -> Typed:
    def write(code: ir.IRBuilder, array: ir.Value, place: ir.Value, vector: ir.Value) -> ir.Value:
        return code.store(vector, _address(code, array, place), align=8)

    return typed(types.void(array, types.int64, _VECTOR), write)


@intrinsic
def _total(_: object, vector: _VectorType) -> Typed:
    return typed(types.float64(_VECTOR), lambda code, vector: Lanes(code, vector).sum())


@intrinsic
def _ones_at(_: object, bits: types.Integer) -> Typed:
    def write(code: ir.IRBuilder, bits: ir.Value) -> ir.Value:
        flags = ir.VectorType(ir.IntType(1), WIDTH)
        return code.uitofp(code.bitcast(code.trunc(bits, ir.IntType(WIDTH)), flags), REALS)

    return typed(_VECTOR(types.int64), write)


# An array's vector at a place, counted in vectors; and the writing of one.
load: Callable[[np.ndarray, int], Vector] = _load
store: Callable[[np.ndarray, int, Vector], None] = _store
total: Callable[[Vector], float] = _total
# 1 in each lane whose bit is set, and 0 in the others.
ones_at: Callable[[int], Vector] = _ones_at


@numba.njit(inline="always")
def aligned(array: np.ndarray) -> np.ndarray:
    """Less up to seven numbers, so that no vector lies across two cache lines."""
    return array[-np.int64(array.ctypes.data // 8) % WIDTH :]


def _define(operation: Callable[[Lanes, Lanes], Lanes]) -> None:
    def write(code: ir.IRBuilder, *both: ir.Value) -> ir.Value:
        return operation(*(Lanes.spread(code, each) for each in both)).value

    @intrinsic
    def combined(_: object, left: types.Type, right: types.Type) -> Typed:
        kinds = (_VECTOR if kind == _VECTOR else types.float64 for kind in (left, right))
        return typed(_VECTOR(*kinds), write)

    # numba matches the two signatures below by their annotations too, so they have none.
    @overload(operation, jit_options={"forceinline": True})
    def _(left, right):  # type: ignore[no-untyped-def]
        return (lambda left, right: combined(left, right)) if _VECTOR in (left, right) else None


for _operation in (operator.add, operator.sub, operator.mul, operator.truediv):
    _define(_operation)
