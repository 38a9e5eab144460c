"""What matters in the change between two runs, in a few sentences."""

import numpy as np
import pandas as pd

from strayfit.dataset import TOTAL, Dataset
from strayfit.summaries.refits.changes import HEADLINE, SECTION
from strayfit.support.records import Record, listing, number, rounded_down

# A move of a quarter of a 90% band is about 0.8 SD. A band's width matters from a tenth.
_MATTERS, _NARROWER = 0.25, 0.1
_MOST_NAMED = 5


def describe(record: Record, dataset: Dataset) -> None:
    """Add the comparison in words, from `changed_inputs`, `changes` and `changed_verdicts`."""
    changes = record.tables["changes"].dropna(subset=["before", "after"], how="all")

    def rows(section: str, quantity: str) -> pd.DataFrame:
        return changes[changes["section"].eq(section) & changes["quantity"].eq(quantity)]

    resilience = rows("resilience", "resilience")
    harvest = (
        f" to {float(resilience['harvest_rate'].iloc[0]):.0%} harvest" if len(resilience) else ""
    )
    sentences = [
        _inputs(record.tables["changed_inputs"]),
        _move("Capacity", rows("capacity", "capacity"), dataset),
        _move(f"Resilience{harvest}", resilience, dataset),
        _move("The chance of staying", rows("movement", "staying"), dataset),
        _move("The limit", rows(HEADLINE, "limit"), dataset, only_if_it_matters=True),
        _rates(rows(HEADLINE, "advised_rate")),
        _move("The advised catch", rows(HEADLINE, "catch"), dataset, only_if_it_matters=True),
        _verdicts(record.tables["changed_verdicts"]),
    ]
    for text in filter(None, sentences):
        record.say(SECTION, text, kind="change")


def _inputs(inputs: pd.DataFrame) -> str:
    names = {"table": "Tables", "setting": "Settings", "version": "Versions", "draws": "Draws"}
    if inputs["kind"].eq("table").any():  # then a file that was listed is no further news
        inputs = inputs[~(inputs["kind"].eq("setting") & inputs["item"].str.match(r"data\.\w+\["))]
    said = [
        f"{names[str(kind)]} that changed: {listing(own['item'], 4)}."
        for kind, own in inputs.groupby("kind", sort=False)
    ]
    return " ".join(said) or "No table or setting changed."


def _move(name: str, rows: pd.DataFrame, dataset: Dataset, only_if_it_matters: bool = False) -> str:
    """Which stocks' figure moved by enough of its band to matter, and the one that moved most."""
    both = rows.dropna(subset=["before", "after"])
    if both.empty:
        return f"{name} is given by only one of the runs." * (len(rows) and not only_if_it_matters)
    if len(dataset.stocks) == 1:
        both = both[both["stock"] != TOTAL]
    moved = both[both["verdict"] == "changed"]
    # Where the earlier band has no width, or no end, any real change matters.
    sizes = moved["moved"].abs().replace(0, np.nan).fillna(np.inf)
    large = moved[sizes >= _MATTERS]
    if large.empty and only_if_it_matters:
        return ""
    if moved.empty:
        largest = both["moved"].abs().max()
        size = f": by at most {largest:.0%} of the width of a band" * bool(largest >= 0.01)
        return f"{name} did not move beyond Monte Carlo error{size}.{_bands(both)}"
    most = moved.loc[sizes.idxmax()]
    where = "the total" if most["stock"] == TOTAL else most["stock"]
    where += dataset.during(most["regime"]) * bool(most["regime"])
    unit = f" {most['unit']}" * bool(most["unit"])
    span = f"from {number(most['before'])} to {number(most['after'])}{unit}"
    if np.isfinite(sizes.max()):
        span += f", or {sizes.max():.0%} of the width of its band"
    if large.empty:
        return f"{name} hardly moved: most in {where}, {span}.{_bands(both)}"
    named = large["stock"].replace(TOTAL, "the total")
    ways = [
        f"{'rose' if up else 'fell'} in {listing(own.unique(), _MOST_NAMED)}"
        for up, own in named.groupby(large["change"] > 0)
    ]
    if len(large) == 1:
        return (
            f"{name} {'rose' if most['change'] > 0 else 'fell'} in {where}, {span}.{_bands(both)}"
        )
    return f"{name} {', and '.join(ways)}: most in {where}, {span}.{_bands(both)}"


def _bands(rows: pd.DataFrame) -> str:
    """Of the latest regime, which is the one that new data inform."""
    rows = rows[rows["regime"] == rows["regime"].iloc[-1]]
    narrowing = rows["narrowing"].dropna().median() if rows["narrowing"].notna().any() else 0
    if abs(narrowing) < _NARROWER or rows["narrowing_is_clear"].mean() < 0.5:
        return ""
    return f" Its bands are about {abs(narrowing):.0%} {'narrower' if narrowing > 0 else 'wider'}."


def _rates(rows: pd.DataFrame) -> str:
    """A rate is a choice made from all the draws, so it has no band, and is judged in points."""
    if rows.empty:
        return ""
    change = (rows["after"] - rows["before"]).abs()
    moved = rows[change.isna() | rows["verdict"].eq("changed")]
    if moved.empty:
        return "No advised rate moved beyond Monte Carlo error."

    def rate(value: float) -> str:
        return "withheld" if np.isnan(value) else rounded_down(value)

    largest_first = moved.loc[change[moved.index].fillna(1).sort_values(ascending=False).index]
    each = [
        f"from {rate(row.before)} to {rate(row.after)} for {row.stock}"
        for row in largest_first.itertuples()
    ]
    return f"The advised rate went {listing(each, _MOST_NAMED)}."


def _verdicts(rows: pd.DataFrame) -> str:
    each = [
        f"{row.verdict}{' That' * row.verdict.endswith('?')} went from '{row.before}' to"
        f" '{row.after}'."
        for row in rows.head(_MOST_NAMED).itertuples()
    ]
    more = len(rows) - _MOST_NAMED
    return " ".join(each) + f" {more} more verdicts changed." * (more > 0) or "No verdict changed."
