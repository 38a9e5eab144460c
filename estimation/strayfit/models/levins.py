"""The Levins model with fishing (Smedbol and Wroblewski 2000): dP/dt = m P (1 - P) - (eN + eF) P.

P is the share of spawning sites occupied. The paper's eq. 3 misprints the sign of eF.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from strayfit.support.arrays import Number


@dataclass(frozen=True)
class Levins:
    """Yearly rates: numbers, or arrays of draws."""

    colonisation: Number
    extinction: Number
    fishing: Number = 0.0

    @property
    def _growth(self) -> np.ndarray:
        # The solution is continuous at zero growth, where its formula is not.
        growth = np.asarray(self.colonisation - self.extinction - self.fishing, dtype=float)
        return np.where(np.abs(growth) < 1e-12, -1e-12, growth)

    @property
    def equilibrium(self) -> np.ndarray:
        return np.maximum(self._growth / self.colonisation, 0)

    @property
    def sensitivities(self) -> tuple[np.ndarray, np.ndarray]:
        """The equilibrium's slope in colonisation and in extinction (eqs. 4 and 5)."""
        persists = self._growth > 0
        return persists * (
            1 - self.equilibrium
        ) / self.colonisation, persists * -1 / self.colonisation

    def trajectory(self, start: Number, years: ArrayLike) -> np.ndarray:
        decay = np.minimum(-self._growth * years, 700)
        return start / (np.exp(decay) - start * self.colonisation * np.expm1(decay) / self._growth)

    def recovery_time(self, start: Number, within: float = 0.005) -> np.ndarray:
        """Years to come within a distance of the equilibrium; infinite from no sites at all."""
        gap, level = start - self.equilibrium, self._growth / self.colonisation
        target = self.equilibrium + np.sign(gap) * within
        with np.errstate(divide="ignore", invalid="ignore"):
            years = np.log(target * (level - start) / (start * (level - target))) / self._growth
        return np.where(np.abs(gap) <= within, 0.0, years)
