"""The fitted curves on grids, and net survival."""

import numpy as np

from strayfit.inference.posterior import Posterior
from strayfit.projection.draws import parameters_of
from strayfit.support.records import Record, band

_POINTS = 40


def curve_tables(posterior: Posterior) -> Record:
    """The fitted curves as bands, for drawing."""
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
        if posterior.movement:
            fitted["dispersal_curve"] = posterior.movement.leaving(regime, spawners)
        if posterior.stage_of("recruitment") and regime in born:
            p = parameters_of(draws | {"net_survival": np.zeros(1)}, dataset, regime)
            fitted["recruitment_curve"] = p.recruits(spawners[:, None]).swapaxes(0, 1)
        for table, values in fitted.items():
            rows = band(values.transpose(0, 2, 1), stock=dataset.stocks, spawners=range(_POINTS))
            record.add(table, rows.assign(spawners=spawners.T.ravel()), regime=name)
    return record


def survival_table(posterior: Posterior) -> Record:
    """G - M, beside any that plain arithmetic gives, and M where growth is supplied."""
    dataset, record = posterior.dataset, Record()
    assert posterior.plan is not None
    net, cells = (
        posterior.mixture["net_survival"],
        {"regime": dataset.regimes, "stock": dataset.stocks},
    )
    rows = band(net, **cells).assign(arithmetic=posterior.plan.survival_by_arithmetic().ravel())
    record.add("survival", rows, quantity="net_survival")
    if dataset.has("biomass", "growth"):
        mortality = band(dataset.regime_means("growth") - net, **cells)
        record.add("survival", mortality.dropna(subset="median"), quantity="natural_mortality")
    return record
