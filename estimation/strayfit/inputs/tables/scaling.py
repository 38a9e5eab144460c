"""What to multiply each cell by, to bring it to the spec's unit."""

from functools import cached_property

import numpy as np
import pandas as pd

from strayfit.dataset import FISH
from strayfit.inputs.ledger import Ledger
from strayfit.inputs.schema import PART, Column, plain, split_header
from strayfit.inputs.tables import uncertainty, wide
from strayfit.inputs.tables.series import AGE
from strayfit.inputs.tables.units import (
    Converter,
    counts_fish,
    is_measure,
    multiplier,
    unit_columns_of,
)
from strayfit.support.errors import InputError

AMOUNTS = {"mass", "catch", "distance"}


class Scaling:
    """The factors of one file, in which each row or column may have its own unit."""

    def __init__(
        self,
        key: str,
        cells: pd.DataFrame,
        titles: dict[str, str],
        converter: Converter,
        ledger: Ledger,
    ) -> None:
        self._key = key
        self._cells = cells
        self._titles = titles
        self._converter = converter
        self._ledger = ledger
        self._source = converter.source
        self._label = converter.label

    def factors(self, column: Column, title: str, counted: str) -> np.ndarray:
        """For each row, since every column of a wide table may give its own unit."""
        if (
            counted
            or column.kind in {"year", "flag"}
            or (column.name in self._source.constants and column.kind not in {"mass", "catch"})
        ):
            return np.ones(len(self._cells))
        times = self._multipliers if column.kind in AMOUNTS else 1.0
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

        texts = self._cells["multiplier"].astype(object).fillna("")
        factors = texts.map({text: multiplier(text) for text in texts.unique()}).astype(float)
        if factors.isna().any():
            raise InputError(
                "this is no multiplier.",
                "Write 1, 1000 or thousands.",
                file=self._label,
                row=factors.isna().idxmax(),
                column=self._titles["multiplier"],
            )
        return factors.to_numpy()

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
        if not given or column.kind not in AMOUNTS:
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
    def recruit_count(self) -> str:
        """What recruits are counted in, if they are numbers of fish and not biomass."""
        if self._converter.unit in FISH:  # as the spawners are
            return ""
        title = self._titles.get("recruits", "")
        remark = split_header(title)[1]
        if AGE.fullmatch(remark):  # SAM's, whose multiple the file does not say
            remark = "numbers"
        if "recruits_unit" in self._cells and not remark:
            counts = {unit.casefold() for unit in self._cells["recruits_unit"].cat.categories}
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

    def scale_errors(self, columns: list[Column], table: pd.DataFrame) -> None:
        """A standard error or variance is in the unit of its subject, unless it gives its own."""
        subjects = [c for c in columns if c.name in uncertainty.WITH_ERRORS.get(self._key, [])]
        written = table.copy(deep=False)
        for subject in subjects:
            counted = self.recruit_count if subject.name == "recruits" else ""
            title = self._titles.get(subject.name, subject.name)
            for name, power in uncertainty.natural_errors(subject.name).items():
                if name in table:
                    factors = self.factors(subject, title, counted)
                    written[subject.name] = table[subject.name] / factors
                    if is_measure(split_header(own := self._titles.get(name, ""))[1]):
                        factors = self.factors(subject, own, counted)
                    table[name] = table[name] * factors**power
        self._ledger.doubts += uncertainty.scale_doubts(
            self._key, written, self._titles, self._source, self._label
        )
