"""Past catch and harvest rate."""

import numpy as np
from matplotlib.figure import Figure

from strayfit.reporting.figures import style
from strayfit.reporting.figures.style import fan, legend, panels, split
from strayfit.summaries.outputs import RunOutputs


def fishing(run: RunOutputs) -> Figure:
    """The stocks' catches, stacked, beside their harvest rates. Many stocks are not told apart."""
    dataset = run.dataset
    rates = run.tables["status"].query("measure == 'harvest_rate'")
    years = np.arange(rates["year"].min(), rates["year"].max() + 1)
    few = len(dataset.stocks) <= len(style.COLOURS)
    titles = [f"Catch ({run.spec.unit})", "Harvest rate: catch / (catch + spawners)"]
    figure, each = panels(titles, "", "", columns=2, height=1.7)
    (_, of_catch), (_, of_rates) = each
    catch = np.nan_to_num(dataset.grid("catch", years))
    stacked = catch.T if few else [catch.sum(axis=1)]
    of_catch.stackplot(years, *stacked, colors=style.COLOURS, step="mid", linewidth=0)
    for stock, rows in split(rates, "stock").items():
        rows = rows.set_index("year").reindex(years).reset_index()  # so that a gap breaks the line
        if len(dataset.stocks) == 1:
            fan(of_rates, rows, "year")
        else:
            colour = style.colour(dataset.stocks.index(stock) * few)
            of_rates.plot(
                years, rows["median"], color=colour, linewidth=0.9, alpha=1 if few else 0.4
            )
    of_rates.set_ylim(bottom=0)
    if few and len(dataset.stocks) > 1:
        names = style.distinct(dataset.stocks, 24)
        keys = {name: {"color": style.colour(i), "linewidth": 5} for i, name in enumerate(names)}
        legend(figure, [], keys, columns=7)
    return figure
