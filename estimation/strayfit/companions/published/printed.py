"""A printed figure, ours, and whether they match."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass

import numpy as np

from strayfit.summaries.paper_values import STOCKS


@dataclass(frozen=True)
class Printed:
    """One published figure and ours, which is None if it could not be run.

    `reason` explains a difference, and is shown only if there is one. `step` is the printed
    value's last digit.
    """

    table: str
    quantity: str
    published: float
    computed: float | None
    step: float = 0.0
    stock: str = ""
    regime: str = ""
    reason: str = ""
    tolerance: float | None = None

    def judged(self) -> dict[str, object]:
        tolerance = (
            max(0.02 * abs(self.published), self.step / 2)
            if self.tolerance is None
            else self.tolerance
        )
        if self.computed is None:
            verdict, reason = "not run", "needs DFO's assessment series"
        elif np.isnan(self.published):
            verdict, reason = "not printed", self.reason
        elif abs(self.computed - self.published) <= tolerance + 1e-12:
            verdict, reason = "matches", ""
        else:
            verdict, reason = "known difference" if self.reason else "differs", self.reason
        values = {
            "published": float(self.published),
            "computed": np.nan if self.computed is None else float(self.computed),
        }
        return (
            asdict(self) | values | {"tolerance": tolerance, "verdict": verdict, "reason": reason}
        )


def by_stock(
    table: str,
    quantity: str,
    printed: Iterable[float],
    ours: Iterable[float] | None,
    step: float,
    regime: str = "",
    reason: str = "",
    tolerance: float | None = None,
) -> list[Printed]:
    """A printed value beside ours, for each stock."""
    computed: Iterable[float | None] = [None] * len(STOCKS) if ours is None else ours
    return [
        Printed(table, quantity, a, b, step, stock, regime, reason, tolerance)
        for stock, a, b in zip(STOCKS, printed, computed, strict=True)
    ]
