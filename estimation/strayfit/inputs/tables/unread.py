"""The rule on columns that are not read: one that could change the answer stops the run.

It could if it parts the rows into kinds or blocks of years; if it holds an error, a unit or a flag
of what is read; or if it may be a column that the table lacks, for which a default would stand in.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from strayfit.inputs.advice import Doubt, Options, refusal
from strayfit.inputs.cells.delimited import is_number
from strayfit.inputs.ledger import Ledger
from strayfit.inputs.schema import ERRORS, TABLES, error_column, plain
from strayfit.inputs.tables import titles, uncertainty
from strayfit.inputs.tables.headers import Header
from strayfit.inputs.tables.units import distance_unit, mass_unit, multiplier, unit_columns_of
from strayfit.spec import Source
from strayfit.support.errors import spans
from strayfit.support.records import listing

MOST_DISTINCT = 500
_MOST_KINDS = 12
# Numbered tags: at least this share of the codes that come back do so once.
_ONCE, _FEWEST_NUMBERED = 0.7, 20
_WHOLE = re.compile(r"\d[\d ,]*(\.0+)?")
# The columns that tell one row from another; and ours for rows of different kinds, if any.
_KEYS = {
    "biomass": (["stock", "year"], ""),
    "second_biomass": (["stock", "year"], ""),
    "index": (["stock", "survey", "year"], "survey"),
    "covariates": (["name", "year", "month", "date"], ""),
    "dispersal_rates": (["programme", "stock", "year"], "programme"),
    "strays": (["programme", "source", "destination", "first_year", "last_year"], "programme"),
    "sampling": (["stock", "year", "stratum", "fleet", "month"], "fleet"),
    "ages": (["stock", "age"], ""),
    "distances": (["source", "destination"], ""),
}
_IN_TIME = {"biomass", "second_biomass", "index", "covariates", "dispersal_rates"}
_OF_MASS = {"biomass", "second_biomass", "index"}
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


@dataclass(frozen=True)
class Unread:
    """A column that is not read, beside the text of those that are."""

    table: str
    header: Header
    position: int
    cells: pd.Series
    read: pd.DataFrame
    source: Source
    file: str

    @property
    def title(self) -> str:
        return self.header.cells[self.position]

    @cached_property
    def name(self) -> str:
        return uncertainty.words_of(self.title)

    @cached_property
    def distinct(self) -> list[str]:
        return list(self.cells.cat.categories[:MOST_DISTINCT])

    @cached_property
    def labels(self) -> pd.Series:
        return self.cells.astype(object).fillna("")

    @cached_property
    def is_numeric(self) -> bool:
        return all(map(is_number, self.distinct))

    @cached_property
    def is_whole(self) -> bool:
        return all(map(_WHOLE.fullmatch, self.distinct))

    def doubt(self, why: str, if_so: Options) -> Doubt:
        if_not = {"ignore": [self.title]}
        return Doubt(self.table, self.source, self.file, self.title, why, if_so, if_not)

    def only(self, kept: list[str]) -> Options:
        return {"only": {self.title: kept[0] if len(kept) == 1 else kept}}

    def among(self, names: list[str]) -> "pd.api.typing.SeriesGroupBy":
        """Its labels, grouped by those of these columns that are read."""
        keys = [self.read[name].cat.codes for name in names if name in self.read]
        return self.labels.groupby(keys or pd.Series(0, self.read.index))


def doubts_of(columns: list[Unread]) -> list[Doubt]:
    """The first reason, if any, to ask about each of one file's columns."""
    rules = (_not_observed, _flag, _unit, _error, _kinds, _season, _lacking, _blocks)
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


def _not_observed(column: Unread) -> Iterator[Doubt]:
    if column.table in _IN_TIME and not column.is_numeric:
        labels = list(column.labels.unique())
        modelled = [text for text in labels if titles.NOT_OBSERVED.search(plain(text))]
        if modelled and (kept := [text for text in labels if text not in modelled]):
            why = f"its rows of {listing(modelled, 4)} may be a model's, and not history."
            yield column.doubt(why, column.only(kept))


def _flag(column: Unread) -> Iterator[Doubt]:
    says_bad, says_good = (w.search(column.name) for w in (titles.MARKS_BAD, titles.MARKS_GOOD))
    if not (says_bad or says_good or titles.QUALITY.search(column.name)):
        return
    if len(column.distinct) > _MOST_KINDS or not (column.is_whole or not column.is_numeric):
        return
    labels = list(column.labels.value_counts().index)
    answers = {text: titles.yes_or_no(text) for text in labels if text}
    if len(labels) < 2 or all(titles.HARMLESS.fullmatch(plain(text)) for text in labels):
        return
    if (says_bad or says_good) and None not in answers.values():
        # A blank is the opposite of the one answer given, and is kept beside both.
        blank_is_good = bool(says_bad) or not all(answers.values())
        good = {text for text, yes in answers.items() if yes != bool(says_bad)}
        kept = [text for text in labels if text in good or (not text and blank_is_good)]
    elif column.table in _KEYS or any(titles.BAD.search(plain(text)) for text in labels):
        kept = [text for text in labels if not titles.BAD.search(plain(text))]
        kept = kept if len(kept) < len(labels) else labels[:1]
    else:  # among tags, a flag may as well be a ship's
        return
    if kept and len(kept) < len(labels):
        marked = listing((repr(text) for text in labels if text not in kept), 4)
        yield column.doubt(f"this may mark rows ({marked}) as not to be used.", column.only(kept))


def _unit(column: Unread) -> Iterator[Doubt]:
    unit_of = distance_unit if column.table == "distances" else mass_unit
    if column.table not in {*_OF_MASS, "distances"} or column.source.unit:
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


def _is_label(column: Unread) -> bool:
    """Whether it sorts the rows, and does not measure them or remark on them."""
    if titles.REMARK.search(column.name) or 2 * len(column.distinct) > max(len(column.cells), 4):
        return False
    if not column.is_numeric or titles.is_kind(column.name):
        return True
    # Beside an index, any number that stays the same for years may be a vessel's or a catchability.
    coded = column.is_whole and all(len(text) < 3 for text in column.distinct)
    coded |= column.table == "index" and not uncertainty.error_in(column.title)
    return coded and column.cells.notna().all() and not titles.MEASURE.search(column.name)


def _as_ours(column: Unread, ours: str, found: str) -> Doubt:
    given = column.source.summed.get(ours) or [
        column.header.cells[at] for name, at in column.header.positions.items() if name == ours
    ]
    mapped = {ours: [*given, column.title] if given else column.title}
    doubt = column.doubt(f"{found}, so each may be a `{ours}`.", {"columns": mapped})
    return replace(doubt, may_be=ours)


def _kinds(column: Unread) -> Iterator[Doubt]:
    """Rows that would be taken for the same differ in it."""
    keys, ours = _KEYS.get(column.table, ([], ""))
    if not (keys and _is_label(column)) or column.among(keys).nunique().max() < 2:
        return
    labels = list(column.labels.unique())
    found = f"it parts the rows into kinds ({listing(labels, 4)})"
    # A long table may name in this column what each row holds.
    held = {h for c in TABLES[column.table] if c.name in column.read for h in c.headers}
    wholes = [t for t in labels if titles.WHOLE.fullmatch(plain(t)) or plain(t) in held]
    seasonal, partial = (w.search(column.name) for w in (titles.SEASON, titles.PART))
    partial = partial or all(titles.REMOVALS.fullmatch(plain(text)) for text in labels)
    rival = titles.VERSION.search(column.name)
    named = column.header.wide or "stock" in column.read or "stock" in column.source.constants
    free = ours and not column.header.wide and (ours == "survey" or ours not in column.read)
    if wholes:
        yield column.doubt(
            f"{found}, of which one may be all that is meant.", column.only(wholes[:1])
        )
    elif "stock" in keys and not named and titles.PLACE.search(column.name):
        yield _as_ours(column, "stock", found)
    elif free and not rival:
        yield _as_ours(column, ours, found)
    elif column.table in _OF_MASS and seasonal:
        why = (
            f"{found}, which may be seasons: a biomass is then their mean, and catch and recruits"
            f" their sum. For the spawning season alone, in a file with no catch, use `only`."
        )
        yield column.doubt(why, {"mean_over": [column.title]})
    elif column.table in _OF_MASS and partial:
        yield column.doubt(f"{found}, which may be parts to sum.", {"sum_over": [column.title]})
    elif "stock" in keys and not named and not (rival or partial):
        yield _as_ours(column, "stock", found)
    else:
        why = f"{found}, of which only one may be meant; put that one in place of '{labels[-1]}'."
        yield column.doubt(why, column.only(labels[-1:]))


def _blocks(column: Unread) -> Iterator[Doubt]:
    """It changes in the course of one series."""
    if column.table not in _IN_TIME or "year" not in column.read or not _is_label(column):
        return
    if titles.OF_AN_ERA.search(column.name) or titles.is_about_another(column.title, column.header):
        return
    if all(titles.HARMLESS.fullmatch(plain(text)) for text in column.distinct):
        return
    keys, ours = _KEYS[column.table]
    years = column.read["year"].astype(object).fillna("")
    by_year = replace(
        column,
        cells=column.cells.iloc[order := years.to_numpy(str).argsort(kind="stable")],
        read=column.read.iloc[order],
    )
    series = by_year.among([key for key in keys if key not in {"year", "month", "date"}])
    kinds = series.nunique()
    runs = series.agg(lambda labels: (labels != labels.shift()).sum())
    in_blocks = (kinds > 1) & (runs == kinds) & (kinds <= _MOST_KINDS)
    # Surveys may take turns, and a note on some years is no survey.
    in_turn = titles.is_kind(column.name) or (
        ours == "survey" and not column.is_numeric and column.cells.notna().all()
    )
    in_turn = in_turn and not titles.OF_TIME.search(column.name)
    if not (in_blocks.any() or (in_turn and (kinds > 1).any())):
        return
    whole_years = pd.to_numeric(years.str[:4], errors="coerce").dropna()
    each = (
        (
            f"{text or 'blank'} in {spans(own, most=2)}"
            for text, own in whole_years.groupby(column.labels[whole_years.index], sort=False)
        )
        if whole_years.index.is_unique
        else iter(column.distinct)
    )
    found = f"it parts the years ({listing(each, 4)})"
    if ours and not column.header.wide and (ours == "survey" or ours not in column.read):
        yield _as_ours(column, ours, found)
    else:
        why = f"{found}, so they may not be one series."
        yield column.doubt(why, column.only([column.labels.mode().iloc[0]]))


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
        if not ((doubt.file, doubt.title) in read and "ignore" in doubt.if_not)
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
