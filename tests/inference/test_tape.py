"""The tape against PyMC's own log density and gradient."""

import numpy as np
import pytest
from scipy import special

import strayfit
from strayfit.inference import plan, sampling
from strayfit.inference.tape import evaluator, recording
from strayfit.models.base import Parameter
from strayfit.models.occupancy import Occupancy
from strayfit.models.production import Production
from strayfit.records import grid
from strayfit.spec import Sampler
from strayfit.spec.priors import prior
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
    stages = plan.all_candidates(varied)
    return {
        "joint tags": plan.movement_candidates(dataset)["tags"][3].model,
        "linear, other priors": stages["tags"][0].model,
        "tags alone": plan.movement_candidates(alone)["tags"][0].model,
        "recruitment": stages["recruitment"][0].model,
        "survival": stages["survival"][0].model,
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
    tape, pymc = sampling.record(model, weight), model.to_pymc()
    pymc["weight"].set_value(weight)
    density = pymc.logp()
    outputs = [density, *pytensor.grad(density, pymc.value_vars)]
    theirs = pytensor.function(pymc.value_vars, outputs, mode=pytensor.compile.Mode("py", None))
    for point in rng.uniform(-1.5, 1.5, (3, int(tape[0]))):
        parts = np.split(point, np.cumsum([p.size for p in model.parameters])[:-1])
        expected, *slopes = theirs(
            *(part.reshape(p.shape) for part, p in zip(parts, model.parameters, strict=True))
        )
        gradient = np.empty_like(point)
        assert evaluator.evaluate(tape, point, gradient) == pytest.approx(expected, rel=1e-9)
        np.testing.assert_allclose(
            gradient, np.concatenate([np.ravel(s) for s in slopes]), rtol=1e-6, atol=1e-6
        )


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
