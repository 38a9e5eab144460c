"""The comparison's draws as posterior.nc holds them, so that a further question needs no fit."""

import json

import numpy as np
import xarray as xr

from strayfit.inference.changes import Comparison
from strayfit.inference.weighing import ProcessDraws
from strayfit.models.change.errors import Process, YearlyErrors
from strayfit.support.arrays import Array

_BY_CELL = ("draw", "year", "stock")


def _compact(name: str, array: Array) -> tuple[tuple[str, ...], Array]:
    """Without the axes along which it only repeats."""
    repeats = [axis for axis in range(3) if (array == array.take([0], axis)).all()]
    if name == "errors":
        repeats = []
    kept = tuple(0 if axis in repeats else slice(None) for axis in range(3))
    dims = tuple(dim for axis, dim in enumerate(_BY_CELL) if axis not in repeats)
    return dims, np.array(array[kept], np.float32)


def _process_group(kept: ProcessDraws) -> xr.Dataset:
    process = kept.process
    arrays = {name: _compact(name, array) for name, array in kept.errors._asdict().items()}
    arrays |= {
        "own_drift_sd": (("draw",), kept.own_drift_sd),
        "log_mixture": (("draw",), kept.log_mixture),
        "level": (("draw", "stock"), kept.level),
    }
    if process.harvest is not None:
        arrays["harvest"] = (("year",), process.harvest)
    return xr.Dataset(arrays, {"year": process.years}, {"delays": json.dumps(process.delays)})


def comparison_tree(comparison: Comparison, population: xr.Dataset) -> xr.DataTree:
    """A group for each process, and the `population`'s draws as they have been labelled."""
    groups = {
        f"processes/{kept.process.name}": _process_group(kept) for kept in comparison.processes
    }
    root = xr.Dataset(attrs={"converged": int(comparison.converged)})
    return xr.DataTree.from_dict({"/": root, "population": population, **groups})


def _process_draws(name: str, group: xr.Dataset) -> ProcessDraws:
    def whole(array: xr.DataArray) -> Array:
        return array.broadcast_like(group["errors"]).transpose(*_BY_CELL).to_numpy().astype(float)

    harvest = group["harvest"].to_numpy() if "harvest" in group else None
    return ProcessDraws(
        process=Process(name, group["year"].to_numpy(), json.loads(group.attrs["delays"]), harvest),
        errors=YearlyErrors(*(whole(group[field]) for field in YearlyErrors._fields)),
        own_drift_sd=group["own_drift_sd"].to_numpy(),
        log_mixture=group["log_mixture"].to_numpy(),
        level=group["level"].to_numpy(),
    )


def stored_processes(tree: xr.DataTree) -> list[ProcessDraws]:
    """From what `comparison_tree` gave."""
    groups = tree["processes"].children
    return [_process_draws(name, node.to_dataset()) for name, node in groups.items()]
