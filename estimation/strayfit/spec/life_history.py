"""What is known of the fish before any fit."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from strayfit.spec.base import Fraction, Section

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
