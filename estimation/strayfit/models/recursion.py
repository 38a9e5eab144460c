"""A recursion through the years, as a Python loop for NumPy and as a scan for PyTensor."""

from collections.abc import Callable
from typing import Any

import numpy as np

from strayfit.models.base import Arrays

# From the state, one year of each series and the fixed arrays: the next state, and outputs.
Step = Callable[[Arrays, Arrays, Arrays], tuple[Arrays, Arrays]]


def recur(
    step: Step, state: Arrays, series: Arrays, fixed: Arrays, wanted: list[str], xp: Any
) -> Arrays:
    """The `wanted` outputs as (..., year, column), from series that are (..., year, column).

    `step` must take every array from its arguments. With NumPy, the last state is returned too.
    """
    if xp is np:
        return _loop(step, state, series, fixed, wanted)
    import pytensor
    from pytensor.graph.replace import graph_replace

    def body(*given: Any) -> list[Any]:
        arguments = iter(given)
        year, before, constant = (
            {name: next(arguments) for name in group} for group in (series, state, fixed)
        )
        after, outputs = step(before, year, constant)
        kept = [xp.specify_shape(after[name], before[name].type.shape) for name in state]
        return kept + [outputs[name] for name in wanted]

    # A scan works out its states' shapes through their whole graphs, so it is given stand-ins.
    starts = {name: array.type() for name, array in state.items()}
    results = pytensor.scan(
        body,
        sequences=list(series.values()),
        outputs_info=[*starts.values(), *[None] * len(wanted)],
        non_sequences=[xp.as_tensor(value) for value in fixed.values()],
        strict=True,
        return_updates=False,
    )
    real = {starts[name]: state[name] for name in state}
    return dict(zip(wanted, graph_replace(results[len(state) :], real), strict=True))


def _loop(step: Step, state: Arrays, series: Arrays, fixed: Arrays, wanted: list[str]) -> Arrays:
    # With draws varying fastest, NumPy's inner loops are thousands long and not a few stocks.
    state, fixed = ({k: np.asfortranarray(v) for k, v in group.items()} for group in (state, fixed))
    found: dict[str, list[Any]] = {name: [] for name in wanted}
    for year in range(next(iter(series.values())).shape[-2]):
        rows = {name: np.asfortranarray(array[..., year, :]) for name, array in series.items()}
        state, outputs = step(state, rows, fixed)
        for name in wanted:
            found[name].append(outputs[name])
    return state | {
        name: np.stack(np.broadcast_arrays(*rows), axis=-2) for name, rows in found.items()
    }
