"""A map of the flows between stocks."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import ArrowStyle, FancyArrowPatch

from strayfit.dataset import Dataset
from strayfit.reporting.figures import style
from strayfit.reporting.figures.style import panels, split
from strayfit.summaries.outputs import RunOutputs
from strayfit.support.records import number

_MOST_ARROWS, _MANY_STOCKS = 40, 15


class _Layout(NamedTuple):
    """The map is one unit across, and its marks and text are in points."""

    columns: int = 2
    half_width: float = 0.68
    least_half_height: float = 0.25
    inches_a_unit: float = 6.5
    widest_arrow: float = 8
    arrow_tip: float = 4
    arrow_bend: float = 0.3
    dot: float = 5
    label_gap: float = 7
    label_size: float = 8
    label_angle: float = 0


# Many stocks need the page's whole width for each regime.
_CROWDED = _Layout(
    columns=1,
    half_width=0.53,
    least_half_height=0.13,
    inches_a_unit=8,
    widest_arrow=1.5,
    arrow_tip=1,
    arrow_bend=0.6,
    dot=2,
    label_gap=14,
    label_size=6.5,
    label_angle=90,
)


def positions(dataset: Dataset) -> tuple[np.ndarray, str]:
    """East and north for each stock, and a phrase on where they come from."""
    degrees = dataset.tables["stocks"].reindex(columns=["longitude", "latitude"]).to_numpy(float)
    if np.isfinite(degrees).all():
        # Measured from the first stock, so that the date line splits nothing.
        east = (degrees[:, 0] - degrees[0, 0] + 180) % 360 - 180
        east = east * np.cos(np.radians(degrees[:, 1].mean()))
        return np.column_stack(
            [east, degrees[:, 1]]
        ), "Stocks lie at their coordinates; north is up."
    if (km := dataset.distances) is not None:  # classical multidimensional scaling
        centring = np.eye(len(km)) - 1 / len(km)
        sizes, axes = np.linalg.eigh(-centring @ ((km + km.T) / 2) ** 2 @ centring / 2)
        laid_out = axes[:, :-3:-1] * np.sqrt(np.maximum(sizes[:-3:-1], 0))
        return laid_out * np.where(
            laid_out[0] > 0, -1, 1
        ), "Stocks are laid out from their distances."
    angles = np.pi / 2 - 2 * np.pi * np.arange(len(dataset.stocks)) / len(dataset.stocks)
    return np.column_stack([np.cos(angles), np.sin(angles)]), "Stocks are in no geographical order."


def flow_map(run: RunOutputs) -> Figure:
    """Biomass at capacity or, where none is projected, the chance of each move."""
    projected, stocks = "exchange" in run.tables, run.dataset.stocks
    table = run.tables["exchange" if projected else "movement"].query("source != destination")
    table = (
        table[np.isfinite(table["median"])]
        if np.isfinite(table["median"]).any()
        else table.assign(median=0.0)
    )
    points, source = positions(run.dataset)
    points = (points - (points.max(axis=0) + points.min(axis=0)) / 2) / max(
        np.ptp(points, axis=0).max(), 1e-9
    )
    places, widest = dict(zip(stocks, points, strict=True)), table["median"].max() or 1.0
    size = f"a chance of {widest:.2f}"
    if projected:
        size = f"{number(widest)} {run.spec.unit} a year at capacity"
    note = f"{source} The widest arrow is {size}."
    if len(stocks) * (len(stocks) - 1) > _MOST_ARROWS:
        note += f" The {_MOST_ARROWS} largest are drawn."
    by_regime = split(table, "regime")
    layout = _Layout() if len(stocks) < _MANY_STOCKS else _CROWDED
    columns, x = min(len(by_regime), layout.columns), layout.half_width
    y = max(np.ptp(points[:, 1]) / 2 + 0.1, layout.least_half_height)
    height = min(2 * y * layout.inches_a_unit / columns, 5)
    figure, each = panels(list(by_regime), note, "", columns, height)
    for regime, axes in each:
        for row in by_regime[regime].nlargest(_MOST_ARROWS, "median").itertuples():
            ends = places[row.source], places[row.destination]
            axes.add_patch(_arrow(*ends, row.median / widest, layout))
        _mark_stocks(axes, stocks, points, layout)
        axes.set(xlim=(-x, x), ylim=(-y, y), aspect="equal")
        axes.set_title(axes.get_title() * (len(by_regime) > 1))
        axes.set_axis_off()
    return figure


def _arrow(start: np.ndarray, end: np.ndarray, share: float, layout: _Layout) -> FancyArrowPatch:
    width, tip = share * layout.widest_arrow, layout.arrow_tip
    return FancyArrowPatch(
        tuple(start),
        tuple(end),
        arrowstyle=ArrowStyle(
            "simple", head_length=2 + tip + width, head_width=tip + 1.6 * width, tail_width=width
        ),
        connectionstyle=f"arc3,rad={layout.arrow_bend}",
        shrinkA=layout.dot,
        shrinkB=layout.dot,
        color=style.colour(0),
        alpha=0.65,
        linewidth=0,
    )


def _mark_stocks(axes: Axes, stocks: list[str], points: np.ndarray, layout: _Layout) -> None:
    axes.plot(*points.T, "o", color="black", markersize=layout.dot)
    box = {"boxstyle": "square,pad=0.1", "facecolor": "white", "alpha": 0.8, "linewidth": 0}
    for label, point in zip(style.distinct(stocks, 18), points, strict=True):
        north = point[1] >= 0
        axes.annotate(
            label,
            point,
            (0, layout.label_gap if north else -layout.label_gap),
            textcoords="offset points",
            ha="center",
            va="bottom" if north else "top",
            rotation=layout.label_angle,
            bbox=box,
            size=layout.label_size,
        )
