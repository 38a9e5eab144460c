"""The models on which explanations of change are compared, against SciPy and plain enumeration."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from strayfit.inference.rivals import explanations, rival_candidates
from strayfit.models.rivals import switching

import strayfit
from strayfit import InputError
from strayfit.inference import plan
from strayfit.inference.fitting import Fitter
from strayfit.models.climate import Climate
from strayfit.simulation.fish import observe
from tests.support import BRIEF, three_stocks

SOUGHT = {"name": "sought", "shift_year": "unknown"}


def fallen(seed=1, **truth):
    truth = truth or {"highest_recruits": {"early": [20, 45, 12], "late": [7, 15, 4]}}
    world = three_stocks({"net_survival": -0.1, "productivity": 4.0} | truth)
    return observe(world, np.random.default_rng(seed)).with_spec(sampler=BRIEF)


def rival(dataset, component, hypothesis):
    dataset = dataset.with_spec(**{component: {"hypotheses": [hypothesis]}})
    return rival_candidates(dataset, component, plan.mean_movement(dataset, {}))[0]


def until(dataset, last):
    return dataset.with_tables(biomass=dataset.tables["biomass"].query("year <= @last"))


def test_a_year_is_multivariate_t():
    model = rival(fallen(), "recruitment", "step").model
    values = model.prior_draws(1, np.random.default_rng(0))
    own, shared, rho = (part[0] for part in model.residuals.shocks.scales(values, np))
    residual = model.fitted(values, model.data, model.data["design"], np).residual[0]
    exact = stats.multivariate_t(rho * residual[6], np.diag(own**2) + shared**2, df=switching.TAIL)
    assert model.pointwise(values)[0, 7] == pytest.approx(exact.logpdf(residual[7]))


@pytest.mark.parametrize("shifts", [1, 2])
def test_summing_out_the_dates_equals_trying_each(shifts):
    model = rival(until(fallen(), 1976), "recruitment", SOUGHT | {"shifts": shifts}).model
    values, years = model.prior_draws(1, np.random.default_rng(0)), len(model.years)
    tried = list(combinations(range(switching.EDGE, years - switching.EDGE + 1), shifts))
    logs = []
    for dates in tried:
        design = np.eye(shifts + 1)[np.searchsorted(dates, range(years), "right")] - 1 / (
            shifts + 1
        )
        residual = model.fitted(values, model.data, design, np).residual
        surprises = model.residuals.surprises(residual, residual, None, values, model.data, np)
        logs.append(switching.student(surprises, model.data, np).sum())
    assert model.pointwise(values).sum() == pytest.approx(special.logsumexp(logs, b=1 / len(tried)))
    last = np.bincount([dates[-1] for dates in tried], special.softmax(logs), years)
    np.testing.assert_allclose(
        model.dates(values).query("shift == @shifts")["probability"], last, atol=1e-9
    )


def test_with_a_shift_of_nothing_each_stocks_own_dates_change_no_density():
    own, plain = (
        rival(fallen(), "recruitment", each).model
        for each in (SOUGHT | {"shift_dates": "by_stock"}, "no change")
    )
    values = own.prior_draws(2, np.random.default_rng(0))
    values |= {name: 0 * draws for name, draws in values.items() if name.endswith("_shift")}
    np.testing.assert_allclose(own.pointwise(values), plain.pointwise(values))


def with_later_years_changed(dataset):
    biomass = dataset.tables["biomass"].copy()
    biomass.loc[biomass["year"] >= 1979, ["spawners", "recruits", "catch"]] *= [3, 0.2, 5]
    return dataset.with_tables(biomass=biomass)


@pytest.mark.parametrize("component", ["recruitment", "survival"])
@pytest.mark.parametrize("hypothesis", ["step", "drift", SOUGHT])
def test_no_density_knows_a_later_year(component, hypothesis):
    one, other = (
        rival(d, component, hypothesis).model
        for d in (fallen(), with_later_years_changed(fallen()))
    )
    values, early = one.prior_draws(3, np.random.default_rng(0)), one.years < 1977
    np.testing.assert_allclose(one.pointwise(values)[:, early], other.pointwise(values)[:, early])
    assert not np.allclose(one.pointwise(values), other.pointwise(values))


@pytest.mark.parametrize("component", ["recruitment", "survival"])
def test_no_leave_future_out_score_knows_a_later_year(component):
    short = until(fallen(), 1981)
    one, other = (
        Fitter(short.spec, cached=False)(rival(each, component, "no change")).score.elpd
        for each in (short, with_later_years_changed(short))
    )
    np.testing.assert_allclose(one[:6], other[:6], atol=1e-6)
    assert abs(one[-1] - other[-1]) > 0.1


@pytest.mark.parametrize(
    ("component", "truth", "ratio"),
    [
        ("recruitment", {}, 1 / 3),
        (
            "survival",
            {"highest_recruits": [20, 45, 12], "net_survival": {"early": 0, "late": -0.4}},
            np.exp(-0.4),
        ),
    ],
)
def test_a_shift_is_dated_and_measured_with_no_regimes_given(component, truth, ratio):
    dataset = fallen(**truth).with_spec(regimes={"all": (1961, 2010)})
    fit = Fitter(dataset.spec)(rival(dataset, component, SOUGHT), scored=False)
    assert fit.model.dates(fit.values).query("1985 <= year <= 1987")["probability"].sum() > 0.8
    (change,) = fit.model.changes(fit.values).values()
    assert np.exp(np.median(change)) == pytest.approx(ratio, rel=0.25)


def test_a_run_answers_with_the_effect_the_date_and_what_it_changes(tmp_path):
    strayfit.simulate(
        three_stocks({"highest_recruits": {"early": [20, 45, 12], "late": [7, 15, 4]}}), tmp_path
    )
    spec = strayfit.load_spec(tmp_path).changed(
        regimes={"all": (1961, 2010)},
        sampler=BRIEF,
        data={"dispersal_rates": [], "strays": []},
        recruitment={"hypotheses": [SOUGHT, "no change"]},
        projection={"harvest_step": 0.2},
    )
    run = strayfit.run(spec, quick=True, progress=False)
    assert run.tables["shifts"]["probability"].sum() == pytest.approx(1)
    (row,) = run.tables["questions"].itertuples()
    assert (row.answer, row.lower < 1 / 3 < row.upper) == ("yes", True)
    assert row.evidence.startswith("Recruitment was 0.")
    assert list(run.tables["hypotheses"]["projected"]) == [True, True, False]
    capacity = run.tables["consequences"].query("stock == 'Total'").set_index("answer")["median"]
    now = (
        run.tables["current"].query("stock == 'Total' and quantity == 'capacity'")["median"].item()
    )
    assert capacity["yes"] == pytest.approx(now, rel=0.1)
    assert now < 0.75 * run.tables["capacity"]["median"].iloc[-1]


def test_fair_rivals_are_added_only_where_change_is_in_question():
    spec = strayfit.load_spec("example")
    assert len(explanations(spec, "recruitment")) == 4
    asked = spec.changed(survival={"hypotheses": ["regime", "constant"]})
    assert [h.name for h in explanations(asked, "survival")] == ["regime", "constant", "drift"]


def test_a_lag_takes_the_covariate_of_earlier_years():
    years = np.arange(1959, 2009)
    dataset = fallen().with_tables(
        covariates=pd.DataFrame({"name": "sst", "year": years, "value": 1.0 * (years == 1970)})
    )
    lagged = dataset.with_spec(
        survival={"hypotheses": [{"name": "x", "covariate": "sst", "lag": 2}]}
    )
    design = Climate(lagged, lagged.spec.survival.hypotheses[0]).design(dataset.years)
    assert dataset.years[design[:, 0].argmax()] == 1972


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"dispersal": {"hypotheses": [SOUGHT]}}, "only recruitment and survival"),
        ({"survival": {"hypotheses": [{"name": "x", "shifts": 2}]}}, 'need shift_year = "unknown"'),
        ({"survival": {"hypotheses": [{"name": "x", "lag": 2}]}}, "a lag needs a covariate"),
        ({"survival": {"hypotheses": [SOUGHT | {"projected": False}]}}, "must be projected"),
    ],
)
def test_a_hypothesis_that_makes_no_sense_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        strayfit.load_spec("example").changed(**changes)
