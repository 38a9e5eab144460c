"""`strayfit diff`: what changed between two runs, and whether it matters."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from strayfit.results.run import Run, open_run
from strayfit.results.study import Study
from strayfit.summaries.outputs import RunOutputs
from strayfit.summaries.refits import changes
from strayfit.summaries.refits.change_findings import describe
from strayfit.support.arguments import optional_path
from strayfit.support.errors import InputError
from strayfit.support.records import Record
from strayfit.trust.new_season import score_season

Result = str | Path | Run | Study


def diff(before: Result, after: Result, out: str | Path | None = None) -> Study:
    """Compare two runs, and write diff.html and changes.csv to `out` if that is given.

    Either may be the result of `strayfit.project`. Seasons that only `after` has are scored against
    what `before` expected of them.
    """
    folder, old, new = optional_path(out, "out"), _opened(before, "before"), _opened(after, "after")
    season = Record() if isinstance(before, Study) else score_season(old, new.dataset)
    given = [name for name, run in (("before", before), ("after", after)) if isinstance(run, Study)]
    study = comparison(old, new, season, given)
    if folder:
        study.save(folder)
    return study


def _opened(result: Result, name: str) -> RunOutputs:
    """A projection of a user's draws stands as its run, with its own tables of results."""
    if not isinstance(result, Study):
        return open_run(result, name)
    if (run := result.projected_from) is None:
        remedy = "Give a run, its folder, or the result of strayfit.project."
        raise InputError(f"a {result.kind} study cannot be compared.", remedy)
    kept = {name: run.tables[name] for name in ("diagnostics", "trajectory") if name in run.tables}
    return replace(run, tables=kept | result.tables)


def comparison(
    old: RunOutputs, new: RunOutputs, season: Record, given: Sequence[str] = ()
) -> Study:
    """With the `season` that was scored already. The sides in `given` rest on a user's draws."""
    if old.spec.unit != new.spec.unit:
        problem = f"one run is in {old.spec.unit} and the other in {new.spec.unit}."
        raise InputError(problem, "Give both specs the same `unit`, and declare each file's own.")
    harvest, inputs = changes.shared_harvest(old, new), changes.changed_inputs(old, new)
    before, after = (changes.figures_of(run, harvest) for run in (old, new))
    if not all("advice" in run.tables for run in (old, new)):  # so none of it was withheld
        before, after = (side[~side["quantity"].isin(changes.ADVICE)] for side in (before, after))
    if given:  # a projection has fewer tables than a run, and those that it lacks did not change
        shared = set(before["section"]) & set(after["section"])
        before, after = (side[side["section"].isin(shared)] for side in (before, after))
        sides = ["your own" if side in given else "the run's" for side in ("before", "after")]
        inputs.loc[len(inputs)] = ["draws", "those given to project", *sides, ""]
    record = Record(
        {
            "changed_inputs": inputs,
            "changes": changes.compare(before, after),
            "changed_verdicts": changes.changed_verdicts(old, new),
        }
    )
    for name, run in (("earlier", old), ("later", new)):
        if not run.converged:
            text = f"The {name} run failed its convergence checks, so its figures are unsafe."
            record.say(changes.SECTION, text, "warning", kind="change" if run is old else "")
    record.include(season)
    describe(record, new.dataset)
    simulated = bool(old.dataset.simulated or new.dataset.simulated)
    return Study("diff", f"Changes: {new.spec.title}", record, simulated)
