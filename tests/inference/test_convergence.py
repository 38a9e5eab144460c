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
        asked.append((settings.chains, settings.target_accept, settings.draws))
        diverging = (np.arange(settings.draws) < counts[:, None]).ravel()
        statistics = {"diverging": diverging, "run": np.full(diverging.size, len(asked))}
        statistics["n_steps"] = np.full(diverging.size, 7)
        values = {"x": rng.normal(size=diverging.size) + 100 * diverging}
        values["x"][: settings.draws] += apart
        statistics["place"] = np.tile(np.arange(settings.draws), settings.chains)
        return Sample(values, settings.chains, counts.sum(), 0.0, statistics)

    drawn, diagnostics = sample_enough(MODEL, Sampler(**settings), 1, draw, FULL)
    return asked, drawn, diagnostics


def test_only_the_chains_that_diverged_run_again_each_time_with_smaller_steps():
    asked, drawn, diagnostics = remedied([[2, 0, 1, 0], [0, 1], [0]])
    np.testing.assert_allclose(asked, [(4, 0.95, 1000), (2, 0.9875, 1000), (1, 0.996875, 1000)])
    assert drawn.statistics["run"].reshape(4, -1).tolist() == [[k] * 1000 for k in (1, 1, 2, 3)]
    assert drawn.values["x"].max() < 10
    assert diagnostics.passes()
    assert (diagnostics.smaller_steps, diagnostics.thinning) == (True, 1)


def test_chains_grow_by_half_up_to_their_limit_and_are_thinned_evenly():
    asked, drawn, diagnostics = remedied([[0] * 4] * 9, apart=0.45, lengthen=3)
    assert [draws for *_, draws in asked] == [1000, 500, 750, 750]
    assert diagnostics.thinning == 3
    run, place = (drawn.statistics[name].reshape(4, 1000) for name in ("run", "place"))
    assert (np.array([0, 1000, 1500, 2250])[run - 1] + place == np.arange(0, 3000, 3)).all()


def test_a_divergence_in_a_further_run_replaces_only_that_part_of_its_chain():
    script = [[0] * 4, [0, 0, 1, 0], [0], *[[0] * 4] * 3]
    asked, drawn, diagnostics = remedied(script, apart=0.45, lengthen=2)
    assert [(chains, draws) for chains, _, draws in asked] == [
        (4, 1000),
        (4, 500),
        (1, 500),
        (4, 500),
    ]
    assert np.bincount(drawn.statistics["run"]).tolist() == [0, 2000, 750, 250, 1000]
    assert not diagnostics.divergences


def test_a_burst_of_divergences_in_one_chain_does_not_end_the_fit_but_many_in_all_do():
    assert remedied([[2, 0, 2, 0], [0, 13], [0]])[2].passes()
    asked, _, diagnostics = remedied([[20] * 4] * 9)
    assert (len(asked), diagnostics.divergences) == (3, 80)


def test_a_chain_that_always_diverges_fails_the_fit_within_its_budget():
    asked, _, diagnostics = remedied([[0, 0, 1, 0], *[[1]] * 9], target_accept=0.997, lengthen=2)
    assert len(asked) == 5
    assert diagnostics.failures() == "1 divergence (none allowed)"


@pytest.mark.parametrize(("apart", "runs"), [(3.0, 3), (0.42, 5)])
def test_only_a_fit_that_is_near_to_passing_costs_over_three_times_its_first_run(apart, runs):
    asked, _, diagnostics = remedied([[0] * 4] * 9, apart)
    assert not diagnostics.passes()
    assert runs - 1 <= len(asked) <= runs
