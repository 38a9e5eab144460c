"""Changes in how the stocks were fished or surveyed, which could pass for a change in nature."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from strayfit.models.population.series import YearlySeries

# A large change: between the means of so many years on each side, by this much and this ratio.
_YEARS, _LEAST_CHANGE, _LEAST_RATIO = 5, 0.12, 1.6


class HarvestStep(NamedTuple):
    """The stocks' mean harvest rates before `year`, and from it."""

    year: int
    before: float
    after: float


def harvest_steps(series: YearlySeries) -> list[HarvestStep]:
    """The largest first, each at least five years from a larger one."""
    rates = pd.DataFrame(series.catch / (series.catch + series.rough), series.years).mean(axis=1)
    before = rates.rolling(_YEARS, min_periods=3).mean().shift()
    after = rates[::-1].rolling(_YEARS, min_periods=3).mean()[::-1]
    size = (after - before).abs()
    large = (size >= _LEAST_CHANGE) & (
        np.maximum(before, after) >= _LEAST_RATIO * np.minimum(before, after)
    )
    steps: list[HarvestStep] = []
    for year in size[large].sort_values(ascending=False).index:
        if all(abs(year - step.year) >= _YEARS for step in steps):
            steps.append(HarvestStep(int(year), before[year], after[year]))
    return steps


def survey_changes(series: YearlySeries) -> dict[int, str]:
    """By year, each source of spawners that began after the series did."""
    first = {r.name: int(series.years[r.seen.any(axis=1)][0]) for r in series.of_spawners}
    return {year: name for name, year in first.items() if year > series.years[0]}
