"""Every paper's figures beside ours, and how many match."""

import pandas as pd

from strayfit.companions.published import other_papers, ware_and_schweigert
from strayfit.dataset import Dataset
from strayfit.support.records import Record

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


def reproduced(dfo: Dataset | None) -> Record:
    """Every published figure beside ours, with a verdict."""
    papers = {
        "Ware and Schweigert 2002": ware_and_schweigert.figures(dfo),
        "Ware et al. 2000": other_papers.ware_et_al(),
        "Smedbol and Wroblewski 2000": other_papers.smedbol_and_wroblewski(),
        "Cooper and Mangel": other_papers.cooper_and_mangel(),
        "Perry and Schweigert": other_papers.perry_and_schweigert(dfo),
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
    return record
