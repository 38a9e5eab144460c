"""A finished run, and posterior.nc, the one file that holds all of it."""

import io
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from strayfit.errors import InputError
from strayfit.inputs.dataset import Dataset
from strayfit.reporting.files import recover
from strayfit.spec import Spec

FORMAT_VERSION = 2
POSTERIOR = "posterior.nc"
# The sections of `statements` that open the report, in order.
FINDINGS = ("risk", "findings", "sources_of_biomass", "questions")


@dataclass(frozen=True, repr=False)
class Run:
    """The result of `strayfit.run` or `strayfit.load`.

    `tables` holds every output table by name. `draws` has the groups `posterior/<component>`
    (each hypothesis), `mixture` (what was projected) and `projection` (what came of it).
    """

    dataset: Dataset
    tables: dict[str, pd.DataFrame]
    draws: xr.DataTree
    provenance: dict[str, Any]

    @property
    def spec(self) -> Spec:
        return self.dataset.spec

    @property
    def inputs(self) -> dict[str, pd.DataFrame]:
        return self.dataset.tables

    @property
    def converged(self) -> bool:
        """Whether every fit that the results use passed its checks."""
        diagnostics = self.tables["diagnostics"]
        return bool(diagnostics.loc[diagnostics["used"], "converged"].all())

    def statements(self, *sections: str) -> pd.DataFrame:
        said = self.tables["statements"]
        return pd.concat([said[said["section"] == section] for section in sections])

    @property
    def findings(self) -> list[str]:
        return list(self.statements(*FINDINGS)["text"])

    @property
    def warnings(self) -> list[str]:
        return list(self.statements("warnings")["text"])

    def save(self, folder: str | Path) -> Path:
        """Write the report, posterior.nc, tables and figures, and return the report's path."""
        from strayfit.reporting.outputs import write_run

        return write_run(self, Path(folder))

    def __repr__(self) -> str:
        lines = [f"Run: {self.spec.title}", *(f"Warning: {text}" for text in self.warnings)]
        return "\n".join([*lines, *self.findings, f"Tables: {', '.join(self.tables)}"])


def with_blank_text(table: pd.DataFrame) -> pd.DataFrame:
    """Missing text is empty text, as it is in the CSV files and after `load`."""
    text = [name for name, cells in table.items() if cells.dtype.kind not in "fiub"]
    return table.fillna(dict.fromkeys(text, "")).astype(dict.fromkeys(text, str))


def _encode(tables: dict[str, pd.DataFrame]) -> xr.Dataset:
    """Each table as UTF-8 JSON, which keeps its types and is far quicker than a group each."""

    def encoded(table: pd.DataFrame) -> np.ndarray:
        columns = [
            {
                "name": name,
                "type": _kind(cells),
                "values": cells.astype(object).where(cells.notna(), None).tolist(),
            }
            for name, cells in table.items()
        ]
        return np.frombuffer(json.dumps(columns).encode(), np.uint8)

    return xr.Dataset({name: (f"{name}_byte", encoded(table)) for name, table in tables.items()})


def _kind(cells: pd.Series) -> str:
    return {"f": "float64", "i": "int64", "u": "int64", "b": "bool"}.get(cells.dtype.kind, "str")


def _decode(group: xr.DataTree) -> dict[str, pd.DataFrame]:
    def decoded(column: dict[str, Any]) -> pd.Series:
        if column["type"] == "str":
            return pd.Series([value or "" for value in column["values"]], dtype=str)
        return pd.Series(column["values"], dtype=column["type"])

    return {
        str(name): pd.DataFrame(
            {c["name"]: decoded(c) for c in json.loads(array.to_numpy().tobytes())}
        )
        for name, array in group.data_vars.items()
    }


def write_posterior(run: Run, path: Path) -> None:
    tree = run.draws.copy()
    tree["inputs"], tree["tables"] = (xr.DataTree(_encode(t)) for t in (run.inputs, run.tables))
    tree.attrs = {
        "format_version": FORMAT_VERSION,
        "seed": run.spec.seed,
        "simulated": ", ".join(run.dataset.simulated),
        "spec": run.spec.model_dump_json(),
        "provenance": json.dumps(run.provenance),
    }
    packed = {
        f"/{g}": {name: {"zlib": True} for name in tree[g].data_vars} for g in ("inputs", "tables")
    }
    # Through memory, since HDF5 crashes the process if the disk fills under it.
    content = io.BytesIO()
    tree.to_netcdf(content, engine="h5netcdf", encoding=packed)
    path.write_bytes(content.getbuffer())


def _migrated(settings: dict[str, Any], version: int) -> dict[str, Any]:
    """Format 1 had only the mass balance, and so no setting for it."""
    return settings | {"population": {"model": "mass_balance"}} if version == 1 else settings


def load(path: str | Path) -> Run:
    """Open a saved run, given its folder or its posterior.nc."""
    file = Path(path) / POSTERIOR if Path(path).is_dir() else Path(path)
    recover(file.parent)
    remedy = "Give a folder that `strayfit run` wrote, or its posterior.nc."
    if not file.is_file():
        raise InputError("no such file.", remedy, file=file)
    try:
        with xr.open_datatree(file, engine="h5netcdf") as opened:
            tree = opened.load()
        version = int(tree.attrs["format_version"])
        if version <= FORMAT_VERSION:
            spec = Spec.model_validate(_migrated(json.loads(tree.attrs["spec"]), version))
            dataset = Dataset(spec, _decode(tree.children["inputs"]))
            draws = tree.drop_nodes(["inputs", "tables"])
            draws.attrs = {}
            return Run(
                dataset,
                _decode(tree.children["tables"]),
                draws,
                json.loads(tree.attrs["provenance"]),
            )
    except (OSError, KeyError, ValueError) as error:
        problem = f"this is not a whole strayfit run ({type(error).__name__})."
        raise InputError(problem, remedy, file=file) from error
    problem = f"this run has format {version}, and this strayfit reads up to {FORMAT_VERSION}."
    raise InputError(problem, "Upgrade strayfit.", file=file)


def report(run: str | Path, out: str | Path | None = None) -> Run:
    """Rebuild a saved run's report, tables and figures from its posterior.nc alone."""
    loaded = load(run)
    loaded.save(out or (run if Path(run).is_dir() else Path(run).parent))
    return loaded


def earlier_tag_draws(folder: Path) -> dict[str, dict[str, np.ndarray]]:
    return {}
