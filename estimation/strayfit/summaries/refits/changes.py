"""What differs between two runs, and whether chance in the sampler explains it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from strayfit.inference.diagnostics import FULL
from strayfit.spec import Spec
from strayfit.summaries.advice.headline import headline
from strayfit.summaries.outputs import RunOutputs, StudyOutputs

# Hundreds of figures are compared, so two errors would flag dozens by chance.
MC_ERRORS = 3.0
# For a normal posterior, a 90% band's width has this many times the error of the median.
_WIDTH_ERROR = 2.35
_LEAST_WIDTH_ERROR = 0.04  # of the width, since a skewed band's far end is noisier than that
# The median's error over the band's width, with the fewest effective draws of a converged run.
_MEDIAN_ERROR = 0.38 / np.sqrt(FULL[1])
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
ADVICE = ("long_run_rate", "advised_rate", "catch")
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


def shared_harvest(old: RunOutputs, new: RunOutputs) -> float:
    """The later run's reference harvest, or the nearest rate that both runs projected."""
    wanted = new.spec.projection.reference_harvest
    grids = [
        run.tables["risk"]["harvest_rate"].round(6) for run in (old, new) if "risk" in run.tables
    ]
    shared = np.intersect1d(grids[0], grids[-1]) if grids else np.zeros(1)
    return float(shared[np.abs(shared - wanted).argmin()])


def figures_of(run: RunOutputs, harvest: float) -> pd.DataFrame:
    """Everything that is compared, as labelled medians with bands and errors. Resilience and risk
    are at the rate `harvest`."""

    def fished(table: pd.DataFrame) -> pd.DataFrame:
        return table[table["harvest_rate"].round(6) == harvest]

    views = {
        "capacity": lambda t: t.assign(quantity="capacity"),
        "resilience": lambda t: fished(t).assign(
            quantity="resilience", mcse=lambda t: _MEDIAN_ERROR * (t["upper"] - t["lower"])
        ),
        "reference_points": lambda t: t.rename(columns={"measure": "quantity"}),
        "movement": lambda t: t.assign(
            stock=t["source"],
            quantity=np.where(t["source"] == t["destination"], "staying", "moving"),
        ),
        "hypotheses": lambda t: t.dropna(subset="weight").assign(
            quantity="weight", median=t["weight"], mcse=t.get("weight_mcse", 0.0)
        ),
        "parameters": lambda t: t.rename(columns={"parameter": "quantity"}),
        "risk": lambda t: pd.concat(
            fished(t.assign(quantity=risk, median=t[risk], mcse=t[f"{risk}_mcse"]))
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
    """Each figure before and after, and whether it changed beyond Monte Carlo error.

    `moved` is the change over the width of the earlier band, which says whether it matters.
    """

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
        moved=(change / widths[0]).where(widths[0] > 0),
        mcse=error,
        verdict=np.select(list(verdicts.values()), list(verdicts), "changed"),
        narrowing=(1 - widths[1] / widths[0]).replace(-np.inf, np.nan),
        narrowing_is_clear=(np.isinf(widths[0]) != np.isinf(widths[1]))
        | ((widths[1] - widths[0]).abs() > MC_ERRORS * width_error),
    ).reset_index()


def verdicts_of(run: RunOutputs) -> pd.Series:
    """Every answer that is given in words, by what it is about."""
    verdicts = {"Did the fits converge?": "yes" if run.converged else "no"}
    if "questions" in run.tables:
        verdicts |= run.tables["questions"].set_index("question")["answer"].to_dict()
    if "advice" in run.tables:
        advice = run.tables["advice"]
        verdicts |= dict(zip("The status of " + advice["stock"], advice["status"], strict=True))
    return pd.Series(verdicts)


def changed_verdicts(old: RunOutputs, new: RunOutputs) -> pd.DataFrame:
    """Those that both runs give, and give differently."""
    both = pd.DataFrame({"before": verdicts_of(old), "after": verdicts_of(new)}).dropna()
    return both[both["before"] != both["after"]].rename_axis("verdict").reset_index()


def with_changes(run: Whole, replaced: RunOutputs, changes: StudyOutputs | None) -> Whole:
    """The run with what changed, for the top of its report. With nothing new, the last stands."""
    if changes is None:
        said, found = replaced.tables["statements"], replaced.tables
        said = said[said["section"].eq(SECTION) | said["kind"].eq("new_season")]
    else:
        said, rows = changes.statements, changes.tables["changes"]
        said = said[said["kind"].isin(["change", "new_season"])]
        columns = [
            "quantity",
            "regime",
            "stock",
            "before",
            "after",
            "moved",
            "narrowing",
            "verdict",
        ]
        shown = rows["section"].isin([HEADLINE, "capacity", "resilience"])
        shown |= rows["section"].eq("movement") & rows["quantity"].eq("staying")
        found = changes.tables | {"since_last_run": rows.loc[shown, columns].reset_index(drop=True)}
    tables = run.tables | {
        name: found[name] for name in ("since_last_run", "new_season") if name in found
    }
    tables["statements"] = pd.concat([said, tables["statements"]], ignore_index=True)
    return replace(run, tables=tables)
