"""Keeps numba's cache on disk from going stale, and repairs it if it is damaged."""

import hashlib
import inspect
import pickle
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from strayfit.support.errors import InputError
from strayfit.support.paths import PACKAGE

if TYPE_CHECKING:
    from numba.core.dispatcher import Dispatcher

Result = TypeVar("Result")
Kernel = TypeVar("Kernel", bound=Callable[..., object])

_IMPORT = re.compile(rb"^from strayfit([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def _imported_by(file: Path) -> list[Path]:
    """The package's files that this one imports from."""
    named = []
    for module, names in _IMPORT.findall(file.read_bytes()):
        stem = PACKAGE.joinpath(*module.decode().split("."))
        named += [stem, *(stem / name for name in re.findall(r"\w+", names.decode()))]
    return [path for each in named if (path := each.with_suffix(".py")).is_file()]


@cache
def _digest_with_imports(file: Path) -> str:
    files, digest = [file], hashlib.sha256()
    for each in files:  # which grows as imports are found
        digest.update(each.read_bytes())
        files += sorted(set(_imported_by(each)) - set(files))
    return digest.hexdigest()[:12]


def versioned(kernel: Kernel) -> Kernel:
    """Put under numba's decorator wherever that has `cache=True`.

    numba watches only a kernel's own file. After an upgrade that changed what the kernel inlines,
    it would run the old equations on the new arrays. Its cache is by name, so the name is made to
    change with every file that the kernel's imports reach.
    """
    kernel.__qualname__ += f"_{_digest_with_imports(Path(inspect.getfile(kernel)))}"
    return kernel


def with_sound_cache(function: "Dispatcher", call: Callable[[], Result]) -> Result:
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
