"""`strayfit design`: what candidate tagging programmes would find, and what they would cost."""

from pathlib import Path
from typing import Any

from strayfit.results.run import Run, load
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
from strayfit.support.errors import InputError
from strayfit.support.files import check_writable
from strayfit.support.progress import Progress
from strayfit.support.records import Record


def design(
    run: str | Path | Run,
    programmes: str | Path | dict[str, Any],
    out: str | Path | None = None,
    *,
    replicates: int = 100,
    seed: int = 1,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Study:
    """Weigh candidate tagging programmes (a TOML file or a dict) against a fitted run."""
    label = "the programmes" if isinstance(programmes, dict) else programmes
    given = validated(
        Proposals,
        programmes if isinstance(programmes, dict) else parse_toml(Path(programmes)),
        label,
    )
    fitted, folder = run if isinstance(run, Run) else load(run), Path(out) if out else None
    proposals, stocks = (
        {proposal.name: proposal for proposal in given.programmes},
        len(fitted.dataset.stocks),
    )
    if len(proposals) < len(given.programmes) or replicates < 2:
        raise InputError("programmes need distinct names and at least 2 replicates.", file=label)
    for proposal in given.programmes:
        try:
            proposal.check(stocks)
        except ValueError as problem:
            raise InputError(f"programme '{proposal.name}': {problem}", file=label) from None
    if folder:
        check_writable(folder)
    trial = trial_of(fitted, proposals, seed)
    keys = [(name, i) for i in range(replicates) for name in proposals]
    rows = run_replicates(
        trial,
        keys,
        (identity_of(fitted), given.programmes, seed),
        folder,
        Workers(workers, scheduler),
        Progress(progress),
    )
    record = Record(
        {"design": summary_table(rows, given, stocks), "design_replicates": timeless(rows)}
    )
    advise(record, given.target, trial)
    study = Study("design", f"Tagging programmes for: {fitted.spec.title}", record, simulated=True)
    if folder:
        study.save(folder)
    return study
