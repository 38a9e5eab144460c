"""The tags in a Stock Synthesis data file, with its fleets' areas and its seasons.

Comments are optional there and differ between versions, so the file is read by its shape. Each
table is handed to the usual reader as text that keeps the file's row numbers.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from strayfit.inputs.cells.delimited import is_number
from strayfit.inputs.cells.files import read_bytes, text_of
from strayfit.inputs.ledger import Ledger
from strayfit.spec import Source, Spec
from strayfit.support.errors import InputError

_HEADERS = {
    "releases": ["code", "stock", "year", "month", "tfill", "sex", "age", "released"],
    "recoveries": ["code", "year", "month", "fleet", "count"],
}
# After any comments, a data file has its first and last years and its seasons, each on a line.
_OPENING = re.compile(rb"(?:\s*(?:#[^\r\n]*[\r\n]\s*)*\d{1,4}[ \t]*(?=[#\r\n])){3}")
_OPENING_BYTES, _FIRST_REAL_YEAR = 20_000, 1001
_DAYS_A_MONTH = 365.25 / 12


class Line(NamedTuple):
    number: int
    cells: list[str]


@dataclass(frozen=True)
class DataFile:
    """`months` is each season's length, and `fleets` each fleet's line and area. The `mixing`
    period and the `longest` time at large are in seasons."""

    label: str
    first_year: int
    months: np.ndarray
    fleets: list[Line]
    mixing: int
    longest: int
    tags: dict[str, list[Line]]

    @classmethod
    def of(cls, text: str, label: str) -> "DataFile":
        lines = (
            Line(n, row.partition("#")[0].split())
            for n, row in enumerate(re.split(r"\r\n?|\n", text), 1)
        )
        filled = [line for line in lines if line.cells]
        words = [Line(line.number, [cell]) for line in filled[:2000] for cell in line.cells]
        try:
            seasons = int(words[2].cells[0])
            months = np.array([float(word.cells[0]) for word in words[3 : 3 + seasons]])
            fleets = _fleets(words[3 + seasons :])
        except (ValueError, IndexError):
            problem = "this opens as a Stock Synthesis data file, but its fleets cannot be found."
            raise InputError(problem, "Name one of version 3.24 or 3.30.", file=label) from None
        return cls(label, int(words[0].cells[0]), months, fleets, *_tag_section(filled, label))

    @property
    def steps(self) -> int:
        """The most steps a year that part no season."""
        if not self.has_real_years:
            return next(n for n in (12, 4, 2, 1) if 12 / n % self.months.sum() == 0)
        ends = set(np.round(self.months.cumsum(), 2))
        return next(n for n in (12, 4, 2, 1) if n == 1 or set(12 / n * np.arange(1, n)) <= ends)

    @property
    def has_real_years(self) -> bool:
        """Some models call each quarter a year."""
        return round(self.months.sum()) not in (1, 3, 6)

    def table(self, key: str) -> str:
        """As CSV, with the middle month of each season in place of its number."""
        rows = {line.number: ",".join(self._dated(key, line)) for line in self.tags[key]}
        return "\n".join(rows.get(n, "") for n in range(1, max(rows, default=0) + 1)) + "\n"

    def _dated(self, key: str, line: Line) -> list[str]:
        at, cells = _HEADERS[key].index("year"), list(line.cells)
        year, season = float(cells[at]), float(cells[at + 1])
        if season not in range(1, len(self.months) + 1):
            problem = f"there is no season {cells[at + 1]} among the file's {len(self.months)}."
            raise InputError(problem, "Correct it.", file=self.label, row=line.number)
        month = (self.months.cumsum() - self.months / 2)[int(season) - 1]
        if not self.has_real_years:
            years, month = divmod((year - self.first_year) * self.months.sum() + month, 12)
            year = _FIRST_REAL_YEAR + years
        cells[at : at + 2] = f"{year:g}", str(int(month) + 1) * (self.steps > 1)
        return cells


def _fleets(words: list[Line]) -> list[Line]:
    """Each fleet's area, from the words that follow the seasons' lengths."""
    if is_number(words[4].cells[0]):  # 3.30: six numbers, then a row of six for each fleet
        return [words[6 + 6 * fleet + 2] for fleet in range(int(words[5].cells[0]))]
    # 3.24: four numbers, all the names as one word, each fleet's timing, and then its area.
    count = int(words[1].cells[0]) + int(words[2].cells[0])
    return [words[5 + count + fleet] for fleet in range(count)]


def _tag_section(lines: list[Line], label: str) -> tuple[int, int, dict[str, list[Line]]]:
    """Five or six lone numbers, which count the rows of eight and of five numbers that follow."""
    for start, line in enumerate(lines):
        if line.cells not in (["1"], ["2"]):
            continue
        first = start + 4 + int(line.cells[0])  # with 2, the fewest recaptures follow too
        head = [each.cells for each in lines[start + 1 : first + 1]]
        if [len(cells) for cells in head] != [1] * (first - start - 1) + [8]:
            continue
        if not all(cells[0].isdecimal() for cells in head[:4]):
            continue
        groups, recaptures, mixing, longest = (int(cells[0]) for cells in head[:4])
        middle, end = first + groups, first + groups + recaptures
        tags = {"releases": lines[first:middle], "recoveries": lines[middle:end]}
        if groups and any(len(each.cells) == 5 for each in tags["recoveries"]):
            _check_rows(tags, lines[end : end + 1], recaptures, label)
            return mixing, longest, tags
    remedy = "Name one whose do_tags is 1, and whose counts of tag groups and recaptures are right."
    raise InputError("this Stock Synthesis data file has no tag section.", remedy, file=label)


def _check_rows(
    tags: dict[str, list[Line]], after: list[Line], recaptures: int, label: str
) -> None:
    remedy = "Correct the row, or the numbers of tag groups and of recaptures above it."
    for key, lines in tags.items():
        for line in lines:
            if len(line.cells) != len(_HEADERS[key]) or not all(map(is_number, line.cells)):
                problem = f"a row of {key} should be {len(_HEADERS[key])} numbers."
                raise InputError(problem, remedy, file=label, row=line.number)
    if len(tags["recoveries"]) < recaptures or any(len(line.cells) == 5 for line in after):
        problem = f"the recaptures do not end after the {recaptures:,} that are stated."
        raise InputError(problem, remedy, file=label, row=tags["recoveries"][-1].number)


def _is_data_file(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            opening = file.read(_OPENING_BYTES)
    except OSError:  # which the usual reader reports
        return False
    return bool(_OPENING.match(opening.removeprefix(b"\xef\xbb\xbf")))


def opened(spec: Spec, ledger: Ledger) -> tuple[Spec, dict[str, list[Source]]]:
    """The spec with what any data file says of its tags, and by table the sources to be read."""
    sources, found = dict(spec.data), dict[str, DataFile]()
    for key in _HEADERS:
        own = sources[key] = list(sources[key])
        for number, source in enumerate(own):
            if source.text is not None or not _is_data_file(spec.folder / source.path):
                continue
            if source.path not in found:
                raw = read_bytes(spec.folder / source.path, source.path, ledger)
                found[source.path] = DataFile.of(text_of(raw, source, ledger), source.path)
            text = found[source.path].table(key)
            unused = [*source.ignore, *["tfill"] * (key == "releases")]
            as_table = {"text": text, "header": _HEADERS[key], "ignore": unused, "decimal": "."}
            own[number] = source.model_copy(update=as_table)
    if len(found) > 1:
        problem = "each Stock Synthesis data file numbers its own tag groups and fleets."
        raise InputError(problem, "Name only one.", file=spec.label)
    for file in found.values():
        spec = _with_settings(spec, file, ledger)
        if not sources["fleets"]:
            rows = "".join(f"{n},{line.cells[0]}\n" for n, line in enumerate(file.fleets, 1))
            sources["fleets"] = [Source(path=file.label, text=f"fleet,stock\n{rows}")]
    return spec, sources


def _with_settings(spec: Spec, file: DataFile, ledger: Ledger) -> Spec:
    """The file's, wherever the spec gives none."""
    season = float(file.months.mean())
    stated = {
        "steps_per_year": file.steps,
        # The step of release is never fitted, so it is the first of those in which fish mix.
        "mixing_days": int(max(file.mixing - 1, 0) * season * _DAYS_A_MONTH),
        "max_years_at_large": min(max(round(file.longest * season / 12, 2), 1), 50),
    }
    taken = {name: value for name, value in stated.items() if not getattr(spec.tags, name)}
    said = ", ".join(f"{name} = {value:g}" for name, value in taken.items())
    ledger.notice(
        f"{file.label} is read as a Stock Synthesis data file, with {len(file.fleets)} fleets."
        + f" It sets {said} under [tags]." * bool(taken)
    )
    if not file.has_real_years:
        ledger.warn(
            f"In {file.label} a year is {file.months.sum():g} months long, so real years are"
            f" numbered from {_FIRST_REAL_YEAR}. Number the years of any other table alike."
        )
    return spec.changed(tags=taken)
