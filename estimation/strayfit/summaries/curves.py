"""The fitted curves on grids, the movement matrix, and the data that they are drawn over."""

import numpy as np
import pandas as pd

from strayfit import curves
from strayfit.inference.posterior import Posterior
from strayfit.inputs.cohorts import Cohorts
from strayfit.inputs.dataset import Dataset
from strayfit.projection.draws import Draws, pattern_of, rate_at
from strayfit.records import Record, band

_POINTS = 40


def movement_matrices(draws: Draws, dataset: Dataset, regime: int) -> np.ndarray:
    """One-year chances at the regime's mean spawners, as (draw, source, destination)."""
    fitted = draws["mean_spawners"].mean(axis=0) if "mean_spawners" in draws else None
    means = pd.DataFrame(dataset.mean_spawners if fitted is None else fitted)
    spawners = means.fillna(means.mean()).fillna(0).to_numpy()[regime]
    rate = rate_at(draws, regime, spawners[None])[:, 0, :, None]
    return (1 - rate) * np.eye(len(dataset.stocks)) + rate * pattern_of(draws, dataset, regime)


def tagged(dataset: Dataset) -> np.ndarray:
    """Whether each (regime, stock) has data on its dispersal rate."""
    seen = np.zeros((len(dataset.regimes), len(dataset.stocks)), dtype=bool)
    for table in [dataset.rates, *([Cohorts.of(dataset).table] if dataset.has("releases") else [])]:
        seen[dataset.regime_index(table["year"]), dataset.stock_index(table["stock"])] = True
    return seen


def movement_tables(posterior: Posterior) -> Record:
    dataset, draws, record = posterior.dataset, posterior.mixture, Record()
    stocks = dataset.stocks
    pairs = {"source": stocks, "destination": stocks}
    for regime, name in enumerate(dataset.regimes):
        if "ceiling" in draws and ("decay" in draws or "share" in draws):
            rows = posterior.band(movement_matrices(draws, dataset, regime), **pairs)
            rows["predicted"] = np.repeat(~tagged(dataset)[regime], len(stocks))
            record.add("movement", rows, regime=name)
        if "decay" in draws or "share" in draws:
            rows = band(pattern_of(draws, dataset, regime), **pairs)
            if dataset.distances is not None:
                rows["km"] = dataset.distances.ravel()
            record.add("stray_pattern", rows[rows["source"] != rows["destination"]], regime=name)
    if dataset.has("releases"):
        _add_raw_proportions(record, dataset)
    return record


def _add_raw_proportions(record: Record, dataset: Dataset) -> None:
    """Where first-year recoveries were made, beside the corrected chances."""
    cohorts = Cohorts.of(dataset)
    once = dataset.spec.tags.returns == "once"
    counts = np.zeros((len(dataset.regimes), len(dataset.stocks), len(dataset.stocks)))
    cells = dataset.regime_index(cohorts.table["year"]), dataset.stock_index(cohorts.table["stock"])
    np.add.at(counts, cells, cohorts.counts.sum(axis=1) if once else cohorts.counts[:, 0])
    with np.errstate(invalid="ignore"):
        raw = counts / counts.sum(axis=-1, keepdims=True)
    rows = record.tables["movement"].drop(columns=["mcse", "predicted"])
    rows = rows.assign(recovered=counts.ravel().astype(int), raw=raw.ravel())
    record.add("raw_movement", rows.dropna(subset="raw"))


def curve_tables(posterior: Posterior) -> Record:
    dataset, draws, record = posterior.dataset, posterior.mixture, Record()
    observed = posterior.spawners.max().fillna(0).to_numpy()
    rated = dataset.rates.groupby("stock")["spawners"].max().reindex(dataset.stocks).to_numpy(float)
    highest = np.fmax(observed, rated)
    if not highest.any():
        return record
    spawners = np.linspace(0, 1.1, _POINTS)[:, None] * np.where(highest > 0, highest, highest.max())
    born = posterior.regimes if posterior.paths else dataset.regime_index(dataset.birth_years)
    for regime, name in enumerate(dataset.regimes):
        fitted = {}
        if "ceiling" in draws:
            fitted["dispersal_curve"] = rate_at(draws, regime, spawners)
        if "productivity" in draws and regime in born:
            productivity, highest, shape, family = (
                draws[k][:, regime, None]
                for k in ("productivity", "highest_recruits", "shape", "family")
            )
            fitted["recruitment_curve"] = curves.recruits(
                spawners, productivity, highest, shape, family, draws["rounding"][:, None, None]
            )
        for table, values in fitted.items():
            rows = band(values.transpose(0, 2, 1), stock=dataset.stocks, spawners=range(_POINTS))
            record.add(table, rows.assign(spawners=spawners.T.ravel()), regime=name)
    return record


def survival_table(posterior: Posterior) -> Record:
    """G - M, beside the plain arithmetic under the mass balance, and M where growth is supplied."""
    dataset, balance, record = posterior.dataset, posterior.balance, Record()
    net, cells = (
        posterior.mixture["net_survival"],
        {"regime": dataset.regimes, "stock": dataset.stocks},
    )
    rows = band(net, **cells).assign(arithmetic=np.nan)
    if balance is not None and posterior.fitted_on is not None:
        rows["arithmetic"] = balance.net_survival(posterior.fitted_on).ravel()
    record.add("survival", rows, quantity="net_survival")
    if dataset.has("biomass", "growth"):
        mortality = band(dataset.regime_means("growth") - net, **cells)
        record.add("survival", mortality.dropna(subset="median"), quantity="natural_mortality")
    return record
