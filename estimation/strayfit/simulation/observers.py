"""What a world's observers keep: which series, in which years, and with what errors."""

from typing import Annotated, Literal

from pydantic import Field

from strayfit.spec.base import Fraction, Month, Section, Year

Positive = Annotated[float, Field(gt=0)]
Spread = Annotated[float, Field(ge=0)]


class ObservedSeries(Section):
    """One series of the `biomass` table, or one `survey` of the `index` table.

    A value is the truth x `catchability` x a lognormal error. That error's log variance is the
    square of the `stated` SD, which the table gives as limits or a cv, plus the square of an
    `error` that it does not give. `rows` are (stock, year, stated SD), for a series that has gaps
    or whose stated SD varies.
    """

    kind: Literal["spawners", "catch", "recruits", "index"]
    survey: str = "survey"
    catchability: Positive | list[Positive] = 1.0
    stated: Spread = 0.0
    error: Spread | list[Spread] = 0.0
    rows: list[tuple[str, Year, Spread]] | None = None


class Release(Section):
    """Where the number `released` is not known, about so many are `recovered`."""

    stock: str
    year: Year
    month: Month | None = None
    programme: str = ""
    released: Positive | None = None
    recovered: int = 0


class Search(Section):
    """A stock's season. A `harvest_rate` is known to the analyst, and outside the world's years is
    the rate itself."""

    stock: str
    year: Year
    scanned: Fraction = 1.0
    harvest_rate: Fraction | None = None


class Tagging(Section):
    """Releases as they were made, and how their fish are found.

    `detection` is by programme and stock. Unless the fishery's `harvest_known`, it is the whole
    chance of being recovered in a year. `survival` is by stock of release and stock of residence.
    `season` shares a year's fishing among its steps, and for fish that return once `returning`
    shares them among the years after release. The two variations are yearly SDs, of the log odds
    of leaving and of the routes' log weights.
    """

    releases: list[Release] = Field(min_length=1)
    searches: list[Search] = []
    detection: dict[str, list[Fraction]] = {}
    harvest_known: bool = True
    survival: Fraction | list[list[Fraction]] = 0.6
    overdispersion: Positive = 1.0
    season: list[Fraction] = Field([1.0], min_length=1)
    returning: list[Fraction] = []
    leaving_variation: Spread = 0.0
    route_variation: Spread = 0.0
