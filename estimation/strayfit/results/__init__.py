"""Runs and studies as users hold them: saved, opened, and seen through PyMC and ArviZ."""

from strayfit.results.run import Run, load
from strayfit.results.study import Study

__all__ = ["Run", "Study", "load"]
