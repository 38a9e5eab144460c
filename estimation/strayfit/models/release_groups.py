"""How release groups differ from the one that stands for the population."""

import numpy as np

from strayfit.cohorts import Cohorts
from strayfit.dataset import Dataset
from strayfit.models.base import Arrays, Described, Parameter, Quantity
from strayfit.models.pooling import deviations, standard_deviations
from strayfit.spec.movement import DispersalHypothesis
from strayfit.support.arrays import Array


class GroupEffects:
    """Each label but the projected one shifts the logit of dispersal by a common amount and a
    stock's own, and may shift the log weight of each route. A group's labels add up."""

    def __init__(
        self, dataset: Dataset, cohorts: Cohorts, hypothesis: DispersalHypothesis, strays: float
    ) -> None:
        """`strays` is about how many were recovered."""
        settings, priors = dataset.spec.dispersal, dataset.spec.priors
        self._stocks, self._grouped = len(dataset.stocks), bool(settings.group_columns)
        self._any_pattern = any(map(settings.groups_shift_pattern, settings.hypotheses))
        members = {
            f"{column} {label}": cohorts.groups[column] == label
            for column in settings.groups_of(hypothesis)
            for label in sorted(set(cohorts.groups[column]) - {settings.projected[column]})
        }
        self.labels, count, stocks = list(members), len(members), self._stocks
        self.design = np.array(list(members.values()), float).reshape(count, len(cohorts.groups)).T
        self.parameters = []
        if members:
            self.parameters += [
                Parameter("group_level", priors.group_shift, (count,), ("label",)),
                *standard_deviations(
                    "group_stock", priors.group_spread, {"label": count, "stock": stocks}, strays
                ),
            ]
        if settings.groups_shift_pattern(hypothesis):
            sizes = {"label": count, "source": stocks, "destination": stocks}
            self.parameters += standard_deviations(
                "group_route", priors.group_spread, sizes, strays
            )

    def shift(self, values: Arrays, design: Array) -> Array:
        """As (..., group, stock)."""
        if not self.parameters:
            return np.zeros((len(self.design), self._stocks))
        return design @ (values["group_level"][..., None] + deviations(values, "group_stock"))

    def pull(self, values: Arrays, design: Array) -> Array:
        """As (..., group, source, destination)."""
        if "group_route_z" not in values:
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
