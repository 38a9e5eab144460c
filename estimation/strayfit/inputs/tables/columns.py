"""A file's cells of text as typed columns, in the spec's units."""

import re
from collections.abc import Callable
from functools import cached_property, partial
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from strayfit.inputs.cells.dates import day_month_order, has_short_year, parse_date, season_start
from strayfit.inputs.cells.files import WORKBOOK
from strayfit.inputs.cells.numbers import BadCell, decimal_mark, parse_number
from strayfit.inputs.ledger import Ledger
from strayfit.inputs.schema import MISSING, PART, Column, folded, plain, split_header
from strayfit.inputs.tables import wide
from strayfit.inputs.tables.series import AGE
from strayfit.inputs.tables.units import Converter, counts_fish, is_measure, unit_columns_of
from strayfit.support.errors import InputError

_BROKEN = re.compile(
    r"#(REF!|DIV/0!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|CALC!|ERROR!|VALEUR!|NOM\?|##+)$"
)
_LEVEL = re.compile(r"(\d\d(?:\.\d)?) ?%(?: ci)?")
_USUAL_LEVEL, _ICES_LEVEL = 0.9, 0.95


class Typist:
    """Types the columns of one file, and records in the ledger how each was read."""

    def __init__(
        self,
        key: str,
        cells: pd.DataFrame,
        titles: dict[str, str],
        converter: Converter,
        delimiter: str,
        ledger: Ledger,
    ) -> None:
        self._key, self._cells, self._titles, self._converter = key, cells, titles, converter
        self._delimiter, self._ledger = delimiter, ledger
        self._source, self._label = converter.source, converter.label

    def table(self, columns: list[Column]) -> pd.DataFrame:
        numeric = [c.name for c in columns if c.kind not in {"text", "date", "flag"}]
        mark = self._source.decimal or decimal_mark(
            text
            for name in numeric
            if name not in self._source.constants
            for text in self._distinct(name)
        )
        table = pd.DataFrame(index=pd.RangeIndex(len(self._cells)))
        for column in columns:
            constant = column.name in self._source.constants
            table[column.name] = self._typed(column, "." if constant else mark)
        if "se" in table:  # which is in the index's unit
            index = next(column for column in columns if column.name == "index")
            table["se"] *= self._factors(index, self._titles["index"], "")
        if age := AGE.fullmatch(split_header(self._titles.get("recruits", ""))[1]):
            table["recruit_age"] = float(age[1])
        for name in ("spawners", "recruits"):
            self._mirror_limits(table, name)
            self._to_usual_limits(table, name)
        return table

    def _distinct(self, name: str) -> list[str]:
        return list(self._cells[name].cat.categories)

    def _typed(self, column: Column, mark: str | None) -> Any:
        title = self._titles.get(column.name, column.name)
        said = (
            "the spec"
            if column.name in self._source.constants
            else self._titles.get(column.name, "(wide)")
        )
        if column.kind in {"text", "date"}:
            self._ledger.read_as(self._key, self._label, column.name, said, "")
            parse = _programme if column.name == "programme" else _text
            return self._converted(
                column,
                title,
                self._date_parser(self._distinct(column.name), title)
                if column.kind == "date"
                else parse,
            )
        counted = self._recruit_count if column.name.startswith("recruits") else ""
        factors = self._factors(column, _LEVEL.sub("", title).replace("()", ""), counted)
        # Thousands of fish need not be whole, and a percentage may be over 1.
        early = float(factors[0]) if column.kind in {"count", "fraction"} and len(factors) else 1.0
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
            if column.name == "released":
                return self._whole_fish(cell, mark, early)
            return parse_number(cell, column.kind, mark, self._delimiter, early)

        changed = sorted(set(factors.tolist()) - {1.0})
        unit = counted or (self._converter.unit if column.kind in {"mass", "catch"} else "")
        for factor in changed:
            into = f" to {unit}" if unit else ""
            self._ledger.notice(f"{self._label}: '{title}' converted{into} (x {factor:g}).")
        how = unit + "".join(f" (x {factor:g})" for factor in changed)
        self._ledger.read_as(self._key, self._label, column.name, said, how.strip())
        return self._converted(column, title, number) * (factors / early)

    def _whole_fish(self, cell: str, mark: str | None, factor: float) -> float:
        """Releases are often reduced for tag loss and for deaths at tagging."""
        try:
            return parse_number(cell, "count", mark, self._delimiter, factor)
        except BadCell:
            if (fish := factor * parse_number(cell, "number", mark, self._delimiter)) < 1:
                raise
        self._ledger.notice(f"{self._label}: numbers released are rounded to whole fish.")
        return round(fish)

    def _factors(self, column: Column, title: str, counted: str) -> np.ndarray:
        """For each row, since every column of a wide table may give its own unit."""
        if (
            counted
            or column.kind in {"year", "flag"}
            or (column.name in self._source.constants and column.kind not in {"mass", "catch"})
        ):
            return np.ones(len(self._cells))
        if wide.TITLE not in self._cells or column.name in self._titles:
            return self._by_row(column, title)
        titles = self._cells[wide.TITLE].astype(object)
        by_title = {
            each: self._converter.factor(
                column, each if is_measure(split_header(each)[1]) else title
            )
            for each in titles.unique()
        }
        if column.kind in {"count", "fraction"} and len(set(by_title.values())) > 1:
            raise InputError("the columns are in different units.", "Use one.", file=self._label)
        return titles.map(by_title).to_numpy(float)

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
        if not given or column.kind not in {"mass", "catch"}:
            return np.full(len(self._cells), self._converter.factor(column, title))
        units = self._cells[given].astype(object).bfill(axis=1).iloc[:, 0]
        filled = self._cells[column.name].notna()
        used = list(units[filled].dropna().unique())
        if len(used) > 1 and (blank := filled & units.isna()).any():
            problem, row = "this cell is empty, and the rows are in several units.", blank.idxmax()
            raise InputError(
                problem, "Fill it in.", file=self._label, row=row, column=self._titles[given[0]]
            )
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

    def _converted(self, column: Column, title: str, parse: Callable[[str], Any]) -> Any:
        texts = self._cells[column.name].cat.remove_unused_categories()
        codes, values = texts.cat.codes.to_numpy(), []

        def error(code: int, problem: str) -> InputError:
            at, name = int(np.argmax(codes == code)), title
            if wide.TITLE in self._cells and column.kind != "year":
                name = self._cells[wide.TITLE].iloc[at]
            return InputError(
                problem, file=self._label, row=int(self._cells.index[at]), column=name
            )

        for code, text in enumerate(texts.cat.categories):
            try:
                self._check_cell(text, column)
                values.append(parse(text))
            except BadCell as problem:
                raise error(code, str(problem)) from None
        if column.filled and (codes < 0).any():
            remedy = "Fill it in; or, if the row is not data, list its number under `leave_out`."
            raise error(-1, f"this cell is empty. {remedy}")
        if column.kind == "text":
            return pd.Series(np.array([*values, ""], dtype=object)[codes], dtype=object)
        return np.array([*values, np.nan])[codes]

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

    def _mirror_limits(self, table: pd.DataFrame, name: str) -> None:
        low, high = f"{name}_low", f"{name}_high"
        if {name, low, high} <= set(table) and (
            lone := table[low].isna() & table[high].notna()
        ).any():
            table.loc[lone, low] = table[name] ** 2 / table[high]
            reason = f"no lower limit of {name} above 0, so its error is taken from the upper"
            self._ledger.list_rows(self._key, self._label, self._cells.index[lone], "kept", reason)

    def _to_usual_limits(self, table: pd.DataFrame, name: str) -> None:
        """Limits are held at 90%, so others are drawn in or out on the log scale."""
        for side in (f"{name}_low", f"{name}_high"):
            if side not in table or name not in table:
                continue
            title = self._titles.get(side, "")
            level = (
                _ICES_LEVEL
                if re.match(r"(low|high)_?(ssb|stock|recruitment)", plain(title))
                else _USUAL_LEVEL
            )
            if stated := _LEVEL.search(title.casefold()):
                share = float(stated[1]) / 100
                level = share if share in {0.8, 0.9, 0.95, 0.99} else abs(2 * share - 1)
            if (level := self._source.limits or level) != _USUAL_LEVEL:
                usual, theirs = (NormalDist().inv_cdf((1 + p) / 2) for p in (_USUAL_LEVEL, level))
                table[side] = table[name] * (table[side] / table[name]) ** (usual / theirs)
                self._ledger.notice(
                    f"{self._label}: '{title}' is taken as a {level:.0%} limit and converted to"
                    " 90%. If it is not, set `limits` for this file."
                )


def _text(cell: str) -> str:
    # Undo the guards that keep text as text in a spreadsheet.
    if found := re.fullmatch(r"=\"(.*)\"|'([=+\-@0].*)", cell):
        return found[1] or found[2] or ""
    return cell


def _programme(cell: str) -> str:
    """'Belly' and 'belly.' are one programme."""
    return folded(_text(cell))
