"""What is known of the fish before any fit."""

from typing import Annotated, Literal, Self, cast

from pydantic import Field, field_validator, model_validator

from strayfit.spec.base import Fraction, Section

Rate = Annotated[float, Field(ge=0, lt=1)]
Availability = Fraction | Annotated[list[Fraction], Field(min_length=1, max_length=10)]
Mortality = Annotated[float, Field(gt=0, le=3, strict=True)]
Age = Annotated[float, Field(ge=0.5, le=60, strict=True)]


OLDEST_RETURN = 9
ReturnAge = Annotated[int, Field(ge=1, le=OLDEST_RETURN)]
AgeShares = dict[ReturnAge, Fraction]
# No spawner survives, and fish stray on their way home.
_SPAWN_ONCE = {"spawn_loss": 1.0, "recruits_disperse": True}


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


_AgesAtReturn = dict[int, float] | dict[str, dict[int, float]] | None


class LifeHistory(Section):
    life_cycle: Literal["growing", "spawn_once"] = "growing"
    age_at_return: AgeShares | dict[str, AgeShares] | None = None
    recruits_counted_at: Literal["origin", "destination"] | None = None
    recruit_lag: int = Field(3, ge=1, le=30)
    availability: Availability | dict[str, Availability] = 1.0
    spawn_loss: Fraction = 0.23
    recruits_disperse: bool = False
    recruits_dated_by: Literal["recruitment", "birth"] = "recruitment"
    recruit_unit: str | None = None
    steepness: Steepness | dict[str, Steepness] | None = None
    natural_mortality: Mortality | dict[str, Mortality] | None = None
    age_at_maturity: Age | dict[str, Age] | None = None

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.natural_mortality is None) != (self.age_at_maturity is None):
            raise ValueError("give both natural_mortality and age_at_maturity, or neither.")
        return self

    @field_validator("recruit_lag", mode="before")
    @classmethod
    def _after_birth(cls, given: object) -> object:
        if given == 0:
            raise ValueError(
                "this is 1 to 30 years. For recruits at age 0, or on their parents' row, set"
                ' recruits_dated_by = "birth", and give the age at which they first spawn.'
            )
        return given

    @field_validator("availability")
    @classmethod
    def _rises_with_age(cls, given: object) -> object:
        for by_age in given.values() if isinstance(given, dict) else [given]:
            if isinstance(by_age, list) and by_age != sorted(by_age):
                raise ValueError("availability is cumulative, so it cannot fall with age.")
        return given

    @property
    def spawns_once(self) -> bool:
        """Whether the fish die after spawning, as Pacific salmon do."""
        return self.life_cycle == "spawn_once"

    @field_validator("age_at_return", mode="before")
    @classmethod
    def _ages_are_named(cls, given: object) -> object:
        def shares(own: object) -> object:
            if isinstance(own, list):
                raise ValueError("name each share's age, as in { 3 = 0.2, 4 = 0.5, 5 = 0.3 }.")
            return {own: 1.0} if isinstance(own, int) else own

        if isinstance(given, dict) and any(isinstance(own, dict | list) for own in given.values()):
            return {stock: shares(own) for stock, own in given.items()}
        return shares(given)

    @field_validator("age_at_return")
    @classmethod
    def _shares_are_whole(cls, given: _AgesAtReturn) -> _AgesAtReturn:
        if given is None:
            return given
        by_stock = [own for own in given.values() if isinstance(own, dict)]
        for shares in by_stock or [cast("dict[int, float]", given)]:
            if abs(sum(shares.values()) - 1) > 0.02:
                raise ValueError(f"the shares sum to {sum(shares.values()):g}. Make that 1.")
        return given

    @model_validator(mode="before")
    @classmethod
    def _constants_of_life_cycle(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        if given.get("life_cycle") == "spawn_once":
            for key, value in _SPAWN_ONCE.items():
                if given.get(key, value) != value:
                    raise ValueError(f"fish that spawn once have no choice of {key}. Remove it.")
            return given | _SPAWN_ONCE
        needing = [key for key in ("age_at_return", "recruits_counted_at") if given.get(key)]
        needing += ["spawn_loss = 1"] * (given.get("spawn_loss") == 1)
        if needing and given.get("life_cycle", "growing") == "growing":
            raise ValueError(f'{needing[0]} needs life_cycle = "spawn_once". Add that.')
        return given
