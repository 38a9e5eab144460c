"""The table that answers the question, for the report's first screen and for the terminal."""

import numpy as np
import pandas as pd

from strayfit.dataset import TOTAL
from strayfit.summaries.outputs import RunOutputs
from strayfit.support.records import interval, number, percent, rounded_down


def _band(row: pd.Series) -> str:
    return "no limit" if np.isinf(row["median"]) else interval(row).replace("infinite", "no limit")


def _by_stock(rows: pd.DataFrame, key: str = "stock") -> pd.Series:
    return pd.Series([_band(row) for _, row in rows.iterrows()], rows[key].to_numpy(), dtype=str)


def _safe_rates(run: RunOutputs) -> pd.Series:
    safe, settings = run.tables["safe_harvest"], run.spec.outlook
    names = list(safe["productivity"].unique())
    chosen = names[0] if settings.productivity == "current" else settings.productivity
    rows = safe[safe["productivity"] == (names[-1] if settings.switch_to else chosen)].set_index(
        "stock"
    )
    rates = rows["harvest_rate"].map(rounded_down)
    return rates.where(rows["status"].str.startswith("met"), "none")


def _projected(run: RunOutputs) -> dict[str, pd.Series]:
    tables, columns = run.tables, {}
    if "limits" in tables:
        past, limits = (
            tables["trajectory"],
            tables["limits"].query("level == 'limit'").set_index("stock"),
        )
        now = past.groupby("stock", sort=False).tail(1)
        known = now["lower"].notna().all()
        spawners = _by_stock(now) if known else now.set_index("stock")["median"].map(number)
        columns[f"Spawners, {now['year'].max()}"] = spawners
        columns["Limit"] = limits["median"].map(number).replace("infinite", "none")
        columns["Below it now"] = limits["below_now"].map(percent)
        columns["Safe harvest"] = _safe_rates(run)
        steady = tables["steady_rates"]
        rate = steady["harvest_rate"][
            (steady["harvest_rate"] - run.spec.projection.reference_harvest).abs().idxmin()
        ]
        above = steady[steady["harvest_rate"] == rate].set_index("stock")["above_limit"]
        columns[f"Risk at {100 * rate:g}%"] = (1 - above).map(percent)
    for regime, rows in tables["capacity"].groupby("regime", sort=False):
        columns["Capacity" + f", {regime}" * (len(run.dataset.regimes) > 1)] = _by_stock(rows)
    return columns


def answer_table(run: RunOutputs) -> tuple[str, pd.DataFrame] | None:
    """A caption, and a row for each stock. None where neither capacity nor movement was fitted."""
    stocks = run.dataset.stocks
    caption = "Medians, with 90% bands in brackets."
    if "capacity" in run.tables:
        columns, stocks = _projected(run), [*stocks, *[TOTAL] * (len(stocks) > 1)]
        caption = f"Biomass is in {run.spec.unit}. {caption}"
        if "limits" in run.tables:
            settings = run.spec.outlook
            caption += (
                f" Risk is the chance of being below the limit in a given year of the next"
                f" {settings.years}, with errors in the assessment and the catch. The safe harvest"
                f" keeps it to {1 - settings.objective:.0%} only if taken exactly, and on average:"
                " a true stock may do worse."
            )
    elif "movement" in run.tables:
        staying = run.tables["movement"].query("source == destination").round(2)
        columns = {
            "Chance of staying" + f", {regime}" * (len(run.dataset.regimes) > 1): _by_stock(
                rows, "source"
            )
            for regime, rows in staying.groupby("regime", sort=False)
        }
    else:
        return None
    return caption, pd.DataFrame(columns).reindex(stocks).fillna("").rename_axis(
        "Stock"
    ).reset_index()
