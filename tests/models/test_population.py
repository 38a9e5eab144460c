"""The population model's parts, and the model against its projector. See also test_exact.py."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, signal, stats

import strayfit
from strayfit import InputError
from strayfit.inference.fitting import Fitter
from strayfit.inference.meaningful import supported
from strayfit.inference.posterior import bare
from strayfit.inference.stages import fit_posterior
from strayfit.inputs.ledger import Ledger
from strayfit.models.base import subset
from strayfit.models.pooling import contrasts
from strayfit.models.population.forward import simulated
from strayfit.models.population.observation import is_jagged
from strayfit.models.population.schedule import schedule_from_ages
from strayfit.models.population.series import SourceSeries
from strayfit.models.shocks import Drift, Scales, ar1_logpdf
from strayfit.movement import Movement
from strayfit.plans.choice import fitted_population
from strayfit.plans.state_space import StateSpace
from strayfit.projection import Parameters, equilibria, trajectory
from strayfit.projection.draws import life_cycle, parameters_of
from strayfit.simulation import age_histories
from strayfit.simulation.ages import SPECIES, Sea
from strayfit.simulation.fish import observe
from strayfit.spec.priors import Priors, prior
from tests.support import BRIEF, fabricated_sample, three_stocks


def population(dataset, movement=None):
    return (
        StateSpace(dataset, Movement.of(movement or {}, dataset))
        .candidates()["population"][0]
        .model
    )


def plausible(model, draws=1, seed=1):
    sampler = model.dataset.spec.changed(sampler={"draws": max(50, draws)}).sampler
    return subset(fabricated_sample(model, sampler, seed).values, slice(draws))


def described(model, values):
    return {k: v for part in model.describe(values).values() for k, v in bare(part).items()}


@pytest.fixture(scope="module")
def dataset():
    found = observe(three_stocks(), np.random.default_rng(1))
    return found.with_spec(recruitment={"families": ["beverton_holt"]})


def test_a_years_errors_are_multivariate_normal_about_last_years():
    own, shared, memory = np.array([0.3, 0.5, 0.2]), 0.4, 0.6
    now, before = np.array([0.7, -0.1, -0.2]), np.array([0.2, 0.4, -0.9])
    scales, covariance = Scales(own**2, np.array([shared**2]), memory), np.diag(own**2) + shared**2
    later = stats.multivariate_normal(memory * before, covariance).logpdf(now)
    first = stats.multivariate_normal(cov=covariance / (1 - memory**2)).logpdf(now)
    found = [ar1_logpdf(now, before, scales, flag, np) for flag in (0, 1)]
    assert found == pytest.approx([later, first])


@pytest.mark.parametrize(("error", "latent"), [(0.0, False), (0.3, True)])
def test_a_jagged_series_is_not_taken_as_given(error, latent):
    setting, rng = (
        age_histories.Setting("long-lived", "rising", error, 1.0),
        np.random.default_rng(1),
    )
    seen = age_histories.observe(age_histories.live(setting, 1.0, rng), setting, False, rng)
    assert population(seen).has_states == latent


@pytest.mark.parametrize("disperse", [False, True])
def test_without_error_the_fit_is_the_projector(dataset, disperse, monkeypatch):
    """Run on for long enough, it settles where the projector does, and under the same catch."""
    monkeypatch.setattr("strayfit.models.population.structure.LEAST_ERROR", 1e-6)
    years = np.arange(1800, 2011)
    rows = pd.merge(pd.Series(dataset.stocks, name="stock"), pd.Series(years, name="year"), "cross")
    steady = dataset.with_tables(biomass=rows.assign(spawners=40.0, catch=3.0, recruits=15.0))
    steady = steady.with_spec(
        regimes={"all": (1800, 2010)},
        population={"ripe_catch_from": None},
        life_history={"availability": [0.3, 0.8], "recruits_disperse": disperse},
        recruitment={"hypotheses": [{"name": "x", "family": "ware"}], "drift": False},
        survival={"hypotheses": ["constant"], "drift": False},
    )
    tags = {"ceiling": np.ones(1), "linear": np.zeros(1, bool), "decay": np.full((1, 1, 3), 0.004)}
    tags |= {"intercept": np.array([[[-2.0, -1, -3]]]), "slope": np.zeros((1, 1, 3))}
    model = population(steady, tags)
    values = plausible(model)
    for name in ("recruit", "survival"):
        values |= {f"{name}_shared": np.zeros(1), f"{name}_noise_level": np.full(1, -12.0)}
    settled = np.exp(simulated(model, values, np.random.default_rng(0))[0][0, -1])
    settled = settled * model.sizes.spawners
    p = parameters_of(described(model, values) | tags, steady, 0)
    projected = equilibria(p, life_cycle(steady), [3 / (3 + settled)]).spawners[0, 0]
    np.testing.assert_allclose(projected, settled, rtol=1e-4)


def test_adults_never_replace_themselves_whatever_the_prior(dataset):
    model = population(dataset.with_spec(priors={"adult_loss": prior("Normal", -4, 2)}))
    values = model.prior_draws(2000, np.random.default_rng(0))
    assert 0.77 * np.exp(model.survival.yearly(values, model.inputs.survival, np).max()) < 1


@pytest.mark.parametrize(
    ("name", "switch"),
    [
        ("assessment_error", {"population": {"fit_assessment_error": True}}),
        ("recruitment_productivity", {"recruitment": {"slope_prior": "recruitment_productivity"}}),
    ],
)
def test_a_prior_never_switches_the_model_and_is_never_passed_over(dataset, name, switch):
    own = prior("Normal", -0.3, 0.2)
    with pytest.raises(InputError, match=rf"priors.{name} is set.*(fit_assess|slope_prior)"):
        supported(dataset.with_spec(priors={name: own}), Ledger())
    told = supported(dataset.with_spec(priors={name: own}, **switch), Ledger())
    assert own in [parameter.prior for parameter in population(told).parameters]


@pytest.mark.parametrize("shares", [(0.02, 0.1), (0.5, 0.9), (0.97, 0.4)])
def test_every_blend_has_the_prior_on_steepness(dataset, shares):
    """At the prior's 10% and 90% points, by a search for the unfished load."""
    given = {"steepness": {"mean": 0.6, "sd": 0.1}}
    blend = dataset.with_spec(recruitment={"families": ["blend"]}, life_history=given)
    curve = population(blend).curve
    deviations = np.tile(stats.t(4).ppf([[0.1], [0.9]]), 3)
    w1, ricker = shares
    ratios = curve.steepness.log_compensation(
        {"steepness_deviation": deviations}, curve.steepness.data(curve.families), shares, np
    )

    def f(load):
        stick = (load + np.hypot(1, 0.2) - np.hypot(load - 1, 0.2)) / 2
        return w1 * load / (1 + load) + (1 - w1) * (
            ricker * load * np.exp(-load / np.e) + (1 - ricker) * stick
        )

    loads = [
        optimize.brentq(lambda u, r=r: np.log(u / f(u)) - r, 1e-3, 1e3) for r in ratios[:, 0, 0]
    ]
    wanted = 0.2 + 0.8 * stats.beta(7.5, 7.5).ppf([0.1, 0.9])
    assert [f(load / 5) / f(load) for load in loads] == pytest.approx(wanted, abs=0.01)


def test_contrasts_give_the_prior_of_centred_normals():
    np.testing.assert_allclose(contrasts(4).T @ contrasts(4), np.eye(4) - 1 / 4, atol=1e-12)


def test_drift_spreads_as_a_random_walk_about_each_periods_mean():
    basis = Drift("x", prior("HalfNormal", 1), np.repeat([0, 1], [60, 24]), 2, True, 0.5).basis
    walks = np.cumsum(np.random.default_rng(0).normal(size=(20_000, 60)), axis=1)
    assert (basis[:60] ** 2).sum(axis=1).mean() == pytest.approx(walks.var(axis=1).mean(), rel=0.1)
    np.testing.assert_allclose([basis[:60].mean(axis=0), basis[60:].mean(axis=0)], 0, atol=1e-9)


def with_ages(dataset, fish):
    ages = pd.DataFrame({"age": fish.ages, "weight": fish.weight, "mortality": fish.mortality})
    ages = ages.assign(maturity=fish.ogive(fish.mature_at)).merge(dataset.tables["stocks"], "cross")
    return dataset.with_tables(ages=ages).with_spec(
        life_history={"recruit_lag": fish.first_age, "availability": 1.0}
    )


@pytest.mark.parametrize("name", SPECIES)
def test_a_ripe_catch_takes_the_growth_of_the_fish_that_it_kills(dataset, name):
    fish = SPECIES[name]
    given = with_ages(dataset, fish).with_spec(population={"ripe_catch_from": 1900})
    model = population(given)
    fitted = described(model, plausible(model))
    rates = np.array([0, 0.05, 0.8]) * fish.mortality

    def by_cohort(rate):
        alive, total = 1.0, 0.0
        for age in np.minimum(np.arange(300), len(fish.ages) - 1):
            mature = fish.ogive(fish.mature_at)[age]
            total += alive * mature * (1 - rate) * fish.weight[age]
            alive *= (1 - mature * rate) * np.exp(-fish.mortality)
        return total

    def projected(vulnerability):
        schedule = {key: values[0] for key, values in schedule_from_ages(given)._asdict().items()}
        net = -fish.mortality - np.log(0.77)
        p = Parameters(
            np.zeros((1, 1)), 0, 0, 0, 1e9, 1, net, young_vulnerability=vulnerability, **schedule
        )
        life = life_cycle(given.with_tables(stocks=given.tables["stocks"][:1]))
        spawners = equilibria(p, life, rates).spawners[0, :, 0]
        return spawners / spawners[0]

    theirs = np.array([by_cohort(rate) for rate in rates]) / by_cohort(0)
    ours = projected(fitted["young_vulnerability"][0])
    assert 1 - ours[1] == pytest.approx(1 - theirs[1], rel=0.05)
    # The share is that of an unfished stock, so hard fishing costs a little too much.
    assert 0.9 < ours[-1] / theirs[-1] < 1
    assert projected(0)[-1] > 1.15 * theirs[-1]


@pytest.mark.parametrize("name", SPECIES)
def test_weights_and_maturity_give_an_age_structured_stocks_response_to_fishing(dataset, name):
    fish = SPECIES[name]
    given = with_ages(dataset, fish)
    schedule = {key: values[0] for key, values in schedule_from_ages(given)._asdict().items()}
    net = -fish.mortality - np.log(0.77)
    p = Parameters(np.zeros((1, 1)), 0, 0, 0, 1e9, 1, net, young_vulnerability=1, **schedule)
    # With every age caught alike, and spawning at the year's end, the rate is 1 - exp(-F).
    sea = Sea(replace(fish, caught_at=-50, steepness=1.0), np.ones(1), np.ones((1, 1)))
    fishing = np.array([0, 0.5, 1.5]) * fish.mortality
    ours = equilibria(
        p, life_cycle(given.with_tables(stocks=given.tables["stocks"][:1])), -np.expm1(-fishing)
    )
    theirs = [sea.settled(each).spawners[0] for each in fishing]
    np.testing.assert_allclose(ours.spawners[0, :, 0] / ours.spawners[0, 0, 0], theirs, rtol=0.06)


def test_pairing_keeps_each_stocks_biomass_under_any_dispersal(three):
    draws = {k: a.to_numpy() for k, a in three[2].draws["mixture"].data_vars.items()}
    dataset = three[2].dataset

    linked = fitted_population(dataset, draws)
    closed = linked.with_movement(None)

    def survivors(fitted):
        adults = fitted.pairing.arrived(fitted.movement)[:, 1]
        return 0.77 * np.exp(fitted.by_regime["late"].net_survival) * adults

    before, after = linked.by_regime["late"], closed.by_regime["late"]
    uncapped = np.isclose(after.recruit_yield, before.recruit_yield)
    assert uncapped.mean() > 0.9
    np.testing.assert_allclose(survivors(closed)[uncapped], survivors(linked)[uncapped])
    assert np.abs(after.net_survival - before.net_survival).mean() > 0.02
    assert (0.77 * np.exp(after.net_survival) < 1).all()
    assert not after.ceiling.any()


def test_the_band_holds_a_hard_fished_age_structured_stocks_capacity():
    setting, rng = age_histories.Setting.number(0), np.random.default_rng(1)
    history = age_histories.live(setting, 1.0, rng)
    dataset = age_histories.observe(history, setting, False, rng).without(
        "dispersal_rates", "strays"
    )
    dataset = dataset.with_spec(sampler=BRIEF, recruitment={"families": ["beverton_holt"]})
    draws = fit_posterior(dataset, Fitter(dataset.spec), compare_single=False).mixture
    settled = equilibria(parameters_of(draws, dataset, 0), life_cycle(dataset))
    lower, upper = np.quantile(settled.spawners.sum(axis=-1), [0.05, 0.95])
    assert lower < history.seas[0].capacity.sum() < upper < 4 * lower


SHORT_LIVED = {"natural_mortality": 0.45, "age_at_maturity": 2.5}


def test_two_surveys_with_gaps_give_back_spawners_and_catchability(tmp_path):
    truth = strayfit.simulate(three_stocks()).tables["biomass"]
    rng, early = np.random.default_rng(0), truth["year"] < 1980
    index = truth[["stock", "year"]].assign(
        index=truth["spawners"] * np.where(early, 400, 1) * rng.lognormal(0, 0.15, len(truth)),
        survey=np.where(early, "eggs", "sonar"),
    )
    index[rng.uniform(size=len(index)) > 0.15].to_csv(tmp_path / "index.csv", index=False)
    catch = truth[["stock", "year", "catch"]]
    catch[rng.uniform(size=len(catch)) > 0.1].to_csv(tmp_path / "catch.csv", index=False)
    spec = {
        "data": {"index": str(tmp_path / "index.csv"), "biomass": str(tmp_path / "catch.csv")},
        "population": {"catchability": {"sonar": 1}},
        "life_history": {"recruit_lag": 2, "availability": 0.5, **SHORT_LIVED},
        "regimes": {"early": [1961, 1985], "late": [1986, 2010]},
        "recruitment": {"families": ["hockey_stick"]},
        "sampler": BRIEF,
    }
    run = strayfit.run(spec, tmp_path / "out", progress=False)
    found = run.tables["trajectory"].merge(truth)
    assert len(found) == 150
    assert found["spawners"].between(found["lower"], found["upper"]).mean() > 0.75
    eggs = run.tables["parameters"].query("parameter == 'catchability' and survey == 'eggs'")
    assert eggs["median"].between(400 / 1.5, 400 * 1.5).all()
    assert (tmp_path / "out" / "figures" / "trajectory.png").is_file()


def test_a_relative_index_alone_is_fitted_with_a_warning(fabricate, tmp_path):
    biomass = strayfit.check("example").tables["biomass"]
    biomass[["stock", "year", "catch"]].to_csv(tmp_path / "catch.csv", index=False)
    biomass.pivot(index="year", columns="stock", values="spawners").to_csv(tmp_path / "wide.csv")
    data = {"biomass": str(tmp_path / "catch.csv"), "index": str(tmp_path / "wide.csv")}
    run = fabricate("example", tmp_path / "out", data=data, life_history=SHORT_LIVED)
    assert any("No source gives the absolute size" in text for text in run.warnings)
    assert np.isfinite(run.tables["capacity"]["upper"]).all()
    with pytest.raises(InputError, match="needs the state-space model"):
        strayfit.check(run.spec.changed(population={"model": "mass_balance"}))
    with pytest.raises(InputError, match=r"'sonar' is not a survey.*index"):
        strayfit.check(run.spec.changed(population={"catchability": {"sonar": 1}}))


def test_a_path_starts_at_rest_when_it_starts_at_capacity(dataset):
    model = population(dataset)
    p, life = parameters_of(described(model, plausible(model)), dataset, 0), life_cycle(dataset)
    capacity = equilibria(p, life).spawners[:, 0]
    path = [year.spawners for year in islice(trajectory(p, life, 0.0, capacity), 10)]
    np.testing.assert_allclose(path, [capacity] * 10, rtol=1e-4)


@pytest.mark.parametrize(("error", "jagged"), [(0.0, False), (0.15, True)])
def test_an_error_is_found_in_spawners_that_strong_year_classes_drive(error, jagged):
    rng, ones = np.random.default_rng(0), np.ones(3)
    recruits = rng.lognormal(0, 0.8, (60, 3))
    spawners = signal.lfilter([0.3, 0.5, 0.3], [1, -0.4], recruits, axis=0)
    spawners *= rng.lognormal(0, error, spawners.shape)
    records = (
        SourceSeries("assessment", kind, values[10:], np.nan * values[10:], ones, absolute=True)
        for kind, values in (("spawners", spawners), ("recruits", recruits))
    )
    assert is_jagged(*records) == jagged


def test_the_catch_by_hand(dataset):
    biomass = dataset.tables["biomass"].query("stock == 'North' and year < 1967")
    biomass = biomass.assign(catch=[0, 4.0, 9, 0, 5, 7])
    lone = replace(dataset, tables={"stocks": dataset.tables["stocks"][:1], "biomass": biomass})
    model = population(lone.with_spec(regimes={"all": (1961, 1966)}))
    values = {"catch_following": 0.7, "catch_autocorrelation": 0.4}
    values |= {"catch_scatter": [0.1], "catch_level_z": [[0.25]]}
    values = {name: np.array(value) for name, value in values.items()}
    sizes, fished = np.log([1.0, 1.5, 2, 0.7, 1.2, 0.9]), biomass["catch"].to_numpy() > 0
    found = model.fishery.logp(values, model.inputs.fishery, sizes[:, None], np)

    catch, usual = np.log([4.0, 9, 5, 7]), model.inputs.fishery.series.usual_biomass[0]
    residuals = catch - catch.mean() - 0.7 * (sizes[fished] - usual)
    later = stats.t(4, 0.25 + 0.4 * residuals[:-1], 0.1 + 0.1).logpdf(residuals[1:])
    assert found == pytest.approx([0, 0, later[0], 0, later[1], later[2]])


def test_one_stocks_highest_recruitment_says_nothing_of_anothers(dataset):
    """Pooled in units of mean recruits, it drew depleted stocks towards flat curves."""
    model = population(dataset)
    values = model.prior_draws(4000, np.random.default_rng(0))
    logs = model.curve.capacity.at(values, model.curve.climate.by_regime).mean(axis=1)
    np.testing.assert_allclose(np.corrcoef(logs.T), np.eye(3), atol=0.06)


def test_the_prior_on_highest_recruits_neither_favours_nor_rules_out_deep_depletion():
    """Data that fix only the mean recruits, at 1, should leave the prior on the slope as it is."""
    log_highest = np.linspace(-3, 14, 200_001)
    prior = Priors().recruitment_capacity.frozen().pdf(log_highest)

    def evidence(slope):
        recruits = 1 / (1 / slope + np.exp(-log_highest))  # Beverton and Holt's, for one spawner
        return (prior * stats.norm.pdf(np.log(recruits), 0, 0.002)).sum()

    # The recruits are then a fifth, a twentieth and a fiftieth of the highest.
    found = np.array([evidence(slope) for slope in (5 / 4, 20 / 19, 50 / 49)])
    assert found / found[-1] == pytest.approx(
        np.exp(1 / 50 - np.array([1 / 5, 1 / 20, 1 / 50])), 0.01
    )
