"""What every way of fitting the yearly series provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from strayfit.dataset import Dataset
from strayfit.models.base import Candidate
from strayfit.models.change.errors import YearlyModel
from strayfit.movement import Movement
from strayfit.projection.fitted import FittedPopulation
from strayfit.projection.pairing import Pairing, Rebalancing
from strayfit.support.arrays import Array, Draws
from strayfit.support.errors import InputError
from strayfit.support.records import Record

MIN_YEARS = 3


@dataclass(frozen=True)
class Plan(ABC):
    """Which models the series get, given the tags' draws of `movement`.

    `kind` names the plan. Biomass never feeds back into the tag models.
    """

    kind: ClassVar[str]

    dataset: Dataset
    movement: Movement | None = None

    @abstractmethod
    def candidates(self) -> dict[str, list[Candidate]]:
        """The models to fit, by stage. Building them finds bad input before any sampling."""

    def steady_model(self) -> YearlyModel | None:
        """The model on which hypotheses of change are compared, if there are series to compare."""
        return None

    @cached_property
    def years(self) -> np.ndarray:
        """Those that a projection rests on. An outlook starts after the last."""
        return np.array([], dtype=int)

    @cached_property
    def regimes(self) -> list[int]:
        """Those that can be projected, with the last year's last."""
        lived = self.dataset.regime_index(self.years)
        return list(dict.fromkeys(lived[lived >= 0][::-1].tolist()))[::-1]

    def known_by(self, year: int) -> Dataset:
        """The tables without whatever stands on an earlier year's row, but was counted later."""
        return self.dataset

    def paired(self, draws: Draws, hypotheses: Draws) -> Draws:
        """Draws of the series' models, each made to agree with the dispersal that is beside it.

        `hypotheses` has the label of the fit that each draw came from, by stage.
        """
        return draws

    def fitted(self, draws: Draws) -> FittedPopulation:
        """From paired draws of every stage."""
        remedy = "Give a run that had catch, and spawners or an index."
        raise InputError("this run projects nothing.", remedy)

    def with_movement(self, draws: Draws, movement: Draws) -> Draws:
        """Paired draws under other draws of dispersal and distance, and paired with those."""
        fitted = self.fitted(draws)
        return self._paired_by(fitted.pairing, draws | movement, before=fitted.movement)

    def _paired_by(self, pairing: Pairing, draws: Draws, before: Movement | None) -> Draws:
        """Draws that suit the dispersal `before`, made to suit the one that is among them."""
        regimes, after = list(range(len(self.dataset.regimes))), Movement.of(draws, self.dataset)
        change = pairing.rebalancing(regimes, draws["net_survival"], before, after)
        return self.rebalanced(draws, change)

    def rebalanced(self, draws: Draws, change: Rebalancing) -> Draws:
        """The named draws that this change moves."""
        return draws | {"net_survival": draws["net_survival"] + change.net_survival}

    def assessment_error(self, draws: Draws) -> Array:
        """The fitted log SD of assessed spawners as (draw, stock), or 0 if they are as given."""
        return np.zeros((len(draws["productivity"]), len(self.dataset.stocks)))

    def survival_by_arithmetic(self) -> Array:
        """G - M as (regime, stock), where the series give it with no model, and else NaN."""
        return np.full((len(self.dataset.regimes), len(self.dataset.stocks)), np.nan)

    def cautions(self, draws: Draws) -> Record:
        """What a reader must know of results that were fitted in this way."""
        return Record()


def require_years(dataset: Dataset, known: np.ndarray, what: str) -> None:
    """Refuse a stock with too few years, given as (year, stock), of `what`."""
    for stock, count in zip(dataset.stocks, known.sum(axis=0), strict=True):
        if count < MIN_YEARS:
            problem = f"{stock} has {count} {what} inside the regimes, and needs {MIN_YEARS}."
            remedy = "Add years to `biomass`, widen the regimes, or leave the stock out."
            raise InputError(problem, remedy, file=dataset.spec.label)
