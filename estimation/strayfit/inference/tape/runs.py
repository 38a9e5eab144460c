"""Steps whose operands lie side by side, or are one number, done eight at a time."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from strayfit.inference.tape.lanes import REALS, SLOPES, VALUES, WIDTH, WORD, Lanes, repeated
from strayfit.inference.tape.operations import ADD, FIXED, MOVING, MULTIPLY, SUBTRACT

_WORDS = ir.VectorType(WORD, WIDTH)
_ALWAYS_FINITE = {ADD, SUBTRACT, MULTIPLY}


class _Stream(NamedTuple):
    """Vectors in memory. One that does not move on is a spare vector on the stack."""

    start: ir.Value
    moves: ir.Value


class _Run:
    """Writes the code for one row of the tape's table. Both arrays end in a spare vector."""

    def __init__(
        self, context: BaseContext, code: ir.IRBuilder, signature: Signature, given: list[ir.Value]
    ) -> None:
        self.code, self.zero = code, Lanes.constant(code, [0] * WIDTH)
        self.values, self.slopes = (
            context.make_array(kind)(context, code, array).data
            for kind, array in zip(signature.args[:2], given[:2], strict=True)
        )
        self._operation, self._flags, self._first, self._length, *self.firsts = given[2:]
        self._offset, self._within = WORD(0), None

    def has(self, flag: int) -> ir.Value:
        return self.code.icmp_unsigned("!=", self.code.and_(self._flags, WORD(flag)), WORD(0))

    def results(self, array: ir.Value) -> _Stream:
        return _Stream(self.code.gep(array, [self._first]), ir.IntType(1)(1))

    def stream(self, array: ir.Value, side: int, moves: ir.Value, otherwise: Lanes) -> _Stream:
        spare = cgutils.alloca_once(self.code, REALS)
        self.code.store(otherwise.value, spare)
        start, spare = (
            self.code.gep(array, [self.firsts[side]]),
            self.code.bitcast(spare, array.type),
        )
        return _Stream(self.code.select(moves, start, spare), moves)

    def operand(self, side: int) -> _Stream:
        number = self.code.load(self.code.gep(self.values, [self.firsts[side]]))
        vector = Lanes.spread(self.code, number)
        return self.stream(self.values, side, self.has(MOVING[side]), vector)

    def cases(self) -> Iterator[int]:
        """Each operation twice, with the code placed where it belongs in that case of a switch:
        in a loop over the whole vectors, and then in a last vector that is only partly used."""
        code, done = self.code, self.code.append_basic_block()
        whole = code.and_(self._length, WORD(-WIDTH))
        spare, lanes = code.sub(self._length, whole), _WORDS(list(map(WORD, range(WIDTH))))
        within = code.icmp_signed("<", lanes, repeated(code, spare, _WORDS))
        switch = code.switch(self._operation, done)
        for operation in VALUES:
            switch.add_case(WORD(operation), case := code.append_basic_block())
            code.position_at_end(case)
            with cgutils.for_range_slice(code, WORD(0), whole, WORD(WIDTH), WORD) as (offset, _):
                self._offset, self._within = offset, None
                yield operation
            with code.if_then(code.icmp_unsigned("!=", spare, WORD(0))):
                self._offset, self._within = whole, within
                yield operation
            code.branch(done)
        code.position_at_end(done)

    def used(self, vector: Lanes, otherwise: float) -> Lanes:
        if self._within is None:
            return vector
        return Lanes(
            self.code, self.code.select(self._within, vector.value, vector.of(otherwise).value)
        )

    def _at(self, stream: _Stream) -> ir.Value:
        place = self.code.gep(stream.start, [self.code.select(stream.moves, self._offset, WORD(0))])
        return self.code.bitcast(place, REALS.as_pointer())

    def load(self, stream: _Stream) -> Lanes:
        return Lanes(self.code, self.code.load(self._at(stream), align=8))

    def read(self, stream: _Stream) -> Lanes:
        """Spare lanes hold 1, since a subnormal number in one would slow all the rest."""
        return self.used(self.load(stream), 1)

    def write(self, stream: _Stream, vector: Lanes) -> None:
        self.code.store(vector.value, self._at(stream), align=8)


def _forwards(run: _Run) -> None:
    """The last vector spills over slots that later steps will fill."""
    left, right, results = run.operand(0), run.operand(1), run.results(run.values)
    for operation in run.cases():
        run.write(results, VALUES[operation](run.read(left), run.read(right)))


def _backwards(run: _Run) -> None:
    code, sides = run.code, (0, 1)
    given = [run.results(run.slopes), *map(run.operand, sides), run.results(run.values)]
    varies = [code.not_(run.has(FIXED[side])) for side in sides]
    sums = [run.stream(run.slopes, side, run.has(MOVING[side]), run.zero) for side in sides]
    for operation in run.cases():
        weight, *known = map(run.read, given)
        for side, part in enumerate(SLOPES[operation](weight, *known)):
            if operation not in _ALWAYS_FINITE:  # a branch that was not taken may hold an infinity
                part = weight.choose("==", 0, 0, part)
            with code.if_then(varies[side]):
                run.write(sums[side], run.load(sums[side]) + run.used(part, 0))
    for side in sides:
        with code.if_then(code.and_(varies[side], code.not_(sums[side].moves))):
            total = code.load(code.bitcast(sums[side].start, REALS.as_pointer()), align=8)
            place = code.gep(run.slopes, [run.firsts[side]])
            code.store(code.fadd(code.load(place), Lanes(code, total).sum()), place)


def _as_intrinsic(write: Callable[[_Run], None]) -> Callable[..., None]:
    def generate(
        context: BaseContext, code: ir.IRBuilder, signature: Signature, given: list[ir.Value]
    ) -> ir.Value:
        write(_Run(context, code, signature, given))
        return context.get_dummy_value()

    def typed(_, values, slopes, operation, flags, first, length, left, right):  # type: ignore[no-untyped-def]
        return types.void(values, slopes, *[types.uint64] * 6), generate

    return intrinsic(typed)


run_forwards, run_backwards = _as_intrinsic(_forwards), _as_intrinsic(_backwards)
