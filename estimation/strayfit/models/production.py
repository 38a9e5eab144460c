"""Surplus production against biomass (Perry and Schweigert)."""

import math

import numpy as np
import pandas as pd

from strayfit.dataset import KILOTONNES, Dataset
from strayfit.models.add_on import AddOn
from strayfit.models.base import (
    Arrays,
    Described,
    Labels,
    Parameter,
    Quantity,
    Replicates,
    one_hot,
    unit_labels,
)
from strayfit.support.arrays import Array, Backend
from strayfit.support.errors import InputError, spans
from strayfit.support.records import Record, band, interval, listing

MIN_YEARS = 5
PUBLISHED_CENTRAL_COAST = 70.0  # kt, 1951-2004
_PERSISTENT = 0.3  # lag-1 autocorrelation


def yearly_production(dataset: Dataset) -> pd.DataFrame:
    """G - M = ln((B[t+1] + catch) / B[t]), and production, that rate x the geometric mean biomass.

    B is prefishery biomass or spawners, and the catch is the one taken between the two counts.
    """
    settings, years = dataset.spec.companions, dataset.years
    if settings.production_years:
        years = years[
            (years >= settings.production_years[0]) & (years < settings.production_years[1])
        ]
    if settings.production_biomass == "prefishery":
        start, end, catch = (
            dataset.prefishery(years),
            dataset.prefishery(years + 1),
            dataset.grid("catch", years),
        )
    else:
        start, end = dataset.grid("spawners", years), dataset.grid("spawners", years + 1)
        catch = dataset.grid("catch", years + 1)
    rate = np.log((end + catch) / start)
    stock, year = np.nonzero(np.isfinite(rate).T)
    columns = {"biomass": start, "rate": rate, "production": rate * np.sqrt(start * end)}
    labels = {"stock": np.array(dataset.stocks)[stock], "year": years[year]}
    return pd.DataFrame(labels | {name: values[year, stock] for name, values in columns.items()})


class Production(AddOn):
    """G - M ~ Normal(r (1 - B / K), noise) for each stock alone. Production is zero at B = K."""

    name = "production"

    @classmethod
    def wanted(cls, dataset: Dataset) -> bool:
        return dataset.spec.companions.production or super().wanted(dataset)

    @classmethod
    def hypotheses(cls, dataset: Dataset) -> list[str]:
        return [dataset.spec.companions.production_biomass]

    def __init__(self, dataset: Dataset, hypothesis: str | None = None) -> None:
        super().__init__(dataset, hypothesis)
        priors, shape = dataset.spec.priors, (len(dataset.stocks),)
        self.observed = {"production": ("stock_year",)}
        self.yearly = yearly_production(dataset)
        counts = self.yearly["stock"].value_counts().reindex(dataset.stocks, fill_value=0)
        if counts.min() < MIN_YEARS:
            problem = (
                f"{counts.idxmin()} has {counts.min()} years of production, and needs {MIN_YEARS}."
            )
            remedy = "Add spawners and catch, or widen companions.production_years."
            raise InputError(problem, remedy, file=dataset.spec.label)
        self.units = self.yearly[["stock", "year"]].assign(kind="production")
        self.scale = self.yearly.groupby("stock")["biomass"].mean()[dataset.stocks].to_numpy()
        self.parameters = [
            Parameter("rate", priors.production_rate, shape, ("stock",)),
            Parameter("log_capacity", priors.production_capacity, shape, ("stock",)),
            Parameter("noise", priors.production_noise, shape, ("stock",)),
        ]
        stock = dataset.stock_index(self.yearly["stock"])
        self.data = {
            "stock": one_hot(stock, shape[0]),
            "biomass": self.yearly["biomass"].to_numpy() / self.scale[stock],
            "production": self.yearly["rate"].to_numpy(copy=True),
        }

    def expected(self, values: Arrays, data: Arrays, xp: Backend) -> tuple[Array, Array]:
        rate, log_capacity, noise = (
            (values[p.name][..., None, :] * data["stock"]).sum(axis=-1) for p in self.parameters
        )
        return rate * (1 - data["biomass"] * xp.exp(-log_capacity)), noise

    def log_likelihood(self, values: Arrays, data: Arrays, xp: Backend) -> Array:
        mean, noise = self.expected(values, data, xp)
        return -(((data["production"] - mean) / noise) ** 2 + math.log(2 * math.pi)) / 2 - xp.log(
            noise
        )

    def describe(self, values: Arrays) -> dict[str, Described]:
        capacity = np.exp(values["log_capacity"]) * self.scale
        quantities = {"rate": values["rate"], "capacity": capacity, "noise": values["noise"]}
        return {
            "production": {name: Quantity(("stock",), draws) for name, draws in quantities.items()}
        }

    @property
    def coordinates(self) -> Labels:
        return super().coordinates | {"stock_year": unit_labels(self.units)}

    def simulate(self, values: Arrays, rng: np.random.Generator) -> Arrays:
        return {"production": rng.normal(*self.expected(values, self.data, np))}

    def replicate(self, values: Arrays, rng: np.random.Generator) -> dict[str, Replicates]:
        rows = self.units[["stock", "year"]].assign(observed=self.data["production"])
        return {"production": Replicates(rows, self.simulate(values, rng)["production"])}

    def summarise(self, values: Arrays, tables: dict[str, pd.DataFrame]) -> Record:
        dataset, record, smp, basis = (
            self.dataset,
            Record(),
            tables.get("capacity"),
            self.hypothesis,
        )
        stocks, unit = dataset.stocks, dataset.spec.unit
        capacity = self.describe(values)["production"]["capacity"].draws
        rows = band(capacity, stock=stocks)
        record.add("production_capacity", rows.assign(unit=unit), estimate=f"production ({basis})")
        per_km2 = band(
            capacity * KILOTONNES[unit] * 1000 / dataset.by_stock("area_km2"), stock=stocks
        )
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
                "production_capacity",
                own.drop(columns=["regime", "mcse"]),
                estimate=f"SMP, {regime}",
            )

        expected = self.expected(values, self.data, np)[0]
        residuals = band(self.data["production"] - expected, row=range(len(self.yearly)))
        record.add(
            "production_yearly",
            self.yearly.join(residuals.drop(columns="row").add_prefix("residual_")),
        )
        for j, stock in enumerate(stocks):
            biomass = np.linspace(
                0, 1.1 * self.yearly.loc[self.yearly["stock"] == stock, "biomass"].max(), 30
            )
            rate = values["rate"][:, j, None] * (1 - biomass / capacity[:, j, None])
            record.add("production_curve", band(rate, biomass=biomass), stock=stock)

        parts = [f"{interval(row, unit)} for {row['stock']}" for _, row in rows.iterrows()]
        years = spans([*self.yearly["year"], self.yearly["year"].max() + 1])
        record.say(
            self.name,
            f"Over {years}, production is zero at a {basis} biomass of {listing(parts)}.".replace(
                "spawners biomass", "spawning biomass"
            ),
        )
        by_stock = record.tables["production_yearly"].groupby("stock", sort=False)
        unseen = rows["stock"][rows["median"].to_numpy() > by_stock["biomass"].max().to_numpy()]
        if len(unseen):
            record.say(
                self.name,
                f"Extrapolation: for {listing(unseen)} that is above any biomass observed, so it"
                " leans"
                " on the prior.",
                "warning",
            )
        persistence = by_stock["residual_median"].agg(pd.Series.autocorr)
        if len(lasting := persistence.index[persistence > _PERSISTENT]):
            record.say(
                self.name,
                f"Residuals persist from year to year in {listing(lasting)}, so these bands are too"
                " narrow.",
                "warning",
            )
        if dataset.spec.report.beside_paper and "CC" in stocks:
            record.say(
                self.name,
                f"Perry and Schweigert give about {PUBLISHED_CENTRAL_COAST:g} kt for the Central"
                " Coast"
                " over 1951-2004.",
            )
        return record
