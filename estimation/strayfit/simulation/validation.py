"""`strayfit validate`: calibration of every model, and the coverage of the bands."""

from pathlib import Path

import numpy as np
import pandas as pd

from strayfit.errors import InputError, suggest
from strayfit.inference import plan
from strayfit.inputs.dataset import Dataset
from strayfit.inputs.ledger import Ledger
from strayfit.progress import Progress
from strayfit.records import Record, listing
from strayfit.reporting.files import check_writable
from strayfit.results import Run
from strayfit.simulation import age_study, calibration, coverage
from strayfit.simulation.age_verdicts import add_age_study
from strayfit.simulation.fish import observe
from strayfit.simulation.replicates import (
    Workers,
    account,
    identity_of,
    run_replicates,
    tally,
    timeless,
)
from strayfit.simulation.world import World, mixture_of, open_source
from strayfit.study import Study

COVERAGE_LIMITS = (0.85, 0.95)
_ENOUGH = 30
_NAMES = {"capacity": "capacity", "harvest_at_cutoff": "harvest rate at Cutoff"}


def validate(
    source: str | Path | Run | World = "example",
    out: str | Path | None = None,
    *,
    replicates: int = 200,
    wrong_replicates: int | None = None,
    only: list[str] | None = None,
    seed: int = 1,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Study:
    """Simulate and refit, with truths from a run's posterior or from fixed parameters.

    `wrong_replicates` is for each coverage case but "right model" and "ages" (a quarter as
    many by default), and
    `only` picks models and cases by name. With `out`, an interrupted study resumes.
    """
    names = [*calibration.CASES, *coverage.CASES, *age_study.CASES]
    for name in sorted(set(only or []) - set(names)):
        raise InputError(f"'{name}' is not a model or a case.", suggest(name, names))
    if min(replicates, wrong_replicates or 2) < 2:
        raise InputError("a study needs at least 2 replicates.", "Raise --replicates.")
    opened, folder = open_source(source), Path(out) if out else None
    if folder:
        check_writable(folder)
    if isinstance(opened, Run):
        covering = coverage.Coverage((opened.dataset, mixture_of(opened)), opened.spec, seed)
    else:
        covering = coverage.Coverage(opened, opened.template().spec, seed)
    chosen, record = only or names, Record()
    where, bars, identity = (
        Workers(workers, scheduler),
        Progress(progress),
        (identity_of(opened), seed),
    )

    fewer = wrong_replicates or max(2, replicates // 4)
    if keys := [
        (c, i)
        for c in coverage.CASES
        if c in chosen
        for i in range(replicates if c == coverage.RIGHT else fewer)
    ]:
        _add_coverage(record, run_replicates(covering, keys, identity, folder, where, bars))
    if keys := [
        (c, i)
        for c in age_study.CASES
        if c in chosen
        for i in range(replicates if c == age_study.STEADY else fewer)
    ]:
        ages = age_study.AgeStudy(covering.spec, seed)
        rows = run_replicates(ages, keys, (covering.spec.priors, seed), folder, where, bars)
        record.add("fits", tally(rows))
        record.add("age_replicates", timeless(rows))
        add_age_study(record, rows)
    if keys := [
        (model, i) for model in calibration.CASES if model in chosen for i in range(replicates)
    ]:
        task = calibration.Calibration(_design(covering, seed), seed, calibration.CASES)
        _add_calibration(record, run_replicates(task, keys, identity, folder, where, bars))
    account(record, "fits", record.tables["fits"])
    if (fewest := record.tables["fits"]["replicates"].min()) < _ENOUGH:
        text = f"With as few as {fewest} replicates, only a gross fault would show."
        record.say("fits", text, "warning", "Raise --replicates; those done are kept.")
    study = Study("validation", "Calibration and coverage, by simulation", record, simulated=True)
    if folder:
        study.save(folder)
    return study


def _design(covering: coverage.Coverage, seed: int) -> Dataset:
    """A simulated data set with every kind of table, to give calibration its covariates."""
    rng = np.random.default_rng(seed)
    world = covering.world(rng)
    years = [int(year) for year in np.linspace(*world.years, 4)]
    world = world.changed(
        tags=None,
        rates=world.rates or [(stock, year, 100) for stock in world.stocks for year in years],
        strays=world.strays
        or [(stock, year, year, 50) for stock in world.stocks for year in years[::3]],
    )
    priors = covering.spec.priors.model_dump()
    return plan.supported(observe(world, rng).with_spec(priors=priors), Ledger())


def _add_coverage(record: Record, rows: pd.DataFrame) -> None:
    table = coverage.coverage_table(rows)
    record.add("fits", tally(rows))
    record.add("coverage", table)
    record.add("coverage_replicates", timeless(rows))
    for row in table.itertuples():
        text = (
            f"{row.case.capitalize()} ({coverage.CASES[row.case]}): the 90% bands on"
            f" {_NAMES[row.quantity]} hold the truth {row.coverage_90:.1%} of the time (error"
            f" {row.mcse_90:.1%}) and the 50% bands {row.coverage_50:.1%}; the median is off by"
            f" {row.median_error:+.0%}."
        )
        if row.case == coverage.RIGHT:
            passed = COVERAGE_LIMITS[0] <= row.coverage_90 <= COVERAGE_LIMITS[1]
            record.check(
                "coverage",
                passed,
                text,
                "If the error is small, distrust these bands and look at the priors.",
            )
        else:
            record.say("coverage", text)


def _add_calibration(record: Record, rows: pd.DataFrame) -> None:
    record.add("fits", tally(rows))
    record.add("ranks", timeless(rows))
    if "rank" in rows:
        record.add("calibration", table := calibration.uniformity(rows))
        for model, own in table.groupby("model", sort=False):
            odd = own.loc[~own["uniform"], "quantity"]
            text = f"The {model} model: " + (
                f"the ranks of {listing(odd)} are not uniform."
                if len(odd)
                else f"the ranks of all {len(own)} quantities are consistent with uniform."
            )
            record.check(
                "calibration",
                odd.empty,
                text,
                "The likelihood or the sampler is wrong for these priors.",
            )
