"""The years of each regime: closed, left open, or recurring."""

from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, BeforeValidator, Field

OPEN = 2999  # the last year of a period that is left open
_FORMS = (
    "write [first, last]; or [first], to leave the last regime open;"
    " or [[first, last], [first]], for one that recurs."
)

Span = tuple[int, ...]  # (first, last), or (first,) if it is open


class Period(NamedTuple):
    """An unbroken run of years in one regime. `regime` is that regime's place among them."""

    regime: int
    name: str
    first: int
    last: int


def _is_span(given: object) -> bool:
    return isinstance(given, list | tuple) and not any(isinstance(x, list | tuple) for x in given)


def _well_formed(given: object) -> object:
    """Say what is wrong in the user's terms, where a union would list each form's complaint."""
    spans = [given] if _is_span(given) else given
    if not isinstance(spans, list | tuple):
        raise ValueError(_FORMS)
    for span in spans:
        if not _is_span(span) or len(span) not in {1, 2}:
            raise ValueError(_FORMS)
        for year in span:
            if not (isinstance(year, int | float | np.integer) and year in range(1000, OPEN + 1)):
                raise ValueError(f"{year!r} is not a year. Write four digits, with no quotes.")
        if span[0] > span[-1]:
            raise ValueError("the first value is above the last. Swap them.")
    return spans[0] if len(spans) == 1 else sorted(map(tuple, spans))


RegimeYears = Annotated[Span | tuple[Span, ...], BeforeValidator(_well_formed)]


def periods_of(regimes: dict[str, RegimeYears]) -> list[Period]:
    """Every period of every regime, in order of time. One that is open ends in `OPEN`."""
    periods = [
        Period(number, name, span[0], span[1] if len(span) > 1 else OPEN)
        for number, (name, years) in enumerate(regimes.items())
        for span in _spans(years)
    ]
    return sorted(periods, key=lambda period: period.first)


def _spans(years: RegimeYears) -> list[Span]:
    recurring = [span for span in years if isinstance(span, tuple)]
    return recurring or [tuple(year for year in years if isinstance(year, int))]


def _apart(regimes: dict[str, RegimeYears]) -> dict[str, RegimeYears]:
    """The regimes in the order in which they first began."""
    periods = periods_of(regimes)
    for early, late in pairwise(periods):
        if early.last == OPEN:
            raise ValueError(
                f"'{early.name}' is left open, but '{late.name}' starts in {late.first}."
                f" Only the last may be open: write [{early.first}, {late.first - 1}]."
            )
        if late.first <= early.last:
            raise ValueError(
                f"'{early.name}' and '{late.name}' overlap. Give each year one regime."
            )
    return {period.name: regimes[period.name] for period in periods}


Regimes = Annotated[dict[str, RegimeYears], Field(max_length=20), AfterValidator(_apart)]


def regimes_of(periods: list[Period]) -> dict[str, RegimeYears]:
    """The periods as a spec states them."""
    spans: dict[str, list[Span]] = {}
    for period in periods:
        span = (period.first,) if period.last == OPEN else (period.first, period.last)
        spans.setdefault(period.name, []).append(span)
    return {name: own[0] if len(own) == 1 else tuple(own) for name, own in spans.items()}


def regime_of(periods: list[Period], years: ArrayLike) -> np.ndarray:
    """Each year's place among the regimes, or -1 if it lies in none."""
    years = np.asarray(years)
    index = np.full(years.shape, -1)
    for period in periods:
        index[(years >= period.first) & (years <= period.last)] = period.regime
    return index
