"""What a run or a study found, as the pages and the simulators read it."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, TypedDict

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import JsonValue

from strayfit.dataset import Dataset
from strayfit.spec import Spec
from strayfit.support.errors import InputError
from strayfit.support.records import Record

if TYPE_CHECKING:
    from strayfit.projection.fitted import FittedPopulation

# The sections of `statements` that are a run's findings, in order.
FINDINGS = ("risk", "findings", "sources_of_biomass", "questions")


class Provenance(TypedDict, total=False):
    """How a run was made. `checksums` are its input files', by name. `given` has each setting that
    a flag or the data changed, as the spec gave it, and `worked_out` names the data's. A run that
    is `from_outlook` is a copy of another, under a new outlook."""

    created: str
    versions: dict[str, str]
    checksums: dict[str, str]
    given: dict[str, JsonValue]
    worked_out: list[str]
    from_outlook: bool
    fits: int
    fits_reused: int
    sampling_seconds: float
    analysis_seconds: float


@dataclass(frozen=True)
class Outline:
    """Enough of a run to tell whether another may take its place."""

    inputs: dict[str, pd.DataFrame]
    diagnostics: pd.DataFrame
    simulated: bool

    @property
    def converged(self) -> bool:
        return bool(self.diagnostics.loc[self.diagnostics["used"], "converged"].all())

    @property
    def stocks(self) -> set[str]:
        return set(self.inputs["stocks"]["stock"]) if "stocks" in self.inputs else set()

    def has_the_stocks_of(self, other: "Outline") -> bool:
        """By their names, and since any lone stock may be called Stock, by their series too: a new
        assessment of the same fish repeats some value of the old, if only a catch."""
        if (self.stocks, self.simulated) != (other.stocks, other.simulated):
            return False
        if not ("biomass" in self.inputs and "biomass" in other.inputs):
            return True
        ours, theirs = (
            each.inputs["biomass"]
            .set_index(["stock", "year"])
            .reindex(columns=["spawners", "catch", "recruits"])
            .astype(float)
            for each in (self, other)
        )
        return bool(np.isclose(ours / theirs, 1, rtol=1e-4).any())


@dataclass(frozen=True, repr=False)
class RunOutputs:
    """`tables` holds every output table by name. `draws` has the groups `posterior/<component>`
    (each hypothesis), `mixture` (what was projected), `projection` (what came of it), and `fits`
    (what ArviZ needs).
    """

    dataset: Dataset
    tables: dict[str, pd.DataFrame]
    draws: xr.DataTree
    provenance: Provenance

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
        return self.outline.converged

    @property
    def population(self) -> "FittedPopulation":
        """The projected draws, as every later command takes them."""
        from strayfit.plans.choice import fitted_population
        from strayfit.summaries.fits.draws import mixture_draws

        if "capacity" not in self.tables:
            remedy = "Give a run that had catch, and spawners or an index."
            raise InputError("this run projects nothing.", remedy)
        return fitted_population(self.dataset, mixture_draws(self.draws))

    @property
    def outline(self) -> Outline:
        """What the run is of, and how its fits went."""
        return Outline(self.inputs, self.tables["diagnostics"], bool(self.dataset.simulated))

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
    projected_from: RunOutputs | None = None  # the run whose draws a user's own replaced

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

    @property
    def has_results(self) -> bool:
        """False if every replicate of some case or programme failed outright."""
        counts = [self.tables[name] for name in ("fits", "design") if name in self.tables]
        return all((table["errors"] < table["replicates"]).all() for table in counts)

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
