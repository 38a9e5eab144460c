"""Picks a page's figures and tables from whichever tables a result has."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from strayfit.reporting.page import Plot, Table, banded, plain_headers
from strayfit.summaries.outputs import RunOutputs, StudyOutputs
from strayfit.support.records import interval


@dataclass(frozen=True)
class Contents:
    """Each method gives None where the result lacks the table that it needs."""

    result: RunOutputs | StudyOutputs

    def plot(
        self,
        needs: str,
        draw: Callable[..., Figure],
        caption: str,
        *arguments: str,
        when: object = True,
        simulated: bool = False,
        name: str = "",
    ) -> Plot | None:
        if needs not in self.result.tables or not when:
            return None
        return Plot(
            name or "_".join([draw.__name__, *arguments]),
            caption,
            partial(draw, self.result, *arguments),
            simulated,
        )

    def table(
        self,
        name: str,
        caption: str,
        view: Callable[[pd.DataFrame], pd.DataFrame] = plain_headers,
        *,
        folded: bool = False,
    ) -> Table | None:
        if name not in self.result.tables or self.result.tables[name].empty:
            return None
        rows = view(self.result.tables[name])
        return None if rows.empty else Table(name, caption, rows, folded)

    def bands(
        self,
        name: str,
        caption: str,
        down: str,
        across: str | None = None,
        where: str = "",
        *,
        folded: bool = False,
    ) -> Table | None:
        """A table of bands: `down` names the columns that label its rows."""

        def view(rows: pd.DataFrame) -> pd.DataFrame:
            return banded(rows.query(where) if where else rows, down.split(), across, starred)

        def starred(row: Mapping[str, float]) -> str:
            return interval(row) + "*" * bool(row.get("extrapolated"))

        if name in self.result.tables and np.any(self.result.tables[name].get("extrapolated")):
            caption += " * An extrapolation."
        return self.table(name, caption, view, folded=folded)
