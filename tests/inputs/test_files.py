"""From bytes to cells: encodings, separators, R's files, and the limits on all of them."""

import csv
import gzip
import io
import itertools

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
from hypothesis import given
from hypothesis import strategies as st

import strayfit
from strayfit import InputError
from strayfit.inputs.cells import delimited, files, r_parser
from strayfit.inputs.cells.grid import Cells
from strayfit.inputs.loading import load_dataset
from strayfit.support.progress import SILENT, Progress
from strayfit.support.text import decoded
from tests.inputs.made_up import case, loaded
from tests.support import CASES, read

WESTERN = [
    "Møre",
    "Coruña",
    "Île",
    "É",
    "Großer Belt",
    "Þórshöfn",
    "12°C",
    "d\u2019Hudson",
    "1\xa0234",
]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
)
def test_unicode_and_western_windows_need_no_setting(encoding):
    names = WESTERN + ["Řeka", "Белое", "北海道"] * (encoding != "cp1252")
    for name, times, others in itertools.product(names, (1, 30), (0, 201)):
        text = "stock,year\n" + f"{name},1990\n" * times + "B,1990\n" * others
        assert decoded(text.encode(encoding)).text == text


def test_another_code_page_is_named(tmp_path):
    content = "stock,year,spawners\nŘeka,1990,5\n".encode("cp1250")
    assert "cp1252 (Ø)" in read(tmp_path, "biomass", content)[1].notices[0]
    assert read(tmp_path, "biomass", content, encoding="cp1250")[0]["stock"][0] == "Řeka"


@given(st.lists(st.lists(st.text('a1 ,"#\n', max_size=3), max_size=4), min_size=1, max_size=5))
def test_a_file_read_by_the_column_has_the_cells_of_its_rows(rows):
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    raw = text.getvalue().encode()
    try:
        cells = delimited.split(raw, "t", raw.count(b"\n"), SILENT, ",").cells()
    except InputError as error:
        assert "swallows" in str(error)
        return
    found = {
        (number, at): cell
        for row, number in enumerate(cells.numbers)
        for at, cell in enumerate(cells.row(row))
    }
    written = {(n, at): c.strip() for n, row in enumerate(rows, 1) for at, c in enumerate(row)}
    assert {k: c for k, c in found.items() if c} == {k: c for k, c in written.items() if c}


@pytest.mark.parametrize("row", [150, 201, 202])
def test_a_long_row_is_refused_wherever_a_batch_begins(tmp_path, monkeypatch, row):
    monkeypatch.setattr(delimited, "_ROWS_A_STEP", 200)
    lines = ["code,stock,year", *["X,A,2000"] * 300]
    lines[row - 1] += ",7,8"
    with pytest.raises(InputError, match=f"row {row}: . cells under a header of 3"):
        read(tmp_path, "recoveries", "\n".join(lines))


def test_quoted_titles_are_split_at_their_commas():
    spec = case("quoted-commas-split-at-spaces")
    with pytest.raises(
        InputError, match="'stock' among: Tag Code, Mark Site Name, Mark Date Value"
    ):
        loaded(spec)
    data = {
        key: {"path": "tags.csv", "columns": {"stock": f"{e} Site Name", "date": f"{e} Date Value"}}
        for key, e in (("releases", "Mark"), ("recoveries", "Return"))
    }
    tables = loaded(spec.changed(data=data)).tables
    assert (tables["releases"]["released"].sum(), tables["recoveries"]["count"].sum()) == (225, 67)


def counted(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(1) or original(*given))
    return calls


def test_a_file_that_is_named_twice_is_parsed_once(monkeypatch):
    of_r, of_text = (
        counted(monkeypatch, r_parser, "r_objects"),
        counted(monkeypatch, Cells, "of_frame"),
    )
    tables = loaded(case("r-data-is-slow")).tables
    assert (tables["releases"]["released"].sum(), tables["recoveries"]["count"].sum()) == (
        20_000,
        1979,
    )
    loaded(case("any-whole-number-may-be-count"))
    assert (len(of_r), len(of_text)) == (1, 1)


def test_a_header_is_refused_before_the_rows_are_read(monkeypatch, tmp_path):
    calls = counted(monkeypatch, Cells, "of_rows")
    with pytest.raises(InputError, match="no column for"):
        read(tmp_path, "ages", (CASES / "r-data-is-slow" / "tags.rds").read_bytes(), "t.rds")
    assert not calls


def test_a_stray_byte_in_an_r_file():
    dataset, ledger = load_dataset(case("r-data-stray-byte"))
    assert dataset.tables["releases"]["released"].sum() == 300_000
    assert dataset.tables["recoveries"]["count"].sum() == 120
    assert "read as cp1252 (°)" in ledger.notices[0]


@pytest.mark.parametrize("options", [{}, {"compression": "xz"}, {"file_format": "ascii"}])
def test_rs_missing_values_and_factors(tmp_path, options):
    frame = pd.DataFrame(
        {
            "code": np.array(["é", None, "é"], dtype=object),
            "stock": pd.Categorical(np.array(["B", "A", "B"], dtype=object)),
            "count": pd.array([2, None, 1234], dtype="Int32"),
            "latitude": [1.234, np.nan, 5.0],
        }
    ).astype({"code": object})
    rdata.write_rds(tmp_path / "t.rds", frame, **options)
    table = read(tmp_path, "recoveries", None, "t.rds")[0]
    assert table[["code", "stock"]].values.tolist() == [["é", "B"], ["", "A"], ["é", "B"]]
    np.testing.assert_array_equal(
        table[["count", "latitude"]], [[2, 1.234], [np.nan] * 2, [1234, 5]]
    )


def test_a_long_read_shows_progress(monkeypatch, capsys):
    spec = case("any-whole-number-may-be-count")
    load_dataset(spec, progress=Progress())
    assert not capsys.readouterr().err
    monkeypatch.setattr(files, "_LONG_READ_BYTES", 100)
    load_dataset(spec, progress=Progress())
    assert "Reading tags.csv" in capsys.readouterr().err


def test_a_far_cell_is_named_before_the_sheet_is_unpacked(tmp_path):
    with pytest.raises(InputError, match="reaches to CQ1048576"):
        loaded(case("workbook-far-blank-cell"))
    book = openpyxl.Workbook()
    for row in (["year", "spawners"], [2000, 5]):
        book.active.append(row)
    book.active["Z900"] = " "
    book.active["XFD1048576"].number_format = "0.0"  # formatted, and holding nothing
    book.save(tmp_path / "t.xlsx")
    assert read(tmp_path, "biomass", None, "t.xlsx")[0].values.tolist() == [[2000, 5]]


def test_the_limits_on_columns_and_on_what_r_packs(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"row 3.*limit is 2,000"):
        read(tmp_path, "biomass", "year,spawners\n2000,5\n2001,6" + "," * 3000)
    monkeypatch.setattr(files, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more"):
        read(tmp_path, "biomass", gzip.compress(bytes(5000)), "t.rds")


@pytest.mark.parametrize(
    "text",
    [
        (CASES / "spec-nested-deeply" / "spec.toml").read_text(),
        "title = " + "[" * 30 + "]" * 30,
        "title = " + "{ a = " * 2000 + "1" + " }" * 2000,
        "a." * 100_000 + "a = 1",
    ],
    ids=["case", "lists", "tables", "dots"],
)
def test_a_spec_is_only_so_deep(tmp_path, text):
    (tmp_path / "spec.toml").write_text(text)
    with pytest.raises(InputError, match=r"spec\.toml: .*nested too deeply: the limit is 20"):
        strayfit.load_spec(tmp_path)


def test_a_specs_text_given_as_its_path():
    with pytest.raises(InputError, match="no such spec"):
        strayfit.load_spec("title = 'x'\n" * 100)


def test_a_spec_that_holds_itself_or_a_vast_number(tmp_path):
    settings = {}
    settings["data"] = [settings, settings]
    with pytest.raises(InputError, match="nested too deeply"):
        strayfit.load_spec(settings)
    (tmp_path / "spec.toml").write_text("seed = " + "9" * 9000)
    with pytest.raises(InputError, match="not valid TOML"):
        strayfit.load_spec(tmp_path)
