"""The hypothesis that strays go anywhere alike."""

import numpy as np
import pytest
from scipy import stats

import strayfit
from strayfit.inference import backends, plan
from strayfit.inference.posterior import bare
from strayfit.movement import pattern_of


@pytest.mark.parametrize(("spec", "stage"), [("example", "distance"), ("coded-wire", "tags")])
def test_without_decay_every_other_stock_takes_a_quarter(spec, stage):
    dataset = strayfit.check(spec).dataset.with_spec(distance={"hypotheses": ["none"]})
    model = plan.movement_candidates(dataset)[stage][0].model
    values = model.prior_draws(2, np.random.default_rng(0))
    draws = bare(model.describe(values)["distance"])
    np.testing.assert_allclose(pattern_of(draws, dataset, 1)[1], (1 - np.eye(5)) / 4)
    assert np.isinf(draws["halving_distance"]).all()

    counts = model.data["strays"][-1][model.data["stray_source"][-1] == 0]
    concentration = np.full(4, values["stray_precision"][1] / 4)
    expected = stats.dirichlet_multinomial.logpmf(counts, concentration, counts.sum())
    assert model.pointwise(values)[1, -1] == pytest.approx(expected)
    weight = np.ones(len(model.units))
    backends._verify(model, weight, backends.record(model, weight))
