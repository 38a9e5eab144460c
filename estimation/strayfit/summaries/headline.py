"""Each stock's status and advice: the figures that a report leads with, and a refit compares."""

import numpy as np
import pandas as pd

from strayfit.inference.diagnostics import FULL
from strayfit.summaries.outlook_findings import advised
from strayfit.summaries.outputs import RunOutputs

_BAND_IN_SDS, _MEDIAN_IN_MEANS = 3.29, 1.25
_RATE_ERROR = 0.003  # a tuned rate's step, and about what it moves by between seeds


def reference_rate(run: RunOutputs) -> float:
    """The steady rate that was tried nearest to the spec's reference harvest."""
    rates = run.tables["steady_rates"]["harvest_rate"]
    return float(rates[(rates - run.spec.projection.reference_harvest).abs().idxmin()])


def headline(run: RunOutputs) -> pd.DataFrame:
    """Rows of quantity, stock, median, band and `mcse`, which is that of the fewest effective
    draws that a converged run may have."""
    tables, (_, draws) = run.tables, FULL

    def band(rows: pd.DataFrame) -> pd.DataFrame:
        sd = (rows["upper"] - rows["lower"]).fillna(0) / _BAND_IN_SDS
        rows = rows[["stock", "median", "lower", "upper"]]
        return rows.assign(mcse=_MEDIAN_IN_MEANS * sd / np.sqrt(draws), unit=run.spec.unit)

    def chance(rows: pd.DataFrame, share: pd.Series) -> pd.DataFrame:
        return rows[["stock"]].assign(median=share, mcse=np.sqrt(share * (1 - share) / draws))

    def rate(column: str) -> pd.DataFrame:
        return safe[["stock"]].assign(median=safe[column], mcse=_RATE_ERROR)

    limits = tables["limits"].query("level == 'limit'")
    safe = advised(tables["safe_harvest"], run.spec.outlook)
    steady = tables["steady_rates"][tables["steady_rates"]["harvest_rate"] == reference_rate(run)]
    parts = {
        "spawners": band(tables["trajectory"].groupby("stock", sort=False).tail(1)),
        "limit": band(limits),
        "below_limit": chance(limits, limits["below_now"]),
    }
    if "cautious_rate" in safe:  # formats 1 and 2 have none
        parts["cautious_rate"] = rate("cautious_rate")
    parts["safe_harvest"] = rate("harvest_rate")
    parts["risk"] = chance(steady, 1 - steady["above_limit"]).assign(
        harvest_rate=reference_rate(run)
    )
    return pd.concat([rows.assign(quantity=name) for name, rows in parts.items()])
