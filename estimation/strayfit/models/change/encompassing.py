"""The one model that is sampled for all the hypotheses of recruitment and survival."""

import numpy as np

from strayfit.models.base import Arrays, Described, Labels, Model, Parameter, Replicates
from strayfit.models.change.designs import Designs, random_walk
from strayfit.models.change.errors import YearlyErrors, YearlyModel
from strayfit.models.change.mixture import MixtureData, Precision, log_mixture
from strayfit.models.pooling import centred, contrasts, deviations, standard_deviations
from strayfit.models.population.survival import USUAL_LOSS
from strayfit.spec.priors import Prior, prior
from strayfit.support.arrays import Array, Backend
from strayfit.support.trees import filled, flattened

COMPARISON = "comparison"
# The size of the stocks' own parts in an effect, over the size that a hypothesis gives them.
OWN_EFFECT_SIZE = prior("HalfNormal", 1)
_OWN_EFFECT_ERROR = 0.5  # about how well a series fixes each, in the same unit
_PREFIX = "mixture."


class Encompassing(Model):
    """A `steady` model, to each of whose processes' errors two things are added.

    One is what sets a stock apart, which is sampled: its slow walk away from the others, and its
    own part in any effect by stock. The other is common to the stocks: no change, or one of the
    designs. That choice and its coefficients are summed out, since a step, drift and lasting noise
    could each explain one series, and chains stall on that ridge.
    """

    name = COMPARISON

    def __init__(self, steady: YearlyModel) -> None:
        self.steady = steady
        self.dataset = steady.dataset
        self.units = steady.units
        self.observed = steady.observed
        self.components = steady.components
        self.starts_at_priors = steady.starts_at_priors
        self.designs = [Designs(self.dataset, process) for process in steady.processes]
        self._mixtures = [MixtureData.of(designs) for designs in self.designs]
        own = {_PREFIX + name: array for name, array in flattened(self._mixtures).items()}
        self.data = steady.data | own
        self.variant = (type(steady).__qualname__, *steady.variant)
        self.parameters = list(steady.parameters)
        self._between = contrasts(len(self.dataset.stocks))
        for designs in self.designs if len(self._between) else []:
            self.parameters += self._own_parameters(designs)

    def _own_parameters(self, designs: Designs) -> list[Parameter]:
        def sized(kind: str, size: Prior, columns: Array) -> list[Parameter]:
            name = f"{designs.process.name}_own_{kind}"
            sizes = {f"{name}_term": columns.shape[1], "contrast": len(self._between)}
            return standard_deviations(name, size, sizes) if columns.size else []

        of_drift = getattr(self.dataset.spec.priors, f"{designs.component}_drift")
        return [
            *sized("drift", of_drift, random_walk(len(designs.process.years))),
            *centred(sized("effect", OWN_EFFECT_SIZE, designs.differing), _OWN_EFFECT_ERROR),
        ]

    @staticmethod
    def _drift_unit(designs: Designs) -> float:
        """The prior on survival's drift is for the log of the adults' loss."""
        return USUAL_LOSS if designs.component == "survival" else 1.0

    def own_drift_sd(self, values: Arrays, designs: Designs) -> Array:
        """By draw, the SD of a year's step in a stock's walk."""
        if not len(self._between):
            return np.ones(len(next(iter(values.values()))))  # it then scales no columns
        return self._drift_unit(designs) * values[f"{designs.process.name}_own_drift_sd"]

    def log_likelihood(self, values: Arrays, data: Arrays, xp: Backend) -> Array:
        logp, each = self.steady.with_errors(values, data, xp)
        mixtures = filled(self._mixtures, {k.removeprefix(_PREFIX): v for k, v in data.items()})
        for designs, errors, mixture in zip(self.designs, each, mixtures, strict=True):
            logp = logp + self._gain(values, designs, errors, mixture, xp) / len(self.units)
        return logp

    def _gain(
        self, values: Arrays, designs: Designs, errors: YearlyErrors, data: MixtureData, xp: Backend
    ) -> Array:
        """What one process adds to the whole log density, as (..., 1)."""
        precision = Precision(errors, xp)
        innovations = errors.innovations(errors.errors, xp)
        gain = 0.0
        if len(self._between):
            moved = errors.innovations(self._apart(values, designs, data), xp)
            gain = precision(moved, innovations - moved / 2).sum(axis=-2)
            innovations = innovations - moved
        return gain + log_mixture(precision, innovations, errors.carry, data, xp)

    def _apart(self, values: Arrays, designs: Designs, data: MixtureData) -> Array:
        """What sets each stock apart from the others, as (..., year, stock)."""

        def weights(kind: str) -> Array:
            return deviations(values, f"{designs.process.name}_own_{kind}") @ self._between

        walk = (self._drift_unit(designs) * random_walk(data.years)) @ weights("drift")
        return walk + data.differing @ weights("effect") if designs.differing.size else walk

    def errors(self, values: Arrays) -> list[YearlyErrors]:
        """Of posterior draws, by process. They still hold all that this model adds to them."""
        return self.steady.with_errors(values, self.data, np)[1]

    def describe(self, values: Arrays) -> dict[str, Described]:
        return self.steady.describe(values)

    def replicate(self, values: Arrays, rng: np.random.Generator) -> dict[str, Replicates]:
        return self.steady.replicate(values, rng)

    def simulate(self, values: Arrays, rng: np.random.Generator) -> Arrays:
        return self.steady.simulate(values, rng)

    @property
    def cells(self) -> int:
        return self.steady.cells

    @property
    def coordinates(self) -> Labels:
        return self.steady.coordinates
