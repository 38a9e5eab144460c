"""Where a capacity or a rate would rest on the priors, and not on anything that was seen.

`spawners` are the fitted medians, by year and stock, as `Posterior.spawners` has them.
"""

from enum import StrEnum

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.inputs.ledger import Ledger
from strayfit.management.evaluation import Evaluation
from strayfit.projection.resilience import with_total
from strayfit.support.records import listing

# A stock has shown the mean of its highest years, of spawners or of harvest.
SHOWN_YEARS = 10
# A capacity over this many times the spawners that a stock has shown is an extrapolation.
FAR_BEYOND = 2.5
# A harvest under this share of the rate at MSY says nothing of what a stock can bear.
LEAST_FISHING = 0.1


class Unknown(StrEnum):
    """What the data cannot say of a stock."""

    NOTHING = ""
    YEAR_CLASS = "year class"
    FISHING = "fishing"
    CAPACITY = "capacity"


def shown(yearly: pd.DataFrame) -> np.ndarray:
    """By stock, the mean of its SHOWN_YEARS highest values, or 0 if it has none."""
    return np.nan_to_num([own.nlargest(SHOWN_YEARS).mean() for _, own in yearly.items()])


def far_beyond(capacity: np.ndarray, spawners: pd.DataFrame) -> np.ndarray:
    """By stock, whether the median of these draws is far beyond what those years have shown."""
    return np.median(capacity, axis=0) > FAR_BEYOND * shown(spawners)


def without_year_class(dataset: Dataset, years: np.ndarray, regime: str) -> np.ndarray:
    """By stock, whether the regime has a curve of its own, and no fish born in it had recruited by
    the last of the fitted `years`."""
    born = years[dataset.regime_index(years) == dataset.regimes.index(regime)]
    has_own_curve = any(each.regime != "none" for each in dataset.spec.recruitment.projected)
    return has_own_curve & (born[0] + dataset.lags > years[-1])


def extrapolated_capacity(
    dataset: Dataset, regime: str, capacity: np.ndarray, spawners: pd.DataFrame
) -> np.ndarray:
    """By stock and then for their total, whether a regime's capacity rests on what was never seen.

    `capacity` is (draw, stock).
    """
    years = spawners.index.to_numpy()
    within = spawners[dataset.regime_index(years) == dataset.regimes.index(regime)]
    unseen = without_year_class(dataset, years, regime)
    beyond = far_beyond(with_total(capacity), pd.DataFrame(with_total(within.to_numpy())))
    return beyond | np.append(unseen, unseen.any())


def unknowns(evaluation: Evaluation, productivity: str | None = None) -> np.ndarray:
    """By stock, the `Unknown` for which its rates are withheld.

    The agency's limit takes the place of capacity. A steepness that the user gives takes the place
    of what fishing, or a larger stock, would have shown.
    """
    dataset, spawners = evaluation.dataset, evaluation.spawners
    regime = evaluation.lasting_regime(productivity)
    steepness = dataset.spec.life_history.steepness
    has_steepness = np.array(
        [
            stock in steepness if isinstance(steepness, dict) else bool(steepness)
            for stock in dataset.stocks
        ]
    )
    catch = dataset.grid("catch", spawners.index)
    harvest = shown(catch / (catch + spawners))
    never_fished = harvest <= LEAST_FISHING * evaluation.rate_at_msy(productivity)
    beyond = far_beyond(evaluation.b0(evaluation.limit_period(productivity)), spawners)
    reasons = {
        Unknown.YEAR_CLASS: without_year_class(dataset, evaluation.fitted.years, regime),
        Unknown.FISHING: never_fished & ~has_steepness,
        Unknown.CAPACITY: beyond & ~has_steepness & np.isnan(evaluation.given_limits),
    }
    return np.select(list(reasons.values()), list(map(str, reasons)), str(Unknown.NOTHING))


def note_missing_year_class(dataset: Dataset, years: np.ndarray, ledger: Ledger) -> None:
    """Say before any fit that the last regime is too short to give a rate."""
    regime = dataset.regimes[dataset.regime_index(years)[-1]]
    if without_year_class(dataset, years, regime).any():
        ledger.notice(
            f"The {regime} regime has no year class yet, so no rate can be advised at its"
            " productivity. outlook.productivity can name an earlier regime."
        )


def explanation(unknown: Unknown, stocks: list[str], evaluation: Evaluation) -> str:
    """Why these stocks get no rate at the lasting productivity, and what would give one."""
    regime = evaluation.lasting_regime()
    # Where no spawner survives, the curve has no prior on steepness.
    steepness = "a steepness (life_history.steepness)" * bool(evaluation.fitted.life.kept)
    for_capacity = " or ".join(filter(None, ["agency's limit (outlook.limit_biomass)", steepness]))
    it, its, has = ("it", "its", "has") if len(stocks) == 1 else ("they", "their", "have")
    reason = {
        Unknown.YEAR_CLASS: f"the {regime} regime has no year class yet. Set outlook.productivity"
        " to an earlier regime, or join the two, to get one",
        Unknown.FISHING: f"{it} {has} never been seen fished enough to show what {it} can bear"
        + f". {steepness.capitalize()} would give one" * bool(steepness),
        Unknown.CAPACITY: f"{its} capacity is far beyond any spawners that {it} {has} shown. The"
        f" {for_capacity} would give one",
    }[unknown]
    return f"No rate is advised for {listing(stocks)}: {reason}."
