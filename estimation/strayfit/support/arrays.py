"""Types for equations that are written once, for NumPy arrays and for PyTensor graphs."""

from types import ModuleType
from typing import TypeAlias

import numpy as np

# While a graph is built, a PyTensor variable stands in for the array.
Array: TypeAlias = np.ndarray
# One value for all draws and stocks, or an array that broadcasts to them.
Number: TypeAlias = Array | float
# `numpy` or `pytensor.tensor`, which the equations call `xp`.
Backend: TypeAlias = ModuleType
# Posterior draws by the names that the models' `describe` gives; most are (draw, regime, stock).
Draws: TypeAlias = dict[str, np.ndarray]
