"""Lays out the data of `models.fates` for its kernels, and records calls to them."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from strayfit.inference.tape import cohort_kernels
from strayfit.inference.tape import operations as op
from strayfit.inference.tape.builder import ONE, ZERO, Body, TapeBuilder
from strayfit.inference.tape.lanes import WIDTH

# A tape holds only its plans' addresses, so they must outlive it.
_plans: dict[bytes, np.ndarray] = {}


def _call(
    tape: TapeBuilder,
    name: str,
    plan: list[ArrayLike],
    inputs: list[np.ndarray],
    outputs: int,
    size: int,
) -> np.ndarray:
    words = np.concatenate([np.ravel(part) for part in plan]).astype(np.int64)
    address = _plans.setdefault(words.tobytes(), words).ctypes.data
    forwards, backwards = cohort_kernels.compiled()[name]
    slots = np.concatenate([np.ravel(part) for part in [tape.constant(address), *inputs]])
    return tape.call(Body(forwards.address, backwards.address, outputs, size), slots)


def _bits(lanes: np.ndarray) -> int:
    return int((1 << lanes).sum())


def _squads(moves: np.ndarray, searches: np.ndarray) -> list[np.ndarray]:
    """The cohorts that share a vector: they meet the same search after the same move, and were
    released at about the same time."""
    kind, in_order = moves[:, 0] - searches[:, 0], np.argsort(moves[:, 0], kind="stable")
    alike = (in_order[kind[in_order] == own] for own in np.unique(kind))
    return [own[start : start + WIDTH] for own in alike for start in range(0, len(own), WIDTH)]


def follow_cohorts(
    tape: TapeBuilder, varying: list[np.ndarray], data: list[np.ndarray]
) -> list[np.ndarray]:
    """A step of the plan is one move and one search of one squad."""
    (movement, fishery, traits), (home, moves, searches, searched) = varying, data
    cohorts, stocks = home.shape
    followed = searched[:, ::-1].cumsum(axis=1)[:, ::-1] > 0
    squads = _squads(moves, searches)
    steps: list[tuple[int, int, int, int]] = []
    by_squad, own_traits = [], np.full((len(squads), 1 + stocks, WIDTH), ONE)
    cells, lanes = np.full((*searched.shape, stocks), -1), np.empty(cohorts, int)
    for number, members in enumerate(squads):
        first = len(steps)
        for move in np.unique(moves[members][followed[members]]):
            lane, lag = np.nonzero((moves[members] == move) & followed[members])
            cohort = members[lane]
            cells[cohort, lag] = (len(steps) * stocks + np.arange(stocks)) * WIDTH + lane[:, None]
            entering, looked_for = _bits(lane[lag == 0]), _bits(lane[searched[cohort, lag] > 0])
            steps.append((move, searches[cohort[0], lag[0]], entering, looked_for))
        by_squad.append(
            [*(_bits(np.flatnonzero(own)) for own in home[members].T), first, len(steps)]
        )
        own_traits[number, :, : len(members)] = traits[members].T
        lanes[members] = number * WIDTH + np.arange(len(members))
    inputs = [movement, *fishery, own_traits]
    head = [stocks, len(squads), len(steps), *np.cumsum([part.size for part in inputs[:-1]])]
    chances = len(steps) * stocks * WIDTH
    outputs = chances + len(squads) * WIDTH
    size = outputs + chances + (2 + 4 * stocks) * WIDTH
    slots = _call(tape, "follow_cohorts", [head, steps, by_squad], inputs, outputs, size)
    return [np.where(searched[..., None] > 0, slots[cells], ZERO), slots[chances + lanes]]


def dirichlet_multinomial(
    tape: TapeBuilder, varying: list[np.ndarray], data: list[np.ndarray]
) -> list[np.ndarray]:
    """Only the cohorts with fish, and their cells with recoveries, are visited."""
    live = data[1] > 0
    chances, seen = varying[0][live], varying[1][live]
    overdispersion = np.broadcast_to(varying[2], live.shape)[live]
    counts, total, known = (array[live] for array in data)
    some, unseen = counts > 0, total - counts.sum(axis=1)
    by_cohort = np.column_stack([total, unseen, known, np.cumsum(some.sum(axis=1))])
    plan: list[ArrayLike] = [len(total), by_cohort, counts[some]]
    inputs = [overdispersion, seen, chances[some]]
    size = 3 * len(total) + some.sum()
    kernel = _call(tape, "dirichlet_multinomial", plan, inputs, len(total), size)
    ways = gammaln(total + 1) - gammaln(unseen + 1) - gammaln(counts + 1).sum(axis=1)
    densities = np.full(live.shape, ZERO)
    densities[live] = tape.apply(op.ADD, kernel, tape.constant(ways))
    return [densities]


# In each, the first three arguments vary and the rest are data.
VARYING = 3
KERNELS: dict[str, Callable[..., list[np.ndarray]]] = {
    function.__name__: function for function in (follow_cohorts, dirichlet_multinomial)
}
