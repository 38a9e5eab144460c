"""Figures of the companion analyses."""

from matplotlib.figure import Figure

from strayfit.reporting.figures import style
from strayfit.reporting.figures.style import GREY, colour, fan, legend, look, panels, split
from strayfit.summaries.outputs import RunOutputs

_ZERO: style.Look = {"color": GREY, "linewidth": 0.7}
_KINDS = ("source", "sink")


def net_dispersal(run: RunOutputs) -> Figure:
    """Each stock's net dispersal through the years."""
    by_stock = split(run.tables["historical_flows"].query("quantity == 'net'"), "stock")
    figure, each = panels(list(by_stock), "Year", f"Imports less exports ({run.spec.unit} a year)")
    for stock, axes in each:
        fan(axes, by_stock[stock], "year")
        axes.axhline(0, **_ZERO)
        for wave in run.tables["waves"].itertuples():
            if wave.source == stock and wave.basis == "driven run":
                axes.axvspan(
                    wave.first_year - 0.5,
                    wave.last_year + 0.5,
                    color=colour(4),
                    alpha=0.3,
                    linewidth=0,
                )
    legend(
        figure, [], {"a wave leaves this stock": {"color": colour(4), "alpha": 0.3, "linewidth": 8}}
    )
    return figure


def production(run: RunOutputs) -> Figure:
    """Production against biomass, with the fitted curve."""
    curves, yearly = (
        split(run.tables[name], "stock") for name in ("production_curve", "production_yearly")
    )
    basis = run.spec.companions.production_biomass
    figure, each = panels(
        list(curves), f"Biomass ({basis}, {run.spec.unit})", "Production rate, G - M (per year)"
    )
    for stock, axes in each:
        fan(axes, curves[stock], "biomass")
        axes.plot(yearly[stock]["biomass"], yearly[stock]["rate"], ".", color=GREY, markersize=4)
        axes.axhline(0, **_ZERO)
    return figure


def production_residuals(run: RunOutputs) -> Figure:
    """What the production curve leaves unexplained."""
    table = run.tables["production_yearly"].rename(
        columns=lambda name: name.removeprefix("residual_")
    )
    by_stock = split(table, "stock")
    figure, each = panels(list(by_stock), "Year", "Residual G - M (per year)", height=1.6)
    for stock, axes in each:
        fan(axes, by_stock[stock], "year")
        axes.axhline(0, **_ZERO)
    return figure


def sources(run: RunOutputs) -> Figure:
    """Which stocks are sources and which are sinks."""
    by_stock = split(run.tables["sources"], "stock")
    figure, each = panels(
        list(by_stock), "Harvest rate (share of prefishery biomass)", "Chance of being a source"
    )
    for stock, axes in each:
        for index, rows in enumerate(split(by_stock[stock], "regime").values()):
            axes.plot(rows["harvest_rate"], rows["net_exporter"], color=colour(index))
            axes.plot(
                rows["harvest_rate"], rows["self_sustaining"], color=colour(index), linestyle=":"
            )
        axes.set_ylim(-0.03, 1.03)
    keys = {
        regime: {"color": colour(i), "linewidth": 5}
        for i, regime in enumerate(run.tables["sources"]["regime"].unique())
    }
    legend(
        figure,
        [],
        keys
        | {"net exporter": {"color": GREY}, "self-sustaining": {"color": GREY, "linestyle": ":"}},
    )
    return figure


def stream_paths(run: RunOutputs) -> Figure:
    """The streams' fish through time."""
    by_scenario = split(run.tables["stream_paths"], "scenario")
    figure, each = panels(list(by_scenario), "Year", "Fish in each stream (log scale)")
    for scenario, axes in each:
        for rows in split(by_scenario[scenario], "stream").values():
            index = _KINDS.index(rows["kind"].iloc[0])
            axes.plot(
                rows["year"],
                rows["abundance"],
                color=colour(index),
                linestyle=style.DASHES[index],
                linewidth=0.9,
            )
        counts = by_scenario[scenario]["abundance"]
        axes.set_ylim(
            style.log_axis(
                axes, by_scenario[scenario].assign(median=counts, lower=counts, upper=counts)
            )
        )
    legend(figure, _KINDS)
    return figure


def stream_peaks(run: RunOutputs) -> Figure:
    """The years in which the streams peak, by scenario."""
    by_scenario = split(run.tables["stream_peaks"], "scenario")
    figure, each = panels(
        list(by_scenario), "Year of a stream's peak", "Share of streams", height=1.6
    )
    for scenario, axes in each:
        for kind, rows in split(by_scenario[scenario], "kind").items():
            index, weights = _KINDS.index(kind), rows["streams"] / rows["streams"].sum()
            axes.hist(
                rows["peak_year"],
                range(0, 106, 5),
                weights=weights,
                histtype="step",
                color=colour(index),
                linestyle=style.DASHES[index],
            )
    legend(figure, _KINDS)
    return figure


def stream_distances(run: RunOutputs) -> Figure:
    """The year in which a stream peaks, against its distance from a source."""
    by_scenario = split(run.tables["stream_distances"], "scenario")
    figure, each = panels(
        list(by_scenario), "Streams from the nearest source", "Year of a stream's peak", height=1.6
    )
    for scenario, axes in each:
        style.intervals(
            axes, by_scenario[scenario]["distance"], by_scenario[scenario], 0, (-3, 103)
        )
    return figure


def occupancy(run: RunOutputs) -> Figure:
    """The share of sites that are occupied."""
    by_regime = split(run.tables["occupancy_paths"], "regime")
    figure, each = panels(
        ["observed, by year", *(f"{name}: recovery, by years since" for name in by_regime)],
        "Year",
        "Share of sites occupied",
        height=2.3,
    )
    (_, first), *others = each
    observed = run.tables["occupancy_observed"]
    first.plot(observed["year"], observed["share"], markersize=2.5, linewidth=0.6, **look(6))
    for rows, (_, axes) in zip(by_regime.values(), others, strict=True):
        for index, path in enumerate(split(rows, "fishing").values()):
            fan(axes, path, "year", index)
    for axes in figure.axes:
        axes.set_ylim(0, 1.03)
    legend(
        figure,
        [
            f"extinction x {1 + more:g}"
            for more in run.tables["occupancy_paths"]["fishing"].unique()
        ],
    )
    return figure
