"""Where strays go, and its fit to counts of strays."""

from typing import Any

import numpy as np
import pandas as pd

from strayfit.curves import destination_shares
from strayfit.inputs.dataset import Dataset
from strayfit.models.base import (
    STANDARD,
    Arrays,
    Described,
    Model,
    Parameter,
    Replicates,
    log_arrangements,
    log_rising,
    one_hot,
)
from strayfit.models.climate import Climate
from strayfit.models.pooling import Pooled, regime_contrast
from strayfit.spec.hypotheses import DistanceHypothesis

_BY_SOURCE = ("regime", "source")


class StrayPattern:
    """P[source, destination] = exp(-B D) / its sum over the other stocks (eq. 2b, normalised).

    log B is pooled by source. With no distances, each destination's log weight is free, and
    pooled towards that destination's pull on all sources.
    """

    def __init__(self, dataset: Dataset, hypothesis: DistanceHypothesis) -> None:
        priors, stocks = dataset.spec.priors, len(dataset.stocks)
        self.climate = Climate(dataset, hypothesis)
        self.km = dataset.distances
        self.data: Arrays = {"at_home": np.eye(stocks)}
        if self.km is None:
            self.parameters = [
                Parameter("pull", STANDARD, (stocks,)),
                Parameter("route_sd", priors.pattern_spread),
                Parameter("route_z", STANDARD, (stocks, stocks)),
            ]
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
        )
        self.parameters = self.decay.parameters
        self.data |= {"distance": self.km / self.mean_km}

    def _free(self, values: Arrays) -> Any:
        return (
            values["pull"][..., None, :] + values["route_sd"][..., None, None] * values["route_z"]
        )

    def matrices(self, values: Arrays, data: Arrays, design: Any, xp: Any) -> Any:
        """Shares as (..., row of the design or 1, source, destination)."""
        if self.km is None:
            log_weights = self._free(values)[..., None, :, :]
        else:
            log_weights = -xp.exp(self.decay.at(values, design))[..., None] * data["distance"]
        return destination_shares(log_weights, data["at_home"], xp)

    def rows(self, values: Arrays, data: Arrays, design: Any, source: Any, xp: Any) -> Any:
        """Shares as (..., row, destination) for each row's own one-hot source."""
        if self.km is None:
            return destination_shares(source @ self._free(values), source, xp)
        log_decay = (self.decay.at(values, design) * source).sum(axis=-1, keepdims=True)
        return destination_shares(-xp.exp(log_decay) * (source @ data["distance"]), source, xp)

    def describe(self, values: Arrays) -> Described:
        if self.km is None:
            shares = destination_shares(self._free(values), self.data["at_home"])
            return {"share": (("source", "destination"), shares)}
        log_decay = self.decay.at(values, self.climate.by_regime)
        decay = np.exp(log_decay) / self.mean_km
        away = [np.delete(row, source) for source, row in enumerate(self.km)]
        sums = [np.exp(-decay[..., j, None] * km).sum(axis=-1) for j, km in enumerate(away)]
        described: Described = {
            "decay": (_BY_SOURCE, decay),
            "halving_distance": (_BY_SOURCE, np.log(2) / decay),
            "paper_A": (_BY_SOURCE, 1 / np.maximum(np.stack(sums, axis=-1), 1e-300)),
            "paper_B": (("regime",), np.exp(log_decay.mean(axis=-1)) / self.mean_km),
        }
        if self.decay.regime != "none":
            described["effect_regime"] = (_BY_SOURCE, regime_contrast(log_decay)[1])
        if self.climate.covariate:
            described["effect_covariate"] = ("source",), self.decay.per_covariate(values)[1]
        return described


class StrayCounts(Model):
    """A source's strays ~ Dirichlet-multinomial(P[source] x precision), as fish stray in schools.

    One unit is one source in one period. With no counts at all the posterior is the prior.
    """

    name = "distance"

    def __init__(self, dataset: Dataset, hypothesis: DistanceHypothesis) -> None:
        self.pattern = StrayPattern(dataset, hypothesis)
        precision = Parameter("stray_precision", dataset.spec.priors.distance_precision)
        self.parameters = [*self.pattern.parameters, precision]
        self._stocks = dataset.stocks
        groups = ["first_year", "last_year", "programme", "source"]
        climate, rows, design = self.pattern.climate, [], []
        counts: list[np.ndarray] = []
        for (first, last, _, source), strays in (
            dataset.tables["strays"].groupby(groups, sort=False) if dataset.has("strays") else []
        ):
            years = np.arange(first, last + 1)
            years = years[dataset.regime_index(years) >= 0]
            rows.append((source, years[len(years) // 2]))
            design.append(climate.design(years).mean(axis=0))
            destinations = dataset.stock_index(strays["destination"])
            counts.append(np.bincount(destinations, strays["count"], len(self._stocks)))
        if not rows:
            rows = [(self._stocks[0], 0)]
            counts, design = [np.zeros(len(self._stocks))], [np.zeros(climate.size)]
        self.units = pd.DataFrame(rows, columns=["stock", "year"]).assign(kind="strays")
        self.data = {
            **self.pattern.data,
            "stray_design": np.array(design),
            "stray_source": one_hot(dataset.stock_index(self.units["stock"]), len(self._stocks)),
            "stray_count": np.array(counts, dtype=float),
            "stray_constant": log_arrangements(np.array(counts)),
        }

    def _concentration(self, values: Arrays, data: Arrays, xp: Any) -> Any:
        shares = self.pattern.rows(values, data, data["stray_design"], data["stray_source"], xp)
        return shares * values["stray_precision"][..., None, None] + 1e-100

    def log_likelihood(self, values: Arrays, data: Arrays, xp: Any) -> Any:
        concentration, counts = self._concentration(values, data, xp), data["stray_count"]
        total = log_rising(values["stray_precision"][..., None], counts.sum(axis=-1), xp)
        return log_rising(concentration, counts, xp).sum(axis=-1) - total + data["stray_constant"]

    def describe(self, values: Arrays) -> dict[str, Described]:
        precision: Described = {"stray_precision": ((), values["stray_precision"])}
        return {"distance": self.pattern.describe(values) | precision}

    def replicate(self, values: Arrays, rng: np.random.Generator) -> dict[str, Replicates]:
        counts = self.data["stray_count"]
        totals = counts.sum(axis=-1).astype(int)
        shares = random_shares(self._concentration(values, self.data, np), rng)
        row, destination = np.nonzero((self.data["stray_source"] == 0) & (totals[:, None] > 0))
        observations = self.units.iloc[row][["stock", "year"]].assign(
            destination=np.array(self._stocks)[destination],
            observed=counts[row, destination] / totals[row],
        )
        draws = rng.multinomial(totals, shares)[:, row, destination] / totals[row]
        return {"strays": Replicates(observations, draws)} if len(row) else {}


def random_shares(concentration: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Dirichlet draws along the last axis, on logs since tiny concentrations underflow."""
    boost = np.log(rng.uniform(size=concentration.shape)) / concentration
    logs = np.log(rng.gamma(concentration + 1)) + boost
    weights = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)
