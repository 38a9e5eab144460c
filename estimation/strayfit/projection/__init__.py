"""The deterministic structured metapopulation (SMP) projector. It needs no PyMC."""

from strayfit.curves import distance_pattern
from strayfit.projection.equilibrium import Equilibria, equilibria
from strayfit.projection.parameters import LifeCycle, Parameters
from strayfit.projection.reference import trajectory

__all__ = ["Equilibria", "LifeCycle", "Parameters", "distance_pattern", "equilibria", "trajectory"]
