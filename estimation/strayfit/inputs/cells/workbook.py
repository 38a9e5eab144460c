"""A workbook's sheet as rows of text, with what its values alone would hide."""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from xml.etree import ElementTree

from strayfit.spec import Source
from strayfit.support.errors import InputError, suggest

# An error, or a formula that ends with no value.
_SUSPECT = re.compile(
    rb'\bt="e"|(?:</(?:\w+:)?f>|<(?:\w+:)?f [^>]*/>)\s*(?:<(?:\w+:)?v ?/>|<(?:\w+:)?v></|</)'
)
# A merged block's first row and column and its last, counted from 0.
Block = tuple[int, int, int, int]


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: list[list[str]]
    merged: list[Block]


def read_sheet(raw: bytes, source: Source, most_bytes: int) -> Sheet:
    """The cells of one sheet of a workbook."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        archive = zipfile.ZipFile(io.BytesIO(raw)) if raw.startswith(b"PK") else None
        if archive and sum(part.file_size for part in archive.infolist()) > most_bytes:
            problem = f"this unpacks to more than the limit of {most_bytes:,} bytes."
            raise InputError(problem, "Save the sheet as CSV.", file=source.path)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        name = source.sheet or _only_sheet(
            [name for name in book.sheet_names if book.get_sheet_by_name(name).height], source
        )
        if name not in book.sheet_names:
            problem = f"there is no sheet '{name}'."
            raise InputError(problem, suggest(name, book.sheet_names), file=source.path)
        sheet = book.get_sheet_by_name(name)
        rows = [[cell_text(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False)]
        for row, column, text in _valueless(archive, name) if archive else []:
            rows += [[] for _ in range(row + 1 - len(rows))]
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = text
    except (CalamineError, zipfile.BadZipFile, ElementTree.ParseError) as error:
        problem = f"this workbook cannot be opened ({error})."
        raise InputError(problem, "Save it again as .xlsx or CSV.", file=source.path) from None
    return Sheet(name, rows, [(*first, *last) for first, last in sheet.merged_cell_ranges or []])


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
    return str(cell)


def _sheet_xml(archive: zipfile.ZipFile, name: str) -> bytes:
    """Empty for anything but .xlsx."""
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


def _valueless(archive: zipfile.ZipFile, name: str) -> Iterator[tuple[int, int, str]]:
    """Errors and formulas that were never worked out, both of which calamine gives as empty."""
    if not _SUSPECT.search(xml := _sheet_xml(archive, name)):
        return
    row = -1
    for line in ElementTree.fromstring(xml).iterfind(".//{*}sheetData/{*}row"):
        row, column = int(line.get("r", row + 2)) - 1, -1
        for cell in line:
            letters = re.sub(r"\d", "", cell.get("r", ""))[::-1]
            named = sum((ord(letter) - 64) * 26**i for i, letter in enumerate(letters))
            column = named - 1 if named else column + 1
            value, formula = cell.findtext("{*}v"), cell.findtext("{*}f")
            if cell.get("t") == "e":
                yield row, column, value or "#ERROR!"
            elif formula is not None and not value and cell.get("t") not in {"str", "inlineStr"}:
                yield row, column, f"#UNCALCULATED! ={formula}"
