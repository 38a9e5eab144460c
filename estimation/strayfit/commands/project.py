"""`strayfit.project`: draws that a user sampled, through the projector and the outlook."""

from pathlib import Path

from strayfit.management.evaluation import Evaluation
from strayfit.results.run import Run, open_run
from strayfit.results.study import Study
from strayfit.summaries.advice.outlook import outlook_tables
from strayfit.summaries.refits.given_draws import Trace, joined
from strayfit.summaries.stocks import findings, projected
from strayfit.support.arguments import optional_path
from strayfit.support.progress import SILENT


def project(run: str | Path | Run, draws: Trace, out: str | Path | None = None) -> Study:
    """Capacity, resilience and the outlook, with `draws` in place of the run's own of that model.

    `draws` is what `pm.sample` gave for a model from `Run.model`, changed or not, or what
    `Run.to_arviz` gave. Stocks and regimes are matched by their labels.
    """
    saved, folder = open_run(run), optional_path(out, "out")
    posterior, record = joined(saved, draws)
    record.include(projected.summarise(posterior, SILENT)[0])
    record.include(outlook_tables(Evaluation(posterior.population, spawners=posterior.spawners)))
    record.include(findings.findings(saved.dataset, record.tables))
    title = f"Your own draws, projected: {saved.spec.title}"
    study = Study("projection", title, record, bool(saved.dataset.simulated), saved)
    if folder:
        study.save(folder)
    return study
