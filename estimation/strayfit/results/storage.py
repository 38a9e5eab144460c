"""posterior.nc, the one file that holds all of a run."""

import json
import re
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypedDict

import numpy as np
import pandas as pd
import xarray as xr

from strayfit.dataset import Dataset
from strayfit.results import migrations, netcdf
from strayfit.spec import Spec
from strayfit.summaries.outputs import Outline, RunOutputs
from strayfit.support.errors import InputError
from strayfit.support.files import last_whole

FORMAT_VERSION = 4
POSTERIOR = "posterior.nc"
# JSON has no infinity, so these are text, as in the CSV files.
_INFINITIES = {np.inf: "Inf", -np.inf: "-Inf"}
Cell = str | float | None


class _Column(TypedDict):
    name: str
    type: str
    values: list[Cell]


def _encode(tables: dict[str, pd.DataFrame]) -> xr.Dataset:
    """Each table as UTF-8 JSON, which keeps its types and is far quicker than a group each."""

    def encoded(table: pd.DataFrame) -> np.ndarray:
        columns = [
            {"name": name, "type": _kind(cells), "values": _plain(cells)}
            for name, cells in table.items()
        ]
        return np.frombuffer(json.dumps(columns, allow_nan=False).encode(), np.uint8)

    return xr.Dataset({name: (f"{name}_byte", encoded(table)) for name, table in tables.items()})


def _plain(cells: pd.Series) -> list[Cell]:
    if _kind(cells) == "float64":
        return [None if v != v else _INFINITIES.get(v, v) for v in cells.astype(float).tolist()]
    return cells.to_numpy(object, na_value=None).tolist() if cells.hasnans else cells.tolist()


def _kind(cells: pd.Series) -> str:
    return {"f": "float64", "i": "int64", "u": "int64", "b": "bool"}.get(cells.dtype.kind, "str")


def _decode(group: xr.DataTree) -> dict[str, pd.DataFrame]:
    def decoded(column: _Column) -> pd.Series:
        if column["type"] == "str":
            return pd.Series([value or "" for value in column["values"]], dtype=str)
        values = [float(value) if isinstance(value, str) else value for value in column["values"]]
        return pd.Series(values, dtype=column["type"])

    for name in map(str, group.data_vars):
        if not re.fullmatch(r"\w+", name, re.ASCII):  # it becomes a file's name
            raise netcdf.OutsideReference(f"{name!r} is no name for a table")
    return {
        str(name): pd.DataFrame(
            {c["name"]: decoded(c) for c in json.loads(array.to_numpy().tobytes())}
        )
        for name, array in group.data_vars.items()
    }


def _stacked(draws: xr.Dataset) -> xr.Dataset:
    """With the quantities that have the same dimensions as one array, whose `quantities` names its
    rows. A fit has dozens, and xarray takes milliseconds to write each array, however small."""
    alike: dict[tuple[Hashable, ...], list[str]] = {}
    for name, array in draws.data_vars.variables.items():
        alike.setdefault(array.dims, []).append(str(name))
    stacks = {
        f"stack_{number}": (
            (f"quantity_{number}", *dims),
            np.stack([draws.variables[name].values for name in names]),
            {"quantities": json.dumps(names)},
        )
        for number, (dims, names) in enumerate(alike.items(), 1)
    }
    return xr.Dataset(stacks, draws.coords)


def _unstacked(stacks: xr.Dataset) -> xr.Dataset:
    draws = {
        name: (stack.dims[1:], values)
        for stack in stacks.data_vars.variables.values()
        for name, values in zip(json.loads(stack.attrs["quantities"]), stack.values, strict=True)
    }
    return xr.Dataset(draws, stacks.coords)


def _change_fits(tree: xr.DataTree, change: Callable[[xr.Dataset], xr.Dataset]) -> None:
    for group in ("fits", "rivals"):
        for fit in tree[group].children.values() if group in tree.children else []:
            fit.children["posterior"].dataset = change(fit.children["posterior"].to_dataset())


def write_posterior(run: RunOutputs, path: Path) -> None:
    """Write the whole run as one netCDF file."""
    tree = run.draws.copy()
    _change_fits(tree, _stacked)
    tree["inputs"], tree["tables"] = (xr.DataTree(_encode(t)) for t in (run.inputs, run.tables))
    tree.attrs = {
        "format_version": FORMAT_VERSION,
        "seed": run.spec.seed,
        "simulated": ", ".join(run.dataset.simulated),
        "spec": run.spec.model_dump_json(),
        "provenance": json.dumps(run.provenance, allow_nan=False),
    }
    netcdf.write_tree(tree, path)


def posterior_file(path: Path) -> Path:
    """The posterior.nc of a run's folder, or the file itself."""
    if not path.is_dir():
        return last_whole(path)
    file = last_whole(path / POSTERIOR)
    if not file.resolve().is_relative_to(path.resolve()):
        remedy = "If you trust that file, give its own path."
        raise InputError("this is a link to a file outside the run.", remedy, file=file)
    return file


def read_posterior(path: Path) -> RunOutputs:
    """Open a saved run, given its folder or its posterior.nc."""
    with _opened(posterior_file(path)) as tree:
        version = tree.attrs["format_version"]
        spec = Spec.model_validate(migrations.settings_of(json.loads(tree.attrs["spec"]), version))
        tables = _decode(tree.children["tables"])
        dataset = Dataset(spec, _decode(tree.children["inputs"]), tables.get("shifts"))
        draws = tree.drop_nodes(["inputs", "tables"])
        draws.attrs = {}
        if migrations.has_stacks(version):
            _change_fits(draws, _unstacked)
        provenance = json.loads(tree.attrs["provenance"])
        return migrations.run_of(RunOutputs(dataset, tables, draws, provenance), version)


def read_outline(path: Path) -> Outline:
    """What a saved run is of, and whether it converged, without reading its draws."""
    wanted = ["inputs/stocks", "inputs/biomass", "tables/diagnostics"]
    with _opened(posterior_file(path), wanted) as tree:
        return Outline(
            inputs=_decode(tree.children["inputs"]),
            diagnostics=_decode(tree.children["tables"])["diagnostics"],
            simulated=bool(tree.attrs["simulated"]),
        )


@contextmanager
def _opened(file: Path, only: list[str] | None = None) -> Iterator[xr.DataTree]:
    """The file's checked arrays. A failure to make sense of them is the file's fault."""
    remedy = "Give a folder that `strayfit run` wrote, or its posterior.nc."
    if not file.is_file():
        raise InputError("no such file.", remedy, file=file)
    try:
        if not (sealed := netcdf.is_sealed(file)):
            migrations.hold_to_record(file)
        tree = netcdf.read_tree(file, only)
        if (version := tree.attrs["format_version"]) > FORMAT_VERSION:
            problem = f"this run has format {version}, and this strayfit reads up to"
            raise InputError(f"{problem} {FORMAT_VERSION}.", "Upgrade strayfit.", file=file)
        if migrations.has_checksum(version) and not sealed:
            raise netcdf.Damaged("its checksum is gone")
        yield tree
    except InputError:
        raise
    except netcdf.OutsideReference as error:
        remedy = "strayfit writes no such file, so ask for the run again."
        raise InputError(f"this run cannot be opened: {error}.", remedy, file=file) from None
    except netcdf.Damaged as error:
        remedy = "It was damaged or edited. Copy it again, or run its spec again."
        raise InputError(f"this is not a whole strayfit run: {error}.", remedy, file=file) from None
    except (OSError, RuntimeError, LookupError, ValueError, TypeError) as error:  # as HDF5 fails
        problem = f"this is not a whole strayfit run ({type(error).__name__})."
        raise InputError(problem, remedy, file=file) from error
