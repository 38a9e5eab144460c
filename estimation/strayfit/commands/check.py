"""Read and validate everything that a run needs, without sampling or importing PyMC."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from strayfit.companions.sections import check_companions
from strayfit.dataset import Dataset
from strayfit.inference import plan
from strayfit.inference.meaningful import supported
from strayfit.inputs.ledger import Ledger
from strayfit.inputs.life_history import require_life_history, with_ages
from strayfit.inputs.loading import load_dataset
from strayfit.inputs.readback import read_back
from strayfit.management.withholding import note_missing_year_class
from strayfit.plans.choice import plan_of
from strayfit.spec import SpecLike, load_spec
from strayfit.summaries.comparison.questions import check_questions
from strayfit.support.arguments import as_path, optional_path
from strayfit.support.csv_text import csv_text
from strayfit.support.errors import InputError
from strayfit.support.files import replacing
from strayfit.support.progress import Progress
from strayfit.support.records import Record
from strayfit.trust.feasible import check_checks, check_memory, check_outlook

if TYPE_CHECKING:
    import pymc as pm
    from pytensor.tensor import TensorVariable


@dataclass(frozen=True, repr=False)
class Checked:
    """Cleaned tables, an account of every input row, and the fits that a run would make."""

    dataset: Dataset
    ledger: Ledger
    planned: dict[str, list[str]]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The cleaned tables, under their spec keys."""
        return self.dataset.tables

    @property
    def notes(self) -> Record:
        """What a run's report says of its inputs."""
        record = Record(
            {
                "input_accounts": self.accounts,
                "input_rows": self.ledger.listing,
                "input_columns": self.ledger.columns,
            }
        )
        for notice in self.notices:
            if notice in self.ledger.warnings:
                record.say("warnings", notice, "warning", kind=self.ledger.kinds.get(notice, ""))
            else:
                record.say("inputs", notice, kind=self.ledger.kinds.get(notice, ""))
        return record

    @property
    def accounts(self) -> pd.DataFrame:
        """For each file, the records read, used and set aside."""
        return self.ledger.accounts

    @property
    def notices(self) -> list[str]:
        """What was assumed, converted or set aside in reading."""
        return self.ledger.notices

    def model(
        self,
        component: str,
        hypothesis: str | None = None,
        priors: dict[str, "TensorVariable"] | None = None,
    ) -> "pm.Model":
        """As `Run.model`. With no dispersal fitted yet, the population's stocks are closed."""
        from strayfit.results.pymc_view import for_users, unfitted_model

        return for_users(unfitted_model(self.dataset, component, hypothesis), priors)

    def save(self, folder: str | Path) -> None:
        """Write the cleaned tables under their spec keys, a figure of each series, and the
        account of their rows and columns."""
        from strayfit.reporting.figures.inputs import input_figures
        from strayfit.reporting.figures.style import render

        tables = {**self.tables, "input_accounts": self.accounts, "input_rows": self.ledger.listing}
        tables["input_columns"] = self.ledger.columns
        spec, folder = self.dataset.spec, as_path(folder, "out")
        inputs = {(spec.folder / s.path).resolve() for _, sources in spec.data for s in sources}
        for name in tables:
            if (target := folder / f"{name}.csv").resolve() in inputs:
                raise InputError(
                    "this would overwrite an input.", "Choose another --out.", file=target
                )
        with replacing(folder, "check") as stage:
            for name, table in tables.items():
                (stage / f"{name}.csv").write_text(csv_text(table, exact=True), encoding="utf-8")
            for name, draw in input_figures(self.dataset).items():
                (stage / f"{name}.png").write_bytes(
                    render(draw, name in self.dataset.simulated).png
                )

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
    spec: SpecLike | None = None,
    out: str | Path | None = None,
    *,
    source_dir: str | Path | None = None,
    progress: bool = False,
) -> Checked:
    """Raise InputError for the first thing that would stop `run`; write the tables to `out`."""
    folder = optional_path(source_dir, "source_dir")
    dataset, ledger = load_dataset(load_spec(spec), folder, Progress(progress))
    dataset = supported(with_ages(dataset, ledger), ledger)
    stages = plan.all_candidates(dataset)
    check_questions(dataset, {c for found in stages.values() for c in found[0].names})
    check_checks(dataset, set(stages))
    check_outlook(dataset, stages)
    if len(years := plan_of(dataset).years):
        note_missing_year_class(dataset, years, ledger)
    check_companions(dataset, set(stages))
    stages |= plan.add_on_candidates(dataset)
    if not stages:
        remedy = "Give recruits, catch or tags, inside the regimes."
        raise InputError("these tables support no model.", remedy, file=dataset.spec.label)
    require_life_history(dataset)
    check_memory(dataset, stages)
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
