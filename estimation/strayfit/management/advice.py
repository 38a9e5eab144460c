"""The one harvest advice: the long-run rate, reduced where a stock is low now."""

import numpy as np
import pandas as pd

from strayfit.management.evaluation import Evaluation
from strayfit.management.policy import Policy
from strayfit.management.reference import follow
from strayfit.management.tuning import rounded_down, sparing_rates
from strayfit.management.withholding import Unknown, unknowns
from strayfit.support.records import quantiles

ADVISED, REBUILDING, EXTRAPOLATED = "advised", "rebuilding", "extrapolated"


def reduction(spawners: np.ndarray, limit: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The share of the long-run rate that is advised, for spawners S, limit L and upper level U.

    1                       from U up
    S / U                   from L to U
    (2 S - L) / U           from L / 2 to L, and 0 below that
    """
    with np.errstate(divide="ignore", invalid="ignore"):  # a limit may be 0, or infinite
        share = np.minimum(spawners, 2 * spawners - limit) / np.maximum(upper, limit)
    return np.clip(np.nan_to_num(share), 0, 1)


def long_run_rate(evaluation: Evaluation) -> np.ndarray:
    """By stock, at the spec's own productivity, and NaN where it is withheld."""
    known = unknowns(evaluation) == Unknown.NOTHING
    return np.where(known, evaluation.long_run_rates().rates, np.nan)


def advised_rate(evaluation: Evaluation) -> np.ndarray:
    """`long_run_rate`, times its `reduction`."""
    return rounded_down(long_run_rate(evaluation) * reduction(*_standing(evaluation)))


def _standing(evaluation: Evaluation) -> list[np.ndarray]:
    """The medians of the spawners now, the limit and the upper reference."""
    limit, upper = evaluation.levels()
    return [quantiles(draws, 0.5) for draws in (evaluation.standing, limit.T, upper.T)]


def next_year_at(evaluation: Evaluation, rates: np.ndarray) -> pd.DataFrame:
    """By stock: next year's catch and spawners if its rate is met exactly. NaN gives NaN."""
    scenario = evaluation.next_year
    path = follow(scenario.futures, [Policy(rate=np.nan_to_num(rates), exact=True)])
    median, lower, upper = quantiles(path.catch[0].T, [0.5, 0.05, 0.95])
    rows = pd.DataFrame(
        {
            "catch": median,
            "catch_lower": lower,
            "catch_upper": upper,
            "spawners": quantiles(path.spawners[0].T, 0.5),
            "below_limit": (path.spawners[0] <= scenario.limit).mean(axis=-1),
        }
    )
    rows.loc[np.isnan(rates)] = np.nan
    return rows


def advice_table(evaluation: Evaluation, years_to_limit: np.ndarray) -> pd.DataFrame:
    """advice.csv, with a row for each stock."""
    last, limit, upper = _standing(evaluation)
    advised = advised_rate(evaluation)
    withheld = np.isnan(advised)
    sparing = evaluation.long_run_rates().rates
    if evaluation.fitted.movement and not withheld.all():
        chance = evaluation.long_run_chance()
        sparing = sparing_rates(chance, evaluation.long_run_rates(), evaluation.settings.objective)
    sparing = rounded_down(sparing * reduction(last, limit, upper))
    catch = next_year_at(evaluation, advised)
    return pd.DataFrame(
        {
            "stock": evaluation.dataset.stocks,
            "spawners": last,
            "limit": limit,
            "below_limit": evaluation.below_now(evaluation.levels()[0]),
            "long_run_rate": long_run_rate(evaluation),
            "advised_rate": advised,
            "catch": catch["catch"],
            "rate_sparing_neighbours": np.where(withheld, np.nan, sparing),
            "years_to_limit": years_to_limit,
            "status": np.select([withheld, last < limit], [EXTRAPOLATED, REBUILDING], ADVISED),
            "catch_lower": catch["catch_lower"],
            "catch_upper": catch["catch_upper"],
            "unit": evaluation.dataset.spec.unit,
        }
    )
