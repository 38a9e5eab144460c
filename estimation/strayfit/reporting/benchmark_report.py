"""The report's section on the benchmarks of fish that spawn once, and on their model."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from strayfit.projection.benchmarks import UPPER_SHARE
from strayfit.reporting.contents import Contents
from strayfit.reporting.figures import style
from strayfit.reporting.page import Prose, Section, banded
from strayfit.summaries.outputs import RunOutputs
from strayfit.summaries.stocks.benchmarks import OF_MEDIAN_CURVE
from strayfit.support.records import BAND, listing, number, percent

_CLOSED = {"alpha": "alpha", "smax": "Smax", "smsy": "Smsy", "sgen": "Sgen", "umsy": "Umsy"}
_LINKED = {"smsy_linked": "linked Smsy", "umsy_linked": "linked Umsy"}
_UPPER = f"{UPPER_SHARE:g} Smsy"
_MULTIPLES = [(1e6, "million "), (1e3, "thousand ")]
_REPLACEMENT: style.Look = {"color": style.GREY, "linestyle": ":", "linewidth": 1}
_LEVELS = {"Sgen": ("sgen", 1.0, style.colour(1)), _UPPER: ("smsy", UPPER_SHARE, style.colour(2))}


def benchmark_section(run: RunOutputs, show: Contents, said: pd.DataFrame) -> Section:
    """Empty unless the fish spawn once. `said` has its findings."""
    if "benchmark_status" not in run.tables:
        return Section("Benchmarks")
    labels = ["regime"] * (len(run.dataset.regimes) > 1) + ["stock"]

    def bands(rows: pd.DataFrame, names: dict[str, str]) -> pd.DataFrame:
        own = pd.concat([rows[rows["measure"] == measure] for measure in names])
        own = own.sort_values(
            "regime", key=lambda r: r.map(run.dataset.regimes.index), kind="stable"
        )
        return banded(own.replace({"measure": names}), labels, "measure")

    of_median = {name + OF_MEDIAN_CURVE: label for name, label in _CLOSED.items()}
    closed = show.table(
        "reference_points",
        f"Benchmarks with 90% bands. Spawners are in {run.spec.unit}.",
        lambda rows: bands(rows, _CLOSED),
    )
    return Section(
        "Benchmarks",
        "Alpha is recruits per spawner when spawners are scarce. Smax gives the most recruits, and"
        " Smsy the most catch, which is the share Umsy of the run. From Sgen, an unfished stock"
        " reaches Smsy in one generation. All are of the mean curve, so include the lognormal"
        " correction, and are for each stock as if no fish strayed.",
        said,
        items=[
            closed and replace(closed, answer=True),
            show.plot(
                "broods",
                spawner_recruit,
                "Each whole brood's recruits against its parents, with the mean curve in its 90%"
                " band. Above the replacement line there is a surplus to catch."
                + " Strays are credited to the river that bore them."
                * ("movement" in run.tables),
            ),
            show.plot(
                "benchmark_status",
                benchmark_status,
                f"Spawners against Sgen and {_UPPER}, with their 90% bands.",
            ),
            show.table(
                "benchmark_status",
                "The last generation's spawners (a geometric mean), and the chance of each zone.",
                _zones,
            ),
            show.table(
                "reference_points",
                "The one harvest rate for all stocks that gives the most catch in total, with any"
                " straying, and the spawners that it leaves. It may fish a weak stock out.",
                lambda rows: bands(rows, _LINKED),
                folded=len(run.dataset.stocks) == 1,
            ),
            show.table(
                "reference_points",
                "Benchmarks of the median curve, for comparison with fits that make no lognormal"
                " correction. Smax is the same.",
                lambda rows: bands(rows, of_median),
                folded=True,
            ),
        ],
    )


def _zones(rows: pd.DataFrame) -> pd.DataFrame:
    zones = {"below_sgen": "below Sgen", "between": "between", "above_upper": f"above {_UPPER}"}
    shown = {
        "stock": rows["stock"],
        "years": rows["first_year"].astype(str) + "-" + rows["last_year"].astype(str),
        "spawners": rows["spawners"].map(number),
    }
    chances = rows[list(zones)].map(percent, na_action="ignore").fillna("")
    return pd.DataFrame(shown).join(chances.rename(columns=zones))


def spawner_recruit(run: RunOutputs) -> Figure:
    """A panel for each stock, with a curve for each regime."""
    dataset, largest = run.dataset, run.tables["broods"]["spawners"].max()
    scale, word = next((each for each in _MULTIPLES if largest >= 2 * each[0]), (1, ""))
    unit = word + run.spec.unit
    amounts = ["spawners", "recruits_by_origin", *BAND]
    curves, broods = (
        style.split(table.assign(**table.filter(amounts) / scale), "stock")
        for table in (run.tables["recruitment_curve"], run.tables["broods"])
    )
    figure, each = style.panels(list(broods), f"Spawners ({unit})", f"Recruits ({unit})")
    for stock, axes in each:
        own, widest = broods[stock], curves[stock]["spawners"].max()
        for regime, rows in style.split(curves[stock], "regime").items():
            index = dataset.regimes.index(regime)
            style.fan(axes, rows, "spawners", index)
            born = own[dataset.regime_index(own["year"]) == index]
            points: style.Look = {"linestyle": "", "markersize": 3} | style.look(index)
            axes.plot(born["spawners"], born["recruits_by_origin"], clip_on=False, **points)
        axes.plot([0, widest], [0, widest], **_REPLACEMENT)
        top = max(own["recruits_by_origin"].max(), curves[stock]["median"].max())
        axes.set(xlim=(0, widest), ylim=(0, 1.08 * top))
    style.legend(figure, dataset.regimes, {"replacement": _REPLACEMENT})
    return figure


def benchmark_status(run: RunOutputs) -> Figure:
    """A panel for each stock, with each regime's benchmarks over its own years."""
    dataset, years = run.dataset, run.dataset.fitted_years
    points = run.tables["reference_points"].set_index(["regime", "stock", "measure"])
    spawners = pd.DataFrame(dataset.grid("spawners", years), years, dataset.stocks)
    figure, each = style.panels(dataset.stocks, "Year", f"Spawners ({run.spec.unit}; log scale)")
    for stock, axes in each:
        series = spawners[stock].dropna()
        seen = [series.min(), series.max()]
        for period in dataset.periods:
            span = np.clip([period.first - 0.5, period.last + 0.5], years[0], years[-1])
            for measure, share, colour in _LEVELS.values():
                if (key := (period.name, stock, measure)) in points.index:
                    median, lower, upper = share * points.loc[key, ["median", "lower", "upper"]]
                    axes.fill_between(span, lower, upper, color=colour, alpha=0.2, linewidth=0)
                    axes.plot(span, [median] * 2, color=colour)
                    seen.append(median)
        axes.plot(series.index, series, color="black", linewidth=0.8, marker=".", markersize=2)
        levels = pd.DataFrame(dict.fromkeys(("median", "lower", "upper"), seen))
        axes.set_ylim(*style.log_axis(axes, levels))
        if max(seen) > 30 * min(seen):
            axes.locator_params(axis="y", subs=(1,))
    lines: dict[str, style.Look] = {name: {"color": level[2]} for name, level in _LEVELS.items()}
    style.legend(figure, [], {"spawners": {"color": "black", "linewidth": 0.8}} | lines)
    return figure


def brood_methods(run: RunOutputs) -> Prose | None:
    """For the appendix's methods, if the fish spawn once."""
    life = run.spec.life_history
    if not life.spawns_once:
        return None
    tried = listing(f"'{hypothesis.name}'" for hypothesis in run.spec.recruitment.projected)
    text = (
        f"The fish spawn once. Whole broods' recruits were fitted as {tried}, with alpha and Smax"
        " partially pooled across stocks and spawners taken as given. Errors were autocorrelated"
        " and partly shared between stocks, unless the spec says otherwise."
    )
    if "movement" in run.tables:
        text += f" The brood table credited strays to their {life.recruits_counted_at}."
    return Prose(
        text,
        "recruits[j, b] = curve(spawners[j, b]) x exp(error)\n"
        "run[i, t] = sum over j and age of moving[j, i] x share[j, age] x recruits[j, t - age]\n"
        "spawners[i, t] = run[i, t] - catch[i, t]",
    )
