"""What every model provides.

A model's likelihood is written once, against `xp`. With PyTensor it is the graph that nutpie
samples; with NumPy it scores posterior draws, which carry a leading draw axis.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from strayfit.dataset import Dataset
from strayfit.spec.priors import Prior, prior
from strayfit.support.arrays import Array, Backend

Arrays = dict[str, Array]
Labels = dict[str, Sequence[str] | Sequence[int] | np.ndarray]


class Quantity(NamedTuple):
    """Draws in the field's units, and their dimensions after `draw`."""

    dims: tuple[str, ...]
    draws: np.ndarray


Described = dict[str, Quantity]

STANDARD = prior("Normal", 0, 1)
BY_STOCK = ("stock",)
BY_CELL = ("regime", "stock")
LIMITS_IN_SD = 2 * 1.6448536269514722  # the width of a 90% normal interval
_CELLS_AT_ONCE = 250_000


class Centring(NamedTuple):
    """A standard normal is sampled times hypot(`spread`, `error`), an earlier parameter and about
    the standard error that the data give each deviation: one for them all, or each one's in turn.

    That is centred where the spread exceeds the error, and non-centred where it does not.
    Where a deviation's variance also has `shares` of a second spread's, so has the factor.
    """

    spread: str
    error: float | tuple[float, ...]
    second: str | None = None
    shares: tuple[float, ...] = ()

    def factor(self, values: Arrays, xp: Backend) -> Array:
        """As (..., deviation or 1)."""
        variance = values[self.spread][..., None] ** 2 + np.square(self.error)
        if self.second:
            variance = variance + values[self.second][..., None] ** 2 * np.array(self.shares)
        return xp.sqrt(variance)


@dataclass(frozen=True)
class Parameter:
    """`yearly` marks the many standard normals behind latent states, which are not stored.

    The others change only the coordinate that is sampled, not the prior or the posterior.
    A logit that is `under_ceiling` is sampled as that of the rate which the two give together.
    A log SD that `trades_with` another is one whose variance the data fix only in their sum.
    A share is sampled with its `odds_times` another parameter, where the data fix that product.
    """

    name: str
    prior: Prior
    shape: tuple[int, ...] = ()
    dims: tuple[str, ...] = ()
    yearly: bool = False
    under_ceiling: str | None = None
    centring: Centring | None = None
    trades_with: str | None = None
    odds_times: str | None = None

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def dimensions(self) -> tuple[str, ...]:
        return self.dims or tuple(f"{self.name}_axis_{k}" for k in range(len(self.shape)))


@dataclass(frozen=True)
class Replicates:
    """Observations (stock, year, observed) beside data simulated for each draw."""

    observations: pd.DataFrame
    draws: np.ndarray


class Model(ABC):
    """`units` has one row per term of the likelihood: what cross-validation leaves out.

    `observed` gives the dimensions of each entry of `data` that is an observed variable. Their
    rows, one variable after another, are the units.
    """

    name: str
    dataset: Dataset
    observed: dict[str, tuple[str, ...]]
    parameters: list[Parameter]
    data: Arrays
    units: pd.DataFrame
    # Whatever changes the graph but not the parameters. Models that agree in both share a graph.
    variant: tuple[object, ...] = ()
    # Chains start anywhere near zero, unless a recursion would run wild there.
    starts_at_priors = False
    # Whether data may be so many that it pays to find the mode and its curvature first.
    whitened = False
    # Whether parameters trade off so much that the sampler needs more than a scale for each.
    correlated = True
    # The sampler's, unless the spec gives one.
    target_accept = 0.95
    # Those of recruitment and survival that it fits as a yearly series.
    components: tuple[str, ...] = ()

    @abstractmethod
    def log_likelihood(self, values: Arrays, data: Arrays, xp: Backend) -> Array:
        """The log density of each unit."""

    @abstractmethod
    def describe(self, values: Arrays) -> dict[str, Described]:
        """By component, the quantities that are reported and projected."""

    @abstractmethod
    def replicate(self, values: Arrays, rng: np.random.Generator) -> dict[str, Replicates]:
        """By kind of data, one new data set for each draw."""

    @abstractmethod
    def simulate(self, values: Arrays, rng: np.random.Generator) -> Arrays:
        """Each observed variable, drawn anew for each draw."""

    def log_density_of(self, name: str, values: Arrays, data: Arrays, xp: Backend) -> Array:
        """One observed variable's units of `log_likelihood`."""
        return self.log_likelihood(values, data, xp)

    def distribution(self, name: str) -> str:
        """What to call an observed variable's distribution."""
        return "Normal"

    @property
    def coordinates(self) -> Labels:
        """The labels of each dimension that has any."""
        places = dict.fromkeys(("stock", "source", "destination"), self.dataset.stocks)
        return places | {"regime": self.dataset.regimes}

    def replicate_prior(self, values: Arrays, rng: np.random.Generator) -> dict[str, Replicates]:
        """The same for draws from the priors, where `replicate` would lean on the data."""
        return self.replicate(values, rng)

    def batches(self, values: Arrays) -> Iterator[Arrays]:
        """The draws, in parts that bound the memory used."""
        draws, step = len(next(iter(values.values()))), max(1, _CELLS_AT_ONCE // self.cells)
        return (subset(values, slice(start, start + step)) for start in range(0, draws, step))

    def pointwise(self, values: Arrays) -> np.ndarray:
        """The log likelihood as (draw, unit)."""
        return np.concatenate([self.log_likelihood(b, self.data, np) for b in self.batches(values)])

    @property
    def has_states(self) -> bool:
        return any(parameter.yearly for parameter in self.parameters)

    @property
    def cells(self) -> int:
        """About how many numbers the likelihood holds at once for one draw."""
        return max(np.size(array) for array in self.data.values())

    def prior_draws(self, count: int, rng: np.random.Generator) -> Arrays:
        return {p.name: p.prior.frozen().rvs((count, *p.shape), rng) for p in self.parameters}

    def log_prior(self, values: Arrays) -> np.ndarray:
        """Of the priors that a user can set; the pooled deviations are part of the structure."""
        terms = [
            p.prior.frozen().logpdf(values[p.name]).reshape(-1, p.size).sum(axis=1)
            for p in self.parameters
            if p.prior is not STANDARD
        ]
        return np.sum(terms, axis=0)


@dataclass(frozen=True)
class Candidate:
    """A model, and the name of its hypothesis for each component that it covers."""

    model: Model
    names: dict[str, str]

    @property
    def label(self) -> str:
        return " / ".join(self.names.values())

    @property
    def is_projected(self) -> bool:
        """Whether it may have a weight, and is not only there for a question."""
        if "distance" not in self.names:
            return True
        return self.names["distance"] not in self.model.dataset.spec.distance.only_asked


def quantities_of(by_component: dict[str, Described]) -> Described:
    """As one set. Where two components use a name, the later one's takes its component's too."""
    merged: Described = {}
    for component, described in by_component.items():
        merged |= {f"{component}_{k}" if k in merged else k: v for k, v in described.items()}
    return merged


def subset(values: Arrays, index: int | slice | np.ndarray) -> Arrays:
    """These draws of every parameter."""
    return {name: array[index] for name, array in values.items()}


def one_hot(index: ArrayLike, size: int) -> np.ndarray:
    """A row for each index, with a 1 in its place."""
    return np.eye(size)[np.asarray(index, dtype=int)]


def log_gamma(value: Array, xp: Backend) -> Array:
    """The log of the gamma function, in either backend."""
    if xp is not np:
        return xp.gammaln(value)
    from scipy.special import gammaln

    return gammaln(value)


def log_rising(start: Array, steps: Array, xp: Backend) -> Array:
    """The log of start x (start + 1) x ... for `steps` factors: zero for none, whatever start."""
    if xp is np:
        logs, some = np.zeros(np.broadcast_shapes(start.shape, steps.shape)), steps > 0
        start = np.broadcast_to(start, logs.shape)[..., some]
        logs[..., some] = log_gamma(start + steps[some], np) - log_gamma(start, np)
        return logs
    start = xp.where(steps > 0, start, 1.0)
    return xp.where(steps > 1, xp.gammaln(start + steps) - xp.gammaln(start), xp.log(start))


def log_arrangements(counts: Array, xp: Backend) -> Array:
    """The log multinomial coefficient over the last axis."""
    return log_gamma(counts.sum(axis=-1) + 1, xp) - log_gamma(counts + 1, xp).sum(axis=-1)


def unit_labels(units: pd.DataFrame) -> list[str]:
    """Such as "GS 1952", with a number where that repeats."""
    known = units.filter(["stock", "site", "year", "destination", "years_at_large"]).astype(str)
    names = pd.Series([" ".join(row).strip() for row in known.to_numpy()])
    repeat = names.groupby(names).cumcount()
    return list(names.where(repeat == 0, names + " (" + (repeat + 1).astype(str) + ")"))


def merged(array: Array, axis: int) -> Array:
    """With an axis, counted from the end, and the one after it made one."""
    shape = [array.shape[k] for k in range(array.ndim)]
    return array.reshape((*shape[:axis], -1, *shape[array.ndim + axis + 2 :]))
