"""The figures that the papers print, from data/. Sources are in data/README.md."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from strayfit import curves
from strayfit.paths import DATA
from strayfit.projection.parameters import Parameters, distance_pattern

STOCKS = ["WCVI", "GS", "CC", "QCI", "PRD"]
CEILING = 0.33
# a and b of ceiling / (1 + a exp(-b SB)): eq. 1, and the curve of the warm regime alone.
COMMON_CURVE, WARM_CURVE = (17.7, 0.082), (7.1, 0.081)
DECAY = 0.003


def table(name: str, folder: str = "published") -> pd.DataFrame:
    return pd.read_csv(DATA / folder / f"{name}.csv")


def regime_values(regime: str) -> pd.DataFrame:
    return table("regime_values").set_index(["regime", "stock"]).loc[regime].loc[STOCKS]


def distances() -> np.ndarray:
    km = table("distances", "herring").pivot(index="source", columns="destination", values="km")
    one_way = km.reindex(index=STOCKS, columns=STOCKS).fillna(0).to_numpy()
    return one_way + one_way.T


def parameters(regime: str, curve: tuple[float, float] = COMMON_CURVE) -> Parameters:
    """Ware and Schweigert's (2002) own inputs for Table 10, as one draw."""
    fits = table("recruitment_curves").set_index(["regime", "stock"]).loc[regime].loc[STOCKS]
    ware, ricker = fits["family"] == "ware", fits["family"] == "ricker"
    productivity = np.select([ware, ricker], [1 / fits["c"], fits["a"]], fits["k"])
    peak_at = np.where(ware, 1 / fits["d"], 1 / fits["b"])
    highest = np.select(
        [ware, ricker],
        [1 / (fits["c"] * fits["d"] * np.e + fits["f"]), fits["a"] / fits["b"] / np.e],
        fits["plateau"],
    )
    values = regime_values(regime)
    return Parameters(
        pattern=distance_pattern(distances(), DECAY),
        ceiling=CEILING,
        intercept=-np.log(curve[0]),
        slope=curve[1],
        productivity=productivity,
        highest_recruits=highest,
        net_survival=(values["growth"] - values["mortality"]).to_numpy(),
        family=[curves.family_names().index(family) for family in fits["family"]],
        shape=np.nan_to_num(np.e * highest / (productivity * peak_at)),
        threshold=fits["threshold"].fillna(np.inf).to_numpy(),
    )


@dataclass(frozen=True)
class Printed:
    """One published figure and ours, which is None if it could not be run.

    `reason` explains a difference, and is shown only if there is one. `step` is the printed
    value's last digit.
    """

    table: str
    quantity: str
    published: float
    computed: float | None
    step: float = 0.0
    stock: str = ""
    regime: str = ""
    reason: str = ""
    tolerance: float | None = None

    def judged(self) -> dict[str, object]:
        tolerance = (
            max(0.02 * abs(self.published), self.step / 2)
            if self.tolerance is None
            else self.tolerance
        )
        if self.computed is None:
            verdict, reason = "not run", "needs DFO's assessment series"
        elif np.isnan(self.published):
            verdict, reason = "not printed", self.reason
        elif abs(self.computed - self.published) <= tolerance + 1e-12:
            verdict, reason = "matches", ""
        else:
            verdict, reason = "known difference" if self.reason else "differs", self.reason
        values = {
            "published": float(self.published),
            "computed": np.nan if self.computed is None else float(self.computed),
        }
        return (
            asdict(self) | values | {"tolerance": tolerance, "verdict": verdict, "reason": reason}
        )


def by_stock(
    table: str, quantity: str, printed: Any, ours: Any, step: float, **details: Any
) -> list[Printed]:
    ours = [None] * len(STOCKS) if ours is None else ours
    return [
        Printed(table, quantity, a, b, step, stock, **details)
        for stock, a, b in zip(STOCKS, printed, ours, strict=True)
    ]


def stray_shares(programme: str) -> np.ndarray:
    """Tables 3A and 3B of Ware et al. (2000): of all strays, even those that left BC."""
    strays = table("strays", "herring")
    counts = strays[strays["programme"] == programme].pivot(
        index="source", columns="destination", values="count"
    )
    return counts.div(counts.sum(axis=1), axis=0).loc[STOCKS, STOCKS].fillna(0).to_numpy()
