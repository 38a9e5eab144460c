"""A file's cells of text as typed columns, in the spec's units."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial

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
from strayfit.inputs.schema import MISSING, PART, Column, folded, plain, split_header
from strayfit.inputs.tables import uncertainty, wide
from strayfit.inputs.tables.body import Among
from strayfit.inputs.tables.fill import fill_codes
from strayfit.inputs.tables.series import AGE
from strayfit.inputs.tables.units import (
    Converter,
    counts_fish,
    is_measure,
    multiplier,
    unit_columns_of,
)
from strayfit.support.errors import InputError, spans
from strayfit.support.records import listing

_BROKEN = re.compile(
    r"#(REF!|DIV/0!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|CALC!|ERROR!|VALEUR!|NOM\?|##+)$"
)
_LEVEL = re.compile(r"(\d\d(?:\.\d)?) ?%(?: ci)?")
_AMOUNTS = {"mass", "catch", "distance"}
_MAY_BE_FILLED = {*_AMOUNTS, "count", "number", "positive"}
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
        self._key, self._cells, self._titles, self._converter = key, cells, titles, converter
        self._delimiter, self._ledger = delimiter, ledger
        self._is_a_format = table != key
        self._source, self._label = converter.source, converter.label

    def table(self, columns: list[Column]) -> pd.DataFrame:
        numeric = [c.name for c in columns if c.kind not in {"text", "date", "flag"}]
        mark = self._source.decimal or decimal_mark(
            self._distinct(name) for name in numeric if name not in self._source.constants
        )
        table = pd.DataFrame(index=pd.RangeIndex(len(self._cells)))
        for column in columns:
            constant = column.name in self._source.constants
            table[column.name] = self._typed(column, "." if constant else mark)
        self._scale_errors(columns, table)
        if age := AGE.fullmatch(split_header(self._titles.get("recruits", ""))[1]):
            table["recruit_age"] = float(age[1])
        return table

    def _scale_errors(self, columns: list[Column], table: pd.DataFrame) -> None:
        """A standard error or variance is in the unit of its subject, unless it gives its own."""
        subjects = [c for c in columns if c.name in uncertainty.WITH_ERRORS.get(self._key, [])]
        written = table.copy(deep=False)
        for subject in subjects:
            counted = self._recruit_count if subject.name == "recruits" else ""
            title = self._titles.get(subject.name, subject.name)
            for name, power in uncertainty.natural_errors(subject.name).items():
                if name in table:
                    factors = self._factors(subject, title, counted)
                    written[subject.name] = table[subject.name] / factors
                    if is_measure(split_header(own := self._titles.get(name, ""))[1]):
                        factors = self._factors(subject, own, counted)
                    table[name] = table[name] * factors**power
        self._ledger.doubts += uncertainty.scale_doubts(
            self._key, written, self._titles, self._source, self._label
        )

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
        counted = self._recruit_count if column.name.startswith("recruits") else ""
        factors = self._factors(column, _LEVEL.sub("", title).replace("()", ""), counted)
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
            if column.kind == "mass" and (self._source.sum_over or self._source.mean_over):
                return parse_number(cell, "catch", mark, self._delimiter)  # a part may be 0
            if column.name == "released":  # reduced for tag loss, and rounded once it is summed
                with suppress(BadCell):
                    return parse_number(cell, "count", mark, self._delimiter, early)
                return early * parse_number(cell, "positive", mark, self._delimiter)
            return parse_number(cell, column.kind, mark, self._delimiter, early)

        changed = sorted(set(factors.tolist()) - {1.0})
        unit = counted or (self._converter.unit if column.kind in {"mass", "catch"} else "")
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

    def _factors(self, column: Column, title: str, counted: str) -> np.ndarray:
        """For each row, since every column of a wide table may give its own unit."""
        if (
            counted
            or column.kind in {"year", "flag"}
            or (column.name in self._source.constants and column.kind not in {"mass", "catch"})
        ):
            return np.ones(len(self._cells))
        times = self._multipliers if column.kind in _AMOUNTS else 1.0
        if (
            wide.TITLE not in self._cells
            or column.name in self._titles
            or "any_unit" in self._cells
        ):
            return self._by_row(column, title) * times
        titles = self._cells[wide.TITLE].astype(object)
        by_title = {
            each: self._converter.factor(
                column, each if is_measure(split_header(each)[1]) else title
            )
            for each in titles.unique()
        }
        if column.kind in {"count", "fraction"} and len(set(by_title.values())) > 1:
            raise InputError("the columns are in different units.", "Use one.", file=self._label)
        return titles.map(by_title).to_numpy(float) * times

    @cached_property
    def _multipliers(self) -> np.ndarray | float:
        if "multiplier" not in self._cells:
            return 1.0

        def factor(text: str) -> float:
            if (found := multiplier(text)) is None:
                raise BadCell(f"'{text}' is no multiplier. Write 1000, or thousands.")
            return found

        column = Column("multiplier", "number", filled=True)
        return self._converted(column, self._titles["multiplier"], factor)

    def _by_row(self, column: Column, title: str) -> np.ndarray:
        """Each row's unit may stand in a column. A blank there is no default."""
        name, _, part = column.name.partition(PART)
        if part or any(other.startswith(name + PART) for other in self._titles):
            remark = split_header(title)[1]
            title = (
                title
                if is_measure(remark) or name in self._source.summed
                else split_header(title)[0]
            )
        given = [
            n for n in unit_columns_of(name) if n in self._cells and self._cells[n].notna().any()
        ]
        if not given or column.kind not in _AMOUNTS:
            return np.full(len(self._cells), self._converter.factor(column, title))
        units = self._cells[given].astype(object).bfill(axis=1).iloc[:, 0]
        filled = self._cells[column.name].notna()
        used = list(units[filled].dropna().unique())
        if len(used) > 1 and (blank := filled & units.isna()).any():
            problem, row = "this cell is empty, and the rows are in several units.", blank.idxmax()
            raise InputError(
                problem, "Fill it in.", file=self._label, row=row, column=self._titles[given[0]]
            )
        unknown = [unit for unit in used if not is_measure(unit)]
        told = self._source.unit or is_measure(split_header(title)[1])
        if unknown and name != "index" and not told:
            own = self._titles[given[0]]
            remedy = f'If this is no unit of {title}, set ignore = ["{own}"] for this file.'
            remedy += " If it is, convert the values."
            raise InputError(f"unknown unit '{unknown[0]}'.", remedy, file=self._label, column=own)
        factors = {unit: self._converter.factor(column, title, unit) for unit in used}
        usual = factors[used[0]] if used else self._converter.factor(column, title)
        return units.map(factors).astype(float).fillna(usual).to_numpy()

    @cached_property
    def _recruit_count(self) -> str:
        """What recruits are counted in, if they are numbers of fish and not biomass."""
        title = self._titles.get("recruits", "")
        remark = split_header(title)[1]
        if AGE.fullmatch(remark):  # SAM's, whose multiple the file does not say
            remark = "numbers"
        if "recruits_unit" in self._cells and not remark:
            counts = {unit.casefold() for unit in self._distinct("recruits_unit")}
            if len(counts) > 1 and any(map(counts_fish, counts)):
                problem = f"recruits are in several units ({', '.join(sorted(counts))})."
                title = self._titles["recruits_unit"]
                raise InputError(problem, "Convert them to one.", file=self._label, column=title)
            remark = next(iter(counts), "")
        if self._source.unit and remark and not counts_fish(remark):
            return ""
        found = remark if counts_fish(remark) else ""
        if (
            not remark
            and plain(self._titles.get("recruit_age", "")).replace("_", "") == "recruitmentage"
        ):  # ICES's standard graphs
            found = "thousands"
        elif (
            not remark and plain(title) == "r" and plain(self._titles.get("stock", "")) == "stockid"
        ):
            found = "numbers"  # RAM Legacy
        found = {"e00": "numbers", "e03": "thousands", "e06": "millions"}.get(found, found)
        if found:
            self._ledger.state("recruit_unit", found, self._label)
        return found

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
                raise error(code, str(problem)) from None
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
