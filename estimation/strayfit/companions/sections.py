"""Which companion analyses a spec switches on, and running them."""

from dataclasses import replace

import pandas as pd

from strayfit.companions import historical, sources, straying
from strayfit.dataset import Dataset
from strayfit.inference.diagnostics import QUICK
from strayfit.inference.fitting import Fit, Fitter
from strayfit.inference.plan import add_on_candidates
from strayfit.inference.posterior import Posterior
from strayfit.inference.stages import fit_population, fit_stage
from strayfit.models.add_on import AddOn
from strayfit.plans.choice import plan_of
from strayfit.plans.mass_balance import MassBalance
from strayfit.summaries.comparison.hypotheses import add_on_comparison
from strayfit.support.errors import InputError
from strayfit.support.progress import Progress
from strayfit.support.records import Record


def _wants_history(dataset: Dataset) -> bool:
    return dataset.spec.companions.historical or dataset.has("second_biomass")


def check_companions(dataset: Dataset, stages: set[str]) -> None:
    """Check that the tables support what is switched on."""
    settings = dataset.spec.companions
    moves = bool(stages & {"tags", "dispersal"})
    connected = moves and MassBalance.suits(dataset)
    whole = "biomass with catch and recruits, and dispersal rates or tags"
    for name, wanted, possible, needs in (
        ("historical", _wants_history(dataset), connected, whole),
        (
            "sources_and_sinks",
            settings.sources_and_sinks,
            moves and bool(plan_of(dataset).regimes),
            whole,
        ),
        (
            "straying",
            settings.straying,
            connected or dataset.has("releases"),
            f"releases, or {whole}",
        ),
        ("production", settings.production, dataset.has("biomass", "catch"), "spawners and catch"),
    ):
        if wanted and not possible:
            remedy = "Add those tables, or switch it off."
            raise InputError(f"companions.{name} needs {needs}.", remedy, file=dataset.spec.label)
    if _wants_history(dataset):
        historical.driven_years(dataset)


def _on_the_mass_balance(posterior: Posterior, fitter: Fitter, progress: Progress) -> Posterior:
    """The paper's driven run takes the assessment's series as they are, with survival to match."""
    if isinstance(posterior.plan, MassBalance):
        return posterior
    best = posterior.stages["population"].best
    dataset = posterior.dataset.with_spec(population={"model": MassBalance.kind})
    weights = {component: {name: 1.0} for component, name in best.names.items()}
    return fit_population(replace(posterior.tags_alone, dataset=dataset), fitter, progress, weights)


def companion_sections(
    posterior: Posterior, main: dict[str, pd.DataFrame], fitter: Fitter, progress: Progress
) -> tuple[Record, list[Fit]]:
    """The tables of the companion analyses that the spec asks for, and their fits."""
    dataset, record, fits = posterior.dataset, Record(), []
    settings = dataset.spec.companions
    if _wants_history(dataset):
        balanced = _on_the_mass_balance(posterior, fitter, progress)
        record.include(historical.historical_dispersal(balanced))
        if balanced is not posterior and not balanced.stages["survival"].best.diagnostics.passes(
            QUICK
        ):
            text = "The mass balance behind the driven run did not converge."
            record.say(historical.SECTION, text, "fail", "Raise sampler.draws.")
    if settings.straying and dataset.has("releases"):
        record.include(straying.fidelity_tables(dataset))
    if settings.straying and posterior.regimes and MassBalance.suits(dataset):
        record.include(straying.balance_tables(posterior))
    if settings.sources_and_sinks:
        with progress.task("Finding sources and sinks", 1) as advance:
            record.include(sources.sources_and_sinks(posterior))
            advance()
    for name, candidates in add_on_candidates(dataset).items():
        stage = fit_stage(name, candidates, fitter, progress, compare_single=False)
        best = stage.best.model
        assert isinstance(best, AddOn)
        record.include(best.summarise(stage.best.values, main))
        record.include(add_on_comparison(name, stage))
        fits += stage.fits
    return record, fits
