"""The report's account of the two rates of straying, for fish that return once."""

import pandas as pd
from matplotlib.figure import Figure

from strayfit.reporting.contents import Contents
from strayfit.reporting.figures import style
from strayfit.reporting.page import Section, Table, banded
from strayfit.summaries.outputs import RunOutputs
from strayfit.summaries.tags.straying_rates import ALL_OTHERS, percentages
from strayfit.support.records import BAND

_MEANING = (
    "The donor's rate is the share of a stock's returning fish that settle in another of these"
    " stocks. The recipient's rate is the share of a stock's spawners that another released, with"
    " or without a tag."
)


def _meaning(run: RunOutputs) -> str:
    lacking = " For that, give each stock's spawners as the table `escapement`."
    return _MEANING + lacking * (not run.dataset.has("escapement"))


def _labels(run: RunOutputs) -> list[str]:
    """The columns that tell one stock's donor's rates apart."""
    return [*run.spec.dispersal.group_columns, *["regime"] * (len(run.dataset.regimes) > 1)]


def straying_table(run: RunOutputs) -> Table | None:
    """Both rates, with a row for each stock. None unless the fish return once."""
    if "donor_rates" not in run.tables:
        return None

    def column(rows: pd.DataFrame, stock: str, otherwise: str) -> list[str]:
        cells = {row[stock]: percentages(row) for row in rows.to_dict("records")}
        return [cells.get(name, otherwise) for name in run.dataset.stocks]

    donors = run.tables["donor_rates"]
    titles = pd.Series("Donor's rate", donors.index)
    for label in _labels(run):
        titles += ", " + donors[label].astype(str)
    columns = {"Stock": run.dataset.stocks}
    columns |= {title: column(rows, "source", "no tags") for title, rows in donors.groupby(titles)}
    if "recipient_rates" in run.tables:
        totals = run.tables["recipient_rates"].query("source == @ALL_OTHERS")
        columns["Recipient's rate"] = column(totals, "destination", "withheld")
    caption = f"{_meaning(run)} Medians, with 90% bands in brackets."
    return Table("donor_rates", caption, pd.DataFrame(columns), answer=True)


def straying_section(run: RunOutputs, show: Contents) -> Section:
    """Each rate with the data behind it. Empty unless the fish return once."""

    def donors(rows: pd.DataFrame) -> pd.DataFrame:
        down = [*_labels(run), "source"]
        return banded(rows[[*down, *BAND, "recovered"]], down, value=percentages)

    def recipients(rows: pd.DataFrame) -> pd.DataFrame:
        return banded(rows, ["destination", "source"], value=percentages)

    return Section(
        "Straying",
        _meaning(run),
        items=[
            show.table("donor_rates", "The donor's rate, and the tags that it rests on.", donors),
            show.plot(
                "recipient_rates_by_year",
                recipient_rates,
                "The recipient's rate in each year, with 90% bands. Gaps are withheld.",
            ),
            show.table(
                "recipient_rates",
                "The recipient's rate over all the years that give one.",
                recipients,
                folded=True,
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
