"""Compiles the body of a loop to machine code, with its gradient.

One year of a recursion is a few hundred blocks, each only a few stocks wide, and the evaluator
would spend most of its time moving between them. Here each block becomes a vector instruction.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import binding, ir

from strayfit.inference.tape import evaluator as op
from strayfit.inference.tape.builder import Block, Body, TapeBuilder, UnsupportedGraph
from strayfit.inference.tape.lanes import INDEX, REAL, REALS, SLOPES, VALUES, WIDTH, WORD, Lanes

# values, slopes, the inputs' positions in both, and the position of the first output
_SIGNATURE = ir.FunctionType(
    ir.VoidType(), [REAL.as_pointer(), REAL.as_pointer(), INDEX.as_pointer(), WORD]
)
# The backward pass reads these results from memory, and works the others out again.
_COSTLY = {op.EXP, op.LOG, op.LOG1P, op.SQRT, op.POWER, op.SIGMOID, op.DIVIDE}
_engines: dict[str, Any] = {}
Slots = list[int]


class _Writer:
    """Writes one direction of a body. A vector is known by the first slot that it holds.

    In memory, a call's outputs are followed by its costly results, a whole vector each.
    """

    def __init__(self, module: ir.Module, name: str, tape: TapeBuilder) -> None:
        function = ir.Function(module, _SIGNATURE, name)
        self.code, self._tape = ir.IRBuilder(function.append_basic_block()), tape
        self.values, self.slopes, self._inputs, self._first = function.args
        self.zero = Lanes.constant(self.code, [0] * WIDTH)
        self.vectors: dict[int, Lanes] = {}
        self.adjoints: dict[int, Lanes] = {}
        self._places: dict[int, tuple[int, int]] = {}

    def input_at(self, array: Any, slot: int) -> Any:
        position = self.code.load(self.code.gep(self._inputs, [WORD(slot)]))
        return self.code.gep(array, [self.code.zext(position, WORD)])

    def output_at(self, array: Any, number: int) -> Any:
        return self.code.gep(array, [self.code.add(self._first, WORD(number))])

    def vector_at(self, array: Any, number: int) -> Any:
        return self.code.bitcast(self.output_at(array, number), REALS.as_pointer())

    def read(self, array: Any, number: int) -> Lanes:
        return Lanes(self.code, self.code.load(self.vector_at(array, number), align=8))

    def write(self, vector: Lanes, number: int) -> None:
        self.code.store(vector.value, self.vector_at(self.values, number), align=8)

    def hold(self, slots: Slots, vector: Lanes) -> None:
        self.vectors[slots[0]] = vector
        self._places |= {slot: (slots[0], lane) for lane, slot in enumerate(slots)}

    def load_inputs(self, slots: Slots) -> None:
        vector = self.zero.of(1).value
        for lane, slot in enumerate(slots):
            number = self.code.load(self.input_at(self.values, slot))
            vector = self.code.insert_element(vector, number, INDEX(lane))
        self.hold(slots, Lanes(self.code, vector))

    def _sources(self, slots: Slots) -> dict[int, dict[int, int]]:
        """For each vector that holds any of the slots: its lane for each of their lanes."""
        sources: dict[int, dict[int, int]] = defaultdict(dict)
        for lane, slot in enumerate(slots):
            if slot >= 0:
                sources[self._places[slot][0]][lane] = self._places[slot][1]
        return sources

    def gather(self, slots: Slots) -> Lanes:
        """The slots in the first lanes. What the others hold is never used."""
        sources = self._sources(slots)
        for first, lanes in sources.items():
            if lanes == {lane: lane for lane in range(len(slots))}:
                return self.vectors[first]
        numbers = [self._tape.number(slot) if slot < 0 else 1.0 for slot in slots]
        vector = Lanes.constant(self.code, (numbers + numbers[-1:] * WIDTH)[:WIDTH])
        for first, lanes in sources.items():
            vector = vector.taking(self.vectors[first], lanes)
        return vector

    def scatter(self, slots: Slots, slopes: Lanes, widths: dict[int, int]) -> None:
        """Add to the slots' slopes. `widths` has the lanes in use of each vector that varies."""
        for first, lanes in self._sources(slots).items():
            if first in widths:
                whole = lanes == {lane: lane for lane in range(widths[first])}
                for part in [slopes] if whole else self._moved(slopes, lanes):
                    known = self.adjoints.get(first)
                    self.adjoints[first] = known + part if known else part

    def _moved(self, slopes: Lanes, lanes: dict[int, int]) -> Iterator[Lanes]:
        """A slot that was read into several lanes takes one turn for each."""
        while lanes:
            turn = {theirs: ours for ours, theirs in lanes.items()}
            yield self.zero.taking(slopes, turn)
            lanes = {ours: theirs for ours, theirs in lanes.items() if turn[theirs] != ours}

    def depends(self, slots: Slots, widths: dict[int, int]) -> bool:
        return any(first in widths for first in self._sources(slots))


class _Plan:
    """A body cut into vectors."""

    def __init__(self, tape: TapeBuilder, inputs: list[np.ndarray], outputs: list[np.ndarray]):
        self.inputs, self.outputs = (
            [slots for array in arrays for slots in _cut(array.ravel().tolist())]
            for arrays in (inputs, outputs)
        )
        flat = [slot for slots in self.outputs for slot in slots]
        self.blocks = [
            Block(block.operation, *parts)
            for block in tape.blocks(np.array(flat))
            for parts in zip(*(_cut(part.tolist()) for part in block[1:]), strict=True)
        ]
        if unknown := {block.operation for block in self.blocks} - set(VALUES):
            raise UnsupportedGraph(f"operation {unknown.pop()} within a loop")
        self.output_places = np.cumsum([0, *map(len, self.outputs)]).tolist()
        # Each vector is written whole, over the spare lanes of the one before.
        self.stored, self.size = {}, len(flat)
        for block in self.blocks:
            if block.operation in _COSTLY:
                self.stored[block.slots[0]], self.size = self.size, self.size + len(block.slots)
        self.size += WIDTH
        operands = [*flat, *(slot for b in self.blocks for slot in (*b.left, *b.right))]
        self.constants = [tape.number(slot) for slot in operands if slot < 0]


def _cut(slots: Slots) -> list[Slots]:
    """In equal pieces if it can be, so that a matrix falls into its rows."""
    even = [width for width in range(WIDTH, WIDTH // 2 - 1, -1) if len(slots) % width == 0]
    width = even[0] if even else WIDTH
    return [slots[start : start + width] for start in range(0, len(slots), width)]


def _forwards(writer: _Writer, plan: _Plan) -> None:
    for slots in plan.inputs:
        writer.load_inputs(slots)
    for operation, slots, left, right in plan.blocks:
        writer.hold(slots, VALUES[operation](writer.gather(left), writer.gather(right)))
    for slots, place in zip(plan.outputs, plan.output_places, strict=False):
        writer.write(writer.gather(slots), place)
    for first, place in plan.stored.items():
        writer.write(writer.vectors[first], place)
    writer.code.ret_void()


def _backwards(writer: _Writer, plan: _Plan, varying: np.ndarray) -> None:
    code, widths = writer.code, {s[0]: len(s) for s in plan.inputs if varying[s].any()}
    for slots in plan.inputs:
        writer.load_inputs(slots)
    for operation, slots, left, right in plan.blocks:
        if slots[0] in plan.stored:
            stored = writer.read(writer.values, plan.stored[slots[0]])
            # Spare lanes are set to 1, since a subnormal number in one would slow all the rest.
            writer.hold(slots, stored.of(1).taking(stored, {i: i for i in range(len(slots))}))
        else:
            writer.hold(slots, VALUES[operation](writer.gather(left), writer.gather(right)))
        if writer.depends([*left, *right], widths):
            widths[slots[0]] = len(slots)
    for slots, place in zip(plan.outputs, plan.output_places, strict=False):
        writer.scatter(slots, writer.read(writer.slopes, place), widths)

    branches = any(block.operation == op.KEEP_IF for block in plan.blocks)
    for operation, slots, left, right in reversed(plan.blocks):
        if weight := writer.adjoints.get(slots[0]):
            operands = writer.gather(left), writer.gather(right), writer.vectors[slots[0]]
            for own, part in zip((left, right), SLOPES[operation](weight, *operands), strict=False):
                # A branch that was not taken may hold an infinity.
                guarded = branches and operation in _COSTLY
                writer.scatter(own, weight.choose("==", 0, 0, part) if guarded else part, widths)
    for slots in plan.inputs:
        for lane, slot in enumerate(slots if slots[0] in writer.adjoints else []):
            pointer = writer.input_at(writer.slopes, slot)
            slope = code.extract_element(writer.adjoints[slots[0]].value, INDEX(lane))
            code.store(code.fadd(code.load(pointer), slope), pointer)
    code.ret_void()


def compile_body(
    tape: TapeBuilder, inputs: list[np.ndarray], outputs: list[np.ndarray], varying: np.ndarray
) -> Body:
    """The tape as a function of its parameters, of which only the `varying` need slopes."""
    plan = _Plan(tape, inputs, outputs)
    key = repr((vars(plan), varying.tolist()))
    if key not in _engines:
        module = ir.Module()
        _forwards(_Writer(module, "forwards", tape), plan)
        _backwards(_Writer(module, "backwards", tape), plan, varying)
        _engines[key] = _compiled(module)
    forwards, backwards = map(_engines[key].get_function_address, ("forwards", "backwards"))
    return Body(forwards, backwards, plan.output_places[-1], plan.size)


def _compiled(module: ir.Module) -> Any:
    """An engine, which must live as long as its functions are called."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten(), opt=2, jit=True
    )
    engine = binding.create_mcjit_compiler(binding.parse_assembly(str(module)), machine)
    engine.finalize_object()
    return engine
