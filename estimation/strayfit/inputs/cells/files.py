"""Bytes to rows of text cells. Encodings, delimiters and workbooks end here."""

import codecs
import csv
import hashlib
import io
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from strayfit.inputs.cells import r_data
from strayfit.inputs.cells.workbook import Block, read_sheet
from strayfit.inputs.ledger import Ledger
from strayfit.spec import Source
from strayfit.support.errors import InputError

MAX_BYTES = 1_000_000_000
MAX_ROWS = 5_000_000
MAX_STOCKS = 200
HEAD_ROWS = 60
WORKBOOK = "workbook"
_RECOGNISED = 200  # the score of a header with two known columns
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

Rows = list[list[str]]


@dataclass(frozen=True)
class Grid:
    """A file's rows as a spreadsheet would number them."""

    label: str
    delimiter: str
    head: Rows
    rows: Iterator[list[str]]
    merged: list[Block] = field(default_factory=list)


def read_bytes(path: Path, label: str, ledger: Ledger) -> bytes:
    """A file's contents, or an error that says why it cannot be read."""
    try:
        if not path.is_file():
            remedy = "Paths are relative to the spec; check the name."
            raise InputError(f"there is no file at {path}.", remedy, file=label)
        if path.stat().st_size > MAX_BYTES:
            remedy = "Split it, and list the parts in the spec."
            raise InputError(f"the limit is {MAX_BYTES:,} bytes a file.", remedy, file=label)
        raw = path.read_bytes()
    except OSError as error:
        remedy = "Close it in other programs and check its permissions."
        raise InputError(f"cannot be read: {error.strerror}.", remedy, file=label) from None
    ledger.checksums[label] = hashlib.sha256(raw).hexdigest()
    return raw


def open_grid(raw: bytes, source: Source, score: Callable[[Rows], int], ledger: Ledger) -> Grid:
    """Open text or a workbook. `score` says how much a split of the first rows looks right."""
    if raw[:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        sheet = read_sheet(raw, source, MAX_BYTES)
        label = f"{source.path} [{sheet.name}]"
        return Grid(label, WORKBOOK, sheet.rows[:HEAD_ROWS], iter(sheet.rows), sheet.merged)
    if source.path.casefold().endswith(r_data.SUFFIXES):
        rows = r_data.read_frame(raw, source)
        return Grid(source.path, WORKBOOK, rows[:HEAD_ROWS], iter(rows))
    label = source.path
    if max(raw.count(b"\n"), raw.count(b"\r")) > MAX_ROWS:
        raise _too_long(label)
    encoding = _encoding(raw, source, ledger)

    def split(delimiter: str) -> Iterator[list[str]]:
        text = io.TextIOWrapper(io.BytesIO(raw), encoding, newline="")
        reader, row = csv.reader(text, delimiter=delimiter, skipinitialspace=True), 0
        try:
            for row, cells in enumerate(reader, 1):
                if reader.line_num > row and any(
                    c.count(delimiter) > 1 and "\n" in c for c in cells
                ):
                    _refuse_swallowed_rows(cells, delimiter, label, row)
                yield cells
        except csv.Error as error:
            remedy = "Look for a quotation mark that is never closed."
            raise InputError(f"{error}.", remedy, file=label, row=row + 1) from None

    heads: dict[str, Rows] = {}
    failure = None
    for delimiter in ",;\t| ":
        if delimiter == " " and any(score(head) >= _RECOGNISED for head in heads.values()):
            break  # names hold spaces too, so R's default separator is the last resort
        if delimiter not in ", " and delimiter.encode() not in raw[:100_000]:
            continue
        try:
            heads[delimiter] = list(islice(split(delimiter), HEAD_ROWS))
        except InputError as error:
            failure = failure or error
    best = max(heads, key=lambda delimiter: score(heads[delimiter]), default=",")
    if failure and (best not in heads or score(heads[best]) < _RECOGNISED):
        raise failure
    return Grid(label, best, heads[best], split(best))


def _refuse_swallowed_rows(cells: list[str], delimiter: str, label: str, row: int) -> None:
    """A stray quotation mark makes the rows after it part of one cell."""
    for cell in cells:
        if any(line.count(delimiter) >= max(2, len(cells) - 2) for line in cell.splitlines()[1:]):
            remedy = "Close or remove the quotation mark."
            raise InputError("a quoted cell swallows later rows.", remedy, file=label, row=row)


def _too_long(label: str) -> InputError:
    remedy = "Sum identical rows into a count column, or split the file."
    return InputError(f"the limit is {MAX_ROWS:,} rows a file.", remedy, file=label)


def _encoding(raw: bytes, source: Source, ledger: Ledger) -> str:
    declared = next((name for mark, name in _MARKS if raw.startswith(mark)), source.encoding)
    if not declared and raw[:200].count(0) > len(raw[:200]) // 4:
        declared = "utf-16-le" if raw[0] else "utf-16-be"
    remedy = 'Save it as "CSV UTF-8", or set `encoding` for this file in the spec.'
    try:
        raw.decode(declared or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        undecodable = getattr(error, "start", 0)
        if declared:
            raise InputError(f"this is not {declared} text.", remedy, file=source.path) from None
    else:
        return declared or "utf-8"

    lines = b"\n".join(line for line in raw[:2_000_000].splitlines() if not line.isascii())
    if re.search(rb"[A-Za-z]\xc3[\x80-\xbf]", lines):
        problem = "this mixes UTF-8 with another encoding."
        raise InputError(
            problem, remedy, file=source.path, row=raw.count(b"\n", 0, undecodable) + 1
        )
    guess = _code_page(lines)
    if guess is None or 0 in raw or "\ufffd" in raw.decode(guess, "replace"):
        raise InputError("this is not text in any known encoding.", remedy, file=source.path)
    words = re.findall(r"\w*[^\x00-\x7f]\w*", lines.decode(guess))
    ledger.notice(
        f"{source.path}: not UTF-8, so read as {guess} ({', '.join(dict.fromkeys(words[:3]))}). "
        "If that looks wrong, set `encoding` for this file."
    )
    return guess


def _code_page(lines: bytes) -> str | None:
    # Detection is unreliable on a few accents, so Western Windows wins when it gives words.
    with suppress(UnicodeDecodeError):
        text = lines.decode("cp1252")
        inside_words = re.findall(r"(?<=[A-Za-z])[^\x00-\x7f](?=[A-Za-z])", text)
        sensible = all(sign.isalpha() or sign in "\u2019\u2013\xa0" for sign in inside_words)
        if sensible and not re.search(r"[^\x00-\x7f]{4}", text):
            return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(lines).best()
    return best.encoding if best else None
