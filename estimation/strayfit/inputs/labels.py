"""One spelling for each survey, stratum, release group and site."""

from collections import Counter
from collections.abc import Collection

import pandas as pd

from strayfit.inputs.ledger import Ledger
from strayfit.inputs.schema import folded
from strayfit.spec import Spec


def respell(parts: dict[str, list[pd.DataFrame]], spec: Spec, ledger: Ledger) -> None:
    """Labels that differ only in case, spacing or a last full stop become one, in place."""
    projected = spec.dispersal.projected
    labelled: list[tuple[list[str], str, list[str]]] = [
        (["index"], "survey", list(spec.population.catchability)),
        (["recoveries", "sampling"], "stratum", []),
        (["occupancy"], "site", []),
        *(
            (["releases"], name, [str(projected.get(name))])
            for name in spec.dispersal.group_columns
        ),
    ]
    for tables, column, in_spec in labelled:
        found = [(key, part) for key in tables for part in parts.get(key, []) if column in part]
        usual = _usual(Counter(label for _, part in found for label in part[column]), in_spec)
        for key, part in found:
            for label in sorted(usual.keys() & set(part[column])):
                rows = part[column] == label
                ledger.flag(key, part[rows], f"{column} '{label}' is read as '{usual[label]}'")
                part.loc[rows, column] = usual[label]


def _usual(counts: Counter[object], in_spec: Collection[str]) -> dict[str, str]:
    """For each other spelling, the spec's or else the commonest. The spec's own stay apart."""
    labels = [label for label in counts if isinstance(label, str) and label]
    labels.sort(key=lambda label: (label not in in_spec, -counts[label], label))
    first: dict[str, str] = {}
    chosen = {label: first.setdefault(_key(label), label) for label in labels}
    return {old: new for old, new in chosen.items() if old != new and old not in in_spec}


def _key(label: str) -> str:
    return folded(" ".join(label.split()))
