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


def test_six_fits_compare_four_rates_and_three_patterns():
    dataset = strayfit.check("coded-wire").dataset.with_spec(distance={"hypotheses": list(PATTERN)})
    stage = fit_stage("tags", plan.movement_candidates(dataset)["tags"], Scorer(dataset.spec))
    weights = {fit.label: weight for fit, weight in zip(stage.fits, stage.weights, strict=True)}
    assert set(weights) == {
        *(f"{rate} / none" for rate in EVIDENCE),
        *(f"density+regime / {pattern}" for pattern in PATTERN),
    }
    assert weights["density / none"] / weights["constant / none"] == pytest.approx(np.exp(2))
    posterior = Posterior(dataset, {"tags": stage})
    assert set(posterior.by_hypothesis("dispersal")) == set(EVIDENCE)
    assert set(posterior.by_hypothesis("distance")) == set(PATTERN)
