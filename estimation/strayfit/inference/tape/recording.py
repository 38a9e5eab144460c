"""Walks a PyMC model's log density graph and records it on a tape."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from strayfit.inference.tape import cohort_calls
from strayfit.inference.tape import operations as op
from strayfit.inference.tape.builder import ONE, ZERO, TapeBuilder, UnsupportedGraph
from strayfit.inference.tape.packing import pack
from strayfit.models.base import Parameter
from strayfit.models.coordinates import reparameterise

if TYPE_CHECKING:
    import pymc as pm
    from pytensor.graph import Apply, Variable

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


class Slots:
    """An array that depends on the parameters."""

    def __init__(self, slots: ArrayLike) -> None:
        self.slots = np.asarray(slots, dtype=np.int64)


Value = Slots | np.ndarray


class Recorder:
    """One model's graph, which can be recorded again and again with different data."""

    def __init__(self, model: "pm.Model", parameters: Sequence[Parameter] = ()) -> None:
        """With the model's `parameters`, the tape takes the sampler's coordinates."""
        import pymc as pm
        import pytensor.tensor as pt
        from pytensor.graph.traversal import io_toposort

        self._variables = model.free_RVs
        self._sampled = [variable.type() for variable in model.value_vars]
        named = {p.name: own for p, own in zip(parameters, self._sampled, strict=False)}
        free, log_jacobian = reparameterise(parameters, named, pt)
        self._values: list[Variable] = []
        unbounded = cast("list[Variable]", list(free.values())) or self._sampled
        for variable, own in zip(self._variables, unbounded, strict=True):
            if transform := model.rvs_to_transforms[variable]:
                log_jacobian += pt.sum(transform.log_jac_det(own, *variable.owner.inputs))
                own = transform.backward(own, *variable.owner.inputs)
            self._values.append(own)
        self._to_values = io_toposort([], self._values)

        # `model.logp` would rewrite the whole graph to put each value in its variable's place,
        # which takes longer than all the rest. Here a variable is simply given its value's slots.
        priors = [pm.logp(variable, variable) for variable in self._variables]
        self._by_unit = [pm.logp(seen, model.rvs_to_values[seen]) for seen in model.observed_RVs]
        self._by_unit += model.potentials
        self._density = pt.sum([term.sum() for term in (*priors, *self._by_unit)]) + log_jacobian
        self._nodes = _without_checks(io_toposort(self._variables, [self._density]), self._density)
        inputs = {variable for node in self._nodes for variable in _inputs(node)}
        self._shared = [variable for variable in inputs if hasattr(variable, "get_value")]

    def record(self, data: dict[str, np.ndarray], shapes: list[tuple[int, ...]]) -> np.ndarray:
        """A packed tape over the model's unconstrained parameters, which have these shapes.

        `data` replaces the values of shared variables, by name.
        """
        ends = np.cumsum([int(np.prod(shape)) for shape in shapes])
        tape = TapeBuilder(int(ends[-1]))
        known: dict[Variable, Value] = {
            shared: data[shared.name] if shared.name in data else shared.get_value()
            for shared in self._shared
        }
        slots = np.split(np.arange(ends[-1]), ends[:-1])
        for variable, own, shape in zip(self._sampled, slots, shapes, strict=True):
            known[variable] = Slots(own.reshape(shape))
        _walk(tape, self._to_values, known)
        known |= {name: known[own] for name, own in zip(self._variables, self._values, strict=True)}
        _walk(tape, self._nodes, known)
        units = np.concatenate([_slots(tape, known[term]).ravel() for term in self._by_unit])
        # A unit's density that is a constant is given a step of its own.
        fixed = units < 0
        units[fixed] = tape.copied(units[fixed])
        return pack(tape, int(_slots(tape, known[self._density])), units)


def _passes_on(node: "Apply") -> bool:
    """Its first input: a Deterministic, or a check. The spec has checked the priors' arguments."""
    return type(node.op).__name__ in {"ViewOp", "CheckParameterValue", "CheckAndRaise", "Assert"}


def _inputs(node: "Apply") -> list["Variable"]:
    return node.inputs[:1] if _passes_on(node) else node.inputs


def _without_checks(nodes: list["Apply"], result: "Variable") -> list["Apply"]:
    """The nodes that the result needs once no condition is tested."""
    needed, kept = {result}, []
    for node in reversed(nodes):
        if not needed.isdisjoint(node.outputs):
            needed.update(_inputs(node))
            kept.append(node)
    return kept[::-1]


def _walk(tape: TapeBuilder, nodes: list["Apply"], known: dict["Variable", Value]) -> None:
    from pytensor.graph.basic import Constant

    for node in nodes:
        inputs = [v.data if isinstance(v, Constant) else known[v] for v in _inputs(node)]
        outputs = inputs if _passes_on(node) else _record(tape, node, inputs)
        known.update(zip(node.outputs, outputs, strict=True))


def _slots(tape: TapeBuilder, value: Value) -> np.ndarray:
    return value.slots if isinstance(value, Slots) else tape.constant(value)


def _is_real(variable: "Variable") -> bool:
    return getattr(variable, "dtype", "").startswith("float")


def _perform(node: "Apply", inputs: Sequence[Value]) -> list[np.ndarray]:
    outputs: list[list[np.ndarray | None]] = [[None] for _ in node.outputs]
    node.op.prepare_node(node, None, None, "py")
    with np.errstate(all="ignore"):
        node.op.perform(node, list(inputs), outputs)
    return [cast(np.ndarray, output[0]) for output in outputs]


def _record(tape: TapeBuilder, node: "Apply", inputs: list[Value]) -> Sequence[Value]:
    kind = type(getattr(node.op, "core_op", node.op)).__name__
    if kind == "OpFromGraph" and node.op.name in cohort_calls.KERNELS:
        varying = [_slots(tape, value) for value in inputs[: cohort_calls.VARYING]]
        kernel = cohort_calls.KERNELS[node.op.name]
        return list(map(Slots, kernel(tape, varying, inputs[cohort_calls.VARYING :])))
    if kind == "OpFromGraph" and node.op.name == "accumulate":
        return [Slots(tape.accumulate(*(_slots(tape, value) for value in inputs)))]
    if not any(isinstance(value, Slots) for value in inputs):
        return _perform(node, inputs)

    def slots(value: Value) -> np.ndarray:
        return _slots(tape, value)

    if kind in {"Shape", "Shape_i"}:
        return _perform(node, [slots(inputs[0])])
    rearranges = kind in _REARRANGING or getattr(node.op, "set_instead_of_inc", False)
    if kind == "DimShuffle" or (rearranges and node.outputs[0].type.dtype == "float64"):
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
        "Expm1": lambda: apply(op.SUBTRACT, apply(op.EXP, a), ONE),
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
