"""The figures of the other four papers."""

from collections.abc import Iterator

import numpy as np

from strayfit.companions.levins import Levins
from strayfit.companions.published.printed import Printed, by_stock
from strayfit.companions.salmon import simulate_streams
from strayfit.companions.straying import mass_balance
from strayfit.dataset import Dataset
from strayfit.models.production import yearly_production
from strayfit.summaries import paper_values

_PAPERS_REPLICATES = 150


def ware_et_al() -> Iterator[Printed]:
    """The figures of Ware et al. (2000), recomputed."""
    printed = paper_values.table("mass_balance")
    columns = (printed[name].to_numpy() for name in ("source_biomass", "straying_rate", "final"))
    source, rate, final = columns
    ours = mass_balance(source, rate, paper_values.stray_shares("anchor"), final)
    rounding = "The paper adds and subtracts terms that it has already rounded to 0.1."
    for table, quantity, column, values, step in (
        ("Table 4", "import", "import", ours.imports, 0.1),
        ("Table 4", "export", "export", ours.exports, 0.1),
        ("Table 4", "net import", "net", ours.imports - ours.exports, 0.1),
        ("Table 5", "initial biomass", "initial", ours.initial, 0.1),
        (
            "Table 5",
            "M corrected for dispersal",
            "corrected_mortality",
            printed["growth"] - ours.net_survival,
            0.01,
        ),
    ):
        yield from by_stock(
            table,
            quantity,
            printed[column],
            values,
            step,
            reason=rounding if column == "net" else "",
        )
    built = printed["spawners"] * (1 - 0.23) + printed["recruits"]
    yield from by_stock("Table 4", "source biomass, from Table 5", source, built, 0.1)
    yield Printed(
        "Table 4E",
        "source biomass, as printed there",
        27.6,
        built.iloc[-1],
        0.1,
        "PRD",
        reason="Erratum: the other tables, and this one's own export, use 24.1.",
    )


def smedbol_and_wroblewski() -> Iterator[Printed]:
    """Their recovery times for cod, recomputed."""
    times = paper_values.table("recovery_times").set_index("initial")
    for extinction, column in times.items():
        model = Levins(0.3, 0.03, float(extinction) - 0.03)
        for start, years in column.items():
            yield Printed(
                "Table 1",
                f"years from P = {start} at e = {extinction}",
                years,
                float(model.recovery_time(start)),
                tolerance=0.5,
            )
    for m, e, level in (
        (0.3, 0.03, 0.9),
        (0.6, 0.03, 0.95),
        (0.3, 0.06, 0.8),
        (0.3, 0.24, 0.2),
        (0.6, 0.24, 0.6),
        (0.3, 0.48, 0),
    ):
        yield Printed(
            "Text", f"equilibrium at m = {m}, e = {e}", level, float(Levins(m, e).equilibrium)
        )


def cooper_and_mangel() -> Iterator[Printed]:
    """Their results for salmon streams, recomputed."""

    def share(
        quantity: str,
        printed: float,
        events: np.ndarray | np.bool_,
        sample: float,
        reason: str = "",
    ) -> Printed:
        """The tolerance is two sampling errors of the paper's 150 or so replicates."""
        tolerance = 2 * np.sqrt(printed * (1 - printed) / sample)
        return Printed("Text", quantity, printed, events.mean(), reason=reason, tolerance=tolerance)

    first = simulate_streams(replicates=50_000, years=0)
    streams = 10 * _PAPERS_REPLICATES
    about = "The paper says only 'about 40%'. The tolerance is two of its sampling errors."
    yield share("share of sources, r >= 1.05", 0.4, first.is_source, streams, about)
    yield share("share of sources, r (1 - f) >= 1", 0.4, first.growth * 0.95 >= 1, streams, about)
    yield share(
        "share of metapopulations with no source",
        0.013,
        ~first.is_source.any(axis=1),
        _PAPERS_REPLICATES,
    )
    steady = simulate_streams(1, replicates=2000).abundance.sum(axis=-1)
    yield share(
        "scenario 1: share that grow", 0.98, steady[:, -1] > steady[:, -2], _PAPERS_REPLICATES
    )
    harmed = simulate_streams(2, replicates=2000)
    unexplained = "Not reproduced from the equations as printed, and we have not found why."
    peaks, sources = harmed.peak_year, harmed.is_source
    yield share(
        "scenario 2: sinks that never rise",
        0.09,
        peaks[~sources] == 0,
        _PAPERS_REPLICATES,
        unexplained,
    )
    yield share(
        "scenario 2: sinks still rising at the end",
        0.07,
        peaks[~sources] == 100,
        _PAPERS_REPLICATES,
        unexplained,
    )
    yield share(
        "scenario 2: sources still rising at the end",
        0.03,
        peaks[sources] == 100,
        _PAPERS_REPLICATES,
        unexplained,
    )


def perry_and_schweigert(dfo: Dataset | None) -> Iterator[Printed]:
    """What can be recomputed of their carrying capacities."""
    reason = (
        "Ours is a straight line through yearly G - M on the 2024 assessment; the slides used"
        " unprinted, age-structured input."
    )
    crossings: dict[str, float | None] = dict.fromkeys(("prefishery", "spawners"))
    for basis in crossings if dfo else []:
        assert dfo is not None
        settings = {"production_biomass": basis, "production_years": (1951, 2004)}
        years = yearly_production(dfo.with_spec(companions=settings)).query("stock == 'CC'")
        slope, intercept = np.polyfit(years["biomass"], years["rate"], 1)
        crossings[basis] = -intercept / slope
    for basis, crossing in crossings.items():
        yield Printed("Conclusions", f"capacity, on {basis}", 70, crossing, 10, "CC", reason=reason)
    yield Printed(
        "Conclusions", "biomass at which G = M", 30, crossings["spawners"], 10, "CC", reason=reason
    )
