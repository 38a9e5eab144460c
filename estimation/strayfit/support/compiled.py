"""Calls functions that numba keeps compiled on disk, and repairs that cache if it is damaged."""

import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from strayfit.support.errors import InputError

Result = TypeVar("Result")


def with_sound_cache(function: Any, call: Callable[[], Result]) -> Result:
    """`call` is tried again after the files in `function`'s cache folder are removed."""
    try:
        return call()
    except (pickle.UnpicklingError, EOFError):
        folder = Path(function.stats.cache_path)
    except OSError as error:
        problem = f"compiled code cannot be cached here: {error.strerror}."
        remedy = "Free some space, or set NUMBA_CACHE_DIR."
        raise InputError(problem, remedy, file=function.stats.cache_path) from None
    try:
        for path in folder.glob("*.nb[ic]"):
            path.unlink(missing_ok=True)
    except OSError:
        raise InputError("this compiler cache is damaged.", "Delete it.", file=folder) from None
    return call()
