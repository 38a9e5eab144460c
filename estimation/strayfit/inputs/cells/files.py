"""Files to grids of text cells. Encodings, delimiters and workbooks end here."""

import hashlib
import re
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

from strayfit.inputs.cells import delimited, r_data
from strayfit.inputs.cells.grid import Grid, Rows
from strayfit.inputs.cells.workbook import read_sheet
from strayfit.inputs.ledger import Ledger
from strayfit.spec import Source
from strayfit.support.errors import InputError
from strayfit.support.progress import SILENT, Progress
from strayfit.support.text import composed, decoded

MAX_BYTES = 1_000_000_000
MAX_ROWS = 5_000_000
MAX_STOCKS = 200
_LONG_READ_BYTES = 2_000_000
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_RESAVE = 'Save it as "CSV UTF-8", or set `encoding` for this file in the spec.'
# An accented letter in UTF-8, as Western Windows shows it.
_GARBLED = re.compile("[A-Za-z]\xc3[\xa0-\xbf]")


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


Score = Callable[[Rows], int]


class OpenFiles:
    """The files of one spec. One that several tables name is parsed once."""

    def __init__(self, ledger: Ledger, progress: Progress = SILENT) -> None:
        self._ledger = ledger
        self._progress = progress
        self._opened: dict[tuple[object, ...], Callable[[Score], Grid]] = {}

    def grid(self, source: Source, folder: Path, score: Score) -> Grid:
        """`score` says how much a split of the first rows looks like the table that is wanted."""
        key = (folder / source.path, source.sheet, source.encoding, source.text)
        if key not in self._opened:
            self._opened[key] = self._open(source, folder)
        return self._opened[key](score)

    def _open(self, source: Source, folder: Path) -> Callable[[Score], Grid]:
        label = source.path
        if source.text is None:
            raw = read_bytes(folder / source.path, label, self._ledger)
        else:
            raw = source.text.encode(errors="replace")
            self._ledger.checksums[label] = hashlib.sha256(raw).hexdigest()
        progress = self._progress if len(raw) > _LONG_READ_BYTES else SILENT
        decode = partial(text_of, source=source, ledger=self._ledger)
        if raw.startswith(_WORKBOOKS):
            progress.note(f"Reading {label}")
            grid = read_sheet(raw, source, MAX_BYTES)
        elif source.path.casefold().endswith(r_data.SUFFIXES):
            grid = r_data.read_frame(raw, source, decode, MAX_BYTES, self._progress)
        else:
            raw = decode(raw).encode(errors="replace")
            lines = max(raw.count(b"\n"), raw.count(b"\r")) + (not raw.endswith((b"\n", b"\r")))
            if lines > MAX_ROWS:
                remedy = "Sum identical rows into a count column, or split the file."
                raise InputError(f"the limit is {MAX_ROWS:,} rows a file.", remedy, file=label)
            split = cache(partial(delimited.split, raw, label, lines, progress))
            return partial(delimited.best_split, split)
        return lambda _: grid


def text_of(raw: bytes, source: Source, ledger: Ledger) -> str:
    """The text in the encoding that the spec gives, or else the one detected."""
    if source.encoding:
        try:
            return composed(raw.decode(source.encoding).removeprefix("\ufeff"))
        except (ValueError, LookupError):
            problem = f"this is not {source.encoding} text."
            raise InputError(problem, _RESAVE, file=source.path) from None
    found = decoded(raw)
    if found is None:
        raise InputError("this is not text in any known encoding.", _RESAVE, file=source.path)
    if not found.encoding.startswith("utf"):
        if _GARBLED.search(found.text):  # one name would be read in two spellings
            stray = raw.decode(errors="replace").partition("\ufffd")[0]
            problem = "this mixes UTF-8 with another encoding."
            raise InputError(problem, _RESAVE, file=source.path, row=stray.count("\n") + 1)
        # Letters and not words, since a notice goes into reports and a word may be private.
        letters = list(dict.fromkeys(re.findall(r"[^\x00-\x7f]", found.text)))
        ledger.notice(
            f"{source.path}: not UTF-8, so read as {found.encoding} ({' '.join(letters[:8])})."
            " If those letters look wrong, set `encoding` for this file."
        )
    return found.text
