"""The whole analysis: check, fit, compare, project and test."""

import time
from contextlib import nullcontext
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd

from strayfit.changes import diff
from strayfit.checking import check
from strayfit.cluster import connect
from strayfit.companions.sections import companion_sections
from strayfit.errors import InputError
from strayfit.inference import cache as fit_cache
from strayfit.inference.fitting import Fit, Fitter
from strayfit.inference.posterior import Posterior
from strayfit.inference.stages import fit_posterior
from strayfit.management.evaluation import Evaluation
from strayfit.management.futures import Fitted
from strayfit.models.base import Described
from strayfit.progress import Progress
from strayfit.records import Record, listing
from strayfit.reporting.files import check_run_folder, withdraw
from strayfit.results import POSTERIOR, Run, earlier_tag_draws, with_blank_text
from strayfit.spec import SpecLike, load_spec, validated
from strayfit.summaries import (
    curves,
    findings,
    fitted,
    hypotheses,
    movement,
    paper,
    population,
    projected,
    questions,
)
from strayfit.summaries.consequences import consequences
from strayfit.summaries.draws import draw_tree
from strayfit.summaries.outlook import outlook_tables
from strayfit.trust import (
    forecasts,
    predictive,
    retrospective,
    sensitivity,
    sources,
    structure,
    tag_data,
)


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
    earlier = earlier_tag_draws(Path(out)) if out and cache and dataset.has("releases") else {}
    with connect(scheduler) if scheduler else nullcontext() as client:
        fitter = Fitter(dataset.spec, cache, progress=bars, client=client, earlier=earlier)
        posterior = fit_posterior(dataset, fitter, bars)
        record, projection = _main_result(posterior, bars)
        tests, refits = _trust(posterior, projection, fitter, bars)
        companions, extra = companion_sections(posterior, record.tables, fitter, bars)
    if any(fit.label in earlier and not fit.reused for fit in posterior.fits):
        record.say(
            "inputs", "The tags' chains started from the draws of the run that this replaced."
        )
    used = posterior.fits + posterior.rival_fits + extra
    reported = [
        *fitted.reported(posterior),
        *((f.model.name, f.label, f, f.described[f.model.name]) for f in extra),
    ]

    whole = fitted.diagnostic_table(used, refits, dataset.spec)
    whole.include(fitted.parameter_tables(dataset, reported))
    whole.include(findings.findings(dataset, whole.tables | record.tables))
    whole.include(record)
    whole.include(questions.answers(posterior, whole.tables.get("effects")))
    if posterior.regimes and "questions" in whole.tables:
        whole.include(consequences(posterior, whole.tables["questions"]))
    for part in (tests, companions, fitted.prior_table(used, dataset.spec)):
        whole.include(part)
    if dataset.spec.report.beside_paper:
        whole.include(paper.beside_paper(dataset, whole.tables))
    for notice in checked.notices:
        grave = notice in checked.ledger.warnings
        whole.say("warnings" if grave else "inputs", notice, "warning" if grave else "finding")
    tables = whole.tables | {
        "statements": pd.DataFrame(map(asdict, whole.statements)),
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
        dataset,
        {k: with_blank_text(t) for k, t in tables.items()},
        draw_tree(posterior, reported, projection),
        provenance,
    )
    if out is not None:
        _write(result, Path(out), bars)
    return result


def _write(result: Run, folder: Path, progress: Progress) -> None:
    """Save the run and, if it replaces one with other inputs or settings, what changed."""
    changes, same = None, False
    if (folder / POSTERIOR).exists():
        try:
            changes = diff(folder, result)
            same = changes.tables["changed_inputs"].empty
        except InputError as error:
            progress.note(f"The earlier run is replaced without comparison. {error}")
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
        progress.note(f"\n{changes}\nSee {changes.save(folder / 'changes')}")


def _main_result(posterior: Posterior, progress: Progress) -> tuple[Record, Described]:
    record, projection = (
        projected.summarise(posterior, progress) if posterior.regimes else (Record(), {})
    )
    if posterior.stages:
        for summarise in (
            hypotheses.comparison_table,
            movement.movement_tables,
            curves.curve_tables,
        ):
            record.include(summarise(posterior))
    if posterior.regimes:
        for summarise in (
            curves.survival_table,
            population.trajectory_table,
            population.current_table,
        ):
            record.include(summarise(posterior))
    if posterior.regimes:
        with progress.task("Testing harvest rules", 1) as advance:
            present = Fitted(posterior.dataset, posterior.mixture, posterior.regimes)
            record.include(outlook_tables(Evaluation(present)))
            advance()
    record.include(findings.warnings(posterior, record.tables))
    return record, projection


def _trust(
    posterior: Posterior, projection: Described, fitter: Fitter, progress: Progress
) -> tuple[Record, list[Fit]]:
    dataset, record, refits = posterior.dataset, Record(), []
    checks, projects = dataset.spec.checks, bool(posterior.regimes)
    cheap = [
        (predictive.posterior_predictive, True),
        (predictive.prior_predictive, checks.prior_predictive),
        (lambda p: sensitivity.prior_sensitivity(p, projection), checks.prior_sensitivity),
        (structure.side_by_side, projects),
        (structure.contributions, projects),
        (
            structure.closed_stocks,
            projects and checks.closed_stocks and "ceiling" in posterior.mixture,
        ),
    ]
    wanted = [test for test, on in cheap if on and posterior.stages]
    with progress.task("Checking", len(wanted)) as advance:
        for test in wanted:
            record.include(test(posterior))
            advance()
    # Joint fits to releases are too slow to repeat unasked.
    exclusions = (
        not dataset.has("releases") if checks.excluded_rates is None else checks.excluded_rates
    )
    for refit, on in (
        (tag_data.excluded_rates, exclusions and dataset.all_rates["exclude"].any()),
        (tag_data.biomass_scale, checks.biomass_scale),
        (sources.compare_sources, checks.sources),
        (forecasts.past_outlook, checks.outlook_from),
        (retrospective.refit_peels, checks.retrospective or checks.hindcast),
    ):
        if on:
            part, fits = refit(posterior, fitter, progress)
            record.include(part)
            refits += fits
    return record, refits
