"""Which remedy follows which failure. The runs are scripted, so this says nothing of inference."""

from types import SimpleNamespace

import numpy as np
import pytest

from strayfit.inference.convergence import sample_enough
from strayfit.inference.diagnostics import FULL
from strayfit.inference.sampling import Sample
from strayfit.spec import Sampler

MODEL = SimpleNamespace(name="population", parameters=[], target_accept=0.95)


def remedied(script, apart=0.0, **settings):
    """`script` has each run's divergences by chain. Draws' `run` says which run made them.
    The first chain's mean lies `apart` from the others'."""
    asked, rng = [], np.random.default_rng(0)

    def draw(settings, seed, starts, why):
        counts = np.array(script[len(asked)])
        asked.append((settings.chains, settings.target_accept))
        diverging = (np.arange(settings.draws) < counts[:, None]).ravel()
        statistics = {"diverging": diverging, "run": np.full(diverging.size, len(asked))}
        statistics["n_steps"] = np.full(diverging.size, 7)
        values = {"x": rng.normal(size=diverging.size) + 100 * diverging}
        values["x"][: settings.draws] += apart
        return Sample(values, settings.chains, counts.sum(), 0.0, statistics)

    drawn, diagnostics = sample_enough(MODEL, Sampler(**settings), 1, draw, FULL)
    return asked, drawn, diagnostics


def test_while_steps_can_shrink_every_chain_runs_again():
    asked, drawn, diagnostics = remedied([[0, 1, 0, 0], [0, 0, 0, 0]])
    assert asked == [(4, 0.95), (4, pytest.approx(0.9875))]
    assert set(drawn.statistics["run"]) == {2}
    assert diagnostics.passes()
    assert diagnostics.smaller_steps


def test_at_the_smallest_steps_only_the_chains_that_diverged_run_again():
    asked, drawn, diagnostics = remedied([[2, 0, 1, 0], [0, 1], [0]], target_accept=0.997)
    assert asked == [(4, 0.997), (2, 0.998), (1, 0.998)]
    assert drawn.statistics["run"].reshape(4, -1).tolist() == [[k] * 1000 for k in (1, 1, 2, 3)]
    assert drawn.values["x"].max() < 10
    assert diagnostics.passes()


def test_a_chain_that_always_diverges_fails_the_fit_within_its_budget():
    asked, _, diagnostics = remedied([[0, 0, 1, 0], *[[1]] * 9], target_accept=0.997, lengthen=2)
    assert len(asked) == 4
    assert diagnostics.failures() == "1 divergence (none allowed)"


@pytest.mark.parametrize(("apart", "runs"), [(3.0, 3), (0.36, 5)])
def test_only_a_fit_that_is_near_to_passing_costs_over_three_times_its_first_run(apart, runs):
    asked, _, diagnostics = remedied([[0] * 4] * 9, apart)
    assert not diagnostics.passes()
    assert runs - 1 <= len(asked) <= runs
