"""A workbook's sheet as rows of text, with what its values alone would hide."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from xml.etree import ElementTree

from strayfit.inputs.cells.grid import WORKBOOK, Grid
from strayfit.spec import Source
from strayfit.support.errors import InputError, suggest
from strayfit.support.text import composed

# An error, or a formula that ends with no value.
_SUSPECT = re.compile(
    rb'\bt="e"|(?:</(?:\w+:)?f>|<(?:\w+:)?f [^>]*/>)\s*(?:<(?:\w+:)?v ?/>|<(?:\w+:)?v></|</)'
)
# A cell that holds something, with its column's letters and its row.
_FILLED = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)><(?!/)')
# A sheet is unpacked as a full rectangle, however little of it is filled.
MAX_EXTENT = 2_000_000
MAX_TIMES_FILLED = 10
MAX_OTHER_EXTENT = (
    10_000_000  # for .xls, .xlsb and .ods, whose filled cells cannot be counted first
)


def read_sheet(raw: bytes, source: Source, most_bytes: int) -> Grid:
    """The cells of one sheet of a workbook."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        archive = zipfile.ZipFile(io.BytesIO(raw)) if raw.startswith(b"PK") else None
        if archive and sum(part.file_size for part in archive.infolist()) > most_bytes:
            problem = f"this unpacks to more than the limit of {most_bytes:,} bytes."
            raise InputError(problem, "Save the sheet as CSV.", file=source.path)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))

        def holds_data(name: str) -> bool:
            xml = _sheet_xml(archive, name)
            return bool(
                _FILLED.search(xml) or book.get_sheet_by_name(name, load_merged_cells=False).height
            )

        name = source.sheet or _only_sheet(list(filter(holds_data, book.sheet_names)), source)
        if name not in book.sheet_names:
            problem = f"there is no sheet '{name}'."
            raise InputError(problem, suggest(name, book.sheet_names), file=source.path)
        label = f"{source.path} [{name}]"
        xml = _sheet_xml(archive, name)
        _check_extent(xml, label)
        can_merge = archive is None or "content.xml" not in archive.namelist()  # not in .ods
        sheet = book.get_sheet_by_name(name, load_merged_cells=can_merge)
        if not xml and sheet.end and (sheet.end[0] + 1) * (sheet.end[1] + 1) > MAX_OTHER_EXTENT:
            problem = f"this spans over {MAX_OTHER_EXTENT:,} cells, the limit for its format."
            raise InputError(problem, "Save it as .xlsx or CSV.", file=label)
        rows = [list(map(cell_text, row)) for row in sheet.to_python(skip_empty_area=False)]
        for row, column, text in _valueless(xml):
            rows += [[] for _ in range(row + 1 - len(rows))]
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = text
    except (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError) as error:
        problem = f"this workbook cannot be opened ({error})."
        raise InputError(problem, "Save it again as .xlsx or CSV.", file=source.path) from None
    merged = [(*first, *last) for first, last in (can_merge and sheet.merged_cell_ranges) or []]
    return replace(Grid.of_rows(label, WORKBOOK, rows), merged=merged)


def _check_extent(xml: bytes, label: str) -> None:
    """Refuse a sheet that a stray cell makes vast, before it is unpacked."""
    if not (filled := _FILLED.findall(xml)):
        return
    lowest = max(filled, key=lambda cell: int(cell[1]))
    rightmost = max(filled, key=lambda cell: (len(cell[0]), cell[0]))
    extent = int(lowest[1]) * _column_number(rightmost[0].decode())
    if extent > max(MAX_EXTENT, MAX_TIMES_FILLED * len(filled)):
        far = " and ".join(dict.fromkeys(b"".join(cell).decode() for cell in (lowest, rightmost)))
        raise InputError(
            f"it reaches to {far}, and so spans {extent:,} cells of which {len(filled):,} are"
            f" filled. The limit is {MAX_EXTENT:,}, or {MAX_TIMES_FILLED} times those filled.",
            "Delete what lies outside the table, which may be only a space.",
            file=label,
        )


def _column_number(letters: str) -> int:
    """1 for A, and 27 for AA."""
    return sum((ord(letter) - 64) * 26**i for i, letter in enumerate(reversed(letters)))


def _only_sheet(names: list[str], source: Source) -> str:
    if len(names) != 1:
        remedy = f'Name one, as in {{ path = "{source.path}", sheet = "..." }}.'
        problem = f"{len(names)} sheets hold data ({', '.join(names)})."
        raise InputError(problem, remedy, file=source.path)
    return names[0]


def cell_text(cell: object) -> str:
    """A workbook's value as a CSV file would have it."""
    if isinstance(cell, date):
        return cell.strftime("%Y-%m-%d")
    if isinstance(cell, float):
        if cell.is_integer():
            return str(int(cell))
        # A fourth decimal keeps a true number from looking like a group of thousands.
        return repr(cell) + ("0" if re.fullmatch(r"-?\d+\.\d{3}", repr(cell)) else "")
    return composed(str(cell))


def _sheet_xml(archive: zipfile.ZipFile | None, name: str) -> bytes:
    """Empty for anything but .xlsx."""
    if archive is None:
        return b""
    try:
        book, links = (
            ElementTree.fromstring(archive.read(f"xl/{part}"))
            for part in ("workbook.xml", "_rels/workbook.xml.rels")
        )
        sheet = next(each for each in book.iterfind(".//{*}sheet") if each.get("name") == name)
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        target = next(each.get("Target", "") for each in links if each.get("Id") == link)
        return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    except (KeyError, StopIteration):
        return b""


def _valueless(xml: bytes) -> Iterator[tuple[int, int, str]]:
    """Errors and formulas that were never worked out, both of which calamine gives as empty."""
    if not _SUSPECT.search(xml):
        return
    row = -1
    for line in ElementTree.fromstring(xml).iterfind(".//{*}sheetData/{*}row"):
        row, column = int(line.get("r", row + 2)) - 1, -1
        for cell in line:
            named = _column_number(re.sub(r"\d", "", cell.get("r", "")))
            column = named - 1 if named else column + 1
            value, formula = cell.findtext("{*}v"), cell.findtext("{*}f")
            if cell.get("t") == "e":
                yield row, column, value or "#ERROR!"
            elif formula is not None and not value and cell.get("t") not in {"str", "inlineStr"}:
                yield row, column, f"#UNCALCULATED! ={formula}"
