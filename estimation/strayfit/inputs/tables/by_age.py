"""A series that is given by age, in columns or in rows, as one row a year with a column an age."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from strayfit.inputs.ledger import FILE, ROW, Ledger, refuse, without_repeats
from strayfit.inputs.schema import PART, Column, plain, split_header
from strayfit.inputs.tables.headers import Header
from strayfit.inputs.tables.units import is_percent
from strayfit.spec import Source
from strayfit.spec.life_history import OLDEST_RETURN
from strayfit.support.records import listing

BY_BROOD = re.compile(r"brood|class|cohort|birth|parent|^by$")
_TITLE = re.compile(r"([a-z_]*?)_?(\d(?:_?(?:sub_?)?\d)?)(?:_?(?:plus|yo|yrs?|years?|olds?))*")
_FILLER = re.compile(r"age_?class|ages?|total|ocean_?fw|_at_|_|^[xan]$")
_SUBJECTS = {
    "recruits": r"r|recs?|recruits?",
    "fish": r"|ret|returns?|run",
    "spawners": r"esc|escapement|spawners?",
    "catch": r"catch|harvest",
    "share": r"p|prop|proportion|pct|percent|share",
}
_FINISHED = re.compile(r"use_?flag|(is_|brood_)?(completed?|finished)(_brood|_flag)?")
NO_LOG = "Leave it empty if it is unknown. A true zero has no log: give a small value."
_AMOUNTS = ["spawners", "catch", "recruits", "returns"]


class AgeClass(NamedTuple):
    """What a column holds, of fish of one total `age`. Several may have the same."""

    subject: str
    age: int
    title: str

    @property
    def name(self) -> str:
        """Its column's."""
        return f"{self.subject} aged {self.age}: {self.title}"


def age_classes(columns: "pd.Index | dict[str, str]") -> list[AgeClass]:
    """Those among these columns."""
    found = (re.fullmatch(r"(\w+) aged (\d+): (.*)", name, re.DOTALL) for name in columns)
    return [AgeClass(each[1], int(each[2]), each[3]) for each in found if each]


def total_ages(labels: list[str]) -> list[int] | None:
    """Years from the parents' spawning to return, or None if these are no ages of return.

    A European age x.y has x winters in fresh water and y at sea, so is x + y + 1. Gilbert and
    Rich's 5 sub 2 gives the total first, and its second digit is never the larger.
    """
    digits = [re.sub(r"_|sub", "", plain(label)) for label in labels]
    if any(re.search(r"\d[.,]\d", label) for label in labels):  # a spreadsheet shows 1.0 as 1
        digits = [each.ljust(2, "0") for each in digits]
    if all(re.fullmatch(r"\d", each) for each in digits):
        ages = [int(each) for each in digits]
    elif all(re.fullmatch(r"\d\d", each) for each in digits):
        pairs = [(int(each[0]), int(each[1])) for each in digits]
        total_first = all(x >= y >= 1 for x, y in pairs) and max(pairs)[0] >= 4
        ages = [x if total_first else x + y + 1 for x, y in pairs]
    else:
        return None
    return ages if min(ages) >= 1 and max(ages) <= OLDEST_RETURN else None


def with_age_columns(header: Header, source: Source) -> Header:
    """Also read the columns by age or the column of ages, and a flag of finished broods."""
    if header.table != "biomass" or "year" not in header.positions:
        return header
    positions, free = dict(header.positions), header.unread_positions(source)
    summed = [at for name, at in positions.items() if name.partition(PART)[0] == "recruits"]
    if classes := _classes_in(header, summed):
        positions = {name: at for name, at in positions.items() if at not in summed}
        classes = {at: each._replace(subject="listed") for at, each in classes.items()}
    classes = classes or _classes_in(header, free)
    if header.wide and not (classes and len(classes) >= len(free) - 1):
        return header
    positions |= {each.name: at for at, each in classes.items()}
    titles = {at: plain(header.cells[at]) for at in free}
    ages = [at for at in free if re.fullmatch(r"(total_|european_)?age(_?class)?", titles[at])]
    if ages and not classes and _has_several_rows_a_year(header):
        positions["age_class"] = ages[0]
    if classes or BY_BROOD.search(plain(header.cells[positions["year"]])):
        flags = [at for at in free if _FINISHED.fullmatch(titles[at])]
        positions |= {"finished": flags[0]} if flags else {}
    return replace(header, positions=positions, wide=False)


def _has_several_rows_a_year(header: Header) -> bool:
    """Beside an assessment's limits or age of recruits, an `age` is something else."""
    return set(header.positions) <= {"stock", "year", "simulated", *_AMOUNTS}


def _classes_in(header: Header, places: list[int]) -> dict[int, AgeClass]:
    """By position, the columns of each subject that has several ages."""
    labels: dict[str, dict[int, str]] = {}
    for at in places:
        stem, remark = split_header(header.cells[at])
        if found := _TITLE.fullmatch(stem):
            word = _FILLER.sub("", found[1])
            subjects = (name for name, words in _SUBJECTS.items() if re.fullmatch(words, word))
            if subject := next(subjects, None):
                subject = "share" if is_percent(remark) else subject
                labels.setdefault(subject, {})[at] = found[2]
    classes = {}
    for subject, own in labels.items():
        if len(own) > 1 and (ages := total_ages(list(own.values()))):
            for at, age in zip(own, ages, strict=True):
                classes[at] = AgeClass(subject, age, header.cells[at])
    return classes


def with_kinds(columns: list[Column], titles: dict[str, str], source: Source) -> list[Column]:
    """With the columns that `with_age_columns` found. One age may have no fish, and so may the
    total of a brood that has yet to return."""
    classes = age_classes(titles)
    found = [Column(c.name, "number" if c.subject == "share" else "catch") for c in classes]
    found += [Column("finished", "flag")] * ("finished" in titles)
    may_be_zero = {"recruits"} if found and not source.zero_as else set()
    if "age_class" in titles:
        found.append(Column("age_class", "text"))
        may_be_zero = {"recruits", "spawners"}
    return [replace(c, kind="catch") if c.name in may_be_zero else c for c in columns] + found


def one_row_a_year(table: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """Rows by age become columns. An amount that is repeated at every age is the year's own."""
    if "age_class" in table:
        table = _widened(table, ledger)
    if age_classes(table.columns) and "recruits" not in table:
        table = table.assign(recruits=np.nan)
    return table


def _widened(table: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    keys, file = list(table.columns.intersection(["stock", "year"])), table[FILE].iloc[0]
    if not table.duplicated(keys).any():
        ledger.notice(f"{file}: the column of ages is not used, since each year has one row.")
        for name in table.columns.intersection(["spawners", "recruits"]):
            refuse(table, table[name] == 0, name, "this is 0.", NO_LOG)
        return table.drop(columns="age_class")
    table = without_repeats("biomass", table, [*keys, "age_class"], ledger)
    labels = sorted(set(table["age_class"]))
    ages = total_ages([re.sub(r"(?i)^age[ _-]?", "", label) for label in labels]) or []
    problem = f"these are not ages at return: {listing(labels)}."
    remedy = 'Write them as 4 or as 1.2. To add the rows up, set sum_over = ["age"] for this file.'
    refuse(table, np.full(len(table), not ages), "age", problem, remedy)
    groups = table.groupby(keys, sort=False)
    years = groups[list(table.columns.intersection(["finished", "simulated", FILE, ROW]))].first()
    for name in table.columns.intersection(_AMOUNTS):
        if (groups[name].nunique() <= 1).all():
            years[name] = groups[name].first()
            continue
        # An age that has no row had no fish, where a blank cell is unknown.
        by_age = table.set_index([*keys, "age_class"])[name].unstack(fill_value=0.0)
        for label, age in zip(labels, ages, strict=True):
            own = AgeClass("fish" if name == "returns" else name, age, label).name
            years[own] = by_age[label]
            ledger.read_as("biomass", file, own, own, "")
    return years.reset_index()
