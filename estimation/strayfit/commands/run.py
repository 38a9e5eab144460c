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
from strayfit.summaries import (
    findings,
    fitted,
    paper,
    questions,
)
from strayfit.summaries.changes import with_changes
from strayfit.summaries.consequences import consequences
from strayfit.summaries.draws import draw_tree, sampled_values
from strayfit.summaries.main_result import main_result
from strayfit.summaries.outputs import statement_table, with_blank_text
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
    checked = check(
        settings.quickened() if quick or settings.quick else settings,
        source_dir=source_dir,
        progress=progress,
    )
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
    # A fit with no weight has no part in the bands, so its failure is only a warning.
    weighted = [
        (f, w) for s in posterior.stages.values() for f, w in zip(s.fits, s.weights, strict=True)
    ]
    used = [fit for fit, weight in weighted if weight] + extra
    refits += [fit for fit, weight in weighted if not weight] + posterior.fits_aside
    reported = [
        *fitted.reported(posterior),
        *(fitted.Reported(f.model.name, f.label, f, f.described[f.model.name]) for f in extra),
    ]

    whole = fitted.diagnostic_table(used, refits, dataset.spec)
    whole.include(fitted.parameter_tables(dataset, reported))
    whole.include(findings.findings(dataset, whole.tables | record.tables))
    whole.include(record)
    whole.include(questions.answers(posterior, whole.tables.get("effects")))
    if posterior.regimes and "questions" in whole.tables:
        whole.include(consequences(posterior, whole.tables["questions"]))
    for part in (
        tests,
        companions,
        fitted.prior_table(posterior.fits + posterior.fits_aside + extra, dataset.spec),
    ):
        whole.include(part)
    if dataset.spec.report.beside_paper:
        whole.include(paper.beside_paper(dataset, whole.tables))
    for notice in checked.notices:
        grave = notice in checked.ledger.warnings
        whole.say("warnings" if grave else "inputs", notice, "warning" if grave else "finding")
    tables = whole.tables | {
        "statements": statement_table(whole),
        "input_accounts": checked.accounts,
        "input_rows": checked.ledger.listing,
        "input_columns": checked.ledger.columns,
    }
    provenance = {
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": fit_cache.versions(),
        "checksums": checked.ledger.checksums,
        "fits": len(used + refits),
        "fits_reused": sum(fit.reused for fit in used + refits),
        "sampling_seconds": round(sum(fit.seconds for fit in used + refits), 2),
        "analysis_seconds": round(time.perf_counter() - started, 2),
    }
    result = Run(
        posterior.dataset,
        {k: with_blank_text(t) for k, t in tables.items()},
        draw_tree(posterior, reported, projection),
        provenance,
    )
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
