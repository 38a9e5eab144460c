"""The deterministic structured metapopulation (SMP) projector. It needs no PyMC."""

from strayfit.projection.equilibrium import Equilibria, equilibria
from strayfit.projection.parameters import LifeCycle, Parameters, distance_pattern
from strayfit.projection.reference import trajectory

__all__ = ["Equilibria", "LifeCycle", "Parameters", "distance_pattern", "equilibria", "trajectory"]
