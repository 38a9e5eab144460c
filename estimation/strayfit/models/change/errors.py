"""What a model of yearly series must give, for hypotheses of change to be compared on it."""

from abc import abstractmethod
from typing import NamedTuple

from strayfit.models.base import Arrays, Model
from strayfit.models.recursion import previous_year
from strayfit.models.shocks import Scales
from strayfit.support.arrays import Array, Backend

# The one process of a model that cannot tell recruitment from survival.
PRODUCTIVITY = "productivity"


class Process(NamedTuple):
    """A yearly series of errors, to which a hypothesis may add an effect.

    `name` is "recruitment", "survival" or PRODUCTIVITY. `years` has one for each row of errors.
    `delays` has each component whose hypotheses act on it, with the years from a cause to its
    error. `harvest` is the stocks' mean harvest rate by row, if fishing could pass for a change.
    """

    name: str
    years: Array
    delays: dict[str, int]
    harvest: Array | None = None


class YearlyErrors(NamedTuple):
    """e[t] = carry[t] e[t-1] + an own normal + a normal that the stocks share, on a log scale.

    Each broadcasts to (..., year, stock). Where `observed` is 0, the error may be anything finite.
    """

    errors: Array
    carry: Array
    own_variance: Array
    shared_variance: Array
    observed: Array

    @classmethod
    def autoregressive(
        cls, errors: Array, scales: Scales, is_initial: Array, observed: Array
    ) -> "YearlyErrors":
        """Those whose density is `shocks.ar1_logpdf`."""
        carry = (1 - is_initial) * scales.autocorrelation
        scales = scales.times(1 + is_initial * (1 / (1 - scales.autocorrelation**2) - 1))
        return cls(errors, carry, scales.own_variance, scales.shared_variance, observed)

    def innovations(self, series: Array, xp: Backend) -> Array:
        """What is new in each year of a series, were it these errors."""
        return series - self.carry * previous_year(series, xp)


class YearlyModel(Model):
    """A model with no regimes and no drift, all of whose change through time is in its errors."""

    processes: list[Process]

    @abstractmethod
    def with_errors(
        self, values: Arrays, data: Arrays, xp: Backend
    ) -> tuple[Array, list[YearlyErrors]]:
        """The whole log likelihood by unit, and the errors of each of `processes` in turn."""
