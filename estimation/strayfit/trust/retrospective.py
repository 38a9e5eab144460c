"""Refits with the last years removed: retrospective bias, and the skill of forecasts."""

import numpy as np
import pandas as pd

from strayfit.dataset import TOTAL, Dataset
from strayfit.inference.fitting import Fit, Fitter
from strayfit.inference.posterior import Posterior
from strayfit.inference.stages import fit_posterior
from strayfit.plans.choice import plan_of
from strayfit.support.progress import Progress
from strayfit.support.records import Record, listing
from strayfit.trust import SECTION
from strayfit.trust.forecasts import HORIZON, forecast_rows, peel, skill, with_catches
from strayfit.trust.structure import headline_table

# Hurtado-Ferro et al. (2015), for short-lived species.
RHO_LIMITS = (-0.22, 0.30)


def mohns_rho(peeled: np.ndarray, full: np.ndarray) -> np.ndarray:
    """The mean over peels (rows) of each estimate's relative difference from the full fit's."""
    return np.mean((peeled - full) / full, axis=0)


def peels(dataset: Dataset) -> dict[int, Dataset]:
    """By their last year, newest first."""
    count = max(dataset.spec.checks.retrospective, dataset.spec.checks.hindcast)
    if not count:
        return {}
    newest = int(plan_of(dataset).years[-2])
    return {last: peel(dataset, last) for last in range(newest, newest - count, -1)}


def refit_peels(
    posterior: Posterior, fitter: Fitter, progress: Progress
) -> tuple[Record, list[Fit]]:
    """Each peel keeps the tags' weights, and only the leading fit of the series."""
    posterior = posterior.leading
    dataset, checks, record, fits = posterior.dataset, posterior.dataset.spec.checks, Record(), []
    regime, peeled = dataset.regimes[posterior.regimes[-1]], peels(dataset)

    def capacity(fitted: Posterior) -> pd.DataFrame:
        rows = headline_table(fitted)
        return rows[(rows["quantity"] == "capacity") & (rows["regime"] == regime)].drop(
            columns=["quantity", "below_cutoff"]
        )

    with progress.task("Refitting without the last years", len(peeled)) as advance:
        for removed, (last, shorter) in enumerate(peeled.items(), 1):
            fitted = fit_posterior(shorter, fitter, weights=posterior.weights)
            fits += [fit.for_check(f"to {last}") for fit in fitted.fits]
            if removed <= checks.retrospective:
                record.add("retrospective", capacity(fitted), years_removed=removed)
            if removed <= checks.hindcast:
                path = with_catches(fitted, dataset, min(HORIZON, removed))
                record.add("hindcast", forecast_rows(fitted, dataset, path))
            advance()
    if checks.retrospective:
        _judge_bias(record, capacity(posterior), regime)
    if checks.hindcast:
        _judge_forecasts(record)
    return record, fits


def _judge_bias(record: Record, full: pd.DataFrame, regime: str) -> None:
    medians = record.tables["retrospective"]["median"].to_numpy().reshape(-1, len(full))
    rho = pd.Series(mohns_rho(medians, full["median"].to_numpy()), index=full["stock"].to_numpy())
    record.add("retrospective", full, years_removed=0)
    record.add("mohns_rho", rho.rename("rho").rename_axis("stock").reset_index(), regime=regime)
    outside = rho.index[~rho.between(*RHO_LIMITS)]
    record.check(
        SECTION,
        outside.empty,
        f"Retrospective: over {len(medians)} peels, Mohn's rho for {regime} capacity is"
        f" {rho[TOTAL]:+.2f} in total and {rho.min():+.2f} to {rho.max():+.2f} overall (usual"
        f" limits {RHO_LIMITS[0]} to {RHO_LIMITS[1]}).",
        f"Capacity drifts as years are added for {listing(outside)}. Try a later regime or a"
        " covariate.",
    )


def _judge_forecasts(record: Record) -> None:
    by_lead, parts = {}, []
    for ahead, rows in record.tables["hindcast"].groupby("years_ahead"):
        by_stock = {stock: skill(own) for stock, own in rows.groupby("stock", sort=False)}
        by_lead[ahead] = by_stock["All"] = skill(rows)
        table = pd.DataFrame(by_stock).T.rename_axis("stock").reset_index()
        record.add("hindcast_skill", table.assign(years_ahead=ahead))
        parts.append(
            f"{by_lead[ahead]['scaled_error']:.2f} at {ahead} year{'s' if ahead > 1 else ''}"
        )
    covered = skill(record.tables["hindcast"])["covered"]
    record.check(
        SECTION,
        np.mean([each["scaled_error"] for each in by_lead.values()]) < 1 and covered >= 0.8,
        f"Hindcast: the error of forecasts over that of repeating the last value is"
        f" {listing(parts)}, and their 90% bands hold {covered:.0%} of the data.",
        "Use the outlook for its spread, and not for next season's biomass.",
    )
