import io
import runpy
import tomllib

import numpy as np
import pandas as pd
import pytest

import strayfit
from strayfit import InputError
from strayfit.projection import equilibria
from strayfit.projection.draws import life_cycle, parameters_of
from strayfit.simulation import fish, schools
from strayfit.simulation.world import World
from strayfit.support.paths import DATA


def test_the_bundled_simulated_tables_are_what_their_generator_writes():
    for name, text in runpy.run_path(str(DATA / "simulated" / "generate.py"))["tables"]().items():
        pd.testing.assert_frame_equal(
            pd.read_csv(DATA / "simulated" / name), pd.read_csv(io.StringIO(text)), rtol=1e-4
        )


def test_a_world_with_the_papers_values_has_its_capacities():
    world = World.model_validate(tomllib.loads((DATA / "simulated" / "world.toml").read_text()))
    warm = {
        "net_survival": [-0.022, 0.128, -0.074, -0.264, -0.069],
        "family": [*["hockey_stick"] * 4, "ricker"],
        "productivity": [0.7, 1.45, 0.63, 0.52, 2.57],
        "highest_recruits": [14.0, 29.0, 12.0, 9.0, 14.7727],
        "shape": [0.0, 0.0, 0.0, 0.0, 1.0],
    }
    plain = {"delayed": 0, "catch_before": 1, "catch_after": 0, "young_vulnerability": 0}
    p = parameters_of(world.changed(warm | plain).draws(), dataset := world.template(), 1)
    found = equilibria(p, life_cycle(dataset)).spawners.ravel()
    assert list(found) == pytest.approx([59.6, 95.3, 53.0, 36.9, 39.3], abs=0.1)


def test_schools_inflate_the_variance_as_theory_says():
    rng = np.random.default_rng(0)
    counts = [schools.scatter(100, np.array([0.3, 0.7]), 10, rng)[0] for _ in range(4000)]
    assert (np.mean(counts), np.var(counts)) == pytest.approx((30, 21 * 110 / 11), rel=0.06)


def test_an_error_has_a_mean_of_one_and_the_stated_correlations():
    logs = np.log(
        fish.lognormal_errors(np.full((40_000, 2), 0.4), 0.3, 0.5, np.random.default_rng(0))
    )
    assert np.exp(logs).mean() == pytest.approx(1, abs=0.02)
    assert np.corrcoef(logs[1:, 0], logs[:-1, 0])[0, 1] == pytest.approx(0.5, abs=0.02)
    assert np.corrcoef(logs.T)[0, 1] == pytest.approx(0.09 / 0.25, abs=0.02)


def test_a_simulation_from_a_run_is_valid_input_and_carries_its_truth(three, tmp_path):
    simulation = strayfit.simulate(three[2], tmp_path / "a", seed=4)
    checked = strayfit.check(tmp_path / "a")
    assert {"biomass", "dispersal_rates", "strays"} == set(checked.dataset.simulated)
    assert not checked.accounts["set_aside"].any()
    pd.testing.assert_frame_equal(
        strayfit.simulate(tmp_path / "a" / "world.toml").truth, simulation.truth
    )


def test_a_simulation_from_tags_older_than_the_biomass_is_valid_input(fabricate, tmp_path):
    run = fabricate("example", recruitment={"hypotheses": ["ricker"]})
    strayfit.simulate(run, tmp_path)
    assert len(strayfit.check(tmp_path).dataset.rates) == len(run.dataset.rates)


def test_simulate_leaves_a_users_tables_alone(tmp_path):
    strayfit.init(tmp_path)
    with pytest.raises(InputError, match="exists already"):
        strayfit.simulate("example", tmp_path)
