"""The probability of each hypothesis of recruitment or survival, and the one rule for a verdict."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.inference.weighing import AS_GIVEN, PRIORS, ProcessDraws, Weighed, weigh
from strayfit.models.change.designs import Designs
from strayfit.models.change.errors import PRODUCTIVITY
from strayfit.spec.hypotheses import Component, SeriesHypothesis
from strayfit.support.arrays import Array, Draws
from strayfit.support.records import grid
from strayfit.support.seeds import derive_seed

# The odds that a verdict needs, beyond two of their Monte Carlo errors. docs/validation.md has the
# error rates that they give.
ODDS = 3.0
_NO_CHANGE, _DRIFT = 1 / 2, 1 / 8  # prior probabilities
_BATCHES = 20


@dataclass(frozen=True)
class Comparison:
    """What is kept of the one fit, so that any further question needs no other.

    `population` has the same draws as a plan takes them, if they can be projected.
    """

    processes: list[ProcessDraws]
    population: Draws = field(default_factory=dict)
    converged: bool = True

    def of(self, component: str) -> ProcessDraws | None:
        """The process on which a component's hypotheses act."""
        return next((kept for kept in self.processes if component in kept.process.delays), None)


class Odds(NamedTuple):
    """The log of a Bayes factor, and its Monte Carlo error."""

    log: float
    error: float

    @property
    def verdict(self) -> str:
        """'yes' or 'no' at ODDS to 1 or more, and otherwise 'cannot tell'."""
        if not abs(self.log) - 2 * self.error >= np.log(ODDS):
            return "cannot tell"
        return "yes" if self.log > 0 else "no"


def prior_probabilities(hypotheses: Sequence[SeriesHypothesis]) -> dict[str, float]:
    """No change has a half and drift an eighth. The effects of climate share the rest equally, and
    hypotheses that differ only in their curves share their effect's part."""
    alike = Counter(h.explanation for h in hypotheses)
    effects = len({h.explanation for h in hypotheses if h.uses_climate})

    def share(h: SeriesHypothesis) -> float:
        if h.uses_climate:
            return (1 - _NO_CHANGE - _DRIFT) / effects
        if h.drift:
            return _DRIFT if effects else 1 - _NO_CHANGE
        return _NO_CHANGE

    return {h.name: share(h) / alike[h.explanation] for h in hypotheses}


def _ratio(above: Array, below: Array) -> Odds:
    """Of the means of two weights, given as logs. Batches of draws give its error."""
    totals = [np.logaddexp.reduce(each) for each in (above, below)]
    misfit = np.exp(above - totals[0]) - np.exp(below - totals[1])
    sums = [batch.sum() for batch in np.array_split(misfit, _BATCHES)]
    return Odds(float(totals[0] - totals[1]), float(np.std(sums, ddof=1) * _BATCHES**0.5))


@dataclass(frozen=True)
class Rivals:
    """One component's hypotheses, by name, each weighed on the comparison's draws."""

    component: Component
    kept: ProcessDraws
    designs: Designs
    hypotheses: dict[str, SeriesHypothesis]
    weighed: dict[str, Weighed]

    @classmethod
    def of(
        cls, dataset: Dataset, kept: ProcessDraws, hypotheses: Sequence[SeriesHypothesis]
    ) -> "Rivals":
        """Each explanation is weighed once, and from its own seed, whatever else is asked."""
        designs, component = Designs(dataset, kept.process), hypotheses[0].component
        found = {
            explanation: weigh(
                kept, designs, designs.of(h), derive_seed(dataset.spec.seed, component, explanation)
            )
            for explanation, h in {h.explanation: h for h in hypotheses}.items()
        }
        weighed = {h.name: found[h.explanation] for h in hypotheses}
        return cls(component, kept, designs, {h.name: h for h in hypotheses}, weighed)

    @property
    def separable(self) -> bool:
        """Whether recruitment could be told from survival."""
        return self.kept.process.name != PRODUCTIVITY

    @property
    def prior(self) -> dict[str, float]:
        """Each hypothesis's probability before the data."""
        return prior_probabilities(list(self.hypotheses.values()))

    def _mass(self, names: Sequence[str], priors: str) -> Array:
        """By draw, the log of the sum over these of prior probability x weight."""
        prior = self.prior
        each = [np.log(prior[name]) + self.weighed[name].log_weights[priors] for name in names]
        return np.logaddexp.reduce(each)

    def probability(self, name: str, priors: str = AS_GIVEN) -> tuple[float, float]:
        """With its Monte Carlo error."""
        share = _ratio(self._mass([name], priors), self._mass(list(self.hypotheses), priors))
        return float(np.exp(share.log)), float(np.exp(share.log) * share.error)

    def most_probable(self, names: Sequence[str]) -> str:
        """Among these."""
        return max(names, key=lambda name: self.probability(name)[0])

    def odds(self, yes: Sequence[str], no: Sequence[str], priors: str = AS_GIVEN) -> Odds:
        """The two sides' probabilities, one over the other, over the same ratio before the data."""
        after = _ratio(self._mass(yes, priors), self._mass(no, priors))
        before = sum(self.prior[name] for name in yes) / sum(self.prior[name] for name in no)
        return Odds(after.log - float(np.log(before)), after.error)

    def overturning(self, yes: Sequence[str], no: Sequence[str]) -> list[str]:
        """Those of PRIORS under which a yes or a no does not hold."""
        verdict = self.odds(yes, no).verdict
        if verdict == "cannot tell":
            return []
        return [name for name in PRIORS if self.odds(yes, no, name).verdict != verdict]

    def shifts(self) -> list[pd.DataFrame]:
        """For each hypothesis that seeks them, its rows of shifts.csv."""
        tables = []
        for name, hypothesis in self.hypotheses.items():
            if (chances := self.weighed[name].dates) is not None:
                own_dates = hypothesis.shift_dates == "by_stock"
                rows = grid(
                    shift=range(1, hypothesis.shifts + 1),
                    stock=self.designs.dataset.stocks if own_dates else [""],
                    year=self.designs.dates(self.component),
                ).assign(component=self.component, hypothesis=name, probability=chances.ravel())
                tables.append(
                    rows[["component", "hypothesis", "year", "probability", "shift", "stock"]]
                )
        return tables
