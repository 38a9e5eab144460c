"""Refuses rules and outlook settings that do not fit the data, before any sampling."""

from collections.abc import Mapping

import numpy as np

from strayfit.dataset import Dataset
from strayfit.spec.management import (
    ALL_YEARS,
    CURRENT,
    MAX_SHARE,
    PROJECTED,
    ByStock,
    Ramp,
    Rule,
)
from strayfit.support.errors import InputError, suggest
from strayfit.support.records import listing, number

# A level this many times above or below a stock's usual spawners is a mistake of unit.
_FAR_ABOVE, _FAR_BELOW = 50, 25


def check_management(dataset: Dataset, regimes: list[str], last_year: int) -> None:
    """`regimes` are those that will be projected, and `last_year` is the last that is fitted."""
    settings, rules = dataset.spec.outlook, dataset.spec.rules

    def refuse(problem: str, remedy: str) -> InputError:
        return InputError(problem, remedy, file=dataset.spec.label)

    periods = [CURRENT, *regimes]
    for key, known in (
        ("productivity", periods),
        ("switch_to", periods),
        ("limit_period", [ALL_YEARS, PROJECTED, *periods]),
    ):
        if (name := getattr(settings, key)) is not None and name not in known:
            raise refuse(f"outlook.{key}: '{name}' is not a fitted regime.", suggest(name, known))
    first, last = last_year + 1, last_year + settings.years
    if settings.switch_year and not first <= settings.switch_year <= last:
        problem = f"outlook.switch_year: {settings.switch_year} is outside the outlook."
        raise refuse(problem, f"Choose a year from {first} to {last}, or raise outlook.years.")
    names = [rule.name for rule in rules]
    for name in sorted({name for name in names if names.count(name) > 1}):
        raise refuse(f"two rules are named '{name}'.", "Rename one.")
    for key in ("limit_biomass", "upper_biomass"):
        _check_amount(dataset, f"outlook.{key}", getattr(settings, key), is_level=True)
    for rule in rules:
        _check_rule(dataset, rule)


def _check_rule(dataset: Dataset, rule: Rule) -> None:
    label, place = dataset.spec.label, f"rule '{rule.name}'"
    if rule.levels is None and _may_be_shares(dataset, rule):
        levels = listing(dict.fromkeys(f"{level:g}" for level in rule.given_levels))
        problem = f"{place}: are its levels ({levels}) shares of capacity, or {dataset.spec.unit}?"
        remedy = 'Add levels = "capacity" or levels = "biomass" to the rule.'
        raise InputError(problem, remedy, file=label)
    for key in ("rate", "catch", "cutoff", "escapement", "ramp", "cap"):
        level = key in {"cutoff", "escapement", "ramp"}
        scaled = key in {"catch", "cap"} or (level and rule.levels != "capacity")
        _check_amount(dataset, f"{place}, {key}", getattr(rule, key), level, scaled)
    taken = next(each for each in (rule.rate, rule.catch, rule.escapement) if each is not None)
    if isinstance(taken, dict) and (absent := [s for s in dataset.stocks if s not in taken]):
        remedy = "Give every stock a value; a rate or a catch of 0 leaves it unfished."
        raise InputError(f"{place} says nothing of {listing(absent)}.", remedy, file=label)
    cutoffs = dataset.by_stock("cutoff")
    if rule.cutoff is True and np.isnan(cutoffs).any():
        lacking = listing(np.array(dataset.stocks)[np.isnan(cutoffs)])
        remedy = "Add it to the `stocks` table, or give the levels: cutoff = { A = 10 }."
        raise InputError(f"{place}: there is no Cutoff for {lacking}.", remedy, file=label)


def _may_be_shares(dataset: Dataset, rule: Rule) -> bool:
    """Levels as small as shares are plainly biomass only if every stock is as small."""
    if not 0 < max(rule.given_levels, default=0) <= MAX_SHARE:
        return False
    return not dataset.has_spawners or np.nanmax(dataset.spawners(dataset.years)) > MAX_SHARE


def _check_amount(
    dataset: Dataset,
    place: str,
    given: ByStock | Ramp | dict[str, Ramp] | None,
    is_level: bool,
    in_biomass: bool = True,
) -> None:
    label = dataset.spec.label
    if given is None or isinstance(given, bool):
        return
    by_stock: Mapping[str, float | Ramp] = (
        given if isinstance(given, dict) else dict.fromkeys(dataset.stocks, given)
    )
    for name in sorted(set(by_stock) - set(dataset.stocks)):
        problem = f"{place}: '{name}' is not a stock."
        raise InputError(problem, suggest(name, dataset.stocks), file=label)
    if not (in_biomass and dataset.has_spawners):
        return
    spawners = dataset.spawners(dataset.years)
    times = {
        stock: np.max(value) / np.nanmean(own)
        for stock, value in by_stock.items()
        if np.max(value) > 0 and np.isfinite(own := spawners[:, dataset.stocks.index(stock)]).any()
    }
    # One number for all stocks need only suit one of them.
    judge = any if isinstance(given, dict) else all
    largest, unit = number(max(map(np.max, by_stock.values()), default=0)), dataset.spec.unit
    if times and judge(ratio > _FAR_ABOVE for ratio in times.values()):
        problem = f"{place}: {largest} {unit} is over {_FAR_ABOVE} times the usual spawners."
        raise InputError(problem, f"Give it in {unit}.", file=label)
    if times and is_level and all(ratio < 1 / _FAR_BELOW for ratio in times.values()):
        problem = f"{place}: {largest} {unit} is under 1/{_FAR_BELOW} of the usual spawners."
        remedy = 'If it is a share of capacity, set levels = "capacity" in a rule, or use `limit`.'
        raise InputError(problem, f"Give it in {unit}. {remedy}", file=label)
