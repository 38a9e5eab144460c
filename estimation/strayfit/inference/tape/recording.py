"""Walks a PyMC model's log density graph and records it on a tape."""

from collections.abc import Callable
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from strayfit.inference.tape import evaluator as op
from strayfit.inference.tape.builder import ONE, ZERO, TapeBuilder

if TYPE_CHECKING:
    import pymc as pm

# These only move numbers about, so applying them to slots instead gives the slots of the result.
_REARRANGING = {
    *("Reshape", "Alloc", "Join", "MakeVector", "SpecifyShape"),
    *("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"),
}
_DIRECT = {
    "Sub": op.SUBTRACT,
    "TrueDiv": op.DIVIDE,
    "Exp": op.EXP,
    "Log": op.LOG,
    "Log1p": op.LOG1P,
    "Sqrt": op.SQRT,
    "Sigmoid": op.SIGMOID,
    "Softplus": op.SOFTPLUS,
    "GammaLn": op.LOG_GAMMA,
    "Maximum": op.MAXIMUM,
    "LT": op.LESS,
    "EQ": op.EQUAL,
}


class UnsupportedGraph(Exception):
    """The model uses an operation that cannot be taped."""


class Slots:
    """An array that depends on the parameters."""

    def __init__(self, slots: Any) -> None:
        self.slots = np.asarray(slots, dtype=np.int64)


class Recorder:
    """One model's graph, which can be recorded again and again with different data."""

    def __init__(self, model: "pm.Model") -> None:
        from pytensor.graph.traversal import io_toposort

        self._values = model.value_vars
        self._density = model.logp()
        self._nodes: list[Any] = io_toposort([], [self._density])
        self._data = {variable.name: variable for variable in model.data_vars}

    def record(self, data: dict[str, np.ndarray], shapes: list[tuple[int, ...]]) -> np.ndarray:
        """A packed tape over the model's unconstrained parameters, which have these shapes."""
        from pytensor.graph.basic import Constant

        ends = np.cumsum([int(np.prod(shape)) for shape in shapes])
        tape = TapeBuilder(int(ends[-1]))
        known: dict[Any, Any] = {variable: data[name] for name, variable in self._data.items()}
        slots = np.split(np.arange(ends[-1]), ends[:-1])
        for variable, own, shape in zip(self._values, slots, shapes, strict=True):
            known[variable] = Slots(own.reshape(shape))
        for node in self._nodes:
            inputs = [v.data if isinstance(v, Constant) else known[v] for v in node.inputs]
            known.update(zip(node.outputs, _record(tape, node, inputs), strict=True))
        return tape.pack(int(known[self._density].slots))


def _is_real(variable: Any) -> bool:
    return getattr(variable, "dtype", "").startswith("float")


def _perform(node: Any, inputs: list[Any]) -> list[Any]:
    outputs: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.prepare_node(node, None, None, "py")
    with np.errstate(all="ignore"):
        node.op.perform(node, inputs, outputs)
    return [output[0] for output in outputs]


def _record(tape: TapeBuilder, node: Any, inputs: list[Any]) -> list[Any]:
    if not any(isinstance(value, Slots) for value in inputs):
        return _perform(node, inputs)

    def slots(value: Any) -> np.ndarray:
        return value.slots if isinstance(value, Slots) else tape.constant(value)

    kind = type(getattr(node.op, "core_op", node.op)).__name__
    if kind in {"Shape", "Shape_i"}:
        return _perform(node, [inputs[0].slots])
    if kind in {"CheckParameterValue", "CheckAndRaise", "Assert"}:
        return inputs[:1]  # the spec has checked the priors' arguments
    if kind == "DimShuffle" or (kind in _REARRANGING and node.outputs[0].dtype == "float64"):
        moved = [
            slots(value).astype(float) if isinstance(value, Slots) or _is_real(variable) else value
            for variable, value in zip(node.inputs, inputs, strict=True)
        ]
        return [Slots(_perform(node, moved)[0])]

    first, *others = map(slots, inputs)
    if kind == "Elemwise":
        return [Slots(_elementwise(tape, type(node.op.scalar_op).__name__, first, *others))]
    if kind == "Sum":
        axes = range(first.ndim) if node.op.axis is None else node.op.axis
        return [Slots(reduce(tape.sum, sorted(axes, reverse=True), first))]
    if kind == "Dot" and first.ndim >= 2 and others[0].ndim >= 2:
        products = tape.apply(op.MULTIPLY, first[..., None], others[0][..., None, :, :])
        return [Slots(tape.sum(products, -2))]
    raise UnsupportedGraph(str(node.op))


def _elementwise(tape: TapeBuilder, name: str, a: np.ndarray, *rest: np.ndarray) -> np.ndarray:
    apply = tape.apply
    if name in _DIRECT and len(rest) < 2:
        return apply(_DIRECT[name], a, *rest)
    if name in {"Add", "Mul", "AND", "OR"}:
        code = {"Add": op.ADD, "OR": op.MAXIMUM}.get(name, op.MULTIPLY)
        return reduce(lambda total, term: apply(code, total, term), rest, a)

    def negative(x: np.ndarray) -> np.ndarray:
        return apply(op.SUBTRACT, ZERO, x)

    def opposite(flag: np.ndarray) -> np.ndarray:
        return apply(op.EQUAL, flag, ZERO)

    def power(exponent: np.ndarray) -> np.ndarray:
        return (
            apply(op.MULTIPLY, a, a) if tape.equals(exponent, 2) else apply(op.POWER, a, exponent)
        )

    derived: dict[str, Callable[..., np.ndarray]] = {
        "Identity": lambda: a,
        "Cast": lambda: a,
        "Second": lambda b: np.broadcast_arrays(a, b)[1],
        "Neg": lambda: negative(a),
        "Abs": lambda: apply(op.MAXIMUM, a, negative(a)),
        "Sqr": lambda: apply(op.MULTIPLY, a, a),
        "Pow": power,
        "Reciprocal": lambda: apply(op.DIVIDE, ONE, a),
        "Minimum": lambda b: negative(apply(op.MAXIMUM, negative(a), negative(b))),
        "GT": lambda b: apply(op.LESS, b, a),
        "LE": lambda b: opposite(apply(op.LESS, b, a)),
        "GE": lambda b: opposite(apply(op.LESS, a, b)),
        "NEQ": lambda b: opposite(apply(op.EQUAL, a, b)),
        "Invert": lambda: opposite(a),
        "Switch": lambda yes, no: apply(
            op.ADD, apply(op.KEEP_IF, yes, a), apply(op.KEEP_IF, no, opposite(a))
        ),
    }
    if name not in derived:
        raise UnsupportedGraph(name)
    return derived[name](*rest)
