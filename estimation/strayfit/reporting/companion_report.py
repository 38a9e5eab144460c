"""The sections that follow the main result, each present only if its analysis ran."""

from collections.abc import Mapping

from strayfit.reporting.contents import Contents
from strayfit.reporting.figures import companions
from strayfit.reporting.page import Section, banded
from strayfit.summaries.outputs import RunOutputs
from strayfit.support.records import interval, number


def _knock_on(row: Mapping[str, float]) -> str:
    years = row["years_median"]
    return interval(row) + (f", {number(years)} y" if years < float("inf") else "")


def companion_sections(run: RunOutputs, show: Contents) -> list[Section]:
    """A section for each companion analysis."""
    yearly = f"{run.spec.unit} a year"
    return [
        Section(
            "Historical dispersal",
            "The projector driven by observed catch and recruits (SMP-D). A wave is a run of years"
            " in which a stock's net export is over one SD above both zero and its mean, for two"
            " years or reaching two SDs.",
            run.statements("historical"),
            [
                show.plot(
                    "historical_flows", companions.net_dispersal, "Net dispersal, with 90% bands."
                ),
                show.bands(
                    "net_dispersal",
                    f"Mean net dispersal ({yearly}), as in the paper's Table 11.",
                    "basis stock",
                    where="quantity == 'net'",
                ),
                show.bands(
                    "net_dispersal",
                    "With exports, imports and the net flow's CV.",
                    "basis stock",
                    "quantity",
                    folded=True,
                ),
                show.bands(
                    "historical_exchange",
                    f"Mean flows ({yearly}), as in Tables 6 and 7.",
                    "regime source",
                    "destination",
                    folded=True,
                ),
                show.bands(
                    "net_correlations",
                    "Correlations of net dispersal, as in Table 12.",
                    "stock other",
                    folded=True,
                ),
                show.table(
                    "waves",
                    "Dispersal waves. The most affected stocks receive most for their size.",
                ),
                show.table(
                    "published_waves", "The paper's Table 13, from its run on the 2001 assessment."
                ),
                show.bands(
                    "biomass_difference",
                    "Correlation of net dispersal with the second biomass series less the first, as"
                    " in Appendix 3.",
                    "stock",
                ),
            ],
        ),
        Section(
            "Straying and mortality",
            "After Ware et al. (2000), with recruits dispersing too. An assessment that assumes"
            " closed stocks counts emigrants as deaths.",
            run.statements("straying"),
            [
                show.table("fidelity", "Raw fidelity after one year.", folded=True),
                show.table("straying_pattern", "Where strays were recovered.", folded=True),
                show.bands(
                    "mass_balance",
                    "Rates corrected for dispersal, beside the uncorrected ones. These bands hold"
                    " only the uncertainty in dispersal.",
                    "quantity regime stock",
                    where="uncorrected == uncorrected",
                ),
                show.bands(
                    "mass_balance",
                    f"Flows at mean biomass ({yearly}).",
                    "regime stock",
                    "quantity",
                    "uncorrected != uncorrected",
                    folded=True,
                ),
            ],
        ),
        Section(
            "A second estimate of capacity, from production",
            "After Perry and Schweigert. It treats each stock as closed and all its years as one"
            " regime.",
            run.statements("production"),
            [
                show.bands(
                    "production_capacity",
                    f"Capacity ({run.spec.unit}; tonnes per km² where per area).",
                    "stock",
                    "estimate",
                ),
                show.plot(
                    "production_curve",
                    companions.production,
                    "Production is zero where the line crosses zero.",
                ),
                show.plot(
                    "production_yearly",
                    companions.production_residuals,
                    "Years of unusually high and low production.",
                ),
            ],
        ),
        Section(
            "Sources and sinks",
            "After Cooper and Mangel. A net exporter sends more than it receives; a self-sustaining"
            " stock would persist with no immigrants.",
            run.statements("sources"),
            [
                show.plot("sources", companions.sources, "The chance that each stock is a source."),
                show.table(
                    "knock_on",
                    "Long-run spawners over capacity when one stock is harmed, and the median years"
                    " until a stock is 5% down.",
                    lambda rows: banded(rows, ["regime", "harm", "harmed"], "stock", _knock_on),
                    folded=True,
                ),
                show.plot(
                    "stream_paths",
                    companions.stream_paths,
                    "Cooper and Mangel's simulated salmon streams, not these stocks: sinks can look"
                    " healthy for decades after their sources are harmed.",
                    simulated=True,
                ),
                show.plot(
                    "stream_peaks",
                    companions.stream_peaks,
                    "When the simulated streams peak.",
                    simulated=True,
                ),
                show.plot(
                    "stream_distances",
                    companions.stream_distances,
                    "The peak against the distance from a source: medians and 90% of streams.",
                    simulated=True,
                ),
            ],
        ),
        Section(
            "Spawning-site occupancy",
            "The Levins model with fishing, after Smedbol and Wroblewski (2000).",
            run.statements("occupancy"),
            [
                show.plot(
                    "occupancy_paths",
                    companions.occupancy,
                    "Observed occupancy, and recovery from a tenth of the sites as fishing raises"
                    " extinction.",
                ),
                show.bands(
                    "occupancy", "Yearly rates, and what follows from them.", "quantity", "regime"
                ),
            ],
        ),
    ]
