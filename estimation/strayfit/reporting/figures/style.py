"""What all figures share: colours, panels, bands and rendering."""

import io
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from strayfit.dataset import ONLY_REGIME
from strayfit.reporting.figures.layout import lay_out
from strayfit.support.records import number

# Okabe and Ito's colour-blind-safe set; markers and dashes repeat the distinction for print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS, DASHES = "os^DvPX", ("-", "--", "-.", ":")
Name = TypeVar("Name")
Look = dict[str, Any]
GREY, WIDTH = "#555555", 8.0
_NAMES_ACROSS, _SHORT_LABEL = 66, 60
_DPI = 150
_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,  # spares matplotlib a slow search for a clear place
    "figure.labelsize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.borderaxespad": 0.1,
    "legend.frameon": False,
    "text.parse_math": False,  # users' names are text, dollar signs included
    "text.usetex": False,
    "text.hinting": "no_hinting",  # slow, and of no use at this resolution
    "svg.fonttype": "none",  # text stays text, which Word can edit
    "svg.hashsalt": "strayfit",
}


def colour(index: int) -> str:
    """The colour of a series, by its position."""
    return COLOURS[index % len(COLOURS)]


def look(index: int) -> Look:
    """The colour and marker of a series, by its position."""
    return {"color": colour(index), "marker": MARKERS[index % len(MARKERS)]}


def short(name: object, most: int = 28) -> str:
    """Long names mostly differ at one end or the other, so it is the middle that goes."""
    text, half = str(name), (most - 1) // 2
    return text if len(text) <= most else f"{text[:half]}…{text[-half:]}"


def distinct(names: Sequence[object], most: int) -> list[str]:
    """Short labels. Those that would be the same show the part in which they differ."""
    texts = ["all years"] if list(names) == [ONLY_REGIME] else list(map(str, names))
    labels = [short(text, most) for text in texts]
    for label in {label for label in labels if labels.count(label) > 1}:
        alike = [i for i, own in enumerate(labels) if own == label]
        letters = enumerate(zip(*(texts[i] for i in alike), strict=False))
        start = max(next((at for at, each in letters if len(set(each)) > 1), 0) - most // 4, 0)
        parts = ["…" * bool(start) + texts[i][start : start + most - 2] + "…" for i in alike]
        for i, part in zip(alike, parts, strict=True):
            labels[i] = part if parts.count(part) == 1 else f"{i + 1}: {part}"
    return labels


def canvas(height: float = 3.4) -> tuple[Figure, Axes]:
    """A figure with one panel."""
    figure = Figure((WIDTH, height))
    return figure, figure.subplots()


def panels(
    names: Sequence[Name], x: str, y: str, columns: int = 3, height: float = 2.0
) -> tuple[Figure, Iterator[tuple[Name, Axes]]]:
    """A figure with a titled panel for each name."""
    columns = 5 if len(names) > 15 else min(columns, 2 if len(names) == 4 else len(names))
    rows = math.ceil(len(names) / columns)
    height = 1.3 if len(names) > 15 else max(height, 3.0) if len(names) == 1 else height
    figure = Figure((WIDTH, 0.9 + rows * height))
    if x:
        figure.supxlabel(x)
    figure.supylabel(y)
    axes = [
        figure.add_subplot(rows, columns, i + 1, title=title)
        for i, title in enumerate(distinct(names, 90 // columns))
    ]
    for panel in axes:
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(MaxNLocator(5 if len(names) <= 15 else 3, steps=[1, 2, 5, 10]))
    return figure, zip(names, axes, strict=True)


def legend(
    figure: Figure, names: Sequence[object], extra: dict[str, Look] | None = None, columns: int = 5
) -> None:
    """Entries in the colours of their positions, then any with their own line properties."""
    entries = {
        name: look(i) | {"linestyle": DASHES[i % 4]} for i, name in enumerate(distinct(names, 40))
    } | (extra or {})
    handles = [Line2D([], [], **{"markersize": 4, **style}) for style in entries.values()]
    figure.legend(
        handles,
        [f" {name}" for name in entries],
        loc="upper center",
        ncols=max(1, min(len(entries), columns, 120 // (max(map(len, entries)) + 8))),
    )


def fan(axes: Axes, rows: pd.DataFrame, x: str, index: int = 0, top: float = 1e30) -> None:
    """A median line in its 90% band. Infinite values run off the top."""
    median, lower, upper = (rows[name].clip(upper=top) for name in ("median", "lower", "upper"))
    axes.fill_between(rows[x], lower, upper, color=colour(index), alpha=0.2, linewidth=0)
    axes.plot(rows[x], median, color=colour(index), linestyle=DASHES[index % 4])


def intervals(
    axes: Axes, places: ArrayLike, rows: pd.DataFrame, index: int, limits: tuple[float, float]
) -> None:
    """Medians with 90% bands. A band that leaves the axes ends in an arrowhead."""
    places = np.asarray(places, dtype=float)
    axes.vlines(
        places, rows["lower"].clip(*limits), rows["upper"].clip(*limits), color=colour(index)
    )
    inside = rows["median"].between(*limits).to_numpy()
    axes.plot(places[inside], rows["median"][inside], linestyle="", markersize=4.5, **look(index))
    for beyond, edge, head in (
        (rows["upper"] > limits[1], limits[1], 6),
        (rows["lower"] < limits[0], limits[0], 7),
    ):
        if beyond.any():
            axes.plot(
                places[beyond.to_numpy()],
                [edge] * beyond.sum(),
                linestyle="",
                marker=head,
                color=colour(index),
                clip_on=False,
            )
    axes.set_ylim(*limits)


def dodged(
    axes: Axes, groups: dict[str, pd.DataFrame], by: str, limits: tuple[float, float]
) -> dict[str, pd.Series]:
    """Groups of intervals side by side over named places. Returns where each group's are."""
    names = list(dict.fromkeys(name for rows in groups.values() for name in rows[by]))
    places = {}
    for index, (group, rows) in enumerate(groups.items()):
        offset = (index - (len(groups) - 1) / 2) * min(0.25, 0.7 / len(groups))
        places[group] = pd.Series(
            pd.Index(names).get_indexer(rows[by]) + offset, index=rows[by].to_numpy()
        )
        intervals(axes, places[group], rows, index, limits)
    name_ticks(axes, names)
    return places


def name_ticks(axes: Axes, names: Sequence[object], most: int = 18) -> None:
    """Label the x axis with names, as many as fit, of at most so many letters."""
    crowded = sum(len(str(name)) + 2 for name in names) > 95 * axes.get_position().width
    # Where even upright names would overlap, only some are written.
    step = 1 + int(len(names) / (_NAMES_ACROSS * axes.get_position().width))
    labels = [name * (n % step == 0) for n, name in enumerate(distinct(names, most))]
    axes.set_xticks(range(len(names)), labels, rotation=90 if crowded else 0)
    axes.set_xlim(-0.6, len(names) - 0.4)


def log_axis(axes: Axes, rows: pd.DataFrame) -> tuple[float, float]:
    """Make y logarithmic, and return limits that a few extreme bands do not stretch."""
    medians = rows["median"][np.isfinite(rows["median"]) & (rows["median"] > 0)]
    low, high = (medians.min(), medians.max()) if len(medians) else (1.0, 10.0)
    limits = (
        max(rows["lower"].min(), low / 10) / 1.3,
        min(max(rows["upper"].max(), high), high * 10) * 1.3,
    )
    limits = min(limits[0], low / 1.3), limits[1]
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(
        LogLocator(subs=(1, 2, 5) if limits[1] / limits[0] < 2000 else (1,))
    )
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
    axes.yaxis.set_minor_locator(NullLocator())
    return limits


def split(rows: pd.DataFrame, by: str) -> dict[str, pd.DataFrame]:
    """The rows for each value of a column, in their order."""
    return dict(iter(rows.groupby(by, sort=False)))


def undrawable(names: Sequence[str]) -> list[str]:
    """The names with letters that the figures' font lacks."""
    font = get_font(findfont(FontProperties()))
    return [name for name in names if not all(font.get_char_index(ord(c)) for c in name)]


class Rendered(NamedTuple):
    png: bytes
    svg: bytes


def _write_out_thousands(axis: Axis, most_ticks: int) -> None:
    """A reader may miss matplotlib's "1e6" in the corner. Years stay as they are."""
    highest = np.abs(axis.get_view_interval()).max()
    if isinstance(axis.get_major_locator(), MaxNLocator) and 1e4 <= highest < 1e10:
        axis.set_major_locator(MaxNLocator(most_ticks, steps=[1, 2, 2.5, 5, 10]))
        axis.set_major_formatter("{x:,.0f}")


def drawn(draw: Callable[[], Figure], simulated: bool) -> Figure:
    """The figure in the report's style, marked if its data are simulated."""
    with rc_context(_SETTINGS):
        figure = draw()
        for axes in figure.axes:
            _write_out_thousands(axes.xaxis, 3)
            _write_out_thousands(axes.yaxis, 5)
        if simulated:
            place: Look = {"ha": "right", "va": "bottom", "size": 8, "weight": "bold"}
            figure.text(0.995, 0.005, "SIMULATED DATA", color="#B00020", **place)
        # The mark shares its line only with a short label under the panels.
        shares_line = 0 < len(figure.get_supxlabel()) <= _SHORT_LABEL
        foot = 10 * (simulated and not shares_line)
        rows = sum(math.ceil(len(key.texts) / key._ncols) for key in figure.legends)  # type: ignore[attr-defined]
        lay_out(figure, rows, foot)
    return figure


def render(draw: Callable[[], Figure], simulated: bool) -> Rendered:
    """The figure as PNG and SVG."""
    with rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # `undrawable` says it once
        figure, image, drawing = drawn(draw, simulated), io.BytesIO(), io.BytesIO()
        figure.savefig(
            image,
            format="png",
            dpi=_DPI,
            metadata={"Software": None},
            pil_kwargs={"compress_level": 4},
        )
        figure.savefig(drawing, format="svg", metadata={"Creator": None, "Date": None})
    return Rendered(image.getvalue(), drawing.getvalue())
