"""The tape against PyMC's own log density and gradient."""

import numpy as np
import pytest
from scipy import special

import strayfit
from strayfit.inference import plan, sampling
from strayfit.inference.tape import evaluator, recording
from strayfit.inference.tape.builder import TapeBuilder
from strayfit.inference.tape.machine_code import compile_body
from strayfit.models.base import Parameter
from strayfit.models.occupancy import Occupancy
from strayfit.models.production import Production
from strayfit.spec import Sampler
from strayfit.spec.priors import prior
from strayfit.support.records import grid
from tests.support import BRIEF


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
        plan.population_candidates(each, plan.mean_movement(each, tags))[0].model
        for each in (varied.with_tables(biomass=late), surveyed)
    )
    return {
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

    rng = np.random.default_rng(0)
    weight = (rng.uniform(size=len(model.units)) < 0.8).astype(float)
    tape = sampling.record(model, weight)
    pymc = model.to_pymc()
    pymc["weight"].set_value(weight)
    # PyTensor takes many minutes over a scan's gradient, so that is checked by differences.
    density = sum(term.sum() for term in pymc.logp(sum=False))
    outputs = [density, *([] if model.has_states else pytensor.grad(density, pymc.value_vars))]
    with pytensor.config.change_flags(cxx=""):
        theirs = pytensor.function(pymc.value_vars, outputs, mode=pytensor.compile.Mode("py", None))
    points = rng.uniform(-1.5, 1.5, (3, int(tape[0])))
    for point in points[:1] / 3 if model.has_states else points:
        parts = np.split(point, np.cumsum([p.size for p in model.parameters])[:-1])
        expected, *slopes = theirs(
            *(part.reshape(p.shape) for part, p in zip(parts, model.parameters, strict=True))
        )
        gradient = np.empty_like(point)
        assert evaluator.evaluate(tape, point, gradient) == pytest.approx(expected, rel=1e-9)
        if slopes:
            slopes = np.concatenate([np.ravel(s) for s in slopes])
            np.testing.assert_allclose(gradient, slopes, rtol=1e-6, atol=1e-6)
        else:
            np.testing.assert_allclose(gradient, differences(tape, point), rtol=1e-4, atol=1e-4)


def differences(tape, point, step=1e-6):
    ahead, behind = (
        np.array([evaluator.evaluate(tape, moved, np.empty_like(point)) for moved in points])
        for points in (point + step * np.eye(len(point)), point - step * np.eye(len(point)))
    )
    return (ahead - behind) / (2 * step)


@pytest.mark.parametrize(("operation", "exact"), [(evaluator.EXP, np.exp), (evaluator.LOG, np.log)])
def test_a_loops_own_exp_and_log(operation, exact):
    inner, outer, slot = TapeBuilder(1), TapeBuilder(1), np.arange(1)
    body = compile_body(inner, [slot], [inner.apply(operation, slot)], np.ones(1, bool))
    tape = outer.pack(int(outer.call(body, slot)[0]))
    sizes = np.geomspace(1e-8, 690, 300)
    points = (
        [*sizes, *-sizes] if operation == evaluator.EXP else np.geomspace(1e-300, 1e300, 601) * 1.7
    )
    found = [evaluator.evaluate(tape, np.array([x]), np.empty(1)) for x in points]
    np.testing.assert_allclose(found, exact(points), rtol=1e-14)
    for bad in (np.nan, np.inf, 1e3 if operation == evaluator.EXP else -1.0):
        assert not np.isfinite(evaluator.evaluate(tape, np.array([bad]), np.empty(1)))


def test_digamma():
    for value in np.geomspace(1e-6, 1e8, 50):
        assert evaluator._digamma(value) == pytest.approx(
            special.digamma(value), rel=1e-10, abs=1e-11
        )


class Mean(Production):
    """Normal observations of SD 1, whose posterior is known exactly."""

    def __init__(self):
        self.parameters = [Parameter("mean", prior("Normal", 0, 2))]
        self.data, self.units = {"observed": np.array([1.0, 2, 6])}, range(3)

    def log_likelihood(self, values, data, xp):
        return -((data["observed"] - values["mean"][..., None]) ** 2) / 2


def assert_exact_without_the_last(drawn):
    assert drawn.values["mean"].mean() == pytest.approx(3 / 2.25, abs=0.1)
    assert drawn.values["mean"].std() == pytest.approx(2.25**-0.5, abs=0.1)


def test_a_conjugate_posterior():
    assert_exact_without_the_last(sampling.sample(Mean(), Sampler(), 1, np.array([1, 1, 0])))


def test_a_tape_that_disagrees_with_numpy_is_not_used(monkeypatch):
    monkeypatch.setitem(recording._DIRECT, "Sub", evaluator.ADD)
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
        tape = sampling.record(model, np.ones(len(model.units)))
        densities.append(evaluator.evaluate(tape, np.full(tape[0], 0.1), np.empty(tape[0])))
    assert densities[0] == pytest.approx(densities[1])


@pytest.mark.parametrize("backend", ["tape", "pytensor"])
def test_a_straightened_ridge_leaves_the_prior_as_it_was(backend):
    model = Mean()
    model.parameters = [
        Parameter("ceiling", prior("Beta", 2, 2)),
        Parameter("mean", prior("Normal", 0, 2), plus_log_of="ceiling"),
    ]
    drawn = sampling.sample(model, Sampler(backend=backend), 1, np.array([1, 1, 0]))
    assert_exact_without_the_last(drawn)
    assert drawn.values["ceiling"].mean() == pytest.approx(0.5, abs=0.03)
