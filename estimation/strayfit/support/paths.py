"""Where bundled files and caches live."""

import os
from pathlib import Path

import platformdirs

PACKAGE = Path(__file__).parents[1]
# A wheel carries these folders inside the package; a checkout keeps them at its root.
_ROOT = PACKAGE if (PACKAGE / "model_specs").is_dir() else PACKAGE.parents[1]
DATA = _ROOT / "data"
MODEL_SPECS = _ROOT / "model_specs"


def cache_folder(kind: str) -> Path:
    """The folder for one kind of cached file, under STRAYFIT_CACHE if that is set."""
    return Path(os.environ.get("STRAYFIT_CACHE") or platformdirs.user_cache_dir("strayfit")) / kind
