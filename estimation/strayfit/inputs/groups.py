"""Release groups: their labels, and which of them stands for the population."""

import pandas as pd

from strayfit.dataset import Dataset
from strayfit.inputs.ledger import FILE, ROW, Ledger
from strayfit.support.errors import InputError, suggest
from strayfit.support.records import listing

BLANK = "(blank)"
_MOST_LEVELS = 60


def with_groups(
    releases: pd.DataFrame, dataset: Dataset, ledger: Ledger
) -> tuple[pd.DataFrame, Dataset]:
    """Label the blanks, and settle `dispersal.projected` for every column."""
    settings, file = dataset.spec.dispersal, dataset.spec.data.releases[0].path
    projected = {}
    for column in settings.group_columns:
        labels = releases.get(column, pd.Series("", releases.index)).fillna("").astype(str)
        ledger.flag("releases", releases.loc[labels == "", [FILE, ROW]], f"no {column}, so {BLANK}")
        releases = releases.assign(**{column: labels.replace("", BLANK)})
        sizes = releases["released"].fillna(1).groupby(releases[column]).sum()
        if not 1 < len(sizes) <= _MOST_LEVELS:
            problem = f"dispersal.by needs 2 to {_MOST_LEVELS} groups, and this has {len(sizes)}."
            remedy = "Sort the releases into a few classes, or take it out of `by`."
            raise InputError(problem, remedy, file=file, column=column)
        projected[column] = chosen = str(settings.projected.get(column, sizes.idxmax()))
        if chosen not in sizes:
            problem = f"dispersal.projected: no release has {column} '{chosen}'."
            raise InputError(problem, suggest(chosen, sizes.index), file=dataset.spec.label)
    if guessed := [f"{k} '{v}'" for k, v in projected.items() if k not in settings.projected]:
        ledger.warn(
            f"The largest release group, {listing(guessed)}, stands for the population in the"
            " movement and any projection. Choose with dispersal.projected."
        )
    return releases, dataset.with_spec(dispersal={"projected": projected})
