"""The figures that the papers print, from data/. Sources are in data/README.md."""

import numpy as np
import pandas as pd

from strayfit import curves
from strayfit.curves import distance_pattern
from strayfit.projection.parameters import Parameters
from strayfit.support.paths import DATA

STOCKS = ["WCVI", "GS", "CC", "QCI", "PRD"]
CEILING = 0.33
# a and b of ceiling / (1 + a exp(-b SB)): eq. 1, and the curve of the warm regime alone.
COMMON_CURVE, WARM_CURVE = (17.7, 0.082), (7.1, 0.081)
DECAY = 0.003


def table(name: str, folder: str = "published") -> pd.DataFrame:
    """One of the bundled tables of published figures."""
    return pd.read_csv(DATA / folder / f"{name}.csv")


def regime_values(regime: str) -> pd.DataFrame:
    """The paper's values for each stock in one regime."""
    return table("regime_values").set_index(["regime", "stock"]).loc[regime].loc[STOCKS]


def distances() -> np.ndarray:
    """The paper's distances between the stocks, in km."""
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


def stray_shares(programme: str) -> np.ndarray:
    """Tables 3A and 3B of Ware et al. (2000): of all strays, even those that left BC."""
    strays = table("strays", "herring")
    counts = strays[strays["programme"] == programme].pivot(
        index="source", columns="destination", values="count"
    )
    return counts.div(counts.sum(axis=1), axis=0).loc[STOCKS, STOCKS].fillna(0).to_numpy()
