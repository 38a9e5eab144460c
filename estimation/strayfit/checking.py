"""Read and validate everything that a run needs, without sampling or importing PyMC."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from strayfit.companions.sections import companion_candidates
from strayfit.errors import InputError
from strayfit.inference import plan
from strayfit.inference.fitting import Candidate
from strayfit.inputs.dataset import Dataset
from strayfit.inputs.ledger import Ledger
from strayfit.inputs.loading import load_dataset
from strayfit.inputs.readback import read_back
from strayfit.management.checks import check_management
from strayfit.management.futures import years_behind
from strayfit.progress import Progress
from strayfit.projection.balance import Balance
from strayfit.reporting.files import csv_text, replacing
from strayfit.spec import SpecLike, load_spec
from strayfit.spec.management import Outlook
from strayfit.summaries.questions import check_questions
from strayfit.trust.forecasts import peel
from strayfit.trust.retrospective import peels
from strayfit.trust.sources import source_datasets
from strayfit.trust.tag_data import other_scale


@dataclass(frozen=True, repr=False)
class Checked:
    """Cleaned tables, an account of every input row, and the fits that a run would make."""

    dataset: Dataset
    ledger: Ledger
    planned: dict[str, list[str]]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return self.dataset.tables

    @property
    def accounts(self) -> pd.DataFrame:
        """For each file, the records read, used and set aside."""
        return self.ledger.accounts

    @property
    def notices(self) -> list[str]:
        return self.ledger.notices

    def save(self, folder: str | Path) -> None:
        """Write the cleaned tables under their spec keys, a figure of each series, and the
        account of their rows and columns."""
        from strayfit.reporting.figures.inputs import input_figures
        from strayfit.reporting.figures.style import render

        tables = {**self.tables, "input_accounts": self.accounts, "input_rows": self.ledger.listing}
        tables["input_columns"] = self.ledger.columns
        spec = self.dataset.spec
        inputs = {(spec.folder / s.path).resolve() for _, sources in spec.data for s in sources}
        for name in tables:
            if (target := Path(folder) / f"{name}.csv").resolve() in inputs:
                raise InputError(
                    "this would overwrite an input.", "Choose another --out.", file=target
                )
        with replacing(Path(folder), "check") as stage:
            for name, table in tables.items():
                (stage / f"{name}.csv").write_text(csv_text(table, exact=True), encoding="utf-8")
            for name, draw in input_figures(self.dataset).items():
                (stage / f"{name}.png").write_bytes(render(draw, name in self.dataset.simulated))

    def __repr__(self) -> str:
        lines = [
            self.dataset.spec.title,
            "",
            *read_back(self.dataset, self.ledger),
            "",
            self.accounts.to_string(index=False),
            "",
            *(
                f"Warning: {text}" if text in self.ledger.warnings else text
                for text in self.notices
            ),
        ]
        fits = [f"Would fit {stage}: {', '.join(names)}" for stage, names in self.planned.items()]
        return "\n".join([*lines, "", *fits])


def check(
    spec: SpecLike = "example",
    out: str | Path | None = None,
    *,
    source_dir: str | Path | None = None,
    progress: bool = False,
) -> Checked:
    """Raise InputError for the first thing that would stop `run`; write the tables to `out`."""
    folder = Path(source_dir) if source_dir else None
    dataset, ledger = load_dataset(load_spec(spec), folder, Progress(progress))
    dataset = plan.supported(dataset, ledger)
    stages = plan.all_candidates(dataset)
    check_questions(dataset, {c for found in stages.values() for c in found[0].names})
    _check_checks(dataset, set(stages))
    _check_outlook(dataset, stages)
    stages |= {
        candidate.model.name: [candidate]
        for candidate in companion_candidates(dataset, set(stages))
    }
    if not stages:
        remedy = "Give recruits, catch or tags, inside the regimes."
        raise InputError("these tables support no model.", remedy, file=dataset.spec.label)
    if dataset.simulated:
        ledger.notices.insert(
            0, f"SIMULATED data, not observations: {', '.join(dataset.simulated)}."
        )
    checked = Checked(
        dataset, ledger, {name: [c.label for c in found] for name, found in stages.items()}
    )
    if out is not None:
        checked.save(out)
    return checked


def _check_outlook(dataset: Dataset, stages: dict[str, list[Candidate]]) -> None:
    spec = dataset.spec
    if "population" in stages:
        years = dataset.fitted_years
    elif "survival" in stages:
        years = Balance(dataset).years
        years = years[
            np.isin(dataset.regime_index(years), dataset.regime_index(dataset.birth_years))
        ]
    elif spec.rules or spec.outlook != Outlook():
        remedy = "Give catch with spawners or an index, or remove [[rules]] and [outlook]."
        raise InputError("these tables support no outlook.", remedy, file=spec.label)
    else:
        return
    regimes = [r for r in np.unique(dataset.regime_index(years)) if r >= 0]
    last = int(years_behind(dataset, regimes, "population" in stages)[-1])
    check_management(dataset, [dataset.regimes[r] for r in regimes], last)


def _check_checks(dataset: Dataset, stages: set[str]) -> None:
    checks, label = dataset.spec.checks, dataset.spec.label
    if checks.biomass_scale:
        if not (dataset.has("dispersal_rates", "spawners") and dataset.has_spawners):
            remedy = "Give `spawners` in both `dispersal_rates` and `biomass`, or switch it off."
            raise InputError(
                "checks.biomass_scale needs two sources of spawners.", remedy, file=label
            )
        plan.movement_candidates(other_scale(dataset))
    if checks.sources:
        for own in source_datasets(dataset).values():
            plan.all_candidates(own)
    if last_year := checks.outlook_from:
        years = dataset.fitted_years
        if "population" not in stages or last_year not in years[:-1]:
            problem = "checks.outlook_from needs the state-space model, and a year before its last."
            raise InputError(problem, "Correct it, or remove it.", file=label)
        plan.all_candidates(peel(dataset, last_year))
    if checks.retrospective or checks.hindcast:
        remedy = "Lower checks.retrospective and checks.hindcast."
        if not stages & {"survival", "population"}:
            raise InputError(
                "peeling years needs spawners, catch and recruits.", remedy, file=label
            )
        last, shortest = list(peels(dataset).items())[-1]
        whole, left = (
            each.regime_index(each.fitted_years if "population" in stages else each.birth_years)
            for each in (dataset, shortest)
        )
        if ((checks.retrospective or "survival" in stages) and whole.max() not in left) or set(
            plan.all_candidates(shortest)
        ) != stages:
            raise InputError(
                f"too little is left to fit with data up to {last}.", remedy, file=label
            )
