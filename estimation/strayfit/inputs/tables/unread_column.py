"""A column that is not read, and what can be seen of it."""

import re
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from strayfit.inputs.advice import Doubt, Options
from strayfit.inputs.cells.delimited import is_number
from strayfit.inputs.tables import uncertainty
from strayfit.inputs.tables.headers import Header
from strayfit.spec import Source

MOST_DISTINCT = 500
_WHOLE = re.compile(r"\d[\d ,]*(\.0+)?")


@dataclass(frozen=True)
class Unread:
    """A column that is not read, beside the text of those that are."""

    table: str
    header: Header
    position: int
    cells: pd.Series
    read: pd.DataFrame
    source: Source
    file: str

    @property
    def title(self) -> str:
        return self.header.cells[self.position]

    @cached_property
    def name(self) -> str:
        return uncertainty.words_of(self.title)

    @cached_property
    def distinct(self) -> list[str]:
        return list(self.cells.cat.categories[:MOST_DISTINCT])

    @cached_property
    def labels(self) -> pd.Series:
        return self.cells.astype(object).fillna("")

    @cached_property
    def is_numeric(self) -> bool:
        return all(map(is_number, self.distinct))

    @cached_property
    def is_whole(self) -> bool:
        return all(map(_WHOLE.fullmatch, self.distinct))

    def doubt(self, why: str, if_so: Options) -> Doubt:
        if_not = {"ignore": [self.title]}
        return Doubt(self.table, self.source, self.file, self.title, why, if_so, if_not)

    def only(self, kept: list[str]) -> Options:
        return {"only": {self.title: kept[0] if len(kept) == 1 else kept}}

    def among(self, names: list[str]) -> "pd.api.typing.SeriesGroupBy":
        """Its labels, grouped by those of these columns that are read."""
        keys = [self.read[name].cat.codes for name in names if name in self.read]
        return self.labels.groupby(keys or pd.Series(0, self.read.index))
