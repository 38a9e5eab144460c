"""An agency's own harvest rules run through our outlook, beside what the agency found."""

from dataclasses import replace

import numpy as np
import pandas as pd

from strayfit.management.evaluation import Evaluation
from strayfit.management.policy import Policy
from strayfit.management.scenario import Scenario
from strayfit.support.records import Record, listing, number

SECTION = "advice"


def beside_advice(evaluation: Evaluation, ours: Scenario) -> Record:
    """Each rule fishes its own stock alone, with its levels on the agency's unfished spawners.

    Two further columns take our differences away in turn: first the limit, then dispersal.
    """
    dataset, record = evaluation.dataset, Record()
    if not dataset.has("published_rules"):
        return record
    stocks, theirs = dataset.stocks, dataset.tables["published_rules"]
    reference = dataset.tables["published_capacity"].dropna(subset="limit").set_index("stock")
    limits = reference["limit"].reindex(stocks).to_numpy()[:, None]
    closed = evaluation.scenario(closed=True)
    settings = ["stock", "rate", "escapement", "ramp_low", "ramp_high", "cap"]
    found = []
    for rule in theirs[settings].drop_duplicates().itertuples(index=False):
        j, unfished = stocks.index(rule.stock), reference.loc[rule.stock, "capacity"]
        policy = Policy(
            rate=rule.rate * np.eye(len(stocks))[j],
            escapement=np.nan_to_num(rule.escapement * unfished),
            ramp_low=np.nan_to_num(rule.ramp_low * unfished, nan=-1.0),
            ramp_high=np.nan_to_num(rule.ramp_high * unfished),
            cap=np.nan_to_num(rule.cap, nan=np.inf),
        )
        path = ours.under(policy)
        found.append(
            {
                **rule._asdict(),
                "above_limit": ours.above_limit(path)[j],
                "above_their_limit": replace(ours, limit=limits).above_limit(path)[j],
                "above_their_limit_if_closed": replace(closed, limit=limits).above_limit(
                    closed.under(policy)
                )[j],
                "mean_catch": float(path.catch[:, j].mean(dtype=float)),
            }
        )
    table = theirs.merge(pd.DataFrame(found), on=settings).drop(columns=settings[1:])
    record.add("published_advice", table)
    standing = np.median(evaluation.fitted.final_state.spawners[0], axis=0)
    for (source, stock), rows in table.groupby(["source", "stock"], sort=False):
        j = stocks.index(stock)
        means = rows.mean(numeric_only=True)
        record.say(
            SECTION,
            f"{stock}, {source}: over its {rows['rule'].nunique()} rules, spawners are above the"
            f" limit in {means['published_above_limit']:.0%} of years, and here in"
            f" {means['above_limit']:.0%}. On its limit of {number(limits[j, 0])} and not our"
            f" {number(np.median(ours.limit[j]))} {dataset.spec.unit}, ours is"
            f" {means['above_their_limit']:.0%}, and with no dispersal too it is"
            f" {means['above_their_limit_if_closed']:.0%}. We start from {number(standing[j])}"
            f" {dataset.spec.unit} in {evaluation.fitted.final_state.year}.",
        )
    record.say(
        SECTION,
        f"What is left between ours and {listing(table['source'].unique())} comes from the models"
        " and the starting year. Theirs have ages, their own path for natural mortality, a limit"
        " that moves with each draw, and a simulated assessment. Nothing here was tuned to agree.",
    )
    return record
