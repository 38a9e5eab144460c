"""The tables of a posterior: capacity, resilience, the curves and the outlook."""

from strayfit.inference.posterior import Posterior
from strayfit.management.evaluation import Evaluation
from strayfit.models.base import Described
from strayfit.summaries.advice.outlook import outlook_tables
from strayfit.summaries.comparison import hypotheses
from strayfit.summaries.stocks import curves, findings, population, projected
from strayfit.summaries.tags import movement
from strayfit.summaries.tags.straying_rates import straying_rates
from strayfit.support.progress import Progress
from strayfit.support.records import Record


def main_result(posterior: Posterior, progress: Progress) -> tuple[Record, Described]:
    """The tables that rest on the mixture, and each draw's projection."""
    record, projection = (
        projected.summarise(posterior, progress) if posterior.regimes else (Record(), {})
    )
    if posterior.stages:
        for summarise in (
            hypotheses.comparison_table,
            movement.movement_tables,
            straying_rates,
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
            evaluation = Evaluation(posterior.population, spawners=posterior.spawners)
            record.include(outlook_tables(evaluation))
            advance()
    record.include(findings.warnings(posterior, record.tables))
    return record, projection
