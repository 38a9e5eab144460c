"""Colonisation and extinction of spawning sites (Levins; Smedbol and Wroblewski 2000)."""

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
    unit_labels,
)

_RATES = ("colonisation", "extinction")


class Occupancy(Model):
    """An empty site is colonised at rate m P and an occupied one lost at rate e, per year.

    P is the share of sites occupied, so the equilibrium is 1 - e / m. Between two surveys of a
    site, however far apart, let C and E be those two rates summed over the years. The site then
    ends occupied with chance C / (C + E) x (1 - exp(-C - E)), plus exp(-C - E) if it began so.
    An unsurveyed year is thus missing, not empty. One unit is one pair of successive surveys.
    """

    name = "occupancy"

    def __init__(self, dataset: Dataset) -> None:
        priors, regimes = dataset.spec.priors, len(dataset.regimes)
        self.dataset, self.observed = dataset, {"occupied": ("survey",)}
        surveys = dataset.tables["occupancy"].dropna(subset="occupied")
        counts = surveys.groupby("year")["occupied"].agg(["sum", "size"])
        years = np.arange(surveys["year"].min(), surveys["year"].max() + 1)
        # Half a site keeps colonisation possible after a year in which none was found occupied.
        share = np.interp(years, counts.index, (counts["sum"] + 0.5) / (counts["size"] + 1))
        in_regime = dataset.regime_index(years)[:, None] == np.arange(regimes)

        before = surveys.groupby("site")[["year", "occupied"]].shift()
        pairs = surveys.assign(since=before["year"], was=before["occupied"]).dropna(subset="since")
        start, end = (pairs[name].to_numpy(int) - years[0] for name in ("since", "year"))

        def summed(yearly: np.ndarray) -> np.ndarray:
            running = np.vstack([np.zeros(regimes), np.cumsum(yearly, axis=0)])
            return running[end] - running[start]

        inside = summed(in_regime).sum(axis=1) == end - start
        if not inside.any():
            remedy = "Give two or more years of surveys inside the regimes."
            raise InputError("no site was surveyed twice.", remedy, file=dataset.spec.label)
        self.left_out = int((~inside).sum())
        self.units = pairs.loc[inside, ["site", "year"]].assign(kind="occupancy")
        self.data = {
            "years": summed(in_regime)[inside],
            "pressure": summed(in_regime * share[:, None])[inside],
            "was": pairs["was"].to_numpy(float)[inside],
            "occupied": pairs["occupied"].to_numpy(float)[inside],
        }
        self.parameters = [Parameter(f"{name}_level", priors.occupancy_rate) for name in _RATES]
        self.parameters += [
            Parameter(f"{name}_shift", priors.occupancy_regime, (regimes,), ("regime",))
            for name in _RATES
        ]

    def _rates(self, values: Arrays, xp: Any) -> list[Any]:
        shifts = [values[f"{name}_shift"] for name in _RATES]
        return [
            xp.exp(values[f"{name}_level"][..., None] + shift - shift.mean(axis=-1, keepdims=True))
            for name, shift in zip(_RATES, shifts, strict=True)
        ]

    def _chance_occupied(self, values: Arrays, data: Arrays, xp: Any) -> Any:
        colonisation, extinction = self._rates(values, xp)
        gain = (colonisation[..., None, :] * data["pressure"]).sum(axis=-1)
        turnover = gain + (extinction[..., None, :] * data["years"]).sum(axis=-1)
        memory = xp.exp(-turnover)
        return gain / turnover * (1 - memory) + data["was"] * memory

    def log_likelihood(self, values: Arrays, data: Arrays, xp: Any) -> Any:
        chance = self._chance_occupied(values, data, xp)
        return xp.log(xp.where(data["occupied"] > 0, chance, 1 - chance))

    def describe(self, values: Arrays) -> dict[str, Described]:
        rates = zip(_RATES, self._rates(values, np), strict=True)
        return {"occupancy": {name: Quantity(("regime",), draws) for name, draws in rates}}

    @property
    def coordinates(self) -> dict[str, Any]:
        return super().coordinates | {"survey": unit_labels(self.units)}

    def distribution(self, name: str) -> str:
        return "Bernoulli"

    def simulate(self, values: Arrays, rng: np.random.Generator) -> Arrays:
        return {"occupied": rng.binomial(1, self._chance_occupied(values, self.data, np))}

    def replicate(self, values: Arrays, rng: np.random.Generator) -> dict[str, Replicates]:
        rows = pd.DataFrame({"year": self.units["year"], "observed": self.data["occupied"]})
        return {"occupancy": Replicates(rows, self.simulate(values, rng)["occupied"])}
