"""A model that stands beside the projection, and declares all that it needs in its own file."""

from abc import abstractmethod
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.models.base import Arrays, Model
from strayfit.spec.priors import Prior
from strayfit.support.records import Record


class DefaultPrior(NamedTuple):
    meaning: str
    prior: Prior


class AddOn(Model):
    """Listed in `registry.py`, it is checked, fitted, compared, reported, stored and calibrated.

    Users switch it on by name under `companions.models`, and set its priors under `[priors]`.
    """

    default_priors: ClassVar[dict[str, DefaultPrior]] = {}

    def __init__(self, dataset: Dataset, hypothesis: str | None = None) -> None:
        """Raise InputError here for tables that will not do, so that `check` finds it."""
        self.dataset, self.hypothesis = dataset, hypothesis or self.hypotheses(dataset)[0]

    @classmethod
    def wanted(cls, dataset: Dataset) -> bool:
        return cls.name in dataset.spec.companions.models

    @classmethod
    def hypotheses(cls, dataset: Dataset) -> list[str]:
        """Each is fitted. If there are several, they are compared and the best is summarised."""
        return ["default"]

    def prior(self, name: str) -> Prior:
        return self.dataset.spec.priors.of_add_ons.get(name, self.default_priors[name].prior)

    @abstractmethod
    def summarise(self, values: Arrays, tables: dict[str, pd.DataFrame]) -> Record:
        """Its tables, and its statements under its own name. `tables` are the main result's."""

    @classmethod
    def calibration_case(
        cls, design: Dataset, number: int, rng: np.random.Generator
    ) -> tuple[Self, Arrays]:
        """The model of data simulated from its priors, and the truth.

        This one uses the model's own `simulate`. A separate simulator is the better test.
        """
        names = cls.hypotheses(design)
        model = cls(design, names[number % len(names)])
        values = model.prior_draws(1, rng)
        model.data |= {name: drawn[0] for name, drawn in model.simulate(values, rng).items()}
        return model, values
