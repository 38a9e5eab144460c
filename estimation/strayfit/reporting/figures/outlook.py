"""Spawners through time: fitted, projected, and by source."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from strayfit.dataset import TOTAL
from strayfit.reporting.figures import style
from strayfit.reporting.figures.style import GREY, dodged, fan, legend, panels, split
from strayfit.summaries.outputs import RunOutputs

MOST_RULES = 4
_LIMIT: style.Look = {"color": "black", "linestyle": ":", "linewidth": 1.2}
_CAPACITY: style.Look = {"color": style.colour(1), "linestyle": "--", "linewidth": 1.2}
_FITTED: style.Look = {"color": GREY, "linewidth": 1.3}
_PAST_YEARS = 20


def _mark(number: int) -> style.Look:
    return {
        "color": "black",
        "marker": "ox^s+"[number % 5],
        "markerfacecolor": "none",
        "markeredgewidth": 0.6,
        "linestyle": "",
    }


def sightings(run: RunOutputs) -> dict[str, pd.DataFrame]:
    """By source, the fitted data as spawners: a survey's index is divided by its catchability."""
    dataset, found = run.dataset, {}
    if "assessment" in dataset.observed:
        found["assessed spawners"] = run.inputs["biomass"]
    if "index" in dataset.observed and "catchability" in run.draws["mixture"]:
        catchability = run.draws["mixture"]["catchability"].to_numpy()
        for survey, rows in split(run.inputs["index"], "survey").items():
            by_stock = np.median(catchability[:, dataset.surveys.index(survey)], axis=0)
            known = survey in run.spec.population.catchability
            name = survey + " index" * (survey != "index") + ("" if known else " / catchability")
            found[name] = rows.assign(
                spawners=rows["index"] / by_stock[dataset.stock_index(rows["stock"])]
            )
    return {name: rows[dataset.regime_index(rows["year"]) >= 0] for name, rows in found.items()}


def _points(axes: Axes, seen: dict[str, pd.DataFrame], stock: str, span: tuple[int, int]) -> None:
    for number, rows in enumerate(seen.values()):
        own = rows[(rows["stock"] == stock) & rows["year"].between(*span)]
        axes.plot(own["year"], own["spawners"], markersize=3, **_mark(number))


def trajectory(run: RunOutputs) -> Figure:
    by_stock, seen = split(run.tables["trajectory"], "stock"), sightings(run)
    capacity = run.tables["capacity"].set_index(["regime", "stock"])["median"]
    figure, each = panels(list(by_stock), "Year", f"Spawners ({run.spec.unit})", columns=2)
    for stock, axes in each:
        rows = by_stock[stock]
        first, last = rows["year"].min(), rows["year"].max()
        fan(axes, rows, "year")
        _points(axes, seen, stock, (first, last))
        for number, (regime, (start, end)) in enumerate(run.spec.regimes.items()):
            span = max(start, first) - 0.5, min(end, last) + 0.5
            if (regime, stock) in capacity.index:
                level = min(capacity[regime, stock], 3 * rows["median"].max())
                axes.plot(
                    span, [level if level == capacity[regime, stock] else np.nan] * 2, **_CAPACITY
                )
                axes.axvspan(*span, color="black", alpha=0.05 * (number % 2), linewidth=0)
        axes.set_ylim(0, None)
    marks = {name: _mark(number) for number, name in enumerate(seen)}
    legend(
        figure, [], {"fitted": {"color": style.colour(0)}, **marks, "median capacity": _CAPACITY}
    )
    return figure


def outlook(run: RunOutputs) -> Figure:
    table = run.tables["outlook"]
    rules = list(table["rule"].unique()[:MOST_RULES])
    limits = run.tables["limits"].query("level == 'limit'").set_index("stock")["median"]
    past = run.tables.get("trajectory", table[:0])
    past = past[past["year"] >= table["year"].min() - _PAST_YEARS]
    by_stock = split(table[table["rule"].isin(rules)], "stock")
    figure, each = panels(list(by_stock), "Year", f"Spawners ({run.spec.unit})")
    for stock, axes in each:
        own = past[past["stock"] == stock]
        axes.fill_between(
            own["year"], own["lower"], own["upper"], color=GREY, alpha=0.2, linewidth=0
        )
        axes.plot(own["year"], own["median"], **_FITTED)
        top = 1.05 * np.nanmax(
            [
                own["median"].max(),
                min(by_stock[stock]["upper"].max(), 4 * by_stock[stock]["median"].max()),
            ]
        )
        for number, rows in enumerate(split(by_stock[stock], "rule").values()):
            fan(axes, pd.concat([own.tail(1), rows]), "year", number, 2 * top)
        if np.isfinite(limits[stock]):
            axes.axhline(limits[stock], **_LIMIT)
            top = max(top, 1.1 * limits[stock])
        axes.set_ylim(0, top)
    lines = {
        style.short(rule, 24): {"color": style.colour(number), "linestyle": style.DASHES[number]}
        for number, rule in enumerate(rules)
    }
    legend(figure, [], {"fitted": _FITTED, **lines, "median limit": _LIMIT})
    return figure


def past_outlook(run: RunOutputs) -> Figure:
    by_stock, seen = split(run.tables["past_outlook"], "stock"), sightings(run)
    cutoffs, fitted = run.inputs["stocks"].set_index("stock")["cutoff"], run.tables["trajectory"]
    figure, each = panels(list(by_stock), "Year", f"Spawners ({run.spec.unit})")
    years = run.tables["past_outlook"]["year"]
    span = years.min() - _PAST_YEARS // 2, years.max()
    for stock, axes in each:
        fan(axes, by_stock[stock], "year")
        own = fitted[(fitted["stock"] == stock) & fitted["year"].between(*span)]
        axes.plot(own["year"], own["median"], **_FITTED)
        _points(axes, seen, stock, span)
        axes.axhline(cutoffs[stock], **_LIMIT)
        axes.set_ylim(0, None)
    marks = {
        name: _mark(number)
        for number, (name, rows) in enumerate(seen.items())
        if rows["year"].between(*span).any()
    }
    lines = {f"outlook from {years.min() - 1}": {"color": style.colour(0)}, "fitted since": _FITTED}
    legend(figure, [], lines | marks | ({"Cutoff": _LIMIT} if cutoffs.notna().any() else {}))
    return figure


def source_capacity(run: RunOutputs) -> Figure:
    figure, axes = style.canvas()
    table = run.tables["source_capacity"]
    totals = table[table["stock"] == TOTAL]
    ours, theirs = totals[~totals["published"]], totals[totals["published"]]
    places = dodged(axes, split(ours, "source"), "regime", style.log_axis(axes, totals))
    regimes = list(ours["regime"].unique())
    marks: dict[str, dict[str, Any]] = {}
    for number, (source, rows) in enumerate(split(theirs, "source").items()):
        if set(rows["regime"]) <= set(regimes):
            marks[source] = _mark(1) | {"markeredgewidth": 1.2}
            at = [regimes.index(regime) + 0.4 for regime in rows["regime"]]
            axes.plot(at, rows["median"], markersize=7, **marks[source])
        else:
            marks[source] = {
                "color": GREY,
                "linestyle": style.DASHES[1 + number % 3],
                "linewidth": 1,
            }
            axes.axhline(rows["median"].iloc[0], **marks[source])
    axes.set_ylabel(f"Total capacity ({run.spec.unit}; log scale)")
    legend(figure, list(places), marks, columns=3)
    return figure
