"""`strayfit reproduce`: the papers' figures, recomputed from their inputs with this package."""

from pathlib import Path

import pandas as pd

from strayfit.companions import reproduce_2002, reproduce_others
from strayfit.inputs.download import already_downloaded
from strayfit.inputs.loading import load_dataset
from strayfit.records import Record
from strayfit.spec import load_spec
from strayfit.study import Study

_COLUMNS = [
    "paper",
    "table",
    "quantity",
    "stock",
    "regime",
    "published",
    "computed",
    "tolerance",
    "verdict",
    "reason",
]
_MEANINGS = {
    "matches": "match",
    "known difference": "are known to differ, each with a note",
    "not printed": "have no printed value to match",
    "not run": "need DFO's assessment series (pass --source-dir, or run bc-herring once)",
    "differs": "differ with no known reason",
}


def reproduce(out: str | Path | None = None, *, source_dir: str | Path | None = None) -> Study:
    """Published figures beside ours. It never uses the network."""
    folder = Path(source_dir) if source_dir else already_downloaded()
    dfo = load_dataset(load_spec("bc-herring"), folder)[0] if folder else None
    papers = {
        "Ware and Schweigert 2002": reproduce_2002.figures(dfo),
        "Ware et al. 2000": reproduce_others.ware_et_al(),
        "Smedbol and Wroblewski 2000": reproduce_others.smedbol_and_wroblewski(),
        "Cooper and Mangel": reproduce_others.cooper_and_mangel(),
        "Perry and Schweigert": reproduce_others.perry_and_schweigert(dfo),
    }
    rows = [
        {"paper": paper, **figure.judged()}
        for paper, figures in papers.items()
        for figure in figures
    ]
    record = Record({"published": pd.DataFrame(rows)[_COLUMNS]})
    counts = record.tables["published"]["verdict"].value_counts()
    for verdict, meaning in _MEANINGS.items():
        if verdict in counts:
            record.say(
                "published",
                f"{counts[verdict]} of {len(rows)} figures {meaning}.",
                "fail" if verdict == "differs" else "finding",
            )
    study = Study("published", "Published figures beside ours", record)
    if out is not None:
        study.save(out)
    return study
