"""What a tonne of catch costs this year's spawners, next year's, and the young."""

import numpy as np
import pandas as pd

from strayfit.models.base import Arrays, Parameter
from strayfit.models.population.series import Series
from strayfit.support.arrays import Array

_SAMPLED = ("catch_cost", "catch_timing", "young_vulnerability", "young_biomass")
_AGES_FOLLOWED = 200


class CatchCosts:
    """The young are all the spawning biomass still to be gained, by maturing or by growing.

    Some of that gain is the growth of fish that are already mature, and is caught with them.
    Ages say how much. Without them it is sampled, for a ripe catch; for any other it is part of
    `young_vulnerability`.
    """

    def __init__(self, series: Series) -> None:
        dataset = series.dataset
        self.data: Arrays = {}
        if dataset.has("ages"):
            fishing = np.nansum(series.catch) / series.rough[np.isfinite(series.catch)].sum()
            first = dict(zip(dataset.stocks, dataset.lags, strict=True))
            by_stock = [
                _from_ages(own, first[stock], fishing)
                for stock, own in dataset.tables["ages"].groupby("stock")
            ]
            growth, young = np.mean(by_stock, axis=0)[:, None]
            self.data = {"mature_growth": growth, "young_biomass": young}
        priors = dataset.spec.priors
        names = [*_SAMPLED, "mature_growth"] if series.ripe.any() else _SAMPLED
        self.parameters = [Parameter(n, getattr(priors, n)) for n in names if n not in self.data]

    def at(self, values: Arrays, data: Arrays, ripe: Array) -> Arrays:
        """As (..., row, 1), for the share of the catch in each row that is `ripe`.

        A ripe fish is one spawner less, and no immature fish is caught with it.
        """
        cost, timing, vulnerability, young = (
            data[name] if name in self.data else values[name][..., None, None] for name in _SAMPLED
        )
        # A catch can spare the spawners only as far as it falls on the immature instead.
        cost = (1 - ripe) * (cost / (1 + vulnerability * young))
        growth = data["mature_growth"] if self.data else 0.0
        if "mature_growth" in values:
            growth = ripe * (values["mature_growth"] * values["delayed"])[..., None, None]
        return {
            "catch_before": ripe + cost * timing,
            "catch_after": cost * (1 - timing),
            "young_vulnerability": growth + (1 - growth) * (1 - ripe) * vulnerability,
        }


def _from_ages(table: pd.DataFrame, first_age: int, fishing: float) -> tuple[float, float]:
    """The share of gains to come that is mature fish's growth, and immature over mature biomass.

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
