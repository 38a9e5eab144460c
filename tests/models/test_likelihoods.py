"""Each likelihood against SciPy's distributions and plain loops."""

import numpy as np
import pytest
from scipy import stats

import strayfit
from strayfit import InputError
from strayfit.inference import plan
from strayfit.inference.meaningful import supported
from strayfit.inputs.ledger import Ledger
from strayfit.models.climate import Climate
from strayfit.models.recruitment import Recruitment
from strayfit.models.residuals import Residuals
from strayfit.plans.curves import Curves
from strayfit.simulation.fish import mean_recruits
from strayfit.spec import Spec
from strayfit.spec.movement import DispersalHypothesis
from strayfit.spec.priors import Priors
from tests.support import spec_of


def one_draw(model):
    values = model.prior_draws(1, np.random.default_rng(3))
    described = {k: v[0] for part in model.describe(values).values() for k, (_, v) in part.items()}
    return values, described


@pytest.fixture(scope="module")
def example():
    return strayfit.check("example").dataset


def test_rates_are_beta_or_beta_binomial(example):
    rates = example.tables["dispersal_rates"]
    dataset = example.with_tables(
        dispersal_rates=rates.assign(recovered=np.where(rates["year"] > 1980, 1000, np.nan))
    )
    model = plan.movement_candidates(dataset)["dispersal"][3].model
    values, truth = one_draw(model)
    for row, ours in zip(dataset.rates.itertuples(), model.pointwise(values)[0], strict=True):
        cell = int(row.year > 1976), dataset.stocks.index(row.stock)
        mean = truth["ceiling"] / (
            1 + np.exp(-truth["intercept"][cell] - truth["slope"][cell] * row.spawners)
        )
        shapes = mean * truth["rate_precision"], (1 - mean) * truth["rate_precision"]
        expected = (
            stats.betabinom.logpmf(round(row.rate * 1000), 1000, *shapes)
            if row.year > 1980
            else stats.beta.logpdf(row.rate, *shapes)
        )
        assert ours == pytest.approx(expected, abs=1e-4)


def test_strays_are_dirichlet_multinomial(example):
    model = plan.movement_candidates(example)["distance"][1].model
    values, truth = one_draw(model)
    weights = np.exp(-truth["decay"][0, 2] * np.array([447, 434, 202, 303]))  # from CC, when cool
    expected = stats.dirichlet_multinomial.logpmf(
        [15, 12, 0, 324], weights / weights.sum() * truth["stray_precision"], 351
    )
    assert model.pointwise(values)[0, 2] == pytest.approx(expected)
    assert truth["paper_A"][0, 2] == pytest.approx(1 / weights.sum())


@pytest.mark.parametrize("released", ["1000", ""])
def test_a_cohort_by_hand(tmp_path, released):
    tables = {
        "releases": f"code,stock,year,released\nX,A,2000,{released}\nY,B,2001,500\n",
        "recoveries": "code,stock,year,count\nX,A,2000,10\nX,A,2001,30\nX,A,2002,9\nX,B,2002,4\n",
        "sampling": (
            "stock,year,harvest_rate,scanned\nA,2001,.5,.4\nB,2001,0,1\nA,2002,.1,1\nB,2002,.3,.5\n"
        ),
    }
    model = plan.movement_candidates(strayfit.check(spec_of(tmp_path, **tables)).dataset)["tags"][
        0
    ].model
    values, truth = one_draw(model)
    (a, b), alive, found = (
        1 / (1 + np.exp(-truth["intercept"][0])),
        np.sqrt(truth["area_survival"]),
        truth["detection"][0],
    )
    # By the stock of release: half a year's survival, the move, and the other half.
    move = alive[:, :, None] * np.array([[1 - a, a], [b, 1 - b]]) * alive[:, None, :]
    first = move[0, 0]
    second = (first * [0.5, 1]) @ move[0]
    chances = np.array([first[0] * 0.2 * found[0], *(second * [0.1, 0.15] * found)])
    if released:
        counts, chances = [30, 9, 4, 990 - 43], np.append(chances, 1 - chances.sum())
    else:
        counts, chances = [30, 9, 4], chances / chances.sum()
    precision = sum(counts) / truth["overdispersion"]
    ours = model.pointwise(values)[0]
    assert ours[0] == pytest.approx(
        stats.dirichlet_multinomial.logpmf(counts, chances * precision, sum(counts)), abs=1e-5
    )
    unseen, precision = (move[1, 1] * [0.1, 0.15] * found).sum(), 500 / truth["overdispersion"]
    assert ours[1] == pytest.approx(
        stats.betabinom.logpmf(0, 500, unseen * precision, (1 - unseen) * precision), abs=1e-5
    )


def test_residuals_are_multivariate_normal_given_the_year_before():
    priors, observed = Priors(), np.array([[1, 1, 1], [1, 1, 1], [1, 0, 1]], dtype=bool)
    process = Residuals(
        np.arange(3),
        observed,
        Spec().survival,
        priors.recruitment_noise,
        priors.recruitment_shared,
        priors,
    )
    rng = np.random.default_rng(0)
    values = {p.name: p.prior.frozen().rvs((1, *p.shape), rng) for p in process.parameters}
    own, shared, rho = (part[0] for part in process.shocks.scales(values, np))  # variances
    residual = rng.normal(size=(1, 3, 3))
    ours = process.log_density(residual, None, values, process.data, np)[0]
    for year in (1, 2):
        seen = observed[year]
        normal = stats.multivariate_normal(
            rho * residual[0, year - 1, seen], np.diag(own[seen]) + shared
        )
        assert ours[year] == pytest.approx(normal.logpdf(residual[0, year, seen]))


def test_measurement_error_enters_as_in_the_exact_joint_density():
    priors, settings = Priors(), Spec().changed(survival={"year_effect": False}).survival
    process = Residuals(
        np.arange(2),
        np.ones((2, 1), dtype=bool),
        settings,
        priors.recruitment_noise,
        priors.recruitment_shared,
        priors,
    )
    values = {
        "noise_level": np.log([0.4]),
        "noise_stock_sd": np.ones(1),
        "noise_stock_z": np.zeros((1, 1)),
        "autocorrelation": np.array([0.6]),
    }
    ours = process.log_density(
        np.array([[[0.3], [-0.5]]]), np.array([[[0.09], [0.04]]]), values, process.data, np
    )
    exact = stats.multivariate_normal([0, 0], [[0.25 + 0.09, 0.15], [0.15, 0.25 + 0.04]])
    assert ours.sum() == pytest.approx(exact.logpdf([0.3, -0.5]))


def test_the_projector_gets_mean_recruitment_and_not_the_median(example):
    model = Recruitment(example, example.spec.recruitment.hypotheses[0])
    values, truth = one_draw(model)
    many = {name: np.repeat(value, 4000, axis=0) for name, value in values.items()}
    simulated = model.replicate(many, np.random.default_rng(0))["recruits"].draws.mean(axis=0)
    means = mean_recruits(
        {k: v[None] for k, v in truth.items()}, example.regime_index(model.years), model.spawners
    )
    assert np.mean(simulated / means.ravel()) == pytest.approx(1, abs=0.01)


def test_a_fixed_threshold_is_kept(example):
    dataset = example.with_spec(recruitment={"threshold": {"GS": 20}})
    with pytest.raises(InputError, match=r"threshold.*hockey_stick"):
        supported(dataset, Ledger())
    dataset = dataset.with_spec(recruitment={"families": ["hockey_stick"]})
    _, truth = one_draw(Recruitment(dataset, dataset.spec.recruitment.hypotheses[0]))
    assert (truth["highest_recruits"] / truth["productivity"])[:, 1] == pytest.approx([20, 20])


@pytest.mark.parametrize(
    ("hypothesis", "varies"),
    [
        ({}, [False, False]),
        ({"regime": "common", "acts_on": "capacity"}, [False, True]),
        ({"regime": "by_stock", "acts_on": "productivity"}, [True, False]),
    ],
)
def test_a_regime_effect_acts_where_it_is_declared(example, hypothesis, varies):
    dataset = example.with_spec(recruitment={"hypotheses": [{"name": "x", **hypothesis}]})
    _, truth = one_draw(Curves(dataset).candidates()["recruitment"][0].model)
    changes = [
        np.log(truth[name][1] / truth[name][0]) for name in ("productivity", "highest_recruits")
    ]
    assert [not np.allclose(change, 0) for change in changes] == varies
    assert (np.ptp(changes, axis=1).max() > 1e-9) == (hypothesis.get("regime") == "by_stock")


def test_a_shift_year_moves_the_boundary_and_keeps_the_observations(example):
    climate = Climate(example, DispersalHypothesis(name="x", regime="common", shift_year=1980))
    years = np.array([1944, 1945, 1979, 1980, 2006])  # the last regime is open
    assert climate.regime_of(years).tolist() == [-1, 0, 0, 1, 1]


def test_a_covariate_with_gaps_is_refused_before_sampling(tmp_path):
    (tmp_path / "sst.csv").write_text(
        "year,sst\n" + "".join(f"{y},{y % 7}\n" for y in range(1955, 1999))
    )
    hypotheses = ["ricker", {"name": "warmth", "covariate": "sst"}]
    spec = strayfit.load_spec("example").changed(
        data={"covariates": str(tmp_path / "sst.csv")}, recruitment={"hypotheses": hypotheses}
    )
    with pytest.raises(InputError, match=r"1951-1954.*different observations"):
        strayfit.check(spec)
