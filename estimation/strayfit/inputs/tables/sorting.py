"""Unread columns that sort the rows: into history and forecast, good and bad, kinds or eras."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from strayfit.inputs.advice import Doubt
from strayfit.inputs.schema import TABLES, plain
from strayfit.inputs.tables import titles, uncertainty
from strayfit.inputs.tables.unread_column import Unread
from strayfit.support.errors import spans
from strayfit.support.records import listing

_MOST_KINDS = 12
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
OF_MASS = {"biomass", "second_biomass", "index"}


def not_observed(column: Unread) -> Iterator[Doubt]:
    """It calls some rows a forecast or an equilibrium."""
    if column.table in _IN_TIME and not column.is_numeric:
        labels = list(column.labels.unique())
        modelled = [text for text in labels if titles.NOT_OBSERVED.search(plain(text))]
        if modelled and (kept := [text for text in labels if text not in modelled]):
            why = f"its rows of {listing(modelled, 4)} may be a model's, and not history."
            yield column.doubt(why, column.only(kept))


def flag(column: Unread) -> Iterator[Doubt]:
    """It marks some rows as bad, or others as good."""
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


def kinds(column: Unread) -> Iterator[Doubt]:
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
    removals = all(titles.REMOVALS.fullmatch(plain(text)) for text in labels)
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
    elif column.table in OF_MASS and seasonal:
        why = (
            f"{found}, which may be seasons: a biomass is then their mean, and catch and recruits"
            f" their sum. For the spawning season alone, in a file with no catch, use `only`."
        )
        yield column.doubt(why, {"mean_over": [column.title]})
    elif column.table in OF_MASS and (partial or removals):
        yield column.doubt(f"{found}, which may be parts to sum.", {"sum_over": [column.title]})
    elif "stock" in keys and not named and not (rival or partial or removals):
        yield _as_ours(column, "stock", found)
    else:
        why = f"{found}, of which only one may be meant; put that one in place of '{labels[-1]}'."
        yield column.doubt(why, column.only(labels[-1:]))


def blocks(column: Unread) -> Iterator[Doubt]:
    """It changes in the course of one series."""
    if column.table not in _IN_TIME or "year" not in column.read or not _is_label(column):
        return
    if titles.OF_AN_ERA.search(column.name) or titles.is_about_another(column.title, column.header):
        return
    if all(titles.HARMLESS.fullmatch(plain(text)) for text in column.distinct):
        return
    keys, ours = _KEYS[column.table]
    years = pd.to_numeric(column.read["year"].astype(object).str[:4], errors="coerce")
    order = years.to_numpy().argsort(kind="stable")
    by_year = replace(column, cells=column.cells.iloc[order], read=column.read.iloc[order])
    series = by_year.among([key for key in keys if key not in {"year", "month", "date"}])
    distinct = series.nunique()
    runs = series.agg(lambda labels: (labels != labels.shift()).sum())
    in_blocks = (distinct > 1) & (runs == distinct) & (distinct <= _MOST_KINDS)
    # Surveys may take turns, and a note on some years is no survey.
    in_turn = titles.is_kind(column.name) or (
        ours == "survey" and not column.is_numeric and column.cells.notna().all()
    )
    in_turn = in_turn and not titles.OF_TIME.search(column.name)
    if not (in_blocks.any() or (in_turn and (distinct > 1).any())):
        return
    dated = years.dropna().groupby(column.labels, sort=False)
    each = (f"{text or 'blank'} in {spans(own, most=2)}" for text, own in dated)
    found = f"it parts the years ({listing(each, 4)})"
    if ours and not column.header.wide and (ours == "survey" or ours not in column.read):
        yield _as_ours(column, ours, found)
    else:
        why = f"{found}, so they may not be one series."
        yield column.doubt(why, column.only([column.labels.mode().iloc[0]]))
