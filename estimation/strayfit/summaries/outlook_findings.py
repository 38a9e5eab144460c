"""What an outlook's tables say, in words. These lead the report."""

import numpy as np
import pandas as pd

from strayfit.management.evaluation import (
    CAUTIOUS_DRAWS,
    CAUTIOUS_YEARS,
    RECOVERY_YEARS,
    Evaluation,
    Scenario,
)
from strayfit.management.policy import per_stock
from strayfit.spec.management import ALL_YEARS, CURRENT, Outlook
from strayfit.support.records import Record, listing, percent, rounded_down

Tables = dict[str, pd.DataFrame]
LEADING, SECTION = "risk", "outlook"
_RULES_NAMED, _NOTABLE_RATE = 3, 0.03
_ON_AVERAGE = (
    "The chances are means over all that the stocks may be, so a true stock may do much worse at"
    " its safe rate."
)


def advised(safe: pd.DataFrame, settings: Outlook) -> pd.DataFrame:
    """The rows of safe_harvest.csv for the spec's own productivity."""
    names = list(safe["productivity"].unique())
    chosen = names[0] if settings.productivity == CURRENT else settings.productivity
    return safe[safe["productivity"] == (names[-1] if settings.switch_to else chosen)]


def limit_phrase(evaluation: Evaluation) -> str:
    """What the limit is, and which years' capacity it rests on."""
    settings, years = evaluation.settings, evaluation.fitted.years
    period = evaluation.limit_period(evaluation.named(settings.productivity))
    if period == ALL_YEARS and period not in evaluation.productivities:
        basis = f"its mean capacity over {years[0]}-{years[-1]}"
    elif evaluation.productivities[period] is None:
        basis = "its current capacity"
    else:
        basis = f"its capacity in the {period} regime"
    stocks = np.array(evaluation.dataset.stocks)
    absolute = np.isfinite(per_stock(settings.limit_biomass, list(stocks), np.nan))
    share = f"{evaluation.limit_share:g} of {basis}"
    if absolute.all():
        return "the biomass given in the spec"
    return f"{share}, or for {listing(stocks[absolute])} as given" if absolute.any() else share


def outlook_statements(evaluation: Evaluation, scenario: Scenario, tables: Tables) -> Record:
    """The rates and risks in words."""
    record, settings, years = Record(), evaluation.settings, scenario.futures.calendar
    productivity = evaluation.named(settings.productivity)
    setting = f"at {productivity} productivity"
    safe = advised(tables["safe_harvest"], settings)
    if settings.switch_to:
        setting += f", switching to {settings.switch_to} in {settings.switch_year}"
    record.say(LEADING, _cautious_sentence(safe))
    if text := _rebuilding_sentence(safe):
        record.say(LEADING, text, kind="limit")

    by_rule = list(tables["rules"].groupby("rule", sort=False))
    for number, (rule, rows) in enumerate(by_rule):
        lead = f"Over {years[0]}-{years[-1]}, {setting}, the" if number == 0 else "The"
        text = f"{lead} chance that spawners are below their limit in a year, under '{rule}', is"
        worst = rows.sort_values("above_limit", kind="stable")
        each = [f"{percent(1 - row.above_limit)} for {row.stock}" for row in worst.itertuples()]
        record.say(LEADING if number < _RULES_NAMED else SECTION, f"{text} {listing(each)}.")
    text = _safe_sentence(safe, settings.objective) + _last_year_sentence(safe, years[-1])
    if len(fished := safe[safe["common_rate"] > 0]) > 1:
        common = _common_sentence(fished, len(fished) == len(safe))
        paying = fished["stock"][fished["common_rate"] - fished["harvest_rate"] >= _NOTABLE_RATE]
        if len(paying):
            text += f" The others' rates come at the expense of {listing(paying)}. {common}"
        else:
            record.say(SECTION, common)
    record.say(LEADING, text)
    record.say(
        LEADING, f"Each stock's limit is {limit_phrase(evaluation)}. {_ON_AVERAGE}", kind="limit"
    )

    period = safe["limit_period"].iloc[0]
    moved = safe[(safe["rate_on_own_capacity"] - safe["harvest_rate"]).abs() >= _NOTABLE_RATE]
    if len(moved):
        each = [
            f"{rounded_down(row.rate_on_own_capacity)} for {row.stock}"
            for row in moved.itertuples()
        ]
        record.say(
            SECTION,
            f"With limits on the capacity of the productivity projected, the safe rates would be"
            f" {listing(each)}. A limit that falls with productivity hides a decline.",
        )
    elif period != ALL_YEARS:
        record.say(SECTION, "A limit that falls with productivity hides a decline.")
    if "rate_if_closed" in safe:
        record.say(SECTION, _links_sentence(safe, tables["neighbour_costs"]))
    return record


def _cautious_sentence(safe: pd.DataFrame) -> str:
    each = [f"{rounded_down(row.cautious_rate)} for {row.stock}" for row in safe.itertuples()]
    return (
        f"The cautious harvest rate is {listing(each)}. It has an {CAUTIOUS_DRAWS:.0%} chance of"
        f" keeping spawners above the limit in {CAUTIOUS_YEARS:.0%} of the years."
    )


def _rebuilding_sentence(safe: pd.DataFrame) -> str:
    """Being depleted now is not the same as being unable to bear a fishery."""

    def wait(years: float) -> str:
        return (
            f"over {RECOVERY_YEARS} years"
            if np.isinf(years)
            else f"{years:g} year" + "s" * (years != 1)
        )

    each = [
        f"{row.stock} ({wait(row.years_to_limit)}; {rounded_down(row.rate_once_rebuilt)})"
        for row in safe[safe["years_to_limit"] > 0].itertuples()
    ]
    text = (
        "Not yet clear of the limit, with the time that takes unfished and the safe rate once"
        " rebuilt: {}."
    )
    return text.format(listing(each)) if each else ""


def _last_year_sentence(safe: pd.DataFrame, year: int) -> str:
    """A stock that starts high can meet the objective on average while it is being fished out."""
    lower = safe[safe["harvest_rate"] - safe["rate_for_last_year"] >= _NOTABLE_RATE]
    each = [f"{rounded_down(r.rate_for_last_year)} for {r.stock}" for r in lower.itertuples()]
    text = " The risk grows with time: to meet it in {} itself, take at most {}."
    return text.format(year, listing(each)) if each else ""


def _common_sentence(fished: pd.DataFrame, everyone: bool) -> str:
    who = "all the stocks" if everyone else listing(fished["stock"])
    rate = rounded_down(fished["common_rate"].iloc[0])
    return f"One rate for {who} meets the objective up to {rate}."


def _safe_sentence(safe: pd.DataFrame, objective: float) -> str:
    sentences, by_status = [], dict(iter(safe.groupby("status")))
    met = safe[safe["status"].str.startswith("met")]
    aim = f"keeps spawners above the limit in {objective:.0%} of years"
    if len(met):
        each = [f"{rounded_down(r.harvest_rate)} for {r.stock}" for r in met.itertuples()]
        sentences.append(f"The highest steady harvest rate that {aim} is {listing(each)}.")
    else:
        sentences.append(f"No harvest rate {aim}.")
    if (rows := by_status.get("fails with no fishing")) is not None:
        sentences.append(
            f"Even with no fishing, that objective is missed in {listing(rows['stock'])}."
        )
    return " ".join(sentences)


def _links_sentence(safe: pd.DataFrame, costs: pd.DataFrame) -> str:
    moved = safe[(safe["rate_if_closed"] - safe["harvest_rate"]).abs() >= _NOTABLE_RATE]
    each = [
        f"{rounded_down(row.rate_if_closed)} and not {rounded_down(row.harvest_rate)}"
        f" for {row.stock}"
        for row in moved.itertuples()
    ]
    text = (
        f"With no dispersal, the safe rate would be {listing(each)}."
        if each
        else f"With no dispersal, no safe rate would move by {100 * _NOTABLE_RATE:.0f} points."
    )
    others = costs[costs["fished"] != costs["stock"]]
    worst = others.loc[others["median"].idxmax()]
    return (
        f"{text} The largest cost to a neighbour is that of {worst['fished']}: fished alone at"
        f" {worst['harvest_rate']:.0%}, it costs {worst['stock']} {worst['median']:.0%} of its"
        f" spawners ({worst['lower']:.0%} to {worst['upper']:.0%})."
    )
