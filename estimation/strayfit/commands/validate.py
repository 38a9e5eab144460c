"""`strayfit validate`: calibration of every model, and the coverage of the bands."""

from pathlib import Path

import numpy as np

from strayfit.commands.sources import open_source
from strayfit.results.run import Run
from strayfit.results.study import Study
from strayfit.simulation import age_study, calibration, coverage
from strayfit.simulation.age_verdicts import add_age_study
from strayfit.simulation.replicates import (
    Workers,
    account,
    identity_of,
    run_replicates,
    tally,
    timeless,
)
from strayfit.simulation.verdicts import (
    add_calibration,
    add_coverage,
    calibration_design,
)
from strayfit.simulation.world import World
from strayfit.support.arguments import names_in, optional_path, whole_number
from strayfit.support.errors import InputError, suggest
from strayfit.support.files import check_writable
from strayfit.support.progress import Progress
from strayfit.support.records import Record

_ENOUGH = 30


def validate(
    source: str | Path | Run | World = "example",
    out: str | Path | None = None,
    *,
    replicates: int = 200,
    wrong_replicates: int | None = None,
    only: str | list[str] | None = None,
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
    seed, replicates = whole_number(seed, "seed", 0), whole_number(replicates, "replicates", 2)
    fewer = max(2, replicates // 4) if wrong_replicates is None else wrong_replicates
    fewer = whole_number(fewer, "wrong_replicates", 2)
    where, bars, folder = Workers(workers, scheduler), Progress(progress), optional_path(out, "out")
    truths = open_source(source)
    covering, identity = coverage.Coverage(truths, seed), (identity_of(truths), seed)
    names = [*calibration.CASES, *covering.cases, *age_study.CASES]
    chosen, record = names_in(only or names, "only"), Record()
    for name in sorted(set(chosen) - set(names)):
        problem = (
            f"'{name}' is not a model or a case{' of these stocks' * (name in coverage.CASES)}."
        )
        raise InputError(problem, suggest(name, names))
    if folder:
        check_writable(folder)

    if keys := [
        (c, i)
        for c in coverage.CASES
        if c in chosen
        for i in range(replicates if c == coverage.RIGHT else fewer)
    ]:
        rows = run_replicates(covering, keys, identity, folder, where, bars)
        add_coverage(record, rows, covering.world(np.random.default_rng(seed)))
    if keys := [
        (c, i)
        for c in age_study.CASES
        if c in chosen
        for i in range(replicates if c == age_study.STEADY else fewer)
    ]:
        ages = age_study.AgeStudy(covering.dataset.spec, seed)
        rows = run_replicates(ages, keys, (covering.dataset.spec.priors, seed), folder, where, bars)
        record.add("fits", tally(rows))
        record.add("age_replicates", timeless(rows))
        add_age_study(record, rows)
    if keys := [
        (model, i) for model in calibration.CASES if model in chosen for i in range(replicates)
    ]:
        task = calibration.Calibration(calibration_design(covering, seed), seed, calibration.CASES)
        add_calibration(record, run_replicates(task, keys, identity, folder, where, bars))
    account(record, "fits", record.tables["fits"])
    if (fewest := record.tables["fits"]["replicates"].min()) < _ENOUGH:
        text = f"With as few as {fewest} replicates, only a gross fault would show."
        record.say("fits", text, "warning", "Raise --replicates; those done are kept.")
    study = Study("validation", "Calibration and coverage, by simulation", record, simulated=True)
    if folder:
        study.save(folder)
    return study
