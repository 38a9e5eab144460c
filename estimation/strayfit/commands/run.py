"""The whole analysis: check, fit, compare, project and test."""

import time
from contextlib import nullcontext
from datetime import UTC, datetime
from pathlib import Path

from strayfit.commands.check import check
from strayfit.commands.diff import comparison
from strayfit.companions.sections import companion_sections
from strayfit.dataset import Dataset
from strayfit.inference import cache as fit_cache
from strayfit.inference.fitting import Fitter
from strayfit.inference.stages import fit_posterior
from strayfit.results.run import Run, open_run
from strayfit.results.storage import posterior_file
from strayfit.spec import SpecLike, load_spec, validated
from strayfit.summaries.assembly import FitsOfRun, all_tables
from strayfit.summaries.fits.draws import draw_tree, sampled_values
from strayfit.summaries.main_result import main_result
from strayfit.summaries.outputs import Provenance
from strayfit.summaries.refits.changes import changed_inputs, settings_that_differ, with_changes
from strayfit.summaries.refits.settings import as_given
from strayfit.support.arguments import optional_path, whole_number
from strayfit.support.cluster import connect
from strayfit.support.errors import InputError
from strayfit.support.files import check_run_folder, withdraw
from strayfit.support.progress import Progress
from strayfit.support.records import Record, listing
from strayfit.trust.new_season import score_season
from strayfit.trust.suite import run_checks


def run(
    spec: SpecLike | None = None,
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

    `spec` is a TOML file, a bundled name, or the same settings as a dict. By default it is the
    spec.toml of the working folder, or the example if there is none. Bad input raises InputError
    before any sampling. Check `Run.converged` before using the results: a run that did not converge
    is written beside one that did. `scheduler` is the address of a dask scheduler, on whose workers
    the sampling is then done.
    """
    started, bars = time.perf_counter(), Progress(progress)
    settings = given = load_spec(spec)
    if seed is not None:
        seed = whole_number(seed, "seed", least=0)
        validated(type(settings), {"seed": seed}, "--seed")
        settings = settings.changed(seed=seed)
    if folder := optional_path(out, "out"):
        check_run_folder(folder)
    settings = settings.quickened() if quick or settings.quick else settings
    checked = check(settings, source_dir=source_dir, progress=progress)
    for notice in checked.notices:
        bars.note(notice)

    dataset = checked.dataset
    replaced = _replaced(folder, dataset, bars) if folder else None
    season = score_season(replaced, dataset) if replaced else Record()
    for said in season.statements:
        bars.note(said.text)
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
    provenance: Provenance = {
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": fit_cache.versions(),
        "checksums": checked.ledger.checksums,
        "given": as_given(given, posterior.dataset.spec),
        "worked_out": settings_that_differ(settings, dataset.spec),
        **fits.costs,  # type: ignore[typeddict-item]
        "analysis_seconds": round(time.perf_counter() - started, 2),
    }
    draws = draw_tree(posterior, fits.reported, projection)
    result = Run(posterior.dataset, tables, draws, provenance)
    return _write(result, replaced, season, folder, bars) if folder else result


def _replaced(folder: Path, dataset: Dataset, progress: Progress) -> Run | None:
    """The folder's run, if it can be read and has any of these stocks."""
    if not posterior_file(folder).exists():
        return None
    try:
        earlier = open_run(folder)
    except InputError as error:
        progress.note(f"There is no comparison with the earlier run. {error}")
        return None
    related = not dataset.stocks or set(earlier.dataset.stocks) & set(dataset.stocks)
    return earlier if related else None


def _write(
    result: Run, replaced: Run | None, season: Record, folder: Path, progress: Progress
) -> Run:
    """Save the run and, if the earlier one had other inputs or settings, what changed."""
    from strayfit.reporting.figures.style import undrawable
    from strayfit.results.folders import CHANGES

    changes = None
    if replaced and changed_inputs(replaced, result).empty:
        result = with_changes(result, replaced, None)
    elif replaced:
        try:
            changes = comparison(replaced, result, season)
            result = with_changes(result, replaced, changes)
        except InputError as error:
            progress.note(f"There is no comparison with the earlier run. {error}")
    if names := undrawable([*result.dataset.stocks, *result.dataset.regimes]):
        progress.note(
            f"The figures' font lacks letters of {listing(names)}, so shows boxes."
            " Tables are not affected."
        )
    with progress.task("Writing the report", 1) as advance:
        place = result.save(folder).parent
        advance()
    if changes:
        withdraw(place / CHANGES, "diff")  # so that a failure leaves none of an earlier run
        progress.note(f"What changed: {changes.save(place / CHANGES)}")
    return result
