"""What every model provides.

A model's likelihood is written once, against `xp`. With PyTensor it is the graph that nutpie
samples; with NumPy it scores posterior draws, which carry a leading draw axis.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from strayfit.models.transforms import pymc_options
from strayfit.spec.priors import Prior, prior

if TYPE_CHECKING:
    import pymc as pm

Arrays = dict[str, Any]
# Quantities in the field's units, by name: the dimensions after `draw`, and the draws.
Described = dict[str, tuple[tuple[str, ...], np.ndarray]]

STANDARD = prior("Normal", 0, 1)
BY_CELL = ("regime", "stock")
LIMITS_IN_SD = 2 * 1.6448536269514722  # the width of a 90% normal interval
_CELLS_AT_ONCE = 400_000


@dataclass(frozen=True)
class Parameter:
    """With `plus_log_of`, the sampler moves in this parameter plus the log of an earlier one.

    That straightens a ridge between the two, and changes neither prior nor posterior.
    `yearly` marks the many standard normals behind a model's latent states.
    """

    name: str
    prior: Prior
    shape: tuple[int, ...] = ()
    plus_log_of: str | None = None
    yearly: bool = False

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))


@dataclass(frozen=True)
class Replicates:
    """Observations (stock, year, observed) beside data simulated for each draw."""

    observations: pd.DataFrame
    draws: np.ndarray


class Model(ABC):
    """`units` has one row per term of the likelihood: what cross-validation leaves out."""

    name: ClassVar[str]
    parameters: list[Parameter]
    data: Arrays
    units: pd.DataFrame
    # Whatever changes the graph but not the parameters. Models that agree in both share a graph.
    variant: tuple[Any, ...] = ()

    @abstractmethod
    def log_likelihood(self, values: Arrays, data: Arrays, xp: Any) -> Any:
        """The log density of each unit."""

    @abstractmethod
    def describe(self, values: Arrays) -> dict[str, Described]:
        """By component, the quantities that are reported and projected."""

    @abstractmethod
    def replicate(self, values: Arrays, rng: np.random.Generator) -> dict[str, Replicates]:
        """By kind of data, one new data set for each draw."""

    def replicate_prior(self, values: Arrays, rng: np.random.Generator) -> dict[str, Replicates]:
        """The same for draws from the priors, where `replicate` would lean on the data."""
        return self.replicate(values, rng)

    def pointwise(self, values: Arrays) -> np.ndarray:
        """The log likelihood as (draw, unit), in batches that bound the memory used."""
        draws = len(next(iter(values.values())))
        step = max(1, _CELLS_AT_ONCE // self.cells)
        batches = (subset(values, slice(start, start + step)) for start in range(0, draws, step))
        return np.concatenate([self.log_likelihood(batch, self.data, np) for batch in batches])

    def predictive(self, values: Arrays) -> np.ndarray:
        """The same as cross-validation needs it: free of latent states, perhaps for fewer draws."""
        return self.pointwise(values)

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

    def to_pymc(self) -> "pm.Model":
        """The PyMC model. Its `weight` data leaves units out."""
        import pymc as pm
        import pytensor.tensor as pt

        with pm.Model(check_bounds=False) as model:
            data = {name: pm.Data(name, array) for name, array in self.data.items()}
            values: Arrays = {}
            for p in self.parameters:
                distribution = getattr(pm, p.prior.distribution)
                arguments = p.prior.arguments | pymc_options(p.prior)
                if p.plus_log_of:
                    offset = pt.log(values[p.plus_log_of])
                    arguments["mu"] += offset
                    values[p.name] = distribution(p.name, **arguments, shape=p.shape) - offset
                else:
                    values[p.name] = distribution(p.name, **arguments, shape=p.shape)
            weight = pm.Data("weight", np.ones(len(self.units)))
            pm.Potential("likelihood", (weight * self.log_likelihood(values, data, pt)).sum())
        return model


def subset(values: Arrays, index: Any) -> Arrays:
    return {name: array[index] for name, array in values.items()}


def one_hot(index: Any, size: int) -> np.ndarray:
    return np.eye(size)[np.asarray(index, dtype=int)]


def log_gamma(value: Any, xp: Any) -> Any:
    if xp is not np:
        return xp.gammaln(value)
    from scipy.special import gammaln

    return gammaln(value)


def log_rising(start: Any, steps: Any, xp: Any) -> Any:
    """The log of start x (start + 1) x ... for `steps` factors: zero for none, whatever start."""
    if xp is np:
        logs, some = np.zeros(np.broadcast_shapes(start.shape, steps.shape)), steps > 0
        start = np.broadcast_to(start, logs.shape)[..., some]
        logs[..., some] = log_gamma(start + steps[some], np) - log_gamma(start, np)
        return logs
    start = xp.where(steps > 0, start, 1.0)
    return xp.where(steps > 1, xp.gammaln(start + steps) - xp.gammaln(start), xp.log(start))


def log_arrangements(counts: np.ndarray) -> np.ndarray:
    """The log multinomial coefficient over the last axis."""
    # math's version, so that checking the inputs need not import SciPy.
    log_factorial = np.vectorize(lambda count: math.lgamma(count + 1), otypes=[float])
    return log_factorial(counts.sum(axis=-1)) - log_factorial(counts).sum(axis=-1)
