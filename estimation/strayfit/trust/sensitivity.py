"""Sensitivity to the priors, by power-scaling them (Kallioinen et al. 2024)."""

import numpy as np
import pandas as pd

from strayfit.dataset import TOTAL
from strayfit.inference.fitting import Fit
from strayfit.inference.posterior import Posterior
from strayfit.inference.scoring import smoothed_weights
from strayfit.models.base import STANDARD, Described
from strayfit.projection.resilience import with_total
from strayfit.support.records import Record, grid, listing, quantiles
from strayfit.trust import SECTION

THRESHOLD = 0.05
_RESULTS = {
    "capacity": "capacity",
    "harvest_at_cutoff": "the harvest rate at Cutoff (set largely by the prior)",
}
_POWERS = (1 / 1.01, 1.01)


def power_sensitivity(draws: np.ndarray, log_density: np.ndarray) -> np.ndarray:
    """How fast each column of (draw, quantity) moves as the density is raised to a power."""
    from arviz_stats.base import array_stats

    lower, upper = [
        np.exp(smoothed_weights((power - 1) * log_density)[0])[None] for power in _POWERS
    ]
    with np.errstate(all="ignore"):
        found = [
            array_stats.power_scale_sense(column[None], lower, upper, _POWERS[0], _POWERS[1])
            for column in draws.T
        ]
    return np.nan_to_num(np.array(found, dtype=float))


def prior_sensitivity(posterior: Posterior, projected: Described) -> Record:
    """`projected` holds the mixture's capacity and reference points, if it has any."""
    record, log_priors = Record(), {}
    picks = posterior.picks()
    for name, stage in posterior.stages.items():
        which, draw = picks[name]
        log_priors[name] = np.zeros(len(draw))
        for number in np.flatnonzero(stage.weights):
            fit = stage.fits[number]
            log_prior = fit.model.log_prior(fit.values)
            # Centred within each hypothesis, so that scaling leaves their weights alone.
            log_priors[name][which == number] = (log_prior - log_prior.mean())[
                draw[which == number]
            ]
            if number == stage.weights.argmax():
                record.add(
                    "sensitivity",
                    _parameter_rows(fit, log_prior, posterior.dataset.regimes),
                    component=name,
                    hypothesis=fit.label,
                )
    rows = record.tables["sensitivity"]
    weak = rows[rows["diagnosis"] == "prior dominates"]
    # A handful of stocks never pins down the spread between them.
    flagged = weak[~weak["parameter"].str.endswith("_sd")]
    record.say(
        SECTION,
        f"Prior sensitivity: of {len(rows)} top-level parameters, the priors outweigh the data for "
        f"{len(weak) - len(flagged)} between-stock spreads and for "
        f"{listing(flagged['component'] + ' ' + flagged['parameter'], 5) or 'nothing else'}."
        " That matters only if the results are sensitive too.",
    )
    for quantity in _RESULTS:
        if quantity in projected and not np.isnan(projected[quantity].draws).all():
            _add_result(record, posterior, quantity, projected[quantity].draws, log_priors)
    return record


def _parameter_rows(fit: Fit, log_prior: np.ndarray, regimes: list[str]) -> pd.DataFrame:
    scalars = [p.name for p in fit.model.parameters if not p.shape and p.prior is not STANDARD]
    columns = {name: fit.values[name] for name in scalars}
    for name, draws in fit.values.items():
        if name.endswith("_shift"):  # only differences between regimes reach the likelihood
            columns[name] = draws[:, -1] - draws[:, 0] * (draws.shape[1] == len(regimes) > 1)
    draws = np.column_stack(list(columns.values()))
    prior = power_sensitivity(draws, log_prior)
    likelihood = power_sensitivity(draws, fit.log_likelihood.sum(axis=1))
    diagnosis = np.select(
        [prior < THRESHOLD, likelihood < THRESHOLD],
        ["insensitive", "prior dominates"],
        "both matter",
    )
    rows = {
        "parameter": list(columns),
        "prior": prior,
        "likelihood": likelihood,
        "diagnosis": diagnosis,
    }
    return pd.DataFrame(rows)


def _add_result(
    record: Record,
    posterior: Posterior,
    quantity: str,
    draws: np.ndarray,
    log_priors: dict[str, np.ndarray],
) -> None:
    dataset, draws = posterior.dataset, with_total(draws) if quantity == "capacity" else draws
    # The distance measure needs finite values; the extreme draws are pulled in, not dropped.
    logs = np.log(
        np.clip(draws.reshape(len(draws), -1), 1e-12, 1e12 if quantity == "capacity" else 1)
    )
    logs = np.clip(logs, *quantiles(logs, [0.05, 0.95]))
    known = ~np.isnan(logs[0])
    cells = grid(
        regime=[dataset.regimes[r] for r in posterior.regimes],
        stock=[*dataset.stocks, TOTAL][: draws.shape[-1]],
    )[known]
    rows = pd.concat(
        (
            cells.assign(component=name, prior=power_sensitivity(logs[:, known], log_prior))
            for name, log_prior in log_priors.items()
        ),
        ignore_index=True,
    )
    record.add("result_sensitivity", rows, quantity=quantity)
    flagged, worst = rows[rows["prior"] >= THRESHOLD], rows.loc[rows["prior"].idxmax()]
    text = (
        f"Prior sensitivity of {_RESULTS[quantity]}: at most {worst['prior']:.3f}"
        f" ({worst['stock']}, {worst['regime']}, to the {worst['component']} priors), against a"
        f" usual limit of {THRESHOLD}."
    )
    if quantity != "capacity":  # it is already marked as resting on the prior
        record.say(SECTION, text)
        return
    advice = (
        f"Rerun with other defensible {listing(flagged['component'].unique())} priors, and compare "
        "the runs with `strayfit diff`."
    )
    record.check(SECTION, flagged.empty, text, advice, "prior_sensitivity")
