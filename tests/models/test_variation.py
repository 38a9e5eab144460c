"""Loss by area, quiet areas, and movement that varies between years and cohorts."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit

import strayfit
from strayfit.cohorts import Cohorts, quiet_areas
from strayfit.inference import backends, plan
from strayfit.inference.diagnostics import Diagnostics
from strayfit.inference.fitting import Fit
from strayfit.inference.tape.evaluator import unit_densities
from strayfit.inference.whitening import log_densities, matched_normal
from strayfit.models.coordinates import constrain
from strayfit.models.variation import YearDeviations, odds_factor, with_odds
from strayfit.simulation.tagged_fish import Programme
from strayfit.spec.priors import prior
from strayfit.summaries.fits.fitted import diagnostic_table
from strayfit.summaries.tags.movement import any_one_year
from tests.support import CASES, spec_of

YEARS, STOCKS = (2000, 2001, 2002), "ABC"
TABLES = {
    "releases": "code,stock,year,released\n"
    + "".join(f"{s}{y},{s},{y},{900 + 100 * n}\n" for y in YEARS for n, s in enumerate(STOCKS)),
    "recoveries": "code,stock,year,count\n"
    + "".join(
        f"{s}{y},{found},{later},{(60 if s == found else 25) + y - later}\n"
        for y in YEARS
        for s in STOCKS
        for found in STOCKS
        for later in range(y + 1, 2004)
    ),
}


def test_a_cohort_meets_its_own_years_routes_and_losses(tmp_path):
    dataset = strayfit.check(spec_of(tmp_path, **TABLES)).dataset
    model = plan.movement_candidates(dataset)["tags"][0].model
    rng = np.random.default_rng(3)
    values = model.prior_draws(1, rng)
    sds = {"year": 0.3, "stock_year": 0.4, "route_year": 0.5, "cohort": 0.6, "effort": 0.2}
    values |= {f"{name}_sd": np.array([sd]) for name, sd in sds.items()}
    described = {k: v.draws[0] for part in model.describe(values).values() for k, v in part.items()}

    def own(name, *cell):
        place = model.coordinates[f"{name}_cell"].index(" ".join(map(str, cell)))
        return sds[name] * values[f"{name}_z"][0, place]

    def of_year(year, j):
        """Its mean has the year's variance and a third of a stock's; then two contrasts."""
        first, second = 0.4 * values["stock_year_z"][0].reshape(3, 2)[year - 2000]
        apart = first * np.array([1, -1, 0]) / 2**0.5 + second * np.array([1, 1, -2]) / 6**0.5
        return np.sqrt(0.3**2 + 0.4**2 / 3) * values["year_z"][0, year - 2000] + apart[j]

    # The fish released in B in 2001 move in that year and the next, and are found a year later.
    means, half = expit(described["intercept"][0]), np.sqrt(described["area_survival"][1])
    restless = own("cohort", "B", 2001) - (0.5 - means[1]) * 0.6**2
    yearly = values["detection_year"][0] - values["detection_year"].mean()
    alive, chances = np.array([0.0, 1.0, 0.0]), []
    for year in (2001, 2002):
        moves = np.empty((3, 3))
        for j, source in enumerate(STOCKS):
            shift = of_year(year, j)
            leaving = expit(logit(means[j]) + shift - (0.5 - means[j]) * 0.25 + restless)
            routes = [own("route_year", year, source, to) if to != source else 0 for to in STOCKS]
            weights = described["share"][j] * np.exp(routes)
            moves[j] = leaving * weights / weights.sum() + (1 - leaving) * np.eye(3)[j]
        effort = np.array([own("effort", year + 1, stock) for stock in STOCKS])
        found = expit(logit(described["recovery_rate"][0]) + yearly[year - 2000] + effort)
        arrived = (alive * half) @ moves * half
        chances += list(arrived * found)
        alive = arrived * (1 - found)
    counts = [24, 59, 24, 23, 58, 23]
    shares = np.array([*chances, 1 - sum(chances)]) * 1000 / described["overdispersion"]
    expected = stats.dirichlet_multinomial.logpmf([*counts, 1000 - sum(counts)], shares, 1000)
    cohort = model.coordinates["cohort"].index("B 2001")
    assert model.pointwise(values)[0, cohort] == pytest.approx(expected, abs=1e-4)


def test_years_have_a_common_part_and_one_for_each_stock_with_enough_fish():
    fish = np.array([[50, 60, 70], [90, 3, 40], [2, 30, 1], [1, 2, 3]])
    years = YearDeviations(prior("HalfNormal", 1), fish, np.arange(4), 0.3)
    rng = np.random.default_rng(0)
    values = {p.name: rng.normal(size=(200_000, *p.shape)) for p in years.parameters}
    values |= {"year_sd": np.full(200_000, 0.3), "stock_year_sd": np.full(200_000, 0.5)}
    deviation, variance = years.at(values, years.data, np)
    np.testing.assert_allclose(np.cov(deviation[:, 0].T), 0.09 + 0.25 * np.eye(3), atol=0.005)
    np.testing.assert_allclose(np.cov(deviation[:, 1, ::2].T), 0.09 + 0.25 * np.eye(2), atol=0.005)
    np.testing.assert_allclose(variance[0], deviation.var(axis=0), atol=0.005)
    assert not deviation[:, 3].any()


def test_the_tape_gives_each_cohorts_density_as_numpy_does():
    """These cohorts fill more than one vector, and are not searched for while they mix."""
    rng = np.random.default_rng(1)
    tables = Programme.random(3, 5, rng, release_years=11).tables(300, rng)
    spec = {"data": tables, "tags": {"steps_per_year": 4, "mixing_days": 100}}
    model = plan.movement_candidates(strayfit.check(spec).dataset)["tags"][0].model
    tape = backends.record(model, np.ones(len(model.units)))
    points = rng.uniform(-1, 1, (3, int(tape[0])))
    expected = model.pointwise(constrain(model.parameters, points))
    np.testing.assert_allclose(unit_densities(tape, points), expected, rtol=1e-7)


def test_the_kernels_gradient_with_every_deviation():
    rng = np.random.default_rng(0)
    spec = {
        "data": Programme.random(3, 5, rng).tables(1500, rng),
        "tags": {"steps_per_year": 2, "mixing_days": 60},
    }
    model = plan.movement_candidates(strayfit.check(spec).dataset)["tags"][0].model
    assert {"cohort_z", "route_year_z", "release_loss_z"} <= {p.name for p in model.parameters}
    tape = backends.record(model, np.ones(len(model.units)))
    point = rng.uniform(-1, 1, int(tape[0]))
    steps = 1e-5 * np.eye(len(point))
    ahead, behind = (log_densities(tape, point + sign * steps)[0] for sign in (1, -1))
    gradient = log_densities(tape, point[None])[1][0]
    np.testing.assert_allclose(gradient, (ahead - behind) / 2e-5, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("rate", [0.01, 0.12, 0.3, 0.7])
def test_the_curve_stays_the_mean_of_the_years(rate):
    normal = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    for sd, error in ((0.4, 0.003), (1.0, 0.04)):
        years = with_odds(rate, odds_factor(rate, sd * normal, sd**2, np))
        assert years.mean() == pytest.approx(rate, rel=error)


def test_any_one_year_spreads_about_the_mean():
    mean = np.tile([[0.8, 0.15, 0.05], [0.1, 0.6, 0.3], [0.02, 0.08, 0.9]], (20_000, 1, 1))
    spreads = {"leaving_variation": np.tile([0.5, 0.2, 0], (20_000, 1))}
    years = any_one_year(
        mean, spreads | {"route_variation": np.full(20_000, 0.3)}, np.random.default_rng(0)
    )
    np.testing.assert_allclose(years.mean(axis=0), mean[0], atol=0.005)
    staying = np.einsum("djj->dj", years)
    np.testing.assert_allclose(logit(staying).std(axis=0), [0.5, 0.2, 0], atol=0.01)
    assert np.log(years[:, 2, 0] / years[:, 2, 1]).std() == pytest.approx(0.3 * 2**0.5, abs=0.01)


def test_too_few_fish_get_no_deviations(tmp_path):
    few = "code,stock,year,count\nA2000,A,2001,90\nA2000,B,2002,40\nB2001,B,2002,9\n"
    dataset = strayfit.check(spec_of(tmp_path, **TABLES | {"recoveries": few})).dataset
    model = plan.movement_candidates(dataset)["tags"][0].model
    assert not model.variation.parameters


def test_faster_loss_is_not_sent_to_the_quiet_area():
    """In truth 0.90 stay everywhere, and 0.35 of Shelf's fish survive, against 0.75."""
    spec = strayfit.load_spec(CASES / "quiet-area-hides-fish" / "spec.toml")
    assert "Deep has only 9 recoveries" in " ".join(strayfit.check(spec).ledger.warnings)
    run = strayfit.run(spec, progress=False)
    assert run.converged
    moves = run.tables["movement"].set_index(["source", "destination"])
    shelf = moves.loc["Shelf", "Shelf"]
    assert shelf["year_lower"] < shelf["lower"] < 0.9 < shelf["upper"] < shelf["year_upper"] < 0.96
    assert moves.loc[("Shelf", "Deep"), "upper"] < 0.05
    assert set(moves.query("predicted").index.get_level_values("destination")) == {"Deep"}


def test_a_failed_fit_names_the_quiet_area_and_not_the_samplers_settings():
    dataset = strayfit.check(CASES / "quiet-area-hides-fish" / "spec.toml").dataset
    candidate = plan.movement_candidates(dataset)["tags"][0]
    failed = Fit(candidate.model, candidate.names, {}, Diagnostics(1.8, 6, 455))
    said = str(diagnostic_table([failed], [], dataset.spec).statements)
    assert "fish that went to Deep" in said
    assert "target_accept" not in said


@pytest.mark.parametrize(("harvest", "quiet"), [(None, True), (0.2, False), (0.004, True)])
def test_an_area_without_releases_is_quiet_unless_it_is_known_to_be_fished(
    tmp_path, harvest, quiet
):
    tables = {
        "releases": "code,stock,year,released\nX,A,2000,900\n",
        "recoveries": "code,stock,year,count\nX,A,2001,80\nX,B,2001,3\n",
    }
    if harvest:
        tables["sampling"] = f"stock,year,harvest_rate\nA,2001,0.2\nB,2001,{harvest}\n"
    dataset = strayfit.check(spec_of(tmp_path, **tables)).dataset
    assert quiet_areas(dataset, Cohorts.of(dataset)).tolist() == [False, quiet]


def test_a_normal_is_matched_from_few_draws_with_their_gradients():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(30, 30)) / 6 + np.eye(30) * rng.uniform(2, 4, 30)
    covariance, mean = root @ root.T, rng.normal(size=30)
    draws = rng.multivariate_normal(mean, covariance, 60)
    found = matched_normal(draws, np.linalg.solve(covariance, (mean - draws).T).T)
    np.testing.assert_allclose(found[0], mean, atol=0.02)
    np.testing.assert_allclose(found[1], covariance, atol=0.1)
