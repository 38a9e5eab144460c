from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import strayfit
from strayfit.companions import historical, sources, straying
from strayfit.companions.levins import Levins
from strayfit.companions.salmon import simulate_streams
from strayfit.models.occupancy import Occupancy
from strayfit.projection import LifeCycle, Parameters, equilibria
from strayfit.projection.draws import parameters_of
from strayfit.simulation.fish import observe
from tests.support import BRIEF, REAL_DATA, needs_real_data, spec_of, three_stocks


@pytest.mark.parametrize("fishing", [0.0, 0.1, 0.27, 0.5])
def test_levins_against_a_numerical_solution(fishing):
    model, years = Levins(0.3, 0.03, fishing), np.arange(0, 60, 5.0)
    solved = solve_ivp(
        lambda _, p: 0.3 * p * (1 - p) - (0.03 + fishing) * p,
        (0, 60),
        [0.4],
        t_eval=years,
        rtol=1e-9,
        atol=1e-12,
    )
    np.testing.assert_allclose(model.trajectory(0.4, years), solved.y[0], atol=1e-6)
    assert abs(
        model.trajectory(0.4, model.recovery_time(0.4)) - model.equilibrium
    ) == pytest.approx(0.005, rel=1e-3)


def test_levins_sensitivities_are_slopes():
    by_colonisation, by_extinction = Levins(0.3, 0.06).sensitivities
    assert by_colonisation == pytest.approx(
        (Levins(0.3001, 0.06).equilibrium - 0.8) / 1e-4, rel=1e-3
    )
    assert by_extinction == pytest.approx((Levins(0.3, 0.0601).equilibrium - 0.8) / 1e-4, rel=1e-3)


def test_an_unsurveyed_year_is_bridged_and_not_counted_as_empty(tmp_path):
    table = "site,year,occupied\na,2000,1\na,2001,NA\na,2002,0\nb,2000,0\nb,2002,1\n"
    model = Occupancy(strayfit.check(spec_of(tmp_path, occupancy=table)).dataset)
    values = {"colonisation_level": np.log([0.6]), "extinction_level": np.log([0.2])}
    values |= dict.fromkeys(["colonisation_shift", "extinction_shift"], np.zeros((1, 1)))
    two_years = expm(2 * np.array([[-0.3, 0.3], [0.2, -0.2]]))  # half the sites are occupied
    assert np.exp(model.pointwise(values)[0]) == pytest.approx([two_years[1, 0], two_years[0, 1]])


@needs_real_data
def test_central_coast_sections():
    spec = {
        "data": {"occupancy": str(REAL_DATA / "sections" / "central_coast_spawn_by_section.csv")}
    }
    data = Occupancy(strayfit.check(spec).dataset).data
    assert pd.crosstab(data["was"], data["occupied"]).values.tolist() == [[143, 60], [60, 487]]
    run = strayfit.run(spec, progress=False)
    assert run.converged
    assert run.tables["occupancy"].set_index("quantity")["median"]["equilibrium"] == pytest.approx(
        547 / 750, abs=0.04
    )


def test_streams_follow_the_papers_equation():
    found = simulate_streams(1, streams=3, replicates=1, years=1)
    growth, near, far = found.growth[0], np.exp(-0.1), np.exp(-0.2)
    fish = 100 * growth
    arriving = 0.05 * (fish[1] / 2 + fish[2] * far / (near + far))
    assert found.abundance[0, 1, 0] == pytest.approx(growth[0] * (0.95 * fish[0] + arriving))
    harmed = simulate_streams(3, replicates=50).abundance.sum(axis=-1)
    assert (harmed[:, -1] < harmed[:, -2]).all()


def test_a_sink_lives_on_its_source():
    p = Parameters(np.array([[0, 1.0], [1, 0]]), 0.4, 0, 0, [2, 0.2], 10, 0)
    # At low density each adult leaves its recruits and 0.77 x 0.8 of itself.
    limit = 1 - 1 / (2 + 0.616)
    found = sources.self_sustaining(
        p, LifeCycle(), np.array([[0], [limit - 0.001], [limit + 0.001]])
    )
    assert found[0].tolist() == [[True, False], [True, False], [False, False]]
    after, years = sources.knock_on(
        p, replace(p, productivity=[1e-9, 0.2]), LifeCycle(), np.zeros(2)
    )
    assert equilibria(p, LifeCycle()).spawners.min() > 5
    assert (after.tolist(), years[0, 0], years[0, 1] > 1) == ([[0, 0]], 1, True)


def test_the_driven_run_retraces_a_history_with_constant_survival():
    world = three_stocks({"survival_noise": 0.0})
    dataset = observe(world, np.random.default_rng(1))
    by_regime = {r: parameters_of(world.draws(), dataset, r) for r in range(len(dataset.regimes))}
    history = historical.drive(dataset, by_regime)
    np.testing.assert_allclose(history.spawners[0], dataset.grid("spawners", history.years))
    biomass = dataset.tables["biomass"]
    growing = dataset.with_tables(
        biomass=biomass.assign(growth=0.4 + 0.2 * (biomass["year"] == 1962))
    )
    assert (historical.drive(growing, by_regime).spawners[0, 2] > history.spawners[0, 2]).all()


def test_waves_by_the_stated_rule():
    net_export = np.zeros(30)
    net_export[[4, 5, 12, 20]] = [6, 6, 5, 12]  # the mean is 0.97 and the SD 2.66
    assert [run.tolist() for run in historical.find_waves(np.arange(30), net_export)] == [
        [4, 5],
        [20],
    ]


def test_fidelity_from_tag_records(tmp_path):
    tables = {
        "releases": "code,stock,year,released\nX,A,2000,900\nY,B,2000,900\n",
        "recoveries": "code,stock,year,count\nX,A,2001,15\nX,B,2001,5\nX,B,2002,9\nY,B,2001,11\n",
    }
    found = straying.fidelity_tables(strayfit.check(spec_of(tmp_path, **tables)).dataset).tables
    assert found["fidelity"]["fidelity"].fillna(-1).tolist() == [0.75, -1]
    assert found["straying_pattern"]["strays"].tolist() == [5, 0]


def test_production_finds_a_known_capacity(tmp_path):
    rng, biomass, rows = np.random.default_rng(1), 20.0, []
    for year in range(1950, 2010):
        catch = biomass * rng.uniform(0, 0.4) * (year % 20 < 12)
        rows.append(f"A,{year},{biomass - catch},{catch},")
        biomass = biomass * np.exp(0.6 * (1 - biomass / 80) + rng.normal(0, 0.05)) - catch
    tables = {
        "biomass": "stock,year,spawners,catch,recruits\n" + "\n".join(rows),
        "stocks": "stock,area_km2\nA,40000\n",
    }
    settings = {"companions": {"production": True}, "population": {"model": "mass_balance"}}
    spec = spec_of(tmp_path, settings | {"sampler": BRIEF}, **tables)
    found = strayfit.run(spec, progress=False).tables["production_capacity"]
    assert list(found["median"]) == pytest.approx([80, 2], rel=0.04)


def test_the_mass_balance_takes_plain_lists():
    found = straying.mass_balance([10, 30], 0.2, [[0, 1], [1, 0]], [14, 13])
    assert found.net_survival == pytest.approx([0, np.log(13 / 26)])
