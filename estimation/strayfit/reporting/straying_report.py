"""The report's section on the two rates of straying, for fish that return once."""

from matplotlib.figure import Figure

from strayfit.reporting.contents import Contents
from strayfit.reporting.figures import style
from strayfit.reporting.page import Section, banded
from strayfit.summaries.outputs import RunOutputs
from strayfit.summaries.straying_rates import ALL_OTHERS


def straying_section(run: RunOutputs, show: Contents) -> Section:
    """Empty unless the fish return once."""
    text = (
        "The donor's rate is the share of a stock's returning fish that settle in another of these"
        " stocks. The recipient's rate is the share of a stock's spawners that another released,"
        " with or without a tag."
    )
    if not run.dataset.has("escapement"):
        text += " For that, give each stock's spawners as the table `escapement`."
    labels = [*run.spec.dispersal.group_columns, "regime"]
    return Section(
        "Straying",
        text,
        items=[
            show.table(
                "donor_rates",
                "The donor's rate, with its 90% band; sources across.",
                lambda rows: banded(rows, labels, "source"),
            ),
            show.bands(
                "recipient_rates",
                "The recipient's rate over all years that give one; rivers down, sources across.",
                "destination",
                "source",
            ),
            show.plot(
                "recipient_rates_by_year",
                recipient_rates,
                "The recipient's rate in each year, with 90% bands. Gaps are withheld.",
            ),
        ],
    )


def recipient_rates(run: RunOutputs) -> Figure:
    """A panel for each river, and a series for each source."""
    table = run.tables["recipient_rates_by_year"]
    table = table[table["source"] != ALL_OTHERS]
    sources = [stock for stock in run.dataset.stocks if stock in set(table["source"])]
    by_river = style.split(table, "destination")
    figure, each = style.panels(list(by_river), "Year of return", "Share of spawners", columns=2)
    for river, axes in each:
        limits = (0, 1.08 * max(by_river[river]["upper"].max(), 0.01))
        for source, rows in style.split(by_river[river], "source").items():
            index = sources.index(source)
            offset = 0.6 * ((index + 0.5) / len(sources) - 0.5)
            style.intervals(axes, rows["year"] + offset, rows, index, limits)
        axes.set_xlim(table["year"].min() - 0.6, table["year"].max() + 0.6)
        axes.locator_params(axis="x", integer=True, nbins=6, min_n_ticks=1)
        axes.xaxis.set_major_formatter("{x:.0f}")
    style.legend(figure, [f"from {source}" for source in sources])
    return figure
