"""The age-structured study's replicates as tables, and as verdicts."""

import numpy as np
import pandas as pd

from strayfit.dataset import TOTAL
from strayfit.management.evaluation import CAUTIOUS_YEARS
from strayfit.simulation.age_study import CASES
from strayfit.support.records import SURE, Record

SECTION = "ages"
MOST_FALSE, LEAST_COVERED, MOST_BIAS, LEAST_FOUND = 0.15, 0.8, 0.15, 0.8
SLACK, LEAST_SAFE = 0.1, 0.8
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


def _safe_row(rates: pd.DataFrame) -> dict[str, float]:
    enough = rates["objective"].iloc[0] - SLACK
    by_replicate = rates.groupby("replicate")["happened"]
    # A true stock that misses this even unfished says nothing of the advice.
    fishable = rates[rates["above_unfished"] >= CAUTIOUS_YEARS]
    cautious = fishable.groupby("replicate")["cautious_above"].mean() >= CAUTIOUS_YEARS
    # Totals, since a replicate whose safe catch is nearly nothing would swamp a mean of ratios.
    safe_catch = rates["true_catch"].sum() or float("nan")
    return {
        "cautious_safe": cautious.mean(),
        "cautious_stocks_safe": (fishable["cautious_above"] >= CAUTIOUS_YEARS).mean(),
        "cautious_catch_share": rates["cautious_catch"].sum() / safe_catch,
        "failing_unfished": rates["replicate"].nunique() - len(cautious),
        "mean_safe_rate": rates["harvest_rate"].mean(),
        "years_above_limit": rates["happened"].mean(),
        "replicates_safe": (by_replicate.mean() >= enough).mean(),
        "stocks_safe": (rates["happened"] >= enough).mean(),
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
            row = _capacity_row(kinds["capacity"], lost) | _safe_row(kinds["safe rate"])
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
        and max(abs(row["bias"]), abs(row["bias_fished_hard"])) < MOST_BIAS,
        f"{lead} a {'change' if steady else 'fall'} is called in {called:.0%} of"
        f" {row['replicates']} replicates. The 90% bands hold {row['coverage_stocks']:.0%} of the"
        f" stocks' capacities and {row['coverage_total']:.0%} of the totals, whose median is off by"
        f" {row['bias']:+.0%}, and by {row['bias_fished_hard']:+.0%} where fishing was hardest.",
        "See ages.csv for the life histories and fisheries that it comes from.",
    )
    record.check(
        SECTION,
        row["cautious_safe"] >= LEAST_SAFE,
        f"{lead} fished at the cautious rates, the true stocks are above their limits in"
        f" {CAUTIOUS_YEARS:.0%} of years in {row['cautious_safe']:.0%} of replicates, for"
        f" {row['cautious_catch_share']:.0%} of the catch that is truly safe. Left out are"
        f" {row['failing_unfished']:g} that fail with no fishing.",
        "Raise outlook.objective for a margin.",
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
