"""`strayfit report`: a saved run's page and tables, written again."""

from pathlib import Path

from strayfit.results.run import Run, open_run
from strayfit.results.storage import POSTERIOR, posterior_file
from strayfit.support.arguments import as_path, optional_path
from strayfit.support.errors import InputError
from strayfit.support.files import digest_of


def report(run: str | Path | Run, out: str | Path | None = None) -> Run:
    """Rebuild a run's report, tables and figures from its posterior.nc alone.

    They go beside that file, or to `out`, which may not hold a different run.
    """
    from strayfit.results.folders import write_run

    opened, folder, file = open_run(run), optional_path(out, "out"), None
    if not isinstance(run, Run):
        path = as_path(run, "run")
        file = posterior_file(path)
        folder = folder or (path if path.is_dir() else path.parent)
    if folder is None:
        raise InputError("a run in memory has no folder.", "Give `out`.")
    if (folder / POSTERIOR).is_file() and not _holds(folder, opened, file):
        remedy = "Give --out, a folder for this one's report."
        raise InputError("this folder holds a different run.", remedy, file=folder)
    write_run(opened, folder, stored=file)
    return opened


def _holds(folder: Path, run: Run, file: Path | None) -> bool:
    resident = posterior_file(folder)
    if file and (file == resident or digest_of(file) == digest_of(resident)):
        return True
    there = open_run(resident)
    same_settings = there.spec.model_dump_json() == run.spec.model_dump_json()
    return same_settings and there.provenance == run.provenance
