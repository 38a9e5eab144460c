"""The fitted stocks through time, and where they stand now."""

import pandas as pd

from strayfit.dataset import TOTAL, Dataset
from strayfit.inference.posterior import Posterior
from strayfit.management.withholding import extrapolated_capacity
from strayfit.projection.draws import project
from strayfit.projection.resilience import ratio, with_total
from strayfit.support.records import Record, band, grid


def assessed_trajectory(dataset: Dataset) -> pd.DataFrame:
    """Where no spawners are fitted, the trajectory is the assessment's own."""
    years = dataset.years[dataset.regime_index(dataset.years) >= 0]
    median, lower, upper = (
        dataset.grid(f"spawners{end}", years).T.ravel() for end in ("", "_low", "_high")
    )
    rows = grid(stock=dataset.stocks, year=years).assign(median=median, lower=lower, upper=upper)
    return rows.dropna(subset="median").reset_index(drop=True)


def median_spawners(trajectory: pd.DataFrame, stocks: list[str]) -> pd.DataFrame:
    """From trajectory.csv, by year and stock, as `Posterior.spawners` has them."""
    return trajectory.pivot(index="year", columns="stock", values="median").reindex(columns=stocks)


def trajectory_table(posterior: Posterior) -> Record:
    """Fitted spawners, by stock and year."""
    dataset = posterior.dataset
    if not posterior.paths:
        return Record({"trajectory": assessed_trajectory(dataset)})
    cells = {"stock": dataset.stocks, "year": dataset.fitted_years}
    return Record(
        {
            table: band(posterior.paths[name].transpose(0, 2, 1), **cells)
            for table, name in (("trajectory", "spawners"), ("fitted_recruits", "recruits"))
        }
    )


def current_table(posterior: Posterior) -> Record:
    """Capacity and survival at the last year's level of drift, and the last year's spawners."""
    dataset, record = posterior.dataset, Record()
    if not posterior.paths:
        return record
    names = [*dataset.stocks, TOTAL]
    p = posterior.population.current
    capacity = with_total(project(p, dataset).spawners[:, 0])
    spawners = with_total(posterior.population.final_state.spawners[0])
    regime = posterior.population.last_regime
    unseen = extrapolated_capacity(dataset, regime, capacity[:, :-1], posterior.spawners)
    for quantity, values in (
        ("capacity", capacity),
        ("spawners", spawners),
        ("depletion", ratio(spawners, capacity)),
        ("net_survival", p.net_survival),
        ("highest_recruits", p.highest_recruits),
    ):
        rows = band(values, stock=names[: values.shape[1]])
        rows["extrapolated"] = quantity == "capacity" and unseen
        record.add("current", rows, quantity=quantity, year=int(dataset.fitted_years[-1]))
    return record
