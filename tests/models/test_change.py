"""The tests of change, against SciPy and plain enumeration."""

from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import strayfit
from strayfit import InputError
from strayfit.inference.changes import ChangeEvidence, change_candidates, evidence_of, explanations
from strayfit.inference.fitting import Fitter
from strayfit.models.base import STANDARD, Parameter
from strayfit.models.change import switching
from strayfit.models.change.fishery import harvest_steps
from strayfit.models.climate import Climate
from strayfit.models.population.series import Series
from strayfit.simulation.fish import observe
from strayfit.simulation.regime_power import RegimeVerdict
from strayfit.summaries.effect_sizes import Effect
from tests.support import BRIEF, three_stocks

SOUGHT = {"name": "sought", "shift_year": "unknown"}


def fallen(harvest=None, **truth):
    truth = truth or {"highest_recruits": {"early": [20, 45, 12], "late": [7, 15, 4]}}
    world = three_stocks({"net_survival": -0.1, "productivity": 4.0} | truth)
    world = world.changed(harvest_rate=harvest) if harvest else world
    return observe(world, np.random.default_rng(1)).with_spec(sampler=BRIEF)


def tested(dataset, component, hypothesis):
    dataset = dataset.with_spec(**{component: {"hypotheses": [hypothesis, "no change"]}})
    return change_candidates(dataset, component, None, followed=True)[0]


tested.__test__ = False


@pytest.mark.parametrize("shifts", [1, 2])
def test_summing_out_the_dates_equals_trying_each(shifts):
    years, rng = 16, np.random.default_rng(0)
    staying, entering = rng.normal(size=(shifts + 1, years, 1)), rng.normal(size=(shifts, years, 1))
    hazard = switching.hazards(years, shifts, switching.EDGE)
    found = switching.forward(list(staying), list(entering), hazard, np)
    tried = list(combinations(range(switching.EDGE, years - switching.EDGE + 1), shifts))
    logs = []
    for dates in tried:
        each = staying[np.searchsorted(dates, range(years), "right"), range(years), 0]
        each[list(dates)] = entering[range(shifts), dates, 0]
        logs.append(each.sum())
    assert found.density.sum() == pytest.approx(special.logsumexp(logs, b=1 / len(tried)))
    last = np.bincount([dates[-1] for dates in tried], special.softmax(logs), years)
    np.testing.assert_allclose(found.shift_chances()[:, 0, -1], last, atol=1e-9)


@pytest.mark.parametrize("component", ["recruitment", "survival"])
def test_with_a_shift_of_nothing_its_date_changes_no_density(component):
    sought = tested(fallen(), component, SOUGHT | {"regime": "common"}).model
    given = tested(fallen(), component, {"name": "given", "regime": "common"}).model
    values = sought.prior_draws(2, np.random.default_rng(0))
    values |= {name: 0 * draws for name, draws in values.items() if name.endswith("_shift")}
    np.testing.assert_allclose(sought.pointwise(values), given.pointwise(values), atol=1e-6)


@pytest.mark.parametrize("mean", [0.0, 0.5, 0.9])
def test_the_evidence_for_a_normal_effect_is_the_exact_bayes_factor(mean):
    draws = np.random.default_rng(0).normal(mean, 0.3, (4000, 1))
    model = SimpleNamespace(parameters=[Parameter("shift", STANDARD, (1,))])
    found = evidence_of(SimpleNamespace(model=model, values={"shift": draws}), ["shift"])
    exact = stats.norm.logpdf(0) - stats.norm.logpdf(0, mean, 0.3)
    assert found.evidence == pytest.approx(exact, abs=0.25)


def test_chains_that_all_show_a_change_give_a_yes_however_much_more_some_show_it():
    rng = np.random.default_rng(0)
    model = SimpleNamespace(parameters=[Parameter("shift", STANDARD, (1,))])

    def found(*means):
        draws = np.concatenate([rng.normal(mean, 0.3, (1000, 1)) for mean in means])
        return evidence_of(SimpleNamespace(model=model, values={"shift": draws}), ["shift"])

    # All of the density at zero is the first chain's, so its error is as large as itself.
    uneven = found(0.9, 1.8, 1.8, 1.8)
    assert uneven.evidence_error == pytest.approx(np.log(2), abs=0.01)
    assert uneven.verdict == "yes"
    assert found(0.0, 1.8, 1.8, 1.8).verdict == "cannot tell"


def test_a_cut_in_fishing_is_found_where_it_came():
    (step,) = harvest_steps(Series(fallen()))
    assert (step.year, step.before, step.after) == pytest.approx((1986, 0.35, 0.15), abs=0.05)


@pytest.mark.parametrize(
    ("key", "claimed"),
    [
        (("dispersal, none", 0), False),
        (("dispersal, step", 0), True),
        (("no change, fishing cut", 0), False),
        (("recruitment changed", 2), True),
        (("recruitment changed", 3), False),  # an index cannot say which process it was
    ],
)
def test_one_seeded_case_of_each_verdict(key, claimed):
    (row,) = RegimeVerdict(seed=1, dating=False)(key)
    assert (row["verdict"] == "yes") == claimed
    assert row.get("verdict_on_other") != "yes"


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
    dataset = fallen(0.25, **truth).with_spec(regimes={"all": (1961, 2010)})
    fit = Fitter(dataset.spec)(tested(dataset, component, SOUGHT), scored=False)
    assert fit.model.dates(fit.values).query("1985 <= year <= 1987")["probability"].sum() > 0.8
    evidence = ChangeEvidence.of(fit)
    assert (evidence.answer, evidence.other.verdict == "yes") == ("yes", False)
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
    assert "for it. " in row.evidence and "Recruitment was 0." in row.evidence
    capacity = run.tables["consequences"].query("stock == 'Total'").set_index("answer")["median"]
    now = (
        run.tables["current"].query("stock == 'Total' and quantity == 'capacity'")["median"].item()
    )
    assert capacity["yes"] == pytest.approx(now, rel=0.1)
    assert now < 0.75 * run.tables["capacity"]["median"].iloc[-1]


def test_no_change_is_added_only_where_a_shift_has_nothing_to_answer_to():
    spec = strayfit.load_spec("example")
    assert len(explanations(spec, "recruitment")) == 4
    asked = spec.changed(survival={"hypotheses": [SOUGHT]})
    assert [h.name for h in explanations(asked, "survival")] == ["sought", "no change"]


def test_only_a_change_that_is_asked_about_or_dated_is_tested():
    hypotheses = ["constant", "regime", "regime_by_stock", SOUGHT]
    asked = {"text": "?", "component": "survival"}
    questions = [
        asked | {"yes": ["regime"], "no": ["constant"]},
        asked | {"yes": ["regime_by_stock"], "no": ["regime"]},
    ]
    dataset = fallen().with_spec(survival={"hypotheses": hypotheses}, questions=questions)
    found = change_candidates(dataset, "survival", None, followed=True)
    assert [candidate.label for candidate in found] == ["regime", "sought"]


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


def test_a_very_clear_shift_does_not_overflow():
    before = np.where(np.arange(60) < 20, 0.0, -50.0)[:, None]
    found = switching.forward([before, -50 - before], [-50 - before], switching.hazards(60, 1), np)
    assert found.density.sum() == pytest.approx(-np.log(60 - 2 * switching.EDGE + 1))
    assert found.shift_chances()[20, 0, 0] == pytest.approx(1)


def test_the_curve_is_free_unless_its_family_is_what_changed():
    """A hockey stick that is the wrong curve seems to shift when fishing is cut."""
    reversal = {"name": "x", "regime": "common", "family": {"early": "ricker", "late": "ware"}}
    of_survival = tested(fallen(), "survival", SOUGHT).model
    assert of_survival.curve.hypothesis.families == {"ware"}
    assert "dome_shift" not in {parameter.name for parameter in of_survival.parameters}
    assert tested(fallen(), "recruitment", reversal).model.curve.hypothesis.changes_family


def test_a_bound_names_the_contrast_that_it_is_for():
    logs = np.log(np.linspace(0.6, 1.4, 401))
    effect = Effect("Recruitment", "in late than in early", logs)
    assert effect.sentence.endswith("was 1.00 times as high in late as in early (0.64 to 1.36)")
    assert effect.ruled_out.endswith("a ratio under 0.62 or over 1.38 in late against early.")
