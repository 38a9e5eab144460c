"""A map of the flows between stocks."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import ArrowStyle, FancyArrowPatch

from strayfit.dataset import Dataset
from strayfit.reporting.figures import style
from strayfit.reporting.figures.style import panels, split
from strayfit.summaries.outputs import RunOutputs
from strayfit.support.records import number

_MOST_ARROWS = 40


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
    by_regime, few = split(table, "regime"), len(stocks) < 15
    # Many stocks need the page's whole width for each regime.
    columns, half_width = (min(len(by_regime), 2), 0.68) if few else (1, 0.53)
    half_height = max(np.ptp(points[:, 1]) / 2 + 0.1, 0.25 if few else 0.13)
    height = min(half_height * (6.5 if columns > 1 else 12 if few else 16), 5)
    figure, each = panels(list(by_regime), note, "", columns, height)
    for regime, axes in each:
        for row in by_regime[regime].nlargest(_MOST_ARROWS, "median").itertuples():
            width, tip = (8 if few else 1.5) * row.median / widest, 4 if few else 1
            axes.add_patch(
                FancyArrowPatch(
                    places[row.source],
                    places[row.destination],
                    arrowstyle=ArrowStyle(
                        "simple",
                        head_length=2 + tip + width,
                        head_width=tip + 1.6 * width,
                        tail_width=width,
                    ),
                    connectionstyle=f"arc3,rad={0.3 if few else 0.6}",
                    shrinkA=5 if few else 2,
                    shrinkB=6 if few else 2,
                    color=style.colour(0),
                    alpha=0.65,
                    linewidth=0,
                )
            )
        axes.plot(*points.T, "o", color="black", markersize=5 if few else 2)
        gap = 7 if few else 14
        box = {"boxstyle": "square,pad=0.1", "facecolor": "white", "alpha": 0.8, "linewidth": 0}
        for label, point in zip(style.distinct(stocks, 18), points, strict=True):
            axes.annotate(
                label,
                point,
                (0, gap if point[1] >= 0 else -gap),
                textcoords="offset points",
                ha="center",
                va="bottom" if point[1] >= 0 else "top",
                rotation=0 if few else 90,
                bbox=box,
                size=8 if few else 6.5,
            )
        axes.set(xlim=(-half_width, half_width), ylim=(-half_height, half_height), aspect="equal")
        axes.set_title(axes.get_title() * (len(by_regime) > 1))
        axes.set_axis_off()
    return figure
