"""`strayfit init`: a commented spec and example tables, to edit."""

import re
from pathlib import Path

from strayfit.support.arguments import as_path
from strayfit.support.errors import InputError
from strayfit.support.paths import MODEL_SPECS

_BUNDLED_TABLE = re.compile(r'"(\.\./data/\w+/(\w+\.csv))"')
_NEW_SEASON = re.compile(r'^( *)("recoveries_(\d{4})\.csv",)', re.MULTILINE)


def init(folder: str | Path, *, tags: bool = False, salmon: bool = False) -> Path:
    """Write spec.toml and its tables, and return the spec's path. Nothing is overwritten.

    With `tags`, it is the coded-wire tag example, with its last season left for you to add. With
    `salmon`, it is a brood table with tags of its own.
    """
    target = as_path(folder, "folder")
    example = "salmon" if salmon else "coded-wire" if tags else "example"
    template = (MODEL_SPECS / f"{example}.toml").read_text("utf-8")
    files = {
        name: (MODEL_SPECS / path).read_text("utf-8")
        for path, name in _BUNDLED_TABLE.findall(template)
    }
    files["spec.toml"] = _BUNDLED_TABLE.sub(r'"\2"', template)
    if not salmon:
        files["programmes.toml"] = (MODEL_SPECS / "designs" / "herring.toml").read_text("utf-8")
    if season := _NEW_SEASON.search(files["spec.toml"]):
        files |= _without_season(files, year=season[3])
    for name in files:
        if (target / name).exists():
            raise InputError("this exists already.", "Choose an empty folder.", file=target / name)
    try:
        target.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (target / name).write_text(content, "utf-8")
    except OSError as error:
        raise InputError(
            f"cannot write here: {error.strerror}.", "Choose another folder.", file=target
        ) from None
    return target / "spec.toml"


def _without_season(files: dict[str, str], year: str) -> dict[str, str]:
    """With that year's biomass in a file of its own, which like its recoveries is commented out."""
    header, *rows = files["biomass.csv"].splitlines(keepends=True)
    new = [row for row in rows if row.split(",")[1] == year]
    listed = f'biomass = [\n    "biomass.csv",\n    # "biomass_{year}.csv",\n]'
    spec = _NEW_SEASON.sub(r"\1# \2", files["spec.toml"])
    return {
        "biomass.csv": "".join([header, *(row for row in rows if row not in new)]),
        f"biomass_{year}.csv": "".join([header, *new]),
        "spec.toml": spec.replace('biomass = "biomass.csv"', listed),
    }
