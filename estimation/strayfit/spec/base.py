"""What every section of a spec has in common."""

import re
from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from strayfit.support.errors import InputError, suggest

MAX_DEPTH = 20
Fraction = Annotated[float, Field(ge=0, le=1)]
Year = Annotated[int, Field(ge=1000, le=2999)]
Settings = TypeVar("Settings", bound=BaseModel)
Month = Annotated[int, Field(ge=1, le=12)]
Count = Literal["fish", "thousand fish", "million fish"]


def usual_spelling(unit: object) -> object:
    """Such as "thousand fish" for "thousands" or "Thousands of fish"."""
    found = re.fullmatch(r"(thousand|million)s?(( of)? fish)?", str(unit), re.IGNORECASE)
    return f"{found[1].lower()} fish" if found else unit


# "units" are a file's own, where nothing names them.
Unit = Annotated[
    Literal["kt", "t", "tonnes", "kg", Count, "units"], BeforeValidator(usual_spelling)
]


def in_order(span: tuple[int, int]) -> tuple[int, int]:
    """Refuse a pair whose first value is after its second."""
    if span[0] > span[1]:
        raise ValueError("the first value is above the last. Swap them.")
    return span


Years = Annotated[tuple[Year, Year], AfterValidator(in_order)]


class Section(BaseModel):
    """Immutable settings that refuse unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    # Keys that an earlier release took, each with what to do instead.
    retired: ClassVar[dict[str, str]] = {}

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: object) -> object:
        for key, step in cls.retired.items():
            if isinstance(given, dict) and key in given:
                raise ValueError(f"'{key}' is no longer a setting. {step}")
        if isinstance(given, dict) and cls.model_config["extra"] == "forbid":
            for key in given:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key '{key}'. {suggest(str(key), cls.model_fields)}")
        return given


def too_deep(file: object) -> InputError:
    """The error for settings that lie within too many others."""
    problem = (
        f"this is nested too deeply: the limit is {MAX_DEPTH} lists or tables, one in another."
    )
    return InputError(problem, "Look for brackets that are opened by mistake.", file=file)


def refuse_deep(given: object, file: object) -> None:
    """Checked a level at a time, since whatever recurses would fail on such settings."""
    level = [given]
    for _ in range(MAX_DEPTH + 1):
        holders = {id(each): each for each in level if isinstance(each, dict | list | tuple)}
        if not holders:
            return
        level = [
            item
            for holder in holders.values()
            for item in (holder.values() if isinstance(holder, dict) else holder)
        ]
    raise too_deep(file)


def validated(kind: type[Settings], given: Mapping[str, object], file: object) -> Settings:
    """The settings as this section, or an error that names the key."""
    refuse_deep(given, file)
    try:
        return kind.model_validate(given)
    except ValidationError as error:
        problems = error.errors()
        # A union reports a failure per member; the deepest is the one that the user meant.
        section = problems[0]["loc"][:2]
        problem = max((p for p in problems if p["loc"][:2] == section), key=lambda p: len(p["loc"]))
        keys = [
            f"entry {part + 1}" if isinstance(part, int) else part
            for part in problem["loc"]
            if "[" not in str(part) and not str(part).startswith("constrained-")
        ]
        message = problem["msg"].removeprefix("Value error, ")
        if problem["type"] not in {"value_error", "missing"}:
            message += f", not {problem['input']!r}."
        raise InputError(f"{'.'.join(keys) or 'top level'}: {message}", file=file) from None
