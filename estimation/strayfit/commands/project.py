"""`strayfit.project`: draws that a user sampled, through the projector and the outlook."""

from pathlib import Path
from typing import Any

from strayfit.management.evaluation import Evaluation
from strayfit.results.run import Run, load
from strayfit.results.study import Study
from strayfit.summaries import findings, projected
from strayfit.summaries.given_draws import joined
from strayfit.summaries.outlook import outlook_tables
from strayfit.support.errors import InputError
from strayfit.support.progress import SILENT


def project(run: str | Path | Run, draws: Any, out: str | Path | None = None) -> Study:
    """Capacity, resilience and the outlook, with `draws` in place of the run's own of that model.

    `draws` is what `pm.sample` gave for a model from `Run.model`, changed or not.
    """
    saved = run if isinstance(run, Run) else load(run)
    if "capacity" not in saved.tables:
        remedy = "Give a run that had catch, and spawners or an index."
        raise InputError("this run projects nothing.", remedy)
    posterior, record = joined(saved, draws)
    record.include(projected.summarise(posterior, SILENT)[0])
    record.include(outlook_tables(Evaluation(posterior.population)))
    record.include(findings.findings(saved.dataset, record.tables))
    title = f"Your own draws, projected: {saved.spec.title}"
    study = Study("projection", title, record, bool(saved.dataset.simulated))
    if out is not None:
        study.save(out)
    return study
