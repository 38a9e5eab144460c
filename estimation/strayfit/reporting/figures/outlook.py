"""Spawners through time: fitted, projected, and by source."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from strayfit.reporting.figures import style
from strayfit.reporting.figures.style import GREY, Look, dodged, fan, legend, panels, split
from strayfit.summaries.outputs import RunOutputs

MOST_RULES = 4
_LIMIT: style.Look = {"color": "black", "linestyle": ":", "linewidth": 1.2}
_CAPACITY: style.Look = {"color": style.colour(1), "linestyle": "--", "linewidth": 1.2}
_EXTRAPOLATED: style.Look = _CAPACITY | {"linestyle": "-.", "alpha": 0.45}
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


def observed_spawners(run: RunOutputs) -> dict[str, pd.DataFrame]:
    """By source, the fitted data as spawners: a survey's index is divided by its catchability."""
    dataset, found = run.dataset, {}
    if "assessment" in dataset.observed:
        found["assessed spawners"] = run.inputs["biomass"]
    if "index" in dataset.observed and "fitted_recruits" in run.tables:
        catchability = run.draws["mixture"]["catchability"].to_numpy()
        for survey, rows in split(run.inputs["index"], "survey").items():
            by_stock = np.median(catchability[:, dataset.surveys.index(survey)], axis=0)
            known = survey in run.spec.population.catchability
            name = survey + " index" * (survey != "index") + ("" if known else " / catchability")
            found[name] = rows.assign(
                spawners=rows["index"] / by_stock[dataset.stock_index(rows["stock"])]
            )
    return {name: rows[dataset.regime_index(rows["year"]) >= 0] for name, rows in found.items()}


def _points(
    axes: Axes, seen: dict[str, pd.DataFrame], stock: str, span: tuple[int, int], size: float = 3
) -> None:
    for number, rows in enumerate(seen.values()):
        own = rows[(rows["stock"] == stock) & rows["year"].between(*span)]
        axes.plot(own["year"], own["spawners"], markersize=size, **_mark(number))


def leading_rule(run: RunOutputs) -> str:
    """The first that fishes."""
    caught = run.tables["rules"].groupby("rule", sort=False)["mean_catch"].sum()
    return str((caught > 0).idxmax())


def trajectory(run: RunOutputs) -> Figure:
    """The report's main figure: the past over its data, and the outlook that continues from it."""
    by_stock, seen, rule = (
        split(run.tables["trajectory"], "stock"),
        observed_spawners(run),
        leading_rule(run),
    )
    capacities = run.tables["capacity"].set_index(["regime", "stock"])
    capacity = capacities["median"]
    extrapolated = capacities.get("extrapolated", pd.Series(False, capacity.index))
    limits = run.tables["limits"].query("level == 'limit'").set_index("stock")["median"]
    future = split(run.tables["outlook"][run.tables["outlook"]["rule"] == rule], "stock")
    size = 3.2 if len(by_stock) <= 2 else 1.9
    figure, each = panels(list(by_stock), "", f"Spawners ({run.spec.unit})", 2, size)
    for stock, axes in each:
        rows, ahead = by_stock[stock], future[stock]
        first, last = rows["year"].min(), rows["year"].max()
        top = 1.15 * np.nanmax(
            [
                rows["upper"].max(),
                rows["median"].max(),
                min(ahead["upper"].max(), 2 * rows["median"].max()),
            ]
        )
        fan(axes, rows, "year")
        fan(axes, pd.concat([rows.tail(1), ahead]), "year", 2, 2 * top)
        _points(axes, seen, stock, (first, last), 3 if len(by_stock) <= 15 else 1)
        for number, (_, regime, start, end) in enumerate(run.dataset.periods):
            span = max(start, first) - 0.5, min(end, last) + 0.5
            if (regime, stock) in capacity.index:
                level = capacity[regime, stock]
                if level < 2 * top:
                    look = _EXTRAPOLATED if extrapolated[regime, stock] else _CAPACITY
                    axes.plot(span, [level] * 2, **look)
                    top = max(top, 1.1 * level)
                axes.axvspan(*span, color="black", alpha=0.06 * (number % 2), linewidth=0)
                if (
                    stock == next(iter(by_stock))
                    and 1 < len(run.spec.regimes) <= 6
                    and len(by_stock) <= 15
                ):
                    where = axes.get_xaxis_transform()
                    axes.text(
                        sum(span) / 2,
                        1 - 0.08 * (number % 2),  # staggered, since short regimes' names would meet
                        style.short(regime, 10),
                        transform=where,
                        size=7,
                        color=GREY,
                        ha="center",
                        va="top",
                    )
        if np.isfinite(limits[stock]):
            axes.axhline(limits[stock], **_LIMIT)
        axes.set(ylim=(0, top), xlim=(first - 1, ahead["year"].max()))
    lines = {
        "fitted": {"color": style.colour(0)},
        f"outlook: {style.short(rule, 24)}": {
            "color": style.colour(2),
            "linestyle": style.DASHES[2],
        },
        "capacity": _CAPACITY,
        "limit": _LIMIT,
    }
    if extrapolated.any():
        lines["capacity, extrapolated"] = _EXTRAPOLATED
    legend(figure, [], lines | {name: _mark(number) for number, name in enumerate(seen)}, 3)
    return figure


def risk_and_catch(run: RunOutputs) -> Figure:
    """Risk against mean catch, for each rule and for steady rates."""
    steady, rules = (split(run.tables[name], "stock") for name in ("steady_rates", "rules"))
    figure, each = panels(
        list(rules), f"Mean catch ({run.spec.unit} a year)", "Chance of being below the limit"
    )
    for stock, axes in each:
        axes.plot(steady[stock]["mean_catch"], 1 - steady[stock]["above_limit"], **_FITTED)
        for number, row in enumerate(rules[stock].itertuples()):
            axes.plot(row.mean_catch, 1 - row.above_limit, clip_on=False, **style.look(number))
        axes.axhline(1 - run.spec.outlook.objective, **_LIMIT)
        axes.set(ylim=(0, 1), xlim=(0, None))
    names = run.tables["rules"]["rule"].unique()
    marks = {
        name: style.look(n) | {"linestyle": ""} for n, name in enumerate(style.distinct(names, 30))
    }
    legend(figure, [], marks | {"steady rates, 0 to 50%": _FITTED, "objective": _LIMIT}, 4)
    return figure


def outlook(run: RunOutputs) -> Figure:
    """Spawners in the coming years, under each rule."""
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
        rule: {"color": style.colour(number), "linestyle": style.DASHES[number]}
        for number, rule in enumerate(style.distinct(rules, 24))
    }
    legend(figure, [], {"fitted": _FITTED, **lines, "median limit": _LIMIT})
    return figure


def past_outlook(run: RunOutputs) -> Figure:
    """An outlook from an earlier year, over what then happened."""
    by_stock, seen = split(run.tables["past_outlook"], "stock"), observed_spawners(run)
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
    """Total capacity from each source of biomass."""
    figure, axes = style.canvas()
    table = run.tables["source_capacity"]
    totals = table[table["stock"] == run.dataset.whole]
    ours, theirs = totals[~totals["published"]], totals[totals["published"]]
    places = dodged(axes, split(ours, "source"), "regime", style.log_axis(axes, totals))
    regimes = list(ours["regime"].unique())
    marks: dict[str, Look] = {}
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
