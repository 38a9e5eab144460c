from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import strayfit
from strayfit.inference.posterior import Posterior, Stage
from strayfit.trust import forecasts, retrospective, sensitivity, sources
from tests.support import BRIEF


def test_mohns_rho_by_hand():
    peeled = np.array([[110, 45], [120, 50], [85, 40]])
    # (0.1 + 0.2 - 0.15) / 3, and (-0.1 + 0 - 0.2) / 3
    assert retrospective.mohns_rho(peeled, np.array([100, 50])) == pytest.approx([0.05, -0.1])


def test_forecast_skill_by_hand():
    rows = pd.DataFrame({"median": [2, 8], "last_year": [1, 16], "observed": [4, 4]})
    found = forecasts.skill(rows.assign(lower=[1, 5], upper=[5, 9]))
    assert list(found[["scaled_error", "covered"]]) == pytest.approx([0.5, 0.5])


def test_a_peel_knows_nothing_of_later_years():
    peeled = forecasts.peel(strayfit.check("coded-wire").dataset, 2002)
    latest = {
        key: peeled.tables[key]["year"].max() for key in ("biomass", "recoveries", "releases")
    }
    assert (latest, peeled.spec.tags.last_year) == (
        {"biomass": 2002, "recoveries": 2002, "releases": 2001},
        2002,
    )


@pytest.mark.parametrize(
    ("chances", "lead"),
    [
        ([0.96, 0.99], "The sources agree that total capacity fell"),
        ([0.01, 0.04], "The sources agree that total capacity rose"),
        ([0.9, 0.3], "No source shows"),
        ([0.97, 0.7], "The sources do not agree that total capacity fell"),
        ([0.97, 0.2], "The sources do not agree that total capacity fell"),
    ],
)
def test_sources_agree_only_if_each_is_sure(chances, lead):
    rows = pd.DataFrame({"source": ["a", "b"], "probability_fell": chances})
    assert sources.agreement(rows.assign(from_regime="x", regime="y")).startswith(lead)


def test_checks_that_refit_repeat_only_the_first_curve():
    model = SimpleNamespace(components=("recruitment", "survival"))
    fits = [SimpleNamespace(model=model, label=name) for name in ("ricker", "ware")]
    posterior = Posterior(None, {"population": Stage(fits, np.array([0.5, 0.5]))})
    assert posterior.leading.weights == {"population": {"ricker": 1, "ware": 0}}


def test_power_scaling_tells_a_prior_that_matters_from_one_that_does_not():
    draws = np.random.default_rng(0).normal(size=(4000, 1))
    assert sensitivity.power_sensitivity(draws, -(draws[:, 0] ** 2) / 2) > sensitivity.THRESHOLD
    assert sensitivity.power_sensitivity(draws, -((draws[:, 0] / 10) ** 2) / 2) < 0.005


def test_peels_forecasts_and_shares_on_a_real_fit(three):
    _, spec, _ = three
    run = strayfit.run(spec.changed(checks={"retrospective": 2, "hindcast": 2}), progress=False)
    peels, rho = run.tables["retrospective"].query("stock == 'Total'"), run.tables["mohns_rho"]
    medians = peels.set_index("years_removed")["median"]
    assert rho["rho"].iloc[-1] == pytest.approx((medians[1] + medians[2]) / 2 / medians[0] - 1)
    hindcast = run.tables["hindcast"].query("years_ahead == 1")
    assert set(hindcast["year"]) == {2009, 2010}
    assert (hindcast["median"] / hindcast["observed"]).between(0.7, 1.4).all()
    shares = run.tables["contributions"].groupby(["quantity", "regime", "stock"])["share"]
    np.testing.assert_allclose(shares.sum(), 1)
    total = run.tables["contributions"].query("quantity == 'capacity' and stock == 'Total'")
    assert total.query("component == 'distance'")["share"].max() < 0.05  # it only moves fish about


def test_checks_fail_and_advise_when_a_prior_is_absurd():
    example = strayfit.load_spec("example")
    spec = example.changed(
        data={"biomass": [], "strays": []},
        sampler=BRIEF,
        dispersal={"hypotheses": ["constant"]},
        priors={
            "dispersal_intercept": {"distribution": "Normal", "mu": 3, "sigma": 0.02},
            "dispersal_precision": {"distribution": "LogNormal", "mu": 4, "sigma": 0.02},
        },
    )
    said = strayfit.run(spec, progress=False).statements("predictive", "trust")
    failed = said[said["verdict"] == "fail"]
    assert failed["text"].str.contains("Prior predictive").any()
    assert "predictive" in set(failed["section"])
    assert (failed["advice"] != "").all()
    assert said["text"].str.contains("QCI 1990 put back").any()


def test_a_regime_without_tags_is_marked_as_predicted(fabricate):
    run = fabricate(
        "example",
        regimes={"cool": (1945, 1976), "warm": (1977, 1995), "late": (1996, 2005)},
        recruitment={"hypotheses": ["ricker"]},
    )
    predicted = run.tables["movement"].groupby("regime")["predicted"].all()
    pd.testing.assert_series_equal(
        predicted,
        pd.Series({"cool": False, "late": True, "warm": False}),
        check_names=False,
        check_index_type=False,
    )
    assert any("Dispersal in late is predicted" in text for text in run.warnings)


def test_survival_that_does_not_balance_the_series_is_a_warning(three):
    spec = three[1].changed(population={"model": "mass_balance"}, checks={"hindcast": 1})
    run = strayfit.run(spec, progress=False)
    assert not any("probably too" in text for text in run.warnings)
    assert (
        (run.tables["hindcast"]["median"] / run.tables["hindcast"]["observed"])
        .between(0.7, 1.4)
        .all()
    )
    assert {"trajectory", "outlook", "rules", "safe_harvest"} <= set(run.tables)
    prior = {"distribution": "Normal", "mu": 0.15, "sigma": 0.001}
    forced = strayfit.run(spec.changed(priors={"survival_level": prior}), progress=False)
    assert any("mass balance" in text and "too high" in text for text in forced.warnings)
