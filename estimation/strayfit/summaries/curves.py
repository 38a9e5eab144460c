"""The fitted curves on grids, the halving distance, and net survival."""

import numpy as np

from strayfit.inference.posterior import Posterior
from strayfit.projection.draws import parameters_of
from strayfit.summaries.movement import tagged
from strayfit.summaries.tag_points import tag_points
from strayfit.support.records import Record, band, interval

_POINTS = 40
_TYPICAL = "(typical)"


def curve_tables(posterior: Posterior) -> Record:
    """The fitted curves as bands, the tags that bear on them, and the halving distance."""
    record = tag_points(posterior)
    record.include(_curves(posterior))
    dataset = posterior.dataset
    # Of two stocks, each has only the other to stray to.
    if posterior.stage_of("distance") and dataset.has("distances") and len(dataset.stocks) > 2:
        record.include(_halving_distance(posterior))
    return record


def _halving_distance(posterior: Posterior) -> Record:
    """log 2 / B, for a weight of exp(-B km). That of the typical source is at the mean of log B."""
    dataset, decay, record = posterior.dataset, posterior.mixture["decay"], Record()
    with np.errstate(divide="ignore"):
        halving = np.log(2) / decay
    typical = np.exp(np.log(halving).mean(axis=-1, keepdims=True))
    rows = band(
        np.concatenate([halving, typical], axis=-1),
        regime=dataset.regimes,
        source=[*dataset.stocks, _TYPICAL],
    )
    record.add("halving_distance", rows.assign(unit="km"))
    if not (dataset.has("strays") or dataset.has("releases")):
        return record
    seen = [period.name for period in dataset.periods if tagged(dataset)[period.regime].any()]
    regime = (seen or dataset.regimes)[-1]
    row = rows[rows["regime"].eq(regime) & rows["source"].eq(_TYPICAL)].iloc[0]
    if np.isinf(row["median"]):
        text = "Strays most likely go near and far alike, so there is no halving distance."
    else:
        far = interval(row, "km").replace("infinite", "no limit")
        text = (
            f"A stock's share of the strays halves with each further {far}{dataset.during(regime)}."
        )
    record.say("findings", text, kind="distance")
    return record


def _curves(posterior: Posterior) -> Record:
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
