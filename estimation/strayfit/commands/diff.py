"""`strayfit diff`: what changed between two runs, and whether chance in the sampler explains it."""

from pathlib import Path

from strayfit.results.run import Run, load
from strayfit.results.study import Study
from strayfit.summaries.changes import (
    changed_inputs,
    compare,
    describe,
    figures_of,
)
from strayfit.support.errors import InputError
from strayfit.support.records import Record


def diff(before: str | Path | Run, after: str | Path | Run, out: str | Path | None = None) -> Study:
    """Compare two runs, and write diff.html and changes.csv to `out` if that is given."""
    old, new = (run if isinstance(run, Run) else load(run) for run in (before, after))
    if old.spec.unit != new.spec.unit:
        problem = f"one run is in {old.spec.unit} and the other in {new.spec.unit}."
        raise InputError(problem, "Give both specs the same `unit`, and declare each file's own.")
    harvests = sorted({run.spec.projection.reference_harvest for run in (old, new)})
    record = Record(
        {
            "changed_inputs": changed_inputs(old, new),
            "changes": compare(*(figures_of(r, harvests) for r in (old, new))),
        }
    )
    describe(record)
    for name, run in (("earlier", old), ("later", new)):
        if not run.converged:
            record.say(
                "diff",
                f"The {name} run failed its convergence checks, so its figures are unsafe.",
                "warning",
            )
    study = Study(
        "diff",
        f"Changes: {new.spec.title}",
        record,
        bool(old.dataset.simulated or new.dataset.simulated),
    )
    if out is not None:
        study.save(out)
    return study
