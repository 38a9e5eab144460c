"""Brings what files say of themselves, and their ways of dating recruits, to our conventions."""

from typing import Any

import numpy as np
import pandas as pd

from strayfit.inputs.ledger import FILE, ROW, Ledger
from strayfit.inputs.schema import plain
from strayfit.spec import Spec
from strayfit.support.errors import InputError
from strayfit.support.records import listing

_RECRUITS = ["recruits", "recruits_low", "recruits_high"]
_BY_BIRTH = ("brood", "class", "cohort", "birth", "parent")


def with_stated_life(spec: Spec, ledger: Ledger) -> Spec:
    """Take what the files state of the recruits, where the spec is silent."""
    for (key, file), unread in ledger.unread.items():
        for title, cells in unread.items() if key == "biomass" else []:
            if plain(title).replace("_", "") == "recruitmentage":  # ICES's standard graphs
                for age in {int(cell) for cell in cells if cell.isdigit()}:
                    ledger.state("recruit_lag", max(age, 1), file)
                    if age == 0:
                        ledger.state("recruits_dated_by", "birth", file)
    life, changes = spec.life_history, dict[str, Any]()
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


def dated_by_recruitment(biomass: pd.DataFrame, spec: Spec, ledger: Ledger) -> pd.DataFrame:
    """Move recruits that stand on their parents' row, and look for any that seem to."""
    life, columns = spec.life_history, list(biomass.columns.intersection(_RECRUITS))
    if life.recruits_dated_by == "birth":
        keys = ["stock", "year"]
        born = biomass.dropna(subset="recruits").assign(year=biomass["year"] + life.recruit_lag)
        moved = born.drop(
            columns=born.columns.difference([*keys, *columns, "simulated", FILE, ROW])
        )
        rest = biomass.assign(**dict.fromkeys(columns, np.nan))
        return (
            rest.set_index(keys).combine_first(moved.set_index(keys)).reset_index()[biomass.columns]
        )
    remedy = 'If they stand on their parents\' row, set life_history.recruits_dated_by = "birth".'
    if "recruits_dated_by" in life.model_fields_set:
        return biomass
    for row in ledger.columns.query(
        "table == 'biomass' and column in ['year', 'recruits']"
    ).itertuples():
        if (
            any(word in plain(row.header) for word in _BY_BIRTH)
            and biomass["recruits"].notna().any()
        ):
            remedy += ' If not, set it to "recruitment".'
            raise InputError(
                "recruits seem to be dated by birth.", remedy, file=row.file, column=row.header
            )
    early = []
    for stock, rows in biomass.dropna(subset="spawners").sort_values("year").groupby("stock"):
        blank = rows["recruits"].isna().to_numpy()
        if (
            not blank[: -life.recruit_lag].any()
            and blank[-life.recruit_lag :].all()
            and not blank.all()
        ):
            early.append(stock)
    if early:
        ledger.warn(
            f"Recruits are blank in just the last {life.recruit_lag} years of {listing(early)}, as"
            f" if dated by year class. They are read as dated by the year they recruit. {remedy}"
        )
    return biomass
