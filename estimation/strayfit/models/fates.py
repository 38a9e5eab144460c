"""What becomes of tagged cohorts, and the density of their recoveries.

These two are most of a tag model's cost, so each is one node of the PyMC graph, and the tape has
a kernel for it.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING, cast

import numpy as np

from strayfit.models.base import log_arrangements, log_rising
from strayfit.support.arrays import Array, Backend

if TYPE_CHECKING:
    from pytensor.compile.builders import OpFromGraph
    from pytensor.graph import Variable
    from pytensor.graph.type import Type


def fused(function: Callable[..., list[Array]], xp: Backend, *arguments: Array) -> list[Array]:
    """Call the function; in a graph, as one node that the tape can recognise."""
    if xp is np:
        return function(np, *arguments)
    node = _node(function, xp, *(cast("Variable", argument).type for argument in arguments))
    return node(*arguments, return_list=True)


@lru_cache(maxsize=8)  # PyMC asks for each several times, and years of months are slow to unroll
def _node(function: Callable[..., list[Array]], xp: Backend, *types: "Type") -> "OpFromGraph":
    from pytensor.compile.builders import OpFromGraph

    inputs = [kind() for kind in types]
    outputs = cast("list[Variable]", function(xp, *inputs))
    return OpFromGraph(inputs, outputs, inline=True, name=function.__name__)


def follow_cohorts(
    xp: Backend,
    movement: Array,
    fishery: Array,
    traits: Array,
    home: Array,
    moves: Array,
    searches: Array,
    searched: Array,
) -> list[Array]:
    """One fish's chance of each recovery, as (..., cohort, step at large, stock), and their sum.

    `movement` is (..., kind of step, source, destination), and its rows sum to 1. `fishery` is
    (..., 2, kind of season, stock): the chances that a fish which arrives is found, and that it
    is not caught. `moves` and `searches` give those kinds for each cohort and step at large.
    It meets a fishery only in the steps in which it is `searched`, and until the last of those both
    kinds count up by one a step.

    `traits` is (..., cohort, 1 + stock): a factor u on the odds of leaving, and then survival in
    each stock over half a step, which a fish meets both before and after its move.
    Where a share r leaves, the cohort makes u / (1 + (u - 1) r) times the moves.
    """
    found, escaped = fishery[..., 0, :, :], fishery[..., 1, :, :]
    odds, survival = traits[..., :1], traits[..., 1:]
    alive = home * survival
    # In a graph, only a variable's type knows its shape.
    stocks, lags = (getattr(array, "type", array).shape[1] for array in (home, moves))
    leaving = 1 - (movement * np.eye(stocks)).sum(axis=-1)
    chances = []
    for lag in range(lags):
        move, search = moves[:, lag], searches[:, lag]
        movers = alive * odds / (1 + (odds - 1) * leaving[..., move, :])
        arrived = alive - movers + (movers[..., None, :] @ movement[..., move, :, :])[..., 0, :]
        arrived = arrived * survival
        looked_for = searched[:, lag, None]
        chances.append(arrived * (looked_for * found[..., search, :]))
        alive = arrived * (1 - looked_for * (1 - escaped[..., search, :])) * survival
    stacked = xp.stack(chances, axis=-2)
    return [stacked, stacked.sum(axis=(-2, -1))]


def concentrations(
    chances: Array, seen: Array, overdispersion: Array, total: Array, known: Array
) -> tuple[Array, Array, Array]:
    """Each cohort's precision, and its parts: each recovery, and never being recovered."""
    precision = total / overdispersion
    factor = precision / (known + (1 - known) * seen)
    return precision, chances * factor[..., None], known * precision * (1 - seen)


def dirichlet_multinomial(
    xp: Backend,
    chances: Array,
    seen: Array,
    overdispersion: Array,
    counts: Array,
    total: Array,
    known: Array,
) -> list[Array]:
    """Each cohort's log density, for `counts` as (cohort, cell). `seen` sums the `chances`.

    Where the number released is not `known`, `total` is the number recovered. The
    `overdispersion` is each cohort's, or has an axis of one for them all.
    """
    precision, recovered, never = concentrations(chances, seen, overdispersion, total, known)
    unseen = total - counts.sum(axis=-1)
    return [
        log_rising(recovered, counts, xp).sum(axis=-1)
        + log_rising(never, unseen, xp)
        - log_rising(precision, total, xp)
        + log_arrangements(xp.concatenate([counts, unseen[:, None]], axis=1), xp)
    ]
