"""Collects scalar steps, an array of them at a time."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from strayfit.inference.tape import operations as op

_ON_CONSTANTS: dict[int, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    op.ADD: np.add,
    op.SUBTRACT: np.subtract,
    op.MULTIPLY: np.multiply,
    op.DIVIDE: np.divide,
    op.EXP: lambda a, _: np.exp(a),
    op.LOG: lambda a, _: np.log(a),
    op.LOG1P: lambda a, _: np.log1p(a),
    op.SQRT: lambda a, _: np.sqrt(a),
    op.POWER: np.power,
    op.SIGMOID: lambda a, _: special.expit(a),
    op.SOFTPLUS: lambda a, _: np.logaddexp(a, 0),
    op.LOG_GAMMA: lambda a, _: special.gammaln(a),
    op.MAXIMUM: np.maximum,
    op.LESS: np.less,
    op.EQUAL: np.equal,
    op.KEEP_IF: lambda a, b: np.where(b != 0, a, 0),
}
ZERO, ONE = -1, -2


class UnsupportedGraph(Exception):
    """The model uses an operation that cannot be taped."""


class Block(NamedTuple):
    """One operation on many pairs of slots, and the slots of its results."""

    operation: int
    slots: np.ndarray
    left: np.ndarray
    right: np.ndarray


@dataclass(frozen=True)
class Body:
    """A compiled function's two addresses, its number of outputs, and the slots that it fills."""

    forwards: int
    backwards: int
    outputs: int
    size: int


class TapeBuilder:
    """Every number is a slot: parameters and then steps count up from 0, constants down from -1.

    Arrays of slots stand for arrays of numbers, so indexing and broadcasting cost no steps.
    """

    def __init__(self, parameters: int) -> None:
        self.parameters = self._slots = parameters
        self._constants = np.array([0.0, 1.0])
        self._places = {0.0: 0, 1.0: 1}
        self._known: defaultdict[int, dict[int, int]] = defaultdict(dict)
        self._blocks: list[tuple[int, int, np.ndarray, np.ndarray]] = []
        self.bodies: dict[int, Body] = {}

    def constant(self, numbers: ArrayLike) -> np.ndarray:
        """Equal numbers share a slot, so that a step which is repeated can be recognised."""
        numbers, places = np.asarray(numbers, dtype=float), self._places
        each = numbers.ravel().tolist()
        if new := [number for number in dict.fromkeys(each) if number not in places]:
            places.update(zip(new, range(len(places), len(places) + len(new)), strict=True))
            self._constants = np.concatenate([self._constants, new])
        return -1 - np.array([places[number] for number in each], int).reshape(numbers.shape)

    def numbers(self, slots: np.ndarray) -> np.ndarray:
        return self._constants[-1 - slots]

    def equals(self, slots: np.ndarray, number: float) -> bool:
        return bool(np.all(slots < 0) and np.all(self._constants[-1 - slots] == number))

    def apply(
        self, operation: int, left: np.ndarray | int, right: np.ndarray | int = ZERO
    ) -> np.ndarray:
        """Record an operation, leaving out what is constant, an identity or a repeat."""
        left, right = np.broadcast_arrays(left, right)
        # With the longest axis last, usually the years, steps fall into long runs.
        axes = np.argsort(left.shape, kind="stable")
        left, right = left.transpose(axes), right.transpose(axes)
        a, b = left.ravel(), right.ravel()
        result, pending = np.empty(len(a), dtype=np.int64), np.ones(len(a), dtype=bool)
        for applies, answer in _identities(operation, a, b):
            result[applies], pending[applies] = np.broadcast_to(answer, a.shape)[applies], False
        if (fixed := pending & (a < 0) & (b < 0)).any():
            numbers = self._constants[-1 - a[fixed]], self._constants[-1 - b[fixed]]
            with np.errstate(all="ignore"):
                result[fixed] = self.constant(_ON_CONSTANTS[operation](*numbers))
            pending &= ~fixed
        if pending.any():
            result[pending] = self._steps(operation, a[pending], b[pending])
        return result.reshape(left.shape).transpose(np.argsort(axes))

    def _steps(self, operation: int, a: np.ndarray, b: np.ndarray) -> list[int]:
        """The slots of these steps, recording in order of first use those that are new."""
        known, first = self._known[operation], self._slots
        pairs = ((a << 32) + b).tolist()
        new = {pair: i for i, pair in enumerate(pairs) if pair not in known}
        if new:
            self._slots += len(new)
            known.update(zip(new, range(first, self._slots), strict=True))
            places = list(new.values())
            self._blocks.append((operation, first, a[places], b[places]))
        return [known[pair] for pair in pairs]

    def copied(self, slots: np.ndarray) -> list[int]:
        """As steps, which `apply` would leave out."""
        return self._steps(op.ADD, slots, np.full(len(slots), ZERO))

    def call(self, body: Body, inputs: np.ndarray) -> np.ndarray:
        """Record one call of a compiled function, as a block that is kept or dropped whole."""
        first, size = self._slots, max(len(inputs), body.size, op.ADDRESS_WORDS)
        padded = np.concatenate([inputs, np.full(size - len(inputs), ZERO)])
        self._blocks.append((op.CALL, first, padded, np.full(size, ZERO)))
        self.bodies[first], self._slots = body, first + size
        return first + np.arange(body.outputs)

    def accumulate(self, kept: np.ndarray, added: np.ndarray) -> np.ndarray:
        """`models.recursion.accumulate`, for slots as (year, column)."""
        kept = np.vstack([np.full(kept.shape[1], ZERO), kept[1:]])
        first, self._slots = self._slots, self._slots + added.size
        self._blocks.append((op.CARRY, first, kept.T.ravel(), added.T.ravel()))
        return first + np.arange(added.size).reshape(added.shape[::-1]).T

    def sum(self, slots: np.ndarray, axis: int) -> np.ndarray:
        slots = np.moveaxis(slots, axis, 0)
        while len(slots) > 1:
            half = len(slots) // 2
            pairs = self.apply(op.ADD, slots[:half], slots[half : 2 * half])
            slots = np.concatenate([pairs, slots[2 * half :]])
        return slots[0] if len(slots) else np.full(slots.shape[1:], ZERO)

    def blocks(self, results: np.ndarray) -> list[Block]:
        """The steps that the results depend on."""
        # Negative slots index from the end, so one array covers steps and constants.
        needed = np.zeros(self._slots + len(self._constants), dtype=bool)
        needed[results], blocks = True, []
        for operation, first, a, b in reversed(self._blocks):
            if (live := needed[first : first + len(a)]).any():
                live |= operation in (op.CALL, op.CARRY)
                needed[a[live]] = needed[b[live]] = True
                blocks.append(Block(operation, first + np.flatnonzero(live), a[live], b[live]))
        return blocks[::-1]


def _identities(
    operation: int, a: np.ndarray, b: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray | int]]:
    """Where a step is needless, and what it comes to. Later entries win."""
    if operation == op.ADD:
        return [(a == ZERO, b), (b == ZERO, a)]
    if operation == op.SUBTRACT:
        return [(b == ZERO, a)]
    if operation == op.MULTIPLY:
        return [(a == ONE, b), (b == ONE, a), ((a == ZERO) | (b == ZERO), ZERO)]
    if operation == op.DIVIDE:
        return [(b == ONE, a), ((a == ZERO) & (b >= 0), ZERO)]
    if operation == op.KEEP_IF:
        return [(b == ONE, a), ((a == ZERO) | (b == ZERO), ZERO)]
    return []
