"""How tagged fish are found in yearly fisheries."""

import numpy as np
import pandas as pd

from strayfit.cohorts import Cohorts, given_seasons, quiet_areas
from strayfit.curves import logistic
from strayfit.dataset import Dataset
from strayfit.models.base import Arrays, Described, Labels, Parameter, Quantity, merged
from strayfit.models.distance import random_shares
from strayfit.models.fates import concentrations, dirichlet_multinomial, follow_cohorts, fused
from strayfit.models.pooling import contrasts, spread, spread_parameters
from strayfit.models.variation import Deviations
from strayfit.support.arrays import Array, Backend

_NEVER_ALL = 1 - 1e-9
# Neither part of the log rate of loss may pass this. Left free, real fish that do not all move
# alike are fitted with one area where none die, and another that they only pass through.
_WIDEST_LOSS = 1.0


class YearlyFisheries:
    """Each step fish move, survive with their tags, and are recovered with probability harvest
    rate x fraction scanned x detection. Those that are not caught move again.

    A fish that was released in h and is now in j survives a year with its tag with chance
    tag_survival ^ exp(release_loss[h] + area_loss[j]). Both log rates are partially pooled: crews
    and the sizes that they tag differ, and so do mortality and unreported catch. A fish spends
    half of a step where it starts, and half where it ends.

    Detection is the product of surviving tagging and being detected, which these data cannot
    separate. Where harvest is unknown, a recovery rate by stock and year stands for harvest x
    detection, and a quiet area's is not pooled with the others'. A step that has the share s of a
    year's fishing takes 1 - (1 - rate)^s.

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
            "searches": searches,
            "season": season,
            "searched": cohorts.searched.astype(float),
            "scanned": scanned,
        }
        if self._harvest_known:
            self.data["caught"] = np.nan_to_num(dataset.harvest_rates(seasons))
        by_season = np.zeros((len(seasons), self._stocks))
        # Without these, a stock's change in effort would be taken for its year's movement.
        if dataset.spec.tags.movement_varies and not self._harvest_known:
            np.add.at(by_season, season[period], self.counts)
        priors = dataset.spec.priors
        self._effort = Deviations("effort", priors.tag_spread, by_season, [seasons, dataset.stocks])
        self.data |= self._effort.data
        self.coordinates |= self._effort.coordinates
        self.parameters = self._detection_parameters(dataset, cohorts) + self._effort.parameters
        self._loss_by_area = dataset.spec.tags.loss_by_area
        if self._loss_by_area:
            events = self.counts.sum() / 16  # only the strays tell the two apart
            for name in ("area_loss", "release_loss"):
                self.parameters += spread_parameters(
                    name, priors.tag_loss_spread, self._stocks, events
                )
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
        if not self._harvest_known and (quiet := quiet_areas(dataset, cohorts)).any():
            self.data["quiet"] = np.eye(self._stocks)[quiet]
            shape = (int(quiet.sum()),)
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
                    "season_stock",
                    priors.tag_spread,
                    self._stocks,
                    fish.sum() / 8,
                    season_contrast=free,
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
            logit = logit + values["detection_apart"][..., None, :] @ data["quiet"]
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
            logit = logit + self._effort.at(values, data, xp)[..., None, :, :]
            caught, detected = logistic(logit, xp), np.ones(1)
        if self._steps > 1:
            shares = self._season_shares(values, data, xp)[..., None, :, :]
            caught = 1 - xp.exp(shares * xp.log1p(-caught * _NEVER_ALL)[..., data["season"], :])
        found = data["scanned"] * caught * detected
        return found, 1 - (caught + 0 * found if self._harvest_known else found)

    def _log_survival(self, values: Arrays, xp: Backend) -> Array:
        """Over a year, with the tag, as (..., stock of release, stock that the fish is in)."""
        stocks = self._stocks
        loss = np.zeros((stocks, stocks))
        if self._loss_by_area:
            by_release = _bounded(spread(values, "release_loss", stocks), xp)
            by_area = _bounded(spread(values, "area_loss", stocks), xp)
            loss = by_release[..., None] + by_area[..., None, :]
        return xp.log(values["tag_survival"])[..., None, None] * xp.exp(loss)

    def _chances(
        self, movement: Array, odds: Array, values: Arrays, data: Arrays, xp: Backend
    ) -> list[Array]:
        """One released fish's chance of each recovery, their sum, and the overdispersion."""
        found, escaped = (merged(array, -3) for array in self._fishery(values, data, xp))
        fishery = xp.stack([found, escaped], axis=-3)
        half_step = xp.exp(self._log_survival(values, xp) / (2 * self._steps))
        traits = xp.concatenate([odds[..., None], data["released_in"] @ half_step], axis=-1)
        cohorts = (data[name] for name in ("released_in", "moves", "searches", "searched"))
        by_period = movement[..., data["year_moved"], :, :]
        chances, seen = fused(follow_cohorts, xp, by_period, fishery, traits, *cohorts)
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
        every = np.tile(searched, len(self.coordinates["programme"]))
        return every[data["searches"]] & (data["searched"] > 0)

    def log_density(
        self, movement: Array, odds: Array, values: Arrays, data: Arrays, xp: Backend
    ) -> Array:
        """Of each cohort, whose `odds` of leaving are so many times those in `movement`."""
        chances = self._chances(movement, odds, values, data, xp)
        counted = merged(data["tags"], -2), data["total"], data["total_known"]
        return fused(dirichlet_multinomial, xp, *chances, *counted)[0]

    def drawn(
        self,
        movement: np.ndarray,
        odds: np.ndarray,
        values: Arrays,
        data: Arrays,
        rng: np.random.Generator,
        summed: bool,
    ) -> np.ndarray:
        """Recoveries as (draw, cohort, cell); if `summed`, over stocks."""
        chances, seen, overdispersion = self._chances(movement, odds, values, data, np)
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
            "area_survival": Quantity(
                ("source", "destination"), np.exp(self._log_survival(values, np))
            ),
        }


def _bounded(loss: Array, xp: Backend) -> Array:
    """Brought smoothly within the widest loss, and centred again."""
    within = loss / xp.sqrt(1 + (loss / _WIDEST_LOSS) ** 2)
    return within - within.mean(axis=-1, keepdims=True)
