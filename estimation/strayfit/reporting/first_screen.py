"""The tables that answer the question, for the report, the terminal and a notebook."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from strayfit.dataset import TOTAL
from strayfit.management.evaluation import CAUTIOUS_DRAWS, CAUTIOUS_YEARS
from strayfit.reporting.page import Table
from strayfit.reporting.straying_report import straying_table
from strayfit.summaries.headline import headline, reference_rate
from strayfit.summaries.outlook_findings import advised
from strayfit.summaries.outputs import RunOutputs
from strayfit.support.records import interval, number, percent, rounded_down

Columns = dict[str, pd.Series]
_BANDS = "Medians, with 90% bands in brackets."
_REGIMES_ACROSS = 3
# Each quantity of the headline: its name, and how its value is written.
HEADLINE: dict[str, tuple[str, Callable[[float], str]]] = {
    "spawners": ("Spawners", number),
    "limit": ("Limit", number),
    "below_limit": ("Below it now", percent),
    "cautious_rate": ("Cautious rate", rounded_down),
    "safe_harvest": ("Safe harvest", rounded_down),
    "risk": ("Risk", percent),
}


def _bands(rows: pd.DataFrame, key: str = "stock", endless: str = "no limit") -> pd.Series:
    def text(row: pd.Series) -> str:
        if np.isinf(row["median"]):
            return endless
        if not row["lower"] < row["upper"]:  # given by the data
            return number(row["median"])
        return interval(row).replace("infinite", endless)

    return pd.Series([text(row) for _, row in rows.iterrows()], rows[key].to_numpy(), dtype=str)


def _table(name: str, caption: str, columns: Columns, stocks: list[str]) -> Table:
    rows = pd.DataFrame(columns).reindex(stocks).fillna("").rename_axis("Stock").reset_index()
    return Table(name, caption, rows, answer=True)


def _by_regime(
    run: RunOutputs, name: str, caption: str, measures: dict[str, pd.DataFrame], key: str
) -> Table:
    """Regimes go across the table if they are few, and otherwise down it."""
    stocks, first = run.dataset.stocks, next(iter(measures.values()))
    stocks = [*stocks, TOTAL] if len(stocks) > 1 and TOTAL in set(first[key]) else stocks
    regimes, several = list(first["regime"].unique()), len(run.dataset.regimes) > 1

    def of(rows: pd.DataFrame, regime: str) -> pd.Series:
        return _bands(rows[rows["regime"] == regime], key)

    if len(regimes) <= _REGIMES_ACROSS:
        columns = {
            f"{title}, {regime}" if several else title: of(rows, regime)
            for title, rows in measures.items()
            for regime in regimes
        }
        return _table(name, caption, columns, stocks)
    parts = []
    for regime in regimes:
        columns = {title: of(rows, regime) for title, rows in measures.items()}
        parts.append(_table(name, caption, columns, stocks).rows)
        parts[-1].insert(1, "Regime", regime)
    return Table(name, caption, pd.concat(parts).sort_index(kind="stable"), answer=True)


def capacity_table(run: RunOutputs) -> Table | None:
    """Capacity and resilience, by stock and regime."""
    if "capacity" not in run.tables:
        return None
    rate, left = run.spec.projection.reference_harvest, run.tables["resilience"]
    measures = {
        "Capacity": run.tables["capacity"],
        "Resilience": left[np.isclose(left["harvest_rate"], rate)].round(2),
    }
    caption = (
        f"Capacity is the unfished spawning biomass, in {run.spec.unit}. Resilience is the share"
        f" of it that is left in the long run at a harvest rate of {100 * rate:g}%. {_BANDS}"
    )
    return _by_regime(run, "capacity", caption, measures, "stock")


def rebuilding_table(run: RunOutputs) -> Table | None:
    """Steepness and years to rebuild, in the latest regime."""
    points = run.tables.get("reference_points")
    if points is None or "learnt" not in points:
        return None
    regime, columns = points["regime"].iloc[-1], {}
    titles = {"steepness": "Steepness", "rebuilding_years": "Years to rebuild"}
    if "movement" in run.tables:
        titles["rebuilding_years_no_dispersal"] = "With no dispersal"
    for measure, title in titles.items():
        rows = points[(points["regime"] == regime) & (points["measure"] == measure)].round(2)
        shares = rows.set_index("stock")["learnt"].clip(lower=0)
        learnt = shares.map("; learnt {:.0%}".format).where(shares.notna(), "")
        columns[title] = _bands(rows, endless="never") + learnt
    caption = (
        "Steepness is the share of unfished recruitment at a fifth of capacity. Rebuilding is"
        " from half the limit to the upper reference, unfished. Learnt is how much of the prior's"
        " variance the data removed."
    )
    if len(run.dataset.regimes) > 1:
        caption = f"In the {regime} regime. {caption}"
    return _table("reference_points", caption, columns, run.dataset.stocks)


def status_table(run: RunOutputs) -> Table | None:
    """Each stock's spawners, limit, rates and risk."""
    if "limits" not in run.tables:
        return None
    figures, settings, columns = headline(run), run.spec.outlook, {}
    titles = {
        "spawners": f"Spawners, {run.tables['trajectory']['year'].max()}",
        "risk": f"Risk at {100 * reference_rate(run):g}%",
    }
    for quantity, rows in figures.groupby("quantity", sort=False):
        title, form = HEADLINE[str(quantity)]
        texts = rows.set_index("stock")["median"].map(form).replace("infinite", "none")
        if quantity == "spawners":
            texts = _bands(rows)
        if quantity == "safe_harvest":
            status = advised(run.tables["safe_harvest"], settings).set_index("stock")["status"]
            texts = texts.where(status.str.startswith("met"), "none")
        columns[titles.get(str(quantity), title)] = texts
    caption = (
        f"Biomass is in {run.spec.unit}, and rates are catch / (catch + spawners). Over the next"
        f" {settings.years} years, "
    )
    if "Cautious rate" in columns:
        caption += (
            f"the cautious rate has an {CAUTIOUS_DRAWS:.0%} chance of keeping spawners above the"
            f" limit in {CAUTIOUS_YEARS:.0%} of years; "
        )
    caption += (
        f"the safe harvest keeps them there in {settings.objective:.0%} of years, but only on"
        " average and if taken exactly; risk is the chance of being below it in a given year,"
        " with errors in the assessment and the catch."
    )
    return _table("safe_harvest", caption, columns, run.dataset.stocks)


def movement_table(run: RunOutputs) -> Table | None:
    """The chance of staying, with any that is only predicted marked."""
    if "movement" not in run.tables:
        return None
    staying = run.tables["movement"].query("source == destination").round(2)
    caption = f"The chance that a fish stays in its stock for a year. {_BANDS}"
    if run.spec.tags.returns == "once":
        caption = f"The chance that a fish returns to its own stock. {_BANDS}"
    table = _by_regime(run, "movement", caption, {"Chance of staying": staying}, "source")
    predicted = staying[staying["predicted"]]
    guessed = predicted.groupby("source")["regime"].agg(", ".join)
    if len(guessed) and "Regime" in table.rows:
        cells = set(zip(predicted["source"], predicted["regime"], strict=True))
        own = zip(table.rows["Stock"], table.rows["Regime"], strict=True)
        table.rows["Predicted: no tags"] = ["yes" if cell in cells else "" for cell in own]
    elif len(guessed):
        marks = guessed if len(run.dataset.regimes) > 1 else guessed.map(lambda _: "yes")
        table.rows["Predicted: no tags"] = table.rows["Stock"].map(marks).fillna("")
    return table


def answer_tables(run: RunOutputs) -> list[Table]:
    """Capacity and status or, where nothing is projected, movement."""
    projected = [table for table in (capacity_table(run), status_table(run)) if table]
    return projected or [table for table in [straying_table(run) or movement_table(run)] if table]


def before_and_after(changes: pd.DataFrame) -> pd.DataFrame:
    """The headline of two runs, with a row for each stock."""
    columns = {}
    for quantity, (title, form) in HEADLINE.items():
        rows = changes[changes["quantity"] == quantity].drop_duplicates("stock").set_index("stock")
        before, after = (rows[side].dropna().map(form) for side in ("before", "after"))
        if len(rows):
            columns[title] = (before + " → " + after).fillna("in one run only")
    return pd.DataFrame(columns).rename_axis("Stock").reset_index()
