"""The figures of Ware and Schweigert (2002)."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations

import numpy as np
from scipy.optimize import curve_fit

from strayfit import curves
from strayfit.companions.historical import correlation
from strayfit.companions.published.printed import Printed, by_stock
from strayfit.dataset import Dataset
from strayfit.plans.mass_balance.balance import carry_over
from strayfit.projection import LifeCycle, equilibria
from strayfit.summaries import paper_values
from strayfit.summaries.paper_values import STOCKS

_ROUNDED = "Refitted to the printed, rounded inputs."
_UNPRINTED = (
    "The paper's availabilities by stock and age are not printed (1 is used), and its curves are"
    " rounded."
)
_REASSESSED = (
    "Eq. 1 at the 2024 assessment's spawners; the paper's run used the 2001 assessment, which is"
    " not printed."
)


def figures(dfo: Dataset | None) -> Iterator[Printed]:
    """Their tables, recomputed from their own parameters."""
    for part in (
        _dispersal_fits(),
        _distance(),
        _exports(),
        _capacity(),
        _resilience(),
        _history(dfo),
    ):
        yield from part


def _flows(
    spawners: np.ndarray, curve: tuple[float, float] = paper_values.COMMON_CURVE
) -> tuple[np.ndarray, np.ndarray]:
    """Exports and imports for rows of spawners."""
    _, exports, imports = carry_over(
        paper_values.parameters("warm", curve), LifeCycle(), np.atleast_2d(spawners), [np.zeros(1)]
    )
    return exports, imports


def _dispersal_fits() -> Iterator[Printed]:
    rates = paper_values.table("dispersal_rates", "herring").query("not exclude")

    def rate(spawners: np.ndarray, a: float, b: float) -> np.ndarray:
        return curves.dispersal_rate(b * spawners - np.log(a), paper_values.CEILING, False)

    for table, regime, rows, (a, b) in (
        ("Eq. 1", "", rates, paper_values.COMMON_CURVE),
        ("Warm-only curve", "warm", rates.query("year > 1976"), paper_values.WARM_CURVE),
    ):
        fitted, _ = curve_fit(
            rate,
            rows["spawners"].to_numpy(),
            rows["rate"].to_numpy(),
            (10, 0.05),
            bounds=(0, np.inf),
        )
        yield Printed(table, "a", a, fitted[0], 0.1, regime=regime)
        yield Printed(table, "b", b, fitted[1], 0.001, regime=regime, reason=_ROUNDED)


def _distance() -> Iterator[Printed]:
    km, away = paper_values.distances(), ~np.eye(len(STOCKS), dtype=bool)
    reason = (
        "Table 4's distances between stock centres are used; the paper's finer ones and exact"
        " shares are not printed."
    )
    for regime, programme, a, b in (
        ("warm", "anchor", 0.75, 0.0028),
        ("cool", "belly", 0.93, 0.0032),
    ):
        fitted, _ = curve_fit(
            lambda x, a, b: a * np.exp(-b * x),
            km[away],
            paper_values.stray_shares(programme)[away],
            (1, 0.003),
        )
        yield Printed("Eq. 2a", "A", a, fitted[0], 0.01, regime=regime, reason=reason)
        yield Printed("Eq. 2a", "B", b, fitted[1], 0.0001, regime=regime)
    printed, ours = (
        paper_values.table("pattern")[STOCKS].to_numpy(),
        paper_values.parameters("warm").pattern[0],
    )
    for j, k in permutations(range(len(STOCKS)), 2):
        yield Printed(
            "Table 5",
            f"share to {STOCKS[k]}",
            printed[j, k],
            ours[j, k],
            stock=STOCKS[j],
            tolerance=0.0015,
        )


def _exports() -> Iterator[Printed]:
    erratum = "Erratum: Table 7 follows the warm-only curve, not eq. 1 as the text says."
    for table, regime, quantity, curve, reason in (
        ("Table 6", "cool", "export", paper_values.COMMON_CURVE, ""),
        ("Table 7", "warm", "export", paper_values.WARM_CURVE, ""),
        ("Table 7", "warm", "export, by eq. 1", paper_values.COMMON_CURVE, erratum),
    ):
        values = paper_values.regime_values(regime)
        exports = _flows(values["spawners"].to_numpy(), curve)[0][0]
        yield from by_stock(
            table, quantity, values["export"], exports, 0.01, regime=regime, reason=reason
        )


def _capacity() -> Iterator[Printed]:
    for regime in ("cool", "warm"):
        values, state = (
            paper_values.regime_values(regime),
            equilibria(paper_values.parameters(regime), LifeCycle()),
        )
        for quantity, printed, ours in (
            ("capacity", values["capacity"], state.spawners[0, 0]),
            ("export", values["export_at_capacity"], state.exports[0, 0]),
        ):
            yield from by_stock(
                "Table 10", quantity, printed, ours, 1, regime=regime, reason=_UNPRINTED
            )
    p = paper_values.parameters("warm")
    plateaus = np.where(
        p.family == curves.HOCKEY_STICK, values["mean_recruits"], p.highest_recruits
    )
    ours = equilibria(replace(p, highest_recruits=plateaus), LifeCycle()).spawners[0, 0]
    yield from by_stock(
        "Table 10",
        "capacity, mean recruits as plateaus",
        values["capacity"],
        ours,
        1,
        regime="warm",
        reason=_UNPRINTED,
    )

    a, b = 2.22, 0.055
    peak = curves.recruits(np.linspace(0, 60, 6001), a, a / b / np.exp(1), 1.0, curves.RICKER).max()
    yield Printed(
        "Table A1",
        "peak of the Ricker curve",
        20,
        peak,
        1,
        "QCI",
        "cool",
        "Erratum: the printed parameters do not give the printed peak.",
    )


def _resilience() -> Iterator[Printed]:
    rates, cutoffs = (
        np.arange(0, 0.8, 0.005),
        paper_values.table("stocks", "herring").set_index("stock")["cutoff"][STOCKS],
    )
    prefishery = equilibria(paper_values.parameters("warm"), LifeCycle(), rates).prefishery[0]
    at_cutoff = rates[(prefishery < cutoffs.to_numpy()).argmax(axis=0)]
    shown = "Only drawn in the paper. Ours is the first rate below Cutoff on a grid of 0.005."
    yield from by_stock(
        "Fig. 7", "harvest rate at Cutoff", [np.nan] * 5, at_cutoff, 0, regime="warm", reason=shown
    )
    swap = (
        "GS and PRD swap; both lie beyond the paper's figure, and PRD's dome is sensitive to the"
        " unprinted availabilities."
    )
    yield from by_stock(
        "Fig. 7",
        "rank in resilience",
        [3, 5, 2, 1, 4],
        at_cutoff.argsort().argsort() + 1,
        0,
        regime="warm",
        reason=swap,
    )
    yield from by_stock(
        "Fig. 7",
        "reaches Cutoff above 0.5 (1 = yes)",
        [0, 1, 0, 0, 1],
        at_cutoff > 0.5,
        0,
        regime="warm",
    )


def _history(dfo: Dataset | None) -> Iterator[Printed]:
    net = None
    if dfo:
        exports, imports = _flows(dfo.grid("spawners", np.arange(1951, 1999)))
        net = imports - exports
    printed = paper_values.table("net_dispersal")["net"]
    yield from by_stock(
        "Table 11",
        "net dispersal",
        printed,
        None if net is None else net.mean(axis=0),
        0.01,
        reason=_REASSESSED,
    )
    for row in paper_values.table("net_correlations").itertuples():
        roe_years = (
            None
            if net is None
            else net[1972 - 1951 :, [STOCKS.index(row.stock), STOCKS.index(row.other)]].T
        )
        ours = None if roe_years is None else float(correlation(*roe_years))
        yield Printed(
            "Table 12",
            f"correlation with {row.other}",
            row.correlation,
            ours,
            0.01,
            row.stock,
            reason=_REASSESSED,
        )
