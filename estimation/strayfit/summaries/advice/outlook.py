"""The tables of an outlook: the advice, paths and measures by rule, and what links change."""

from dataclasses import replace

import numpy as np
import pandas as pd

from strayfit.management.advice import EXTRAPOLATED, advice_table, next_year_at
from strayfit.management.evaluation import Evaluation
from strayfit.management.policy import Policy
from strayfit.management.reference import Path
from strayfit.management.scenario import Scenario
from strayfit.management.tuning import Tuned, common_rate
from strayfit.management.withholding import Unknown, unknowns
from strayfit.projection.resilience import ratio
from strayfit.spec import Spec
from strayfit.spec.management import MAX_RATE, Rule
from strayfit.summaries.advice import outlook_findings, published_advice
from strayfit.summaries.advice.outlook_findings import outlook_statements
from strayfit.support.records import Record, band, grid

NO_FISHING = "no fishing"
# All that a new outlook replaces: its tables, and the sections of its statements.
TABLES = (
    *("advice", "catch_options", "limits", "safe_harvest", "neighbour_costs", "published_advice"),
    *("outlook", "rules", "tuned_rules", "steady_rates"),
    *("outlook_by_productivity", "rules_by_productivity"),
)
SECTIONS = (outlook_findings.LEADING, outlook_findings.SECTION, published_advice.SECTION)
_STEADY_RATES = np.arange(11) * 0.05


def reference_rate(spec: Spec) -> float:
    """The spec's reference harvest, as far as a fleet can take it."""
    return min(spec.projection.reference_harvest, MAX_RATE)


def rules_of(spec: Spec) -> list[Rule]:
    """The spec's own; with none, no fishing and the reference rate."""
    rate = reference_rate(spec)
    usual = [Rule(name=NO_FISHING, rate=0.0), Rule(name=f"{100 * rate:g}% harvest", rate=rate)]
    return spec.rules or usual


def outlook_tables(evaluation: Evaluation) -> Record:
    """Every table and statement of the advice and the outlook."""
    record = Record()
    main = evaluation.scenario()
    years_to_limit = evaluation.years_to_limit(main)
    record.add("advice", advice_table(evaluation, years_to_limit))
    record.add("catch_options", _catch_options(evaluation, record.tables["advice"]))
    _add_levels(record, evaluation, main)
    policies = _policies(record, evaluation, main)
    under_main = {name: _under(evaluation, main, policy) for name, policy in policies.items()}
    for name, (paths, outcomes) in under_main.items():
        record.add("outlook", paths, rule=name)
        record.add("rules", outcomes, rule=name)
    for rate in np.unique(np.round([*_STEADY_RATES, reference_rate(evaluation.dataset.spec)], 6)):
        outcomes = measures(main.under(Policy(rate=rate)), main, evaluation.dataset.stocks)
        record.add("steady_rates", outcomes, harvest_rate=rate)

    settings = evaluation.settings
    for productivity in evaluation.productivities:
        is_main = productivity == evaluation.lasting() and not settings.switch_to
        scenario = main if is_main else evaluation.scenario(productivity)
        years = years_to_limit if is_main else evaluation.years_to_limit(scenario, productivity)
        rates = _long_run_rows(evaluation, productivity, years)
        record.add("safe_harvest", rates, productivity=productivity)
        for name, policy in policies.items():
            paths, outcomes = under_main[name] if is_main else _under(evaluation, scenario, policy)
            outcomes = outcomes.assign(limit=np.median(scenario.limit, axis=1))
            record.add("outlook_by_productivity", paths, productivity=productivity, rule=name)
            record.add("rules_by_productivity", outcomes, productivity=productivity, rule=name)
    if settings.switch_to:
        rates = _long_run_rows(evaluation, None, years_to_limit)
        switch = f"switch to {settings.switch_to} in {settings.switch_year}"
        record.add("safe_harvest", rates, productivity=switch)

    if evaluation.fitted.movement:
        record.add("neighbour_costs", _neighbour_costs(evaluation, main))
    record.include(published_advice.beside_advice(evaluation, main))
    record.include(outlook_statements(evaluation, main, record.tables))
    return record


def _add_levels(record: Record, evaluation: Evaluation, main: Scenario) -> None:
    b0 = evaluation.b0(evaluation.limit_period()).T
    for name, level in (("limit", main.limit), ("upper", main.upper), ("B0", b0)):
        rows = band(level.T, stock=evaluation.dataset.stocks)
        rows = rows.assign(below_now=evaluation.below_now(level), unit=evaluation.dataset.spec.unit)
        record.add("limits", rows, level=name)


def _policies(record: Record, evaluation: Evaluation, main: Scenario) -> dict[str, Policy]:
    """The rules by name, each followed by its tuned form if it asks for one.

    A stock whose rates are withheld keeps the rule's own there.
    """
    b0 = np.median(evaluation.b0(evaluation.limit_period()), axis=0)
    policies = {}
    for rule in rules_of(evaluation.dataset.spec):
        policies[rule.name] = policy = Policy.of(rule, evaluation.dataset, b0)
        if rule.tune:
            tuned = main.tuned(policy)
            rows = _tuned_rows(evaluation, tuned, MAX_RATE)
            record.add("tuned_rules", rows, rule=rule.name)
            rates = np.where(rows["status"] == EXTRAPOLATED, policy.rate, tuned.rates)
            policies[f"{rule.name}, tuned"] = replace(policy, rate=rates)
    return policies


def _under(
    evaluation: Evaluation, scenario: Scenario, policy: Policy
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The yearly bands, and the measures."""
    dataset, path = evaluation.dataset, scenario.under(policy)
    below, cutoff = path.spawners <= scenario.limit, dataset.by_stock("cutoff")
    closing = (path.spawners + path.catch < cutoff[:, None]).mean(axis=-1)
    rows = band(path.spawners.T, stock=dataset.stocks, year=scenario.futures.calendar)
    rows["below_limit"] = below.mean(axis=-1).T.ravel()
    rows["below_cutoff"] = np.where(np.isnan(cutoff), np.nan, closing).T.ravel()
    return rows, measures(path, scenario, dataset.stocks)


def measures(path: Path, scenario: Scenario, stocks: list[str]) -> pd.DataFrame:
    """Catch variability is the median over draws of the mean yearly change over the mean catch."""
    catch = path.catch.astype(float)
    change = np.abs(np.diff(catch, axis=0)).sum(axis=0) / max(len(catch) - 1, 1)
    return pd.DataFrame(
        {
            "stock": stocks,
            "above_limit": scenario.above_limit(path),
            "mean_catch": catch.mean(axis=(0, 2)),
            "catch_variability": np.median(ratio(change, catch.mean(axis=0)), axis=-1),
            "closed": (catch == 0).mean(axis=(0, 2)),
            "above_upper": (path.spawners > scenario.upper).mean(axis=(0, 2)),
            "ever_below_limit": (path.spawners <= scenario.limit).any(axis=0).mean(axis=-1),
        }
    )


def _tuned_rows(
    evaluation: Evaluation, tuned: Tuned, most: np.ndarray | float, productivity: str | None = None
) -> pd.DataFrame:
    withheld = unknowns(evaluation, productivity) != Unknown.NOTHING
    statuses = {
        EXTRAPOLATED: withheld,
        "fails with no fishing": tuned.unfished < evaluation.settings.objective,
        "fails when others are fished": tuned.chances < evaluation.settings.objective,
        "met at the highest rate": tuned.rates >= most - 1e-6,
    }
    return grid(stock=evaluation.dataset.stocks).assign(
        harvest_rate=np.where(withheld, np.nan, tuned.rates),
        status=np.select(list(statuses.values()), list(statuses), "met"),
        above_limit=np.where(withheld, np.nan, tuned.chances),
        above_limit_unfished=tuned.unfished,
    )


def _long_run_rows(
    evaluation: Evaluation, productivity: str | None, years_to_limit: np.ndarray
) -> pd.DataFrame:
    """With `productivity` None, for the spec's own switch."""
    tuned = evaluation.long_run_rates(productivity)
    most = evaluation.highest_rates(productivity)
    rows = _tuned_rows(evaluation, tuned, most, productivity)
    rows["limit_period"] = evaluation.limit_period(productivity)
    rows["years_to_limit"] = years_to_limit
    common = tuned.rates[0]
    if len(rows) > 1:
        chance = evaluation.long_run_chance(productivity)
        common = common_rate(chance, tuned, evaluation.settings.objective, most.min())
    given = rows["harvest_rate"].notna()
    rows["common_rate"] = np.where(given, common, np.nan)
    if evaluation.fitted.movement:
        closed = evaluation.long_run_rates(productivity, closed=True)
        rows["rate_if_closed"] = np.where(given, closed.rates, np.nan)
    return rows


def _catch_options(evaluation: Evaluation, advised: pd.DataFrame) -> pd.DataFrame:
    """Next year's catch and spawners at each harvest rate, if that is met exactly.

    A rate that is withheld has no row, and nor has last year's if its catch is unknown.
    """
    dataset, last = evaluation.dataset, evaluation.fitted.final_state
    catch = dataset.grid("catch", [last.year])[0]
    prefishery = catch + np.median(last.spawners[0], axis=0)
    options = {NO_FISHING: np.zeros(len(catch)), "advised rate": advised["advised_rate"]}
    if evaluation.fitted.movement:
        options["rate sparing neighbours"] = advised["rate_sparing_neighbours"]
    options["safe rate"] = advised["long_run_rate"]
    options["last year's rate"] = np.minimum(catch / prefishery, MAX_RATE)
    options["reference rate"] = np.full(len(catch), reference_rate(dataset.spec))
    found = [
        grid(stock=dataset.stocks)
        .assign(option=option, harvest_rate=rates)
        .join(next_year_at(evaluation, np.asarray(rates)))
        for option, rates in options.items()
    ]
    rows = pd.concat(found).dropna(subset="harvest_rate")
    return rows.sort_index(kind="stable").reset_index(drop=True)


def _neighbour_costs(evaluation: Evaluation, scenario: Scenario) -> pd.DataFrame:
    """The share of its mean spawners that each stock loses when one alone is fished."""
    stocks = evaluation.dataset.stocks
    rate = reference_rate(evaluation.dataset.spec)
    unfished, found = scenario.under(Policy()), []
    for name, alone in zip(stocks, np.eye(len(stocks)), strict=True):
        path = scenario.under(Policy(rate=rate * alone, exact=True))
        lost = 1 - ratio(path.spawners.mean(axis=0), unfished.spawners.mean(axis=0))
        change = scenario.above_limit(path) - scenario.above_limit(unfished)
        rows = band(lost.T, fished=[name], stock=stocks)
        found.append(rows.assign(harvest_rate=rate, change_in_above_limit=change))
    return pd.concat(found, ignore_index=True)
