"""What the advice and the outlook's tables say, in words. These lead the report."""

import numpy as np
import pandas as pd

from strayfit.management.advice import EXTRAPOLATED, REBUILDING
from strayfit.management.evaluation import RECOVERY_YEARS, Evaluation
from strayfit.management.scenario import Scenario
from strayfit.management.withholding import Unknown, explanation, unknowns
from strayfit.support.records import Record, listing, percent, rounded_down

Tables = dict[str, pd.DataFrame]
LEADING, SECTION = "risk", "outlook"
_RULES_NAMED = 3
_NOTABLE_RATE = 0.03


def outlook_statements(evaluation: Evaluation, scenario: Scenario, tables: Tables) -> Record:
    """The advice, its limit, and the risk of each rule.

    Those of the kind `limit` say what the advice's table cannot, and stand under it.
    """
    record, advice = Record(), tables["advice"]
    given = advice[advice["status"] != EXTRAPOLATED]
    if len(given):
        record.say(LEADING, _advice_sentence(evaluation, given))
    for text in [*_withheld_sentences(evaluation), *_closed_sentences(evaluation, given)]:
        record.say(LEADING, text, kind="limit")
    if len(rebuilding := given[given["status"] == REBUILDING]):
        record.say(LEADING, _rebuilding_sentence(rebuilding))
    if len(cut := given[given["rate_sparing_neighbours"] < given["advised_rate"]]):
        rates = _by_stock(cut, "rate_sparing_neighbours")
        record.say(LEADING, f"To spare their weakest neighbours, take only {rates}.")
    record.say(LEADING, _limit_sentence(evaluation), kind="limit")
    _add_risks(record, evaluation, scenario, tables["rules"])
    if evaluation.fitted.movement:
        record.say(SECTION, _links_sentence(evaluation, given, tables["neighbour_costs"]))
    return record


def wait(years: float) -> str:
    """A value of `years_to_limit`."""
    return f"over {RECOVERY_YEARS}" if np.isinf(years) else f"{years:g}"


def _by_stock(advice: pd.DataFrame, column: str) -> str:
    rates = zip(advice["stock"], advice[column], strict=True)
    return listing(f"{rounded_down(rate)} for {stock}" for stock, rate in rates)


def _advice_sentence(evaluation: Evaluation, given: pd.DataFrame) -> str:
    year = evaluation.fitted.final_state.year + 1
    text = f"The advised harvest rate for {year} is {_by_stock(given, 'advised_rate')}."
    advised, long_run = (
        given[rate].map(rounded_down) for rate in ("advised_rate", "long_run_rate")
    )
    if len(low := given[advised != long_run]):
        text += f" With more spawners it would rise to {_by_stock(low, 'long_run_rate')}."
    return text


def _withheld_sentences(evaluation: Evaluation) -> list[str]:
    reasons, stocks = unknowns(evaluation), np.array(evaluation.dataset.stocks)
    return [
        explanation(unknown, list(stocks[reasons == unknown]), evaluation)
        for unknown in Unknown
        if unknown != Unknown.NOTHING and unknown in reasons
    ]


def _closed_sentences(evaluation: Evaluation, given: pd.DataFrame) -> list[str]:
    """A long-run rate of zero is the stock's own doing, or its neighbours'."""
    objective, tuned = evaluation.settings.objective, evaluation.long_run_rates()
    fails_unfished = tuned.unfished[given.index] < objective
    fails = tuned.chances[given.index] < objective
    causes = {
        "even with no fishing": fails_unfished,
        "with the others fished": fails & ~fails_unfished,
    }
    return [
        f"No fishing is advised for {listing(given['stock'][stocks])}: {cause}, spawners would be"
        f" above the limit in under {objective:.0%} of years at {evaluation.lasting()}"
        " productivity."
        for cause, stocks in causes.items()
        if stocks.any()
    ]


def _rebuilding_sentence(rebuilding: pd.DataFrame) -> str:
    each = [f"{row.stock} ({wait(row.years_to_limit)})" for row in rebuilding.itertuples()]
    return f"Below the limit, with the years that it takes to clear it unfished: {listing(each)}."


def _limit_sentence(evaluation: Evaluation) -> str:
    """What the limit is, and which years' capacity it rests on."""
    stocks, years = np.array(evaluation.dataset.stocks), evaluation.fitted.years
    given = np.isfinite(evaluation.given_limits)
    if given.all():
        return "Each stock's limit is the biomass given in the spec."
    period = evaluation.limit_period()
    if period not in evaluation.productivities:
        basis = f"at the mean productivity of {years[0]}-{years[-1]}"
    elif evaluation.productivities[period] is None:
        basis = "at current productivity"
    else:
        basis = f"in the {period} regime"
    text = f"Each stock's limit is {evaluation.limit_share:g} of B0, its unfished spawners {basis}"
    if evaluation.limit_is_sgen:
        text = (
            f"Each stock's limit is its Sgen {basis} ({evaluation.limit_share:g} of its unfished"
            " spawners, if it cannot replace itself)"
        )
    return text + (f", or for {listing(stocks[given])} as given." if given.any() else ".")


def _add_risks(
    record: Record, evaluation: Evaluation, scenario: Scenario, rules: pd.DataFrame
) -> None:
    settings, years = evaluation.settings, scenario.futures.calendar
    setting = f"at {evaluation.named(settings.productivity)} productivity"
    if settings.switch_to:
        setting += f", switching to {settings.switch_to} in {settings.switch_year}"
    for number, (rule, rows) in enumerate(rules.groupby("rule", sort=False)):
        lead = f"Over {years[0]}-{years[-1]}, {setting}, the" if number == 0 else "The"
        text = f"{lead} chance that spawners are below their limit in a year, under '{rule}', is"
        worst = rows.sort_values("above_limit", kind="stable")
        each = [f"{percent(1 - row.above_limit)} for {row.stock}" for row in worst.itertuples()]
        record.say(LEADING if number < _RULES_NAMED else SECTION, f"{text} {listing(each)}.")


def _links_sentence(evaluation: Evaluation, given: pd.DataFrame, costs: pd.DataFrame) -> str:
    others = costs[costs["fished"] != costs["stock"]]
    worst = others.loc[others["median"].idxmax()]
    text = (
        f"The largest cost to a neighbour is that of {worst['fished']}: fished alone at"
        f" {worst['harvest_rate']:.0%}, it costs {worst['stock']} {worst['median']:.0%} of its"
        f" spawners ({worst['lower']:.0%} to {worst['upper']:.0%})."
    )
    rates = given.assign(closed=evaluation.long_run_rates(closed=True).rates[given.index])
    moved = rates[(rates["closed"] - rates["long_run_rate"]).abs() >= _NOTABLE_RATE]
    if len(moved):
        text += f" With no dispersal, the long-run rate would be {_by_stock(moved, 'closed')}."
    return text
