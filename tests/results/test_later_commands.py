"""A saved run means the same to every command."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import strayfit
from strayfit import InputError, curves
from strayfit.results.pymc_view import fitted_model
from tests.support import CASES


def shepherd(load, shape, xp):
    return load / (1 + load**shape)


def test_outlook_refuses_an_edit_that_needs_a_run_and_names_it(case, shell):
    case("outlook-ignores-edited-spec")
    shell("run spec.toml --quick --seed 7")
    assert shell("outlook out spec.toml")[0] == 0  # what the flags changed is no edit
    code, said = shell("outlook out edited.toml --out again")
    assert code == 2
    assert "projection.reference_harvest and projection.low_fraction" in said
    assert "strayfit run" in said
    assert not Path("again/report.html").exists()

    with Path("biomass.csv").open("a") as table:
        table.write("Bay 001,2031,30,5,20\n")
    code, said = shell("outlook out spec.toml")
    assert (code, "biomass.csv is not as in the run" in said) == (2, True)


def test_outlook_keeps_no_figure_of_other_settings(case, shell):
    case("outlook-keeps-stale-advice")
    shell("run spec.toml --quick")
    shell("run again.toml --quick")
    run = strayfit.load("out")
    assert "since_last_run" in run.tables
    another = replace(run, provenance=run.provenance | {"created": "another day"})
    with pytest.raises(InputError, match="holds a different run"):
        strayfit.outlook(another, out="out")
    run.tables["consequences"] = pd.DataFrame({"safe_harvest_rate": [0.5]})
    lower = strayfit.outlook(run, "lower.toml", "out")
    assert not {"since_last_run", "consequences"} & set(lower.tables)
    assert lower.tables["statements"]["text"].str.contains("Left out.*consequences").any()
    assert "Since the last run" not in Path("out/report.html").read_text(encoding="utf-8")
    assert not Path("out/changes").exists()
    assert (lower.tables["advice"]["limit"] < run.tables["advice"]["limit"]).all()


def test_a_users_curve_is_projected_by_its_name_or_refused(case, shell, monkeypatch):
    case("outlook-swaps-custom-curve")
    monkeypatch.setitem(curves.custom_curves, "shepherd", shepherd)
    run = strayfit.run(out="out", quick=True, progress=False)

    monkeypatch.delitem(curves.custom_curves, "shepherd")
    for command in ("outlook out", "simulate out", "validate out"):
        code, said = shell(command)
        assert (code, "curve 'shepherd' is not registered" in said) == (2, True)
    assert shell("report out")[0] == 0

    monkeypatch.setitem(curves.custom_curves, "flat", lambda load, shape, xp: load / (1 + load))
    monkeypatch.setitem(curves.custom_curves, "shepherd", curves.custom_curves["flat"])
    with pytest.raises(InputError, match="'shepherd' is not the one"):
        strayfit.outlook("out")

    monkeypatch.setitem(curves.custom_curves, "shepherd", shepherd)  # now the second of two
    for name in ("rules", "advice"):
        pd.testing.assert_frame_equal(strayfit.outlook("out").tables[name], run.tables[name])


@pytest.fixture(scope="module")
def run(fabricate):
    return fabricate(CASES / "python-ordinary-mistakes")


@pytest.fixture(scope="module")
def own_draws(run):
    trace = run.to_arviz("recruitment")
    return {name: xr.Dataset(dict(trace[name].items())) for name in ("posterior", "constant_data")}


def test_project_matches_draws_by_their_labels(run, own_draws):
    def capacity(change):
        changed = {name: change(group) for name, group in own_draws.items()}
        return strayfit.project(run, changed).tables["capacity"]["median"]

    def jumbled(group):
        order = {"stock": [2, 0, 1], "regime": [1, 0]}
        return group.isel(order, missing_dims="ignore").transpose(*reversed(list(group.dims)))

    expected = run.tables["capacity"]["median"]
    assert expected[:3].max() > 1.5 * expected[:3].min()
    np.testing.assert_allclose(capacity(jumbled), expected, rtol=1e-4)
    np.testing.assert_allclose(capacity(lambda g: g.drop_vars("stock")), expected, rtol=1e-4)
    with pytest.raises(InputError, match=r"Oak.*not Alder"):
        capacity(lambda group: group.assign_coords(stock=["Oak", "Birch", "Cedar"]))
    with pytest.raises(InputError, match=r"lack.*net_survival"):  # half of a joint fit
        capacity(lambda group: group.drop_vars("net_survival", errors="ignore"))


def test_a_model_is_given_only_if_it_is_the_one_that_was_sampled(run, monkeypatch):
    model = fitted_model(run, "survival", None)
    wider = {"adult_loss": {"distribution": "Normal", "mu": -1, "sigma": 3}}
    with pytest.raises(InputError, match=r"other priors \(adult_loss"):
        fitted_model(replace(run, dataset=run.dataset.with_spec(priors=wider)), "survival", None)
    before = type(model).log_likelihood
    monkeypatch.setattr(type(model), "log_likelihood", lambda *given: 1.02 * before(*given))
    with pytest.raises(InputError, match="another likelihood"):
        fitted_model(run, "survival", None)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda run: strayfit.project(run, {"prior": None}), "no posterior"),
        (lambda run: strayfit.project(run, np.zeros(3)), "`draws`"),
        (lambda run: strayfit.report(run), "Give `out`"),
        (lambda run: strayfit.outlook(run.spec), "`run`"),
        (lambda run: strayfit.outlook(run, 0.2), "`settings`"),
        (lambda run: strayfit.outlook(run, {"rule": []}), "Did you mean 'rules'"),
        (lambda run: strayfit.validate(only="right modle"), "Did you mean 'right model'"),
        (lambda run: strayfit.validate(run, only="clumped recoveries"), "of these stocks"),
        (lambda run: strayfit.validate(replicates=2.5), "`replicates`"),
        (lambda run: strayfit.validate(workers=0), "`workers`"),
        (lambda run: strayfit.simulate(seed=-1), "`seed`"),
        (lambda run: strayfit.simulate(None), "`source`"),
        (lambda run: strayfit.design(run, [{"name": "a"}]), "no dispersal"),
        (lambda run: strayfit.design(run, None), "`programmes`"),
        (lambda run: strayfit.run(run), "`spec`"),
        (lambda run: strayfit.run("example", True), "`out`"),
        (lambda run: strayfit.run("example", seed="1"), "`seed`"),
        (lambda run: strayfit.diff(run, None), "`after`"),
        (lambda run: strayfit.load(["out"]), "`path`"),
        (lambda run: run.save(None), "`folder`"),
    ],
)
def test_an_ordinary_mistake_is_an_input_error(run, call, message):
    with pytest.raises(InputError, match=message):
        call(run)


def test_what_a_user_would_try_works_and_a_tilde_is_home(run, case, monkeypatch):
    here = case("python-ordinary-mistakes")
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(here / "home"))
    low = strayfit.outlook(run, [{"name": "low", "rate": 0.1}])
    assert set(low.tables["rules"]["rule"]) == {"low"}
    strayfit.report(low, "~/again")
    strayfit.report(strayfit.load("~/again"), "~/again")
    assert json.loads((here / "home/again/summary.json").read_text())["title"] == run.spec.title
    strayfit.simulate("~/again", "~/simulated")
    strayfit.check({"data": {"biomass": "~/simulated/biomass.csv"}}, "~/checked")
    strayfit.load_spec(strayfit.init("~/new").parent)
    assert {path.name for path in (here / "home").iterdir()} >= {"simulated", "checked", "new"}
    assert not Path("~").exists()
