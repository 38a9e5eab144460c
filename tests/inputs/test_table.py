"""A file as people save it gives the same table as a tidy one."""

import datetime

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from strayfit import InputError
from strayfit.inputs.cells import files
from tests.support import read

TIDY = "stock,year,spawners,catch\nGaspé,1990,15.39,0.5\nGaspé,1991,1234.5,\nWCVI,1990,7.25,2\n"
EXPECTED = {
    "stock": ["Gaspé", "Gaspé", "WCVI"],
    "year": [1990, 1991, 1990],
    "spawners": [15.39, 1234.5, 7.25],
    "catch": [0.5, None, 2],
}
FRENCH = TIDY.replace(",", ";").replace(".", ",")
BODY = TIDY.split("\n", 1)[1]
NUMBERED = "".join(f'"{n}",{line}\n' for n, line in enumerate(BODY.splitlines(), 1))
TONNES = 'Gaspé,1990,"15,390",500\nGaspé,1991,"1,234,500",\nWCVI,1990,"7,250","2,000"\n'


def assert_is_tidy(table):
    pd.testing.assert_frame_equal(table, pd.DataFrame(EXPECTED), check_dtype=False)


FORMS = {
    "tidy": (TIDY, {}),
    "byte-order mark": (TIDY.encode("utf-8-sig"), {}),
    "UTF-16": (TIDY.replace(",", "\t").encode("utf-16"), {}),
    "UTF-16 without a mark": (TIDY.encode("utf-16-le"), {}),
    "Windows code page": (TIDY.encode("cp1252"), {}),
    "declared code page": (TIDY.encode("cp850"), {"encoding": "cp850"}),
    "CRLF": (TIDY.replace("\n", "\r\n"), {}),
    "bare CR": (TIDY.replace("\n", "\r"), {}),
    "tabs": (TIDY.replace(",", "\t"), {}),
    "decimal commas": (FRENCH, {}),
    "spaced thousands": (FRENCH.replace("1234", "1\u202f234"), {}),
    "Excel's sep line": ("sep=;\n" + FRENCH, {}),
    "title and blank rows": ("Herring, by stock\n,,,\n" + TIDY.replace("\nW", "\n\n,,,\nW"), {}),
    "notes and totals": (TIDY + "Total,,1257,2.5\nSource: our survey\n", {}),
    "R's row names": ('"",stock,year,spawners,catch\n' + NUMBERED, {}),
    "R's row names without a header": ("stock,year,spawners,catch\n" + NUMBERED, {}),
    "synonyms in any case": (" REGION ,Année,SSB,Landings\n" + BODY, {}),
    "mapped columns": ("pop,year,b,catch\n" + BODY, {"columns": {"stock": "pop", "spawners": "B"}}),
    "NA": (TIDY.replace(",\n", ",NA\n"), {}),
    "a dot": (TIDY.replace(",\n", ",.\n"), {}),
    "declared missing": (TIDY.replace(",\n", ",-999.0\n"), {"missing": [-999]}),
    "declared tonnes": ("stock,year,spawners,catch\n" + TONNES, {"unit": "t"}),
    "tonnes in the header": ("stock,year,spawners (t),catch_tonnes\n" + TONNES, {}),
}


@pytest.mark.parametrize(("content", "source"), FORMS.values(), ids=FORMS)
def test_forms_of_one_table(tmp_path, content, source):
    assert_is_tidy(read(tmp_path, "biomass", content, **source)[0])


def test_workbook_sheets_are_chosen_by_name(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("series")
    for row in [["A title"], list(EXPECTED), *zip(*EXPECTED.values(), strict=True)]:
        sheet.append(row)
    tags = book.create_sheet("tags")
    for row in [["code", "stock", "date"], [54472, "A", datetime.date(2001, 3, 4)]]:
        tags.append(row)
    book.save(tmp_path / "book.xlsx")
    assert_is_tidy(read(tmp_path, "biomass", None, "book.xlsx", sheet="series")[0])
    found = read(tmp_path, "recoveries", None, "book.xlsx", sheet="tags")[0]
    assert found.iloc[0, :3].tolist() == ["54472", "A", 20010304]
    with pytest.raises(InputError, match="3 sheets hold data"):
        read(tmp_path, "biomass", None, "book.xlsx")
    with pytest.raises(InputError, match="mean 'series'"):
        read(tmp_path, "biomass", None, "book.xlsx", sheet="serie")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TIDY.replace("7.25", "7.2.5"), "row 4, column 'spawners': '7.2.5' is not a number"),
        (TIDY.replace("7.25", "-7"), "row 4, column 'spawners'.*not above 0"),
        (TIDY.replace("7.25", "inf"), "row 4.*not a number"),
        (TIDY.replace("1991", "91"), "row 3, column 'year'.*four digits"),
        (TIDY.replace("WCVI", ""), "row 4, column 'stock'.*empty"),
        (TIDY.replace("7.25", "7,25"), "row 4: 5 cells under a header of 4"),
        (TIDY.replace("7.25", '"7,25"'), "row 4.*decimal mark"),
        ("stock\tyear\tspawners\nA\t1990\t15,390\n", "thousands separator.*decimal ="),
        (TIDY.replace("catch", "cacth,catchs"), "meant 'catch'"),
        (TIDY.replace("catch", "spawners"), "two columns"),
        (TIDY.replace("spawners", "spawners (barrels)"), "unknown unit"),
        (TIDY.replace("year", "when"), "no column for 'year'"),
        (TIDY.replace("Gaspé,1990", 'Gaspé,"1990').replace("WCVI", 'WCVI"'), "row 2.*swallows"),
        ("stock,year,spawners\n", "no rows"),
        (TIDY.encode().replace(b"WCVI", b"W\xe9VI"), "row 4: this mixes UTF-8"),
        ("", "empty"),
        (b"PK\x03\x04broken", "cannot be opened"),
    ],
)
def test_bad_files_name_the_place_and_the_remedy(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"table\.csv.*{message}"):
        read(tmp_path, "biomass", content)


@pytest.mark.parametrize(
    ("limit", "message"), [("MAX_ROWS", "rows a file"), ("MAX_BYTES", "bytes a file")]
)
def test_limits(tmp_path, monkeypatch, limit, message):
    monkeypatch.setattr(files, limit, 3)
    with pytest.raises(InputError, match=message):
        read(tmp_path, "biomass", TIDY)


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("2001", 20010000),
        ("200111", 20011100),
        ("2001-11", 20011100),
        ("11/2001", 20011100),
        ("Nov 2001", 20011100),
        ("20011115", 20011115),
        ("2001/11/15", 20011115),
        ("2001-11-15T08:30:00", 20011115),
        ("15/11/2001", 20011115),
        ("11/15/2001 0:00", 20011115),
        ("15.11.2001", 20011115),
        ("15-Nov-01", 20011115),
        ("November 15th, 2001", 20011115),
        ("15 février 2001", 20010215),
        ("37210", 20011115),
    ],
)
def test_dates(tmp_path, cell, expected):
    assert (
        read(tmp_path, "recoveries", f'code,stock,date\n1,A,"{cell}"\n')[0]["date"][0] == expected
    )


def test_day_and_month_are_never_guessed(tmp_path):
    text = "code,stock,date\n1,A,03/04/2001\n"
    with pytest.raises(InputError, match=r"row 2, column 'date'.*date_order"):
        read(tmp_path, "recoveries", text)
    assert read(tmp_path, "recoveries", text, date_order="mdy")[0]["date"][0] == 20010304
    assert read(tmp_path, "recoveries", text + "1,A,25/04/2001\n")[0]["date"][0] == 20010403
    for cell in ("2001-02-30", "20 080 429"):
        with pytest.raises(InputError, match="not a date"):
            read(tmp_path, "recoveries", f"code,stock,date\n1,A,{cell}\n")


@given(
    st.lists(st.floats(0.001, 1e7).map(lambda value: round(value, 4)), min_size=1, max_size=8),
    st.sampled_from([",.", ";,", "\t.", "\t,", "|."]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.booleans(),
)
def test_numbers_survive_any_dialect(tmp_path_factory, values, marks, encoding, ending, grouped):
    swap = str.maketrans(".,", ",." if marks[1] == "," else ".,")
    cells = [format(value, ",.4f" if grouped else ".4f").translate(swap) for value in values]
    rows = [
        ["stock", "year", "spawners"],
        *(["Île", str(1990 + i), f'"{c}"'] for i, c in enumerate(cells)),
    ]
    content = ending.join(marks[0].join(row) for row in rows).encode(encoding)
    table = read(tmp_path_factory.mktemp("dialect"), "biomass", content)[0]
    assert (list(table["spawners"]), set(table["stock"])) == (values, {"Île"})


@given(st.text('ab1,;."\n\r\t -', max_size=60))
def test_garbage_is_read_or_refused_and_never_crashes(tmp_path_factory, text):
    try:
        table = read(tmp_path_factory.mktemp("garbage"), "biomass", "stock,year,spawners\n" + text)[
            0
        ]
    except InputError as error:
        assert "table.csv" in str(error)
    else:
        assert table["year"].between(1000, 2999).all()
