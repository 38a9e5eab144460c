"""The summed-out sums, held to brute force: one dense covariance for each design and date."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from strayfit.dataset import Dataset
from strayfit.inference import backends
from strayfit.inference.changes import Odds, Rivals
from strayfit.inference.weighing import ProcessDraws
from strayfit.models.change.designs import Designs
from strayfit.models.change.encompassing import Encompassing
from strayfit.models.change.errors import Process, YearlyErrors
from strayfit.models.change.mixture import MixtureData, Precision, log_mixture
from strayfit.models.change.population import SteadyPopulation
from strayfit.models.change.recruits import SteadyCurves
from strayfit.models.population.density import transition_logp
from strayfit.simulation.fish import observe
from strayfit.spec import Spec
from strayfit.summaries.comparison.change_tables import changes
from tests.support import three_stocks

YEARS, STOCKS, SIZE, WALK = np.arange(2001, 2017), ["A", "B", "C"], 0.15, 0.02
CELLS = (len(YEARS), len(STOCKS))
OWN, SHARED, CARRY = np.array([0.05, 0.08, 0.12]), 0.04, np.array([0.4, 0.3, 0.5])
HARVEST = np.where(YEARS < 2006, 0.4, 0.1)
WARMTH = np.random.default_rng(3).normal(10, 2, len(YEARS) + 4)  # from 1997
HYPOTHESES = [
    "no change",
    "drift",
    {"name": "named", "regime": "common"},
    {"name": "unknown", "shift_year": "unknown"},
]


def dataset_of(hypotheses):
    regimes = {"early": (1997, 2008), "late": (2009, 2016)}
    spec = Spec.model_validate({"regimes": regimes, "survival": {"hypotheses": hypotheses}})
    tables = {
        "stocks": pd.DataFrame({"stock": STOCKS}),
        "biomass": pd.DataFrame({"stock": "A", "year": YEARS}),
        "covariates": pd.DataFrame({"name": "sst", "year": range(1997, 2017), "value": WARMTH}),
    }
    return Dataset(spec, tables)


def designs_of(hypotheses):
    return Designs(dataset_of(hypotheses), Process("survival", YEARS, {"survival": 1}, HARVEST))


def noise_covariance():
    """Of every year and stock, from the recursion that makes the errors."""
    new = np.kron(np.eye(len(YEARS)), np.diag(OWN**2) + SHARED**2)
    spread = np.linalg.inv(np.eye(len(new)) - np.kron(np.eye(len(YEARS), k=-1), np.diag(CARRY)))
    return spread @ new @ spread.T


def step(date, stocks=(1, 1, 1)):
    """It shows in the errors a year after it comes."""
    after = 1.0 * (date <= YEARS - 1)
    return np.outer(after - after.mean(), stocks).ravel()


def series(effect, draws=1):
    noise = np.random.default_rng(5).multivariate_normal(0 * effect, noise_covariance())
    errors = np.tile((noise + effect).reshape(CELLS), (draws, 1, 1))
    return YearlyErrors(errors, CARRY, OWN**2, np.array([SHARED**2]), np.ones(1))


def covariance_of(columns):
    flat = np.broadcast_to(columns.values[:, :, 0], (*CELLS, columns.values.shape[-1]))
    flat = flat.reshape(np.prod(CELLS), -1)
    return flat @ flat.T


def likelihood(errors, designs, added, walk=WALK):
    null = covariance_of(designs.background) + walk**2 * covariance_of(designs.own_drift)
    covariance = noise_covariance() + null + added
    return stats.multivariate_normal(cov=covariance).pdf(errors.errors[0].ravel())


def of_steps(*steps):
    return SIZE**2 * sum(np.outer(each, each) for each in steps)


def weighed(errors, hypotheses):
    designs, rng = designs_of(hypotheses), np.random.default_rng(0)
    kept = ProcessDraws.of(designs, errors, np.full(len(errors.errors), WALK), rng)
    return Rivals.of(designs.dataset, kept, designs.dataset.spec.survival.rivals(set()))


DATES = range(2005, 2013)  # causes of 2001 to 2015 are seen, and four are kept at each end


def test_probabilities_match_brute_force_for_a_named_date_and_an_unknown_one():
    errors = series(-0.2 * step(2009), draws=40)
    rivals = weighed(errors, HYPOTHESES)
    designs = rivals.designs
    by_date = np.array([likelihood(errors, designs, of_steps(step(date))) for date in DATES])
    exact = {
        "no change": likelihood(errors, designs, 0) / 2,
        "drift": likelihood(errors, designs, covariance_of(designs.drift)) / 8,
        "named": by_date[DATES.index(2009)] * 3 / 16,
        "unknown": by_date.mean() * 3 / 16,
    }
    for name, mass in exact.items():
        assert rivals.probability(name)[0] == pytest.approx(mass / sum(exact.values()))
    (dates,) = rivals.shifts()
    assert list(dates["year"]) == list(DATES)
    np.testing.assert_allclose(dates["probability"], by_date / by_date.sum())
    doubled = likelihood(errors, designs, 4 * of_steps(step(2009))) / (2 * exact["no change"])
    assert rivals.odds(["named"], ["no change"], "double_size").log == pytest.approx(
        np.log(doubled)
    )


def test_the_samplers_mixture_matches_brute_force():
    errors, designs = series(-0.2 * step(2009)), designs_of(HYPOTHESES)
    innovations = errors.innovations(errors.errors, np)
    found = log_mixture(Precision(errors, np), innovations, CARRY, MixtureData.of(designs), np)
    by_date = [likelihood(errors, designs, of_steps(step(date)), 0) for date in DATES]
    drift = likelihood(errors, designs, covariance_of(designs.drift), 0)
    mixed = likelihood(errors, designs, 0, 0) / 2 + (drift + by_date[4] + np.mean(by_date)) / 6
    plain = stats.multivariate_normal(cov=noise_covariance()).logpdf(errors.errors.ravel())
    assert found.item() == pytest.approx(np.log(mixed) - plain)


def test_the_mixture_that_divides_each_weight_sums_over_the_size_of_the_stocks_own_effects():
    errors = series(-0.3 * step(2009, (1, 0, 0)))
    rivals = weighed(errors, [{"name": "own", "regime": "by_stock"}, "no change"])
    designs = rivals.designs
    common = [0, covariance_of(designs.drift), *(of_steps(step(d)) for d in (2009, *DATES))]
    shares = [1 / 2, 1 / 6, 1 / 6, *[1 / 6 / len(DATES)] * len(DATES)]
    apart = of_steps(*(step(2009, row) for row in np.eye(3) - 1 / 3))
    plain = stats.multivariate_normal(cov=noise_covariance()).pdf(errors.errors.ravel())
    sizes = np.linspace(0, 5, 41)
    each = [[likelihood(errors, designs, c + size**2 * apart) for c in common] for size in sizes]
    mixed = integrate.simpson(np.dot(each, shares) * stats.halfnorm.pdf(sizes), x=sizes)
    assert rivals.kept.log_mixture.item() == pytest.approx(np.log(mixed / plain), abs=0.01)


ONE_STOCK = np.eye(3)
FURTHER = {
    "two shifts": (
        {"shift_year": "unknown", "shifts": 2},
        [of_steps(*map(step, dates)) for dates in combinations(DATES, 2)],
    ),
    "dates by stock": (
        {"shift_year": "unknown", "shift_dates": "by_stock"},
        [of_steps(*map(step, dates, ONE_STOCK)) for dates in product(DATES, repeat=3)],
    ),
    "size by stock": (
        {"regime": "by_stock"},
        [of_steps(step(2009), *(step(2009, row) for row in ONE_STOCK - 1 / 3))],
    ),
    "another date": ({"shift_year": 2006}, [of_steps(step(2006))]),
}


@pytest.mark.parametrize("case", FURTHER)
def test_a_design_that_the_fit_never_held_matches_brute_force(case):
    switches, covariances = FURTHER[case]
    errors = series(0.15 * step(2006) - 0.3 * step(2011, (1, 1, 0)), draws=200)
    rivals = weighed(errors, ["no change", {"name": "x", **switches}])
    each = [likelihood(errors, rivals.designs, covariance) for covariance in covariances]
    odds = rivals.odds(["x"], ["no change"])
    exact = np.log(np.mean(each) / likelihood(errors, rivals.designs, 0))
    assert odds.log == pytest.approx(exact, abs=4 * odds.error + 0.001)
    assert odds.error < 0.05


def test_an_effects_size_is_that_of_generalised_least_squares():
    errors = series(-0.3 * step(2009), draws=1500)
    rivals = weighed(errors, HYPOTHESES[:3])
    designs = rivals.designs
    rest = noise_covariance() + covariance_of(designs.background)
    pull = np.linalg.solve(rest + WALK**2 * covariance_of(designs.own_drift), step(2009))
    variance = 1 / (pull @ step(2009) + SIZE**-2)
    (change,) = changes(rivals, "named")
    assert change.case == "in late than in early"
    assert change.logs.mean() == pytest.approx(variance * pull @ errors.errors[0].ravel(), abs=0.01)
    assert change.logs.std() == pytest.approx(variance**0.5, rel=0.08)


def test_a_covariate_is_found_at_its_own_lag():
    standard = (WARMTH - WARMTH.mean()) / WARMTH.std(ddof=1)
    # It acts two years on, and that shows in the errors of the year after.
    errors = series(np.repeat(0.15 * standard[1:-3], 3), draws=200)
    rivals = weighed(errors, [{"covariate": "sst", "lag": [1, 2, 3]}])
    assert rivals.probability("sst lag 2")[0] > 0.99
    assert changes(rivals, "sst lag 2")[0].logs.mean() == pytest.approx(0.15, abs=0.03)


def test_two_shifts_are_dated_and_sized_in_order_of_time():
    errors = series(0.6 * step(2006) - 0.9 * step(2011), draws=200)
    rivals = weighed(errors, [{"name": "x", "shift_year": "unknown", "shifts": 2}])
    (dates,) = rivals.shifts()
    assert list(dates["year"][dates.groupby("shift")["probability"].idxmax()]) == [2006, 2011]
    first, second = (change.logs.mean() for change in changes(rivals, "x"))
    assert first > 0.3 and second < -0.6


@pytest.mark.parametrize(
    ("odds", "error", "verdict"),
    [(3.1, 0, "yes"), (2.9, 0, "cannot tell"), (0.3, 0, "no"), (4, 0.2, "cannot tell")],
)
def test_the_rule_for_a_verdict(odds, error, verdict):
    assert Odds(np.log(odds), error).verdict == verdict


def short_series(stocks=3, **changes):
    dataset = observe(three_stocks(), np.random.default_rng(1))
    biomass = dataset.tables["biomass"].query("1978 <= year <= 1993")
    biomass = biomass[biomass["stock"].isin(dataset.stocks[:stocks])]
    tables = {
        "stocks": dataset.tables["stocks"].iloc[:stocks],
        "biomass": biomass.assign(**changes),
    }
    asked = {"hypotheses": ["no change", {"name": "own", "regime": "by_stock"}]}
    return Dataset(dataset.spec, tables).with_spec(recruitment=asked, survival=asked)


MODELS = {
    "counted": lambda: SteadyPopulation(short_series(), None),
    "a lone stock with no recruits": lambda: SteadyPopulation(
        short_series(1, recruits=np.nan), None
    ),
    "no catch, and a gap": lambda: SteadyCurves(
        short_series(catch=np.nan, recruits=lambda t: t["recruits"].mask(t.index % 11 == 0))
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_models_errors_are_those_of_its_own_density_and_can_be_taped(name):
    model = Encompassing(steady := MODELS[name]())
    values = model.prior_draws(2, np.random.default_rng(2))
    backends._verify(model, weight := np.ones(len(model.units)), backends.record(model, weight))
    if isinstance(steady, SteadyPopulation):
        inputs = steady.inputs
        history = steady.history(values, inputs, steady.conditions(values, inputs, np), np)
        own = transition_logp(history, inputs, np).sum(axis=-1)
        own -= np.log(history.fished.elasticity)[:, 1:].sum(axis=(1, 2))
    else:
        own = steady.pointwise(values).sum(axis=-1)
    np.testing.assert_allclose(own, sum(map(density_of, model.errors(values))))


def density_of(errors):
    new = errors.innovations(errors.errors, np)
    _, _, own, shared, seen = (np.broadcast_to(each, new.shape) for each in errors)
    totals = np.zeros(len(new))
    for cell in np.ndindex(new.shape[:2]):
        if (some := seen[cell] > 0).any():
            loading = np.sqrt(shared[cell][some])
            covariance = np.diag(own[cell][some]) + np.outer(loading, loading)
            totals[cell[0]] += stats.multivariate_normal(cov=covariance).logpdf(new[cell][some])
    return totals
