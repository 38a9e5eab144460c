"""What a tonne of catch costs this year's spawners, next year's, and the young."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from strayfit.models.base import Arrays, Parameter
from strayfit.models.population.series import YearlySeries
from strayfit.support.arrays import Array, Number

_AGES_FOLLOWED = 200


class Costs(NamedTuple):
    """c1, c2 and v of (2) and (3)."""

    catch_before: Array
    catch_after: Array
    young_vulnerability: Array


class FromAges(NamedTuple):
    """The share of gains to come that is mature fish's growth, and immature over mature biomass."""

    mature_growth: Array
    young_biomass: Array


class CatchCosts:
    """The young are all the spawning biomass still to be gained, by maturing or by growing.

    Some of that gain is the growth of fish that are already mature, and is caught with them.
    Ages say how much. Without them it is sampled, for a ripe catch; for any other it is part of
    `young_vulnerability`.
    """

    def __init__(self, series: YearlySeries) -> None:
        dataset = series.dataset
        names = ["catch_cost", "catch_timing", "young_vulnerability"]
        self._has_ripe_catch = bool(series.ripe.any())
        self.from_ages = None
        if dataset.has("ages"):
            fishing = np.nansum(series.catch) / series.rough[np.isfinite(series.catch)].sum()
            first_age = dict(zip(dataset.stocks, dataset.lags, strict=True))
            by_stock = [
                _from_ages(own, first_age[stock], fishing)
                for stock, own in dataset.tables["ages"].groupby("stock")
            ]
            self.from_ages = FromAges(*np.mean(by_stock, axis=0)[:, None])
        else:
            names += (
                ["young_biomass", "mature_growth"] if self._has_ripe_catch else ["young_biomass"]
            )
        self.parameters = [Parameter(name, getattr(dataset.spec.priors, name)) for name in names]

    def at(self, values: Arrays, ages: FromAges | None, ripe: Array) -> Costs:
        """As (..., row, 1), for the share of the catch in each row that is `ripe`.

        A ripe fish is one spawner less, and no immature fish is caught with it.
        """

        def sampled(name: str) -> Array:
            return values[name][..., None, None]

        mature_growth: Number = 0.0
        if ages:
            mature_growth, young_biomass = ages
        else:
            young_biomass = sampled("young_biomass")
            if self._has_ripe_catch:
                mature_growth = ripe * (sampled("mature_growth") * sampled("delayed"))
        timing = sampled("catch_timing")
        vulnerability = sampled("young_vulnerability")
        # A catch can spare the spawners only as far as it falls on the immature instead.
        cost = (1 - ripe) * (sampled("catch_cost") / (1 + vulnerability * young_biomass))
        return Costs(
            catch_before=ripe + cost * timing,
            catch_after=cost * (1 - timing),
            young_vulnerability=mature_growth + (1 - mature_growth) * (1 - ripe) * vulnerability,
        )


def _from_ages(table: pd.DataFrame, first_age: int, fishing: float) -> tuple[float, float]:
    """One stock's `FromAges`.

    `fishing` is the usual catch / spawners, which leaves fewer mature fish.
    """
    table, ages = table.sort_values("age"), first_age + np.arange(_AGES_FOLLOWED)
    weight, mortality = (np.interp(ages, table["age"], table[n]) for n in ("weight", "mortality"))
    mature = np.interp(ages, table["age"], table["maturity"], left=0)
    alive = np.exp(mortality - np.cumsum(mortality))

    def to_gain(each: np.ndarray) -> np.ndarray:
        """By age, lifetime biomass beyond what would be left of today's with no growth."""
        lifetime = np.cumsum((alive * each)[::-1])[::-1]
        return np.maximum(lifetime - each * np.cumsum(alive[::-1])[::-1], 0)

    gains = to_gain(weight * mature).sum()
    growth = min(mature @ to_gain(weight) / gains, 1.0) if gains > 1e-6 * weight.max() else 0.0
    biomass = weight * alive / (1 + fishing) ** (np.cumsum(mature) - mature)
    return growth, biomass @ (1 - mature) / (biomass @ mature)
