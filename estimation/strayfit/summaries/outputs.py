"""What a run or a study found, as the pages and the simulators read it."""

from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd
import xarray as xr

from strayfit.dataset import Dataset
from strayfit.spec import Spec
from strayfit.support.records import Record

# The sections of `statements` that are a run's findings, in order.
FINDINGS = ("risk", "findings", "sources_of_biomass", "questions")


@dataclass(frozen=True, repr=False)
class RunOutputs:
    """`tables` holds every output table by name. `draws` has the groups `posterior/<component>`
    (each hypothesis), `mixture` (what was projected), `projection` (what came of it), and `fits`
    (what ArviZ needs).
    """

    dataset: Dataset
    tables: dict[str, pd.DataFrame]
    draws: xr.DataTree
    provenance: dict[str, Any]

    @property
    def spec(self) -> Spec:
        """The settings, with those that were worked out from the data."""
        return self.dataset.spec

    @property
    def inputs(self) -> dict[str, pd.DataFrame]:
        """The cleaned tables that were fitted."""
        return self.dataset.tables

    @property
    def converged(self) -> bool:
        """Whether every fit that the results use passed its checks."""
        diagnostics = self.tables["diagnostics"]
        return bool(diagnostics.loc[diagnostics["used"], "converged"].all())

    def statements(self, *sections: str) -> pd.DataFrame:
        """What was said in these sections, with any verdict and advice."""
        said = self.tables["statements"]
        return pd.concat([said[said["section"] == section] for section in sections])

    @property
    def findings(self) -> list[str]:
        """The results, in sentences."""
        return list(self.statements(*FINDINGS)["text"])

    @property
    def warnings(self) -> list[str]:
        """What should change how the results are used."""
        return list(self.statements("warnings")["text"])

    def __repr__(self) -> str:
        lines = [f"Run: {self.spec.title}", *(f"Warning: {text}" for text in self.warnings)]
        return "\n".join([*lines, *self.findings, f"Tables: {', '.join(self.tables)}"])


@dataclass(frozen=True, repr=False)
class StudyOutputs:
    """`kind` is the name of its page: validation, design, diff, published or projection."""

    kind: str
    title: str
    record: Record
    simulated: bool = False

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by name."""
        return self.record.tables

    @property
    def statements(self) -> pd.DataFrame:
        """What was said, with any verdict and advice."""
        return statement_table(self.record)

    @property
    def passed(self) -> bool:
        """Whether no check failed."""
        return all(statement.verdict != "fail" for statement in self.record.statements)

    def __repr__(self) -> str:
        marks = {"fail": "FAILED: ", "warning": "Warning: "}
        return "\n".join(
            [self.title, *(marks.get(s.verdict, "") + s.text for s in self.record.statements)]
        )


def statement_table(record: Record) -> pd.DataFrame:
    """The record's statements as rows."""
    columns = ["section", "verdict", "text", "advice", "kind"]
    return pd.DataFrame(map(asdict, record.statements), columns=columns)


def with_blank_text(table: pd.DataFrame) -> pd.DataFrame:
    """Missing text is empty text, as it is in the CSV files and after `load`."""
    text = [name for name, cells in table.items() if cells.dtype.kind not in "fiub"]
    return table.fillna(dict.fromkeys(text, "")).astype(dict.fromkeys(text, str))
