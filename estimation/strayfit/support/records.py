"""The one record that every step of an analysis returns, and the bands that fill its tables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

Verdict = Literal["finding", "warning", "pass", "fail"]
# What a statement is about. The report places it by this, and never by its words.
Kind = Literal[
    "",
    # Findings
    "benchmarks",
    "capacity",
    "capacity_change",
    "change",
    "curves",
    "distance",
    "limit",
    "movement",
    "movement_detail",
    "tags_fitted",
    # Warnings and checks
    "beyond_the_data",
    "failed_check",
    "mass_balance",
    "movement_unknown",
    "new_season",
    "no_capacity",
    "past_outlook",
    "prior_sensitivity",
    "quick",
    "scores",
    "tag_misfit",
    "tags_conflict",
]
BAND = ["median", "lower", "upper"]
SURE = 0.95


@dataclass(frozen=True)
class Statement:
    """A sentence for one section of the report, with what to try if it is bad news."""

    section: str
    verdict: Verdict
    text: str
    advice: str = ""
    kind: Kind = ""


@dataclass
class Record:
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    statements: list[Statement] = field(default_factory=list)

    def add(self, name: str, rows: pd.DataFrame, **labels: object) -> None:
        """Append rows to a table, behind columns that label them."""
        if labels:
            rows = rows.assign(**labels)[list(dict.fromkeys([*labels, *rows.columns]))]
        parts = [self.tables[name], rows] if name in self.tables else [rows]
        self.tables[name] = pd.concat(parts, ignore_index=True)

    def say(
        self,
        section: str,
        text: str,
        verdict: Verdict = "finding",
        advice: str = "",
        kind: Kind = "",
    ) -> None:
        self.statements.append(Statement(section, verdict, text, advice, kind))

    def warn(self, kind: Kind, text: str, advice: str = "") -> None:
        """Say something that should change how the results are used."""
        self.say("warnings", text, "warning", advice, kind)

    def check(
        self, section: str, passed: bool | np.bool_, text: str, advice: str, kind: Kind = ""
    ) -> None:
        self.say(section, text, "pass" if passed else "fail", "" if passed else advice, kind)

    def include(self, other: "Record") -> None:
        for name, rows in other.tables.items():
            self.add(name, rows)
        self.statements += other.statements


Coordinate: TypeAlias = Sequence[object] | np.ndarray | pd.Index


def grid(**coordinates: Coordinate) -> pd.DataFrame:
    """Every combination of labels, the last varying fastest."""
    if not coordinates:
        return pd.DataFrame(index=[0])
    labels = [pd.Index(each) for each in coordinates.values()]
    places = np.indices([len(each) for each in labels])
    return pd.DataFrame(
        {
            name: each.take(own.ravel())
            for name, each, own in zip(coordinates, labels, places, strict=True)
        }
    )


def quantiles(draws: np.ndarray, probabilities: ArrayLike) -> np.ndarray:
    """Order statistics along the first axis, so that an infinite draw counts like any other."""
    ordered = np.sort(np.moveaxis(draws, 0, -1), axis=-1)
    places = np.clip(np.ceil(np.asarray(probabilities) * len(draws) - 1e-9) - 1, 0, len(draws) - 1)
    return np.moveaxis(ordered[..., places.astype(int)], -1, 0)


def band(draws: np.ndarray, **coordinates: Coordinate) -> pd.DataFrame:
    """The median and the 5% and 95% quantiles of draws whose other axes have these labels."""
    limits = quantiles(np.asarray(draws, dtype=float).reshape(len(draws), -1), [0.5, 0.05, 0.95])
    return grid(**coordinates).assign(**dict(zip(BAND, limits, strict=True)))


def median_error(draws: np.ndarray, ess: float) -> np.ndarray:
    """The median's Monte Carlo error, from the order statistics two errors to either side."""
    step = 1 / np.sqrt(np.fmax(ess, 4))
    below, above = quantiles(draws, [0.5 - step, 0.5 + step])
    with np.errstate(invalid="ignore"):
        return np.where(above == below, 0.0, (above - below) / 4)


def number(value: float) -> str:
    """Three significant figures, without exponents."""
    if np.isnan(value):
        return ""
    if np.isinf(value):
        return "infinite" if value > 0 else "-infinite"
    if abs(value) >= 1000:
        return f"{float(f'{value:.3g}'):,.0f}"
    return np.format_float_positional(round(value, 6) + 0.0, 3, fractional=False, trim="-")


def percent(share: float) -> str:
    """Draws cannot show certainty, so the extremes are given as bounds."""
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def rounded_down(rate: float) -> str:
    """A safe harvest rate as a percentage, so that the rate shown is safe too."""
    return f"{np.floor(100 * rate + 1e-9):.0f}%"


def interval(row: pd.Series | Mapping[str, float], unit: str = "") -> str:
    """A median with its band in brackets, unless it is known exactly and so has none."""
    median, lower, upper = (number(row[name]) for name in BAND)
    exact = row["lower"] == row["upper"] and np.isfinite(row["upper"])
    return f"{median}{f' {unit}' if unit else ''}" + f" ({lower} to {upper})" * (not exact)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Items joined as in a sentence, with any beyond `most` only counted."""
    names = [str(item) for item in items]
    if len(names) > most:
        names = [*names[:most], f"{len(names) - most} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
