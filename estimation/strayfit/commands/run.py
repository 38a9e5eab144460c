"""The whole analysis: check, fit, compare, project and test."""

import time
from contextlib import nullcontext
from datetime import UTC, datetime
from pathlib import Path

from strayfit.commands.check import check
from strayfit.commands.diff import diff
from strayfit.companions.sections import companion_sections
from strayfit.inference import cache as fit_cache
from strayfit.inference.fitting import Fitter
from strayfit.inference.stages import fit_posterior
from strayfit.results.run import Run, load
from strayfit.results.storage import POSTERIOR
from strayfit.spec import SpecLike, load_spec, validated
from strayfit.summaries.assembly import FitsOfRun, all_tables
from strayfit.summaries.changes import settings_that_differ, with_changes
from strayfit.summaries.draws import draw_tree, sampled_values
from strayfit.summaries.main_result import main_result
from strayfit.support.cluster import connect
from strayfit.support.errors import InputError
from strayfit.support.files import check_run_folder, withdraw
from strayfit.support.progress import Progress
from strayfit.support.records import listing
from strayfit.trust.suite import run_checks


def run(
    spec: SpecLike = "example",
    out: str | Path | None = None,
    *,
    quick: bool = False,
    seed: int | None = None,
    source_dir: str | Path | None = None,
    cache: bool = True,
    progress: bool = True,
    scheduler: str | None = None,
) -> Run:
    """Run an analysis, and write it to `out` if that is given.

    `spec` is a TOML file, a bundled name, or the same settings as a dict. Bad input raises
    InputError before any sampling. Check `Run.converged` before using the results. `scheduler`
    is the address of a dask scheduler, on whose workers the sampling is then done.
    """
    started, bars = time.perf_counter(), Progress(progress)
    settings = load_spec(spec)
    if seed is not None:
        validated(type(settings), {"seed": seed}, "--seed")
        settings = settings.changed(seed=seed)
    if out is not None:
        check_run_folder(Path(out))
    settings = settings.quickened() if quick or settings.quick else settings
    checked = check(settings, source_dir=source_dir, progress=progress)
    for notice in checked.notices:
        bars.note(notice)

    dataset = checked.dataset
    replaced = _replaced(Path(out), bars) if out is not None else None
    earlier = (
        sampled_values(replaced.draws) if replaced and cache and dataset.has("releases") else {}
    )
    with connect(scheduler) if scheduler else nullcontext() as client:
        fitter = Fitter(dataset.spec, cache, progress=bars, client=client, earlier=earlier)
        posterior = fit_posterior(dataset, fitter, bars)
        record, projection = main_result(posterior, bars)
        tests, refits = run_checks(posterior, projection, fitter, bars)
        companions, extra = companion_sections(posterior, record.tables, fitter, bars)
    if any(fit.label in earlier and not fit.reused for fit in posterior.fits):
        record.say(
            "inputs", "The tags' chains started from the draws of the run that this replaced."
        )
    fits = FitsOfRun.of(posterior, extra, refits)
    tables = all_tables(posterior, fits, record, [tests, companions], checked.notes)
    provenance = {
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": fit_cache.versions(),
        "checksums": checked.ledger.checksums,
        "worked_out": settings_that_differ(settings, dataset.spec),
        **fits.costs,
        "analysis_seconds": round(time.perf_counter() - started, 2),
    }
    draws = draw_tree(posterior, fits.reported, projection)
    result = Run(posterior.dataset, tables, draws, provenance)
    return result if out is None else _write(result, replaced, Path(out), bars)


def _replaced(folder: Path, progress: Progress) -> Run | None:
    try:
        return load(folder) if (folder / POSTERIOR).exists() else None
    except InputError as error:
        progress.note(f"The earlier run is replaced without comparison. {error}")
        return None


def _write(result: Run, replaced: Run | None, folder: Path, progress: Progress) -> Run:
    """Save the run and, if it replaces one with other inputs or settings, what changed."""
    changes, same = None, False
    if replaced:
        try:
            changes = diff(replaced, result)
            same = changes.tables["changed_inputs"].empty
        except InputError as error:
            progress.note(f"The earlier run is replaced without comparison. {error}")
    if changes and replaced:
        result = with_changes(result, replaced, None if same else changes)
    from strayfit.reporting.figures.style import undrawable

    if names := undrawable([*result.dataset.stocks, *result.dataset.regimes]):
        progress.note(
            f"The figures' font lacks letters of {listing(names)}, so shows boxes."
            " Tables are not affected."
        )
    with progress.task("Writing the report", 1) as advance:
        result.save(folder)
        advance()
    if not same:
        withdraw(folder / "changes", "diff")  # it describes a run that is gone
    if changes and not same:
        progress.note(f"What changed: {changes.save(folder / 'changes')}")
    return result
