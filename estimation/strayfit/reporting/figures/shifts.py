"""Each process's yearly deviations, the leading hypotheses' fits to them, and when it shifted."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from strayfit.reporting.figures import style
from strayfit.reporting.figures.style import GREY, split
from strayfit.summaries.outputs import RunOutputs, StudyOutputs
from strayfit.support.records import percent

_LEADING = 3


def _label(axes: Axes, quantity: str) -> None:
    """The legend gets room of its own, above all that is drawn."""
    low, high = axes.get_ylim()
    axes.set(ylim=(low, high + 0.3 * (high - low)), ylabel=quantity)
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.legend(loc="upper center", ncols=_LEADING, frameon=True, edgecolor="none", framealpha=1)


def _fits(axes: Axes, rows: pd.DataFrame, chances: pd.Series) -> None:
    by_name = split(rows, "hypothesis")
    seen = by_name[""]
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.vlines(seen["year"], seen["lower"], seen["upper"], color=GREY, linewidth=0.5, alpha=0.6)
    axes.plot(seen["year"], seen["median"], "o", color=GREY, markersize=2.5)
    for place, (name, chance) in enumerate(chances.nlargest(_LEADING).items()):
        own, label = by_name[name], f"{style.short(name)}: {percent(chance)}"
        colour = style.colour(place)
        axes.plot(
            own["year"], own["median"], label=label, color=colour, linestyle=style.DASHES[place]
        )
        if not place:
            axes.fill_between(
                own["year"], own["lower"], own["upper"], color=colour, alpha=0.2, linewidth=0
            )
    _label(axes, "Log deviation")


def _dates(axes: Axes, rows: pd.DataFrame) -> None:
    """A hypothesis's shifts are added together. Where stocks have their own, it is their mean."""
    for place, (name, own) in enumerate(split(rows, "hypothesis").items()):
        chances = own.groupby("year")["probability"].sum() / own["stock"].nunique()
        colour, dashes = style.colour(_LEADING + place), style.DASHES[place % 4]
        axes.step(
            chances.index,
            chances,
            where="mid",
            label=style.short(name),
            color=colour,
            linestyle=dashes,
        )
    axes.set_ylim(bottom=0)
    _label(axes, "Chance")


def shifts(result: RunOutputs | StudyOutputs) -> Figure:
    """For each component, a panel of fits, and below it one of dates if any were sought."""
    fits, dates = (
        split(result.tables[name], "component") if name in result.tables else {}
        for name in ("deviations", "shifts")
    )
    layout = [
        (component, own is fits)
        for component in fits | dates
        for own in (fits, dates)
        if component in own
    ]
    heights = [2.2 if of_fits else 1.2 for _, of_fits in layout]
    figure = Figure((style.WIDTH, 0.6 + sum(heights)))
    grid = figure.subplots(len(layout), sharex=True, squeeze=False, height_ratios=heights)
    periods = result.dataset.periods[1:] if isinstance(result, RunOutputs) else []
    for axes, (component, of_fits) in zip(grid[:, 0], layout, strict=True):
        if of_fits:
            table, process = result.tables["hypotheses"], fits[component]["process"].iloc[0]
            own = table[table["component"] == component].set_index("hypothesis")
            _fits(axes, fits[component], own["probability"].dropna())
            title = process if process == component else f"{process}, for hypotheses of {component}"
        else:
            _dates(axes, dates[component])
            title = f"the first year after a shift in {component}, if there was one"
        axes.set_title(title.capitalize())
        for period in periods:
            axes.axvline(period.first - 0.5, color=GREY, linestyle=":", linewidth=1)
    figure.supxlabel("Year (for recruitment, of birth)")
    return figure
