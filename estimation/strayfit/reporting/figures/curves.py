"""The three fitted curves over their data: dispersal, isolation by distance, and recruitment."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from strayfit.reporting.figures import style
from strayfit.reporting.figures.style import GREY, fan, legend, look, panels, split
from strayfit.summaries.outputs import RunOutputs

_PLAIN: style.Look = {"linestyle": "", "markersize": 3}
_EXCLUDED: style.Look = {"color": GREY, "marker": "x", "linestyle": ""}
# In points across. A mark's area is in proportion to its fish, down to the least size.
_LARGEST, _LEAST, _UNCOUNTED = 11.0, 2.5, 4.0


def _by_stock(names: list[str], x: str, y: str) -> tuple[Figure, dict[str, Axes]]:
    figure, each = panels(names, x, y, height=1.7)
    return figure, dict(each)


def _bands(run: RunOutputs, axes: Axes, rows: pd.DataFrame, x: str) -> None:
    for regime, own in split(rows, "regime").items():
        fan(axes, own.sort_values(x), x, run.dataset.regimes.index(regime))


def _of_tagged_regimes(run: RunOutputs, curves: pd.DataFrame, points: pd.DataFrame) -> pd.DataFrame:
    """The wide bands of regimes with no points would hide those that have some."""
    tagged = curves["regime"].map(run.dataset.regimes.index).isin(points["regime"])
    return curves[tagged] if tagged.any() else curves


def _regime_key(run: RunOutputs, curves: pd.DataFrame) -> dict[str, style.Look]:
    regimes = run.dataset.regimes
    return {
        label: look(index) | {"linestyle": style.DASHES[index % 4]}
        for index, label in enumerate(style.distinct(regimes, 40))
        if regimes[index] in set(curves["regime"])
    }


def _sized(axes: Axes, points: pd.DataFrame, x: str, y: str, most: float) -> None:
    """Points with a `regime`, a number of `fish`, and whether they are of tag `records`, which are
    drawn filled. Those of a published table are open."""
    across = np.fmax(_LARGEST * np.sqrt(points["fish"] / most), _LEAST)
    points = points.assign(area=across.where(points["fish"].notna(), _UNCOUNTED) ** 2)
    for (regime, records), own in points.dropna(subset=[x, y]).groupby(["regime", "records"]):
        mark = look(regime)
        axes.scatter(
            own[x],
            own[y],
            own["area"],
            marker=mark["marker"],
            facecolors=(mark["color"], 0.6 * records),
            edgecolors=mark["color"],
            linewidths=0.8,
            clip_on=False,
            zorder=3,
        )


def _key(points: pd.DataFrame, table: str) -> dict[str, style.Look]:
    """What filled, open and large marks stand for."""
    mark: style.Look = {"color": GREY, "marker": "o", "linestyle": ""}
    key = {}
    if points["records"].any():
        key["tags"] = mark
    if not points["records"].all():
        key[table] = mark | {"markerfacecolor": "none"}
    if (most := points["fish"].max()) > 0:
        round_number = float(f"{most:.1g}")
        size = _LARGEST * np.sqrt(round_number / most)
        key[f"{round_number:,.0f} fish"] = mark | {"markersize": size, "alpha": 0.5}
    return key


def dispersal(run: RunOutputs) -> Figure:
    """The dispersal rate against spawners, over the rates that were given and the tags' own."""
    dataset, curves = run.dataset, run.tables["dispersal_curve"]
    parts = [dataset.rates.assign(fish=dataset.rates["recovered"], records=False)]
    if "dispersal_points" in run.tables:
        parts.append(run.tables["dispersal_points"].assign(records=True))
    columns = {"stock": str, "year": int, "spawners": float, "rate": float, "fish": float}
    points = pd.concat(part[[*columns, "records"]].astype(columns) for part in parts)
    points = points.assign(regime=dataset.regime_index(points["year"])).reset_index(drop=True)
    excluded = dataset.all_rates[dataset.all_rates["exclude"]]
    curves = _of_tagged_regimes(run, curves, points)
    by_stock = split(curves, "stock")
    figure, found = _by_stock(
        list(by_stock), f"Spawners ({run.spec.unit})", "Dispersal rate (share leaving a year)"
    )
    highest = min(curves["upper"].max(), 3 * curves["median"].max())
    top = 1.08 * max([highest, *points["rate"], *excluded["rate"]])
    for stock, axes in found.items():
        _bands(run, axes, by_stock[stock], "spawners")
        _sized(axes, points[points["stock"] == stock], "spawners", "rate", points["fish"].max())
        if len(own := excluded[excluded["stock"] == stock]):
            axes.plot(own["spawners"], own["rate"], markersize=5, **_EXCLUDED)
        axes.set_ylim(0, top)
    key = _key(points, "rate table") | ({"excluded": _EXCLUDED} if len(excluded) else {})
    legend(figure, [], _regime_key(run, curves) | key, columns=6)
    return figure


def _stray_table(run: RunOutputs) -> pd.DataFrame:
    """Each period's counts of strays as shares, with a zero where none went."""
    keys, dataset = ["programme", "first_year", "last_year", "source"], run.dataset
    counts = run.inputs["strays"].pivot_table("count", keys, "destination", "sum", fill_value=0)
    counts = counts.reindex(columns=dataset.stocks, fill_value=0)
    rows = counts.stack().rename("count").reset_index()
    rows["fish"] = rows.groupby(keys)["count"].transform("sum")
    regime = np.maximum(*(dataset.regime_index(rows[end]) for end in ("first_year", "last_year")))
    return rows.assign(share=rows["count"] / rows["fish"], regime=regime, records=False)


def distance(run: RunOutputs) -> Figure:
    """The share of a source's strays against distance, over the counts and the tags."""
    dataset, pattern = run.dataset, run.tables["stray_pattern"]
    parts = [_stray_table(run)] if dataset.has("strays") else []
    if (tags := run.tables.get("distance_points")) is not None:
        parts.append(tags.assign(regime=tags["regime"].map(dataset.regimes.index), records=True))
    columns = ["regime", "source", "destination", "share", "fish", "records"]
    points = pd.concat(parts)[columns] if parts else pd.DataFrame(columns=columns)
    points = points.merge(pattern[["source", "destination", "km"]].drop_duplicates())
    points = points.astype({"share": float, "fish": float, "records": bool})
    pattern = _of_tagged_regimes(run, pattern, points)
    by_source = split(pattern, "source")
    figure, found = _by_stock(
        list(by_source), "Distance from the source (km)", "Share of the source's strays"
    )
    top = 1.08 * np.nanmax([pattern["upper"].max(), *points["share"]])
    for source, axes in found.items():
        _bands(run, axes, by_source[source], "km")
        _sized(axes, points[points["source"] == source], "km", "share", points["fish"].max())
        axes.set(xlim=(0, 1.05 * pattern["km"].max()), ylim=(0, top))
    legend(figure, [], _regime_key(run, pattern) | _key(points, "stray table"), columns=6)
    return figure


def recruitment(run: RunOutputs) -> Figure:
    """Recruits against their parents' spawners, over the data."""
    dataset, by_stock = run.dataset, split(run.tables["recruitment_curve"], "stock")
    fitted = "assessment" in dataset.observed
    years = dataset.birth_years if fitted else dataset.birth_years[:0]
    spawners, recruits = dataset.grid("spawners", years), dataset.by_birth("recruits", years)
    figure, found = _by_stock(
        list(by_stock),
        f"Spawners ({run.spec.unit})",
        f"Recruits ({dataset.recruit_unit if fitted else run.spec.unit})",
    )
    regimes = dataset.regime_index(years)
    for stock, axes in found.items():
        rows, j = by_stock[stock], dataset.stocks.index(stock)
        _bands(run, axes, rows, "spawners")
        for regime in np.unique(regimes):
            born = regimes == regime
            axes.plot(spawners[born, j], recruits[born, j], **_PLAIN, **look(regime))
        highest = min(rows["upper"].max(), 3 * rows["median"].max())
        axes.set_ylim(0, 1.08 * np.nanmax([highest, *recruits[:, j]]))
    if len(dataset.regimes) > 1:
        legend(figure, dataset.regimes)
    return figure
