"""Surplus production against biomass (Perry and Schweigert)."""

import math
from typing import Any

import numpy as np
import pandas as pd

from strayfit.errors import InputError
from strayfit.inputs.dataset import Dataset
from strayfit.models.base import (
    Arrays,
    Described,
    Model,
    Parameter,
    Quantity,
    Replicates,
    one_hot,
    unit_labels,
)

MIN_YEARS = 5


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


class Production(Model):
    """G - M ~ Normal(r (1 - B / K), noise) for each stock alone. Production is zero at B = K."""

    name = "production"

    def __init__(self, dataset: Dataset) -> None:
        priors, shape = dataset.spec.priors, (len(dataset.stocks),)
        self.dataset, self.observed = dataset, {"production": ("stock_year",)}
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

    def expected(self, values: Arrays, data: Arrays, xp: Any) -> tuple[Any, Any]:
        rate, log_capacity, noise = (
            (values[p.name][..., None, :] * data["stock"]).sum(axis=-1) for p in self.parameters
        )
        return rate * (1 - data["biomass"] * xp.exp(-log_capacity)), noise

    def log_likelihood(self, values: Arrays, data: Arrays, xp: Any) -> Any:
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
    def coordinates(self) -> dict[str, Any]:
        return super().coordinates | {"stock_year": unit_labels(self.units)}

    def simulate(self, values: Arrays, rng: np.random.Generator) -> Arrays:
        return {"production": rng.normal(*self.expected(values, self.data, np))}

    def replicate(self, values: Arrays, rng: np.random.Generator) -> dict[str, Replicates]:
        rows = self.units[["stock", "year"]].assign(observed=self.data["production"])
        return {"production": Replicates(rows, self.simulate(values, rng)["production"])}
