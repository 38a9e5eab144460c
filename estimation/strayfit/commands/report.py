"""`strayfit report`: a saved run's page and tables, written again."""

from pathlib import Path

from strayfit.results.run import Run, load


def report(run: str | Path, out: str | Path | None = None) -> Run:
    """Rebuild a saved run's report, tables and figures from its posterior.nc alone."""
    loaded = load(run)
    loaded.save(out or (run if Path(run).is_dir() else Path(run).parent))
    return loaded
