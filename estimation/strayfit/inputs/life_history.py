"""An `ages` table from two numbers, and the refusal of an index that comes with neither."""

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.inputs.ledger import Ledger
from strayfit.support.errors import InputError, suggest
from strayfit.support.records import listing

_KEYS = ("natural_mortality", "age_at_maturity")
# Fish mature at about two thirds of their greatest length (Jensen 1996).
_GROWTH_BY_MATURITY = np.log(3)
# The table runs on until the fish have nine tenths of their greatest weight.
_OLDEST_OVER_MATURITY = 3


def ages_from(natural_mortality: float, age_at_maturity: float) -> pd.DataFrame:
    """Weight, maturity and M at age a, for a typical fish of which half are mature at age m.

        weight   = (1 - exp(-k a))^3, with k = log(3) / m
        maturity = 1 / (1 + 19^(3 (m - a) / m)), which is 5% at 2m / 3 and 95% at 4m / 3

    Growth is taken from m and not from M, which is seldom known as well.
    """
    age = np.arange(1, np.ceil(_OLDEST_OVER_MATURITY * age_at_maturity) + 2, dtype=int)
    relative_age = age / age_at_maturity
    return pd.DataFrame(
        {
            "age": age,
            "weight": (1 - np.exp(-_GROWTH_BY_MATURITY * relative_age)) ** 3,
            "maturity": 1 / (1 + 19 ** (3 * (1 - relative_age))),
            "mortality": natural_mortality,
        }
    )


def with_ages(dataset: Dataset, ledger: Ledger) -> Dataset:
    """With an `ages` table, if the spec gives the two numbers and the data give no such table."""
    life = dataset.spec.life_history
    if life.natural_mortality is None:
        return dataset
    mortality, maturity = (_by_stock(dataset, key) for key in _KEYS)
    if dataset.has("ages"):
        ledger.notice(f"The `ages` table is used, and not life_history's {listing(_KEYS)}.")
        return dataset
    if not dataset.stocks:
        return dataset
    _check_lags(dataset, maturity)
    ledger.notice(
        f"Weight and maturity at age are those of a typical fish with the {listing(_KEYS)} given."
    )
    each = [
        ages_from(mortality[stock], maturity[stock]).assign(stock=stock) for stock in dataset.stocks
    ]
    columns = ["stock", "age", "weight", "maturity", "mortality"]
    return dataset.with_tables(ages=pd.concat(each, ignore_index=True)[columns])


def require_life_history(dataset: Dataset) -> None:
    """Refuse to fit an index alone, which cannot tell survival from recruitment."""
    if dataset.observed == ["index"] and dataset.fished_yearly and not dataset.has("ages"):
        problem = (
            "an index alone cannot tell a long-lived fish from a short-lived one, and the harvest"
            " that it can bear depends on which it is."
        )
        remedy = (
            "Under [life_history], give natural_mortality (M, a year) and age_at_maturity (years),"
            " or add an `ages` table under [data]."
        )
        raise InputError(problem, remedy, file=dataset.spec.label)


def _by_stock(dataset: Dataset, key: str) -> dict[str, float]:
    given, label = getattr(dataset.spec.life_history, key), dataset.spec.label
    if not isinstance(given, dict):
        return dict.fromkeys(dataset.stocks, given)
    for name in sorted(set(given) - set(dataset.stocks)):
        problem = f"life_history.{key}: '{name}' is not a stock."
        raise InputError(problem, suggest(name, dataset.stocks), file=label)
    if absent := [stock for stock in dataset.stocks if stock not in given]:
        problem = f"life_history.{key} has no value for {listing(absent)}."
        raise InputError(problem, "Give one for every stock.", file=label)
    return given


def _check_lags(dataset: Dataset, maturity: dict[str, float]) -> None:
    """Fish cannot spawn in the model before they recruit. Counted recruits have their own age."""
    if dataset.has("biomass", "recruits"):
        return
    for stock, lag in zip(dataset.stocks, dataset.lags, strict=True):
        if lag > (first_spawning := int(np.ceil(maturity[stock]))):
            problem = (
                f"{stock} matures at age {maturity[stock]:g}, but with a recruit_lag of {lag} no"
                " fish would spawn so young."
            )
            remedy = f"Set life_history.recruit_lag = {first_spawning}, or correct age_at_maturity."
            raise InputError(problem, remedy, file=dataset.spec.label)
