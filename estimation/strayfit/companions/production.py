"""Capacity from surplus production (Perry and Schweigert), as a second estimate."""

import numpy as np
import pandas as pd

from strayfit.errors import spans
from strayfit.inference.fitting import Fit
from strayfit.inputs.dataset import Dataset
from strayfit.inputs.schema import KILOTONNES
from strayfit.models.production import Production
from strayfit.records import Record, band, interval, listing

SECTION = "production"
PUBLISHED_CENTRAL_COAST = 70.0  # kt, 1951-2004
_PERSISTENT = 0.3  # lag-1 autocorrelation


def production_tables(dataset: Dataset, fit: Fit, smp: pd.DataFrame | None) -> Record:
    """`smp` is the main capacity table, where there is one."""
    model, record, stocks, unit = fit.model, Record(), dataset.stocks, dataset.spec.unit
    assert isinstance(model, Production)
    capacity, basis = (
        fit.described["production"]["capacity"].draws,
        dataset.spec.companions.production_biomass,
    )
    rows = band(capacity, stock=stocks)
    record.add("production_capacity", rows.assign(unit=unit), estimate=f"production ({basis})")
    per_km2 = band(capacity * KILOTONNES[unit] * 1000 / dataset.by_stock("area_km2"), stock=stocks)
    if per_km2["median"].notna().any():
        record.add(
            "production_capacity",
            per_km2.dropna().assign(unit="t per km2"),
            estimate="production per area",
        )
    for regime, own in (
        [] if smp is None else smp[smp["stock"].isin(stocks)].groupby("regime", sort=False)
    ):
        record.add(
            "production_capacity", own.drop(columns=["regime", "mcse"]), estimate=f"SMP, {regime}"
        )

    expected = model.expected(fit.values, model.data, np)[0]
    residuals = band(model.data["observed"] - expected, row=range(len(model.yearly)))
    record.add(
        "production_yearly",
        model.yearly.join(residuals.drop(columns="row").add_prefix("residual_")),
    )
    for j, stock in enumerate(stocks):
        biomass = np.linspace(
            0, 1.1 * model.yearly.loc[model.yearly["stock"] == stock, "biomass"].max(), 30
        )
        rate = fit.values["rate"][:, j, None] * (1 - biomass / capacity[:, j, None])
        record.add("production_curve", band(rate, biomass=biomass), stock=stock)

    parts = [f"{interval(row, unit)} for {row['stock']}" for _, row in rows.iterrows()]
    years = spans([*model.yearly["year"], model.yearly["year"].max() + 1])
    record.say(
        SECTION,
        f"Over {years}, production is zero at a {basis} biomass of {listing(parts)}.".replace(
            "spawners biomass", "spawning biomass"
        ),
    )
    by_stock = record.tables["production_yearly"].groupby("stock", sort=False)
    unseen = rows["stock"][rows["median"].to_numpy() > by_stock["biomass"].max().to_numpy()]
    if len(unseen):
        record.say(
            SECTION,
            f"Extrapolation: for {listing(unseen)} that is above any biomass observed, so it leans"
            " on the prior.",
            "warning",
        )
    persistence = by_stock["residual_median"].agg(pd.Series.autocorr)
    if len(lasting := persistence.index[persistence > _PERSISTENT]):
        record.say(
            SECTION,
            f"Residuals persist from year to year in {listing(lasting)}, so these bands are too"
            " narrow.",
            "warning",
        )
    if dataset.spec.report.beside_paper and "CC" in stocks:
        record.say(
            SECTION,
            f"Perry and Schweigert give about {PUBLISHED_CENTRAL_COAST:g} kt for the Central Coast"
            " over 1951-2004.",
        )
    return record
