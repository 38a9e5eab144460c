"""`strayfit init`: a commented spec and example tables, to edit."""

import re
from pathlib import Path

from strayfit.support.errors import InputError
from strayfit.support.paths import MODEL_SPECS

_BUNDLED_TABLE = re.compile(r'"(\.\./data/\w+/(\w+\.csv))"')
_NEW_SEASON = re.compile(r'^( *)("recoveries_\d{4}\.csv",)', re.MULTILINE)


def init(folder: str | Path, *, tags: bool = False) -> Path:
    """Write spec.toml and its tables, and return the spec's path. Nothing is overwritten.

    With `tags`, it is the coded-wire tag example, with its last season left for you to add.
    """
    text = (MODEL_SPECS / ("coded-wire.toml" if tags else "example.toml")).read_text(
        encoding="utf-8"
    )
    files = {name: (MODEL_SPECS / path).read_bytes() for path, name in _BUNDLED_TABLE.findall(text)}
    files["spec.toml"] = _NEW_SEASON.sub(r"\1# \2", _BUNDLED_TABLE.sub(r'"\2"', text)).encode()
    files["programmes.toml"] = (MODEL_SPECS / "designs" / "herring.toml").read_bytes()
    target = Path(folder)
    for name in files:
        if (target / name).exists():
            raise InputError("this exists already.", "Choose an empty folder.", file=target / name)
    try:
        target.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (target / name).write_bytes(content)
    except OSError as error:
        raise InputError(
            f"cannot write here: {error.strerror}.", "Choose another folder.", file=target
        ) from None
    return target / "spec.toml"
