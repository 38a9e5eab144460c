"""Capacity and resilience."""

from matplotlib.figure import Figure

from strayfit.reporting.figures import style
from strayfit.reporting.figures.style import GREY, dodged, fan, legend, panels, split
from strayfit.summaries.outputs import RunOutputs

_LIMIT: style.Look = {"color": GREY, "linestyle": ":", "linewidth": 1.2}


def capacity(run: RunOutputs) -> Figure:
    """Capacity by stock and regime, beside the most spawners seen."""
    figure, axes = style.canvas()
    table, biomass = run.tables["capacity"], run.inputs["biomass"]
    if "trajectory" in run.tables:
        biomass = run.tables["trajectory"].rename(columns={"median": "spawners"})
    places = dodged(axes, split(table, "regime"), "stock", style.log_axis(axes, table))
    marks: dict[str, style.Look] = {
        "highest spawners": {
            "color": GREY,
            "marker": "_",
            "linestyle": "",
            "markeredgewidth": 1.5,
        }
    }
    published = (
        run.tables["paper"].query("quantity == 'capacity'") if "paper" in run.tables else table[:0]
    )
    if len(published):
        marks["Ware and Schweigert (2002)"] = {"color": "black", "marker": "x", "linestyle": ""}
    for regime, place in places.items():
        seen = (
            biomass[run.dataset.regime_index(biomass["year"]) == run.dataset.regimes.index(regime)]
            .groupby("stock")["spawners"]
            .max()
        )
        values = [
            seen,
            *(
                [published[published["regime"] == regime].set_index("stock")["published"]]
                if len(published)
                else []
            ),
        ]
        for value, mark in zip(values, marks.values(), strict=True):
            axes.plot(place[value.index], value, markersize=7, **mark)
            low, high = axes.get_ylim()
            axes.set_ylim(min(low, value.min() / 1.15), max(high, value.max() * 1.15))
    if "extrapolated" in table and table["extrapolated"].any():
        marks["extrapolated"] = {"color": "black", "marker": "*", "linestyle": ""}
        for row in table[table["extrapolated"]].itertuples():
            axes.plot(places[row.regime][row.stock], row.median, zorder=5, **marks["extrapolated"])
    axes.set_ylabel(f"Capacity ({run.spec.unit}; log scale)")
    legend(figure, list(places), marks)
    return figure


def resilience(run: RunOutputs) -> Figure:
    """Spawners over capacity, against the harvest rate."""
    by_stock = split(run.tables["resilience"], "stock")
    figure, each = panels(
        list(by_stock), "Harvest rate (share of prefishery biomass)", "Spawners / capacity"
    )
    for stock, axes in each:
        for index, rows in enumerate(split(by_stock[stock], "regime").values()):
            fan(axes, rows, "harvest_rate", index)
        axes.axhline(run.spec.projection.low_fraction, **_LIMIT)
        axes.set_ylim(0, min(max(by_stock[stock]["upper"].max(), 1) * 1.05, 3))
    legend(
        figure,
        run.tables["resilience"]["regime"].unique(),
        {f"{run.spec.projection.low_fraction:g} of capacity": _LIMIT},
    )
    return figure


def side_by_side(run: RunOutputs) -> Figure:
    """Total capacity under each hypothesis alone."""
    table = run.tables["by_hypothesis"]
    table = table[(table["stock"] == run.dataset.whole) & (table["quantity"] == "capacity")]
    by_component, label = split(table, "component"), f"Capacity ({run.spec.unit}; log scale)"
    figure, each = panels(list(by_component), "Hypothesis", label, height=3.2)
    for component, axes in each:
        by_regime = split(by_component[component], "regime")
        dodged(axes, by_regime, "hypothesis", style.log_axis(axes, table))
    legend(figure, table["regime"].unique())
    return figure


def retrospective(run: RunOutputs) -> Figure:
    """Capacity as the last years are removed."""
    table = run.tables["retrospective"].sort_values("years_removed", kind="stable")
    by_stock = split(table, "stock")
    figure, each = panels(
        list(by_stock),
        "Years removed",
        f"Capacity, {table['regime'].iloc[0]} regime ({run.spec.unit})",
    )
    for stock, axes in each:
        rows = by_stock[stock]
        style.intervals(axes, rows["years_removed"], rows, 0, style.log_axis(axes, rows))
        axes.axhline(rows["median"].iloc[0], **_LIMIT)
        axes.set_xticks(rows["years_removed"][:: max(1, len(rows) // 6)])
    return figure
