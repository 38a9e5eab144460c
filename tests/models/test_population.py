"""The state-space model against a density written out by hand, and against its projector."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from strayfit.models.population.filtering import filtered

import strayfit
from strayfit import InputError
from strayfit.inference import plan
from strayfit.inference.fitting import Fitter
from strayfit.inference.posterior import bare
from strayfit.inference.stages import fit_posterior
from strayfit.models.base import subset
from strayfit.models.pooling import contrasts
from strayfit.models.population import escape
from strayfit.models.population.description import blind_path
from strayfit.models.population.life import schedule_from_ages
from strayfit.models.shocks import Drift, guided
from strayfit.projection import Parameters, equilibria, trajectory
from strayfit.projection.draws import life_cycle, parameters_of
from strayfit.projection.pairing import arrived, with_movement
from strayfit.simulation import age_histories
from strayfit.simulation.ages import SPECIES, Sea
from strayfit.simulation.fish import observe
from strayfit.spec.priors import prior
from tests.support import BRIEF, fabricated_sample, three_stocks


def population(dataset, movement=None):
    return plan.population_candidates(dataset, plan.mean_movement(dataset, movement or {}))[0].model


def plausible(model, draws=1, seed=1):
    sampler = model.dataset.spec.changed(sampler={"draws": max(50, draws)}).sampler
    return subset(fabricated_sample(model, sampler, seed).values, slice(draws))


def described(model, values):
    return {k: v for part in model.describe(values).values() for k, v in bare(part).items()}


@pytest.fixture(scope="module")
def dataset():
    found = observe(three_stocks(), np.random.default_rng(1))
    return found.with_spec(recruitment={"families": ["beverton_holt"]})


def test_guided_shocks_have_the_exact_conditional_distribution_and_density():
    own, shared, precision = np.array([0.3, 0.5, 0.2]), 0.4, np.array([25.0, 0, 4])
    surprise, seen = np.array([0.7, 9.0, -0.2]), precision > 0
    prior_covariance = np.diag(own**2) + shared**2
    covariance = np.linalg.inv(np.linalg.inv(prior_covariance) + np.diag(precision))
    centre, density = guided(surprise, precision, own, shared, np.zeros(4), np)
    factor = guided(surprise, precision, own, shared, np.eye(4), np)[0] - centre
    np.testing.assert_allclose(centre, covariance @ (precision * surprise))
    np.testing.assert_allclose(factor.T @ factor, covariance, atol=1e-12)
    sights = prior_covariance[seen][:, seen] + np.diag(1 / precision[seen])
    constants = np.log(precision[seen] / (2 * np.pi)).sum() / 2
    exact = stats.multivariate_normal(cov=sights).logpdf(surprise[seen])
    assert density.item() + constants == pytest.approx(exact)


def test_a_year_by_hand_with_the_states_integrated_out(dataset):
    """One stock's second year, by quadrature over its recruits and spawners."""
    biomass = dataset.tables["biomass"].query("stock == 'North' and year < 1966")
    lone = replace(dataset, tables={"stocks": dataset.tables["stocks"][:1], "biomass": biomass})
    quiet = {"year_effect": False, "autocorrelation": False, "drift": False}
    model = population(
        lone.with_spec(
            regimes={"all": (1961, 1965)},
            life_history={"recruit_lag": 1, "availability": 1.0},
            population={"catch_follows_stock": False},
            recruitment=quiet | {"hypotheses": [{"name": "x", "family": "beverton_holt"}]},
            survival=quiet | {"hypotheses": ["constant"]},
        )
    )
    values = plausible(model) | {"delayed": np.zeros(1)}
    values |= dict.fromkeys(["spawners_error_level", "recruits_error_level"], np.log([0.2]))
    many = {name: np.repeat(value, 100_000, axis=0) for name, value in values.items()}
    for name in ("recruit_z", "survival_z"):
        many[name][:, 1] = np.random.default_rng(len(name)).normal(size=many[name][:, 1].shape)
    ours = special.logsumexp(model.pointwise(many)[:, 1]) - np.log(100_000)

    fit = {name: draws.ravel() for name, draws in described(model, values).items()}
    parents, (caught, catch) = fit["spawners"][0], biomass["catch"][:2]
    survivors = parents * np.exp(-fit["catch_after"] * caught / parents)
    survivors = survivors * 0.77 * np.exp(fit["net_survival"])
    mean = 1 / (1 / (fit["productivity"] * parents) + 1 / fit["highest_recruits"])
    steps, seen = np.linspace(-1.5, 1.5, 601), biomass.iloc[1]
    recruits, spawners = seen["recruits"] * np.exp(steps)[:, None], seen["spawners"] * np.exp(steps)
    total, removed = survivors + fit["recruit_yield"] * recruits, fit["catch_before"] * catch
    noise, spread = fit["survival_noise"] * (survivors / total + 0.001), fit["recruit_noise"]
    doubt, error = 0.25 * removed / (total + 0.25 * removed), np.hypot(0.2, 0.005)
    joint = (
        stats.norm.pdf(np.log(recruits), np.log(mean) - spread**2 / 2, spread)
        * stats.norm.pdf(
            np.log((spawners + removed) / total), -(noise**2) / 2, np.hypot(noise, doubt)
        )
        * (spawners / (spawners + removed))
        * stats.norm.pdf(steps, 0, error)
        * stats.norm.pdf(steps, 0, error)[:, None]
    )
    assert ours == pytest.approx(np.log(joint.sum() * 0.005**2), abs=0.01)


@pytest.mark.parametrize("disperse", [False, True])
def test_without_chance_the_fit_is_the_projector(dataset, disperse):
    """Run blind for long enough, it settles where the projector does, and under the same catch."""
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
        values |= {f"{name}_z": 0 * values[f"{name}_z"], f"{name}_shared": np.zeros(1)}
        values[f"{name}_noise_level"] = np.full(1, -12.0)
    settled = blind_path(model, values)["spawners"][0, -1] * model.sizes.spawners
    p = parameters_of(described(model, values) | tags, steady, 0)
    projected = equilibria(p, life_cycle(steady), [3 / (3 + settled)]).spawners[0, 0]
    np.testing.assert_allclose(projected, settled, rtol=1e-4)


def test_adults_never_replace_themselves_whatever_the_prior(dataset):
    for priors in ({}, {"survival_level": prior("Normal", 1, 0.5)}):
        model = population(dataset.with_spec(priors=priors))
        values = model.prior_draws(2000, np.random.default_rng(0))
        yearly = model.survival.yearly(values, model.data, np)
        assert 0.77 * np.exp(yearly.max()) < 1


def test_the_released_prior_on_survival_still_sets_it(dataset):
    model = population(dataset.with_spec(priors={"survival_level": prior("Normal", -0.3, 0.001)}))
    values = model.prior_draws(500, np.random.default_rng(0))
    assert np.median(model.survival.typical(values, model.data, np)) == pytest.approx(
        -0.3, abs=0.02
    )


def test_a_filtered_year_owes_nothing_to_later_data_or_to_a_draws_states(dataset):
    model = population(dataset)
    values = plausible(model, 20)
    before = filtered(model, values)
    model.data["log_sightings"][30:, 0] += 1
    after = filtered(model, values | {"survival_z": -values["survival_z"]})
    np.testing.assert_array_equal(after[:, :30], before[:, :30])
    assert (after[:, 30] < before[:, 30] - 1).all()


def test_rounding_off_has_its_inverse_and_their_slopes():
    biomass, removed = np.geomspace(0.05, 30, 12), 1.0
    left = escape.left_after(biomass, removed, np)
    back = escape.needed_for(left.value, removed, np)
    nudged = escape.left_after(biomass * (1 + 1e-7), removed, np).value
    np.testing.assert_allclose(back.value, biomass)
    np.testing.assert_allclose(left.elasticity, (nudged / left.value - 1) / 1e-7, rtol=1e-4)
    np.testing.assert_allclose(back.elasticity * left.elasticity, 1)


def test_contrasts_give_the_prior_of_centred_normals():
    np.testing.assert_allclose(contrasts(4).T @ contrasts(4), np.eye(4) - 1 / 4, atol=1e-12)


def test_drift_spreads_as_a_random_walk_about_each_periods_mean():
    basis = Drift("x", prior("HalfNormal", 1), np.repeat([0, 1], [60, 24]), 2, True).basis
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
        schedule = {key: values[0] for key, values in schedule_from_ages(given).items()}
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
    schedule = {key: values[0] for key, values in schedule_from_ages(given).items()}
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

    def survivors(each):
        return 0.77 * np.exp(each["net_survival"]) * arrived(each, dataset)

    closed = with_movement(draws, dataset, None)
    uncapped = np.isclose(closed["extra_yield"], draws["extra_yield"])
    assert uncapped.mean() > 0.9
    np.testing.assert_allclose(survivors(closed)[uncapped], survivors(draws)[uncapped])
    assert np.abs(closed["net_survival"] - draws["net_survival"]).mean() > 0.02
    assert (0.77 * np.exp(closed["net_survival"]) < 1).all()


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
        "life_history": {"recruit_lag": 2, "availability": 0.5},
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
    run = fabricate("example", tmp_path / "out", data=data, recruitment={"families": ["ricker"]})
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
