"""The movement matrix, and the data beside what the fits expect."""

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from strayfit.reporting.figures import style
from strayfit.reporting.figures.style import GREY, legend, look, panels, split
from strayfit.summaries.outputs import RunOutputs

_MOST_CELLS = 16
_MOST_NUMBERED = 14
_POINTS: style.Look = {"linestyle": "", "markersize": 3.5}
_KINDS = {
    "dispersal_rates": "Dispersal rate",
    "strays": "Share of a source's strays",
    "tags": "Tags recovered",
    "spawners": "Assessed spawners ({unit})",
    "index": "Index",
    "recruits": "Recruits ({recruits})",
    "survival": "Yearly survival, exp(G - M)",
}


def movement(run: RunOutputs) -> Figure:
    """The one-year movement matrix of each regime."""
    by_regime, stocks = split(run.tables["movement"], "regime"), run.dataset.stocks
    figure, each = panels(
        list(by_regime), "Destination", "Source", columns=2, height=max(2.8, 0.12 * len(stocks))
    )
    for regime, axes in each:
        rows = by_regime[regime]
        chances = rows["median"].to_numpy().reshape(len(stocks), -1)
        # Strays are spread thin, so small chances need most of the colours.
        image = axes.imshow(chances, cmap="cividis_r", norm=PowerNorm(0.4, 0, 1), aspect="auto")
        for (row, column), chance in (
            np.ndenumerate(chances) if len(stocks) <= _MOST_NUMBERED else []
        ):
            axes.text(
                column,
                row,
                f"{chance:.2f}",
                ha="center",
                va="center",
                size=8,
                color="white" if chance > 0.2 else "black",
            )
        predicted = rows["predicted"].to_numpy()[:: len(stocks)]
        style.name_ticks(axes, stocks)
        axes.set_xlim(-0.5, len(stocks) - 0.5)
        axes.set_yticks(
            range(len(stocks)),
            [s + "*" * bool(p) for s, p in zip(style.distinct(stocks, 18), predicted, strict=True)],
        )
    # Where the cells are too small for their numbers, the key stands in for them.
    if len(stocks) > _MOST_NUMBERED:
        levels = np.array([0.01, 0.1, 0.3, 0.6, 1])
        colours = dict(zip(map("{:g}".format, levels), image.to_rgba(levels), strict=True))
        legend(figure, [], {k: {"color": c, "linewidth": 8} for k, c in colours.items()})
    return figure


def predictive(run: RunOutputs) -> Figure:
    """Each observation against its posterior predictive band."""
    by_kind = split(run.tables["predictive"], "kind")
    titles = {
        _KINDS[kind].format(unit=run.spec.unit, recruits=run.dataset.recruit_unit): rows
        for kind, rows in by_kind.items()
    }
    figure, each = panels(
        list(titles), "Predicted median", "Observed, and its 90% predictive band", height=2.3
    )
    for title, axes in each:
        rows = titles[title]
        outside = ~rows["observed"].between(rows["lower"], rows["upper"])
        axes.vlines(rows["median"], rows["lower"], rows["upper"], color="#CCCCCC", linewidth=0.8)
        for index, shown in enumerate((rows[~outside], rows[outside])):
            axes.plot(
                shown["median"], shown["observed"], linestyle="", markersize=2.5, **look(index)
            )
    legend(
        figure,
        [],
        {
            name: look(i) | {"linestyle": ""}
            for i, name in enumerate(("inside its band", "outside"))
        },
    )
    return figure


def recoveries(run: RunOutputs) -> Figure:
    """Observed and expected recoveries of fish that return once, by route."""
    by_stock = split(run.tables["recoveries_fit"], "stock")
    figure, each = panels(
        list(by_stock), "Recovered in", "Tags recovered, by home stock", height=3.0
    )
    columns = ["observed", "expected"]
    for stock, axes in each:
        sums = by_stock[stock].groupby("destination", sort=False)[columns].sum()
        for index, column in enumerate(columns):
            places = np.arange(len(sums)) + 0.25 * index - 0.12
            axes.plot(places, sums[column], **_POINTS, **look(index))
        style.name_ticks(axes, list(sums.index))
    legend(figure, [], {name: look(i) | {"linestyle": ""} for i, name in enumerate(columns)})
    return figure


def biomass_sources(run: RunOutputs) -> Figure:
    """One source's spawners against the other's."""
    figure, axes = style.canvas()
    by_stock = split(run.tables["biomass_sources"].dropna(), "stock")
    for index, rows in enumerate(by_stock.values()):
        axes.plot(
            rows["spawners_from_table"], rows["spawners_from_biomass"], linestyle="", **look(index)
        )
    axes.axline((0, 0), slope=1, color=GREY, linestyle=":")
    axes.set(
        xlabel=f"Spawners in the rate table ({run.spec.unit})",
        ylabel=f"Spawners in the biomass table ({run.spec.unit})",
    )
    legend(figure, [], {stock: look(i) | {"linestyle": ""} for i, stock in enumerate(by_stock)})
    return figure


def group_movement(run: RunOutputs) -> Figure:
    """Straying by release group."""
    table = run.tables["group_movement"].query("source == destination and not predicted")
    labels = table[run.spec.dispersal.group_columns].agg(", ".join, axis=1)
    table = table.assign(
        group=labels, median=1 - table["median"], lower=1 - table["upper"], upper=1 - table["lower"]
    )
    by_regime = split(table, "regime")
    figure, each = panels(list(by_regime), "Home stock", "Share that strays", columns=2, height=2.8)
    plain: style.Look = {"color": "black", "marker": "x", "linestyle": ""}
    names = list(labels.unique())
    for regime, axes in each:
        own = by_regime[regime]
        groups = {name: own[own["group"] == name] for name in names}
        for name, places in style.dodged(axes, groups, "source", (-0.02, 1.02)).items():
            axes.plot(places, 1 - groups[name]["expanded"], markersize=5, **plain)
        axes.set_title(axes.get_title() * (len(by_regime) > 1))
    legend(figure, names, {"plain share, expanded": plain}, columns=3)
    return figure


def recoveries_by(run: RunOutputs) -> Figure:
    """Where a sum has many cells, those that fit worst are drawn."""
    by_margin = split(run.tables["recoveries_by"], "by")
    figure, each = panels([f"By {by}" for by in by_margin], "", "Tags recovered", 2, 2.5)
    for (_, axes), (by, rows) in zip(each, by_margin.items(), strict=True):
        misfit = (rows["observed"] - rows["expected"]).abs() / (rows["upper"] - rows["lower"] + 1)
        if len(rows) > _MOST_CELLS:
            axes.set_title(f"By {by}: the {_MOST_CELLS} worst of {len(rows)}")
            rows = rows[misfit.rank(ascending=False, method="first") <= _MOST_CELLS]
        top = 1.15 * max(rows["upper"].max(), rows["observed"].max(), 1)
        style.intervals(axes, np.arange(len(rows)), rows, 0, (0, top))
        axes.plot(np.arange(len(rows)), rows["observed"], "x", color="black")
        style.name_ticks(axes, list(rows["label"]))
        axes.set_xlabel("years" if by.startswith("time") else "step" if by == "season" else "")
    observed = {"marker": "x", "linestyle": "", "color": "black"}
    style.legend(figure, ["expected, with its band"], {"observed": observed})
    return figure
