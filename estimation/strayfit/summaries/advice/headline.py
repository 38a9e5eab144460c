"""Each stock's status and advice: the figures that a report leads with, and a refit compares."""

import numpy as np
import pandas as pd

from strayfit.inference.diagnostics import FULL
from strayfit.management.evaluation import status_years
from strayfit.summaries.outputs import RunOutputs

_BAND_IN_SDS = 3.29
_MEDIAN_IN_MEANS = 1.25
_RATE_ERROR = 0.005  # about what a tuned rate moves by between seeds


def headline(run: RunOutputs) -> pd.DataFrame:
    """Rows of quantity, stock, median, band and `mcse`, which is that of the fewest effective
    draws that a converged run may have.

    The median of a rate or a catch is NaN where it is withheld. A run that was stored with no
    advice.csv has only its spawners and limits.
    """
    tables, (_, draws) = run.tables, FULL

    def band(rows: pd.DataFrame) -> pd.DataFrame:
        sd = (rows["upper"] - rows["lower"]).fillna(0) / _BAND_IN_SDS
        rows = rows[["stock", "median", "lower", "upper"]]
        return rows.assign(mcse=_MEDIAN_IN_MEANS * sd / np.sqrt(draws), unit=run.spec.unit)

    limits = tables["limits"].query("level == 'limit'")
    below = limits["below_now"]
    spawners = tables["trajectory"].groupby("stock", sort=False).tail(1)
    if status_years(run.dataset) > 1:
        spawners = tables["advice"].eval("median = spawners").assign(lower=np.nan, upper=np.nan)
    parts = {
        "spawners": band(spawners),
        "limit": band(limits),
        "below_limit": limits[["stock"]].assign(
            median=below, mcse=np.sqrt(below * (1 - below) / draws)
        ),
    }
    if (advice := tables.get("advice")) is not None:
        for rate in ("long_run_rate", "advised_rate"):
            parts[rate] = advice[["stock"]].assign(median=advice[rate], mcse=_RATE_ERROR)
        names = {"catch": "median", "catch_lower": "lower", "catch_upper": "upper"}
        catch = band(advice.rename(columns=names))
        from_rate = (advice["catch"] * _RATE_ERROR / advice["advised_rate"]).fillna(0)
        parts["catch"] = catch.assign(mcse=np.hypot(catch["mcse"], from_rate))
    return pd.concat([rows.assign(quantity=name) for name, rows in parts.items()])
