"""Lays out the data of `models.fates` for its kernels, and records calls to them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import gammaln

from strayfit.inference.tape import cohort_kernels
from strayfit.inference.tape import operations as op
from strayfit.inference.tape.builder import ZERO, Body, TapeBuilder

# A tape holds only its plans' addresses, so they must outlive it.
_plans: dict[bytes, np.ndarray] = {}


def _call(
    tape: TapeBuilder, name: str, plan: list[Any], inputs: list[Any], outputs: int, size: int
) -> np.ndarray:
    words = np.concatenate([np.ravel(part) for part in plan]).astype(np.int64)
    address = _plans.setdefault(words.tobytes(), words).ctypes.data
    forwards, backwards = cohort_kernels.compiled()[name]
    slots = np.concatenate([np.ravel(part) for part in [tape.constant(address), *inputs]])
    return tape.call(Body(forwards.address, backwards.address, outputs, size), slots)


def follow_cohorts(tape: TapeBuilder, varying: list[np.ndarray], data: list[Any]) -> list[Any]:
    """Cohorts that meet the same year's movement and search lie side by side, and go as a step."""
    (movement, fishery, traits), (home, moves, searches, watched) = varying, data
    cohorts, stocks = home.shape
    lengths = watched.sum(axis=1).astype(int)
    kind = (moves - searches)[np.arange(cohorts), lengths - 1]
    order = np.lexsort((lengths, moves[:, 0], kind))
    steps, places, cells = [], np.full((*watched.shape, stocks), -1), 0
    for own in np.unique(kind):
        for move in np.unique(moves[kind == own]):
            lag = move - moves[order, 0]
            (members,) = np.nonzero((kind[order] == own) & (lag >= 0) & (lag < lengths[order]))
            search = searches[order[members], lag[members]]
            ends = np.flatnonzero((np.diff(members) > 1) | (np.diff(search) != 0)) + 1
            for run, met in zip(np.split(members, ends), np.split(search, ends), strict=True):
                if len(run):
                    steps.append((move, met[0], run[0], len(run), cells))
                    block = np.arange(stocks * len(run)).reshape(stocks, -1)
                    places[order[run], lag[run]], cells = cells + block.T, cells + block.size
    inputs = [movement, *fishery, traits[order].T]
    places_of_inputs = np.cumsum([part.size for part in inputs[:-1]])
    plan = [
        [stocks, cohorts, len(steps), cells],
        places_of_inputs,
        steps,
        home[order].argmax(axis=1),
    ]
    size = 4 * cells + cohorts * (3 + 2 * stocks)
    slots = _call(tape, "follow_cohorts", plan, inputs, cells + cohorts, size)
    return [np.where(places < 0, ZERO, slots[places]), slots[cells:][np.argsort(order)]]


def dirichlet_multinomial(
    tape: TapeBuilder, varying: list[np.ndarray], data: list[Any]
) -> list[Any]:
    """Only the cohorts with fish, and their cells with recoveries, are visited."""
    live = data[1] > 0
    chances, seen = varying[0][live], varying[1][live]
    overdispersion = np.broadcast_to(varying[2], live.shape)[live]
    counts, total, known = (array[live] for array in data)
    some, unseen = counts > 0, total - counts.sum(axis=1)
    by_cohort = np.column_stack([total, unseen, known, np.cumsum(some.sum(axis=1))])
    plan, inputs = [len(total), by_cohort, counts[some]], [overdispersion, seen, chances[some]]
    size = 3 * len(total) + some.sum()
    kernel = _call(tape, "dirichlet_multinomial", plan, inputs, len(total), size)
    ways = gammaln(total + 1) - gammaln(unseen + 1) - gammaln(counts + 1).sum(axis=1)
    densities = np.full(live.shape, ZERO)
    densities[live] = tape.apply(op.ADD, kernel, tape.constant(ways))
    return [densities]


# In each, the first three arguments vary and the rest are data.
VARYING = 3
KERNELS: dict[str, Callable[..., list[Any]]] = {
    function.__name__: function for function in (follow_cohorts, dirichlet_multinomial)
}
