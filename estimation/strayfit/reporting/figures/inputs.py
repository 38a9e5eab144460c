"""Each input series as it was read."""

from collections.abc import Callable
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from strayfit.dataset import Dataset
from strayfit.reporting.figures.style import legend, look, panels, split


def input_figures(dataset: Dataset) -> dict[str, Callable[[], Figure]]:
    """By table, what draws it."""
    unit, found = dataset.spec.unit, {}
    for key, columns, panel, label in (
        ("biomass", ["spawners", "catch", "recruits"], "stock", f"Biomass ({unit})"),
        ("index", ["index"], "stock", "Index"),
        ("second_biomass", ["spawners"], "stock", f"Spawners ({unit})"),
        ("dispersal_rates", ["rate"], "stock", "Dispersal rate"),
        ("releases", ["released"], "stock", "Fish released"),
        ("recoveries", ["count"], "stock", "Fish recovered"),
        ("sampling", ["scanned", "harvest_rate"], "stock", "Fraction"),
        ("covariates", ["value"], "name", "Value"),
        ("occupancy", ["occupied"], "site", "Occupied"),
    ):
        if known := [column for column in columns if dataset.has(key, column)]:
            table = dataset.tables[key]
            if key in {"releases", "recoveries"}:
                table = table.groupby([panel, "year"], as_index=False, sort=False)[known].sum()
            rows = table.melt(
                [c for c in (panel, "year", "survey") if c in table], known, "series", "amount"
            )
            rows["series"] = rows.get("survey", rows["series"])
            if key == "biomass" and (counted := dataset.spec.life_history.recruit_unit):
                label += f"; recruits in {counted}"
            found[key] = partial(_series, rows.dropna(subset="amount"), panel, label)
    return dict(found)


def _series(rows: pd.DataFrame, panel: str, label: str) -> Figure:
    by_panel, names = split(rows, panel), list(rows["series"].unique())
    figure, each = panels(list(by_panel), "Year", label)
    for name, axes in each:
        for series, own in split(by_panel[name], "series").items():
            own = own.sort_values("year")
            axes.plot(
                own["year"],
                own["amount"],
                markersize=2.5,
                linewidth=0.6,
                **look(names.index(series)),
            )
        axes.locator_params(axis="x", integer=True)
    legend(figure, names)
    return figure
