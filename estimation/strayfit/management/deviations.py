"""The random years of an outlook, which every rule and productivity meets alike."""

from dataclasses import dataclass, fields

import numpy as np

from strayfit.projection.fitted import ProcessError
from strayfit.spec.management import Outlook


@dataclass(frozen=True)
class Normals:
    """Standard normals as (year, draw, stock), with a last column that the stocks share."""

    recruits: np.ndarray
    survival: np.ndarray
    recruit_drift: np.ndarray
    survival_drift: np.ndarray
    assessment: np.ndarray
    catch: np.ndarray

    @classmethod
    def draw(cls, years: int, draws: int, stocks: int, seed: int) -> "Normals":
        """Year comes first, so a longer outlook starts with the same years as a shorter one."""
        normals = np.random.default_rng(seed).standard_normal((years, 6, draws, stocks + 1))
        return cls(*normals.swapaxes(0, 1))

    def first(self, years: int) -> "Normals":
        """Only so many years."""
        return Normals(*(getattr(self, field.name)[:years] for field in fields(self)))


def persisting(
    steps: np.ndarray, memory: np.ndarray | float, start: np.ndarray | float
) -> np.ndarray:
    """Each year keeps `memory` of the last, and adds its step."""
    series = np.empty_like(steps)
    for year, step in enumerate(steps):
        series[year] = start = memory * start + step
    return series


def steps(normals: np.ndarray, own: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """Each stock's own normal and the shared one, at their SDs."""
    return own * normals[..., :-1] + shared * normals[..., -1:]


def shocks(
    normals: np.ndarray, error: ProcessError, regimes: list[int], variation: float
) -> tuple[np.ndarray, np.ndarray]:
    """The errors, carrying on from the last fitted one, and their long-run variance, for years in
    these regimes."""
    own = variation * error.own_sd[:, regimes].swapaxes(0, 1)
    shared = variation * error.shared_sd[:, regimes].swapaxes(0, 1)
    last = min(variation, 1) * error.last
    series = persisting(steps(normals, own, shared), error.autocorrelation, last)
    return series, (own**2 + shared**2) / (1 - error.autocorrelation**2)


def drift(normals: np.ndarray, error: ProcessError, variation: float) -> np.ndarray | float:
    """A random walk from zero."""
    if not (error.own_drift_sd.any() or error.shared_drift_sd.any()):
        return 0.0
    return np.cumsum(variation * steps(normals, error.own_drift_sd, error.shared_drift_sd), axis=0)


def assessment_error(random_years: Normals, settings: Outlook) -> np.ndarray:
    """What each year's estimate of biomass is multiplied by. It is right on average."""
    spread, memory = (
        settings.variation * settings.assessment_error,
        settings.assessment_autocorrelation,
    )
    new = spread * np.sqrt(1 - memory**2) * random_years.assessment[..., :-1]
    new[0] = spread * random_years.assessment[0, :, :-1]
    return np.exp(persisting(new, memory, 0.0) - spread**2 / 2)


def starting_error(random_years: Normals, settings: Outlook, spawners: np.ndarray) -> np.ndarray:
    """What the last year's fish are multiplied by, so that log spawners, as (draw, stock), have at
    least the SD of an assessment. One that was taken as exact gives draws that all start alike.

    Its median is 1.
    """
    fitted_variance = np.log(np.maximum(spawners, 1e-100)).var(axis=0)
    wanted_variance = (settings.variation * settings.assessment_error) ** 2
    normals = random_years.assessment[0, :, :-1]
    spread = np.sqrt(np.maximum(wanted_variance - fitted_variance, 0))
    return np.exp(spread * (normals - np.median(normals, axis=0)))


def implementation_error(random_years: Normals, settings: Outlook) -> np.ndarray:
    """What each year's quota is multiplied by when it is caught."""
    spread = settings.variation * settings.catch_error
    return np.exp(spread * random_years.catch[..., :-1] - spread**2 / 2)
