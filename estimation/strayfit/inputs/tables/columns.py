"""A file's cells of text as typed columns, in the spec's units."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

from strayfit.inputs.advice import Doubt, Options
from strayfit.inputs.cells.dates import (
    day_month_order,
    has_short_year,
    parse_date,
    season_start,
    without_time,
)
from strayfit.inputs.cells.grid import WORKBOOK, starting_with
from strayfit.inputs.cells.numbers import BadCell, decimal_mark, parse_number, simple_numbers
from strayfit.inputs.ledger import Ledger
from strayfit.inputs.schema import MISSING, PART, Column, folded, split_header
from strayfit.inputs.tables import wide
from strayfit.inputs.tables.body import Among
from strayfit.inputs.tables.fill import fill_codes
from strayfit.inputs.tables.scaling import AMOUNTS, Scaling
from strayfit.inputs.tables.series import AGE
from strayfit.inputs.tables.units import (
    Converter,
)
from strayfit.support.errors import InputError, spans
from strayfit.support.records import listing

_BROKEN = re.compile(
    r"#(REF!|DIV/0!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|CALC!|ERROR!|VALEUR!|NOM\?|##+)$"
)
_LEVEL = re.compile(r"(\d\d(?:\.\d)?) ?%(?: ci)?")
_MAY_BE_FILLED = {*AMOUNTS, "count", "number", "positive"}
# The plain numbers that need no second look: those above the first and up to the second.
_UNDOUBTED = {"year": (999, 2999), "count": (0, 1e11), "fraction": (0, 1), "flag": (0, 0)}


class Typist:
    """Types the columns of one file, and records in the ledger how each was read."""

    def __init__(
        self,
        key: str,
        table: str,
        cells: pd.DataFrame,
        titles: dict[str, str],
        converter: Converter,
        delimiter: str,
        ledger: Ledger,
    ) -> None:
        self._key = key
        self._is_a_format = table != key
        self._cells = cells
        self._titles = titles
        self._delimiter = delimiter
        self._ledger = ledger
        self._source = converter.source
        self._label = converter.label
        self._unit = converter.unit
        self._scaling = Scaling(key, cells, titles, converter, ledger)

    def table(self, columns: list[Column]) -> pd.DataFrame:
        numeric = [c.name for c in columns if c.kind not in {"text", "date", "flag"}]
        mark = self._source.decimal or decimal_mark(
            self._distinct(name) for name in numeric if name not in self._source.constants
        )
        table = pd.DataFrame(index=pd.RangeIndex(len(self._cells)))
        for column in columns:
            constant = column.name in self._source.constants
            table[column.name] = self._typed(column, "." if constant else mark)
        self._scaling.scale_errors(columns, table)
        if age := AGE.fullmatch(split_header(self._titles.get("recruits", ""))[1]):
            table["recruit_age"] = float(age[1])
        return table

    def _distinct(self, name: str) -> np.ndarray:
        return self._cells[name].cat.categories.to_numpy(object)

    def _typed(self, column: Column, mark: str | None) -> np.ndarray | pd.Series:
        title = self._titles.get(column.name, "distance" if column.name == "km" else column.name)
        said = (
            "the spec"
            if column.name in self._source.constants
            else self._titles.get(column.name, "(wide)")
        )
        if column.kind in {"text", "date"}:
            self._ledger.read_as(self._key, self._label, column.name, said, "")
            if column.kind == "date":
                return self._dates(column, title)
            return self._texts(column, title)
        return self._numbers(column, title, said, mark)

    def _numbers(self, column: Column, title: str, said: str, mark: str | None) -> np.ndarray:
        counted = self._scaling.recruit_count if column.name.startswith("recruits") else ""
        factors = self._scaling.factors(column, _LEVEL.sub("", title).replace("()", ""), counted)
        # Thousands of fish need not be whole, and a percentage may be over 1.
        early = float(factors[0]) if column.kind in {"count", "fraction"} and len(factors) else 1.0
        simple = simple_numbers(self._distinct(column.name), mark)
        if column.kind in _MAY_BE_FILLED and not self._is_a_format:
            simple = self._without_fill_codes(column, title, simple, mark)
        if early == 0.01 and self._delimiter == WORKBOOK:
            self._refuse_formatted_percentages(column, title)

        def number(cell: str) -> float:
            if column.kind == "year" and (start := season_start(cell)):
                return self._season(cell, start)
            if column.name == "age":  # the oldest age stands for older fish already
                cell = cell.removesuffix("+")
            if (
                column.name.endswith("_low")
                and parse_number(cell, "number", mark, self._delimiter) <= 0
            ):
                return np.nan  # a symmetric interval, cut off
            if (
                column.kind == "mass"
                and self._source.zero_as
                and re.fullmatch(r"0+([.,]0*)?", cell)
            ):
                self._ledger.notice(
                    f"{self._label}: 0 in '{title}' is taken as {self._source.zero_as:g}."
                )
                return self._source.zero_as
            combined = self._source.sum_over or self._source.mean_over
            if column.kind == "mass" and (
                combined or column.name.partition(PART)[0] in self._source.summed
            ):
                return parse_number(cell, "catch", mark, self._delimiter)  # a part may be 0
            if column.name == "released":  # reduced for tag loss, and rounded once it is summed
                with suppress(BadCell):
                    return parse_number(cell, "count", mark, self._delimiter, early)
                return early * parse_number(cell, "positive", mark, self._delimiter)
            return parse_number(cell, column.kind, mark, self._delimiter, early)

        changed = sorted(set(pd.unique(factors)) - {1.0})
        unit = counted or (self._unit if column.kind in {"mass", "catch"} else "")
        unit = "km" if column.kind == "distance" and changed else unit
        for factor in changed:
            into = f" to {unit}" if unit else ""
            self._ledger.notice(f"{self._label}: '{title}' converted{into} (x {factor:g}).")
        how = unit + "".join(f" (x {factor:g})" for factor in changed)
        self._ledger.read_as(self._key, self._label, column.name, said, how.strip())
        low, high = _UNDOUBTED.get(column.kind, (-np.inf if column.kind == "number" else 0, np.inf))
        settled = (simple > low) & (simple <= high) & (early == 1)
        if column.kind in {"count", "year"}:
            settled &= simple == np.round(simple)
        values = self._converted(column, title, number, np.append(simple, np.nan), ~settled)
        return values * (factors / early)

    def _without_fill_codes(
        self, column: Column, title: str, simple: np.ndarray, mark: str | None
    ) -> np.ndarray:
        """Cells that are surely codes become empty. Returns the plain numbers that are left."""
        texts, numbers = self._distinct(column.name), simple.copy()
        for at in np.flatnonzero(np.isnan(simple)):
            with suppress(BadCell):
                numbers[at] = parse_number(texts[at], "number", mark, self._delimiter)
        found = fill_codes(self._cells, column, numbers, Among(self._source.not_missing))
        if not found.possible.any():
            return simple
        cells = self._cells[column.name]
        codes = list(cells[found.possible].astype(object).unique())
        if (found.sure == found.possible).all() and self._key == "covariates":
            reason = f"{listing(codes)} means missing (if not, list it under `not_missing`)"
            rows = spans(cells.index[found.sure], most=6)
            self._ledger.notice(f"{self._label}: {reason}, in rows {rows}.")
        else:
            why = f"{listing(codes)} (row {cells.index[found.possible][0]}) stands far outside"
            why += " the other values, and may mean missing."
            plainly = [_as_written(code) for code in codes]
            self._ask(title, why, {"missing": plainly}, {"not_missing": codes})
        kept = cells.mask(found.possible).cat.remove_unused_categories()
        self._cells[column.name] = kept
        return simple[cells.cat.categories.get_indexer(kept.cat.categories)]

    def _ask(self, title: str, why: str, if_so: Options, if_not: Options) -> None:
        doubt = Doubt(self._key, self._source, self._label, title, why, if_so, if_not)
        self._ledger.doubts.append(doubt)

    def _refuse_formatted_percentages(self, column: Column, title: str) -> None:
        numbers = pd.to_numeric(pd.Series(self._distinct(column.name)), errors="coerce")
        if numbers.notna().any() and numbers.max() <= 1:
            top = numbers.max()
            problem = f"{top:g} may be {top:g}% or a cell formatted as {top:.0%}."
            remedy = "Give fractions, under a header with no percent sign."
            raise InputError(problem, remedy, file=self._label, column=title)

    def _season(self, cell: str, start: int) -> float:
        if self._source.season not in {"first", "second"}:
            raise BadCell(
                f"'{cell}' is a season. Say which year it counts as, alike in every table: set"
                ' season = "first" or "second" for this file in the spec.'
            )
        return start + (self._source.season == "second")

    def _date_parser(self, texts: list[str], title: str) -> Callable[[str], float]:
        starts = [season_start(text) for text in texts]
        # One lone 2000-01 is more likely January.
        seasons = all(starts) and (len(texts) > 1 or "/" in "".join(texts))
        if texts and seasons and self._source.season != "month":
            if not self._source.season:
                problem = f"'{texts[0]}' and the like may be seasons, and not years and months."
                remedy = 'Set season = "first" or "second" for the year meant, or "month".'
                raise InputError(problem, remedy, file=self._label, column=title)
            return lambda cell: 10_000 * self._season(cell, season_start(cell) or 0)
        if short := next(filter(has_short_year, texts), None):
            self._ledger.notice(
                f"{self._label}: two-digit years, as in '{short}',"
                " are read as the latest past year."
            )
        return partial(parse_date, order=self._source.date_order or day_month_order(texts))

    def _dates(self, column: Column, title: str) -> np.ndarray:
        cells = self._cells[column.name]
        merged, days = pd.factorize(
            np.array([*map(without_time, self._distinct(column.name))], object)
        )
        codes = np.append(merged, -1)[cells.cat.codes]
        self._cells[column.name] = pd.Categorical.from_codes(codes, pd.Index(days, dtype=object))
        return self._converted(column, title, self._date_parser(list(days), title))

    def _texts(self, column: Column, title: str) -> pd.Series:
        texts = self._distinct(column.name)
        guarded = starting_with(texts, "#='")
        parse = _programme if column.name == "programme" else _text
        doubted = guarded | (parse is _programme)
        if column.filled:
            doubted |= np.fromiter(map(MISSING.__contains__, map(str.casefold, texts)), bool)
        values = self._converted(column, title, parse, np.append(texts, ""), doubted)
        return pd.Series(values, dtype=object)

    def _converted(
        self,
        column: Column,
        title: str,
        parse: Callable[[str], float | str],
        values: np.ndarray | None = None,
        doubted: np.ndarray | None = None,
    ) -> np.ndarray:
        """Each row's value. `values` may have that of each distinct text, and last that of an empty
        cell; then only the `doubted` texts are parsed."""
        texts, codes = self._distinct(column.name), self._cells[column.name].cat.codes.to_numpy()
        values = np.full(len(texts) + 1, np.nan) if values is None else values
        used = np.bincount(codes + np.int64(1), minlength=len(values))[1:] > 0

        def error(code: int, problem: str) -> InputError:
            at, name = int(np.argmax(codes == code)), title
            if wide.TITLE in self._cells and column.kind != "year":
                name = self._cells[wide.TITLE].iloc[at]
            return InputError(
                problem, file=self._label, row=int(self._cells.index[at]), column=name
            )

        for code in np.flatnonzero(used if doubted is None else used & doubted):
            try:
                self._check_cell(texts[code], column)
                values[code] = parse(texts[code])
            except BadCell as problem:
                raise error(int(code), str(problem)) from None
        if column.filled and (codes < 0).any():
            remedy = "Fill it in; or, if the row is not data, list its number under `leave_out`."
            raise error(-1, f"this cell is empty. {remedy}")
        return values[codes]

    def _check_cell(self, text: str, column: Column) -> None:
        if text.startswith("#UNCALCULATED!"):
            raise BadCell(
                f"the formula {text.split(' ', 1)[1]} has no stored value. Open the workbook in a"
                " spreadsheet program and save it."
            )
        if _BROKEN.match(text):
            raise BadCell(f"the cell shows the error {text}. Correct it in the spreadsheet.")
        named = text in self._source.not_missing or column.name in self._source.constants
        if column.filled and text.casefold() in MISSING and not named:
            name = f' If it is a name, set not_missing = ["{text}"].' * (column.kind == "text")
            raise BadCell(f"'{text}' means missing, and this cell needs a value. Fill it in.{name}")


def _as_written(code: str) -> str | float:
    """A number, if the spec can give it as one."""
    if re.fullmatch(r"-?\d+", code):
        return int(code)
    return float(code) if re.fullmatch(r"-?\d+\.\d+", code) else code


def _text(cell: str) -> str:
    # Undo the guards that keep text as text in a spreadsheet.
    if found := re.fullmatch(r"=\"(.*)\"|'([=+\-@0].*)", cell):
        return found[1] or found[2] or ""
    return cell


def _programme(cell: str) -> str:
    """'Belly' and 'belly.' are one programme."""
    return folded(_text(cell))
