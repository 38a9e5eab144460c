"""`strayfit report`: a saved run's page and tables, written again."""

from pathlib import Path

from strayfit.results.run import Run, load
from strayfit.results.storage import posterior_file
from strayfit.support.errors import InputError
from strayfit.support.files import digest_of


def report(run: str | Path, out: str | Path | None = None) -> Run:
    """Rebuild a saved run's report, tables and figures from its posterior.nc alone."""
    from strayfit.results.folders import write_run

    loaded, file = load(run), posterior_file(run)
    folder = Path(out) if out else Path(run) if Path(run).is_dir() else Path(run).parent
    resident = posterior_file(folder) if out is None else file
    if resident != file and resident.is_file() and digest_of(resident) != digest_of(file):
        remedy = "Give --out, a folder for this one's report."
        raise InputError("this folder holds a different run.", remedy, file=folder)
    write_run(loaded, folder, stored=file)
    return loaded
