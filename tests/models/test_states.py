import numpy as np
import pytest

from strayfit.models.population.latent.linearisation import Linearisation
from strayfit.models.population.latent.states import SpawnerStates
from strayfit.models.population.observation import Observation
from strayfit.models.population.process import FIRST_YEAR_SD

YEARS = 12


def placed(seen, like):
    """The states' mean, their slopes on the standard normals, and the log Jacobian claimed."""
    states = SpawnerStates("spawners", np.zeros(seen.log.shape, bool), counted=True)
    normals = np.vstack([np.zeros(seen.log.size), np.eye(seen.log.size)])
    logs, correction = states.at(
        {"spawners_z": normals}, states.cells, [seen], like, np.array([0.2]), np.eye(YEARS, 1), np
    )
    logs = logs.reshape(len(logs), -1)
    return logs[0], (logs[1:] - logs[0]).T, correction[0].sum()


def random_case(stocks, unlike):
    """If the stocks are `unlike`, each has its own variances and persistence, and errors last."""
    rng, shape = np.random.default_rng(0), (YEARS, stocks)
    level, drive, logs = rng.normal(0, 0.3, (3, *shape))
    variance, persistence, error = (
        rng.uniform(*ends, (YEARS, stocks if unlike else 1)) + np.zeros(shape)
        for ends in ((0.01, 0.06), (0.5, 0.9), (0.02, 0.09))
    )
    seen = Observation(logs, error, np.ones(shape))
    seen.noisy[5] = 0  # a year with no survey
    return seen, Linearisation(level, variance, 0.05, persistence, drive, memory=0.6 * unlike)


@pytest.mark.parametrize("stocks", [1, 3])
def test_states_are_placed_as_dense_algebra_would_place_them(stocks):
    seen, like = random_case(stocks, unlike=False)
    mean, factor, _ = placed(seen, like)

    later = np.diag(np.arange(YEARS) > 0)
    own = np.where(later.any(axis=1)[:, None], like.own_variance, FIRST_YEAR_SD**2)
    errors = np.diag(own.ravel()) + np.kron(later, np.full((stocks, stocks), 0.05))
    steps = np.eye(YEARS * stocks) - np.diag(like.persistence[1:].ravel(), -stocks)
    drive = np.vstack([0.2 - like.level[0], like.drive[1:]]).ravel()
    precision = seen.precision.ravel()
    covariance = np.linalg.inv(steps.T @ np.linalg.solve(errors, steps) + np.diag(precision))
    pull = steps.T @ np.linalg.solve(errors, drive) + precision * (seen.log - like.level).ravel()
    np.testing.assert_allclose(mean, like.level.ravel() + covariance @ pull, atol=0.01)
    np.testing.assert_allclose(factor @ factor.T, covariance, atol=0.05 * covariance.max())


@pytest.mark.parametrize("stocks", [1, 3])
def test_the_jacobian_is_exact_however_unlike_the_stocks(stocks):
    _, factor, claimed = placed(*random_case(stocks, unlike=True))
    assert claimed == pytest.approx(np.linalg.slogdet(factor * np.sqrt(2 * np.pi))[1])
