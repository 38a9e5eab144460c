from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from strayfit.inference import comparison, scoring
from strayfit.inference.diagnostics import diagnose
from strayfit.inference.posterior import Stage
from strayfit.inference.sampling import Sample
from strayfit.inference.scoring import Score
from strayfit.spec import Sampler
from strayfit.summaries.comparison.hypotheses import add_on_comparison

OBSERVED = np.array([0.1, -0.4, 0.3, 0.8, -0.2, 0.5, 0.0, -0.6, 0.4, 0.2, 14.0, 0.3])


class Conjugate:
    """Normal data of SD 1 with a standard normal prior on their mean: all is known exactly."""

    def __init__(self, observed):
        self.units = observed

    def pointwise(self, values):
        return stats.norm.logpdf(self.units, values["mean"][:, None])

    def posterior(self, kept):
        return self.units[kept].sum() / (kept.sum() + 1), (kept.sum() + 1) ** -0.5

    def fit(self, kept, starts=None):
        return Sample(
            {"mean": np.random.default_rng(0).normal(*self.posterior(kept), 20_000)}, 2, 0, 0
        )

    def exact(self, unit, kept):
        mean, spread = self.posterior(kept)
        return stats.norm.logpdf(self.units[unit], mean, np.hypot(1, spread))


def test_loo_refits_the_outlier_and_matches_the_exact_values():
    model, units = Conjugate(OBSERVED), np.arange(len(OBSERVED))
    exact = np.array([model.exact(unit, units != unit) for unit in units])
    predictive, refits = model.pointwise(model.fit(units >= 0).values), partial(map, model.fit)
    score = scoring.leave_one_out(model, predictive, refits, 5)
    assert (score.refits, score.unreliable) == (1, 0)
    np.testing.assert_allclose(np.delete(score.elpd, 10), np.delete(exact, 10), atol=0.02)
    assert score.elpd[10] == pytest.approx(exact[10], rel=0.02)
    assert scoring.leave_one_out(model, predictive, refits, 0).unreliable == 1


def test_one_wild_draw_calls_for_a_refit():
    log_weights, k = scoring.smoothed_weights(np.append(np.linspace(0, 4, 799), 8192))
    assert k > 0.7
    assert np.exp(log_weights).sum() == pytest.approx(1)


def test_stacking_by_hand():
    # Maximise 3 log(0.2 + 0.6 w) + 2 log(0.8 - 0.6 w): w = 2 / 3. The third is never useful.
    densities = np.array([[0.8] * 3 + [0.2] * 2, [0.2] * 3 + [0.8] * 2, [0.1] * 5])
    assert comparison.stacking_weights(np.log(densities)) == pytest.approx(
        [2 / 3, 1 / 3, 0], abs=1e-4
    )


def score_of(*elpd):
    return Score(np.array(elpd, dtype=float), np.zeros(len(elpd)))


@pytest.mark.parametrize(
    ("gains", "verdict"),
    [
        ([2, 2, 2, 2], "yes"),
        ([-2, -2, -2, -2], "no"),
        ([0.9] * 4, "cannot tell"),
        ([9, -1, 0, 0], "cannot tell"),
        ([2, 2, 2, np.nan], "cannot tell"),
    ],
)
def test_without_evidence_a_small_or_noisy_gap_is_no_verdict(gains, verdict):
    assert comparison.Difference.between(score_of(*gains), score_of(0, 0, 0, 0)).verdict == verdict


def test_scores_that_cannot_be_trusted_give_no_verdict():
    scores = [score_of(0, 0, 0, 0), replace(score_of(-2, -2, -2, -2), unreliable=2)]
    assert comparison.Difference.between(*scores).verdict == "cannot tell"


@pytest.mark.parametrize(("high_k", "reliable"), [(0, True), (2, False)])
def test_the_table_says_whether_the_scores_can_rank_the_hypotheses(high_k, reliable):
    scores = {"a": score_of(0, 0, 0, 0), "b": replace(score_of(-9, -9, -8, -9), unreliable=high_k)}
    fits = [
        SimpleNamespace(label=k, names={"x": k}, score=v, model=None, is_projected=True)
        for k, v in scores.items()
    ]
    record = add_on_comparison("x", Stage(fits, np.array([0.5, 0.5])))
    assert ("too noisy" in record.statements[0].text) != reliable


def test_the_limit_on_pareto_k_follows_the_draws():
    assert [scoring.highest_k(n) for n in (100, 1000, 4000)] == pytest.approx([0.5, 2 / 3, 0.7])


def with_evidence(**evidence):
    return {k: replace(score_of(0), evidence=v, evidence_error=0.0) for k, v in evidence.items()}


def test_trying_many_hypotheses_does_not_make_a_verdict_easier():
    none = with_evidence(none=0)
    assert comparison.settle(with_evidence(a=3), none).verdict == "yes"
    many = comparison.settle(with_evidence(a=3, b=-50, c=-50, d=-50), none)
    assert (many.evidence, many.verdict) == (pytest.approx(3 - np.log(4)), "cannot tell")


def test_the_mixture_follows_the_weights():
    class Fit:
        def __init__(self):
            self.values = {"x": np.zeros(1000)}

    which, draw = Stage([Fit()] * 3, np.array([0.25, 0, 0.75])).pick(1000, np.random.default_rng(0))
    assert (np.bincount(which).tolist(), len(set(draw))) == ([250, 0, 750], 1000)


@pytest.mark.parametrize(
    ("draws", "projected"), [(400, 1600), (700, 2000), (1000, 2000), (3000, 6000)]
)
def test_of_many_draws_those_projected_are_spread_evenly_along_the_chains(draws, projected):
    fit = SimpleNamespace(values={"x": np.zeros(4 * draws)})
    count = Sampler(draws=draws).projected_draws
    _, picked = Stage([fit], np.ones(1)).pick(count, np.random.default_rng(0))
    assert np.bincount(picked // draws).tolist() == [projected // 4] * 4
    assert set(np.diff(np.sort(picked))) <= {1, 2}
    assert len(set(picked[:100] // draws)) == 4  # the first draws are a fair sample


def test_diagnostics_can_fail():
    draws = np.random.default_rng(0).normal(size=4000)
    assert diagnose({"x": draws}, 4, 0).passes()
    assert not diagnose({"x": draws}, 4, 1).passes()
    assert not diagnose({"x": draws, "y": draws + (np.arange(4000) < 1000)}, 4, 0).passes()
