"""Runs the checks that a spec switches on."""

from strayfit.inference.fitting import Fit, Fitter
from strayfit.inference.posterior import Posterior
from strayfit.models.base import Described
from strayfit.support.progress import Progress
from strayfit.support.records import Record
from strayfit.trust import (
    forecasts,
    learning,
    predictive,
    recoveries,
    retrospective,
    sensitivity,
    sources,
    structure,
    tag_data,
)


def run_checks(
    posterior: Posterior, projection: Described, fitter: Fitter, progress: Progress
) -> tuple[Record, list[Fit]]:
    """The checks' tables and verdicts, and the fits that they needed."""
    dataset, record, refits = posterior.dataset, Record(), []
    checks, projects = dataset.spec.checks, bool(posterior.regimes)
    cheap = [
        (predictive.posterior_predictive, True),
        (recoveries.recoveries_by_margin, True),
        (predictive.prior_predictive, checks.prior_predictive),
        (lambda p: sensitivity.prior_sensitivity(p, projection), checks.prior_sensitivity),
        (lambda p: learning.prior_and_posterior(p, projection), True),
        (structure.side_by_side, projects),
        (structure.contributions, projects),
        (
            structure.closed_stocks,
            projects and checks.closed_stocks and posterior.movement,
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
