import numpy as np
import pytest

from strayfit.models.population.observation import Observation
from strayfit.models.population.process import FIRST_YEAR_SD
from strayfit.models.population.stand_in import StandIn
from strayfit.models.population.states import SpawnerStates

YEARS = 12


def test_states_are_placed_as_the_stand_ins_exact_posterior():
    rng = np.random.default_rng(0)
    level, drive, logs = rng.normal(0, 0.3, (3, YEARS, 1))
    variance, persistence = rng.uniform(0.01, 0.06, (YEARS, 1)), rng.uniform(0.5, 0.9, (YEARS, 1))
    seen = Observation(logs, rng.uniform(0.02, 0.09, (YEARS, 1)), np.ones((YEARS, 1)))
    seen.noisy[5] = 0  # a year with no survey
    states = SpawnerStates("spawners", np.zeros((YEARS, 1), bool))
    data = states.data | {"is_first": np.eye(YEARS, 1), "log_first_spawners": np.array([0.2])}
    normals = {"spawners_z": np.vstack([np.zeros(YEARS), np.eye(YEARS)])}
    placed = states.at(normals, data, [seen], StandIn(level, variance, persistence, drive), np)
    mean, factor = placed.logs[0, :, 0], (placed.logs[1:] - placed.logs[0])[..., 0].T

    # The same linear model by dense algebra.
    variance[0], drive[0] = FIRST_YEAR_SD**2, 0.2 - level[0]
    steps = np.eye(YEARS) - np.diag(persistence[1:, 0], -1)
    covariance = np.linalg.inv(steps.T @ (steps / variance) + np.diag(seen.precision[:, 0]))
    pull = steps.T @ (drive / variance) + seen.precision * (logs - level)
    np.testing.assert_allclose(mean, (level + covariance @ pull)[:, 0], atol=0.01)
    np.testing.assert_allclose(factor @ factor.T, covariance, atol=0.05 * covariance.max())
    log_jacobian = np.linalg.slogdet(factor * np.sqrt(2 * np.pi))[1]
    assert placed.correction[0].sum() == pytest.approx(log_jacobian)
