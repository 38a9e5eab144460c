"""The sections for recruitment and survival."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from strayfit.spec.base import Section
from strayfit.spec.hypotheses import (
    FAMILIES,
    Distinct,
    RecruitmentHypothesis,
    SurvivalHypothesis,
    listed,
)

Comparison = Literal["leave_future_out", "leave_year_out"]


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
        list[RecruitmentHypothesis], BeforeValidator(RecruitmentHypothesis.expand), Distinct
    ] = listed("blend")
    families: list[str] = Field([], exclude=True)
    measurement_error: bool = True
    slope_prior: Literal["steepness", "recruitment_productivity"] = "steepness"
    threshold: dict[str, Annotated[float, Field(gt=0)]] = {}

    @model_validator(mode="before")
    @classmethod
    def _families_are_hypotheses(cls, given: Any) -> Any:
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


class Survival(Series):
    hypotheses: Annotated[
        list[SurvivalHypothesis], BeforeValidator(SurvivalHypothesis.expand), Distinct
    ] = listed("regime_by_stock")
