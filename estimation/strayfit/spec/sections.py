"""Every setting and its default. docs/spec.md describes them."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PrivateAttr,
    field_validator,
    model_validator,
)

from strayfit.spec.base import Fraction, Month, Section, Unit, Year, Years, in_order, validated
from strayfit.spec.hypotheses import (
    FAMILIES,
    DispersalHypothesis,
    DistanceHypothesis,
    Hypothesis,
    Question,
    RecruitmentHypothesis,
    SurvivalHypothesis,
)
from strayfit.spec.management import Outlook, Rule
from strayfit.spec.priors import Priors
from strayfit.spec.sources import Assessment, Data

Rate = Annotated[float, Field(ge=0, lt=1)]
Availability = Fraction | Annotated[list[Fraction], Field(min_length=1, max_length=10)]


class Steepness(Section):
    """The default is from 56 taxa: Myers, Bowen and Barrowman (1999), and its extensions."""

    mean: float = Field(0.66, gt=0.2, lt=1)
    sd: float = Field(0.19, gt=0)

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.sd >= (widest := ((self.mean - 0.2) * (1 - self.mean)) ** 0.5 / 2**0.5):
            raise ValueError(
                f"steepness lies between 0.2 and 1, so with a mean of {self.mean:g} give an sd"
                f" under {widest:.2f}."
            )
        return self


class LifeHistory(Section):
    recruit_lag: int = Field(3, ge=1, le=30)
    availability: Availability | dict[str, Availability] = 1.0
    spawn_loss: Rate = 0.23
    recruits_disperse: bool = False
    recruits_dated_by: Literal["recruitment", "birth"] = "recruitment"
    recruit_unit: str | None = None
    steepness: Steepness | dict[str, Steepness] | None = None

    @field_validator("recruit_lag", mode="before")
    @classmethod
    def _after_birth(cls, given: Any) -> Any:
        if given == 0:
            raise ValueError(
                "this is 1 to 30 years. For recruits at age 0, or on their parents' row, set"
                ' recruits_dated_by = "birth", and give the age at which they first spawn.'
            )
        return given

    @field_validator("availability")
    @classmethod
    def _rises_with_age(cls, given: Any) -> Any:
        for by_age in given.values() if isinstance(given, dict) else [given]:
            if isinstance(by_age, list) and by_age != sorted(by_age):
                raise ValueError("availability is cumulative, so it cannot fall with age.")
        return given


def _distinct(hypotheses: list[Hypothesis]) -> list[Hypothesis]:
    names = [hypothesis.name for hypothesis in hypotheses]
    if not names:
        raise ValueError("list at least one hypothesis.")
    if repeated := {name for name in names if names.count(name) > 1}:
        raise ValueError(f"two hypotheses are named '{repeated.pop()}'. Rename one.")
    if not any(getattr(hypothesis, "projected", True) for hypothesis in hypotheses):
        raise ValueError("at least one hypothesis must be projected.")
    return hypotheses


def _listed(*names: str) -> Any:
    return Field(list(names), validate_default=True)


_Distinct = AfterValidator(_distinct)
# The columns that group_movement.csv has besides the groups', and those that identify a release.
_NOT_GROUPS = {"source", "destination", "median", "lower", "upper", "regime", "recovered", "raw"}
_NOT_GROUPS |= {"expanded", "predicted", "code", "stock", "released", "year", "date"}
Comparison = Literal["leave_future_out", "leave_year_out"]


class Dispersal(Section):
    hypotheses: Annotated[
        list[DispersalHypothesis], BeforeValidator(DispersalHypothesis.expand), _Distinct
    ] = _listed(*DispersalHypothesis.presets)
    spawners_from: Literal["table", "biomass"] = "table"
    by: list[str] = []
    by_pattern: bool = False
    projected: dict[str, str | int] = {}

    @model_validator(mode="after")
    def _groups_make_sense(self) -> Self:
        if taken := set(self.group_columns) & _NOT_GROUPS:
            raise ValueError(
                f"`by` cannot name '{min(taken)}'. Copy it to a column of another name."
            )
        for column in sorted(set(self.projected) - set(self.group_columns)):
            raise ValueError(
                f"`projected` names '{column}', which is not under `by`. Add it there."
            )
        return self

    def groups_of(self, hypothesis: DispersalHypothesis) -> list[str]:
        return self.by if hypothesis.by is None else hypothesis.by

    def groups_shift_pattern(self, hypothesis: DispersalHypothesis) -> bool:
        wanted = self.by_pattern if hypothesis.by_pattern is None else hypothesis.by_pattern
        return wanted and bool(self.groups_of(hypothesis))

    @property
    def group_columns(self) -> list[str]:
        """Every column of `releases` that some hypothesis groups by."""
        return list(dict.fromkeys(name for h in self.hypotheses for name in self.groups_of(h)))


class Distance(Section):
    hypotheses: Annotated[
        list[DistanceHypothesis], BeforeValidator(DistanceHypothesis.expand), _Distinct
    ] = _listed("common", "regime")


class Series(Section):
    """Settings shared by the two models of yearly series."""

    autocorrelation: bool = True
    year_effect: bool = True
    drift: bool = True
    comparison: Comparison | None = None
    first_years: int = Field(10, ge=3)

    @property
    def projected(self) -> list[Any]:
        return [hypothesis for hypothesis in vars(self)["hypotheses"] if hypothesis.projected]


class Recruitment(Series):
    hypotheses: Annotated[
        list[RecruitmentHypothesis], BeforeValidator(RecruitmentHypothesis.expand), _Distinct
    ] = _listed(*FAMILIES)
    families: list[str] = Field([], exclude=True)
    measurement_error: bool = True
    threshold: dict[str, Annotated[float, Field(gt=0)]] = {}

    @model_validator(mode="before")
    @classmethod
    def _families_are_hypotheses(cls, given: Any) -> Any:
        if not (isinstance(given, dict) and isinstance(given.get("families"), list)):
            return given
        listed = [{"name": f, "family": f, "regime": "by_stock"} for f in given["families"]]
        declared = given.get("hypotheses", [])
        return {
            **given,
            "hypotheses": listed + declared if isinstance(declared, list) else declared,
        }


class Survival(Series):
    hypotheses: Annotated[
        list[SurvivalHypothesis], BeforeValidator(SurvivalHypothesis.expand), _Distinct
    ] = _listed("regime_by_stock")


class Population(Section):
    """How spawners, recruits and catch are modelled, and what is taken as data."""

    model: Literal["state_space", "mass_balance"] = "state_space"
    observe: list[Literal["assessment", "index"]] = Field(["assessment", "index"], min_length=1)
    catchability: dict[str, Annotated[float, Field(gt=0)]] = {}
    catch_follows_stock: bool = True
    ripe_catch_from: Year | None = None


class Tags(Section):
    returns: Literal["yearly", "once"] | None = None
    last_year: Year | None = None
    max_years_at_large: int | None = Field(None, ge=1, le=50)
    days_at_large: Annotated[tuple[int, int], AfterValidator(in_order)] | None = None
    release_months: list[Month] = []
    recovery_months: list[Month] = []
    season_start_month: Month = 1
    min_recoveries: int = Field(0, ge=0)
    identical_rows: Literal["keep", "drop"] = "keep"
    condition_on_recoveries: bool = False
    species: int | str | None = None
    steps_per_year: Literal[1, 2, 4, 12] | None = None
    mixing_days: int = Field(0, ge=0, le=3650)
    outside: list[str] = []
    fisheries: list[int] = Field([50, 52, 53, 54, 57, 58, 59], min_length=1)

    @property
    def first_lag(self) -> int:
        """The fewest steps at large that count. A fish that returns once has moved by then."""
        return 0 if self.returns == "once" else 1

    @property
    def steps(self) -> int:
        return self.steps_per_year or 1


class Sampler(Section):
    chains: int = Field(4, ge=2, le=64)
    draws: int = Field(1000, ge=50, le=100_000)
    tune: int = Field(200, ge=50, le=100_000)
    target_accept: float = Field(0.95, gt=0, lt=1)
    backend: Literal["tape", "pytensor"] = "tape"
    max_refits: int = Field(12, ge=0)
    lengthen: int = Field(5, ge=1, le=20)


class Projection(Section):
    reference_harvest: Rate = 0.2
    max_harvest: float = Field(0.9, gt=0, lt=1)
    harvest_step: float = Field(0.02, ge=0.001, le=0.25)
    relative_harvest: dict[str, Annotated[float, Field(ge=0)]] = {}
    close_below_cutoff: bool = False
    low_fraction: float = Field(0.3, gt=0, lt=1)
    disturbance: float = Field(0.5, gt=0.1, lt=1)
    max_years: int = Field(20_000, ge=100, le=1_000_000)


class Checks(Section):
    prior_predictive: bool = True
    prior_sensitivity: bool = True
    closed_stocks: bool = True
    excluded_rates: bool | None = None
    biomass_scale: bool = False
    sources: bool = False
    scales_are_meant: bool = False
    outlook_from: Year | None = None
    retrospective: int = Field(0, ge=0, le=30)
    hindcast: int = Field(0, ge=0, le=30)


class Companions(Section):
    models: list[str] = []
    historical: bool = False
    straying: bool = False
    sources_and_sinks: bool = False
    production: bool = False
    production_biomass: Literal["prefishery", "spawners"] = "prefishery"
    production_years: Years | None = None
    correlation_years: Years | None = None
    min_recoveries: int = Field(12, ge=1)
    degradation: float = Field(0.5, gt=0, le=1)
    lone_harvest: float = Field(0.5, gt=0, lt=1)
    streams: int = Field(10, ge=2, le=200)
    no_record: Literal["empty", "unsurveyed"] | None = None
    blank_index: Literal["empty", "occupied", "unsurveyed"] | None = None
    unsurveyed_years: list[Year] = []


class Report(Section):
    beside_paper: bool = False
    note: str = ""


class Spec(Section):
    """A whole analysis."""

    title: str = "Untitled analysis"
    seed: int = Field(1, ge=0, lt=2**63)
    unit: Unit = "kt"
    quick: bool = False
    regimes: dict[str, Years] = Field({}, max_length=20)
    data: Data = Data()
    assessment: Assessment | None = None
    life_history: LifeHistory = LifeHistory()
    dispersal: Dispersal = Dispersal()
    distance: Distance = Distance()
    recruitment: Recruitment = Recruitment()
    survival: Survival = Survival()
    population: Population = Population()
    tags: Tags = Tags()
    questions: list[Question] = []
    priors: Priors = Priors()
    sampler: Sampler = Sampler()
    projection: Projection = Projection()
    outlook: Outlook = Outlook()
    rules: list[Rule] = []
    checks: Checks = Checks()
    companions: Companions = Companions()
    report: Report = Report()

    _file: Path | None = PrivateAttr(None)

    @field_validator("regimes")
    @classmethod
    def _apart(cls, regimes: dict[str, tuple[int, int]]) -> dict[str, tuple[int, int]]:
        ordered = sorted(regimes.items(), key=lambda item: item[1])
        for (early, (_, end)), (late, (start, _)) in pairwise(ordered):
            if start <= end:
                raise ValueError(f"'{early}' and '{late}' overlap. Give each year one regime.")
        return dict(ordered)

    @property
    def folder(self) -> Path:
        """The folder that paths are relative to."""
        return self._file.parent if self._file else Path()

    @property
    def label(self) -> str:
        """What to call the spec in a message."""
        return self._file.name if self._file else "the spec"

    def changed(self, **changes: Any) -> Self:
        """A validated copy. A dict updates its section: `changed(sampler={"draws": 200})`."""
        settings = self.model_dump()
        # What was left unset here may yet be taken from an assessment's report.
        settings["life_history"] = self.life_history.model_dump(exclude_unset=True)
        for key, value in changes.items():
            is_section = isinstance(value, dict) and isinstance(getattr(self, key, None), Section)
            if is_section and "families" in value:  # they stand for hypotheses, so replace them
                settings[key].pop("hypotheses", None)
            settings[key] = {**settings[key], **value} if is_section else value
        copy = validated(type(self), settings, self.label)
        copy._file = self._file
        return copy

    def quickened(self) -> Self:
        """The settings of a first look: few draws and no refits."""
        no_refits = {"comparison": "leave_year_out"}
        return self.changed(
            quick=True,
            sampler={
                "draws": min(self.sampler.draws, 400),
                "tune": min(self.sampler.tune, 200),
                "max_refits": 0,
                "lengthen": 1,
            },
            recruitment=no_refits,
            survival=no_refits,
        )
