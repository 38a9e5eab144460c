"""The tables of an outlook: paths and measures by rule, safe rates, and what links change."""

from dataclasses import replace

import numpy as np
import pandas as pd

from strayfit.management.evaluation import LAST_YEAR, Evaluation, Scenario
from strayfit.management.policy import Policy
from strayfit.management.reference import Path
from strayfit.management.tuning import Tuned
from strayfit.projection.resilience import ratio
from strayfit.spec import Spec
from strayfit.spec.management import MAX_RATE, Rule
from strayfit.summaries.advice import beside_advice
from strayfit.summaries.outlook_findings import advised, outlook_statements
from strayfit.support.records import Record, band, grid

NO_FISHING = "no fishing"
TABLES = (
    *("outlook", "rules", "safe_harvest", "tuned_rules", "limits", "neighbour_costs"),
    *("published_advice", "outlook_by_productivity", "rules_by_productivity", "steady_rates"),
    "catch_options",
)
_STEADY_RATES = np.arange(11) * 0.05


def rules_of(spec: Spec) -> list[Rule]:
    """The spec's own; with none, no fishing and the reference rate."""
    rate = min(spec.projection.reference_harvest, MAX_RATE)
    usual = [Rule(name=NO_FISHING, rate=0.0), Rule(name=f"{100 * rate:g}% harvest", rate=rate)]
    return spec.rules or usual


def outlook_tables(evaluation: Evaluation) -> Record:
    """Every table and statement of the outlook."""
    dataset, record, main = evaluation.dataset, Record(), evaluation.scenario()
    period = evaluation.limit_period(evaluation.named(evaluation.settings.productivity))
    capacity = np.median(evaluation.capacity(period), axis=0)
    for name, levels in (("limit", main.limit), ("upper", main.upper)):
        below = (levels >= main.futures.present.spawners.T).mean(axis=1)
        rows = band(levels.T, stock=dataset.stocks).assign(below_now=below, unit=dataset.spec.unit)
        record.add("limits", rows, level=name)
    policies = {}
    for rule in rules_of(dataset.spec):
        policies[rule.name] = policy = Policy.of(rule, dataset, capacity)
        if rule.tune:
            tuned = main.tuned(policy)
            record.add("tuned_rules", _tuned_rows(tuned, main, dataset.stocks), rule=rule.name)
            policies[f"{rule.name}, tuned"] = replace(policy, rate=tuned.rates)
    for name, policy in policies.items():
        paths, outcomes = _under(evaluation, main, policy)
        record.add("outlook", paths, rule=name)
        record.add("rules", outcomes, rule=name)
    reference = min(dataset.spec.projection.reference_harvest, MAX_RATE)
    for rate in np.unique(np.round([*_STEADY_RATES, reference], 6)):
        steady = Policy.of(Rule(name="steady", rate=float(rate)), dataset, capacity)
        record.add(
            "steady_rates", measures(main.under(steady), main, dataset.stocks), harvest_rate=rate
        )
    for productivity in evaluation.productivities:
        scenario = evaluation.scenario(productivity)
        record.add(
            "safe_harvest",
            _safe_rows(evaluation, scenario, productivity),
            productivity=productivity,
        )
        for name, policy in policies.items():
            paths, outcomes = _under(evaluation, scenario, policy)
            record.add("outlook_by_productivity", paths, productivity=productivity, rule=name)
            outcomes["limit"] = np.median(scenario.limit, axis=1)
            record.add("rules_by_productivity", outcomes, productivity=productivity, rule=name)
    if evaluation.settings.switch_to:
        name = f"switch to {evaluation.settings.switch_to} in {evaluation.settings.switch_year}"
        record.add("safe_harvest", _safe_rows(evaluation, main, None), productivity=name)
    safe = advised(record.tables["safe_harvest"], evaluation.settings)
    record.add("catch_options", _catch_options(evaluation, main, safe))
    if evaluation.fitted.movement:
        record.add("neighbour_costs", _neighbour_costs(evaluation, main))
    record.include(beside_advice(evaluation))
    record.include(outlook_statements(evaluation, main, record.tables))
    return record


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


def _tuned_rows(tuned: Tuned, scenario: Scenario, stocks: list[str]) -> pd.DataFrame:
    status = np.select(
        [tuned.unfished < scenario.objective, tuned.rates >= MAX_RATE],
        ["fails with no fishing", "met at the highest rate"],
        "met",
    )
    return grid(stock=stocks).assign(
        harvest_rate=tuned.rates,
        status=status,
        above_limit=tuned.chances,
        above_limit_unfished=tuned.unfished,
    )


def _safe_rows(
    evaluation: Evaluation, scenario: Scenario, productivity: str | None
) -> pd.DataFrame:
    """With `productivity` None, for the spec's own switch."""
    first = productivity or evaluation.named(evaluation.settings.productivity)
    rows = _tuned_rows(scenario.tuned(), scenario, evaluation.dataset.stocks)
    rows["limit_period"] = evaluation.limit_period(first)
    rows["cautious_rate"] = scenario.cautious_rates(rows["harvest_rate"].to_numpy())
    rows["years_to_limit"] = evaluation.years_to_limit(scenario, productivity)
    rows["rate_once_rebuilt"] = scenario.rebuilt().tuned().rates
    rows["rate_for_last_year"] = scenario.tuned(years=LAST_YEAR).rates
    fishable = rows["above_limit_unfished"].to_numpy() >= scenario.objective
    rows["common_rate"] = scenario.common_rate(fishable) * fishable
    own = replace(scenario, limit=evaluation.levels(first)[0])
    rows["rate_on_own_capacity"] = own.tuned().rates
    if evaluation.fitted.movement:
        rows["rate_if_closed"] = evaluation.scenario(productivity, closed=True).tuned().rates
    return rows


def _catch_options(evaluation: Evaluation, scenario: Scenario, safe: pd.DataFrame) -> pd.DataFrame:
    """Next year's catch and spawners at each harvest rate, if that is met exactly."""
    dataset, now, found = evaluation.dataset, scenario.futures.present, []
    reference = min(dataset.spec.projection.reference_harvest, MAX_RATE)
    catch = dataset.grid("catch", [now.year])[0]
    options = {
        NO_FISHING: 0.0,
        "cautious rate": safe["cautious_rate"].to_numpy(),
        "safe rate": safe["harvest_rate"].to_numpy(),
        "last year's rate": np.minimum(catch / (catch + np.median(now.spawners, axis=0)), MAX_RATE),
        "reference rate": reference,
    }
    for option, rates in options.items():
        path = scenario.under(Policy(rate=np.nan_to_num(rates), exact=True))
        lower, median, upper = np.quantile(path.catch[0].astype(float), [0.05, 0.5, 0.95], axis=-1)
        rows = grid(stock=dataset.stocks).assign(
            option=option,
            harvest_rate=rates,
            catch=median,
            catch_lower=lower,
            catch_upper=upper,
            spawners=np.median(path.spawners[0].astype(float), axis=-1),
            below_limit=(path.spawners[0] <= scenario.limit).mean(axis=-1),
        )
        found.append(rows.dropna(subset="harvest_rate"))  # last year's catch may be unknown
    return pd.concat(found).sort_index(kind="stable").reset_index(drop=True)


def _neighbour_costs(evaluation: Evaluation, scenario: Scenario) -> pd.DataFrame:
    """The share of its mean spawners that each stock loses when one alone is fished."""
    stocks = evaluation.dataset.stocks
    rate = min(evaluation.dataset.spec.projection.reference_harvest, MAX_RATE)
    unfished, found = scenario.under(Policy()), []
    for name, alone in zip(stocks, np.eye(len(stocks)), strict=True):
        path = scenario.under(Policy(rate=rate * alone, exact=True))
        lost = 1 - ratio(path.spawners.mean(axis=0), unfished.spawners.mean(axis=0))
        change = scenario.above_limit(path) - scenario.above_limit(unfished)
        rows = band(lost.T, fished=[name], stock=stocks)
        found.append(rows.assign(harvest_rate=rate, change_in_above_limit=change))
    return pd.concat(found, ignore_index=True)
