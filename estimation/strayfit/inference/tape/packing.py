"""Lays recorded steps out as the one array that `evaluator.evaluate` runs."""

import numpy as np

from strayfit.inference.tape import operations as op
from strayfit.inference.tape.builder import Block, TapeBuilder
from strayfit.inference.tape.lanes import VALUES, WIDTH

# Shorter runs than this, on average, are quicker a step at a time.
_SHORTEST_RUN = 6


def pack(tape: TapeBuilder, result: int, units: np.ndarray) -> np.ndarray:
    """Parameters come first, then constants, then the steps that the result needs.

    `units` are further steps, whose values may be read.
    """
    blocks, parameters = _merged(tape.blocks(np.append(units, result))), tape.parameters
    constants, operands = _constants_in_order(tape, blocks)
    constants = _padded(constants, after=parameters)
    leaves, filled = parameters + len(constants), np.concatenate([b.slots for b in blocks])
    # A vector that lay across two cache lines would be slow, so each block starts on one.
    firsts = np.cumsum([0, *(len(_padded(block.slots)) for block in blocks)])
    position = np.arange(filled.max() + 1)
    for block, first in zip(blocks, firsts, strict=False):
        position[block.slots] = leaves + first + np.arange(len(block.slots))
    sides = [np.where(s < 0, parameters - 1 - s, position[np.maximum(s, 0)]) for s in operands]
    table = []
    for block, first, left, right in zip(blocks, firsts, sides[::2], sides[1::2], strict=False):
        if block.operation == op.CALL:
            body = tape.bodies[block.slots[0]]
            addresses = np.array([body.forwards, body.backwards], dtype="<u8")
            right[: op.ADDRESS_WORDS] = addresses.view("<u4")
        table += _rows(block.operation, first, np.array([left, right]), range(parameters, leaves))
    header = [
        parameters,
        len(constants),
        firsts[-1],
        len(table),
        position[result],
        0,
        0,
        len(units),
    ]
    parts = [
        np.array(header),
        constants.view(np.uint32),
        np.ravel(table),
        *map(_padded, sides[::2] + sides[1::2]),
        position[units],
    ]
    return np.concatenate([part.astype(np.uint32) for part in parts])


def _padded(numbers: np.ndarray, after: int = 0) -> np.ndarray:
    """To end on a whole number of vectors, if they come `after` so many others."""
    return np.concatenate([numbers, np.zeros(-(after + len(numbers)) % WIDTH, numbers.dtype)])


def _merged(blocks: list[Block]) -> list[Block]:
    """With the small blocks of one operation and one depth joined, since each row has a cost."""
    depths = np.zeros(blocks[-1].slots[-1] + 2, int)  # the last stands for every constant
    groups: dict[tuple[int, int, int], list[Block]] = {}
    for number, block in enumerate(blocks, 1):
        operands = np.maximum(np.concatenate([block.left, block.right]), -1)
        depths[block.slots] = depth = depths[operands].max() + 1
        small = len(block.slots) < _SHORTEST_RUN and block.operation not in (op.CALL, op.CARRY)
        groups.setdefault((0, depth, block.operation) if small else (number, depth, 0), []).append(
            block
        )
    return [
        Block(
            groups[key][0].operation, *map(np.concatenate, list(zip(*groups[key], strict=True))[1:])
        )
        for key in sorted(groups, key=lambda key: key[1])
    ]


def _constants_in_order(
    tape: TapeBuilder, blocks: list[Block]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The constants as the blocks read them, so that they too lie side by side, and each block's
    two operands with their constants numbered anew."""
    known: dict[bytes, np.ndarray] = {}
    constants, operands, count = [np.zeros(0)], [], 0
    for slots in (side.copy() for block in blocks for side in (block.left, block.right)):
        if len(numbers := tape.numbers(slots[slots < 0])):
            if (numbers == numbers[0]).all():
                numbers = numbers[:1]
            if (key := numbers.tobytes()) not in known:
                known[key], count = -1 - count - np.arange(len(numbers)), count + len(numbers)
                constants.append(numbers)
            slots[slots < 0] = known[key]
        operands.append(slots)
    return np.concatenate(constants), operands


def _rows(operation: int, first: int, operands: np.ndarray, constants: range) -> list[list[int]]:
    """A block as its runs, if those are long, and otherwise as one row."""
    size = operands.shape[1]
    whole = [[operation, 0, first, first + size, 0, 0]]
    if operation not in VALUES or size < _SHORTEST_RUN:
        return whole
    strides, fixed = np.diff(operands), (operands >= constants.start) & (operands < constants.stop)
    regular = ((strides == 0) | (strides == 1)).all(axis=0) & ~np.diff(fixed).any(axis=0)
    # A run ends at a stride that is irregular, or unlike the regular one before it.
    changed = np.append(False, np.diff(strides).any(axis=0) & regular[:-1])
    starts = np.append(0, np.flatnonzero(~regular | changed) + 1)
    if size < _SHORTEST_RUN * len(starts):
        return whole
    rows: list[list[int]] = []
    for start, end in zip(starts, [*starts[1:], size], strict=True):
        moving = strides[:, start] @ op.MOVING if end > start + 1 else 0
        flags = op.RUN + moving + fixed[:, start] @ op.FIXED
        rows.append([operation, int(flags), first + start, first + end, *operands[:, start]])
    return rows
