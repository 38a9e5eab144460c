"""The tape against PyMC's own log density and gradient."""

import numpy as np
import pytest
from scipy import special, stats

import strayfit
from strayfit.inference import backends, plan, sampling
from strayfit.inference.convergence import sample_enough
from strayfit.inference.evidence import log_evidence
from strayfit.inference.tape import evaluator, operations, recording
from strayfit.inference.tape.builder import TapeBuilder
from strayfit.inference.tape.cohort_kernels import _log_rising
from strayfit.models.base import STANDARD, Centring, Parameter
from strayfit.models.coordinates import constrain, reparameterise, unconstrain
from strayfit.models.graph import pymc_model
from strayfit.models.occupancy import Occupancy
from strayfit.models.production import Production
from strayfit.movement import Movement
from strayfit.plans.state_space import StateSpace
from strayfit.simulation.tagged_fish import Programme
from strayfit.spec import Sampler
from strayfit.spec.priors import prior
from strayfit.support.records import grid
from tests.support import BRIEF, salmon


def models():
    dataset = strayfit.check("coded-wire").dataset
    biomass = dataset.tables["biomass"]
    limits = {
        f"{c}_{side}": biomass[c] * k
        for c in ("spawners", "recruits")
        for side, k in (("low", 0.7), ("high", 1.3))
    }
    linear = {
        "name": "x",
        "density": "relative",
        "form": "linear",
        "regime": "by_stock",
        "acts_on": "both",
    }
    varied = dataset.with_tables(biomass=biomass.assign(**limits)).with_spec(
        dispersal={"hypotheses": [linear]},
        recruitment={
            "hypotheses": [{"name": "x", "family": {"cool": "ware", "warm": "hockey_stick"}}]
        },
        priors={
            "dispersal_intercept": prior("StudentT", 4, 0, 1),
            "dispersal_slope": prior("Gumbel", 0.3, 1.4),
            "dispersal_spread": prior("Gamma", 2, 3),
            "distance_spread": prior("Exponential", 2),
            "autocorrelation": prior("Uniform", 0.1, 0.8),
        },
    )
    alone = type(dataset)(
        dataset.with_spec(dispersal={"hypotheses": ["constant"]}).spec,
        {k: dataset.tables[k] for k in ("stocks", "releases", "recoveries")},
    )
    sites = grid(site=list("abc"), year=range(1970, 1985)).assign(
        occupied=np.resize([1, 0, 1, 1, np.nan], 45)
    )
    stages = plan.all_candidates(varied.with_spec(population={"model": "mass_balance"}))
    # PyTensor's Python mode is slow in a loop, so these have few years.
    late = biomass[biomass["year"].between(1972, 1981)]
    index = late[["stock", "year"]].assign(index=late["spawners"], cv=0.2, survey="x")[::2]
    gaps = late.assign(catch=late["catch"].where(late["year"] != 1975))
    surveyed = varied.with_tables(biomass=gaps.assign(recruits=np.nan), index=index)
    tags = {"ceiling": np.ones(1), "linear": np.zeros(1, bool), "decay": np.full((1, 2, 5), 0.004)}
    tags |= {"intercept": np.full((1, 2, 5), -2.0), "slope": np.full((1, 2, 5), 0.01)}
    counted, uncounted = (
        StateSpace(each, Movement.of(tags, each)).candidates()["population"][0].model
        for each in (varied.with_tables(biomass=late), surveyed)
    )
    rng = np.random.default_rng(0)
    dated_tags = Programme.random(3, 5, rng, 1).tables(300, rng)
    stepped = strayfit.check({"data": dated_tags, "tags": {"steps_per_year": 2}}).dataset
    return {
        "groups and strata": plan.movement_candidates(salmon(0, codes=3)[0])["tags"][0].model,
        "tags in steps": plan.movement_candidates(stepped)["tags"][0].model,
        "joint tags": plan.movement_candidates(dataset)["tags"][3].model,
        "linear, other priors": stages["tags"][0].model,
        "tags alone": plan.movement_candidates(alone)["tags"][0].model,
        "recruitment": stages["recruitment"][0].model,
        "survival": stages["survival"][0].model,
        "population": counted,
        "population, index and gaps": uncounted,
        "production": Production(dataset),
        "occupancy": Occupancy(dataset.with_tables(occupancy=sites)),
    }


MODELS = models()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_density_and_gradient_are_pymcs(model):
    import pytensor

    rng, looped = np.random.default_rng(0), model.name == "population" or "change" in model.name
    weight = (rng.uniform(size=len(model.units)) < 0.8).astype(float)
    tape = backends.record(model, weight)
    pymc = pymc_model(model)
    # PyTensor is slow over the population's gradient, so that is checked by differences.
    density = sum(term.sum() for term in pymc.logp(sum=False))
    inputs = pytensor.graph.traversal.graph_inputs([density])
    next(each for each in inputs if each.name == "data:weight").set_value(weight)
    outputs = [density, *([] if looped else pytensor.grad(density, pymc.value_vars))]
    with pytensor.config.change_flags(cxx="", mode=pytensor.compile.Mode("py", None)):
        theirs = pytensor.function(pymc.value_vars, outputs)
    points = rng.uniform(-1.5, 1.5, (3, int(tape[0])))
    for point in points[:1] / 3 if looped else points:
        parts = np.split(point, np.cumsum([p.size for p in model.parameters])[:-1])
        sampled = {
            p.name: own.reshape(p.shape) for own, p in zip(parts, model.parameters, strict=True)
        }
        free, log_jacobian = reparameterise(model.parameters, sampled, np)
        expected, *slopes = theirs(*free.values())
        expected, gradient = expected + log_jacobian, np.empty_like(point)
        assert evaluator.evaluate(tape, point, gradient) == pytest.approx(expected, rel=1e-9)
        by_unit = model.pointwise(constrain(model.parameters, point[None])) * weight
        np.testing.assert_allclose(evaluator.unit_densities(tape, point[None]), by_unit, 1e-7, 1e-7)
        if slopes:
            slopes = np.concatenate([np.ravel(s) for s in slopes])
            # PyMC's own coordinates are the sampler's, but for those that are straightened.
            same = np.concatenate([own.ravel() for own in free.values()]) == point
            np.testing.assert_allclose(gradient[same], slopes[same], rtol=1e-6, atol=1e-6)
        np.testing.assert_allclose(gradient, differences(tape, point), rtol=1e-4, atol=1e-4)


def differences(tape, point, step=1e-6):
    ahead, behind = (
        np.array([evaluator.evaluate(tape, moved, np.empty_like(point)) for moved in points])
        for points in (point + step * np.eye(len(point)), point - step * np.eye(len(point)))
    )
    return (ahead - behind) / (2 * step)


@pytest.mark.parametrize("start", [0.01, 7.5, 1e4, 1e9, 1e11, 1e25])
@pytest.mark.parametrize("count", [1, 3, 500])
def test_a_rising_factorial_keeps_its_precision(start, count):
    factors = start + np.arange(count)
    exact = np.log(factors).sum(), (1 / factors).sum()
    assert _log_rising(start, count) == pytest.approx(exact, rel=1e-5)


def test_digamma():
    for value in np.geomspace(1e-6, 1e8, 50):
        assert evaluator.digamma(value) == pytest.approx(
            special.digamma(value), rel=1e-10, abs=1e-11
        )


class Mean(Production):
    """Normal observations of SD 1, whose posterior is known exactly."""

    def __init__(self):
        self.parameters = [Parameter("mean", prior("Normal", 0, 2))]
        self.data, self.units = {"observed": np.array([1.0, 2, 6])}, range(3)
        self.observed = {"observed": ("row",)}

    coordinates = {}

    def log_likelihood(self, values, data, xp):
        return -((data["observed"] - values["mean"][..., None]) ** 2) / 2


def assert_exact_without_the_last(drawn):
    assert drawn.values["mean"].mean() == pytest.approx(3 / 2.25, abs=0.1)
    assert drawn.values["mean"].std() == pytest.approx(2.25**-0.5, abs=0.1)


def test_a_conjugate_posterior():
    assert_exact_without_the_last(sampling.sample(Mean(), Sampler(), 1, np.array([1, 1, 0])))


@pytest.mark.compiles
def test_a_tape_that_disagrees_with_numpy_is_not_used(monkeypatch):
    monkeypatch.setitem(recording._DIRECT, "Sub", operations.ADD)
    with pytest.warns(UserWarning, match="compiled by PyTensor.*where NumPy gives"):
        drawn = sampling.sample(Mean(), Sampler(**BRIEF | {"draws": 1000}), 1, np.array([1, 1, 0]))
    assert_exact_without_the_last(drawn)


def test_a_graph_is_not_shared_between_datasets_of_different_sizes():
    example = strayfit.check("example").dataset.with_spec(dispersal={"hypotheses": ["constant"]})
    densities = []
    for regimes in (
        {"all": (1945, 1998)},
        {"a": (1945, 1952), "b": (1953, 1976), "c": (1977, 1998)},
    ):
        model = plan.movement_candidates(example.with_spec(regimes=regimes))["dispersal"][0].model
        tape = backends.record(model, np.ones(len(model.units)))
        densities.append(evaluator.evaluate(tape, np.full(tape[0], 0.1), np.empty(tape[0])))
    assert densities[0] == pytest.approx(densities[1])


@pytest.mark.parametrize("backend", ["tape", pytest.param("pytensor", marks=pytest.mark.compiles)])
def test_a_straightened_ridge_leaves_the_prior_as_it_was(backend):
    model = Mean()
    model.parameters = [
        Parameter("ceiling", prior("Beta", 2, 2)),
        Parameter("mean", prior("Normal", 0, 2), under_ceiling="ceiling"),
    ]
    drawn = sampling.sample(model, Sampler(backend=backend), 1, np.array([1, 1, 0]))
    assert_exact_without_the_last(drawn)
    assert drawn.values["ceiling"].mean() == pytest.approx(0.5, abs=0.03)


def test_straightened_coordinates_go_back_and_keep_their_volume():
    parameters = [
        Parameter("ceiling", prior("Beta", 2, 2)),
        Parameter("level", prior("Normal", -1, 2), under_ceiling="ceiling"),
    ]
    names, point = [p.name for p in parameters], np.array([[0.7, -1.9]])
    values = constrain(parameters, point)
    assert values["ceiling"] * special.expit(values["level"]) == pytest.approx(special.expit(-1.9))
    np.testing.assert_allclose(unconstrain(parameters, values), point)

    def free(point):
        found, log_jacobian = reparameterise(parameters, dict(zip(names, point, strict=True)), np)
        return np.array([found[name] for name in names]), log_jacobian

    slopes = [free(point[0] + step)[0] - free(point[0] - step)[0] for step in 1e-6 * np.eye(2)]
    volume = np.linalg.slogdet(np.array(slopes) / 2e-6)[1]
    assert free(point[0])[1] == pytest.approx(volume, abs=1e-6)


def test_the_evidence_of_a_conjugate_model():
    model = Mean()
    values = sampling.sample(model, Sampler(), 1).values
    found, error = log_evidence(model, values, model.pointwise(values).sum(axis=1), 1)
    # Its likelihood leaves out the normal's constant.
    exact = stats.multivariate_normal(np.zeros(3), np.eye(3) + 4).logpdf([1, 2, 6])
    assert found == pytest.approx(exact + 1.5 * np.log(2 * np.pi), abs=0.02)
    assert 0 < error < 0.02


def test_partial_centring_leaves_the_prior_as_it_was():
    model = Mean()
    model.parameters = [
        *model.parameters,
        Parameter("sd", prior("HalfNormal", 1)),
        Parameter("z", STANDARD, (2,), centring=Centring("sd", 0.5)),
    ]
    values = sampling.sample(model, Sampler(), 1).values
    assert (values["z"].std(), values["sd"].mean()) == pytest.approx((1, 0.798), abs=0.06)


@pytest.mark.compiles
def test_pytensor_takes_over_from_a_changed_nutpie_and_compiles_once(monkeypatch):
    nutpie, compilations = backends.import_nutpie(), []
    compile_model, wrapper = nutpie.compile_pymc_model, nutpie.compile_pymc.CompiledPyMCModel

    def counted(model):
        compilations.append(model)
        with monkeypatch.context() as patch:  # nutpie itself knows its new class
            patch.setattr(nutpie.compile_pymc, "CompiledPyMCModel", wrapper, raising=False)
            return compile_model(model)

    monkeypatch.setattr(backends, "_compiled", {})
    monkeypatch.setattr(nutpie, "compile_pymc_model", counted)
    monkeypatch.delattr(nutpie.compile_pymc, "CompiledPyMCModel")
    for weight in ([1, 1, 1], [1, 1, 0]):
        with pytest.warns(UserWarning, match="this nutpie takes no tape"):
            drawn = sampling.sample(Mean(), Sampler(), 1, np.array(weight))
    assert_exact_without_the_last(drawn)
    assert len(compilations) == 1


class TwoWells(Mean):
    """A second mode, which holds no mass and which a chain that starts below zero cannot leave."""

    def log_likelihood(self, values, data, xp):
        mean = values["mean"][..., None] + 0 * data["observed"]
        return xp.maximum(-200 * (mean - 0.5) ** 2, -200 * (mean + 0.5) ** 2 - 10)


def test_only_a_stuck_chain_is_restarted_and_none_is_run_for_longer():
    model, runs = TwoWells(), []

    def draw(settings, seed, starts, why):
        runs.append((why, settings.chains))
        return sampling.sample(model, settings, seed, starts=starts)

    drawn, diagnostics = sample_enough(model, Sampler(chains=8), 1, draw, (1.01, 400))
    assert runs == [("", 8), ("restarted", diagnostics.restarted)]
    assert diagnostics.passes()
    assert 0 < diagnostics.restarted < 8
    assert drawn.values["mean"].min() > 0


class Ridge(Mean):
    """Two parameters whose sum is known a thousand times better than their difference."""

    whitened = True

    def __init__(self):
        super().__init__()
        self.parameters = [Parameter("pair", STANDARD, (2,))]

    def log_likelihood(self, values, data, xp):
        total = values["pair"].sum(axis=-1)[..., None] + 0 * data["observed"]
        return -(((total - 1) / 0.001) ** 2) / 6


@pytest.mark.parametrize("starts", [None, {"pair": np.array([[0.3, 0.7]])}])
def test_whitened_draws_are_the_posteriors_own(starts):
    drawn = sampling.sample(Ridge(), Sampler(tune=50), 1, starts=starts)
    total, difference = (drawn.values["pair"] @ [1, sign] for sign in (1, -1))
    assert (total.mean(), total.std()) == pytest.approx((1, 0.001), abs=1e-4)
    assert (difference.mean(), difference.std()) == pytest.approx((0, np.sqrt(2)), abs=0.12)


class TwoErrors(Mean):
    """Two log SDs, of whose variances the data fix only the sum."""

    def __init__(self):
        super().__init__()
        self.parameters = [
            Parameter("other", STANDARD, (2,)),
            Parameter("seen", prior("Normal", -1, 1), trades_with="lived"),
            Parameter("lived", prior("Normal", -0.5, 0.7)),
        ]

    def log_likelihood(self, values, data, xp):
        variance = xp.exp(2 * values["seen"]) + xp.exp(2 * values["lived"])
        return -((xp.log(variance)[..., None] / 0.1) ** 2) / 6 + 0 * data["observed"]


def test_two_errors_are_sampled_as_their_sum_and_keep_their_posterior():
    model = TwoErrors()
    drawn = sampling.sample(model, Sampler(), 1)
    seen, lived = np.meshgrid(*2 * [np.linspace(-6, 1, 700)])
    density = np.exp(-((np.logaddexp(2 * seen, 2 * lived) / 0.1) ** 2) / 2)
    density *= np.exp(-((seen + 1) ** 2) / 2 - ((lived + 0.5) / 0.7) ** 2 / 2)
    for name, own in (("seen", seen), ("lived", lived)):
        assert drawn.values[name].mean() == pytest.approx(np.average(own, None, density), abs=0.06)
    assert drawn.diagnostics.passes()
    # The L is straight: these two coordinates add up to the log of the mean variance.
    points = unconstrain(model.parameters, drawn.values)
    assert points[:, 2:].sum(axis=1).std() == pytest.approx(0.1, rel=0.1)


class TwoShares(Mean):
    """The data fix the odds of one share times the other."""

    def __init__(self):
        super().__init__()
        self.parameters = [
            Parameter("late", prior("Beta", 1, 2), odds_times="pace"),
            Parameter("pace", prior("Uniform", 0.05, 0.9)),
        ]

    def log_likelihood(self, values, data, xp):
        product = values["late"] / (1 - values["late"]) * values["pace"]
        return -((xp.log(product / 0.7)[..., None] / 0.02) ** 2) / 6 + 0 * data["observed"]


def test_a_share_is_sampled_by_its_odds_times_another_and_keeps_its_posterior():
    model = TwoShares()
    drawn = sampling.sample(model, Sampler(), 1)
    late, pace = np.meshgrid(np.linspace(0.001, 0.999, 2000), np.linspace(0.05, 0.9, 500))
    density = (1 - late) * np.exp(-((np.log(late / (1 - late) * pace / 0.7) / 0.02) ** 2) / 2)
    for name, own in (("late", late), ("pace", pace)):
        assert drawn.values[name].mean() == pytest.approx(np.average(own, None, density), abs=0.015)
    points = unconstrain(model.parameters, drawn.values)
    assert abs(np.corrcoef(points.T)[0, 1]) < 0.1  # the ridge is gone
    np.testing.assert_allclose(constrain(model.parameters, points)["late"], drawn.values["late"])


def test_a_step_that_is_written_twice_is_taped_once():
    tape, slots = TapeBuilder(3), np.arange(3)
    first, again = (
        tape.apply(operations.ADD, own, tape.constant(2.5)) for own in (slots[:2], slots)
    )
    assert list(first) == [3, 4]
    assert list(again) == [3, 4, 5]
