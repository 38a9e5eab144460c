"""Colonisation and extinction of spawning sites (Levins; Smedbol and Wroblewski 2000)."""

from typing import Self

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.models.add_on import AddOn
from strayfit.models.base import (
    Arrays,
    Described,
    Labels,
    Parameter,
    Quantity,
    Replicates,
    unit_labels,
)
from strayfit.models.levins import Levins
from strayfit.support.arrays import Array, Backend
from strayfit.support.errors import InputError
from strayfit.support.records import Record, band, grid, interval

_RATES = ("colonisation", "extinction")
START, YEARS = 0.1, 40
# Extra extinction from fishing, as multiples of the fitted rate.
FISHING = (0.0, 0.5, 1.0)
_SITES, _SURVEY_YEARS, _UNSURVEYED = 12, 30, 0.1


class Occupancy(AddOn):
    """An empty site is colonised at rate m P and an occupied one lost at rate e, per year.

    P is the share of sites occupied, so the equilibrium is 1 - e / m. Between two surveys of a
    site, however far apart, let C and E be those two rates summed over the years. The site then
    ends occupied with chance C / (C + E) x (1 - exp(-C - E)), plus exp(-C - E) if it began so.
    An unsurveyed year is thus missing, not empty. One unit is one pair of successive surveys.
    """

    name = "occupancy"

    @classmethod
    def wanted(cls, dataset: Dataset) -> bool:
        return dataset.has("occupancy")

    @classmethod
    def hypotheses(cls, dataset: Dataset) -> list[str]:
        return ["by regime"]

    def __init__(self, dataset: Dataset, hypothesis: str | None = None) -> None:
        super().__init__(dataset, hypothesis)
        priors, regimes = dataset.spec.priors, len(dataset.regimes)
        self.observed = {"occupied": ("survey",)}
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

    def _rates(self, values: Arrays, xp: Backend) -> list[Array]:
        shifts = [values[f"{name}_shift"] for name in _RATES]
        return [
            xp.exp(values[f"{name}_level"][..., None] + shift - shift.mean(axis=-1, keepdims=True))
            for name, shift in zip(_RATES, shifts, strict=True)
        ]

    def _chance_occupied(self, values: Arrays, data: Arrays, xp: Backend) -> Array:
        colonisation, extinction = self._rates(values, xp)
        gain = (colonisation[..., None, :] * data["pressure"]).sum(axis=-1)
        turnover = gain + (extinction[..., None, :] * data["years"]).sum(axis=-1)
        memory = xp.exp(-turnover)
        return gain / turnover * (1 - memory) + data["was"] * memory

    def log_likelihood(self, values: Arrays, data: Arrays, xp: Backend) -> Array:
        chance = self._chance_occupied(values, data, xp)
        return xp.log(xp.where(data["occupied"] > 0, chance, 1 - chance))

    def describe(self, values: Arrays) -> dict[str, Described]:
        rates = zip(_RATES, self._rates(values, np), strict=True)
        return {"occupancy": {name: Quantity(("regime",), draws) for name, draws in rates}}

    @property
    def coordinates(self) -> Labels:
        return super().coordinates | {"survey": unit_labels(self.units)}

    def distribution(self, name: str) -> str:
        return "Bernoulli"

    def simulate(self, values: Arrays, rng: np.random.Generator) -> Arrays:
        return {"occupied": rng.binomial(1, self._chance_occupied(values, self.data, np))}

    def replicate(self, values: Arrays, rng: np.random.Generator) -> dict[str, Replicates]:
        rows = pd.DataFrame({"year": self.units["year"], "observed": self.data["occupied"]})
        return {"occupancy": Replicates(rows, self.simulate(values, rng)["occupied"])}

    def summarise(self, values: Arrays, tables: dict[str, pd.DataFrame]) -> Record:
        dataset, record = self.dataset, Record()
        surveys = (
            dataset.tables["occupancy"]
            .groupby("year")["occupied"]
            .agg(share="mean", surveyed="count")
        )
        record.add("occupancy_observed", surveys.reset_index())
        colonisation, extinction = self._rates(values, np)
        for regime, name in enumerate(dataset.regimes):
            if not self.data["years"][:, regime].any():
                record.say(self.name, f"No sites were surveyed in the {name} regime.", "warning")
                continue
            m, e = colonisation[:, regime], extinction[:, regime]
            fitted = Levins(m, e)
            for quantity, draws in {
                "colonisation": m,
                "extinction": e,
                "equilibrium": fitted.equilibrium,
                "sensitivity_to_colonisation": fitted.sensitivities[0],
                "sensitivity_to_extinction": fitted.sensitivities[1],
                "recovery_years": fitted.recovery_time(START),
            }.items():
                record.add("occupancy", band(draws), regime=name, quantity=quantity)
            for multiple in FISHING:
                years = np.arange(YEARS + 1)
                paths = Levins(m[:, None], e[:, None], multiple * e[:, None]).trajectory(
                    START, years
                )
                record.add(
                    "occupancy_paths", band(paths, year=years), regime=name, fishing=multiple
                )
            found = [interval(band(draws).iloc[0]) for draws in (m, e, fitted.equilibrium)]
            record.say(
                self.name,
                f"In the {name} regime, colonisation is {found[0]} and extinction {found[1]} a"
                " year, so"
                f" the share of sites occupied settles at {found[2]}.",
            )
        if self.left_out:
            record.say(
                self.name,
                f"{self.left_out} pairs of surveys reach outside the regimes and are not fitted.",
                "warning",
            )
        return record

    @classmethod
    def calibration_case(
        cls, design: Dataset, number: int, rng: np.random.Generator
    ) -> tuple[Self, Arrays]:
        """Sites flip at random times within each year, and a tenth of the surveys are missed."""
        years = design.years[-_SURVEY_YEARS:]
        surveys = grid(year=years, site=[str(site) for site in range(_SITES)])
        model = cls(design.with_tables(occupancy=surveys.assign(occupied=1.0)))
        values = model.prior_draws(1, rng)
        colonisation, extinction = model._rates(values, np)
        occupied, history = np.arange(_SITES) % 2 == 0, []
        for regime in design.regime_index(years):
            history.append(occupied)
            gain = colonisation[0, regime] * (occupied.sum() + 0.5) / (_SITES + 1)
            clock = np.zeros(_SITES)
            while (clock < 1).any():
                clock = clock + rng.exponential(1 / np.where(occupied, extinction[0, regime], gain))
                occupied = occupied ^ (clock < 1)
        seen = np.where(rng.uniform(size=len(surveys)) < _UNSURVEYED, np.nan, np.ravel(history))
        return cls(design.with_tables(occupancy=surveys.assign(occupied=seen))), values
