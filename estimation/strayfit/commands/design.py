"""`strayfit design`: what candidate tagging programmes would find, and what they would cost."""

from pathlib import Path

from strayfit.results.run import Run, open_run
from strayfit.results.study import Study
from strayfit.simulation.design import Proposals, advise, summary_table
from strayfit.simulation.replicates import (
    Workers,
    identity_of,
    run_replicates,
    timeless,
)
from strayfit.simulation.trials import trial_of
from strayfit.spec import parse_toml, validated
from strayfit.support.arguments import as_path, optional_path, whole_number
from strayfit.support.errors import InputError
from strayfit.support.files import check_writable
from strayfit.support.progress import Progress
from strayfit.support.records import Record


def design(
    run: str | Path | Run,
    programmes: str | Path | dict[str, object] | list[dict[str, object]],
    out: str | Path | None = None,
    *,
    replicates: int = 100,
    seed: int = 1,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Study:
    """Weigh candidate tagging programmes (a TOML file or a dict) against a fitted run."""
    seed, replicates = whole_number(seed, "seed", 0), whole_number(replicates, "replicates", 2)
    where, folder = Workers(workers, scheduler), optional_path(out, "out")
    label: str | Path = "the programmes"
    if isinstance(programmes, dict | list):
        settings = programmes if isinstance(programmes, dict) else {"programmes": programmes}
    else:
        settings = parse_toml(label := as_path(programmes, "programmes"))
    given, fitted = validated(Proposals, settings, label), open_run(run)
    proposals = {proposal.name: proposal for proposal in given.programmes}
    if len(proposals) < len(given.programmes):
        raise InputError("two programmes have one name.", "Rename one.", file=label)
    stocks = len(fitted.dataset.stocks)
    for proposal in given.programmes:
        try:
            proposal.check(stocks)
        except ValueError as problem:
            raise InputError(f"programme '{proposal.name}': {problem}", file=label) from None
    if folder:
        check_writable(folder)
    trial = trial_of(fitted, proposals, seed)
    keys = [(name, i) for i in range(replicates) for name in proposals]
    identity = (identity_of(trial.truths), given.programmes, seed)
    rows = run_replicates(trial, keys, identity, folder, where, Progress(progress))
    record = Record(
        {"design": summary_table(rows, given, stocks), "design_replicates": timeless(rows)}
    )
    advise(record, given.target, trial)
    study = Study("design", f"Tagging programmes for: {fitted.spec.title}", record, simulated=True)
    if folder:
        study.save(folder)
    return study
