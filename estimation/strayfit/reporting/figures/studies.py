"""Figures of calibration and design."""

from matplotlib.figure import Figure

from strayfit.reporting.figures import style
from strayfit.reporting.figures.style import GREY, legend, look, panels, split
from strayfit.summaries.outputs import StudyOutputs

_BINS = 10


def ranks(study: StudyOutputs, model: str) -> Figure:
    """The truths' ranks among the draws, which should be uniform."""
    from scipy.stats import binom  # slow to import, and no run's report needs it

    table = study.tables["ranks"].dropna(subset="rank")
    by_quantity = split(table[table["case"] == model], "quantity")
    figure, each = panels(
        list(by_quantity),
        "Rank of the truth among 99 posterior draws",
        "Replicates",
        columns=4,
        height=1.3,
    )
    for quantity, axes in each:
        own = by_quantity[quantity]["rank"]
        axes.axhspan(*binom.interval(0.99, len(own), 1 / _BINS), color="#DDDDDD", linewidth=0)
        axes.hist(
            own, range(0, 101, 100 // _BINS), color=style.colour(0), alpha=0.8, edgecolor="white"
        )
    return figure


def coverage(study: StudyOutputs) -> Figure:
    """How often the bands held the truth."""
    titles = {"capacity": "Capacity", "harvest_at_cutoff": "Harvest rate at Cutoff"}
    by_quantity = split(study.tables["coverage"].replace({"quantity": titles}), "quantity")
    figure, each = panels(list(by_quantity), "", "Share of bands that hold the truth", height=3.6)
    for quantity, axes in each:
        rows, groups = by_quantity[quantity], {}
        for level in ("90", "50"):
            held, error = rows[f"coverage_{level}"], 2 * rows[f"mcse_{level}"]
            groups[level] = rows.assign(
                median=held, lower=(held - error).clip(0), upper=(held + error).clip(upper=1)
            )
            axes.axhline(int(level) / 100, color=GREY, linestyle=":")
        style.dodged(axes, groups, "case", (0, 1))
    legend(figure, ["90% bands", "50% bands"])
    return figure


def design(study: StudyOutputs) -> Figure:
    """What each tagging programme would achieve."""
    table = study.tables["design"]
    titles = {
        "Tags recovered": "recoveries",
        "Power: density dependence": "power_density",
        "Power: stock differences": "power_stocks",
        "Narrowing of dispersal bands": "dispersal_narrowing",
        "Narrowing of capacity bands": "capacity_narrowing",
    }
    figure, each = panels(
        list(titles), "Tags released (thousands)", "Expected, with two Monte Carlo errors"
    )
    for title, axes in each:
        name = titles[title]
        for index, row in enumerate(table.to_dict("records")):
            axes.errorbar(
                row["tags"] / 1000,
                row[name],
                2 * row[f"{name}_mcse"],
                markersize=4.5,
                **look(index),
            )
        axes.set_xlim(left=0)
        if name == "recoveries":
            axes.set_ylim(bottom=0)
        else:
            axes.set_ylim(min(0, 1.5 * table[name].min() - 0.05), 1.02)
    legend(
        figure,
        [],
        {
            style.short(name): look(i) | {"linestyle": ""}
            for i, name in enumerate(table["programme"])
        },
    )
    return figure
