"""A run's tables, put together from what its steps found."""

from dataclasses import dataclass

import pandas as pd

from strayfit.inference.fitting import Fit
from strayfit.inference.posterior import Posterior
from strayfit.summaries import paper
from strayfit.summaries.comparison import questions
from strayfit.summaries.comparison.change_tables import summed_out_priors
from strayfit.summaries.comparison.consequences import consequences
from strayfit.summaries.fits import fitted
from strayfit.summaries.fits.priors import prior_table
from strayfit.summaries.outputs import statement_table, with_blank_text
from strayfit.summaries.stocks import findings
from strayfit.support.records import Record


@dataclass(frozen=True)
class FitsOfRun:
    """The results rest on those `used`. A failure among those `aside` is only a warning."""

    used: list[Fit]
    aside: list[Fit]
    companions: list[Fit]
    reported: list[fitted.Reported]

    @classmethod
    def of(cls, posterior: Posterior, companions: list[Fit], refits: list[Fit]) -> "FitsOfRun":
        weighted = [
            pair
            for stage in posterior.stages.values()
            for pair in zip(stage.fits, stage.weights, strict=True)
        ]
        beside = [
            fitted.Reported(fit.model.name, fit.label, fit, fit.described[fit.model.name])
            for fit in companions
        ]
        return cls(
            used=[fit for fit, weight in weighted if weight] + companions,
            aside=refits + [fit for fit, weight in weighted if not weight] + posterior.fits_aside,
            companions=companions,
            reported=[*fitted.reported(posterior), *beside],
        )

    @property
    def costs(self) -> dict[str, float]:
        every = self.used + self.aside
        return {
            "fits": len(every),
            "fits_reused": sum(fit.reused for fit in every),
            "sampling_seconds": round(sum(fit.seconds for fit in every), 2),
        }


def all_tables(
    posterior: Posterior, fits: FitsOfRun, main: Record, others: list[Record], inputs: Record
) -> dict[str, pd.DataFrame]:
    """Every table by name, the statements among them."""
    dataset = posterior.dataset
    whole = fitted.diagnostic_table(fits.used, fits.aside, dataset.spec)
    whole.include(fitted.parameter_tables(dataset, fits.reported))
    whole.include(findings.findings(dataset, whole.tables | main.tables))
    whole.include(main)
    whole.include(questions.answers(posterior, whole.tables.get("effects")))
    whole.include(consequences(posterior, whole.tables.get("questions")))
    for part in others:
        whole.include(part)
    with_priors = posterior.fits + posterior.fits_aside + fits.companions
    whole.include(prior_table(with_priors, dataset))
    whole.include(summed_out_priors(dataset.spec, posterior.rivals))
    if dataset.spec.report.beside_paper:
        whole.include(paper.beside_paper(dataset, whole.tables))
    whole.include(inputs)
    tables = whole.tables | {"statements": statement_table(whole)}
    return {name: with_blank_text(table) for name, table in tables.items()}
