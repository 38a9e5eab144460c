"""Finished fits on disk, keyed on everything that could change them."""

import hashlib
import io
import os
import platform
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

from strayfit.models.base import Arrays, Model
from strayfit.support.files import unused_name
from strayfit.support.paths import PACKAGE, cache_folder

LIBRARIES = ("strayfit", "pymc", "pytensor", "nutpie", "arviz-stats", "numba", "numpy", "scipy")
MAX_BYTES = 1_000_000_000
_DIGEST_BYTES = 32


@cache
def versions() -> dict[str, str]:
    """Of strayfit, and of the libraries that can change a draw."""
    return {"python": platform.python_version(), **{name: version(name) for name in LIBRARIES}}


@cache
def code_digest() -> str:
    """A version number misses edits in a checkout, so the whole source is part of each key."""
    digest = hashlib.sha256(repr(versions()).encode())
    for path in sorted(PACKAGE.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def key_of(model: Model, *settings: object) -> str:
    """A digest of all that decides a fit."""
    described = (code_digest(), type(model).__qualname__, model.parameters, model.variant, settings)
    digest = hashlib.sha256(repr(described).encode())
    for name, array in sorted(model.data.items()):
        digest.update(f"{name}{array.shape}{array.dtype}".encode() + array.tobytes())
    return digest.hexdigest()


def fetch(key: str) -> Arrays | None:
    """The stored arrays, or None if they are absent or fail their checksum."""
    path = cache_folder("fits") / key
    try:
        raw = path.read_bytes()
        os.utime(path)
    except OSError:
        return None
    content = raw[_DIGEST_BYTES:]
    if raw[:_DIGEST_BYTES] != hashlib.sha256(key.encode() + content).digest():
        return None
    return dict(np.load(io.BytesIO(content), allow_pickle=False))


def store(key: str, arrays: Arrays) -> None:
    """Write, then rename, so that another run sees all of an entry or none."""
    folder, content = cache_folder("fits"), io.BytesIO()
    np.savez(content, **arrays)  # type: ignore[arg-type]
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        part, digest = unused_name(folder), hashlib.sha256(key.encode() + content.getvalue())
        try:
            part.write_bytes(digest.digest() + content.getvalue())
            part.replace(folder / key)
        finally:
            part.unlink(missing_ok=True)
        _evict(folder)


def _evict(folder: Path) -> None:
    total = 0
    entries = [(path.stat(), path) for path in folder.iterdir()]
    for stat, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        if (total := total + stat.st_size) > MAX_BYTES:
            path.unlink(missing_ok=True)
