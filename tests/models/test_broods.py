"""Fish that spawn once: the likelihood, the state that an outlook starts from, and whole runs."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import strayfit
from strayfit.management.deviations import Normals
from strayfit.management.futures import futures_of
from strayfit.management.policy import Policy
from strayfit.management.reference import follow
from strayfit.models.broods import Broods
from strayfit.movement import Movement
from strayfit.plans.broods import MeanBroods
from strayfit.plans.choice import plan_of
from tests.support import BRIEF, CASES, spec_of

ONCE = {"life_cycle": "spawn_once"}
YEARS = np.arange(1990, 2010)
AGES = {"A": {3: 0.2, 4: 0.5, 5: 0.3}, "B": {4: 0.6, 5: 0.4}}
MOVING = np.array([[0.9, 0.1], [0.3, 0.7]])


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    rng = np.random.default_rng(2)
    table = pd.DataFrame({"stock": np.repeat(["A", "B"], 20), "brood_year": [*YEARS] * 2})
    table["spawners"] = rng.lognormal(np.repeat([9, 7.5], 20), 0.4)
    table["recruits"] = rng.lognormal(np.repeat([9.8, 8.6], 20), 0.25)
    table.loc[table["brood_year"] > 2004, "recruits"] = np.nan
    settings = {"unit": "fish", "life_history": ONCE | {"age_at_return": AGES}}
    folder = tmp_path_factory.mktemp("broods")
    return strayfit.check(spec_of(folder, settings, biomass=table.to_csv(index=False))).dataset


def model_and_draws(dataset, transition=None, count=1, **fixed):
    model = Broods(dataset, dataset.spec.recruitment.projected[0], transition)
    rng = np.random.default_rng(5)
    values = {p.name: rng.uniform(0.3, 0.7, p.shape) for p in model.parameters} | fixed
    return model, {name: np.stack([value] * count) for name, value in values.items()}


def mean_recruits(described, spawners):
    alpha, highest = (described[name].draws[0, 0] for name in ("productivity", "highest_recruits"))
    return alpha * spawners * np.exp(-spawners * alpha / (np.e * highest))


def test_the_likelihood_is_that_of_autocorrelated_and_shared_errors_about_the_mean_curve(dataset):
    model, values = model_and_draws(dataset)
    found = model.describe(values)["recruitment"]
    rho, shared = (found[f"recruit_{n}"].draws[0] for n in ("autocorrelation", "year_effect"))
    covariance = np.diag(found["recruit_noise"].draws[0] ** 2) + shared**2
    errors = np.log(model.recruits / mean_recruits(found, model.spawners))
    errors += np.diag(covariance) / (1 - rho**2) / 2
    expected = stats.multivariate_normal(cov=covariance).logpdf(errors[1:] - rho * errors[:-1])
    np.testing.assert_allclose(model.pointwise(values)[0, 1:], expected)


def test_a_count_on_arrival_is_the_rivers_own_fish_and_the_strays(dataset):
    model, values = model_and_draws(dataset, MOVING[None], noise_level=-1.0)
    own = mean_recruits(model.describe(values)["recruitment"], model.spawners) * np.diag(MOVING)
    born = np.linalg.solve(MOVING.T, model.recruits.T).T
    strays = born[:, ::-1] * [0.3, 0.1]
    many = {name: np.repeat(value, 20_000, axis=0) for name, value in values.items()}
    counts = model.replicate(many, np.random.default_rng(1))["recruits"].draws
    np.testing.assert_allclose(counts.mean(axis=0), (own + strays).ravel(), rtol=0.03)


def test_with_no_straying_where_recruits_are_counted_makes_no_difference(dataset):
    counted, values = model_and_draws(dataset, np.eye(2)[None])
    closed, _ = model_and_draws(dataset)
    np.testing.assert_allclose(counted.pointwise(values), closed.pointwise(values))


def test_the_outlooks_first_runs_are_the_right_broods_at_the_right_ages(dataset):
    model, values = model_and_draws(dataset, noise_level=-12.0, shared=0.0, autocorrelation=0.0)
    described = model.describe(values)
    draws = {name: own.draws for part in described.values() for name, own in part.items()}
    futures = futures_of(plan_of(dataset).fitted(draws), Normals.draw(3, 1, 2, 1), [None] * 3)
    runs = follow(futures, [Policy(rate=0.0)] * 3).spawners[..., 0]
    born = pd.DataFrame(mean_recruits(described["recruitment"], dataset.spawners(YEARS)), YEARS)
    for year, run in zip((2010, 2011, 2012), runs, strict=True):
        expected = [
            sum(share * born[j][year - age] for age, share in shares.items())
            for j, shares in enumerate(AGES.values())
        ]
        np.testing.assert_allclose(run, expected, rtol=1e-3)


def test_unfinished_broods_carry_on_from_the_last_whole_one(dataset):
    model, values = model_and_draws(dataset, count=4000, noise_level=-2.0, shared=0.1)
    found = model.describe(values)
    rho, own = values["autocorrelation"][0], found["recruitment"]["recruit_noise"].draws[0]
    variance = (own**2 + 0.01) / (1 - rho**2)
    last = np.log(model.recruits / mean_recruits(found["recruitment"], model.spawners))[-1]
    # The last whole brood is of 2004, and the last to have begun to return is of 2006.
    shock = found["states"]["last_recruit_shock"].draws
    np.testing.assert_allclose(shock.mean(axis=0), rho**2 * (last + variance / 2), atol=0.015)
    np.testing.assert_allclose(shock.var(axis=0), variance * (1 - rho**4), rtol=0.1)


def test_pairing_keeps_the_fish_that_reach_each_river():
    def straying(*rates):
        logits, pattern = stats.logistic.ppf([[rates]]), 1 - np.eye(2)[None, None]
        return Movement(np.ones(1), np.zeros(1, bool), logits, 0 * logits, pattern)

    recruits = np.array([[[1000.0, 200.0]]])
    pairing = MeanBroods(recruits, (1.0, 1.0), counted_on_arrival=True)
    factor = pairing.rebalancing([0], 0, straying(0.1, 0.3), straying(0.15, 0.2)).recruit_yield
    arrived = (recruits * factor)[0, 0] @ [[0.85, 0.15], [0.2, 0.8]]
    assert arrived == pytest.approx([960, 240])
    assert (pairing.rebalancing([0], 0, straying(0.1, 0.3), None).recruit_yield == 1).all()


def fitted(name, **life):
    spec = strayfit.load_spec(CASES / name).changed(
        life_history=ONCE | life, sampler=BRIEF, projection={"harvest_step": 0.05}
    )
    return strayfit.run(spec, quick=True, progress=False)


def holds(row, truth):
    return row["lower"] < truth < row["upper"]


def test_none_survives_spawning():
    run = fitted("salmon-survive-spawning", age_at_return={3: 0.2, 4: 0.5, 5: 0.3})
    points = run.tables["reference_points"].query("stock == 'River'").set_index("measure")
    assert "survival" not in run.tables
    assert holds(run.tables["capacity"].iloc[0], 20_000)
    truth = {"alpha": 3, "smsy": 8517, "sgen": 3427, "umsy": 0.468, "harvest_at_collapse": 0.667}
    assert [name for name, value in truth.items() if not holds(points.loc[name], value)] == []
    medians = points["median"]
    assert medians["smsy_linked"] == pytest.approx(medians["smsy"], rel=0.005)
    assert medians["alpha_median_curve"] < medians["alpha"]
    assert run.tables["advice"]["limit"][0] == pytest.approx(medians["sgen"], rel=0.01)


def test_a_sink_is_not_called_self_sustaining():
    run = fitted("salmon-sink-called-self-sustaining", recruits_counted_at="origin")
    unfished = run.tables["sources"].query("harvest_rate == 0").set_index("stock")
    assert unfished["self_sustaining"]["Sink"] < 0.5 < unfished["self_sustaining"]["Source"]
    capacity = run.tables["capacity"].set_index("stock")
    assert holds(capacity.loc["Source"], 18_833)
    assert holds(capacity.loc["Sink"], 3_999)
    closed = run.tables["closed_stocks"].query("structure == 'closed' and quantity == 'capacity'")
    assert closed.set_index("stock")["median"]["Sink"] == 0
    assert "Sink" not in set(run.tables["reference_points"].query("measure == 'sgen'")["stock"])


def test_the_example_is_reported_saved_and_compared(tmp_path, fabricate):
    path = strayfit.init(tmp_path, salmon=True)
    changes = {"regimes": {"early": [1981, 1999], "late": [2000]}}
    first = fabricate(path, tmp_path / "out", last_year=2024, **changes)
    run = fabricate(path, tmp_path / "out", **changes)
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    for part in ("SIMULATED", "Benchmarks", "mean curve", "spawner_recruit", "Since the last run"):
        assert part in page
    smax = strayfit.load(tmp_path / "out").draws["projection"]["smax"]
    np.testing.assert_allclose(smax.sel(regime="early"), smax.sel(regime="late"), rtol=1e-4)
    assert len(run.tables["broods"]) == len(first.tables["broods"]) + 4


def test_a_line_of_odd_years_has_a_run_in_every_year_of_its_outlook(fabricate):
    run = fabricate(CASES / "catch-given-said-missing", life_history=ONCE)
    assert (run.tables["outlook"]["lower"] > 0).all()
    assert any("every other year" in warning for warning in run.warnings)
