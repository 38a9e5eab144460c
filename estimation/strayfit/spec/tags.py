"""Which tags count, and how they were searched for."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from strayfit.spec.base import Month, Section, Year, in_order


class Tags(Section):
    returns: Literal["yearly", "once"] | None = None
    last_year: Year | None = None
    max_years_at_large: int | float | None = Field(None, ge=1, le=50)
    days_at_large: Annotated[tuple[int, int], AfterValidator(in_order)] | None = None
    release_months: list[Month] = []
    recovery_months: list[Month] = []
    season_start_month: Month = 1
    min_recoveries: int = Field(0, ge=0)
    identical_rows: Literal["keep", "drop"] = "keep"
    condition_on_recoveries: bool = False
    species: int | str | None = None
    run: int | str | list[int | str] | None = None
    home: Literal["hatchery", "release"] | None = None
    steps_per_year: Literal[1, 2, 4, 12] | None = None
    mixing_days: int = Field(0, ge=0, le=3650)
    loss_by_area: bool = True
    movement_varies: bool = True
    outside: list[str] = []
    fisheries: list[int] = Field([50, 52, 53, 54, 57, 58, 59], min_length=1)

    @property
    def first_lag(self) -> int:
        """The fewest steps at large that count. A fish that returns once has moved by then."""
        return 0 if self.returns == "once" else 1

    @property
    def steps(self) -> int:
        return self.steps_per_year or 1
