"""Where the tables and assessment files are, and how to read them."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, Self, TypeGuard

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PrivateAttr,
    ValidationInfo,
    field_serializer,
    field_validator,
    model_validator,
)

from strayfit.spec.base import Count, Section, Years, usual_spelling
from strayfit.support.arguments import as_path
from strayfit.support.file_names import short_name

if TYPE_CHECKING:
    import pandas as pd

# Mt is a million tonnes.
FileUnit = Literal["kt", "t", "tonnes", "kg", "Mt"]


DistanceUnit = Literal["km", "nmi", "mi"]


def _as_list(given: object) -> object:
    return [given] if isinstance(given, str) else given


def _from_home(path: str) -> str:
    return str(as_path(path, "path")) if path.startswith("~") else path


# In it ~ is the home folder. A saved spec has no absolute path, which would name its user.
FileName = Annotated[str, AfterValidator(_from_home), PlainSerializer(short_name, when_used="json")]
Titles = Annotated[list[str], BeforeValidator(_as_list)]
Cell = str | int | float


class Source(Section):
    """One input file, and whatever cannot be told from the file itself."""

    path: FileName
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    missing: list[str | float] = []
    columns: dict[str, str | Annotated[list[str], Field(min_length=1)]] = {}
    ignore: Titles = []
    only: dict[str, Cell | Annotated[list[Cell], Field(min_length=1)]] = {}
    sum_over: Titles = []
    mean_over: Titles = []
    constants: dict[str, str | int | float] = {}
    unit: Annotated[
        Literal[FileUnit, DistanceUnit, Count] | None, BeforeValidator(usual_spelling)
    ] = None
    value: str | None = None
    header: list[str] = []
    leave_out: list[int | str] = []
    not_missing: list[str] = []
    season: Literal["first", "second", "month"] | None = None
    limits: float | None = Field(None, ge=0.5, lt=1)
    errors: Literal["natural", "log"] | None = None
    zero_as: float | None = Field(None, gt=0)
    # A DataFrame's cells. A saved run keeps the cleaned table in their place.
    text: str | None = Field(None, repr=False)

    _kept: list[str] = PrivateAttr([])

    @property
    def kept(self) -> list[str]:
        """Columns of the user's own that another setting names."""
        return self._kept

    @property
    def headers(self) -> dict[str, str]:
        """The header that `columns` names for each column, or the first of those to be summed."""
        return {k: v if isinstance(v, str) else v[0] for k, v in self.columns.items()}

    @property
    def summed(self) -> dict[str, list[str]]:
        return {k: v for k, v in self.columns.items() if isinstance(v, list)}

    @property
    def sorted_by(self) -> list[str]:
        """The headers by which rows are chosen or combined."""
        return [*self.only, *self.sum_over, *self.mean_over]

    @field_serializer("text", when_used="json")
    def _not_stored(self, _: str | None) -> None:
        return None

    def keeping(self, columns: list[str]) -> Self:
        copy = self.model_copy()
        copy._kept = columns
        return copy

    @field_validator("path")
    @classmethod
    def _no_escapes(cls, path: str) -> str:
        if any(ord(letter) < 32 for letter in path):
            raise ValueError(f"TOML reads a \\ in {path!r} as an escape. Write paths with /.")
        return path


def is_frame(given: object) -> TypeGuard["pd.DataFrame"]:
    """Told without importing pandas, which `--help` does not need."""
    return hasattr(given, "to_csv")


def _as_sources(given: object, info: ValidationInfo) -> list[object]:
    entries, sources = given if isinstance(given, list) else [given], []
    for number, entry in enumerate(entries, 1):
        frame = entry.get("path") if isinstance(entry, dict) else entry
        if is_frame(frame):  # a DataFrame is read as its file would be
            rows = frame.reset_index() if any(frame.index.names) else frame
            name = f"the {info.field_name} DataFrame" + f" {number}" * (len(entries) > 1)
            cells = {"path": name, "text": rows.to_csv(index=False, lineterminator="\n")}
            entry = entry | cells if isinstance(entry, dict) else cells
        sources.append({"path": str(entry)} if isinstance(entry, str | Path) else entry)
    return sources


Sources = Annotated[list[Source], BeforeValidator(_as_sources)]


class Data(Section):
    stocks: Sources = []
    biomass: Sources = []
    second_biomass: Sources = []
    index: Sources = []
    ages: Sources = []
    distances: Sources = []
    dispersal_rates: Sources = []
    strays: Sources = []
    releases: Sources = []
    recoveries: Sources = []
    fleets: Sources = []
    sampling: Sources = []
    catch_sample: Sources = []
    escapement: Sources = []
    sites: Sources = []
    locations: Sources = []
    covariates: Sources = []
    occupancy: Sources = []


class Assessment(Section):
    """Stock assessment output from which the biomass table is assembled."""

    source: Literal["files", "dfo"] = "files"
    spawners: FileName | None = None
    recruits: FileName | None = None
    iscam: dict[str, FileName] = {}
    ss3: FileName | dict[str, FileName] | None = None
    spawn_index: dict[str, FileName] = {}
    later_catch: dict[str, FileName] = {}
    closed: dict[str, Years] = {}
    advice: FileName | None = None
    carry_weights: bool = False
    temperatures: str | None = None
    unit: FileUnit | None = None
    females_only: bool | None = None
    name: str = "assessment"
    iscam_name: str = "iSCAM reports"

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if bool(self.iscam) == bool(self.ss3):
            raise ValueError("give reports under either `iscam` or `ss3`.")
        herring = (self.spawners, self.spawn_index, self.later_catch, self.closed, self.advice)
        if self.females_only is not None and not self.ss3:
            raise ValueError("`females_only` goes with `ss3`.")
        if self.temperatures and self.source != "dfo":
            raise ValueError("`temperatures` is one of DFO's files. Name your own under [data].")
        if self.ss3 and (any(herring) or self.source != "files"):
            raise ValueError("the other keys go with `iscam`. Give other series under [data].")
        if bool(self.spawners) != bool(self.recruits):
            raise ValueError("give both pacea files (spawners and recruits), or neither.")
        return self
