"""Brings what files say of themselves, and their ways of dating recruits, to our conventions."""

import numpy as np
import pandas as pd

from strayfit.inputs.cleaning import with_columns
from strayfit.inputs.ledger import FILE, ROW, Ledger, refuse
from strayfit.inputs.schema import plain
from strayfit.inputs.tables.by_age import BY_BROOD
from strayfit.spec import Spec
from strayfit.support.errors import InputError
from strayfit.support.records import listing

_RECRUITS = ["recruits", "recruits_low", "recruits_high"]


def with_stated_life(spec: Spec, ledger: Ledger) -> Spec:
    """Take what the files state of the recruits, where the spec is silent."""
    life, changes = spec.life_history, dict[str, object]()
    for setting, by_value in ledger.stated.items():
        files = listing(dict.fromkeys(by_value.values()))
        value = next(iter(by_value))
        if setting in life.model_fields_set:
            if setting == "recruit_lag" and set(by_value) != {life.recruit_lag}:
                ledger.warn(
                    f"{files}: recruits are of age {value}, and recruit_lag is {life.recruit_lag}."
                )
        elif len(by_value) > 1:
            problem = f"they imply different values of {setting}: {listing(by_value)}."
            raise InputError(problem, f"Set life_history.{setting}.", file=files)
        else:
            changes[setting] = value
            ledger.notice(f"{files}: life_history.{setting} is taken as {value}.")
    spec = spec.changed(life_history=changes) if changes else spec
    if spec.life_history.recruit_unit and spec.population.model == "mass_balance":
        remedy = "Give `recruit_numbers` and `recruit_weight`, or use the state-space model."
        raise InputError("the mass balance needs recruits as biomass.", remedy, file=spec.label)
    return spec


def with_lags(
    biomass: pd.DataFrame, stocks: pd.DataFrame, spec: Spec, ledger: Ledger
) -> tuple[pd.DataFrame, pd.DataFrame, Spec]:
    """Recruits in the year that they recruit, and each stock's `recruit_lag`.

    A lag comes from the `stocks` table, or else the spec, or else the file's age of recruits.
    """
    life, ages = spec.life_history, _stated_ages(biomass).reindex(stocks["stock"])
    biomass = biomass.drop(columns="recruit_age", errors="ignore")
    own = with_columns(stocks, recruit_lag=np.nan).set_index("stock")["recruit_lag"]
    problem, remedy = (
        "a lag is 1 to 30 years.",
        "For recruits at age 0, give their age at spawning.",
    )
    refuse(stocks, ((own < 1) | (own > 30)).to_numpy(), "recruit_lag", problem, remedy)
    counted = biomass.groupby("stock")["recruits"].count().reindex(own.index) > 0
    file, stated = biomass[FILE].iloc[0], ages.clip(lower=1)
    if "recruit_lag" in life.model_fields_set:
        lags = own.fillna(life.recruit_lag)
    else:
        lags = own.fillna(stated)
        if (unknown := lags.isna() & counted).any():
            ledger.warn(
                f"Nothing gives the age of the recruits of {listing(lags.index[unknown])}, so"
                f" recruit_lag is its default, {life.recruit_lag}. Set life_history.recruit_lag."
            )
        for lag, names in stated[own.isna()].groupby(stated):
            whose = f" for {listing(names.index)}" * (lags.nunique(dropna=False) > 1)
            ledger.notice(f"{file}: life_history.recruit_lag is taken as {lag:g}{whose}.")
        lags = lags.fillna(life.recruit_lag)
    for stock in lags.index[stated.notna() & (stated != lags)]:
        ledger.warn(
            f"{file}: recruits are of age {ages[stock]:g}, and recruit_lag is {lags[stock]:g}."
        )
    lags, changes = lags.astype(int), dict[str, object]()
    if lags.nunique() == 1 and lags.iloc[0] != life.recruit_lag:
        changes["recruit_lag"] = int(lags.iloc[0])
    told = "recruits_dated_by" in life.model_fields_set
    by_birth = pd.Series(life.recruits_dated_by == "birth", ages.index) if told else ages == 0
    if not told and by_birth.any():
        ledger.notice(
            f"{file}: the recruits of {listing(ages.index[by_birth])} are of age 0, so are moved on"
            " from their parents' year."
        )
        changes |= {"recruits_dated_by": "birth"} if by_birth.all() else {}
    if not told:
        _question_dating(biomass[biomass["stock"].map(ages).isna()], lags, ledger)
    if counted.any() or own.notna().any():
        stocks = stocks.assign(recruit_lag=lags.to_numpy())
    spec = spec.changed(life_history=changes) if changes else spec
    return _moved_on(biomass, lags[by_birth]), stocks, spec


def _stated_ages(biomass: pd.DataFrame) -> pd.Series:
    rows = with_columns(biomass, recruit_age=np.nan).dropna(subset=["recruit_age", "recruits"])
    ages = rows.groupby("stock")["recruit_age"]
    problem = "{stock}'s recruits are of another age in an earlier row."
    refuse(
        rows, rows["recruit_age"] != ages.transform("first"), "recruit_age", problem, "Give one."
    )
    return ages.first()


def _moved_on(biomass: pd.DataFrame, lags: pd.Series) -> pd.DataFrame:
    """These stocks' recruits, from their parents' row to their own."""
    keys, columns = ["stock", "year"], list(biomass.columns.intersection(_RECRUITS))
    theirs = biomass["stock"].isin(lags.index)
    born = biomass[theirs].dropna(subset="recruits")
    if born.empty:
        return biomass
    born = born.assign(year=born["year"] + born["stock"].map(lags))
    moved = born.drop(columns=born.columns.difference([*keys, *columns, "simulated", FILE, ROW]))
    rest = biomass.assign(**{name: biomass[name].mask(theirs) for name in columns})
    return rest.set_index(keys).combine_first(moved.set_index(keys)).reset_index()[biomass.columns]


def _question_dating(biomass: pd.DataFrame, lags: pd.Series, ledger: Ledger) -> None:
    """Look for recruits that seem to stand on their parents' row."""
    remedy = (
        'If they stand on their parents\' row, set life_history.recruits_dated_by = "birth", or for'
        ' salmon life_cycle = "spawn_once". If not, set recruits_dated_by = "recruitment".'
    )
    headers = ledger.columns.query("table == 'biomass' and column in ['year', 'recruits']")
    for row in headers.itertuples() if biomass["recruits"].notna().any() else []:
        if BY_BROOD.search(plain(row.header)):
            problem = "recruits seem to be dated by birth."
            raise InputError(problem, remedy, file=row.file, column=row.header)
    early: dict[int, list[str]] = {}
    for stock, rows in biomass.dropna(subset="spawners").sort_values("year").groupby("stock"):
        blank, lag = rows["recruits"].isna().to_numpy(), lags[stock]
        if not blank[:-lag].any() and blank[-lag:].all() and not blank.all():
            early.setdefault(lag, []).append(str(stock))
    for lag, names in early.items():
        problem = (
            f"recruits are blank in just the last {lag} year{'s' if lag > 1 else ''} of"
            f" {listing(names)}, as if dated by year class."
        )
        raise InputError(problem, remedy, file=biomass[FILE].iloc[0], column="recruits")
