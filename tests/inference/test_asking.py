"""From a spec's rival hypotheses to verdicts, consequences and further questions."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import strayfit
from strayfit import dynamics
from strayfit.cli import app
from strayfit.dataset import Dataset
from strayfit.inference import asking, plan
from strayfit.inference.changes import Rivals
from strayfit.inference.diagnostics import QUICK
from strayfit.inference.fitting import Fitter
from strayfit.inference.posterior import Posterior
from strayfit.inference.stages import fit_posterior
from strayfit.management.evaluation import Evaluation
from strayfit.models.base import Quantity
from strayfit.simulation.fish import observe
from strayfit.spec.hypotheses import Question
from strayfit.summaries.comparison.change_verdicts import change_answer
from strayfit.summaries.comparison.consequences import at_levels, consequences
from strayfit.summaries.comparison.freed_curves import curve_answer
from strayfit.summaries.comparison.questions import answers
from strayfit.summaries.comparison.usual_questions import of_series
from strayfit.support.progress import SILENT
from tests.models.test_change import HYPOTHESES, series, step, weighed
from tests.support import BRIEF, three_stocks

SOUGHT = {"name": "sought", "shift_year": "unknown"}
FEW_TAGS = {"dispersal": {"hypotheses": ["density"]}, "distance": {"hypotheses": ["common"]}}


@pytest.fixture(scope="module")
def asked(fabricate, tmp_path_factory):
    """The example as it is, and with rival hypotheses. The draws are made up."""
    folder = tmp_path_factory.mktemp("asked")
    rivals = {
        "recruitment": {"hypotheses": ["no change", "step"]},
        "survival": {"hypotheses": ["constant", SOUGHT]},
    }
    plain = fabricate("example", **FEW_TAGS)
    return plain, fabricate("example", folder, **FEW_TAGS, **rivals), folder


def test_to_ask_leaves_the_examples_capacity_and_advice_as_they_were(asked):
    plain, run, _ = asked
    for name in ("capacity", "current", "advice"):
        pd.testing.assert_frame_equal(plain.tables[name], run.tables[name])
    assert "comparison" not in set(plain.tables["diagnostics"]["component"])
    assert list(run.tables["diagnostics"]["component"]).count("comparison") == 1
    totals = run.tables["hypotheses"].groupby("component")[["probability", "weight"]].sum()
    np.testing.assert_allclose(totals, 1)
    converged = run.tables["diagnostics"].query("component == 'comparison'")["converged"].item()
    said = run.tables["questions"].query("component == 'survival'")["evidence"].iloc[0]
    assert ("failed its checks" in said) != converged
    assert {"survival.effect_size", "harvest_change"} <= set(run.tables["priors"]["prior"])
    assert set(run.tables["consequences"]["hypothesis"]) >= {"step", "sought", "constant"}


def test_a_further_question_gets_the_odds_that_it_would_have_had_in_the_spec(asked):
    plain, run, folder = asked
    again = strayfit.ask(folder, "survival", shift_year="unknown").tables["questions"]
    first = run.tables["questions"].set_index("question").loc[again["question"]]
    assert len(again) == 2
    np.testing.assert_allclose(again["weight_of_evidence"], first["weight_of_evidence"], atol=1e-3)
    with pytest.raises(strayfit.InputError, match="made no comparison"):
        strayfit.ask(plain, "survival")
    with pytest.raises(strayfit.InputError, match="without a refit"):
        strayfit.ask(run, "recruitment", acts_on="capacity")


def test_a_new_index_is_asked_about_from_the_shell(asked, tmp_path):
    years = np.arange(1940, 2010)
    pd.DataFrame({"year": years, "pdo": np.sin(years)}).to_csv(tmp_path / "pdo.csv", index=False)
    options = ["--covariates", tmp_path / "pdo.csv", "--covariate", "pdo", "--lag", 1]
    arguments = ["ask", asked[2], "recruitment", *options, "--out", tmp_path / "answer"]
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert "Does recruitment follow pdo?" in result.output
    assert "pdo lag 1" in (tmp_path / "answer" / "answer.html").read_text(encoding="utf-8")


def test_a_lasting_error_in_biomass_multiplies_survivors_and_newcomers_once(asked):
    fitted = asked[0].population[:5].with_movement(None)
    of_recruits, of_biomass = np.full((5, 5), 0.3), np.full((5, 5), -0.2)
    before, after = (
        each.rates(fitted.life)
        for each in (fitted.parameters("warm"), at_levels(fitted, of_recruits, of_biomass).current)
    )
    moved = at_levels(fitted, of_recruits, of_biomass).recent_change.log_recruits
    newcomers = np.exp(moved) * dynamics.steady_entry(after) / dynamics.steady_entry(before)
    np.testing.assert_allclose(newcomers, np.exp(0.3 - 0.2))
    np.testing.assert_allclose(after.growth / before.growth, np.exp(-0.2))


def answer_to(rivals: Rivals, yes, no):
    return change_answer(rivals, Question(text="?", component="survival", yes=yes, no=no), True)


@pytest.mark.parametrize(("size", "verdict"), [(0.167, "cannot tell"), (0.24, "yes")])
def test_a_verdict_that_another_prior_overturns_is_withheld(size, verdict):
    rivals = weighed(series(-size * step(2009), draws=20), HYPOTHESES[:3])
    answer = answer_to(rivals, ["named"], ["no change"])
    assert np.exp(answer.measures["weight_of_evidence"]) > 3
    assert answer.verdict == verdict
    assert ("double_size" in answer.measures["overturned_by"]) == (verdict != "yes")


def test_a_slow_decline_is_not_taken_for_a_step():
    rivals = weighed(series(np.repeat(np.linspace(0.5, -0.5, 16), 3), draws=20), HYPOTHESES[:3])
    assert rivals.odds(["named"], ["no change"]).verdict == "yes"
    assert answer_to(rivals, ["named"], ["no change"]).verdict != "yes"


def test_with_no_date_a_slow_decline_is_a_change_but_not_a_shift():
    errors = series(np.repeat(np.linspace(0.5, -0.5, 16), 3), draws=20)
    rivals = weighed(errors, ["no change", "drift", SOUGHT])
    changed, shifted = (
        change_answer(rivals, question, True)
        for question in of_series("survival", list(rivals.hypotheses.values()))
    )
    assert changed.verdict == "yes"
    assert "That was" not in " ".join(changed.sentences)
    assert shifted.verdict != "yes"


def test_whether_stocks_differ_is_answered_about_stocks():
    errors = series(0.5 * step(2009, (1, 0, -1)), draws=100)
    answer = answer_to(
        weighed(errors, ["regime", "regime_by_stock"]), ["regime_by_stock"], ["regime"]
    )
    assert (answer.verdict, answer.effect.case) == ("yes", "for A than for C")


def fallen(stocks, **columns):
    """Recruits fall to a third for broods from 1986."""
    world = three_stocks({"highest_recruits": {"early": [20, 45, 12], "late": [7, 15, 4]}})
    dataset = observe(world, np.random.default_rng(1))
    biomass = dataset.tables["biomass"].assign(**columns)
    tables = {
        "stocks": dataset.tables["stocks"].iloc[:stocks],
        "biomass": biomass[biomass["stock"].isin(dataset.stocks[:stocks])],
    }
    return Dataset(dataset.spec, tables).with_spec(sampler=BRIEF | {"draws": 200, "tune": 150})


def test_recruits_with_no_catch_show_their_shift_and_its_date():
    dataset = fallen(3, catch=np.nan).with_spec(recruitment={"hypotheses": ["step", SOUGHT]})
    fitter = Fitter(dataset.spec, limits=QUICK)
    posterior = asking.with_comparison(Posterior(dataset, {}), fitter, SILENT)
    table = answers(posterior, None).tables["questions"]
    assert list(table["answer"]) == ["yes", "yes", "yes"]
    assert table["median"].between(0.25, 0.55).all()
    shifts = posterior.dataset.shifts
    assert shifts.query("1984 <= year <= 1988")["probability"].sum() > 0.8


def test_a_lone_stock_is_projected_under_the_shift_that_it_shows():
    dataset = fallen(1).with_spec(
        regimes={"all": (1961, 2010)},
        recruitment={"hypotheses": [SOUGHT | {"projected": True}], "drift": False},
    )
    posterior = fit_posterior(dataset, Fitter(dataset.spec, limits=QUICK))
    assert posterior.rivals["recruitment"].probability("sought")[0] > 0.5
    assert np.median(posterior.population.recent_change.log_recruits) < -0.2
    meant = consequences(posterior, None).tables["consequences"].query("stock == 'Total'")
    own = np.median(Evaluation(posterior.population).capacity("current"))
    assert meant.set_index("hypothesis")["median"]["sought"] == pytest.approx(own, rel=0.3)


@pytest.mark.parametrize(("moved", "verdict"), [(0.3, "yes"), (-0.3, "no")])
def test_a_reversal_of_shape_is_judged_by_where_the_freed_weights_went(moved, verdict):
    reversal = {
        "name": "reversal",
        "family": {"early": "ricker", "late": "hockey_stick"},
        "family_by_stock": {"South": {"early": "hockey_stick", "late": "ricker"}},
    }
    dataset = fallen(3).with_spec(recruitment={"hypotheses": ["step", reversal]})
    ((names, candidate),) = plan.freed_candidates(dataset, None)
    assert names == ["reversal"]
    assert next(p.shape for p in candidate.model.parameters if p.name == "blend_ricker") == (2, 3)
    dome = 0.4 + moved / 2 * np.outer([1, -1], [1, 1, -1]) + np.zeros((50, 1, 1))
    weights = {"ricker": dome, "hockey_stick": 0.8 - dome, "beverton_holt": 0.2 + 0 * dome}
    described = {f"{name}_weight": Quantity((), draws) for name, draws in weights.items()}
    fit = SimpleNamespace(model=candidate.model, described={"recruitment": described})
    posterior = replace(Posterior(dataset, {}), freed={"reversal": fit})
    answer = curve_answer(posterior, *dataset.spec.recruitment.hypotheses[1::-1])
    assert (answer.verdict, answer.measures["median"]) == (verdict, pytest.approx(moved))
