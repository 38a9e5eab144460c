"""A new season against what was expected of it, and two runs side by side."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from strayfit.reporting.figures import style
from strayfit.reporting.figures.style import legend, panels, split
from strayfit.summaries.outputs import RunOutputs, StudyOutputs

_MOST_CELLS = 30
_SEEN: style.Look = {"marker": "x", "linestyle": "", "color": "black"}
_SURPRISE: style.Look = {"marker": "X", "linestyle": "", "color": style.colour(1)}
_LABELS = {"resilience": "Resilience (spawners / capacity)", "staying": "Chance of staying"}


def new_season(result: RunOutputs | StudyOutputs) -> Figure:
    """Recoveries by route, and spawners, in the bands that the earlier run gave them."""
    table = result.tables["new_season"]
    # Where the share at home was a surprise, so was the count at home.
    odd = table[table["kind"].eq("home") & table["surprise"]]
    cells = pd.MultiIndex.from_frame(table[["year", "stock", "destination"]])
    at_home = cells.isin(pd.MultiIndex.from_frame(odd[["year", "stock", "stock"]]))
    table = table.assign(surprise=table["surprise"] | at_home).query("kind != 'home'")
    titles = {
        "route": "Tags recovered, by the stocks of release and recovery",
        "spawners": "Spawners (" + table["unit"] + ")",
        "index": "Index: " + table["survey"],
    }
    title = np.select([table["kind"] == kind for kind in titles], list(titles.values()), "")
    by_title = split(table.assign(title=title), "title")
    height = 2.3 if table["stock"].str.len().max() <= 5 else 2.9  # upright labels take room
    figure, each = panels(list(by_title), "", "", columns=1, height=height)
    for name, axes in each:
        _seen_in_bands(axes, by_title[name], name)
    marks = {"observed": _SEEN} | ({"a surprise": _SURPRISE} if table["surprise"].any() else {})
    legend(figure, [], {"expected, with its 90% band": style.look(0)} | marks)
    return figure


def _seen_in_bands(axes: Axes, rows: pd.DataFrame, title: str) -> None:
    if len(rows) > _MOST_CELLS:
        axes.set_title(f"{title}: the {_MOST_CELLS} least expected of {len(rows)}")
        rows = rows[rows["z"].abs().rank(ascending=False, method="first") <= _MOST_CELLS]
    routes = rows["kind"].eq("route").all()
    stocks = list(dict.fromkeys([*rows["stock"], *rows["destination"]]))
    names = dict(zip(stocks, style.distinct(stocks, 13 if routes else 18), strict=True))
    labels = rows["stock"].map(names)
    if routes:
        labels += "→" + rows["destination"].map(names)
    if rows["year"].nunique() > 1:
        labels += " " + rows["year"].astype(str)
    else:
        axes.set_title(f"{axes.get_title()}, {rows['year'].iloc[0]}")
    places, top = np.arange(len(rows)), 1.1 * rows[["upper", "observed"]].max(axis=None) or 1
    if routes:  # strays are few beside those that stay
        axes.set_yscale("function", functions=(lambda y: np.sqrt(np.abs(y)), np.square))
        axes.set_yticks(
            sorted({round(float(f"{top * share:.1g}")) for share in (0, 0.03, 0.2, 0.5, 0.9)})
        )
    style.intervals(axes, places, rows, 0, (0, top))
    for shown, mark in ((~rows["surprise"], _SEEN), (rows["surprise"], _SURPRISE)):
        axes.plot(places[shown], rows["observed"][shown], clip_on=False, markersize=7, **mark)
    style.name_ticks(axes, list(labels), most=40)


def changes(study: StudyOutputs, quantity: str) -> Figure:
    """One quantity's bands in two runs."""
    table = study.tables["changes"]
    table = table[table["quantity"] == quantity].dropna(subset=["before", "after"])
    by_regime = split(table, "regime")
    label = _LABELS.get(quantity) or f"Capacity ({table['unit'].iloc[0]}; log scale)"
    figure, each = panels(list(by_regime), "Stock", label, columns=2, height=2.6)
    either = table.assign(
        median=table["before"],
        lower=table[["before_lower", "after_lower"]].min(axis=1),
        upper=table[["before_upper", "after_upper"]].max(axis=1),
    )
    for regime, axes in each:
        sides = {
            side: by_regime[regime].rename(
                columns={side: "median", f"{side}_lower": "lower", f"{side}_upper": "upper"}
            )
            for side in ("before", "after")
        }
        limits = (max(0, either["lower"].min() - 0.05), 1.0)
        limits = style.log_axis(axes, either) if quantity == "capacity" else limits
        style.dodged(axes, sides, "stock", limits)
    legend(figure, ["before", "after"])
    return figure
