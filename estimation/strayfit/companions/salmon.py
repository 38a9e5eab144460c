"""Cooper and Mangel's simulator of streams linked by straying, with its four scenarios."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from strayfit.curves import distance_pattern
from strayfit.support.records import Record, band, grid

SCENARIOS = {
    1: "constant",
    2: "sources degraded",
    3: "all growing streams degraded",
    4: "sources degraded, cycling ocean",
}
SOURCE_GROWTH = 1.05
_BASELINE, _MOST_GAIN, _MOST_LOSS = 1.0, 0.2, 0.15
_DEGRADATION, _DEGRADED_FROM = 0.05, 5
_CYCLE_AMPLITUDE, _CYCLE_YEARS = 0.05, 20


@dataclass(frozen=True)
class Streams:
    """Simulated `abundance` as (replicate, year, stream), and first-year growth."""

    abundance: np.ndarray
    growth: np.ndarray

    @property
    def is_source(self) -> np.ndarray:
        return self.growth >= SOURCE_GROWTH

    @property
    def peak_year(self) -> np.ndarray:
        return self.abundance.argmax(axis=1)

    @property
    def distance_to_source(self) -> np.ndarray:
        places = np.arange(self.growth.shape[1])
        apart = np.abs(places[:, None] - places)
        return np.where(self.is_source[:, None, :], apart, np.inf).min(axis=-1)


def simulate_streams(
    scenario: int = 1,
    streams: int = 10,
    replicates: int = 150,
    years: int = 100,
    straying: float = 0.05,
    decay: float = 0.1,
    seed: int = 1,
) -> Streams:
    """N[i, t+1] = r[i, t] (N[i, t] (1 - f) + strays in), with r set by good and bad habitat."""
    if scenario not in SCENARIOS or streams < 2:
        raise ValueError("give a scenario from 1 to 4, and at least two streams")
    good, bad = np.random.default_rng(seed).gamma(1, 1, (2, replicates, streams))

    def habitat_growth() -> np.ndarray:
        return _BASELINE - _MOST_GAIN * np.expm1(-good) + _MOST_LOSS * np.expm1(-bad)

    places = np.arange(streams)
    shares = distance_pattern(np.abs(places[:, None] - places), decay)
    movement = (1 - straying) * np.eye(streams) + straying * shares
    first = habitat_growth()
    degraded = (scenario != 1) & (first > 1 if scenario == 3 else first >= SOURCE_GROWTH)
    abundance = [100 * first]
    for year in range(years):
        if year >= _DEGRADED_FROM:
            good, bad = good * (1 - _DEGRADATION * degraded), bad * (1 + _DEGRADATION * degraded)
        ocean = (scenario == 4) * _CYCLE_AMPLITUDE * np.sin(2 * np.pi * year / _CYCLE_YEARS)
        abundance.append((habitat_growth() + ocean) * (abundance[-1] @ movement))
    return Streams(np.stack(abundance, axis=1), first)


def scenario_tables(streams: int, seed: int) -> Record:
    """The paper's summary figures: one replicate's paths, and when streams peak."""
    record = Record()
    for scenario, name in SCENARIOS.items():
        found = simulate_streams(scenario, streams, seed=seed)
        kind = np.where(found.is_source, "source", "sink")
        shown = int(np.argmax(found.is_source.any(axis=1) & ~found.is_source.all(axis=1)))
        paths = grid(year=range(found.abundance.shape[1]), stream=range(1, streams + 1))
        paths = paths.assign(
            kind=np.resize(kind[shown], len(paths)), abundance=found.abundance[shown].ravel()
        )
        record.add("stream_paths", paths.assign(simulated=True), scenario=name)
        peaks = pd.DataFrame({"kind": kind.ravel(), "peak_year": found.peak_year.ravel()})
        counts = peaks.value_counts().sort_index().rename("streams").reset_index()
        record.add("stream_peaks", counts.assign(simulated=True), scenario=name)
        for distance in np.unique(found.distance_to_source[np.isfinite(found.distance_to_source)]):
            rows = band(found.peak_year[found.distance_to_source == distance]).assign(
                simulated=True
            )
            record.add("stream_distances", rows, scenario=name, distance=int(distance))
    return record
