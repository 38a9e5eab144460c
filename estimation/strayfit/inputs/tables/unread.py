"""The rule on columns that are not read: one that could change the answer stops the run.

It could if it parts the rows into kinds or blocks of years; if it holds an error, a unit or a flag
of what is read; or if it may be a column that the table lacks, for which a default would stand in.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from strayfit.inputs.advice import Doubt, Options, refusal
from strayfit.inputs.cells.delimited import is_number
from strayfit.inputs.ledger import Ledger
from strayfit.inputs.schema import ERRORS, error_column, plain
from strayfit.inputs.tables import sorting, titles, uncertainty
from strayfit.inputs.tables.headers import Header
from strayfit.inputs.tables.units import distance_unit, mass_unit, multiplier, unit_columns_of
from strayfit.inputs.tables.unread_column import Unread
from strayfit.spec import Source
from strayfit.support.records import listing

# Numbered tags: at least this share of the codes that come back do so once.
_ONCE, _FEWEST_NUMBERED = 0.7, 20
_DEFAULTS = {
    "recoveries": {"count": "each row would be one fish"},
    "releases": {"released": "the numbers released would be unknown"},
    "dispersal_rates": {"recovered": "the rates would have no sample sizes"},
    "sampling": {"scanned": "all the catch would be taken as scanned"},
    "occupancy": {"index": "every row would be an occupied site"},
    "biomass": {"catch": "the catch would be unknown", "recruits": "the recruits would be unknown"},
}
_INSTEAD = {
    "catch": {"landings"},
    "recruits": {"recruit_numbers"},
    "index": {"occupied"},
    "scanned": {"reporting_rate"},
}


def doubts_of(columns: list[Unread]) -> list[Doubt]:
    """The first reason, if any, to ask about each of one file's columns."""
    rules = (
        sorting.not_observed,
        sorting.flag,
        _unit,
        _error,
        sorting.kinds,
        _season,
        _lacking,
        sorting.blocks,
    )
    found = (
        next((doubt for rule in rules for doubt in rule(column)), None)
        for column in columns
        if column.distinct
    )
    return _one_answer([doubt for doubt in found if doubt])


def _one_answer(doubts: list[Doubt]) -> list[Doubt]:
    """Where several may be one column of ours: parts of a catch are summed, the names of a survey
    are joined, and otherwise the likeliest is advised."""
    wanted: dict[str, list[Doubt]] = {}
    for doubt in sorted(doubts, key=lambda d: (d.by_shape, "total" not in plain(d.title))):
        if doubt.may_be:
            wanted.setdefault(doubt.may_be, []).append(doubt)
    advised: dict[str, Options] = {}
    for name, rivals in wanted.items():
        first, *others = rivals
        if others and (name == "survey" or (name == "catch" and "total" not in plain(first.title))):
            given = (each for d in rivals for each in _as_list(d.if_so["columns"], name))
            joint = {"columns": {name: list(dict.fromkeys(given))}}
            advised |= {d.title: joint for d in rivals}
        else:
            advised |= {d.title: d.if_not for d in others}
    return [replace(d, if_so=advised.get(d.title, d.if_so)) for d in doubts]


def _as_list(columns: object, name: str) -> list[str]:
    given = columns[name] if isinstance(columns, dict) else []
    return [given] if isinstance(given, str) else given


def _unit(column: Unread) -> Iterator[Doubt]:
    unit_of = distance_unit if column.table == "distances" else mass_unit
    if column.table not in {*sorting.OF_MASS, "distances"} or column.source.unit:
        return
    texts = [text.casefold() for text in column.distinct]
    shown = listing(map(repr, column.distinct), 4)
    if all(map(unit_of, texts)) and not titles.is_about_another(column.title, column.header):
        why = f"this may be the unit ({shown}) of what is read."
        yield column.doubt(why, {"columns": {"unit": column.title}})
    elif titles.MULTIPLIER.search(column.name) and any((multiplier(t) or 1) != 1 for t in texts):
        why = f"the values may be in multiples of this ({shown})."
        yield column.doubt(why, {"columns": {"multiplier": column.title}})


def changing_units(
    table: str, header: Header, read: pd.DataFrame, source: Source, file: str
) -> list[Unread]:
    """An index may be in any unit, so one that cannot be converted only tells surveys apart."""
    names = [name for name in unit_columns_of("index") if table == "index" and name in read]
    return [
        Unread(table, header, header.positions[name], read[name], read, source, file)
        for name in names
        if not all(mass_unit(text.casefold()) for text in read[name].cat.categories)
    ]


def _error(column: Unread) -> Iterator[Doubt]:
    """One that plainly belongs to a column has been read already."""
    subjects = [
        name
        for name in uncertainty.WITH_ERRORS.get(column.table, [])
        if name in column.read and not any(error_column(name, e) in column.read for e in ERRORS)
    ]
    if not subjects or column.header.wide or not any(map(is_number, column.distinct)):
        return
    found = uncertainty.error_in(column.title, column.header.cells)
    if found and uncertainty.subject_of(column.position, column.header) == "?":
        name = error_column(subjects[0], found[0])
    elif not found and titles.UNCERTAINTY.search(column.name):
        name = error_column(subjects[0], "cv")
    else:
        return
    why = f"this may be the error of the {subjects[0]} (`{name}`)."
    yield replace(column.doubt(why, {"columns": {name: column.title}}), may_be=name)


def _season(column: Unread) -> Iterator[Doubt]:
    """Tags that are dated only by year would be followed a year at a time."""
    other = {"releases": "rec", "recoveries": "rel"}.get(column.table)
    if not other or column.name.startswith(other) or not titles.SEASON.search(column.name):
        return
    if {"half", "quarter", "month", "date"} & set(column.read) or not column.is_whole:
        return
    seasons = sorted(int(re.sub(r"[ ,]|\..*", "", text)) for text in column.distinct)
    if 1 <= seasons[0] <= seasons[-1] <= 12 and seasons[-1] > 1:
        ours = "quarter" if seasons[-1] <= 4 else "month"
        why = (
            f"this may be the {ours} of the year. Map it as `half`, `quarter` or `month`, whichever"
            " it is. Without that, fish are followed a year at a time."
        )
        yield column.doubt(why, {"columns": {ours: column.title}})


def _lacking(column: Unread) -> Iterator[Doubt]:
    present = {*column.read, *column.source.constants}
    if column.header.wide or not column.is_numeric:
        return
    for name, otherwise in _DEFAULTS.get(column.table, {}).items():
        if present & {name, *_INSTEAD.get(name, ())}:
            continue
        by_title = bool(titles.MAY_BE[name].search(column.name))
        if name in {"count", "released", "recovered"}:
            fits = column.is_whole and not titles.is_measure_of_a_fish(column.name)
            # Without the column each recovery counts once, so ones change nothing.
            fits &= name != "count" or set(column.distinct) != {"1"}
            # One fish a row repeats its codes and places; a table of sums does not.
            fits = fits and (by_title or (name != "recovered" and not _repeats(column.read)))
        elif name == "index":
            fits = any(not re.search(r"[1-9]", text) for text in column.distinct)
        else:
            fits = by_title or (name == "scanned" and "harvest_rate" not in present)
        if fits and not uncertainty.error_in(column.title):
            why = f"this may be `{name}`. Without that, {otherwise}."
            doubt = column.doubt(why, {"columns": {name: column.title}})
            yield replace(doubt, may_be=name, by_shape=not by_title)


def _repeats(read: pd.DataFrame) -> bool:
    return bool(read.filter(["code", "stock", "year", "date"]).duplicated().any())


def ask(parts: dict[str, list[pd.DataFrame]], ledger: Ledger) -> None:
    """Refuse, all at once, the doubts that the other files have not settled."""
    read = {(row.file, row.header) for row in ledger.columns.itertuples()}
    doubts = [
        doubt
        for doubt in ledger.doubts
        # A file that is named for two tables may have this column for the other.
        if not ((doubt.file, doubt.title) in read and doubt.is_of_unread)
        and not (doubt.may_be in _DEFAULTS["biomass"] and _has(parts["biomass"], doubt.may_be))
    ]
    counts = [doubt for doubt in doubts if doubt.may_be in {"count", "released"}]
    if counts and _are_single_fish(parts):
        doubts = [doubt for doubt in doubts if doubt not in counts or _counts_rows(doubt)]
    if doubts:
        raise refusal(doubts, ledger.sources)


def _has(parts: list[pd.DataFrame], name: str) -> bool:
    return any(name in part for part in parts)


def _counts_rows(doubt: Doubt) -> bool:
    """Beside numbered tags, only a title such as 'number of fish' is reason to ask."""
    return bool(titles.NUMBER_OF_FISH.search(uncertainty.words_of(doubt.title)))


def _are_single_fish(parts: dict[str, list[pd.DataFrame]]) -> bool:
    """Whether the tags are numbered, each on one fish, so that no row can stand for several."""
    tables = [parts.get(key, []) for key in ("releases", "recoveries")]
    if not all(each and all("code" in part for part in each) for each in tables):
        return False
    releases, recoveries = (pd.concat(each, ignore_index=True) for each in tables)
    if "released" in releases:
        return bool((releases["released"] == 1).all())
    times = recoveries["code"].value_counts()
    return releases["code"].nunique() >= _FEWEST_NUMBERED and (times == 1).mean() >= _ONCE
