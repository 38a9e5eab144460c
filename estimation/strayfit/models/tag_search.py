"""How tagged fish are found in yearly fisheries."""

import numpy as np
import pandas as pd

from strayfit.cohorts import Cohorts, effort_unknown, given_seasons
from strayfit.curves import logistic
from strayfit.dataset import Dataset
from strayfit.models.base import Arrays, Described, Labels, Parameter, Quantity, merged
from strayfit.models.distance import random_shares
from strayfit.models.fates import concentrations, dirichlet_multinomial, follow_cohorts, fused
from strayfit.models.pooling import contrasts, spread, spread_parameters
from strayfit.support.arrays import Array, Backend

_NEVER_ALL = 1 - 1e-9


class YearlyFisheries:
    """Each step fish move, survive with their tags, and are recovered with probability harvest
    rate x fraction scanned x detection. Those that are not caught move again.

    Detection is the product of surviving tagging and being detected, which these data cannot
    separate. Where harvest is unknown, a recovery rate by stock and year stands for harvest x
    detection. A step that has the share s of a year's fishing takes 1 - (1 - rate)^s.

    A cohort's fates (recovered in each cell, or never) are Dirichlet-multinomial with precision
    n / overdispersion. Where the number released is unknown, n is the number recovered and "never"
    is left out.
    """

    def __init__(self, dataset: Dataset, cohorts: Cohorts) -> None:
        self._stocks, self._steps = len(dataset.stocks), (steps := cohorts.steps)
        self._harvest_known, self.counts = dataset.harvest_known, cohorts.counts
        self.dims = ("cohort", "years_at_large" if steps == 1 else "steps_at_large", "stock")
        self.periods = periods = np.unique(cohorts.periods[cohorts.watched])
        # Fish move in the step before the one in which they are found.
        self.years, moving = np.unique((periods - 1) // steps, return_inverse=True)
        seasons, season = np.unique(periods // steps, return_inverse=True)
        programme, programmes = pd.factorize(cohorts.table["programme"], sort=True)
        self.coordinates: Labels = {
            "programme": list(programmes),
            self.dims[1]: range(1, self.counts.shape[1] + 1),
            "season": seasons,
        }
        period = np.searchsorted(periods, cohorts.periods).clip(max=len(periods) - 1)
        searches = programme[:, None] * len(periods) + period
        shares, scanned = given_seasons(dataset, periods)
        groups = np.arange(len(cohorts.groups))[:, None]
        self.data = {
            "moves": cohorts.table["group"].to_numpy()[:, None] * len(periods) + period,
            "year_moved": (groups * len(self.years) + moving).ravel(),
            # While they mix, fish meet a last kind of season in which nobody looks.
            "searches": np.where(cohorts.searched, searches, len(programmes) * len(periods)),
            "season": season,
            "watched": cohorts.watched.astype(float),
            "scanned": scanned,
        }
        if self._harvest_known:
            self.data["caught"] = np.nan_to_num(dataset.harvest_rates(seasons))
        self.parameters = self._detection_parameters(dataset, cohorts)
        if shares is not None:
            self.data["season_shares"] = shares
        elif steps > 1:
            self._fit_season(dataset, cohorts)

    def _detection_parameters(self, dataset: Dataset, cohorts: Cohorts) -> list[Parameter]:
        priors, programmes = dataset.spec.priors, len(self.coordinates["programme"])
        level = priors.tag_detection if self._harvest_known else priors.tag_recovery_rate
        events = self.counts.sum() / 4  # it trades off against movement
        parameters = [
            Parameter("tag_survival", priors.tag_survival),
            Parameter("detection_level", level),
            *spread_parameters(
                "detection_stock", priors.tag_spread, self._stocks, events, programme=programmes
            ),
        ]
        for name, prior, dim, wanted in (
            ("programme", priors.tag_programme, "programme", programmes > 1),
            ("year", priors.tag_year, "season", not self._harvest_known),
        ):
            if wanted:
                shape = (len(self.coordinates[dim]),)
                parameters.append(Parameter(f"detection_{name}", prior, shape, (dim,)))
        if (unknown := effort_unknown(dataset, cohorts)).any():
            self.data["effort_unknown"] = np.eye(self._stocks)[unknown]
            shape = (int(unknown.sum()),)
            parameters.append(Parameter("detection_apart", priors.tag_effort, shape, ("apart",)))
        return parameters

    def _fit_season(self, dataset: Dataset, cohorts: Cohorts) -> None:
        """The steps of the year in which any fish was ever found share its fishing."""
        priors, fish = dataset.spec.priors, self.counts.sum(axis=-1)
        fished = np.unique(cohorts.periods[fish > 0] % self._steps)
        self.data["step_of_year"] = 1.0 * (self.periods[:, None] % self._steps == fished)
        if (free := len(fished) - 1) > 0:
            self.parameters += [
                Parameter("season_level", priors.tag_season, (free,), ("season_contrast",)),
                *spread_parameters(
                    "season_stock", priors.tag_spread, self._stocks, season_contrast=free
                ),
            ]

    def _season_shares(self, values: Arrays, data: Arrays, xp: Backend) -> Array:
        """Each period's share of its year's fishing, as (..., period, stock)."""
        if "season_shares" in data:
            return data["season_shares"]
        if "season_level" not in values:
            return data["step_of_year"]
        logs = values["season_level"][..., None] + spread(values, "season_stock", self._stocks)
        weights = xp.exp(contrasts(self.data["step_of_year"].shape[1]).T @ logs)
        return data["step_of_year"] @ (weights / weights.sum(axis=-2, keepdims=True))

    def _detection_logit(self, values: Arrays, data: Arrays) -> Array:
        """As (..., programme, stock)."""
        logit = spread(values, "detection_stock", self._stocks)
        logit = logit + values["detection_level"][..., None, None]
        if "detection_apart" in values:
            logit = logit + values["detection_apart"][..., None, :] @ data["effort_unknown"]
        if "detection_programme" in values:
            return logit + values["detection_programme"][..., None]
        return logit

    def _fishery(self, values: Arrays, data: Arrays, xp: Backend) -> tuple[Array, Array]:
        """The chances of being found and of escaping, as (..., programme, period, stock)."""
        logit = self._detection_logit(values, data)[..., None, :]
        if self._harvest_known:
            caught, detected = data["caught"], logistic(logit, xp)
        else:
            yearly = values["detection_year"]
            logit = logit + (yearly - yearly.mean(axis=-1, keepdims=True))[..., None, :, None]
            caught, detected = logistic(logit, xp), 1.0
        if self._steps > 1:
            shares = self._season_shares(values, data, xp)[..., None, :, :]
            caught = 1 - xp.exp(shares * xp.log1p(-caught * _NEVER_ALL)[..., data["season"], :])
        found = data["scanned"] * caught * detected
        return found, 1 - (caught + 0 * found if self._harvest_known else found)

    def _chances(self, movement: Array, values: Arrays, data: Arrays, xp: Backend) -> list[Array]:
        """One released fish's chance of each recovery, their sum, and the overdispersion."""
        found, escaped = (merged(array, -3) for array in self._fishery(values, data, xp))
        nobody = 0 * found[..., :1, :]
        found = xp.concatenate([found, nobody], axis=-2)
        escaped = xp.concatenate([escaped, 1 + nobody], axis=-2)
        survival = values["tag_survival"][..., None, None, None]
        surviving = movement * (survival if self._steps == 1 else survival ** (1 / self._steps))
        surviving = surviving[..., data["year_moved"], :, :]
        cohorts = (data[name] for name in ("released_in", "moves", "searches", "watched"))
        chances, seen = fused(follow_cohorts, xp, surviving, found, escaped, *cohorts)
        return [merged(chances, -2), seen, values["overdispersion"][..., None]]

    @property
    def possible(self) -> Array:
        """Whether a fish could be found at all, as (cohort, step at large)."""
        data, effort = self.data, self.data["scanned"]
        if self._harvest_known:
            effort = effort * data["caught"][data["season"]]
        if "step_of_year" in data:
            effort = effort * data["step_of_year"].sum(axis=1, keepdims=True)
        searched = (effort * data.get("season_shares", 1.0)).any(axis=1)
        every = np.append(np.tile(searched, len(self.coordinates["programme"])), False)
        return every[data["searches"]]

    def log_density(self, movement: Array, values: Arrays, data: Arrays, xp: Backend) -> Array:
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
            name: Quantity(
                ("programme", "stock"), logistic(self._detection_logit(values, self.data))
            ),
            "tag_survival": Quantity((), values["tag_survival"]),
        }
