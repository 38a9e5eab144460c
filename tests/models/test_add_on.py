"""The model that CONTRIBUTING.md adds, registered with one line and run."""

import re

import numpy as np
import pytest

import strayfit
from strayfit import InputError
from strayfit.models.registry import ADD_ONS
from tests.support import BRIEF, ROOT


@pytest.fixture
def spec():
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "CONTRIBUTING.md").read_text(), re.DOTALL)
    exec(code, names := {})
    ADD_ONS.append(names["MeanHarvest"])
    no_tags = {key: [] for key in ("dispersal_rates", "strays")}
    yield strayfit.load_spec("example").changed(
        data=no_tags,
        sampler=BRIEF,
        population={"model": "mass_balance"},
        recruitment={"hypotheses": ["ricker"]},
        projection={"harvest_step": 0.25},
        companions={"models": ["harvest"]},
    )
    ADD_ONS.pop()


def test_it_is_fitted_compared_reported_and_stored(spec, tmp_path):
    wide = {"distribution": "Normal", "mu": 0, "sigma": 3}
    run = strayfit.run(spec.changed(priors={"harvest_level": wide}), tmp_path, progress=False)
    rates = run.dataset.harvest_rates(run.dataset.years)
    assert run.tables["harvest"]["median"].mean() == pytest.approx(
        np.exp(np.log(rates[rates > 0]).mean()), rel=0.1
    )
    assert len(run.tables["hypotheses"].query("component == 'harvest'")) == 2
    assert "Normal(mu=0, sigma=3)" in set(run.tables["priors"]["distribution"])
    assert "The typical harvest rate" in (tmp_path / "appendix.html").read_text(encoding="utf-8")
    assert "log_rate" in strayfit.load(tmp_path).model("harvest", "common").named_vars


def test_its_calibration_case_comes_free(spec):
    design = strayfit.check(spec).dataset
    model, truth = ADD_ONS[-1].calibration_case(design, 0, np.random.default_rng(0))
    assert model.data["log_rate"].mean() == pytest.approx(truth["level"].mean(), abs=0.2)


def test_a_misspelt_prior_or_model_is_refused(spec):
    with pytest.raises(InputError, match=r"harvest_levl.*harvest_level"):
        strayfit.check(
            spec.changed(priors={"harvest_levl": {"distribution": "HalfNormal", "sigma": 1}})
        )
    with pytest.raises(InputError, match=r"unknown model 'harvst'"):
        strayfit.check(spec.changed(companions={"models": ["harvst"]}))
