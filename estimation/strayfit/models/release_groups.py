"""How release groups differ from the one that stands for the population."""

import numpy as np

from strayfit.cohorts import Cohorts
from strayfit.dataset import Dataset
from strayfit.models.base import Arrays, Described, Parameter, Quantity
from strayfit.models.pooling import centred_by_events, deviations, standard_deviations
from strayfit.spec.movement import DispersalHypothesis
from strayfit.support.arrays import Array


class GroupEffects:
    """Each label but the projected one shifts the logit of dispersal by a common amount and a
    stock's own, and may shift the log weight of each route. A group's labels add up."""

    def __init__(
        self,
        dataset: Dataset,
        cohorts: Cohorts,
        hypothesis: DispersalHypothesis,
        _strays: float = 0,
    ) -> None:
        settings = dataset.spec.dispersal
        priors = dataset.spec.priors
        self._stocks = stocks = len(dataset.stocks)
        self._grouped = bool(settings.group_columns)
        self._any_pattern = any(map(settings.groups_shift_pattern, settings.hypotheses))
        self._by_route = settings.groups_shift_pattern(hypothesis)
        members = {
            f"{column} {label}": cohorts.groups[column] == label
            for column in settings.groups_of(hypothesis)
            for label in sorted(set(cohorts.groups[column]) - {settings.projected[column]})
        }
        self.labels = list(members)
        count = len(members)
        self.design = np.array(list(members.values()), float).reshape(count, len(cohorts.groups)).T
        self.parameters = []
        if not members:
            return
        moved = self._strays(dataset, cohorts)
        sizes = {"label": count, "stock": stocks}
        by_stock = standard_deviations("group_stock", priors.group_spread, sizes)
        self.parameters += [
            Parameter("group_level", priors.group_shift, (count,), ("label",)),
            *centred_by_events(by_stock, moved.sum(axis=-1)),
        ]
        if self._by_route:
            sizes = {"label": count, "source": stocks, "destination": stocks}
            by_route = standard_deviations("group_route", priors.group_spread, sizes)
            # A route's weight is known only against the others'.
            against = np.minimum(moved, moved.sum(axis=-1, keepdims=True) - moved)
            self.parameters += centred_by_events(by_route, against)

    def _strays(self, dataset: Dataset, cohorts: Cohorts) -> np.ndarray:
        """Those that were recovered, as (label, source, destination)."""
        found = np.zeros((len(cohorts.groups), self._stocks, self._stocks))
        cells = (cohorts.table["group"], dataset.stock_index(cohorts.table["stock"]))
        np.add.at(found, cells, cohorts.counts.sum(axis=1))
        return np.tensordot(self.design.T, found, 1) * (1 - np.eye(self._stocks))

    def shift(self, values: Arrays, design: Array) -> Array:
        """As (..., group, stock)."""
        if not self.parameters:
            return np.zeros((len(self.design), self._stocks))
        return design @ (values["group_level"][..., None] + deviations(values, "group_stock"))

    def pull(self, values: Arrays, design: Array) -> Array:
        """As (..., group, source, destination)."""
        if not self._by_route:
            return np.zeros((1, 1, 1))
        routes = deviations(values, "group_route")[..., None, :, :, :]
        return (design[:, :, None, None] * routes).sum(axis=-3)

    def describe(self, values: Arrays, scale: float) -> Described:
        """Every hypothesis gives the same quantities, so that their draws can be mixed."""
        if not self._grouped:
            return {}
        shape = (len(values["overdispersion"]), len(self.design), self._stocks)
        shift = np.broadcast_to(scale * self.shift(values, self.design), shape)
        described = {"group_shift": Quantity(("group", "stock"), shift)}
        if self._any_pattern:
            pull = np.broadcast_to(self.pull(values, self.design), (*shape, self._stocks))
            described["group_pull"] = Quantity(("group", "source", "destination"), pull)
        return described
