"""What was understood of the inputs, in a form in which a person sees a misread at once."""

import numpy as np
import pandas as pd

from strayfit.dataset import FISH, NO_UNIT, Dataset
from strayfit.inputs.ledger import Ledger
from strayfit.support.errors import spans
from strayfit.support.records import listing, number

_TOTALS = {
    "releases": ("released", "fish released"),
    "recoveries": ("count", "fish recovered"),
    "strays": ("count", "strays"),
    "occupancy": ("occupied", "site-years occupied"),
}
_MOST_STOCKS = 50


def stock_summary(dataset: Dataset) -> pd.DataFrame:
    """For each stock: its years, its mean series, and its tags."""
    rows, tables = pd.DataFrame(index=pd.Index(dataset.stocks, name="stock")), dataset.tables
    if dataset.has("biomass"):
        by_stock = tables["biomass"].groupby("stock")
        lived = tables["biomass"]["year"].isin(dataset.years_with_data)
        rows["years"] = (
            tables["biomass"][lived]
            .groupby("stock")["year"]
            .agg(lambda years: spans(years, most=3))
        )
        for column in ("spawners", "catch", "recruits"):
            if dataset.has("biomass", column):
                rows[f"mean {column}"] = by_stock[column].mean().map(number)
    if dataset.has("index"):
        rows["mean index"] = tables["index"].groupby("stock")["index"].mean().map(number)
    for key, name in (("releases", "released"), ("recoveries", "recovered")):
        if dataset.has(key, _TOTALS[key][0]):
            rows[name] = tables[key].groupby("stock")[_TOTALS[key][0]].sum().map("{:,.0f}".format)
    return rows.fillna("").reset_index()


def years_of_data(dataset: Dataset, regime: str) -> dict[str, np.ndarray]:
    """By kind of data, its years within a regime, if it has any."""
    tags = [dataset.tables[k]["year"] for k in ("releases", "dispersal_rates") if dataset.has(k)]
    tags += [dataset.tables["strays"]["first_year"]] if dataset.has("strays") else []
    kinds = {
        "series": dataset.fitted_years,
        "tags": np.unique(np.concatenate([[], *tags])).astype(int),
    }
    number = dataset.regimes.index(regime)
    within = {kind: years[dataset.regime_index(years) == number] for kind, years in kinds.items()}
    return {kind: years for kind, years in within.items() if len(years)}


def read_back(dataset: Dataset, ledger: Ledger) -> list[str]:
    """What was understood, for the user to check."""
    spec, lines = dataset.spec, []
    if dataset.stocks:
        lines += [f"Stocks ({len(dataset.stocks)}): {listing(dataset.stocks, _MOST_STOCKS)}."]
    counted = spec.life_history.recruit_unit
    unit = f"{'Numbers' if spec.unit in FISH else 'Masses'} are in {spec.unit}"
    unit = "No unit is named, so results are in the file's own" if spec.unit == NO_UNIT else unit
    lines.append(unit + (f", and recruits in {counted}." if counted else "."))
    if dataset.has("biomass") and spec.life_history.spawns_once:
        ages = dataset.lags + np.arange(len(dataset.entry)) @ dataset.entry
        each = listing(map("{:.1f} for {}".format, ages, dataset.stocks), _MOST_STOCKS)
        lines.append(f"The fish spawn once. Their mean age at return is {each}.")
    elif dataset.has("biomass"):
        lags = dict(zip(dataset.stocks, dataset.lags, strict=True))
        each = listing((f"{lag} for {stock}" for stock, lag in lags.items()), _MOST_STOCKS)
        lines.append(
            f"The recruit lag, in years, is {each if np.ptp(dataset.lags) else dataset.lags[0]}."
        )
    for regime in dataset.regimes if len(spec.regimes) > 1 else []:
        each = listing(
            f"{kind} in {spans(years, most=4)}"
            for kind, years in years_of_data(dataset, regime).items()
        )
        lines.append(f"Regime {regime} ({dataset.years_of(regime)}) has {each or 'no data'}.")
    if len((summary := stock_summary(dataset)).columns) > 1:
        lines += ["", summary.to_string(index=False)]
    lines.append("")
    for key, table in dataset.tables.items():
        facts = [f"{len(table):,} rows"]
        years = table.filter(["year", "first_year", "last_year"]).to_numpy().ravel()
        if len(years):
            facts.append(
                spans(years, most=4) if "year" in table else f"{years.min()}-{years.max()}"
            )
        if key in _TOTALS and dataset.has(key, _TOTALS[key][0]):
            facts.append(f"{table[_TOTALS[key][0]].sum():,.0f} {_TOTALS[key][1]}")
        lines.append(f"{key}: {'; '.join(facts)}")
        for file, own in ledger.columns[ledger.columns["table"] == key].groupby("file", sort=False):
            read = [
                row.column
                + f" <- '{row.header}'" * (row.header != row.column)
                + f" [{row.unit}]" * bool(row.unit)
                for row in own.itertuples()
            ]
            lines.append(f"  {file}: {', '.join(read)}")
    return lines
