"""From a file, a bundled name or a dict to a validated spec."""

import re
import tomllib
from pathlib import Path

from strayfit.spec.base import MAX_DEPTH, refuse_deep, too_deep, validated
from strayfit.spec.sections import Spec
from strayfit.support.arguments import as_path
from strayfit.support.errors import InputError
from strayfit.support.paths import MODEL_SPECS
from strayfit.support.text import decoded

SpecLike = str | Path | dict[str, object] | Spec
MAX_SPEC_BYTES = 1_000_000
# A key such as a.b.c is tables one in another, and the parser's work grows with their square.
_DOTTED = re.compile(rf"^[ \t\[]*+(?:[\w\"' -]++\.){{{MAX_DEPTH}}}", re.MULTILINE)


def bundled_specs() -> list[str]:
    """The specs that come with the package."""
    return sorted(path.stem for path in MODEL_SPECS.glob("*.toml"))


def load_spec(spec: SpecLike | None = None) -> Spec:
    """Read a spec from a TOML file, a folder holding spec.toml, a bundled name or a dict.

    By default it is the working folder's spec.toml, or the example if there is none.
    """
    if spec is None:
        spec = "spec.toml" if Path("spec.toml").exists() else "example"
    if isinstance(spec, Spec):
        return spec
    if isinstance(spec, dict):
        return validated(Spec, spec, "the spec")
    path = as_path(spec, "spec")
    try:
        if str(spec) in bundled_specs() and not path.is_file():
            path = MODEL_SPECS / f"{spec}.toml"
        elif path.is_dir():
            path /= "spec.toml"
        found = path.is_file()
    except OSError:  # such as a name that is too long
        found = False
    if not found:
        remedy = f"Give a TOML file, or a bundled name: {', '.join(bundled_specs())}."
        raise InputError("no such spec.", remedy, file=path)
    loaded = validated(Spec, parse_toml(path), path)
    loaded._file = path.resolve()
    return loaded


def parse_toml(path: Path) -> dict[str, object]:
    """A TOML file's contents, or an error that names the place."""
    try:
        if path.stat().st_size > MAX_SPEC_BYTES:
            raise InputError("this is too large for a spec.", "Check the path.", file=path)
        found = decoded(path.read_bytes())
        if found is None:
            raise InputError("this is not text.", "Save it as UTF-8.", file=path)
        if _DOTTED.search(found.text):
            raise too_deep(path)
        settings = tomllib.loads(found.text)
    except OSError as error:
        raise InputError(f"{error.strerror}.", "Check the path.", file=path) from None
    except RecursionError:
        raise too_deep(path) from None
    except InputError:
        raise
    except ValueError as error:  # TOML's own, or Python's for a number of thousands of digits
        remedy = "Put text in quotes, and write paths with / rather than \\."
        if str(error).startswith(("Cannot declare", "Cannot overwrite")):
            remedy = "A section or key is there twice: merge the two."
        raise InputError(f"this is not valid TOML: {error}.", remedy, file=path) from None
    refuse_deep(settings, path)
    return settings
