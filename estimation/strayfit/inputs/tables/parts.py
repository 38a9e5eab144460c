"""Rows that are parts of a year's total, or its seasons, made into one row a year."""

import pandas as pd

from strayfit.inputs.ledger import FILE, ROW, Ledger, refuse
from strayfit.spec import Source
from strayfit.support.errors import InputError, spans
from strayfit.support.records import listing

_KEYS = ["stock", "survey", "year"]
# What stands in the sea at any time, and what adds up through a year.
_STANDING = ["spawners", "index"]
_FLOWS = ["catch", "recruits", "recruit_numbers"]
_SAME_IN_EACH = ["recruit_age", "simulated", FILE, ROW]


def combined(
    key: str, table: pd.DataFrame, labels: pd.DataFrame, source: Source, ledger: Ledger
) -> pd.DataFrame:
    """`labels` has, for each row of the table, its cells in `sum_over` and `mean_over`."""
    file = table[FILE].iloc[0]
    amounts = list(table.columns.intersection(_STANDING + _FLOWS))
    if key not in {"biomass", "second_biomass", "index"} or not amounts:
        problem = "`sum_over` and `mean_over` are for spawners, catch, recruits or an index."
        raise InputError(problem, "Choose rows with `only`.", file=file)
    keys = list(table.columns.intersection(_KEYS))
    seasons = [f"season {n}" for n in range(len(source.mean_over))]
    parts = [f"part {n}" for n in range(len(source.sum_over))]
    own = list(table.columns.intersection(_SAME_IN_EACH))
    if lost := list(table.columns.difference([*keys, *amounts, *own])):
        ledger.warn(f"{file}: {listing(lost)} cannot be combined over rows, and is not used.")
    table = table.join(labels.set_axis([*parts, *seasons], axis="columns"))
    problem = f"a second row for {{year:.0f}} with the same {listing(labels.columns)}."
    remedy = "Name every column in which they differ, or correct the wrong one."
    refuse(table, table.duplicated([*keys, *parts, *seasons]), "year", problem, remedy)
    for over, left, titles in ((parts, seasons, source.sum_over), (seasons, [], source.mean_over)):
        if over:
            groups = table.groupby([*keys, *left], sort=False, dropna=False)
            merged = groups[own].first()
            for name in amounts:
                merged[name], how = _one_value(groups[name], name, over is seasons, file, ledger)
                ledger.notice(f"{file}: {name} is {how} {listing(titles)}.")
            table = merged.reset_index()
    for name in table.columns.intersection([*_STANDING, "recruits"]):
        remedy = "Leave it empty if it is unknown. A true zero has no log: give a small value."
        refuse(table, table[name] == 0, name, "every part of {year:.0f} is 0.", remedy)
    return table


def _one_value(
    groups: "pd.api.typing.SeriesGroupBy", name: str, seasonal: bool, file: str, ledger: Ledger
) -> tuple[pd.Series, str]:
    """Each year's value, and in words how it was found."""
    if seasonal and name in _STANDING:
        # A season in which a model counts no spawners holds 0.
        seasons = groups.agg(lambda values: (values > 0).sum())
        return groups.sum(min_count=1) / seasons.clip(lower=1), "the mean over"
    several = groups.count() > 1
    alike = groups.nunique()[several] == 1
    if alike.all() and groups.first()[several].nunique() > 1:
        return groups.first(), "taken once, since it is repeated for each"
    total = groups.sum(min_count=1)
    if name == "catch" and (partial := total.notna() & (groups.count() < groups.size())).any():
        years = spans(partial[partial].index.get_level_values("year"), most=6)
        ledger.warn(
            f"{file}: part of the catch is blank in {years}, so the whole is unknown then."
            " Write 0 where there was none."
        )
        total = total.mask(partial)
    return total, "the sum over"
