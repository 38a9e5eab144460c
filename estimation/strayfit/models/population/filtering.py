"""Each year's density given only the years before it, with the latent states averaged out.

A draw's own states know the year that is to be predicted, and leaving that year out by importance
sampling then fails. A particle filter for each draw of the other parameters does not know it.
"""

import numpy as np

from strayfit.models.base import Arrays, subset
from strayfit.models.population.structure import Structure
from strayfit.models.population.year import step

DRAWS, PARTICLES = 800, 24


def filtered(
    model: Structure, values: Arrays, draws: int = DRAWS, particles: int = PARTICLES
) -> np.ndarray:
    """Log densities as (draw, year), for evenly spaced draws."""
    available, rng = len(values["catch_cost"]), np.random.default_rng(0)
    draws, stocks = min(draws, available), len(model.dataset.stocks)
    values = subset(values, np.linspace(0, available - 1, draws).astype(int))
    fixed = model.fixed(values, model.data, np)
    yearly = model.yearly(values, model.data, fixed, np)
    state = model.start(values, model.data, yearly, fixed, np)

    def for_particles(array: np.ndarray) -> np.ndarray:
        return np.asfortranarray(array[:, None]) if array.ndim == 2 else array

    fixed = {k: array if k == "entry" else for_particles(array) for k, array in fixed.items()}
    state, densities = {k: for_particles(array) for k, array in state.items()}, []
    for row in range(len(model.units)):
        year = {name: for_particles(array[..., row, :]) for name, array in yearly.items()}
        for name in ("recruit_z", "survival_z"):
            year[name] = rng.standard_normal((stocks + 1, particles, draws)).T
        state, outputs = step(model, np, state, year, fixed, foresight=1.0)
        logs = outputs["density"][..., 0]
        best = logs.max(axis=1, keepdims=True)
        cumulative = np.cumsum(np.exp(logs - best), axis=1)
        densities.append(best[:, 0] + np.log(cumulative[:, -1] / particles))
        chosen = _resampled(cumulative / cumulative[:, -1:], rng)
        state = {name: _taken(array, chosen, particles) for name, array in state.items()}
    return np.column_stack(densities)


def _resampled(cumulative: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Systematically, as positions in a (particle, draw) array that has been flattened."""
    draws, particles = cumulative.shape
    marks = (np.arange(particles) + rng.uniform(size=(draws, 1))) / particles
    chosen = (marks[:, :, None] > cumulative[:, None, :-1]).sum(axis=-1)
    return (chosen * draws + np.arange(draws)[:, None]).T.ravel()


def _taken(array: np.ndarray, chosen: np.ndarray, particles: int) -> np.ndarray:
    draws, _, stocks = array.shape
    flat = np.broadcast_to(array, (draws, particles, stocks)).T.reshape(stocks, -1)
    return flat.take(chosen, axis=1).reshape(stocks, particles, draws).T
