from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import strayfit
from strayfit import InputError, curves
from strayfit.management.packing import under
from strayfit.management.policy import Policy
from strayfit.management.reference import Path, follow
from strayfit.projection.draws import project
from strayfit.spec.management import Rule
from strayfit.summaries.advice.outlook import measures
from tests.support import ROOT

# The kernel has seven digits, and loses one each time that a catch takes nine tenths of a stock.
ROUNDING = 1e-4
POLICIES = [
    Policy(),
    Policy(rate=np.linspace(0.1, 0.6, 5), exact=True),
    Policy(rate=0.4, cutoff=25.0, cap=12.0),
    Policy(catch=60.0, escapement=10.0),
    Policy(rate=0.3, ramp_low=15.0, ramp_high=60.0),
]


@pytest.mark.parametrize("disperse", [False, True])
@pytest.mark.parametrize(
    "draws", [{}, {"year_classes": 0, "linear": 1, "intercept": 0.1, "slope": 0.002}]
)
def test_the_kernel_is_the_plain_loop(evaluate, draws, disperse):
    evaluation = evaluate(
        draws, {"recruits_disperse": disperse}, switch_to="cool", switch_year=2010
    )
    futures = evaluation.scenario().futures
    for policy in POLICIES:
        ours, plain = under(futures, policy), follow(futures, [policy] * 15)
        np.testing.assert_allclose(ours.spawners, plain.spawners, rtol=ROUNDING)
        np.testing.assert_allclose(ours.catch, plain.catch, rtol=ROUNDING, atol=ROUNDING)


def test_the_kernel_takes_a_users_own_curve(evaluate, monkeypatch):
    monkeypatch.setattr(curves, "custom_curves", {"root": lambda load, shape, xp: load**shape})
    shape = np.random.default_rng(0).uniform(0.3, 0.7, (len(evaluate().fitted), 2, 5))
    switching = evaluate({"family": 4, "shape": shape}, switch_to="cool", switch_year=2010)
    futures = switching.scenario().futures
    np.testing.assert_allclose(
        under(futures, POLICIES[1]).spawners,
        follow(futures, [POLICIES[1]] * 15).spawners,
        rtol=1e-4,
    )


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("productivity", ["current", "cool"])
def test_with_no_variation_it_is_the_deterministic_projector(evaluate, productivity, exact):
    evaluation = evaluate(variation=0, years=100, productivity=productivity)
    p = evaluation.fitted.parameters(evaluation.productivities[productivity])
    state = project(p, evaluation.dataset, [0.15])
    path = evaluation.scenario().under(Policy(0.15, exact=exact))
    # A draw that is near collapse takes more than a century to settle.
    settled = np.isclose(path.spawners[-1], path.spawners[-11], rtol=1e-4).all(axis=0)
    assert settled.mean() > 0.9
    np.testing.assert_allclose(path.spawners[-1].T[settled], state.spawners[settled, 0], rtol=2e-3)
    np.testing.assert_allclose(path.catch[-1].T[settled], state.catch[settled, 0], rtol=2e-3)


def test_each_kind_of_rule_by_hand(saved):
    dataset, estimates = saved[0].dataset, np.array([[10.0], [30], [50], [100]])

    def quotas(**rule):
        policy = Policy.of(Rule(name="x", **rule), dataset, np.full(5, 100.0))
        return policy.quota(estimates)[:, 1].tolist()  # GS, whose Cutoff is 21.2

    assert quotas(rate=0.2) == pytest.approx([2, 6, 10, 20])
    assert quotas(catch=20) == pytest.approx([10, 20, 20, 20])
    assert quotas(rate=0.2, cutoff=True) == pytest.approx([0, 6, 10, 20])
    assert quotas(rate=0.2, escapement={"GS": 28}) == pytest.approx([0, 2, 10, 20])
    assert quotas(escapement=0.4, levels="capacity") == pytest.approx([0, 0, 10, 60])
    assert quotas(rate=0.2, ramp=[0.2, 0.6], levels="capacity") == pytest.approx([0, 1.5, 7.5, 20])
    assert quotas(rate=0.2, cap={"GS": 8, "CC": 1}) == pytest.approx([2, 6, 8, 8])


def test_a_rule_sees_last_year_with_a_lasting_error_and_is_caught_with_another(evaluate):
    def logs(**errors):
        path = evaluate(years=60, **errors).scenario().under(Policy(rate=0.05))
        return np.log(path.catch[1:] / (0.05 * (path.spawners + path.catch)[:-1]))

    def memory(series):
        return np.corrcoef(series[1:].ravel(), series[:-1].ravel())[0, 1]

    np.testing.assert_allclose(logs(assessment_error=0, catch_error=0), 0, atol=1e-5)
    seen, caught = logs(catch_error=0), logs(assessment_error=0)
    assert (seen.std(), memory(seen), np.exp(seen).mean()) == pytest.approx(
        (0.25, 0.5, 1), abs=0.01
    )
    assert (caught.std(), memory(caught)) == pytest.approx((0.1, 0), abs=0.01)


def test_the_years_have_the_fitted_variation(evaluate):
    fitted = {"recruit_noise": 0.4, "recruit_year_effect": 0.3, "recruit_autocorrelation": 0.5}
    still = {"recruit_drift": 0, "recruit_shared_drift": 0}
    logs = np.log(evaluate(fitted | still, years=100).scenario().futures.years.strength[20:])
    assert (np.exp(logs).mean(), logs.var()) == pytest.approx((1, 0.25 / 0.75), abs=0.015)
    assert np.corrcoef(logs[..., 0].ravel(), logs[..., 1].ravel())[0, 1] == pytest.approx(
        0.36, abs=0.02
    )
    calm = dict.fromkeys([*fitted, "last_recruit_shock"], 0) | still | {"recruit_drift": 0.1}
    walk = np.log(evaluate(calm, years=25).scenario().futures.years.strength[-1])
    assert walk.std() == pytest.approx(0.5, rel=0.05)


def test_a_switch_changes_nothing_before_its_year(evaluate):
    steady, switched = (
        evaluate(**settings).scenario().under(Policy()).spawners
        for settings in ({}, {"switch_to": "cool", "switch_year": 2011})
    )
    np.testing.assert_array_equal(switched[:5], steady[:5])
    assert (switched[5] != steady[5]).mean() > 0.99


def test_measures_by_hand(evaluate):
    scenario = replace(evaluate().scenario(), limit=np.array([[5.0]]), upper=np.array([[9.0]]))
    path = Path(*np.array([[4.0, 6, 10, 8], [0, 2, 4, 2]]).reshape(2, 4, 1, 1))
    assert measures(path, scenario, ["A"]).iloc[0].tolist() == ["A", 0.75, 2, 1, 0.25, 0.25, 1]


def test_a_tuned_rate_is_the_highest_that_meets_the_objective(evaluate):
    scenario = evaluate(limit=0.2).scenario()  # so that all these made-up stocks can be fished
    rates = scenario.tuned().rates
    assert rates.min() > 0.02
    for extra, safe in ((0, True), (0.01, False)):
        path = follow(scenario.futures, [Policy(rates + extra, exact=True)] * 15)
        assert list((path.spawners > scenario.limit).mean(axis=(0, 2)) >= 0.7499) == [safe] * 5


def test_every_projected_run_has_the_tables_and_leads_with_the_risk(saved):
    run, folder = saved
    for name, columns in {
        "trajectory": "stock year median lower upper",
        "outlook": "rule stock year median lower upper below_limit below_cutoff",
        "rules": "rule stock above_limit mean_catch catch_variability closed",
        "safe_harvest": "productivity stock harvest_rate",
    }.items():
        assert (
            list(pd.read_csv(folder / "tables" / f"{name}.csv"))[: columns.count(" ") + 1]
            == columns.split()
        )
    assert list(run.tables["rules"]["rule"].unique()) == ["no fishing", "20% harvest"]
    assert list(run.tables["safe_harvest"]["productivity"].unique()) == ["current", "cool", "warm"]
    last = run.tables["trajectory"]["year"].max()
    assert run.findings[0].startswith("The advised harvest rate")
    assert any(text.startswith(f"Over {last + 1}-{last + 15}") for text in run.findings)
    assert any(f"mean productivity of 1951-{last}" in text for text in run.findings)
    assert not any(word in text for text in run.findings for word in ("MSY", "settle", "resilient"))
    marked = run.tables["reference_points"].groupby("measure")["set_by_prior"].all()
    assert marked[["harvest_at_msy", "harvest_at_cutoff", "harvest_at_collapse"]].all()
    costs = run.tables["neighbour_costs"].pivot(index="fished", columns="stock", values="median")
    assert (costs.idxmax(axis=1) == costs.index).all()
    assert costs.loc["GS", "WCVI"] > costs.loc["PRD", "WCVI"] > 0


def test_another_rule_needs_no_refit_and_meets_the_same_years(saved, tmp_path, monkeypatch):
    run, folder = saved
    monkeypatch.setattr(
        "strayfit.inference.fitting.sample", lambda *_, **__: pytest.fail("sampled")
    )
    (tmp_path / "rules.toml").write_text(
        '[[rules]]\nname = "ramp"\nrate = 0.3\nramp = [0.3, 0.6]\n'
        'levels = "capacity"\ntune = true\n'
        '[[rules]]\nname = "20% harvest"\nrate = 0.2\n'
    )
    again = strayfit.outlook(folder, tmp_path / "rules.toml", tmp_path / "out")
    rules = again.tables["rules"].set_index(["rule", "stock"])
    pd.testing.assert_frame_equal(
        rules.loc["20% harvest"],
        run.tables["rules"].set_index(["rule", "stock"]).loc["20% harvest"],
    )
    fished = rules.loc["ramp, tuned"].query("mean_catch > 0")  # a weak stock may fail unfished
    assert len(fished) >= 4
    assert fished["above_limit"].between(0.75, 0.76).all()
    assert "'ramp'" in " ".join(strayfit.load(tmp_path / "out").findings)
    assert not any("no fishing'" in text for text in again.findings)


def test_where_even_no_fishing_fails_it_says_so(saved):
    run = strayfit.outlook(saved[0], {"outlook": {"limit_biomass": {"QCI": 200}}})
    row = run.tables["safe_harvest"].query("stock == 'QCI'").iloc[0]
    assert (row["harvest_rate"], row["status"]) == (0, "fails with no fishing")
    assert any("No fishing is advised for QCI: even with no fishing" in t for t in run.findings)


def test_a_run_of_format_1_gets_an_outlook():
    run = strayfit.outlook(ROOT / "tests" / "stored" / "format-1" / "posterior.nc")
    assert run.tables["advice"]["advised_rate"].gt(0).any()
    means = run.tables["outlook"].groupby("rule", sort=False)["median"].mean()
    assert means["no fishing"] > means["20% harvest"] > 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rules": [{"name": "x", "rate": 20}]}, r"rate of 20.*0\.2 for 20%"),
        ({"rules": [{"name": "x", "rate": {"GS": 1.2}}]}, "rate of 1.2"),
        ({"rules": [{"name": "x", "rate": -0.1}]}, "not a number of 0 or more"),
        ({"rules": [{"name": "x", "rate": "20%"}]}, "not a number"),
        ({"rules": [{"name": "x", "rate": 0.2, "ramp": [60, 30]}]}, "lower level first"),
        ({"rules": [{"name": "x", "rate": 0.2, "cap": {"WCV": 2}}]}, "Did you mean 'WCVI'"),
        ({"rules": [{"name": "x", "rate": {"GS": 0.2}}]}, "says nothing of WCVI"),
        ({"rules": [{"name": "x", "rate": 0.2, "catch": 3}]}, "use `cap`"),
        ({"rules": [{"name": "x", "cap": 3}]}, "takes no fish"),
        ({"rules": [{"name": "x", "catch": 3, "tune": True}]}, "no top rate"),
        ({"rules": [{"name": "x", "rate": 0.2, "ramp": [0.3, 0.6]}]}, 'levels = "capacity"'),
        (
            {"rules": [{"name": "x", "rate": 0.2, "cutoff": 30, "levels": "capacity"}]},
            "Give shares",
        ),
        ({"rules": [{"name": "x", "catch": 5000}]}, "Give it in kt"),
        ({"rules": [{"name": "x", "rate": 0.1}, {"name": "x", "rate": 0.2}]}, "Rename one"),
        ({"outlook": {"productivity": "wram"}}, "Did you mean 'warm'"),
        ({"outlook": {"switch_to": "cool"}}, "needs both"),
        ({"outlook": {"switch_to": "cool", "switch_year": 1990}}, "from 2006 to 2020"),
    ],
)
def test_a_bad_rule_is_refused_before_sampling_with_its_remedy(saved, changes, message):
    with pytest.raises(InputError, match=message):
        strayfit.check(strayfit.load_spec("example").changed(**changes))
    with pytest.raises(InputError, match=message):
        strayfit.outlook(saved[0], changes)
