"""Tag releases and recoveries, fitted jointly with any historical rates and strays."""

import numpy as np
import pandas as pd

from strayfit.cohorts import Cohorts
from strayfit.curves import destination_shares
from strayfit.dataset import Dataset
from strayfit.models.base import (
    Arrays,
    Described,
    Labels,
    Model,
    Parameter,
    Quantity,
    Replicates,
    merged,
    one_hot,
)
from strayfit.models.dispersal import DispersalCurve, DispersalRates
from strayfit.models.distance import StrayCounts, StrayPattern
from strayfit.models.release_groups import GroupEffects
from strayfit.models.single_return import SingleReturn
from strayfit.models.steps import as_yearly, step_matrix
from strayfit.models.tag_search import YearlyFisheries
from strayfit.models.variation import MovementVariation
from strayfit.spec.movement import DispersalHypothesis, DistanceHypothesis
from strayfit.support.arrays import Array, Backend
from strayfit.support.errors import InputError, spans


class TagRecoveries(Model):
    """Each of a year's K steps, a cohort moves by (1 - r) I + r P, with r = 1 - (1 - DR)^(1 / K).

    Its release group shifts both DR and P, and so does the year. It is searched for in yearly
    fisheries or on its one return. One unit is a whole cohort.
    """

    name, whitened, target_accept = "tags", True, 0.8

    def __init__(
        self, dataset: Dataset, dispersal: DispersalHypothesis, distance: DistanceHypothesis
    ) -> None:
        self.dataset, self.cohorts = dataset, (cohorts := Cohorts.of(dataset))
        table, self.once = cohorts.table, dataset.spec.tags.returns == "once"
        home = one_hot(dataset.stock_index(table["stock"]), len(dataset.stocks))
        strays = float((cohorts.counts.sum(axis=1) * (1 - home)).sum())
        self.curve = DispersalCurve(dataset, dispersal, strays)
        self.pattern = StrayPattern(dataset, distance, strays)
        self.groups = GroupEffects(dataset, cohorts, dispersal)
        self.search: SingleReturn | YearlyFisheries
        self.search = (SingleReturn if self.once else YearlyFisheries)(dataset, cohorts)
        self.variation = MovementVariation(dataset, cohorts, self.search.years)
        self.historical: list[Model] = []
        if len(dataset.rates):
            self.historical.append(DispersalRates(dataset, dispersal))
        if dataset.has("strays"):
            self.historical.append(StrayCounts(dataset, distance))

        cohort_units = table[["stock", "year"]].assign(kind="tags")
        self.units = pd.concat(
            [cohort_units, *(m.units for m in self.historical)], ignore_index=True
        )
        self.observed = {"tags": self.search.dims}
        self.data = {
            **self.pattern.data,
            **self.search.data,
            **self.variation.data,
            **self._yearly_data(self.search.years),
            "group_design": self.groups.design,
            "released_in": home,
            "tags": self.search.counts,
            "total": table["at_risk"].fillna(table["recovered"]).to_numpy(float),
            "total_known": table["at_risk"].notna().to_numpy(float),
        }
        self.parameters = [
            *self.curve.parameters,
            *self.pattern.parameters,
            *self.groups.parameters,
            Parameter("overdispersion", dataset.spec.priors.tag_overdispersion),
            *self.search.parameters,
            *self.variation.parameters,
        ]
        for model in self.historical:
            self.data |= model.data
            self.observed |= model.observed
            known = {parameter.name for parameter in self.parameters}
            self.parameters += [p for p in model.parameters if p.name not in known]
        self.variant = (self.curve.linear, self.once, cohorts.steps)

    def _yearly_data(self, years: np.ndarray) -> Arrays:
        """For the years in which fish move."""
        dataset = self.dataset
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
        return {
            "curve_design": self.curve.climate.design(years),
            "pattern_design": self.pattern.climate.design(years),
            "pattern_sizes": self.pattern.sizes(spawners),
            "tag_density": self.curve.density(spawners),
        }

    @property
    def cells(self) -> int:
        moves = len(self.groups.design) * len(self.search.years) * len(self.dataset.stocks)
        if self.once:
            return 2 * max(self.search.counts.size, moves)
        rows = max(len(self.search.counts), len(self.data["year_moved"]))
        return max(self.search.counts.size, rows * len(self.dataset.stocks) ** 2)

    @property
    def coordinates(self) -> Labels:
        labels = {name: own for model in self.historical for name, own in model.coordinates.items()}
        labels |= {"group": self.cohorts.group_names, "label": self.groups.labels}
        labels |= {"cohort": self.cohorts.names, **self.variation.coordinates}
        return super().coordinates | self.search.coordinates | labels

    def distribution(self, name: str) -> str:
        return self._model_of(name).distribution(name) if name != "tags" else "DirichletMultinomial"

    def _model_of(self, name: str) -> Model:
        return next(model for model in self.historical if name in model.observed)

    def _movement(self, values: Arrays, data: Arrays, xp: Backend) -> tuple[Array, Array]:
        """A step's chances as (..., each group's years in turn, source, destination), and the
        factor on each cohort's odds of leaving."""
        predictor = self.curve.predictor(values, data["curve_design"], data["tag_density"])
        shift = self.groups.shift(values, data["group_design"])
        by_group = predictor[..., None, :, :] + shift[..., None, :]
        mean = self.curve.rate(values, merged(by_group, -3), xp).reshape(by_group.shape)
        rate = merged(self.variation.rates(mean, values, data, xp), -3)
        log_weights = self.pattern.log_weights(
            values, data, data["pattern_design"], data["pattern_sizes"], xp
        )
        log_weights = log_weights + self.variation.route_shifts(values, data, xp)
        pull = self.groups.pull(values, data["group_design"])
        shares = destination_shares(
            log_weights[..., None, :, :, :] + pull[..., None, :, :], data["at_home"], xp
        )
        shares = merged(
            shares + np.zeros((len(self.groups.design), len(self.search.years), 1, 1)), -4
        )
        movement = step_matrix(rate, shares, self.cohorts.steps, data["at_home"], xp)
        return movement, self.variation.cohort_odds(mean, values, data, xp)

    def log_density_of(self, name: str, values: Arrays, data: Arrays, xp: Backend) -> Array:
        if name != "tags":
            return self._model_of(name).log_likelihood(values, data, xp)
        movement, odds = self._movement(values, data, xp)
        if isinstance(self.search, SingleReturn):
            return self.search.log_density(movement, values, data, xp)
        return self.search.log_density(movement, odds, values, data, xp)

    def log_likelihood(self, values: Arrays, data: Arrays, xp: Backend) -> Array:
        each = [self.log_density_of(name, values, data, xp) for name in self.observed]
        return xp.concatenate(each, axis=-1)

    def describe(self, values: Arrays) -> dict[str, Described]:
        described = {
            "dispersal": self.curve.describe(values),
            "distance": self.pattern.describe(values),
        }
        for model in self.historical:
            described |= model.describe(values)
        described["dispersal"] |= self.groups.describe(values, self.curve.step)
        described["dispersal"] |= self.variation.describe(values, len(self.dataset.stocks))
        if self.cohorts.steps > 1:
            described = as_yearly(described, self.dataset, self.cohorts.steps)
        own = {"overdispersion": Quantity((), values["overdispersion"])}
        return described | {"tags": own | self.search.describe(values)}

    def _drawn(self, values: Arrays, rng: np.random.Generator, summed: bool) -> np.ndarray:
        """Recoveries as (draw, cohort, cell); if `summed`, over the cells' last axis."""
        movement, odds = self._movement(values, self.data, np)
        if isinstance(self.search, SingleReturn):
            return self.search.drawn(movement, values, self.data, rng, summed)
        return self.search.drawn(movement, odds, values, self.data, rng, summed)

    def simulate(self, values: Arrays, rng: np.random.Generator) -> Arrays:
        drawn = {"tags": self._drawn(values, rng, False).reshape(-1, *self.search.counts.shape)}
        for model in self.historical:
            drawn |= model.simulate(values, rng)
        return drawn

    def replicate(self, values: Arrays, rng: np.random.Generator) -> dict[str, Replicates]:
        """Recoveries by cohort and years at large; by cohort and stock where fish return once."""
        if isinstance(self.search, SingleReturn):
            cohort, cell = np.nonzero(self.search.possible)
            observed = self.search.by_stock
            detail = {"destination": np.array(self.dataset.stocks)[cell]}
        else:
            cohort, cell = np.nonzero(self.search.possible)
            observed = self.search.counts.sum(axis=-1)
            steps = self.cohorts.steps
            detail = {"years_at_large": cell + 1 if steps == 1 else (cell + 1) / steps}
        observations = self.cohorts.table.iloc[cohort][["stock", "year", "programme"]].assign(
            **detail, observed=observed[cohort, cell]
        )
        draws = self._drawn(values, rng, True)[:, cohort, cell]
        replicates = {"tags": Replicates(observations, draws)}
        for model in self.historical:
            replicates |= model.replicate(values, rng)
        return replicates
