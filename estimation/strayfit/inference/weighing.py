"""From the draws of the comparison's one fit, the weight and the effect of any design.

The fit's draws come from a mixture of designs. Times F(design) / F(mixture), they come from that
design alone, and the mean of that ratio is the design's marginal likelihood over the mixture's.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from strayfit.models.change.designs import Columns, Design, Designs
from strayfit.models.change.encompassing import OWN_EFFECT_SIZE
from strayfit.models.change.errors import Process, YearlyErrors
from strayfit.models.change.sums import Coefficients, Regression, draw_from
from strayfit.support.arrays import Array
from strayfit.support.trees import taken

_CELLS_AT_ONCE = 2_000_000
_OWN_EFFECT_RANGE = (0.05, 6.0)
_TRIES = 4  # for each draw, at a design with several unknown dates


class EffectPriors(NamedTuple):
    """Multipliers of the prior SDs of a hypothesis's `effect`, and of the `background`."""

    effect: float = 1.0
    background: float = 1.0


AS_GIVEN = "as_given"
# An answer must hold under each of these.
PRIORS = {
    AS_GIVEN: EffectPriors(),
    "half_size": EffectPriors(effect=0.5),
    "double_size": EffectPriors(effect=2.0),
    "narrow_null": EffectPriors(background=0.5),
}


@dataclass(frozen=True)
class ProcessDraws:
    """All that the sums need of one process. Every array has a leading axis of draws.

    `log_mixture` is the log of F(mixture), and `level` is how far each stock stood from the
    process's mean in the last year, under that mixture.
    """

    process: Process
    errors: YearlyErrors
    own_drift_sd: Array
    log_mixture: Array
    level: Array

    @classmethod
    def of(
        cls, designs: Designs, errors: YearlyErrors, own_drift_sd: Array, rng: np.random.Generator
    ) -> "ProcessDraws":
        """From the errors of the fit's draws."""
        shape = errors.errors.shape
        whole = YearlyErrors(*(np.broadcast_to(each, shape) for each in errors))
        log_factors, levels = [], []
        sets = [designs.own_effects, *designs.sampled]
        for start in _starts(designs, whole, own_drift_sd, sets, rng):
            log_factor, level = _under_mixture(start, designs, rng)
            log_factors.append(log_factor)
            levels.append(level)
        log_mixture, level = np.concatenate(log_factors), np.concatenate(levels)
        return cls(designs.process, whole, own_drift_sd, log_mixture, level)


def _own_effect_sizes(designs: Designs) -> tuple[Array, Array]:
    """Points at which to sum over the size of the stocks' own effects, and their prior shares.

    The more effects there are, the more sharply they fix their size, and the closer the points.
    """
    count = designs.own_effects.values.shape[-1]
    if not count:
        return np.ones(1), np.ones(1)
    lowest, highest = np.log(_OWN_EFFECT_RANGE)
    logs = np.arange(lowest, highest, min(count**-0.5, 0.5))
    sizes, prior = np.exp(logs), OWN_EFFECT_SIZE.frozen()
    shares = prior.pdf(sizes) * sizes * (logs[1] - logs[0])
    shares[0] += 1 - shares.sum()  # all that are smaller are as good as none
    return sizes, shares


def _under_mixture(
    start: Regression, designs: Designs, rng: np.random.Generator
) -> tuple[Array, Array]:
    """By draw, log F(mixture), and a draw of each stock's level in the last year."""
    null = start.add(designs.background, 1.0, rng)
    sizes, shares = _own_effect_sizes(designs)

    def each_design(size: Array | float) -> tuple[list[Regression], Array]:
        apart = null.add(designs.own_effects, size, rng)
        fits = [apart, *(apart.add(columns, 1.0, rng) for columns in designs.sampled)]
        log_factors = np.column_stack([fit.log_bayes_factor for fit in fits])
        return fits, log_factors + np.log(designs.sampled_shares)

    by_size = np.column_stack([np.logaddexp.reduce(each_design(s)[1], axis=1) for s in sizes])
    by_size += np.log(shares)
    fits, by_design = each_design(sizes[draw_from(by_size, rng)])
    levels = np.array([_last_level(fit, rng) for fit in fits])
    level = levels[draw_from(by_design, rng), np.arange(len(by_size))]
    return np.logaddexp.reduce(by_size, axis=1), level


def _last_level(fit: Regression, rng: np.random.Generator) -> Array:
    paths = fit.coefficients.paths([each.columns for each in fit.added], rng)
    return sum((path[:, -1] for path in paths), start=np.zeros(()))


def _starts(
    designs: Designs,
    errors: YearlyErrors,
    own_drift_sd: Array,
    sets: list[Columns],
    rng: np.random.Generator,
) -> Iterator[Regression]:
    """For the draws in batches, the regression on the stocks' own walks.

    The fit sampled those. To sum them out here lets an effect by stock take over what they held.
    """
    every = [designs.own_drift, designs.background, *sets]
    cells = errors.errors[0].size * sum(c.values[0, 0].size for c in dict.fromkeys(every))
    step = max(1, _CELLS_AT_ONCE // cells)
    for first in range(0, len(own_drift_sd), step):
        some = slice(first, first + step)
        start = Regression.of(taken(errors, some), every)
        yield start.add(designs.own_drift, own_drift_sd[some], rng)


@dataclass(frozen=True)
class Weighed:
    """One design. `log_weights` has each draw's, under each of PRIORS.

    The rest are a sample from the posterior under this design alone: the `draws` that it picked,
    and as (draw, year, stock), its `effect` of climate or drift, and the `whole` of what it adds to
    the errors. `dates` has the chance of each date for each unknown step, as (shift, stock, date).
    """

    log_weights: dict[str, Array]
    draws: Array
    effect: Array
    whole: Array
    dates: Array | None

    @property
    def effective_draws(self) -> float:
        """Kish's count, which is small where the fit's draws say little of this design."""
        return float(1 / (_shares(self.log_weights[AS_GIVEN]) ** 2).sum())


def _shares(log_weights: Array) -> Array:
    return np.exp(log_weights - np.logaddexp.reduce(log_weights, axis=0))


def weigh(kept: ProcessDraws, designs: Designs, design: Design, seed: int) -> Weighed:
    """The same draws serve any design, whether or not the fit held it."""
    rng = np.random.default_rng(seed)
    steps = [columns for columns in design if columns.dates is not None]
    log_factors: dict[str, list[Array]] = {name: [] for name in PRIORS}
    posteriors, chances = [], []
    for start in _starts(designs, kept.errors, kept.own_drift_sd, list(design), rng):
        for name, priors in PRIORS.items():
            tries = [start.add(designs.background, priors.background, rng)]
            tries *= _TRIES if len(steps) > 1 else 1
            for columns in design:
                tries = [fit.add(columns, priors.effect, rng) for fit in tries]
            each = np.array([fit.log_bayes_factor for fit in tries])
            log_factors[name].append(np.logaddexp.reduce(each) - np.log(len(tries)))
            if name == AS_GIVEN:
                posteriors.append(_one_of([fit.coefficients for fit in tries], each, rng))
                if steps:
                    dated = np.array([_date_chances(fit, steps) for fit in tries])
                    chances.append(np.einsum("rn,rnksd->nksd", _shares(each), dated))
    log_weights = {
        name: np.concatenate(parts) - kept.log_mixture for name, parts in log_factors.items()
    }
    shares = _shares(log_weights[AS_GIVEN])
    draws = rng.choice(len(shares), len(shares), p=shares)
    posterior = Coefficients(*(np.concatenate(parts) for parts in zip(*posteriors, strict=True)))
    paths = taken(posterior, draws).paths([designs.own_drift, designs.background, *design], rng)
    none = np.zeros(kept.errors.errors.shape, np.float32)
    of_effect = paths[len(paths) - (len(steps) or len(design[-1:])) :]
    return Weighed(
        log_weights=log_weights,
        draws=draws,
        effect=sum(of_effect, none).astype(np.float32),
        whole=sum(paths, none).astype(np.float32),
        dates=np.tensordot(shares, np.concatenate(chances), 1) if steps else None,
    )


def _one_of(
    tries: list[Coefficients], log_factors: Array, rng: np.random.Generator
) -> Coefficients:
    """For each draw, one of the tries, with a chance in proportion to its factor."""
    chosen = draw_from(log_factors.T, rng)
    draws = np.arange(len(chosen))
    return Coefficients(*(np.array(parts)[chosen, draws] for parts in zip(*tries, strict=True)))


def _date_chances(fit: Regression, steps: list[Columns]) -> Array:
    """As (draw, shift, stock, date), with the shifts in order of time."""
    if len(steps) == 1:
        return np.exp(fit.added[-1].log_chances)[:, None, None]
    variants = np.column_stack([each.variant for each in fit.added[-len(steps) :]])
    by_stock = variants.reshape(len(variants), -1, len(set(steps)))
    return np.eye(fit.added[-1].log_chances.shape[1])[np.sort(by_stock, axis=1)]
