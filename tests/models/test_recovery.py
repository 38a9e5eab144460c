"""Real fits to simulated fish give back what was put in."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import strayfit
from benchmarks.real_tags import specs
from strayfit import curves
from strayfit.inference.fitting import Fitter
from strayfit.inference.sampling import sample
from strayfit.inference.stages import fit_posterior
from strayfit.plans.curves import Curves
from strayfit.plans.mass_balance.survival import NetSurvival
from strayfit.simulation.fish import observe
from strayfit.spec import Sampler
from strayfit.trust.structure import headline_table
from tests.support import BRIEF, REAL_DATA, needs_real_data, three_stocks


def test_three_stocks_capacities_are_recovered(three):
    simulation, spec, run = three
    papers = strayfit.run(spec.changed(population={"model": "mass_balance"}), progress=False)
    for each in (run, papers):
        found = each.tables["capacity"].merge(simulation.truth.query("quantity == 'capacity'"))
        assert len(found) == 8
        assert (found["median"] / found["value"]).between(0.75, 1.33).all()
        assert found["value"].between(found["lower"], found["upper"]).sum() >= 6


def test_staying_is_recovered_where_raw_proportions_mislead(tmp_path):
    staying = np.array([0.75, 0.85, 0.7])
    world = three_stocks(
        {"ceiling": 1.0, "slope": 0.0, "intercept": np.log(1 / staying - 1).tolist()},
        harvest_rate=[0.08, 0.4, 0.08],
        closed={"South": [2004, 2005, 2006]},
        tags={"years": 8, "released": 6000, "scanned": 0.8},
        rates=[],
        strays=[],
    )
    strayfit.simulate(world, tmp_path)
    spec = strayfit.load_spec(tmp_path).changed(
        sampler=BRIEF, dispersal={"hypotheses": ["constant"]}, distance={"hypotheses": ["common"]}
    )
    # Recruits play no part here.
    biomass = (tmp_path / "biomass.csv").read_text().replace("recruits", "unused")
    (tmp_path / "biomass.csv").write_text(biomass)
    spec = spec.changed(
        data={"biomass": {"path": "biomass.csv", "constants": {"recruits": ""}}},
        population={"model": "mass_balance"},
    )
    found = strayfit.run(spec, progress=False).tables["raw_movement"].query("source == destination")
    assert np.abs(found["median"] - staying).max() < 0.03
    assert np.abs(found["raw"] - staying).min() > 0.05


def test_survival_keeps_to_the_arithmetic_balance_where_logs_fall_short():
    dataset = three_stocks().template()
    rng, years = np.random.default_rng(2), np.arange(1961, 2011)
    initial = rng.lognormal(3, 0.5, (50, 3))
    final = initial * rng.lognormal(-0.125, 0.5, (50, 3))
    model = NetSurvival(
        dataset,
        dataset.with_spec(survival={"hypotheses": ["constant"]}).spec.survival.hypotheses[0],
        years,
        initial,
        final,
    )
    ours = model.describe(sample(model, Sampler(**BRIEF), 1).values)["survival"]["net_survival"][
        1
    ].mean()
    arithmetic = np.log(final.sum(axis=0) / initial.sum(axis=0)).mean()
    assert abs(ours - arithmetic) < 0.03 < 0.08 < abs(np.log(final / initial).mean() - arithmetic)


def test_each_draws_survival_balances_under_its_own_dispersal():
    dataset = observe(three_stocks(), np.random.default_rng(1)).with_spec(
        sampler=BRIEF,
        dispersal={"hypotheses": ["density"]},
        distance={"hypotheses": ["common"]},
        recruitment={"hypotheses": ["hockey_stick"]},
        population={"model": "mass_balance"},
    )
    posterior = fit_posterior(dataset, Fitter(dataset.spec), compare_single=False)
    balance, paired = posterior.plan.balance, posterior.mixture["net_survival"]
    unpaired = posterior.gather(posterior.picks())["net_survival"][1]
    own = balance.net_survival(balance.initial(posterior.movement))
    np.testing.assert_allclose(
        paired - own, unpaired - balance.net_survival(posterior.plan.fitted_on), atol=1e-9
    )
    assert own.std(axis=0).min() > 0.003


def test_a_users_own_curve_fits_and_projects_like_the_built_in_one(monkeypatch):
    monkeypatch.setattr(curves, "custom_curves", {})
    strayfit.register_curve("mine", lambda load, shape, xp: load * xp.exp(-load / np.e))
    dataset = observe(three_stocks({"family": "ricker"}), np.random.default_rng(1))
    dataset = replace(dataset, tables={key: dataset.tables[key] for key in ("stocks", "biomass")})
    dataset = dataset.with_spec(
        sampler=BRIEF | {"draws": 3000},  # the two fits differ by their Monte Carlo error
        recruitment={"families": ["ricker", "mine"], "hypotheses": []},
    )
    posterior = fit_posterior(dataset, Fitter(dataset.spec))
    ricker, mine = (
        headline_table(posterior.only("recruitment", name))["median"] for name in ("ricker", "mine")
    )
    assert [c.label for c in Curves(dataset).candidates()["recruitment"]] == ["ricker", "mine"]
    np.testing.assert_allclose(mine, ricker, rtol=0.04)


@needs_real_data
def test_central_valley_chinook_fit_cleanly():
    run = strayfit.run(specs(REAL_DATA)["chinook-rmis"], progress=False)
    assert run.converged
    homing = run.tables["movement"].query("source == destination").set_index("source")
    assert list(homing.index[homing["predicted"]]) == ["San Joaquin"]


def test_a_covariate_and_the_year_of_a_shift_are_found():
    world = three_stocks({"highest_recruits": {"early": [20, 45, 12], "late": [7, 15, 4]}})
    dataset = observe(world, np.random.default_rng(1))
    years = np.arange(1961, 2011)
    warmth = pd.DataFrame({"name": "sst", "year": years, "value": 10.0 + 2 * (years >= 1986)})
    on_capacity = {"acts_on": "capacity", "projected": True}
    hypotheses = [
        {"name": "shift", "shift_year": [1978, 1986, 1994], **on_capacity},
        {"name": "warmth", "covariate": "sst", **on_capacity},
    ]
    dataset = dataset.with_tables(covariates=warmth).with_spec(
        sampler=BRIEF, recruitment={"hypotheses": hypotheses}
    )
    fits = {c.label: Fitter(dataset.spec)(c) for c in Curves(dataset).candidates()["recruitment"]}
    elpd = {name: fit.score.elpd.sum() for name, fit in fits.items()}
    assert elpd["shift 1986"] > max(elpd["shift 1978"], elpd["shift 1994"]) + 4
    # The covariate moves by two standard deviations, and recruitment falls to a third.
    per_sd = fits["warmth"].described["recruitment"]["effect_covariate_on_capacity"][1]
    assert per_sd.mean() == pytest.approx(np.log(1 / 3) / 2, abs=0.12)
