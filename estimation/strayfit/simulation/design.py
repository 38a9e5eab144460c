"""Candidate tagging programmes, and what their trials say of each."""

from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from strayfit.simulation.replicates import (
    account,
    tally,
)
from strayfit.simulation.trials import Proposal, Trial
from strayfit.spec.base import Fraction, Section
from strayfit.support.records import Record, number

MEASURES = {
    "power_density": "power to detect density dependence",
    "power_stocks": "power to detect differences between stocks",
    "dispersal_narrowing": "narrowing of the dispersal bands",
    "capacity_narrowing": "narrowing of the capacity bands",
}


class Target(Section):
    measure: Literal[
        "power_density", "power_stocks", "dispersal_narrowing", "capacity_narrowing"
    ] = "power_density"
    at_least: Fraction = 0.8


class Proposals(Section):
    programmes: list[Proposal] = Field(min_length=1)
    target: Target = Target()


def summary_table(rows: pd.DataFrame, given: Proposals, stocks: int) -> pd.DataFrame:
    """A replicate that failed outright detects nothing and narrows nothing."""
    table = tally(rows).rename(columns={"case": "programme"})
    tags = [
        int(np.broadcast_to(p.released, (p.years, stocks)).astype(int).sum())
        for p in given.programmes
    ]
    costs = [
        n * p.cost_per_tag + (p.span + 1) * p.cost_per_year
        for n, p in zip(tags, given.programmes, strict=True)
    ]
    table = table.assign(tags=tags, cost=costs if any(costs) else np.nan)
    values = (
        rows.reindex(columns=["recoveries", *MEASURES])
        .astype(float)
        .fillna(dict.fromkeys(MEASURES, 0.0))
    )
    for name, cells in values.items():
        groups = cells.groupby(rows["case"], sort=False)
        mean, count = groups.mean().to_numpy(), groups.size().to_numpy()
        # All or none detected is not certainty, so powers take the Agresti-Coull error.
        adjusted = (mean * count + 2) / (count + 4) if name.startswith("power") else None
        table[name] = mean
        table[f"{name}_mcse"] = (
            groups.sem().to_numpy()
            if adjusted is None
            else np.sqrt(adjusted * (1 - adjusted) / (count + 4))
        )
    # Where every replicate failed, nothing was measured.
    table.loc[table["errors"] == table["replicates"], list(MEASURES)] = np.nan
    return table


def advise(record: Record, target: Target, trial: Trial) -> None:
    """Compare the programmes, and name the cheapest that meets the target."""
    tried, goal = record.tables["design"], f"{target.at_least:.0%} {MEASURES[target.measure]}"
    table = tried[tried["errors"] < tried["replicates"]]
    if table.empty:
        account(record, "design", tried)
        return
    price = "cost" if table["cost"].notna().any() else "tags"
    enough = table[table[target.measure] >= target.at_least]
    row = (
        enough.sort_values([price, target.measure], ascending=[True, False]).iloc[0]
        if len(enough)
        else table.loc[table[target.measure].idxmax()]
    )
    value, error = row[target.measure], row[f"{target.measure}_mcse"]
    size = f"{row['tags']:,} tags" + (f", cost {number(row['cost'])}" if price == "cost" else "")
    lead = (
        f"The cheapest programme with {goal} is"
        if len(enough)
        else f"No programme reaches {goal}. The closest is"
    )
    record.say(
        "design",
        f"{lead} '{row['programme']}' ({size}), at {value:.0%} with a Monte Carlo error of"
        f" {error:.0%}.",
    )
    if (
        np.abs(table[target.measure] - target.at_least) < 2 * table[f"{target.measure}_mcse"]
    ).any():
        record.say(
            "design",
            "Some programme is within two Monte Carlo errors of the target.",
            "warning",
            "Raise --replicates to settle it; those done are kept.",
        )
    record.say(
        "design",
        f"Every programme runs within one regime ({trial.truths.fitted.last_regime}), so none can"
        " identify a regime effect: that takes the same kind of tag on both sides of a shift.",
        "warning",
    )
    record.say(
        "design",
        "Power is that of the new tags alone. Truths are posterior draws under"
        f" '{trial.hypotheses[0].name}', so power is averaged over the effects that the present"
        " data allow, small ones included.",
    )
    account(record, "design", tried)
