"""The sections on capacity, resilience, the fitted curves and movement."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from strayfit.reporting.contents import Contents
from strayfit.reporting.figures import fits, outlook, places, results
from strayfit.reporting.page import Notes, Plot, Section, Slider, Table, banded
from strayfit.reporting.placing import Placed
from strayfit.reporting.straying_report import straying_section
from strayfit.summaries.outputs import RunOutputs
from strayfit.support.records import interval, number, percent

_MOST_TO_TABULATE = 6  # with more stocks, the moves are easier to see in a figure
_MEASURES = {
    "harvest_at_cutoff": "harvest rate at Cutoff†",
    "harvest_at_collapse": "at collapse†",
    "harvest_at_msy": "at MSY†",
    "msy": "MSY†",
    "return_time": "return time, years",
    "steepness": "steepness",
    "rebuilding_years": "years to recover from a depletion",
    "rebuilding_years_no_dispersal": "with no dispersal",
}


def result_sections(run: RunOutputs, show: Contents, said: Placed) -> list[Section]:
    """Capacity, movement, resilience and the fitted curves."""
    return [
        _capacity(run, show, said),
        _movement(run, show, said),
        straying_section(run, show),
        _resilience(run, show),
        _curves(run, show, said),
    ]


def _capacity(run: RunOutputs, show: Contents, said: Placed) -> Section:
    unit = run.spec.unit

    def change(rows: pd.DataFrame) -> pd.DataFrame:
        rows = rows.assign(probability_fell=rows["probability_fell"].map(percent))
        rows = rows.rename(columns={"probability_fell": "chance_that_it_fell"})
        return banded(rows, ["from_regime", "regime", "stock"])

    return Section(
        "Carrying capacity",
        "Capacity is the spawning biomass at which the linked stocks would settle with no fishing,"
        " if a regime lasted.",
        items=[
            show.plot(
                "capacity",
                results.capacity,
                "Medians and 90% bands. An arrowhead marks a band that runs off the axis.",
                when=len(run.dataset.stocks) > 1,
            ),
            Notes(said.beside("capacity")),
            show.table(
                "paper",
                f"Capacity ({unit}) beside Ware and Schweigert's (2002) Table 10.",
                _beside_paper,
            ),
            show.table(
                "capacity_change",
                "Capacity as a multiple of the previous regime's.",
                change,
            ),
            show.table(
                "resilience_change", "Resilience as a multiple of the previous regime's.", change
            ),
            show.plot(
                "source_capacity",
                outlook.source_capacity,
                "Total capacity from each source of biomass alone, under the leading hypothesis,"
                " beside published values.",
            ),
            show.table(
                "source_capacity",
                f"The same by stock ({unit}).",
                lambda rows: banded(rows, ["source", "regime"], "stock", _band_or_value),
                folded=True,
            ),
            show.table(
                "paper",
                "All their values beside ours. Their recruits and M come from the 2001 assessment,"
                " so G - M is not like for like.",
                lambda rows: banded(rows, ["quantity", "regime", "stock"]),
                folded=True,
            ),
            show.table(
                "outcomes",
                "What became of every draw: counts by outcome.",
                lambda rows: _outcomes(run, rows),
            ),
        ],
    )


def _band_or_value(row: Mapping[str, float]) -> str:
    return number(row["median"]) if row["published"] else interval(row)


def _beside_paper(rows: pd.DataFrame) -> pd.DataFrame:
    def both(row: Mapping[str, float]) -> str:
        return f"{interval(row)}; paper {number(row['published'])}"

    return banded(rows[rows["quantity"] == "capacity"], ["stock"], "regime", both)


def _outcomes(run: RunOutputs, rows: pd.DataFrame) -> pd.DataFrame:
    shown = rows[
        rows["harvest_rate"].isin(
            [0, round(run.spec.projection.reference_harvest, 6), rows["harvest_rate"].max()]
        )
    ]
    return banded(shown, ["regime", "harvest_rate"], "outcome", lambda row: str(row["draws"]))


def _resilience(run: RunOutputs, show: Contents) -> Section:
    settings = run.spec.projection
    text = (
        "Every stock is fished at the same steady rate, starting from the unfished state, with no"
        " process error."
    )
    if settings.relative_harvest:
        multiples = ", ".join(
            f"{stock} x {times:g}" for stock, times in settings.relative_harvest.items()
        )
        text = text.replace(
            "at the same steady rate", f"at a steady rate (the one shown, but {multiples})"
        )
    if settings.close_below_cutoff:
        text += " A stock is not fished in a year when it is below its Cutoff."

    def points(rows: pd.DataFrame) -> pd.DataFrame:
        def value(row: Mapping[str, float]) -> str:
            measure = str(row["measure"])
            is_rate = measure.startswith(("harvest", "at "))
            beyond = f"over {settings.max_harvest:g}" if is_rate else "infinite"
            # Of a measure marked as the prior's, a smaller variance would not mean much was learnt.
            taught = np.nan if measure.endswith("†") else row.get("learnt", np.nan)
            learnt = f"; learnt {max(taught, 0):.0%}" if np.isfinite(taught) else ""
            return interval(row).replace("infinite", beyond) + learnt

        rows = rows[rows["measure"].isin(_MEASURES)].replace({"measure": _MEASURES})
        return banded(rows, ["regime", "stock"], "measure", value)

    return Section(
        "Long-run resilience to harvest",
        text + " These are not risks: a stock that settles above a limit will still fall below it"
        " in bad years.",
        run.statements("resilience"),
        items=[
            show.plot(
                "resilience",
                results.resilience,
                "Long-run spawners relative to capacity, with 90% bands.",
            ),
            _slider(run) if "risk" in run.tables else None,
            show.table(
                "reference_points",
                f"Reference points. MSY is in {run.spec.unit} a year, at rates up to"
                f" {settings.max_harvest:g}; collapse is 1% of capacity, or of the highest spawners"
                " observed if that is less; return time is to 90% of capacity after losing"
                f" {settings.disturbance:.0%}. † Decided largely by the prior on recruitment at low"
                " spawners: do not manage by it.",
                points,
            ),
            show.table(
                "ranks",
                "The chance of each rank in resilience; 1 is the least resilient. Where stocks have"
                " Cutoffs, ranks are by the rate at Cutoff, which the prior largely decides.",
                lambda rows: banded(
                    rows, ["regime", "stock"], "rank", lambda row: f"{row['probability']:.0%}"
                ),
                folded=True,
            ),
            show.table(
                "rank_orders",
                "The likeliest orders, from least to most resilient.",
                lambda rows: rows.groupby("regime").head(5),
                folded=True,
            ),
        ],
    )


def _slider(run: RunOutputs) -> Slider:
    settings = run.spec.projection
    risk = run.tables["risk"].merge(run.tables["resilience"])
    columns = {
        "regime": risk["regime"],
        "stock": risk["stock"],
        "spawners / capacity": [interval(row) for row in risk.round(3).to_dict("records")],
        "below Cutoff": (
            risk["below_cutoff"].map(lambda chance: "" if np.isnan(chance) else percent(chance))
        ),
        f"below {settings.low_fraction:g} of capacity": risk["below_low_fraction"].map(percent),
        "collapsed": risk["collapsed"].map(percent),
    }
    by_rate = dict(iter(pd.DataFrame(columns).groupby(risk["harvest_rate"])))
    tables = [
        Table("risk", "Where stocks would settle if no year were good or bad.", rows)
        for rows in by_rate.values()
    ]
    start = int(np.abs(np.array(list(by_rate)) - settings.reference_harvest).argmin())
    return Slider([f"{100 * rate:g}%" for rate in by_rate], tables, start)


def _curves(run: RunOutputs, show: Contents, said: Placed) -> Section:
    text = "The report draws the curves of dispersal, distance and recruitment."
    if "assessment" in run.dataset.observed:
        text += (
            " Biomass series from a stock assessment are model output, not independent"
            " observations, which makes the bands somewhat too narrow."
        )
    return Section(
        "Fitted curves",
        text,
        said.beside("curves"),
        items=[
            show.bands(
                "halving_distance",
                "The further distance over which a source's strays halve, if they fall (km).",
                "source",
                "regime",
            ),
            show.bands(
                "survival",
                "Net survival, G - M, beside the plain arithmetic under the mass balance; and M"
                " where growth is given.",
                "quantity regime stock",
                folded=True,
            ),
        ],
    )


def map_plot(run: RunOutputs, show: Contents) -> Plot | None:
    """The map of flows, if movement was fitted."""
    caption = "Where fish go. An arrow's width is the median flow."
    return show.plot("movement", places.flow_map, caption, name="map")


def _movement(run: RunOutputs, show: Contents, said: Placed) -> Section:
    unit, connected = run.spec.unit, "movement" in run.tables
    many = len(run.dataset.stocks) > _MOST_TO_TABULATE
    return Section(
        "Movement and flows",
        items=[
            map_plot(run, show) if "capacity" in run.tables else None,
            Notes(said.beside("movement")),
            show.plot(
                "group_movement",
                fits.group_movement,
                "Straying by release group, with 90% bands, beside the plain shares of recoveries"
                " over the fractions scanned.",
            ),
            show.plot(
                "movement",
                fits.movement,
                "The chance of each move in one year, at the regime's mean biomass. A starred"
                " source had no tags then, so its row is predicted.",
                when=many,
            ),
            show.bands(
                "movement",
                "The chance of each move in one year; sources down, destinations across.",
                "regime source",
                "destination",
                folded=many,
            ),
            (
                show.bands(
                    "flows",
                    f"Exports, imports and their balance at capacity ({unit} a year).",
                    "regime stock",
                    "quantity",
                )
                if connected
                else None
            ),
            show.plot(
                "recoveries_fit",
                fits.recoveries,
                "Observed recoveries against expected ones.",
                when=run.spec.tags.returns == "once",  # the others' are drawn with the checks
            ),
            show.bands(
                "raw_movement",
                "Raw proportions follow where the fishery looked. The fit allows for that.",
                "regime source destination",
                folded=True,
            ),
        ],
    )
