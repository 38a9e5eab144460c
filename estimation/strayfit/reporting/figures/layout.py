"""Places a figure's panels by arithmetic on the widths of their labels.

Matplotlib's constrained layout measures every artist twice, which costs as much as painting them.
All lengths here are in points.
"""

from functools import cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font

_SIZE, _LINE = 9.0, 13.0  # of text, and of a line of it
_TICK, _GAP, _RIGHT = 7.0, 5.0, 12.0  # a tick with its padding; between parts; after a panel


@cache
def _advance(letter: str) -> float:
    font = get_font(findfont(FontProperties()))
    font.set_size(_SIZE, 72)
    return font.load_char(ord(letter)).linearHoriAdvance / 65536


def width_of(text: str) -> float:
    """At the figures' size of text."""
    return sum(map(_advance, text))


def _widest_tick_label(axis: Axis) -> float:
    places, (low, high) = np.asarray(axis.get_majorticklocs()), sorted(axis.get_view_interval())
    labels = axis.get_major_formatter().format_ticks(list(places))
    shown = (places >= low - 1e-9) & (places <= high + 1e-9)
    return max((width_of(text) for text, on in zip(labels, shown, strict=True) if on), default=0)


def _margins(axes: Axes) -> tuple[float, float]:
    """What a panel's tick labels need to its left, and below it."""
    if not axes.axison:
        return 0, 0
    upright = axes.xaxis.majorTicks[0].label1.get_rotation() > 0
    below = _widest_tick_label(axes.xaxis) if upright else _SIZE
    return _TICK + _widest_tick_label(axes.yaxis), _TICK + below


def lay_out(figure: Figure, legend_rows: int, foot: float = 0) -> None:
    """For panels on one grid, under a legend of so many rows, and with `foot` left clear."""
    width, height = 72 * figure.get_size_inches()
    cells = [axes.get_subplotspec() for axes in figure.axes]
    places = [(cell.rowspan.start, cell.colspan.start) for cell in cells if cell]
    rows, columns = np.max(places, axis=0) + 1
    ticks = [_margins(axes) for axes in figure.axes]
    left, below, above = np.zeros(columns), np.zeros(rows), np.zeros(rows)
    for axes, (row, column), (beside, under) in zip(figure.axes, places, ticks, strict=True):
        left[column] = max(left[column], beside + (_LINE + _GAP) * bool(axes.get_ylabel()))
        below[row] = max(below[row], under + _LINE * bool(axes.get_xlabel()) + _GAP)
        above[row] = max(above[row], _GAP + _LINE * bool(axes.get_title()))

    start = _GAP + (_LINE + _GAP) * bool(figure.get_supylabel())
    top = height - legend_rows * (_LINE + 1) - _GAP * bool(legend_rows)
    bottom = foot + _LINE * len(figure.get_supxlabel().splitlines()) + _GAP
    wide = (width - start - left.sum()) / columns - _RIGHT
    tall = max((top - bottom - below.sum() - above.sum()) / rows, _LINE)
    for axes, (row, column), (beside, under) in zip(figure.axes, places, ticks, strict=True):
        x = start + left[: column + 1].sum() + column * (wide + _RIGHT)
        y = top - above[: row + 1].sum() - below[:row].sum() - (row + 1) * tall
        axes.set_position((x / width, y / height, wide / width, tall / height))
        # Unless its place is given, each painting measures the ticks to place an axis's label.
        axes.xaxis.set_label_coords(0.5, -(under + _GAP) / tall)
        axes.yaxis.set_label_coords(-(beside + _GAP) / wide, 0.5)
    if label := figure.get_supxlabel():
        figure.supxlabel(label, y=(foot + _GAP) / height)
    if label := figure.get_supylabel():
        figure.supylabel(label, x=_GAP / width)
