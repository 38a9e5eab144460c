"""`strayfit report`: a saved run's page and tables, written again."""

from pathlib import Path

from strayfit.results.run import Run, load
from strayfit.results.storage import POSTERIOR


def report(run: str | Path, out: str | Path | None = None) -> Run:
    """Rebuild a saved run's report, tables and figures from its posterior.nc alone."""
    from strayfit.results.folders import write_run

    loaded, file = load(run), Path(run) / POSTERIOR if Path(run).is_dir() else Path(run)
    write_run(loaded, Path(out or file.parent), stored=file)
    return loaded
