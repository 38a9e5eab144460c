"""`strayfit reproduce`: the papers' figures, recomputed from their inputs with this package."""

from pathlib import Path

from strayfit.companions.published.verdicts import reproduced
from strayfit.inputs.formats.download import already_downloaded
from strayfit.inputs.loading import load_dataset
from strayfit.results.study import Study
from strayfit.spec import load_spec
from strayfit.support.arguments import optional_path


def reproduce(out: str | Path | None = None, *, source_dir: str | Path | None = None) -> Study:
    """Published figures beside ours. It never uses the network."""
    folder = optional_path(source_dir, "source_dir") or already_downloaded()
    dfo = load_dataset(load_spec("bc-herring"), folder)[0] if folder else None
    study = Study("published", "Published figures beside ours", reproduced(dfo))
    if out is not None:
        study.save(out)
    return study
