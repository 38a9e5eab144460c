"""How tagged fish are found in yearly fisheries."""

from typing import Any

import numpy as np
import pandas as pd

from strayfit.cohorts import Cohorts
from strayfit.curves import logistic
from strayfit.dataset import Dataset
from strayfit.models.base import Arrays, Described, Parameter, Quantity, merged
from strayfit.models.distance import random_shares
from strayfit.models.fates import concentrations, dirichlet_multinomial, follow_cohorts, fused
from strayfit.models.pooling import (
    spread,
    spread_parameters,
)


class YearlyFisheries:
    """Each year fish move, survive with their tags, and are recovered with probability harvest
    rate x fraction scanned x detection. Those that are not caught move again.

    Detection is the product of surviving tagging and being detected, which these data cannot
    separate. Where harvest is unknown, a recovery rate by stock and year stands for harvest x
    detection.

    A cohort's fates (recovered in each cell, or never) are Dirichlet-multinomial with precision
    n / overdispersion. Where the number released is unknown, n is the number recovered and "never"
    is left out.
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

    def _chances(self, movement: Any, values: Arrays, data: Arrays, xp: Any) -> list[Any]:
        """One released fish's chance of each recovery, their sum, and the overdispersion."""
        logit = self._detection_logit(values)[..., None, :]
        if "detection_year" in values:
            yearly = values["detection_year"]
            logit = logit + (yearly - yearly.mean(axis=-1, keepdims=True))[..., None, :, None]
        found = data["scanned"] * data.get("caught", 1.0) * logistic(logit, xp)
        escaped = 1 - (data["caught"] + 0 * found if self._harvest_known else found)
        found, escaped = (merged(array, -3) for array in (found, escaped))
        surviving = movement * values["tag_survival"][..., None, None, None]
        cohorts = (data[name] for name in ("released_in", "moves", "searches", "watched"))
        chances, seen = fused(follow_cohorts, xp, surviving, found, escaped, *cohorts)
        return [merged(chances, -2), seen, values["overdispersion"][..., None]]

    def log_density(self, movement: Any, values: Arrays, data: Arrays, xp: Any) -> Any:
        chances = self._chances(movement, values, data, xp)
        counted = merged(data["tags"], -2), data["total"], data["total_known"]
        return fused(dirichlet_multinomial, xp, *chances, *counted)[0]

    def drawn(
        self,
        movement: np.ndarray,
        values: Arrays,
        data: Arrays,
        rng: np.random.Generator,
        summed: bool,
    ) -> np.ndarray:
        """Recoveries as (draw, cohort, cell); if `summed`, over stocks."""
        chances, seen, overdispersion = self._chances(movement, values, data, np)
        total = data["total"]
        _, cells, never = concentrations(chances, seen, overdispersion, total, data["total_known"])
        if summed:
            cells = cells.reshape(-1, *self.counts.shape).sum(axis=-1)
        shares = random_shares(np.concatenate([cells, never[..., None]], axis=-1), rng)
        return rng.multinomial(total.astype(int), shares)[..., :-1]

    def describe(self, values: Arrays) -> Described:
        name = "detection" if self._harvest_known else "recovery_rate"
        return {
            name: Quantity(("programme", "stock"), logistic(self._detection_logit(values))),
            "tag_survival": Quantity((), values["tag_survival"]),
        }
