"""The fitted curves on grids, the halving distance, and net survival."""

import numpy as np
import pandas as pd

from strayfit.inference.posterior import Posterior
from strayfit.projection.draws import parameters_of
from strayfit.summaries.tags.movement import confounded_programmes, tagged
from strayfit.summaries.tags.tag_points import tag_points
from strayfit.support.records import SURE, Record, band, interval, listing

_POINTS = 40
_LEAST_GAP = 0.01  # in the chance of staying, which the report gives to two places
_FEWEST_DRAWS = 20
_TYPICAL = "(typical)"


def curve_tables(posterior: Posterior) -> Record:
    """The fitted curves as bands, the tags that bear on them, and the halving distance."""
    record = tag_points(posterior)
    record.include(_curves(posterior))
    record.include(_gap_between_regimes(posterior))
    dataset = posterior.dataset
    # Of two stocks, each has only the other to stray to.
    if posterior.stage_of("distance") and dataset.has("distances") and len(dataset.stocks) > 2:
        record.include(_halving_distance(posterior))
    return record


def _gap_between_regimes(posterior: Posterior) -> Record:
    """Why staying differs between the regimes that had tags: their spawners, or something else.

    Each regime's curve is read at its own mean spawners, and again at the mean of them all.
    """
    dataset, movement, record = posterior.dataset, posterior.movement, Record()
    regimes = np.flatnonzero(tagged(dataset).any(axis=1)).tolist()
    if movement is None or len(regimes) < 2:
        return record
    own = pd.DataFrame(dataset.mean_spawners[regimes])
    own = own.fillna(own.mean()).fillna(0).to_numpy()
    rates = [
        np.median(movement.leaving(regime, np.stack([spawners, own.mean(axis=0)])), axis=0)
        for regime, spawners in zip(regimes, own, strict=True)
    ]
    gap, at_same_spawners = np.ptp(rates, axis=0).mean(axis=-1)
    if gap < _LEAST_GAP:
        return record
    if at_same_spawners < gap / 2:
        text = (
            f"The regimes' chances of staying differ by {gap:.2f} on average, mostly because their"
            f" spawners do. At the same spawners they differ by {at_same_spawners:.2f}."
        )
        record.say("findings", text, kind="movement_detail")
    elif programmes := confounded_programmes(dataset):
        text = (
            f"Each tagging programme ({listing(name or 'unnamed' for name in programmes)}) lies"
            " within one regime, so a difference between regimes may be one of tag or of fishery."
        )
        record.say("findings", text, kind="movement_detail")
    return record


def _halving_distance(posterior: Posterior) -> Record:
    """log 2 / B, for a weight of exp(-B km). That of the typical source is at the mean of log B.

    It is from the draws in which straying falls with distance. Whether it does is a question.
    """
    dataset, decay, record = posterior.dataset, posterior.mixture["decay"], Record()
    falls = (decay > 0).all(axis=(1, 2))
    if falls.sum() < _FEWEST_DRAWS:
        return record
    halving = np.log(2) / decay[falls]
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
    subject = "A" if falls.mean() >= SURE else "If straying falls with distance, a"
    far = interval(row, "km") + dataset.during(regime)
    text = f"{subject} stock's share of the strays halves with each further {far}."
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
    if not posterior.stage_of("survival"):
        return record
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
