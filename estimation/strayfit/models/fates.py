"""What becomes of tagged cohorts, and the density of their recoveries.

These two are most of a tag model's cost, so each is one node of the PyMC graph, and the tape has
a kernel for it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from strayfit.models.base import log_arrangements, log_rising


def fused(function: Callable[..., list[Any]], xp: Any, *arguments: Any) -> list[Any]:
    if xp is np:
        return function(np, *arguments)
    from pytensor.compile.builders import OpFromGraph

    inputs = [argument.type() for argument in arguments]
    node = OpFromGraph(inputs, function(xp, *inputs), inline=True, name=function.__name__)
    return node(*arguments, return_list=True)


def follow_cohorts(
    xp: Any,
    movement: Any,
    found: Any,
    escaped: Any,
    home: Any,
    moves: Any,
    searches: Any,
    watched: Any,
) -> list[Any]:
    """One fish's chance of each recovery, as (..., cohort, step at large, stock), and their sum.

    `movement` is (..., kind of step, source, destination), with survival. `found` and `escaped`
    are (..., kind of season, stock). `moves` and `searches` give those kinds for each cohort and
    step at large. While a cohort is `watched`, `moves` counts up by one a step.
    """
    alive, chances = home, []
    for lag in range(moves.shape[1] if xp is np else moves.type.shape[1]):
        arrived = (alive[..., None, :] @ movement[..., moves[:, lag], :, :])[..., 0, :]
        chances.append(arrived * found[..., searches[:, lag], :] * watched[:, lag, None])
        alive = arrived * escaped[..., searches[:, lag], :]
    stacked = xp.stack(chances, axis=-2)
    return [stacked, stacked.sum(axis=(-2, -1))]


def concentrations(
    chances: Any, seen: Any, overdispersion: Any, total: Any, known: Any
) -> tuple[Any, Any, Any]:
    """Each cohort's precision, and its parts: each recovery, and never being recovered."""
    precision = total / overdispersion
    factor = precision / (known + (1 - known) * seen)
    return precision, chances * factor[..., None], known * precision * (1 - seen)


def dirichlet_multinomial(
    xp: Any, chances: Any, seen: Any, overdispersion: Any, counts: Any, total: Any, known: Any
) -> list[Any]:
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
