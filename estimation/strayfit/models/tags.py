"""Tag releases and recoveries, fitted jointly with any historical rates and strays."""

from typing import Any

import numpy as np
import pandas as pd

from strayfit.curves import logistic
from strayfit.errors import InputError, spans
from strayfit.inputs.cohorts import Cohorts
from strayfit.inputs.dataset import Dataset
from strayfit.models.base import (
    Arrays,
    Described,
    Model,
    Parameter,
    Replicates,
    log_arrangements,
    log_rising,
    one_hot,
)
from strayfit.models.dispersal import DispersalCurve, DispersalRates
from strayfit.models.distance import StrayCounts, StrayPattern, random_shares
from strayfit.models.pooling import spread, spread_parameters
from strayfit.spec.hypotheses import DispersalHypothesis, DistanceHypothesis

_TINY = 1e-100


class TagRecoveries(Model):
    """Each year a cohort moves by M[source, destination] = (1 - DR) I + DR P, survives with its
    tags, and is recovered with probability harvest rate x fraction scanned x detection. Fish that
    are not caught move again.

    A cohort's fates (recovered in each year and stock, or never) are Dirichlet-multinomial with
    precision n / overdispersion. Where the number released is unknown, n is the number recovered
    and "never" is left out. Detection is the product of surviving tagging and being detected,
    which these data cannot separate. Where harvest is unknown, a recovery rate by stock and year
    stands for harvest x detection. Fish that return once make a single move, and are recovered
    in proportion to the fraction scanned. One unit is a whole cohort.
    """

    name = "tags"

    def __init__(
        self, dataset: Dataset, dispersal: DispersalHypothesis, distance: DistanceHypothesis
    ) -> None:
        self.dataset, self.cohorts = dataset, Cohorts.of(dataset)
        self.curve, self.pattern = (
            DispersalCurve(dataset, dispersal),
            StrayPattern(dataset, distance),
        )
        self.historical: list[Model] = []
        if len(dataset.rates):
            self.historical.append(DispersalRates(dataset, dispersal))
        if dataset.has("strays"):
            self.historical.append(StrayCounts(dataset, distance))
        self.once = dataset.spec.tags.returns == "once"
        self.programmes = sorted(set(self.cohorts.table["programme"]))

        cohort_units = self.cohorts.table[["stock", "year"]].assign(kind="tags")
        self.units = pd.concat(
            [cohort_units, *(m.units for m in self.historical)], ignore_index=True
        )
        self.data = {**self.pattern.data, **self._yearly_data(), **self._counts()}
        parameters = [*self.curve.parameters, *self.pattern.parameters, *self._own_parameters()]
        historical = [model.name for model in self.historical]
        self.variant = (self.curve.linear, dataset.harvest_known, self.counts.shape[1], historical)
        for model in self.historical:
            self.data |= model.data
            parameters += model.parameters
        self.parameters = list({parameter.name: parameter for parameter in parameters}.values())

    def _own_parameters(self) -> list[Parameter]:
        priors, known = self.dataset.spec.priors, self.dataset.harvest_known
        overdispersion = Parameter("overdispersion", priors.tag_overdispersion)
        if self.once:
            return [overdispersion]
        stocks, programmes = len(self.dataset.stocks), len(self.programmes)
        parameters = [
            overdispersion,
            Parameter("tag_survival", priors.tag_survival),
            Parameter(
                "detection_level", priors.tag_detection if known else priors.tag_recovery_rate
            ),
            *spread_parameters("detection_stock", priors.tag_spread, (programmes, stocks)),
        ]
        if programmes > 1:
            parameters.append(Parameter("detection_programme", priors.tag_programme, (programmes,)))
        if not known:
            parameters.append(Parameter("detection_year", priors.tag_year, (len(self.years),)))
        return parameters

    def _yearly_data(self) -> Arrays:
        """Movement in each year, and the fishery that follows it the next season."""
        dataset, cohorts = self.dataset, self.cohorts
        moves = cohorts.seasons[:, :1] - 1 if self.once else cohorts.seasons - 1
        watched = cohorts.watched[:, : moves.shape[1]]
        self.years = years = np.unique(moves[watched])
        if len(outside := years[dataset.regime_index(years) < 0]):
            problem = f"tagged fish move in {spans(outside)}, which no regime covers."
            raise InputError(problem, "Extend a regime, or add one.", file=dataset.spec.label)
        spawners = dataset.spawners(years)
        if dataset.uses_density and np.isnan(spawners).any():
            raise InputError(
                f"tagged fish move in {spans(years[np.isnan(spawners).any(axis=1)])}, when some "
                "stock has no spawners, so hypotheses would be compared on different observations.",
                "Add those years to `biomass`, or drop the density hypotheses.",
                file=dataset.spec.label,
            )
        data = {
            "curve_design": self.curve.climate.design(years),
            "pattern_design": self.pattern.climate.design(years),
            "tag_density": self.curve.density(spawners),
            "year_index": np.searchsorted(years, np.where(watched, moves, years[0])),
            "released_in": one_hot(
                dataset.stock_index(cohorts.table["stock"]), len(dataset.stocks)
            ),
        }
        seasons, index = np.unique(cohorts.seasons, return_inverse=True)
        searched, caught = dataset.scanned(seasons), np.nan_to_num(dataset.harvest_rates(seasons))

        def by_lag(by_season: np.ndarray) -> np.ndarray:
            return by_season[index.reshape(cohorts.seasons.shape)] * cohorts.watched[..., None]

        if self.once:
            return data | {"searched": self._typical_scanning(by_lag(searched))}
        programme = pd.Index(self.programmes).get_indexer(cohorts.table["programme"])
        data["programme"] = one_hot(programme, len(self.programmes))
        if dataset.harvest_known:
            return data | {"searched": by_lag(searched * caught), "caught": by_lag(caught)}
        return data | {"searched": by_lag(searched)}

    def _typical_scanning(self, scanned: np.ndarray) -> np.ndarray:
        """For fish that return once: the fraction scanned, averaged over the cohort's returns."""
        returns = self.cohorts.counts.sum(axis=-1, keepdims=True)
        return (scanned * returns).sum(axis=1, keepdims=True) / returns.sum(axis=1, keepdims=True)

    def _counts(self) -> Arrays:
        table, counts = self.cohorts.table, self.cohorts.counts
        self.counts = counts = counts.sum(axis=1, keepdims=True) if self.once else counts
        total = table["at_risk"].fillna(table["recovered"]).to_numpy(float)
        never = total - table["recovered"].to_numpy(float)
        return {
            "recovered": counts,
            "total": total,
            "never": never,
            "total_known": table["at_risk"].notna().to_numpy(float),
            "tag_constant": log_arrangements(
                np.column_stack([counts.reshape(len(table), -1), never])
            ),
        }

    @property
    def cells(self) -> int:
        return self.counts.size * len(self.dataset.stocks)

    def _detection_logit(self, values: Arrays) -> Any:
        """As (..., programme, stock)."""
        logit = values["detection_level"][..., None, None] + spread(
            values, "detection_stock", self.curve.intercept.stocks
        )
        if "detection_programme" in values:
            return logit + values["detection_programme"][..., None]
        return logit

    def recovery_chances(self, values: Arrays, data: Arrays, xp: Any) -> Any:
        """One released fish's chance of each recovery, as (..., cohort, years at large, stock)."""
        predictor = self.curve.predictor(values, data["curve_design"], data["tag_density"])
        rate = self.curve.rate(values, predictor, xp)[..., None]
        shares = self.pattern.matrices(values, data, data["pattern_design"], xp)
        movement = (1 - rate) * data["at_home"] + rate * shares

        found = data["searched"]
        if not self.once:
            logit = (data["programme"] @ self._detection_logit(values))[..., None, :]
            if "detection_year" in values:
                yearly = values["detection_year"]
                yearly = yearly - yearly.mean(axis=-1, keepdims=True)
                logit = logit + yearly[..., data["year_index"]][..., None]
            found = found * logistic(logit, xp)
            movement = movement * values["tag_survival"][..., None, None, None]

        escaped = 1 - (data["caught"] if self.dataset.harvest_known else found)
        alive, arrivals = data["released_in"], []
        for lag in range(self.counts.shape[1]):
            moves = movement[..., data["year_index"][:, lag], :, :]
            arrivals.append((alive[..., None] * moves).sum(axis=-2))
            alive = arrivals[-1] * escaped[..., lag, :]
        return xp.stack(arrivals, axis=-2) * found

    def _concentrations(self, values: Arrays, data: Arrays, xp: Any) -> tuple[Any, Any, Any]:
        """Each cohort's precision, and its parts: each recovery, and never being recovered."""
        chances = self.recovery_chances(values, data, xp)
        known, seen = data["total_known"], chances.sum(axis=(-2, -1))
        precision = data["total"] / values["overdispersion"][..., None]
        factor = precision / (known + (1 - known) * seen)
        return precision, chances * factor[..., None, None], known * precision * (1 - seen)

    def log_likelihood(self, values: Arrays, data: Arrays, xp: Any) -> Any:
        precision, recovered, never = self._concentrations(values, data, xp)
        cohorts = (
            log_rising(recovered, data["recovered"], xp).sum(axis=(-2, -1))
            + log_rising(never, data["never"], xp)
            - log_rising(precision, data["total"], xp)
            + data["tag_constant"]
        )
        others = [model.log_likelihood(values, data, xp) for model in self.historical]
        return xp.concatenate([cohorts, *others], axis=-1)

    def describe(self, values: Arrays) -> dict[str, Described]:
        own: Described = {"overdispersion": ((), values["overdispersion"])}
        if not self.once:
            name = "detection" if self.dataset.harvest_known else "recovery_rate"
            own[name] = (("programme", "stock"), logistic(self._detection_logit(values)))
            own["tag_survival"] = ((), values["tag_survival"])
        described = {
            "dispersal": self.curve.describe(values),
            "distance": self.pattern.describe(values),
        }
        for model in self.historical:
            described |= model.describe(values)
        return described | {"tags": own}

    def replicate(self, values: Arrays, rng: np.random.Generator) -> dict[str, Replicates]:
        """Recoveries by cohort and years at large; by cohort and stock where fish return once."""
        _, recovered, never = self._concentrations(values, self.data, np)
        kept = recovered[:, :, 0] if self.once else recovered.sum(axis=-1)
        shares = random_shares(np.concatenate([kept, never[..., None]], axis=-1) + _TINY, rng)
        draws = rng.multinomial(self.data["total"].astype(int), shares)
        observed = self.counts[:, 0] if self.once else self.counts.sum(axis=-1)
        cohort, cell = np.nonzero(kept[0] > 0)
        detail = (
            {"destination": np.array(self.dataset.stocks)[cell]}
            if self.once
            else {"years_at_large": cell + 1}
        )
        observations = self.cohorts.table.iloc[cohort][["stock", "year", "programme"]].assign(
            **detail, observed=observed[cohort, cell]
        )
        replicates = {"tags": Replicates(observations, draws[:, cohort, cell])}
        for model in self.historical:
            replicates |= model.replicate(values, rng)
        return replicates
