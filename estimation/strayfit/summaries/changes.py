"""What differs between two runs, and whether chance in the sampler explains it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from strayfit.inputs.stocks import TOTAL
from strayfit.spec import Spec
from strayfit.summaries.headline import headline
from strayfit.summaries.outputs import RunOutputs, StudyOutputs
from strayfit.support.records import Record, listing, number

# Hundreds of figures are compared, so two errors would flag dozens by chance.
MC_ERRORS = 3.0
# For a normal posterior, a 90% band's width has this many times the error of the median.
_WIDTH_ERROR = 2.35
_LEAST_WIDTH_ERROR = 0.04  # of the width, since a skewed band's far end is noisier than that
LABELS = [
    "section",
    "quantity",
    "component",
    "hypothesis",
    "programme",
    "regime",
    "stock",
    "destination",
    *("survey", "group", "stratum"),
    "harvest_rate",
    "unit",
]
SECTION, HEADLINE = "changes", "status_and_advice"
Whole = TypeVar("Whole", bound=RunOutputs)
_RISKS = ("below_cutoff", "below_low_fraction")


def _flattened(settings: object, path: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(settings, dict):
        for key, value in settings.items():
            yield from _flattened(value, f"{path}.{key}" if path else key)
    elif isinstance(settings, list) and settings and isinstance(settings[0], dict):
        for position, entry in enumerate(settings, 1):
            name = entry.get("name") or entry.get("path") or position
            yield f"{path}[{name}]", ", ".join(f"{k} = {v}" for k, v in _flattened(entry))
    elif settings not in (None, []):
        yield path, str(settings)


def settings_that_differ(given: Spec, used: Spec) -> list[str]:
    """The keys that reading the data filled in."""
    before, after = (dict(_flattened(spec.model_dump(mode="json"))) for spec in (given, used))
    return [key for key in after if before.get(key) != after[key]]


def changed_inputs(old: RunOutputs, new: RunOutputs) -> pd.DataFrame:
    """Every table, setting and version that differs between two runs."""
    rows = []
    for key in dict.fromkeys([*old.inputs, *new.inputs]):
        tables = [run.inputs.get(key, pd.DataFrame()) for run in (old, new)]
        was, now = (
            {tuple(map(str, row)) for row in t.sort_index(axis="columns").itertuples(index=False)}
            for t in tables
        )
        if was != now:
            sizes = [
                f"{len(t):,} rows" + (f", {t['count'].sum():,} fish" if "count" in t else "")
                for t in tables
            ]
            rows.append(
                (
                    "table",
                    key,
                    *sizes,
                    f"{len(now - was):,} rows new or edited, {len(was - now):,} gone or edited",
                )
            )
    # What both runs left to the data to decide is no setting of theirs.
    worked_out = set(new.provenance.get("worked_out", ()))
    worked_out &= set(old.provenance.get("worked_out", worked_out))
    for kind, settings in (
        ("setting", lambda r: r.spec.model_dump(mode="json")),
        ("version", lambda r: r.provenance["versions"]),
    ):
        earlier, later = (dict(_flattened(settings(run))) for run in (old, new))
        keys = [key for key in {**earlier, **later} if earlier.get(key) != later.get(key)]
        keys = [key for key in keys if key not in worked_out]
        rows += [(kind, key, earlier.get(key, ""), later.get(key, ""), "") for key in keys]
    return pd.DataFrame(rows, columns=["kind", "item", "before", "after", "detail"])


def figures_of(run: RunOutputs, harvests: list[float]) -> pd.DataFrame:
    """Everything that is compared, as labelled medians with bands and errors."""
    views = {
        "capacity": lambda t: t.assign(quantity="capacity"),
        "reference_points": lambda t: t.rename(columns={"measure": "quantity"}),
        "movement": lambda t: t.assign(
            stock=t["source"],
            quantity=np.where(t["source"] == t["destination"], "staying", "moving"),
        ),
        "hypotheses": lambda t: t.assign(
            quantity="weight", median=t["weight"], mcse=t["weight_mcse"]
        ),
        "parameters": lambda t: t.rename(columns={"parameter": "quantity"}),
        "risk": lambda t: pd.concat(
            t.assign(quantity=risk, median=t[risk], mcse=t[f"{risk}_mcse"])[
                t["harvest_rate"].isin(np.round(harvests, 6))
            ]
            for risk in _RISKS
        ),
    }
    parts = [
        view(run.tables[name]).assign(section=name)
        for name, view in views.items()
        if name in run.tables
    ]
    if "limits" in run.tables:
        parts.insert(0, headline(run).assign(section=HEADLINE))
    table = (
        pd.concat(parts)
        .reindex(columns=[*LABELS, "median", "lower", "upper", "mcse"])
        .dropna(subset="median")
    )
    return table.assign(
        **{name: table[name].astype(object).fillna("").astype(str) for name in LABELS}
    )


def compare(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Each figure before and after, and whether it moved beyond Monte Carlo error."""

    def named(table: pd.DataFrame, side: str) -> pd.DataFrame:
        return table.set_index(LABELS).rename(
            columns=lambda c: side if c == "median" else f"{side}_{c}"
        )

    order = pd.MultiIndex.from_frame(pd.concat([old, new])[LABELS].drop_duplicates())
    table = pd.concat(
        [named(old, "before").reindex(order), named(new, "after").reindex(order)], axis="columns"
    )
    change, error = (
        table["after"] - table["before"],
        np.hypot(table.pop("before_mcse"), table.pop("after_mcse")),
    )
    widths = [table[f"{side}_upper"] - table[f"{side}_lower"] for side in ("before", "after")]
    width_error = np.maximum(_WIDTH_ERROR * error, _LEAST_WIDTH_ERROR * widths[0])
    verdicts = {
        "only before": table["after"].isna(),
        "only after": table["before"].isna(),
        "unchanged": table["before"] == table["after"],
        "within Monte Carlo error": change.abs() <= MC_ERRORS * error,
    }
    return table.assign(
        change=change,
        mcse=error,
        verdict=np.select(list(verdicts.values()), list(verdicts), "changed"),
        narrowing=(1 - widths[1] / widths[0]).replace(-np.inf, np.nan),
        narrowing_is_clear=(np.isinf(widths[0]) != np.isinf(widths[1]))
        | ((widths[1] - widths[0]).abs() > MC_ERRORS * width_error),
    ).reset_index()


def describe(record: Record) -> None:
    """Add the comparison in words."""
    inputs, table = record.tables["changed_inputs"], record.tables["changes"]
    tables, settings = (inputs.loc[inputs["kind"] == kind, "item"] for kind in ("table", "setting"))
    record.say(
        "diff",
        f"Input tables that changed: {listing(tables) or 'none'}. Settings that changed:"
        f" {listing(settings, 4) or 'none'}.",
    )
    for row in (
        table[(table["section"] == "capacity") & (table["stock"] == TOTAL)]
        .dropna(subset=["before", "after"])
        .itertuples()
    ):
        verdict = "beyond Monte Carlo error" if row.verdict == "changed" else row.verdict
        record.say(
            "diff",
            f"Total capacity in the {row.regime} regime went from {number(row.before)} to"
            f" {number(row.after)} {row.unit}: {verdict}.",
        )
    for section, rows in table.groupby("section", sort=False):
        text = (
            f"{section.replace('_', ' ').capitalize()}: {(rows['verdict'] == 'changed').sum()} of"
            f" {len(rows)} figures changed beyond Monte Carlo error"
        )
        if lone := rows["verdict"].str.startswith("only").sum():
            text += f", and {lone} are in one run only"
        if rows["narrowing"].notna().any():
            text += (
                f"; the typical band is {abs(rows['narrowing'].median()):.0%}"
                f" {'narrower' if rows['narrowing'].median() >= 0 else 'wider'}"
            )
        record.say("diff", f"{text}.")


def with_changes(run: Whole, replaced: RunOutputs, changes: StudyOutputs | None) -> Whole:
    """The run with what changed, for the top of its report. With nothing new, the last stands."""
    tables = dict(run.tables)
    if changes is None:
        said, kept = replaced.statements(SECTION), replaced.tables.get("since_last_run")
    else:
        said = changes.statements.head(1).assign(section=SECTION)
        rows = changes.tables["changes"]
        shown = rows["quantity"].isin(["capacity", "staying"]) & rows["section"].ne("parameters")
        shown |= rows["section"].eq(HEADLINE)
        columns = ["quantity", "regime", "stock", "before", "after", "narrowing", "verdict"]
        kept = rows.loc[shown, columns].reset_index(drop=True)
    if kept is not None:
        tables["since_last_run"] = kept
    tables["statements"] = pd.concat([said, tables["statements"]], ignore_index=True)
    return replace(run, tables=tables)
