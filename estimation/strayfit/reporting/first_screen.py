"""The tables that answer the question, for the report, the terminal and a notebook."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from strayfit.dataset import TOTAL
from strayfit.management.evaluation import status_years
from strayfit.reporting.page import Table
from strayfit.reporting.straying_report import straying_table
from strayfit.summaries.advice.headline import headline
from strayfit.summaries.advice.outlook_findings import wait
from strayfit.summaries.outputs import RunOutputs
from strayfit.support.records import interval, listing, number, percent, rounded_down

Columns = dict[str, pd.Series]
_BANDS = "Medians, with 90% bands in brackets."
_MARK = "*"
_MOST_COLUMNS = 8


def rate_text(rate: float) -> str:
    """A harvest rate, rounded down, or blank if it is withheld. A small one is not shown as 0."""
    if np.isnan(rate):
        return ""
    return f"{np.floor(1000 * rate + 1e-6) / 10:g}%" if rate < 0.01 else rounded_down(rate)


# Each quantity of the headline: its name, and how its value is written.
HEADLINE: dict[str, tuple[str, Callable[[float], str]]] = {
    "spawners": ("Spawners", number),
    "limit": ("Limit", number),
    "below_limit": ("Below it now", percent),
    "long_run_rate": ("Long-run rate", rate_text),
    "advised_rate": ("Advised rate", rate_text),
    "catch": ("Catch", number),
}


def _bands(rows: pd.DataFrame, key: str = "stock", endless: str = "no limit") -> pd.Series:
    def text(row: pd.Series) -> str:
        mark = _MARK * bool(row.get("extrapolated"))
        if np.isinf(row["median"]):
            return endless + mark
        if not row["lower"] < row["upper"]:  # given by the data
            return number(row["median"]) + mark
        return interval(row).replace(" (", f"{mark} (").replace("infinite", endless)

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

    if len(regimes) * len(measures) <= _MOST_COLUMNS:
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
    capacity, left = run.tables["capacity"], run.tables["resilience"]
    at_reference = np.isclose(left["harvest_rate"], run.spec.projection.reference_harvest)
    measures = {"Capacity": capacity, "Resilience": left[at_reference].round(2)}
    caption = (
        f"Capacity is the unfished spawning biomass, in {run.spec.unit}. Resilience is the share"
        f" of it that is left in the long run at {_reference_harvest(run)}. {_BANDS}"
    )
    if np.any(capacity.get("extrapolated", False)):
        caption += f" {_MARK} An extrapolation: that regime has not shown it."
    return _by_regime(run, "capacity", caption, measures, "stock")


def _reference_harvest(run: RunOutputs) -> str:
    """With each stock that `relative_harvest` fishes at another rate."""
    settings = run.spec.projection
    rate = settings.reference_harvest
    others = [
        f"{stock} at {100 * min(share * rate, 0.999):.3g}%"
        for stock, share in settings.relative_harvest.items()
        if share != 1
    ]
    text = f"a harvest rate of {100 * rate:g}%"
    return f"{text}, but with {listing(others, len(others))}" if others else text


def status_table(run: RunOutputs) -> Table | None:
    """Each stock's spawners and limit, and the advice."""
    if "limits" not in run.tables:
        return None
    figures = dict(iter(headline(run).groupby("quantity", sort=False)))
    last_year = run.tables["trajectory"]["year"].max()
    first_year = last_year + 1 - status_years(run.dataset)
    years = f"{last_year}" if first_year == last_year else f"{first_year}-{last_year}"
    columns = {f"Spawners, {years}": _bands(figures["spawners"])}
    for quantity in ("limit", "below_limit"):
        title, form = HEADLINE[quantity]
        medians = figures[quantity].set_index("stock")["median"]
        columns[title] = medians.map(form).replace("infinite", "none")
    caption = f"Biomass is in {run.spec.unit}."
    if "advice" not in run.tables:
        caption += " For today's advice from this earlier run, use `strayfit outlook`."
        return _table("limits", caption, columns, run.dataset.stocks)

    advice = run.tables["advice"].set_index("stock")
    columns["Status"] = advice["status"]
    for rate in ("long_run_rate", "advised_rate"):
        columns[HEADLINE[rate][0]] = advice[rate].map(rate_text)
    columns[f"Catch, {last_year + 1}"] = _bands(figures["catch"])
    settings = run.spec.outlook
    caption += (
        f" Rates are catch / (catch + spawners). The long-run rate is {1 - settings.buffer:g} of"
        " the highest, up to that at MSY, that keeps spawners above the limit in"
        f" {settings.objective:.0%} of years. The advised rate is less where a stock is low now."
    )
    if "neighbour_costs" in run.tables:
        columns["Sparing neighbours"] = advice["rate_sparing_neighbours"].map(rate_text)
        caption += " Sparing neighbours cuts it for the weakest stock's sake."
    if advice["years_to_limit"].any():
        columns["Years to limit"] = advice["years_to_limit"].map(wait)
        caption += " Years to limit are until that chance, if unfished."
    return _table("advice", caption, columns, run.dataset.stocks)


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
