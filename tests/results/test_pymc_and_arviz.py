"""The models and draws as PyMC and ArviZ take them. CI runs this on both generations."""

import json
import re

import matplotlib
import numpy as np
import pytest
import xarray as xr

import strayfit
from strayfit import InputError
from strayfit.inference.tape import operations, recording
from strayfit.results.pymc_view import fitted_model
from strayfit.results.storage import write_posterior
from tests.support import BRIEF, ROOT

matplotlib.use("agg")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """The example, made small, where the docs' commands would have left it."""
    folder = tmp_path_factory.mktemp("docs")
    spec = strayfit.load_spec("example").changed(
        sampler=BRIEF,
        recruitment={"hypotheses": ["beverton_holt"]},
        projection={"harvest_step": 0.2},
    )
    (folder / "out" / "example").mkdir(parents=True)
    write_posterior(
        strayfit.run(spec, quick=True, progress=False), folder / "out/example/posterior.nc"
    )
    return folder


@pytest.mark.compiles
@pytest.mark.filterwarnings("ignore")
def test_the_page_runs_as_it_stands(saved, monkeypatch):
    monkeypatch.chdir(saved)
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs/pymc.md").read_text(), re.DOTALL):
        exec(code, names)
    run, mine = names["run"], names["mine"]
    ours = run.tables["hypotheses"].set_index("hypothesis")["elpd"]["density+regime"]
    loo = names["loo"]
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(ours, abs=0.3)
    assert (
        names["trace"]["posterior"]["ceiling"].mean()
        < 0.4
        < names["both"]["posterior"]["ceiling"].mean()
    )
    before, after = (each.tables["capacity"]["median"] for each in (run, mine))
    assert (before != after).any()
    np.testing.assert_allclose(after[[5, 11]], before[[5, 11]], rtol=0.1)


@pytest.mark.filterwarnings("ignore")
def test_the_population_in_pymc_and_arviz(saved):
    import arviz as az
    import pymc as pm

    run = strayfit.load(saved / "out/example")
    data = run.to_arviz("recruitment")
    assert az.summary(data, var_names=["net_survival"]).shape[0] == 10
    assert np.isfinite(az.loo(data).se)
    model = run.model("survival")
    assert model.named_vars_to_dims["net_survival"] == ("regime", "stock")
    prior = pm.sample_prior_predictive(3, model=model, random_seed=1)
    assert prior["prior_predictive"]["log_observations"].shape == (1, 3, 55, 2, 5)


@pytest.mark.filterwarnings("ignore")
def test_pymc_has_the_populations_density_and_its_gradient(saved):
    import pymc as pm
    import pytensor

    run = strayfit.load(saved / "out/example")
    ours, graph = fitted_model(run, "survival", None), run.model("survival")
    point = {p.name: np.full(p.shape, p.prior.frozen().ppf(0.45)) for p in ours.parameters}
    seen, inputs = ours.data["log_observations"], [graph[name] for name in point]
    weight = np.linspace(0.2, 2, len(seen))

    def by_numpy(observed, step=0.0):
        moved = point | {"adult_loss": point["adult_loss"] + step}
        draw = {name: value[None] for name, value in moved.items()}
        return ours.log_likelihood(draw, ours.data | {"log_observations": observed}, np)[0]

    for observed in (seen, 0.9 * seen):
        by_year = pm.logp(graph["log_observations"], observed, warn_rvs=False)
        slope = pytensor.grad((weight * by_year).sum(), graph["adult_loss"])
        found = pytensor.function(inputs, [by_year, slope], mode="FAST_COMPILE")(*point.values())
        np.testing.assert_allclose(found[0], by_numpy(observed), rtol=1e-6)
        difference = by_numpy(observed, 1e-5) - by_numpy(observed, -1e-5)
        assert found[1] == pytest.approx(weight @ difference / 2e-5, rel=1e-4)


def test_pymc_is_not_given_a_tape_that_disagrees_with_numpy(saved, monkeypatch):
    monkeypatch.setitem(recording._DIRECT, "Log", operations.LOG1P)
    with pytest.warns(UserWarning, match="compiled by PyTensor.*different densities"):
        strayfit.load(saved / "out/example").model("survival")


@pytest.mark.filterwarnings("ignore")
def test_the_runs_own_draws_project_to_its_own_capacity(saved):
    run = strayfit.load(saved / "out/example")
    mine = strayfit.project(run, run.to_arviz("recruitment"))
    np.testing.assert_allclose(
        mine.tables["capacity"]["median"], run.tables["capacity"]["median"], rtol=0.05
    )


@pytest.mark.filterwarnings("ignore")
def test_a_tag_model_from_a_spec_has_its_observed_variables():
    import pymc as pm

    model = strayfit.check("coded-wire").model("dispersal", "constant")
    assert [rv.name for rv in model.observed_RVs] == ["tags", "dispersal_rates", "strays"]
    drawn = pm.sample_prior_predictive(2, model=model, random_seed=1)["prior_predictive"]["tags"]
    assert drawn.dims == ("chain", "draw", "cohort", "years_at_large", "stock")
    with pytest.raises(InputError, match=r"'densty'.*density"):
        strayfit.check("coded-wire").model("dispersal", "densty")


def test_format_1_says_what_it_lacks():
    run = strayfit.load(ROOT / "tests/stored/format-1")
    with pytest.warns(UserWarning, match="format 1.*log likelihood"):
        data = run.to_arviz("dispersal")
    assert "intercept" in data["posterior"]


def test_stored_json_is_strict_and_keeps_infinities(saved, tmp_path):
    run = strayfit.load(saved / "out/example")
    run.tables["capacity"].loc[0, ["lower", "upper"]] = -np.inf, np.inf
    write_posterior(run, tmp_path / "posterior.nc")
    with xr.open_datatree(tmp_path / "posterior.nc", engine="h5netcdf") as tree:
        texts = [
            a.to_numpy().tobytes() for g in ("inputs", "tables") for a in tree[g].data_vars.values()
        ]
        for text in [*texts, tree.attrs["spec"], tree.attrs["provenance"]]:
            json.loads(text, parse_constant=pytest.fail)
    assert strayfit.load(tmp_path).tables["capacity"].equals(run.tables["capacity"])
