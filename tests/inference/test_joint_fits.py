"""Which pairs of hypotheses are fitted to tags, and how they are weighed."""

import numpy as np
import pytest

import strayfit
from strayfit.inference import plan
from strayfit.inference.fitting import Fit, Fitter
from strayfit.inference.posterior import Posterior
from strayfit.inference.scoring import Score
from strayfit.inference.stages import fit_stage

EVIDENCE = {"constant": 0, "density": 2, "regime": -1, "density+regime": 1}
PATTERN = {"common": 0, "regime": -2, "none": 3}


class Scorer(Fitter):
    """Gives each pair a made-up marginal likelihood, with no sampling."""

    def __call__(self, candidate, **_):
        evidence = EVIDENCE[candidate.names["dispersal"]] + PATTERN[candidate.names["distance"]]
        score = Score(
            np.zeros(3), np.zeros(3), evidence=evidence, evidence_error=0.1, by_evidence=True
        )
        return Fit(candidate.model, candidate.names, {}, None, score)


def weighed(distance):
    dataset = strayfit.check("coded-wire").dataset.with_spec(distance={"hypotheses": distance})
    stage = fit_stage("tags", plan.movement_candidates(dataset)["tags"], Scorer(dataset.spec))
    weights = {fit.label: weight for fit, weight in zip(stage.fits, stage.weights, strict=True)}
    return dataset, stage, weights


def test_no_decay_makes_the_bands_only_when_asked_to():
    *_, weights = weighed(list(PATTERN))
    assert weights["density+regime / none"] == 0
    assert sum(weights.values()) == pytest.approx(1)
    assert weights["density / common"] / weights["constant / common"] == pytest.approx(np.exp(2))
    *_, alone = weighed(["none"])
    assert sum(alone.values()) == pytest.approx(1)


def test_six_fits_compare_four_rates_and_three_patterns():
    dataset, stage, weights = weighed(["common", "regime", {"name": "none", "projected": True}])
    assert set(weights) == {
        *(f"{rate} / none" for rate in EVIDENCE),
        *(f"density+regime / {pattern}" for pattern in PATTERN),
    }
    assert weights["density / none"] / weights["constant / none"] == pytest.approx(np.exp(2))
    posterior = Posterior(dataset, {"tags": stage})
    assert set(posterior.by_hypothesis("dispersal")) == set(EVIDENCE)
    assert set(posterior.by_hypothesis("distance")) == set(PATTERN)
