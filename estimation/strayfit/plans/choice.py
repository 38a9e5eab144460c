"""The one place that decides how a dataset's yearly series are fitted."""

from strayfit.dataset import Dataset
from strayfit.movement import Movement
from strayfit.plans.base import Plan
from strayfit.plans.broods import BroodTables
from strayfit.plans.curves import Curves
from strayfit.plans.mass_balance import MassBalance
from strayfit.plans.state_space import StateSpace
from strayfit.projection.fitted import FittedPopulation
from strayfit.support.arrays import Draws


def plan_of(dataset: Dataset, movement: Movement | None = None) -> Plan:
    """The spec's model if the tables support it, and otherwise the curves alone."""
    if dataset.spec.life_history.spawns_once and dataset.has("biomass"):
        return BroodTables(dataset, movement)
    if dataset.spec.population.model == StateSpace.kind and StateSpace.suits(dataset):
        return StateSpace(dataset, movement)
    if MassBalance.suits(dataset):
        return MassBalance(dataset, movement)
    return Curves(dataset, movement)


def fitted_population(dataset: Dataset, mixture: Draws) -> FittedPopulation:
    """From the draws that a run projected."""
    return plan_of(dataset).fitted(mixture)
