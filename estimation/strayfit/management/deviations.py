"""The random years of an outlook, which every rule and productivity meets alike."""

from dataclasses import dataclass

import numpy as np

from strayfit.projection.draws import Draws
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


def drift(normals: np.ndarray, draws: Draws, name: str, variation: float) -> np.ndarray:
    """A random walk from zero. The mass balance has none."""
    if f"{name}_drift" not in draws:
        return np.zeros_like(normals[..., :-1])
    own, shared = (draws[f"{name}_{kind}"][:, None] for kind in ("drift", "shared_drift"))
    return np.cumsum(variation * steps(normals, own, shared), axis=0)


def assessment_error(random_years: Normals, settings: Outlook) -> np.ndarray:
    """What each year's estimate of biomass is multiplied by. It is right on average."""
    spread, memory = (
        settings.variation * settings.assessment_error,
        settings.assessment_autocorrelation,
    )
    new = spread * np.sqrt(1 - memory**2) * random_years.assessment[..., :-1]
    new[0] = spread * random_years.assessment[0, :, :-1]
    return np.exp(persisting(new, memory, 0.0) - spread**2 / 2)


def implementation_error(random_years: Normals, settings: Outlook) -> np.ndarray:
    """What each year's quota is multiplied by when it is caught."""
    spread = settings.variation * settings.catch_error
    return np.exp(spread * random_years.catch[..., :-1] - spread**2 / 2)
