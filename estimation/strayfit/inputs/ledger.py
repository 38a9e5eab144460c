"""The account of every input row: used, or set aside and why."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from strayfit.inputs.advice import Doubt
from strayfit.spec import Source
from strayfit.support.errors import InputError, spans
from strayfit.support.file_names import short_names, shortened
from strayfit.support.records import Kind

# Every record carries its origin under these names until cleaning ends.
FILE, ROW = "_file", "_row"
# Tag records also carry a number that is the same where their unread cells are.
OTHER_CELLS = "_other_cells"
_ON_ANY_CLASH = (
    "If both are right, combine them or name them apart; otherwise correct the wrong one."
)
_ON_CLASHES = {
    "biomass": "If they are parts, such as areas or gears, sum them. If they are seasons, sum the"
    " catch and recruits, and take the spawners of the spawning season or their mean. If they are"
    " different stocks, name them apart. Otherwise correct the wrong one.",
    "releases": "Its recoveries cannot be told apart. Rename the code in one release and in that"
    " release's recoveries, or list the code under `leave_out` in both files.",
    "ages": "If they are different stocks', name each row's in a `stock` column. Otherwise correct"
    " the wrong one.",
    "covariates": "If they are months, add a `month` column; otherwise correct the wrong one.",
    "index": "If they are different surveys, name them in a `survey` column. If they are parts of"
    ' one, sum them. If one file holds the other\'s errors, say which kind, as in value = "cv".'
    " Otherwise correct the wrong one.",
}
LISTING = ["table", "file", "action", "reason", "records", "rows"]


@dataclass
class Ledger:
    notices: list[str] = field(default_factory=list)
    # Notices that also stand among a report's warnings.
    warnings: list[str] = field(default_factory=list)
    # What a notice is about, where the report gives it a place of its own.
    kinds: dict[str, Kind] = field(default_factory=dict)
    checksums: dict[str, str] = field(default_factory=dict)
    # By table and file, the distinct cells of each column that was not read.
    unread: dict[tuple[str, str], dict[str, list[str]]] = field(default_factory=dict)
    # Questions about columns, to be asked together once every file is read.
    doubts: list[Doubt] = field(default_factory=list)
    # The spec's files by table, from which advice is written.
    sources: dict[str, list[Source]] = field(default_factory=dict)
    # By `life_history` setting, each value that a file implies, and that file.
    stated: dict[str, dict[object, str]] = field(default_factory=dict)
    _columns: list[tuple[str, ...]] = field(default_factory=list)
    _read: dict[tuple[str, str], int] = field(default_factory=dict)
    _listed: list[tuple[str, str, str, str, int, str]] = field(default_factory=list)

    def notice(self, text: str, kind: Kind = "") -> None:
        self.kinds[text] = kind
        if text not in self.notices:
            self.notices.append(text)

    def warn(self, text: str, kind: Kind = "") -> None:
        self.kinds[text] = kind
        if text not in self.notices:
            self.notices.append(text)
            self.warnings.append(text)

    def dealt_with(self, file: str, titles: Iterable[str]) -> None:
        """A format's own reader has accounted for these columns, so they raise no question."""
        known = {(file, title) for title in titles}
        self.doubts = [
            d for d in self.doubts if not (d.is_of_unread and (d.file, d.title) in known)
        ]

    def state(self, setting: str, value: object, file: str) -> None:
        self.stated.setdefault(setting, {}).setdefault(value, file)

    def read_as(self, table: str, file: str, column: str, header: str, unit: str) -> None:
        self._columns.append((table, file, column, header, unit))

    @property
    def columns(self) -> pd.DataFrame:
        return pd.DataFrame(self._columns, columns=["table", "file", "column", "header", "unit"])

    def count(self, table: str, file: str, records: int) -> None:
        self._read[table, file] = self._read.get((table, file), 0) + records

    def list_rows(
        self, table: str, file: str, rows: Collection[int], action: str, reason: str
    ) -> None:
        if len(rows):
            self._listed.append((table, file, action, reason, len(rows), spans(rows)))
            plural = "s" if len(rows) > 1 else ""
            self.notice(
                f"{file}: {len(rows):,} record{plural} {action} "
                f"(row{plural} {spans(rows, most=6)}): {reason}."
            )

    def flag(self, table: str, records: pd.DataFrame, reason: str, action: str = "kept") -> None:
        for file, rows in records.groupby(FILE, observed=True, sort=False)[ROW]:
            self.list_rows(table, file, rows.to_numpy(), action, reason)

    def set_aside(
        self, table: str, frame: pd.DataFrame, unfit: pd.Series | np.ndarray, reason: str
    ) -> pd.DataFrame:
        """List the rows where `unfit` is true, and return the others."""
        if not unfit.any():
            return frame
        self.flag(table, frame.loc[unfit, [FILE, ROW]], reason, "set aside")
        return frame[~unfit]

    def forget_folders(self) -> None:
        """Once all is read, name by itself each file that was given by an absolute path."""
        names = short_names(self.checksums)

        def short(text: str) -> str:
            return shortened(text, names)

        self.notices = list(map(short, self.notices))
        self.warnings = list(map(short, self.warnings))
        self.kinds = {short(text): kind for text, kind in self.kinds.items()}
        self.checksums = {short(file): digest for file, digest in self.checksums.items()}
        self._columns = [tuple(map(short, row)) for row in self._columns]
        self._read = {(table, short(file)): n for (table, file), n in self._read.items()}
        self._listed = [
            (table, short(file), action, short(reason), records, rows)
            for table, file, action, reason, records, rows in self._listed
        ]

    @property
    def listing(self) -> pd.DataFrame:
        return pd.DataFrame(self._listed, columns=LISTING)

    @property
    def accounts(self) -> pd.DataFrame:
        rows = []
        for (table, file), read in self._read.items():
            aside = sum(e[4] for e in self._listed if e[:3] == (table, file, "set aside"))
            rows.append((table, file, read, read - aside, aside))
        return pd.DataFrame(rows, columns=["table", "file", "read", "used", "set_aside"])


def refuse(
    frame: pd.DataFrame, bad: pd.Series | np.ndarray, column: str, problem: str, remedy: str
) -> None:
    """Raise for the first bad row. `problem` may name that row's cells, as in '{stock}'."""
    if bad.any():
        first, others = frame[bad].iloc[0], int(bad.sum()) - 1
        more = f" ({others:,} more like it.)" if others else ""
        raise InputError(
            problem.format_map(first) + more,
            remedy,
            file=first[FILE],
            row=int(first[ROW]),
            column=column,
        )


def without_repeats(
    table: str, frame: pd.DataFrame, keys: list[str], ledger: Ledger
) -> pd.DataFrame:
    """Set aside exact repeats, and refuse rows that share a key but disagree."""
    values = [name for name in frame if name not in (FILE, ROW)]
    frame = ledger.set_aside(table, frame, frame.duplicated(values), "duplicate of an earlier row")
    named = ", ".join(
        f"{key} {{{key}{':g' if frame[key].dtype.kind == 'f' else ''}}}"
        for key in keys
        if (frame[key] != "").any()
    )
    problem = f"a second, different row for {named}."
    remedy = _ON_CLASHES.get(table, _ON_ANY_CLASH)
    unread = [
        title for (key, _), titles in ledger.unread.items() if key == table for title in titles
    ]
    if unread:
        remedy += f" They may differ in a column that is not read: {', '.join(unread[:6])}."
    refuse(frame, frame.duplicated(keys), keys[-1], problem, remedy)
    return frame
