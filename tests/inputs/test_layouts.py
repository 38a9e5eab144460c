"""One made-up table, laid out and saved in many ways at once."""

import csv
import io
from dataclasses import dataclass, field

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st

from strayfit import InputError
from tests.support import read

MASSES = ["spawners", "catch", "recruits"]
GOOD = pd.DataFrame(
    [
        (stock, year, 10.25 * n + year % 7, 1.5 + year % 3, 4.75 * n + year % 5)
        for n, stock in enumerate(["Fraser (upper)", "Fraser (lower)", "Rivière"], 1)
        for year in range(1998, 2002)
    ],
    columns=["stock", "year", *MASSES],
)
HEADINGS = [
    list(GOOD),
    ["Stock", "Year", "SSB", "Landings", "Recruitment"],
    ["STOCK", "Année", "Spawning biomass", "Prises", "Recrues"],
]
# A flaw, as the cell it goes in, what it holds, and the words that must name it.
FLAWS = [(1, "1999/00", "season"), (2, "#REF!", "#REF!"), (4, 0, "true zero"), (3, "~3", "~3")]


@dataclass
class Sheet:
    head: list[list]
    body: list[list]
    foot: list[list] = field(default_factory=list)

    @property
    def rows(self):
        return [*self.head, *self.body, *self.foot]


def with_unit(sheet, where, word):
    names = sheet.head[0]
    if where == "header":
        names[2:] = [f"{name} ({word})" for name in names[2:]]
    elif where == "row":
        sheet.head.append(["", "", word, word, word])
    elif where == "title":
        sheet.head[:0] = [[f"Table 3. Made-up herring ({word})"], []]
    elif where == "group":
        sheet.head[:] = [[*names[:2], f"Biomass ({word})", "", ""], ["", "", *names[2:]]]
    else:
        names.append("Unit")
        sheet.body = [[*row, word] for row in sheet.body]


def with_clutter(sheet, kinds):
    if "subtotals" in kinds:
        for end in (12, 8, 4):
            sheet.body.insert(end, ["Subtotal", "", 99, 9, 9])
    if "note" in kinds:
        sheet.body.insert(6, ["Note: the survey was late."])
    if "blank" in kinds:
        sheet.body.insert(2, [])
    if "footer" in kinds:
        sheet.foot += [["Grand total", "", 300, 30, 30], [], ["Notes:"], ["* provisional"]]


def saved(folder, rows, form):
    """The name of a file that holds the rows."""
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([cell if cell != "" else None for cell in row])
        book.save(folder / "t.xlsx")
        return "t.xlsx"
    delimiter, decimal, encoding = form
    text, width = io.StringIO(), max(map(len, rows))
    csv.writer(text, delimiter=delimiter).writerows(
        [str(c).replace(".", decimal) if isinstance(c, float) else c for c in row]
        + [""] * (width - len(row))
        for row in rows
    )
    (folder / "t.csv").write_bytes(text.getvalue().encode(encoding))
    return "t.csv"


@settings(max_examples=300)
@given(
    headings=st.sampled_from(HEADINGS),
    unit=st.sampled_from([("t", 1e3), ("tonnes", 1e3), ("kg", 1e6), ("'000 t", 1.0)]),
    where=st.sampled_from([None, "header", "row", "title", "group", "column"]),
    clutter=st.sets(st.sampled_from(["subtotals", "note", "blank", "footer"])),
    indent=st.integers(0, 2),
    form=st.sampled_from(
        ["xlsx", (",", ".", "utf-8-sig"), (";", ",", "cp1252"), ("\t", ".", "utf-16")]
    ),
    flaw=st.sampled_from([None] * 6 + FLAWS),
)
def test_rewrites_in_combination_read_the_same_or_name_the_flaw(
    tmp_path_factory, headings, unit, where, clutter, indent, form, flaw
):
    word, factor = unit if where else ("", 1.0)
    body = GOOD.assign(**{name: GOOD[name] * factor for name in MASSES}).values.tolist()
    sheet, folder = Sheet([list(headings)], body), tmp_path_factory.mktemp("layout")
    if flaw:
        body[5][flaw[0]] = flaw[1]
    if where:
        with_unit(sheet, where, word)
    with_clutter(sheet, clutter)
    name = saved(folder, [[""] * indent + row for row in sheet.rows], form)
    if flaw:
        with pytest.raises(InputError, match=rf"row \d+, column .*{flaw[2]}"):
            read(folder, "biomass", None, name)
    else:
        assert_is_good(read(folder, "biomass", None, name)[0])


def assert_is_good(table):
    assert table[["stock", "year"]].values.tolist() == GOOD[["stock", "year"]].values.tolist()
    np.testing.assert_allclose(table[MASSES], GOOD[MASSES])


def book_of(folder, change):
    book = openpyxl.load_workbook(
        folder / saved(folder, [list(GOOD), *GOOD.values.tolist()], "xlsx")
    )
    change(book.active)
    book.save(folder / "t.xlsx")
    return read(folder, "biomass", None, "t.xlsx")[0]


def test_a_merged_label_stands_for_its_block(tmp_path):
    def merge(sheet):
        for top in (2, 6, 10):
            sheet.merge_cells(f"A{top}:A{top + 3}")

    assert_is_good(book_of(tmp_path, merge))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda sheet: sheet.merge_cells("D2:D3"), "row 2, column 'catch'.*merged"),
        (lambda sheet: sheet.cell(3, 4, "=76*1"), "row 3, column 'catch'.*no stored value"),
        (lambda sheet: sheet.cell(3, 4, "#DIV/0!"), "row 3, column 'catch'.*#DIV/0!"),
    ],
)
def test_a_cell_that_only_looks_empty_is_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        book_of(tmp_path, change)


def test_a_data_frame_saved_by_r(tmp_path):
    rdata.write_rds(tmp_path / "t.rds", GOOD.astype({"stock": object}))
    assert_is_good(read(tmp_path, "biomass", None, "t.rds")[0])
