"""The result of a study: tables and sentences, which save as a page."""

from dataclasses import asdict, dataclass
from pathlib import Path

import pandas as pd

from strayfit.records import Record


@dataclass(frozen=True, repr=False)
class Study:
    """`kind` is the name of its page: validation, design, diff or published."""

    kind: str
    title: str
    record: Record
    simulated: bool = False

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return self.record.tables

    @property
    def statements(self) -> pd.DataFrame:
        return pd.DataFrame(
            map(asdict, self.record.statements), columns=["section", "verdict", "text", "advice"]
        )

    @property
    def passed(self) -> bool:
        return all(statement.verdict != "fail" for statement in self.record.statements)

    def save(self, folder: str | Path) -> Path:
        """Write the page, its tables and its figures, and return the page's path."""
        from strayfit.reporting.outputs import write_study

        return write_study(self, Path(folder))

    def __repr__(self) -> str:
        marks = {"fail": "FAILED: ", "warning": "Warning: "}
        return "\n".join(
            [self.title, *(marks.get(s.verdict, "") + s.text for s in self.record.statements)]
        )
