"""What users pass to the Python calls, checked so that a slip raises InputError."""

import operator
import os
from contextlib import suppress
from pathlib import Path

from strayfit.support.errors import InputError


def wrong_kind(name: str, given: object, wanted: str) -> InputError:
    """The error for an argument that is not what it should be."""
    kind = "None" if given is None else f"a value of type {type(given).__name__}"
    return InputError(f"`{name}` was given {kind}.", f"Give {wanted}.")


def as_path(given: object, name: str) -> Path:
    """The path that an argument names, in which ~ is the home folder."""
    if not isinstance(given, str | os.PathLike):
        raise wrong_kind(name, given, "a path")
    with suppress(RuntimeError):  # a name such as ~$book.xlsx is nobody's home
        return Path(given).expanduser()
    return Path(given)


def optional_path(given: object, name: str) -> Path | None:
    """As `as_path`, for an argument that may be left out."""
    return None if given is None else as_path(given, name)


def whole_number(given: object, name: str, least: int) -> int:
    """An argument that counts something, or a seed."""
    remedy = f"a whole number of {least} or more"
    if isinstance(given, bool) or not hasattr(given, "__index__"):
        raise wrong_kind(name, given, remedy)
    if (number := operator.index(given)) < least:
        raise InputError(f"`{name}` is {number}.", f"Give {remedy}.")
    return number


def names_in(given: object, name: str) -> list[str]:
    """One name, or several."""
    names = list(given) if isinstance(given, list | tuple | set) else [given]
    if not all(isinstance(each, str) for each in names):
        raise wrong_kind(name, given, "a name or a list of names")
    return list(map(str, names))
