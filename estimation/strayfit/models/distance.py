"""Where strays go, and its fit to counts of strays."""

import numpy as np
import pandas as pd

from strayfit.curves import beyond_nearest, destination_shares
from strayfit.dataset import Dataset
from strayfit.models.base import (
    STANDARD,
    Arrays,
    Described,
    Labels,
    Model,
    Parameter,
    Quantity,
    Replicates,
    log_arrangements,
    log_rising,
    one_hot,
    unit_labels,
)
from strayfit.models.climate import Climate
from strayfit.models.pooling import (
    Pooled,
    contrasts,
    deviations,
    regime_contrast,
    spread,
    spread_parameters,
    standard_deviations,
)
from strayfit.spec.movement import DistanceHypothesis
from strayfit.support.arrays import Array, Backend
from strayfit.support.errors import InputError

_BY_SOURCE = ("regime", "source")


class StrayPattern:
    """P[source, destination] = exp(-B D) / its sum over the other stocks (eq. 2b, normalised).

    log B is pooled by source. A destination's log weight may also have its own `pull`, and follow
    its log spawners. Without `decay`, B is 0, and strays go anywhere alike. With no distances,
    each route's log weight is free, and pooled towards that destination's pull on all sources.
    """

    def __init__(self, dataset: Dataset, hypothesis: DistanceHypothesis, strays: float = 0) -> None:
        """`strays` is about how many tagged ones were recovered."""
        priors, stocks = dataset.spec.priors, len(dataset.stocks)
        self.dataset, self.hypothesis = dataset, hypothesis
        self.climate, self.km = Climate(dataset, hypothesis), dataset.distances
        self.data: Arrays = {"at_home": np.eye(stocks)}
        if self.km is None:
            self.parameters = [Parameter("pull", STANDARD, (stocks,), ("destination",))]
            if stocks > 2:  # a route's weight is known only against its source's others
                apart = contrasts(stocks - 1)
                self._routes = np.array([np.insert(apart, j, 0, axis=1) for j in range(stocks)])
                routes = {"source": stocks, "route_contrast": stocks - 2}
                self.parameters += standard_deviations(
                    "route", priors.pattern_spread, routes, strays
                )
            return
        self.mean_km = self.km.sum() / (stocks * (stocks - 1))
        self.decay = Pooled(
            "decay",
            priors.distance_decay,
            priors.distance_spread,
            priors.distance_regime,
            stocks,
            self.climate.size,
            hypothesis.regime,
            covariate=bool(hypothesis.covariate),
            events=strays / 4,  # a decay is a slope, and takes more fish than a level
        )
        self.parameters = self.decay.parameters if hypothesis.decay else []
        if hypothesis.pull:
            self.parameters += spread_parameters("pull", priors.distance_pull, stocks, strays)
        if hypothesis.biomass:
            self.parameters.append(Parameter("biomass_pull", priors.distance_biomass))
        self.data |= {"distance": beyond_nearest(self.km) / self.mean_km}

    def sizes(self, spawners: np.ndarray) -> np.ndarray:
        """Centred log spawners, as (row, destination). A gap takes its stock's mean."""
        if not self.hypothesis.biomass:
            return np.zeros(spawners.shape)
        usual = pd.DataFrame(self.dataset.mean_spawners).mean().to_numpy()
        if np.isnan(usual).any():
            problem = f"hypothesis '{self.hypothesis.name}' needs every stock's spawners."
            raise InputError(problem, "Add them to `biomass`.", file=self.dataset.spec.label)
        logs = np.log(np.where(np.isnan(spawners), usual, spawners))
        return logs - logs.mean(axis=-1, keepdims=True)

    def _free(self, values: Arrays) -> Array:
        stocks, pull = len(self.dataset.stocks), values["pull"][..., None, :]
        if stocks <= 2:
            return pull + np.zeros((stocks, stocks))
        return pull + (deviations(values, "route")[..., None, :] @ self._routes)[..., 0, :]

    def _decay(self, values: Arrays, design: Array, xp: Backend) -> Array:
        """B times the mean distance, as (..., row of the design, source)."""
        if not self.hypothesis.decay:
            return 0 * design @ np.zeros((self.climate.size, len(self.dataset.stocks)))
        return xp.exp(self.decay.at(values, design))

    def _attraction(self, values: Arrays, sizes: Array) -> Array:
        """As (..., row, destination)."""
        found = 0 * sizes
        if self.hypothesis.pull:
            found = found + spread(values, "pull", len(self.dataset.stocks))[..., None, :]
        if self.hypothesis.biomass:
            found = found + values["biomass_pull"][..., None, None] * sizes
        return found

    def log_weights(
        self, values: Arrays, data: Arrays, design: Array, sizes: Array, xp: Backend
    ) -> Array:
        """As (..., row of the design or 1, source, destination)."""
        if self.km is None:
            return self._free(values)[..., None, :, :]
        decay = self._decay(values, design, xp)[..., None]
        return self._attraction(values, sizes)[..., None, :] - decay * data["distance"]

    def rows(
        self, values: Arrays, data: Arrays, design: Array, sizes: Array, source: Array, xp: Backend
    ) -> Array:
        """Shares as (..., row, destination) for each row's own one-hot source."""
        if self.km is None:
            return destination_shares(source @ self._free(values), source, xp)
        decay = (self._decay(values, design, xp) * source).sum(axis=-1, keepdims=True)
        log_weights = self._attraction(values, sizes) - decay * (source @ data["distance"])
        return destination_shares(log_weights, source, xp)

    def _describe_attraction(self, values: Arrays, draws: int) -> Described:
        """If any hypothesis has one they all give it, so that their draws can be mixed."""
        dataset, dims = self.dataset, ("regime", "destination")
        if not any(h.pull or h.biomass for h in dataset.spec.distance.hypotheses):
            return {}
        attraction = self._attraction(values, self.sizes(dataset.mean_spawners))
        shape = (draws, len(dataset.regimes), len(dataset.stocks))
        described = {"attraction": Quantity(dims, np.broadcast_to(attraction, shape))}
        if self.hypothesis.pull:
            described["effect_pull"] = Quantity(dims[1:], spread(values, "pull", shape[-1]))
        if self.hypothesis.biomass:
            described["effect_biomass"] = Quantity((), values["biomass_pull"])
        return described

    def describe(self, values: Arrays) -> Described:
        if self.km is None:
            shares = destination_shares(self._free(values), self.data["at_home"])
            return {"share": Quantity(("source", "destination"), shares)}
        count = len(next(iter(values.values())))
        shape = (count, len(self.dataset.regimes), len(self.dataset.stocks))
        decay = np.broadcast_to(self._decay(values, self.climate.by_regime, np), shape)
        decay = decay / self.mean_km
        with np.errstate(divide="ignore"):
            log_decay = np.log(decay)
            halving = np.log(2) / decay
        away = [np.delete(row, source) for source, row in enumerate(self.km)]
        sums = [np.exp(-decay[..., j, None] * km).sum(axis=-1) for j, km in enumerate(away)]
        described: Described = {
            "decay": Quantity(_BY_SOURCE, decay),
            "halving_distance": Quantity(_BY_SOURCE, halving),
            "paper_A": Quantity(_BY_SOURCE, 1 / np.maximum(np.stack(sums, axis=-1), 1e-300)),
            "paper_B": Quantity(("regime",), np.exp(log_decay.mean(axis=-1))),
            **self._describe_attraction(values, len(decay)),
        }
        if self.decay.regime != "none":
            described["effect_regime"] = Quantity(_BY_SOURCE, regime_contrast(log_decay).draws)
        if self.climate.covariate:
            described["effect_covariate"] = Quantity(
                ("source",), self.decay.per_covariate(values).draws
            )
        return described


class StrayCounts(Model):
    """A source's strays ~ Dirichlet-multinomial(P[source] x precision), as fish stray in schools.

    One unit is one source in one period. With no counts at all the posterior is the prior.
    """

    name = "distance"
    correlated = False
    target_accept = 0.9

    def __init__(self, dataset: Dataset, hypothesis: DistanceHypothesis) -> None:
        self.dataset, self.pattern = dataset, StrayPattern(dataset, hypothesis)
        self.observed = {"strays": ("origin", "destination")}
        precision = Parameter("stray_precision", dataset.spec.priors.distance_precision)
        self.parameters = [*self.pattern.parameters, precision]
        self._stocks = dataset.stocks
        groups = ["first_year", "last_year", "programme", "source"]
        climate, rows, design, sizes = self.pattern.climate, [], [], []
        counts: list[np.ndarray] = []
        for (first, last, _, source), strays in (
            dataset.tables["strays"].groupby(groups, sort=False) if dataset.has("strays") else []
        ):
            years = np.arange(first, last + 1)
            years = years[dataset.regime_index(years) >= 0]
            rows.append((source, years[len(years) // 2]))
            design.append(climate.design(years).mean(axis=0))
            sizes.append(self.pattern.sizes(dataset.spawners(years)).mean(axis=0))
            destinations = dataset.stock_index(strays["destination"])
            counts.append(np.bincount(destinations, strays["count"], len(self._stocks)))
        if not rows:
            rows = [(self._stocks[0], 0)]
            counts, design = [np.zeros(len(self._stocks))], [np.zeros(climate.size)]
            sizes = counts
        self.units = pd.DataFrame(rows, columns=["stock", "year"]).assign(kind="strays")
        self.data = {
            **self.pattern.data,
            "stray_design": np.array(design),
            "stray_source": one_hot(dataset.stock_index(self.units["stock"]), len(self._stocks)),
            "stray_sizes": np.array(sizes),
            "strays": np.array(counts, dtype=float),
        }

    @property
    def coordinates(self) -> Labels:
        return super().coordinates | {"origin": unit_labels(self.units)}

    def distribution(self, name: str) -> str:
        return "DirichletMultinomial"

    def _concentration(self, values: Arrays, data: Arrays, xp: Backend) -> Array:
        design, sizes, source = (data[f"stray_{name}"] for name in ("design", "sizes", "source"))
        shares = self.pattern.rows(values, data, design, sizes, source, xp)
        return shares * values["stray_precision"][..., None, None]

    def log_likelihood(self, values: Arrays, data: Arrays, xp: Backend) -> Array:
        concentration, counts = self._concentration(values, data, xp), data["strays"]
        total = log_rising(values["stray_precision"][..., None], counts.sum(axis=-1), xp)
        return (
            log_rising(concentration, counts, xp).sum(axis=-1)
            - total
            + log_arrangements(counts, xp)
        )

    def describe(self, values: Arrays) -> dict[str, Described]:
        precision: Described = {"stray_precision": Quantity((), values["stray_precision"])}
        return {"distance": self.pattern.describe(values) | precision}

    def simulate(self, values: Arrays, rng: np.random.Generator) -> Arrays:
        shares = random_shares(self._concentration(values, self.data, np), rng)
        return {"strays": rng.multinomial(self.data["strays"].sum(axis=-1).astype(int), shares)}

    def replicate(self, values: Arrays, rng: np.random.Generator) -> dict[str, Replicates]:
        counts = self.data["strays"]
        totals = counts.sum(axis=-1)
        row, destination = np.nonzero((self.data["stray_source"] == 0) & (totals[:, None] > 0))
        observations = self.units.iloc[row][["stock", "year"]].assign(
            destination=np.array(self._stocks)[destination],
            observed=counts[row, destination] / totals[row],
        )
        draws = self.simulate(values, rng)["strays"][:, row, destination] / totals[row]
        return {"strays": Replicates(observations, draws)} if len(row) else {}


def random_shares(concentration: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Dirichlet draws along the last axis, on logs since tiny concentrations underflow."""
    concentration = concentration + 1e-100
    boost = np.log(rng.uniform(size=concentration.shape)) / concentration
    logs = np.log(rng.gamma(concentration + 1)) + boost
    weights = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)
