"""Fidelity, straying and the mass balance of Ware et al. (2000)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from strayfit.cohorts import Cohorts
from strayfit.dataset import Dataset
from strayfit.inference.posterior import Posterior
from strayfit.movement import pattern_of
from strayfit.plans.mass_balance.balance import Balance
from strayfit.support.records import Record, band, grid, interval

SECTION = "straying"


@dataclass(frozen=True)
class StrayingBalance:
    """Tables 4 and 5, in which recruits disperse with the adults. Stocks are the last axis."""

    exports: np.ndarray
    imports: np.ndarray
    initial: np.ndarray
    net_survival: np.ndarray
    uncorrected_net_survival: np.ndarray


def mass_balance(
    source_biomass: ArrayLike,
    straying_rate: ArrayLike,
    pattern: ArrayLike,
    next_prefishery: ArrayLike,
) -> StrayingBalance:
    """`source_biomass` is spawners less spawn plus recruits. M is G less the net survival."""
    source_biomass = np.asarray(source_biomass, dtype=float)
    exports = np.asarray(straying_rate) * source_biomass
    imports = np.einsum("...j,...jk->...k", exports, np.asarray(pattern))
    initial = source_biomass - exports + imports
    return StrayingBalance(
        exports,
        imports,
        initial,
        np.log(next_prefishery / initial),
        np.log(next_prefishery / source_biomass),
    )


def fidelity_tables(dataset: Dataset) -> Record:
    """Tables 2 and 3: raw shares of the tags recovered after one year."""
    record, stocks, cohorts = Record(), dataset.stocks, Cohorts.of(dataset)
    counts = (
        cohorts.counts.sum(axis=1) if dataset.spec.tags.returns == "once" else cohorts.counts[:, 0]
    )
    keys = [cohorts.table["stock"], cohorts.table["year"]]
    by_year = pd.DataFrame(counts.astype(int)).groupby(keys).sum()
    rows = by_year.index.to_frame(index=False)
    home = dataset.stock_index(rows["stock"])
    rows = rows.assign(
        recovered=by_year.sum(axis=1).to_numpy(), stayed=by_year.to_numpy()[rows.index, home]
    )
    fewest = dataset.spec.companions.min_recoveries
    fidelity = (rows["stayed"] / rows["recovered"]).where(rows["recovered"] >= fewest)
    record.add("fidelity", rows.assign(fidelity=fidelity, straying=1 - fidelity))
    record.say(
        SECTION,
        f"{fidelity.notna().sum()} of {len(rows)} stock-years have the {fewest} first-year"
        " recoveries needed for a raw rate.",
    )

    strays = np.zeros((len(stocks), len(stocks)), dtype=int)
    np.add.at(strays, home, by_year.to_numpy())
    pattern = (
        grid(source=stocks, destination=stocks)
        .assign(strays=strays.ravel())
        .query("source != destination")
    )
    share = pattern["strays"] / pattern.groupby("source")["strays"].transform("sum")
    record.add("straying_pattern", pattern.assign(share=share))
    return record


def balance_tables(posterior: Posterior) -> Record:
    """The balance at each regime's mean biomass, for each draw of dispersal."""
    dataset, draws, record = posterior.dataset, posterior.mixture, Record()
    balance = Balance(dataset.with_spec(life_history={"recruits_disperse": True}))
    years = balance.totals(np.ones_like(balance.closed))
    source, final = balance.totals(balance.closed) / years, balance.totals(balance.final) / years
    rate = balance.totals(balance.flows(posterior.movement)[0]) / years / source
    growth = dataset.regime_means("growth") if dataset.has("biomass", "growth") else np.nan * years
    for regime in posterior.regimes:
        name = dataset.regimes[regime]
        if np.isnan(source[regime]).any():
            record.say(
                SECTION,
                f"No balance is given for {name}: some stock has no complete year in it.",
                "warning",
            )
            continue
        found = mass_balance(
            source[regime], rate[:, regime], pattern_of(draws, dataset, regime), final[regime]
        )
        for quantity, values, uncorrected in (
            ("export", found.exports, np.nan),
            ("import", found.imports, np.nan),
            ("net", found.imports - found.exports, np.nan),
            ("net_survival", found.net_survival, found.uncorrected_net_survival),
            (
                "natural_mortality",
                growth[regime] - found.net_survival,
                growth[regime] - found.uncorrected_net_survival,
            ),
        ):
            rows = band(values, stock=dataset.stocks).assign(uncorrected=uncorrected)
            record.add("mass_balance", rows.dropna(subset="median"), regime=name, quantity=quantity)
        change = band(found.uncorrected_net_survival - found.net_survival, stock=dataset.stocks)
        most = change.loc[change["median"].abs().idxmax()]
        record.say(
            SECTION,
            f"In the {name} regime, allowing for dispersal changes M most in {most['stock']}, by"
            f" {interval(most)} a year.",
        )
    return record
