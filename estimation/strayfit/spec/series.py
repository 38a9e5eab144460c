"""The sections for recruitment and survival: which hypotheses are projected, and which compared."""

from typing import Annotated, ClassVar, Generic, Literal, TypeVar, cast

from pydantic import BeforeValidator, Field, field_validator, model_validator

from strayfit.spec.base import Section
from strayfit.spec.hypotheses import (
    DRIFT,
    FAMILIES,
    NO_CHANGE,
    Distinct,
    RecruitmentHypothesis,
    SeriesHypothesis,
    SurvivalHypothesis,
    listed,
)

Kind = TypeVar("Kind", bound=SeriesHypothesis)


def _names_a_curve(hypothesis: SeriesHypothesis) -> bool:
    if not isinstance(hypothesis, RecruitmentHypothesis) or hypothesis.changes_family:
        return False
    return bool({"family", "family_by_stock"} & hypothesis.model_fields_set)


def _is_only_a_curve(hypothesis: SeriesHypothesis) -> bool:
    return isinstance(hypothesis, RecruitmentHypothesis) and hypothesis.family == hypothesis.name


def _settled(declared: list[Kind], usual: Kind) -> list[Kind]:
    """With `projected` and `compared` set, so that to ask a question changes no band.

    Unless it says, a hypothesis is projected if it is the `usual` one, or names a curve, or stands
    alone with no date or covariate to ask about. Where none is, the usual one is added. Curves that
    are listed by name are compared only if nothing else has an effect of climate.
    """
    others = [h for h in declared if not _is_only_a_curve(h)]
    curves_stand_for_climate = bool(others) and not any(h.uses_climate for h in others)
    settled = []
    for h in declared:
        is_the_model = len(declared) == 1 and not (h.covariate or h.shift_year)
        defaults = {
            "projected": is_the_model or h.name == usual.name or _names_a_curve(h),
            "compared": h in others or curves_stand_for_climate,
        }
        unset = {key: defaults[key] for key in defaults.keys() - h.model_fields_set}
        settled.append(h.model_copy(update=unset))
    for h in settled:
        if not (h.projected or h.compared):
            raise ValueError(f"'{h.name}' is neither projected nor compared. Remove it.")
    count = sum(h.projected for h in settled)
    if not count and any(h.name == usual.name for h in settled):
        raise ValueError("at least one hypothesis must be projected. Give one projected = true.")
    return settled if count else [*settled, usual]


class SeriesSettings(Section, Generic[Kind]):
    """Settings shared by the two models of yearly series.

    `effect_size` is the prior SD of a step in the log of the process, when hypotheses are compared.
    """

    usual: ClassVar[SeriesHypothesis]
    retired: ClassVar = dict.fromkeys(
        ("comparison", "first_years"),
        "Remove it: one fit now gives each hypothesis a probability, and no years are left out.",
    )

    hypotheses: list[Kind]
    effect_size: float
    autocorrelation: bool = True
    year_effect: bool = True
    drift: bool = True

    @field_validator("hypotheses")
    @classmethod
    def _settle(cls, declared: list[Kind]) -> list[Kind]:
        return _settled(declared, cast(Kind, cls.usual))

    @property
    def projected(self) -> list[Kind]:
        """Those that are each fitted, and make the bands."""
        return [hypothesis for hypothesis in self.hypotheses if hypothesis.projected]

    def hypothesis(self, name: str, **switches: object) -> Kind:
        """A new one of this component, which is only compared."""
        return type(self.hypotheses[0]).model_validate(
            {"name": name, "projected": False, **switches}
        )

    @property
    def steady(self) -> Kind:
        """The model on which hypotheses are compared: it has no climate and no drift."""
        return self.hypothesis(NO_CHANGE, drift=False)

    def rivals(self, named: set[str]) -> list[Kind]:
        """Those that get a probability, which is none if there is nothing to ask.

        Those that a question has `named` are among them, and so are no change and drift.
        """
        own = [h for h in self.hypotheses if h.compared or h.name in named]
        asks = named or any(h.finds_shifts or not h.projected for h in own)
        if not (asks or len({h.explanation for h in own}) > 1):
            return []
        for name, drift in ((NO_CHANGE, False), (DRIFT, True)):
            taken = any(h.name == name for h in self.hypotheses)
            added = self.hypothesis(name + " (added)" * taken, drift=drift)
            if added.name in named or all(h.explanation != added.explanation for h in own):
                own.append(added)
        return own


class RecruitmentSettings(SeriesSettings[RecruitmentHypothesis]):
    usual: ClassVar = RecruitmentHypothesis(
        name="blend", compared=False, **RecruitmentHypothesis.presets["blend"]
    )

    hypotheses: Annotated[
        list[RecruitmentHypothesis], BeforeValidator(RecruitmentHypothesis.expand), Distinct
    ] = listed(RecruitmentHypothesis, "blend")
    effect_size: float = Field(0.5, ge=0.01, le=3)
    families: list[str] = Field([], exclude=True)
    measurement_error: bool = True
    slope_prior: Literal["steepness", "recruitment_productivity"] = "steepness"
    threshold: dict[str, Annotated[float, Field(gt=0)]] = {}

    @model_validator(mode="before")
    @classmethod
    def _families_are_hypotheses(cls, given: object) -> object:
        if not (isinstance(given, dict) and isinstance(given.get("families"), list)):
            return given
        named = [
            f if f in FAMILIES else {"name": f, "family": f, "regime": "by_stock"}
            for f in given["families"]
        ]
        declared = given.get("hypotheses", [])
        return {
            **given,
            "hypotheses": named + declared if isinstance(declared, list) else declared,
        }

    @property
    def steady(self) -> RecruitmentHypothesis:
        """A cut in fishing moves a stock along its curve, and the wrong curve would seem to have
        shifted. So this is the blend, which takes any usual shape, or else the user's own."""
        own = [h for h in self.projected if h.families - set(FAMILIES) and not h.changes_family]
        curves = own[0].model_dump(include={"family", "family_by_stock"}) if own else {}
        return self.hypothesis(NO_CHANGE, drift=False, **curves)


class SurvivalSettings(SeriesSettings[SurvivalHypothesis]):
    usual: ClassVar = SurvivalHypothesis(name="regime_by_stock", regime="by_stock", compared=False)

    hypotheses: Annotated[
        list[SurvivalHypothesis], BeforeValidator(SurvivalHypothesis.expand), Distinct
    ] = listed(SurvivalHypothesis, "regime_by_stock")
    effect_size: float = Field(0.15, ge=0.01, le=3)
