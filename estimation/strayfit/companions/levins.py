"""Levins's model of patch occupancy, at the path that users import it from."""

from strayfit.models.levins import Levins

__all__ = ["Levins"]
