"""The outlook's settings and the harvest rules that it tests. docs/outlook.md describes them."""

from typing import Annotated, Literal, Self, TypeVar

from pydantic import Field, field_validator, model_validator

from strayfit.spec.base import Section, Year

CURRENT, ALL_YEARS, PROJECTED = "current", "all years", "projected"
MAX_RATE = 0.9
MAX_SHARE = 2
Amount = Annotated[float, Field(ge=0, strict=True)]
ByStock = Amount | dict[str, Amount]
Ramp = tuple[Amount, Amount]
Value = TypeVar("Value")


def each_value(given: Value | dict[str, Value] | None) -> list[Value]:
    """The values of a setting that may be given by stock."""
    if given is None:
        return []
    return list(given.values()) if isinstance(given, dict) else [given]


class Rule(Section):
    """A rate or a catch, which any of the other settings may cut back. Each may be by stock."""

    name: str = Field(min_length=1)
    rate: ByStock | None = None
    catch: ByStock | None = None
    cutoff: bool | ByStock = False
    escapement: ByStock | None = None
    ramp: Ramp | dict[str, Ramp] | None = None
    cap: ByStock | None = None
    # Unsaid, levels are biomass, and are asked about where they may be shares.
    levels: Literal["biomass", "capacity"] | None = None
    tune: bool = False

    @field_validator("rate", "catch", "cutoff", "escapement", "cap", mode="before")
    @classmethod
    def _amounts(cls, given: object) -> object:
        for value in each_value(given):
            if not isinstance(value, int | float) or value < 0:
                raise ValueError(
                    f"{value!r} is not a number of 0 or more. Give one, or a table by stock."
                )
        return given

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        rule = f"rule '{self.name}'"
        if self.rate is not None and self.catch is not None:
            raise ValueError(f"{rule} has a rate and a catch. To limit a rate's catch, use `cap`.")
        if self.rate is None and self.catch is None and self.escapement is None:
            raise ValueError(f"{rule} takes no fish. Give a `rate`, a `catch` or an `escapement`.")
        for rate in each_value(self.rate):
            if rate > MAX_RATE:
                raise ValueError(
                    f"{rule} has a rate of {rate:g}. Give a share of the biomass, at most"
                    f" {MAX_RATE:g}: 0.2 for 20%."
                )
        for low, high in each_value(self.ramp):
            if low >= high:
                raise ValueError(
                    f"{rule} has a ramp from {low:g} to {high:g}. Give the lower level first;"
                    " for a single level, use `cutoff`."
                )
        if self.tune and self.rate is None:
            raise ValueError(f"{rule} has no top rate to tune. Give a `rate`, or remove `tune`.")
        if self.levels == "capacity" and max(self.given_levels, default=0) > MAX_SHARE:
            raise ValueError(
                f'{rule} has a level over twice capacity. Give shares, or levels = "biomass".'
            )
        return self

    @property
    def given_levels(self) -> list[float]:
        cutoffs = [] if isinstance(self.cutoff, bool) else each_value(self.cutoff)
        ramps = [level for ramp in each_value(self.ramp) for level in ramp]
        return [*cutoffs, *each_value(self.escapement), *ramps]


class Outlook(Section):
    years: int = Field(15, ge=1, le=100)
    productivity: str = CURRENT
    switch_to: str | None = None
    switch_year: Year | None = None
    limit: float | None = Field(None, gt=0, lt=1)
    limit_biomass: ByStock | None = None
    limit_period: str = ALL_YEARS
    upper: float = Field(0.6, gt=0, le=2)
    upper_biomass: ByStock | None = None
    objective: float = Field(0.75, gt=0, lt=1)
    buffer: float = Field(0.2, ge=0, le=0.9)
    assessment_error: float = Field(0.25, ge=0, le=2)
    assessment_autocorrelation: float = Field(0.5, ge=0, lt=1)
    catch_error: float = Field(0.1, ge=0, le=2)
    variation: float = Field(1.0, ge=0, le=3)

    @model_validator(mode="after")
    def _whole_switch(self) -> Self:
        if (self.switch_to is None) != (self.switch_year is None):
            raise ValueError("a switch needs both `switch_to` and `switch_year`.")
        return self
