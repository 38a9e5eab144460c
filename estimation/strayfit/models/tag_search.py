"""How tagged fish are found: in yearly fisheries, or on their one return."""

from typing import Any

import numpy as np
import pandas as pd

from strayfit.cohorts import Cohorts
from strayfit.curves import logistic
from strayfit.dataset import Dataset
from strayfit.models.base import Arrays, Described, Parameter, Quantity
from strayfit.models.fates import follow_cohorts, fused
from strayfit.models.pooling import (
    contrasts,
    deviations,
    spread,
    spread_parameters,
    standard_deviations,
)


class YearlyFisheries:
    """Each year fish move, survive with their tags, and are recovered with probability harvest
    rate x fraction scanned x detection. Those that are not caught move again.

    Detection is the product of surviving tagging and being detected, which these data cannot
    separate. Where harvest is unknown, a recovery rate by stock and year stands for harvest x
    detection.
    """

    def __init__(self, dataset: Dataset, cohorts: Cohorts) -> None:
        priors, self._stocks = dataset.spec.priors, len(dataset.stocks)
        self._harvest_known, self.counts = dataset.harvest_known, cohorts.counts
        self.dims = ("cohort", "years_at_large", "stock")
        self.years = np.unique(cohorts.seasons[cohorts.watched]) - 1
        programme, programmes = pd.factorize(cohorts.table["programme"], sort=True)
        self.coordinates = {
            "programme": list(programmes),
            "years_at_large": range(1, self.counts.shape[1] + 1),
            "season": self.years + 1,
        }
        level = priors.tag_detection if self._harvest_known else priors.tag_recovery_rate
        self.parameters = [
            Parameter("tag_survival", priors.tag_survival),
            Parameter("detection_level", level),
            *spread_parameters(
                "detection_stock",
                priors.tag_spread,
                self._stocks,
                self.counts.sum() / 4,  # it trades off against movement
                programme=len(programmes),
            ),
        ]
        for name, prior, dim, wanted in (
            ("programme", priors.tag_programme, "programme", len(programmes) > 1),
            ("year", priors.tag_year, "season", not self._harvest_known),
        ):
            if wanted:
                shape = (len(self.coordinates[dim]),)
                self.parameters.append(Parameter(f"detection_{name}", prior, shape, (dim,)))
        year = np.searchsorted(self.years, cohorts.seasons - 1).clip(max=len(self.years) - 1)
        self.data = {
            "moves": cohorts.table["group"].to_numpy()[:, None] * len(self.years) + year,
            "searches": programme[:, None] * len(self.years) + year,
            "watched": cohorts.watched.astype(float),
            "scanned": dataset.scanned(self.years + 1),
        }
        if self._harvest_known:
            self.data["caught"] = np.nan_to_num(dataset.harvest_rates(self.years + 1))

    def _detection_logit(self, values: Arrays) -> Any:
        """As (..., programme, stock)."""
        logit = spread(values, "detection_stock", self._stocks)
        logit = logit + values["detection_level"][..., None, None]
        if "detection_programme" in values:
            return logit + values["detection_programme"][..., None]
        return logit

    def chances(self, movement: Any, values: Arrays, data: Arrays, xp: Any) -> list[Any]:
        """One released fish's chance of each recovery, and their sum."""
        logit = self._detection_logit(values)[..., None, :]
        if "detection_year" in values:
            yearly = values["detection_year"]
            logit = logit + (yearly - yearly.mean(axis=-1, keepdims=True))[..., None, :, None]
        found = data["scanned"] * data.get("caught", 1.0) * logistic(logit, xp)
        escaped = 1 - (data["caught"] + 0 * found if self._harvest_known else found)
        found, escaped = (merged(array, -3) for array in (found, escaped))
        surviving = movement * values["tag_survival"][..., None, None, None]
        cohorts = (data[name] for name in ("released_in", "moves", "searches", "watched"))
        return fused(follow_cohorts, xp, surviving, found, escaped, *cohorts)

    def describe(self, values: Arrays) -> Described:
        name = "detection" if self._harvest_known else "recovery_rate"
        return {
            name: Quantity(("programme", "stock"), logistic(self._detection_logit(values))),
            "tag_survival": Quantity((), values["tag_survival"]),
        }


class SingleReturn:
    """Fish make one move, settle in one of the stock's sampling strata, and are recovered in
    proportion to the fraction of it that was scanned.

    The log odds between strata have a level for each stock, a shift for strays, and a part for
    each route, since a stray seldom enters a hatchery as readily as its own fish do.
    """

    def __init__(self, dataset: Dataset, cohorts: Cohorts) -> None:
        priors, stocks, strata = dataset.spec.priors, len(dataset.stocks), len(cohorts.strata)
        self.counts, self.dims = cohorts.by_stratum.sum(axis=1), ("cohort", "stock", "stratum")
        self.years, year = np.unique(cohorts.table["year"], return_inverse=True)
        self.coordinates: dict[str, Any] = {"stratum": cohorts.strata}
        scanned = cohorts.scanned_by_stratum(dataset)
        returns = cohorts.expanded(dataset).sum(axis=(2, 3), keepdims=True)
        self.data = {
            "moves": cohorts.table["group"].to_numpy() * len(self.years) + year,
            "home": dataset.stock_index(cohorts.table["stock"]),
            "scanned": (scanned * returns).sum(axis=1) / returns.sum(axis=1),
            "has_stratum": scanned.any(axis=(0, 1)) + 1e-12,
        }
        self.parameters = []
        if strata > 1:
            free, routes = strata - 1, {"source": stocks, "destination": stocks}
            self.parameters = [
                Parameter("stratum_level", priors.tag_stratum, (stocks, free), ("stock", "split")),
                Parameter("stratum_strays", priors.tag_stratum, (free,), ("split",)),
                *standard_deviations(
                    "stratum_route",
                    priors.group_spread,
                    routes | {"split": free},
                    self.counts.sum() / 100,  # few routes have many fish
                ),
            ]

    def _shares(self, values: Arrays, data: Arrays, xp: Any) -> Any:
        """Between strata, as (..., source, destination, stratum)."""
        straying = (1 - data["at_home"])[..., None] * values["stratum_strays"][..., None, None, :]
        odds = values["stratum_level"][..., None, :, :] + straying
        odds = odds + deviations(values, "stratum_route")
        weights = xp.exp(odds @ contrasts(self.counts.shape[-1])) * data["has_stratum"]
        return weights / weights.sum(axis=-1, keepdims=True)

    def chances(self, movement: Any, values: Arrays, data: Arrays, xp: Any) -> list[Any]:
        row = data["moves"] * self.counts.shape[1] + data["home"]
        arrived = merged(movement, -3)[..., row, :][..., None]
        if self.parameters:
            arrived = arrived * self._shares(values, data, xp)[..., data["home"], :, :]
        chances = arrived * data["scanned"]
        return [chances, chances.sum(axis=(-2, -1))]

    def describe(self, values: Arrays) -> Described:
        if not self.parameters:
            return {}
        shares = self._shares(values, self.data | {"at_home": np.eye(self.counts.shape[1])}, np)
        return {"stratum_share": Quantity(("source", "destination", "stratum"), shares)}


def merged(array: Any, axis: int) -> Any:
    """With an axis, counted from the end, and the one after it made one."""
    shape = [array.shape[k] for k in range(array.ndim)]
    return array.reshape((*shape[:axis], -1, *shape[array.ndim + axis + 2 :]))
