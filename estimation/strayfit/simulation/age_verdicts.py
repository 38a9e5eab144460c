"""The age-structured study's replicates as tables, and as verdicts."""

import numpy as np
import pandas as pd

from strayfit.dataset import TOTAL
from strayfit.simulation.age_study import CASES
from strayfit.support.records import SURE, Record

SECTION = "ages"
MOST_FALSE, LEAST_COVERED, MOST_BIAS, LEAST_FOUND = 0.15, 0.8, 0.15, 0.8
SLACK = 0.1
# A long-run rate is safe if it is no further than this above the true one.
MARGIN = 0.02
LEAST_SAFE = 0.8
_BINS = ((0, 0.1), (0.1, 0.3), (0.3, 0.7), (0.7, 0.9), (0.9, 1))
_FACTORS = ("species", "history", "error_sd", "steepness", "curve", "recruit_noise")
_JUDGED_BINS = ("10%-30%", "70%-90%")
_HARD = {"hard, then light": "early", "collapse and closure": "early", "rising": "late"}


def _capacity_row(cells: pd.DataFrame, failed: int) -> dict[str, float]:
    """A replicate that failed outright misses every band and finds nothing."""
    totals = cells[cells["stock"] == TOTAL]
    fell = totals.groupby("replicate")["probability_fell"].first()
    error, count = totals["q50"] / totals["truth"] - 1, len(fell) + failed
    held = cells["truth"].between(cells["q05"], cells["q95"])
    return {
        "replicates": count,
        "called_fall": (fell >= SURE).sum() / count,
        "called_rise": (fell <= 1 - SURE).sum() / count,
        "coverage_stocks": held[cells["stock"] != TOTAL].mean() * len(fell) / count,
        "coverage_total": held[totals.index].mean() * len(fell) / count,
        "bias": error.median(),
        "bias_fished_hard": error[totals["regime"] == totals["history"].map(_HARD)].median(),
        "band_fold": (totals["q95"] / totals["q05"]).median(),
    }


def _advice_row(stocks: pd.DataFrame) -> dict[str, float]:
    """A replicate gets a rate if any of its stocks does, and is judged on the mean of those."""
    given = stocks.dropna(subset="long_run_rate")
    excess = given["long_run_rate"] - given["true_rate"]
    by_replicate = excess.groupby(given["replicate"]).mean()
    once_high = stocks[stocks["highest_depletion"] > 0.5]
    # Totals, since a replicate whose safe catch is nearly nothing would swamp a mean of ratios.
    true_catch = given["true_catch"].sum() or np.nan
    return {
        "replicates_advised": len(by_replicate),
        "stocks_advised": len(given) / len(stocks),
        "advised_if_once_high": once_high["long_run_rate"].notna().mean(),
        "replicates_safe": (by_replicate <= MARGIN).mean(),
        "stocks_safe": (excess <= MARGIN).mean(),
        "mean_safe_rate": given["long_run_rate"].mean(),
        "mean_true_rate": given["true_rate"].mean(),
        "years_above_limit": given["above_limit"].mean(),
        "catch_share": given["catch"].sum() / true_catch,
    }


def add_age_study(record: Record, rows: pd.DataFrame) -> None:
    """Add the study's tables and verdicts to the record."""
    for case, own in rows.groupby("case", sort=False):
        failed = own.loc[own["status"] == "error", "replicate"].nunique()
        if (own := own[own["status"] != "error"]).empty:
            continue
        groups = [("all", own, failed)]
        groups += [
            (f"{by}: {value}", part, 0)
            for by in _FACTORS
            if own[by].nunique() > 1
            for value, part in own.groupby(by, sort=False)
        ]
        for among, part, lost in groups:
            kinds = dict(iter(part.groupby("kind")))
            row = _capacity_row(kinds["capacity"], lost) | _advice_row(kinds["advice"])
            record.add("ages", pd.DataFrame([row]), case=case, among=among)
        _judge_capacity(record, case, record.tables["ages"].iloc[-len(groups)])
        _add_chances(record, case, own[own["kind"] == "chance"])


def _judge_capacity(record: Record, case: str, row: pd.Series) -> None:
    lead, steady = f"{case.capitalize()} ({CASES[case].description}):", CASES[case].change == 1
    called = row["called_fall"] + row["called_rise"] * steady
    record.check(
        SECTION,
        (called <= MOST_FALSE if steady else called >= LEAST_FOUND)
        and min(row["coverage_stocks"], row["coverage_total"]) >= LEAST_COVERED
        and np.nanmax(np.abs([row["bias"], row["bias_fished_hard"]])) < MOST_BIAS,
        f"{lead} a {'change' if steady else 'fall'} is called in {called:.0%} of"
        f" {row['replicates']} replicates. The 90% bands hold {row['coverage_stocks']:.0%} of the"
        f" stocks' capacities and {row['coverage_total']:.0%} of the totals, whose median is off by"
        f" {row['bias']:+.0%}, and by {row['bias_fished_hard']:+.0%} where fishing was hardest.",
        "See ages.csv for the life histories and fisheries that it comes from.",
    )
    if row["replicates_advised"]:
        record.check(
            SECTION,
            row["replicates_safe"] >= LEAST_SAFE,
            f"{lead} {row['stocks_advised']:.0%} of the stocks get a long-run rate. It is at most"
            f" {100 * MARGIN:g} points above the true one in {row['replicates_safe']:.0%} of the"
            f" replicates that have any, and takes {row['catch_share']:.0%} of that one's catch.",
            "Raise outlook.buffer.",
        )


def _add_chances(record: Record, case: str, events: pd.DataFrame) -> None:
    found = []
    for low, high in _BINS:
        within = events[(events["stated"] >= low) & ((events["stated"] < high) | (high == 1))]
        stated, happened = within["stated"].mean(), within["happened"].mean()
        found.append((f"{low:.0%}-{high:.0%}", len(within), stated, happened))
    table = pd.DataFrame(found, columns=["given", "events", "stated", "happened"])
    record.add("chances", table, case=case)
    judged = table[table["given"].isin(_JUDGED_BINS)].dropna()
    if len(judged):
        each = [
            f"{row.happened:.0%} of those given {row.stated:.0%}" for row in judged.itertuples()
        ]
        record.check(
            SECTION,
            np.all((judged["stated"] - judged["happened"]).abs() <= SLACK),
            f"{case.capitalize()}: of the outlook's falls below the limit, there happened"
            f" {' and '.join(each)}.",
            "Treat the outlook's chances as rough.",
        )
