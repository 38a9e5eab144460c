"""Every setting and its default. docs/spec.md describes them."""

from pathlib import Path
from typing import Annotated, Literal, Self, TypeVar

from pydantic import Field, PrivateAttr, ValidationInfo, field_validator

from strayfit.spec.base import Section, Unit, Year, Years, validated
from strayfit.spec.hypotheses import (
    Question,
)
from strayfit.spec.life_history import LifeHistory, Rate
from strayfit.spec.management import Outlook, Rule
from strayfit.spec.movement import Dispersal, Distance
from strayfit.spec.priors import Priors
from strayfit.spec.regimes import Period, Regimes, periods_of
from strayfit.spec.series import RecruitmentSettings, SurvivalSettings
from strayfit.spec.sources import Assessment, Data
from strayfit.spec.tags import Tags

_Settings = TypeVar("_Settings", bound=Section)
_ALL_PROJECTED = 2000


class PopulationSettings(Section):
    """How spawners, recruits and catch are modelled, and what is taken as data."""

    model: Literal["state_space", "mass_balance"] = "state_space"
    observe: list[Literal["assessment", "index"]] = Field(["assessment", "index"], min_length=1)
    catchability: dict[str, Annotated[float, Field(gt=0)]] = {}
    fit_assessment_error: bool | None = None
    catch_follows_stock: bool = True
    ripe_catch_from: Year | None = None


class Sampler(Section):
    chains: int = Field(4, ge=2, le=64)
    draws: int = Field(1000, ge=50, le=100_000)
    tune: int = Field(200, ge=50, le=100_000)
    target_accept: float | None = Field(None, gt=0, lt=1)
    backend: Literal["tape", "pytensor"] = "tape"
    max_refits: int = Field(12, ge=0)
    lengthen: int = Field(5, ge=1, le=20)

    @property
    def projected_draws(self) -> int:
        """Neighbouring draws say much the same, so of many only every second one is projected."""
        sampled = self.chains * self.draws
        return max(sampled // 2, min(sampled, _ALL_PROJECTED))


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


class ReportSettings(Section):
    beside_paper: bool = False
    note: str = ""


class Spec(Section):
    """A whole analysis."""

    title: str = "Untitled analysis"
    seed: int = Field(1, ge=0, lt=2**63)
    unit: Unit = "kt"
    quick: bool = False
    last_year: Year | None = None
    regimes: Regimes = {}
    data: Data = Data()
    assessment: Assessment | None = None
    life_history: LifeHistory = LifeHistory()
    dispersal: Dispersal = Dispersal()
    distance: Distance = Distance()
    recruitment: RecruitmentSettings = Field(RecruitmentSettings(), validate_default=True)
    survival: SurvivalSettings = SurvivalSettings()
    population: PopulationSettings = PopulationSettings()
    tags: Tags = Tags()
    questions: list[Question] = []
    priors: Priors = Priors()
    sampler: Sampler = Sampler()
    projection: Projection = Projection()
    outlook: Outlook = Outlook()
    rules: list[Rule] = []
    checks: Checks = Checks()
    companions: Companions = Companions()
    report: ReportSettings = ReportSettings()

    _file: Path | None = PrivateAttr(None)

    @field_validator("recruitment")
    @classmethod
    def _suits_life_cycle(
        cls, given: RecruitmentSettings, info: ValidationInfo
    ) -> RecruitmentSettings:
        """Unless told otherwise, fish that spawn once have Ricker's curve, whose alpha alone
        shifts with climate, and no drift."""
        if not info.data.get("life_history", LifeHistory()).spawns_once:
            return given

        def completed(own: _Settings, **usual: object) -> _Settings:
            unset = {key: usual[key] for key in usual.keys() - own.model_fields_set}
            return own.model_copy(update=unset)

        (ricker,) = RecruitmentSettings(families=["ricker"]).hypotheses
        given = completed(given, hypotheses=[ricker], drift=False)
        each = [ricker if h is RecruitmentSettings.usual else h for h in given.hypotheses]
        usual = {"family": "ricker", "acts_on": "productivity"}
        each = [completed(h, **usual) if h.projected else h for h in each]
        return given.model_copy(update={"hypotheses": each})

    @property
    def periods(self) -> list[Period]:
        """The regimes' runs of years, in order of time. One that is left open ends in `OPEN`."""
        return periods_of(self.regimes)

    @property
    def folder(self) -> Path:
        """The folder that paths are relative to."""
        return self._file.parent if self._file else Path()

    @property
    def label(self) -> str:
        """What to call the spec in a message."""
        return self._file.name if self._file else "the spec"

    def changed(self, **changes: object) -> Self:
        """A validated copy. A dict updates its section: `changed(sampler={"draws": 200})`."""
        settings = self.model_dump()
        # What was left unset here may yet be taken from an assessment's report.
        settings["life_history"] = self.life_history.model_dump(exclude_unset=True)
        if "unit" not in self.model_fields_set:  # a brood table may yet name its own
            del settings["unit"]
        for key, value in changes.items():
            if isinstance(value, dict) and isinstance(getattr(self, key, None), Section):
                if "families" in value:  # they stand for hypotheses, so replace them
                    settings[key].pop("hypotheses", None)
                settings[key] |= value
            else:
                settings[key] = value
        copy = validated(type(self), settings, self.label)
        copy._file = self._file
        return copy

    def quickened(self) -> Self:
        """The settings of a first look: few draws and no refits."""
        return self.changed(
            quick=True,
            sampler={
                "draws": min(self.sampler.draws, 400),
                "tune": min(self.sampler.tune, 200),
                "max_refits": 0,
                "lengthen": 1,
            },
        )
