"""Data that are simulated from a run are like its own."""

import shutil
import sys

import numpy as np
import pandas as pd
import pytest

import strayfit
from strayfit import InputError, cli
from strayfit.simulation import coverage, fish, replicates, tagging
from strayfit.simulation.observers import Tagging
from strayfit.simulation.world import World
from strayfit.spec.tags import Tags
from tests.support import CASES, skip_sampling, three_stocks

AGED = {"natural_mortality": 0.4, "age_at_maturity": 3.0}
CALM = {"recruit_noise": 0, "recruit_year_effect": 0, "recruit_drift": 0, "recruit_shared_drift": 0}


def written(simulation, folder):
    simulation.save(folder)
    checked = strayfit.check(folder)
    assert not checked.accounts["set_aside"].any()
    return checked.dataset


def test_recruits_keep_each_stocks_lag_and_their_dating(fabricate, tmp_path):
    shutil.copytree(CASES / "simulate-shifts-birth-recruits", real := tmp_path / "real")
    (real / "stocks.csv").write_text("stock,cutoff,recruit_lag\nAlder,15,2\nBirch,,3\nCedar,8,5\n")
    world = strayfit.simulate(fabricate(real)).world.changed(CALM)
    dataset = written(strayfit.simulate(world), tmp_path / "simulated")
    assert list(dataset.lags) == [2, 3, 5]
    np.testing.assert_array_equal(dataset.by_stock("cutoff"), [15, np.nan, 8])

    # With no noise, a year class is the curve at its parents' spawners, and is on their row.
    years = np.arange(1976, 1990)
    expected = fish.mean_recruits(world.draws(), 0, dataset.grid("spawners", years))
    np.testing.assert_allclose(dataset.by_birth("recruits", years), expected, rtol=1e-4)
    saved = pd.read_csv(tmp_path / "simulated/biomass.csv")
    by_row = saved.pivot(index="year", columns="stock", values="recruits").loc[years]
    np.testing.assert_allclose(by_row, expected, rtol=1e-4)


@pytest.fixture(scope="module")
def surveyed(fabricate):
    return fabricate(CASES / "validate-ignores-index", life_history=AGED)


def test_validate_fits_catch_and_an_index_where_the_run_did(surveyed, monkeypatch):
    fitted, fit = [], coverage.fit_posterior
    skip_sampling(monkeypatch)
    monkeypatch.setitem(replicates.SAMPLER, "draws", 50)
    monkeypatch.setitem(replicates.SAMPLER, "lengthen", 1)
    monkeypatch.setattr(
        coverage, "fit_posterior", lambda *a, **k: fitted.append(a[0]) or fit(*a, **k)
    )
    study = strayfit.validate(surveyed, only="right model", replicates=2, workers=1, progress=False)
    assert "are catch, the index 'acoustic' (with error) and recoveries of tags" in repr(study)
    assert study.tables["fits"]["errors"].sum() == 0
    assert [dataset.observed for dataset in fitted] == [["index"], ["index"]]
    assert not fitted[0].has("biomass", "recruits")
    assert fitted[0].spec.population.catchability == {"acoustic": 1.0}


def test_a_lone_stock_keeps_its_gaps_closures_and_stated_errors(fabricate, tmp_path):
    real = pd.read_csv(CASES / "damaged-posterior-is-used/biomass.csv").drop(columns="recruits")
    real.loc[3, "spawners"], real.loc[8:9, "catch"] = np.nan, 0
    width = np.linspace(1.2, 1.6, len(real))
    real = real.assign(
        spawners_low=real["spawners"] / width, spawners_high=real["spawners"] * width
    )
    run = fabricate({"data": {"biomass": real}})
    dataset = written(strayfit.simulate(run), tmp_path)
    table = dataset.tables["biomass"]
    assert dataset.tables.keys() == run.inputs.keys()
    assert not dataset.has("biomass", "recruits")
    assert list(table.index[table["catch"] == 0]) == [8, 9]
    expected = np.where(real["spawners"].isna(), np.nan, width)
    np.testing.assert_allclose(table["spawners_high"] / table["spawners"], expected, rtol=1e-4)


def test_a_series_has_its_catchability_and_both_its_errors():
    series = [{"kind": "index", "catchability": [0.5, 2, 1], "stated": 0.3, "error": [0.4, 0, 0.1]}]
    long = {"years": (1001, 2500), "regimes": {"early": (1001, 1985), "late": (1986,)}}
    world = three_stocks(series=[{"kind": "spawners"}, *series], rates=[], strays=[], **long)
    seen = fish.observe(world, np.random.default_rng(1))
    index, true = seen.survey_grid("survey", "index", seen.years), seen.grid("spawners", seen.years)
    np.testing.assert_allclose(np.median(index / true, axis=0), [0.5, 2, 1], rtol=0.05)
    np.testing.assert_allclose(np.log(index / true).std(axis=0), [0.5, 0.3, 0.316], rtol=0.06)
    assert seen.tables["index"]["cv"].iloc[0] == pytest.approx(0.3069, abs=1e-4)


def test_tags_in_monthly_steps_move_and_are_caught_as_by_hand():
    release = {"stock": "A", "year": 2000, "month": 6, "released": 200_000}
    june = [float(month == 6) for month in range(1, 13)]
    given = Tagging(releases=[release], survival=0.5, season=june, overdispersion=0.01)
    moves = pd.Series([np.array([[0.8, 0.2], [0.1, 0.9]])], [2000])
    harvest = pd.DataFrame([[0.9, 0.9], [0.3, 0.6]], [2000, 2001], ["A", "B"])
    settings, rng = Tags(last_year=2001, steps_per_year=12), np.random.default_rng(1)
    found = tagging.tag_tables(given, settings, moves, harvest, rng)["recoveries"]
    assert found[["stock", "year", "month"]].to_numpy().tolist() == [["A", 2001, 6], ["B", 2001, 6]]
    np.testing.assert_allclose(
        found["count"], [100_000 * 0.8 * 0.3, 100_000 * 0.2 * 0.6], rtol=0.03
    )


@pytest.mark.parametrize("counted_at", ["origin", "destination"])
def test_salmon_are_simulated_as_broods_that_die_after_spawning(fabricate, tmp_path, counted_at):
    life = {"life_cycle": "spawn_once", "age_at_return": {3: 0.25, 4: 0.75}}
    stocks = ["Upper", "Lower"]
    releases = [
        {"stock": stock, "year": year, "recovered": 200}
        for stock in stocks
        for year in (1990, 1991)
    ]
    rivers = World(
        unit="fish",
        stocks=stocks,
        distances=[[0, 50], [50, 0]],
        regimes={"all": [1971]},
        years=(1971, 2005),
        life_history=life | {"recruits_counted_at": counted_at},
        truth={
            "intercept": -2,
            "family": "ricker",
            "productivity": 4,
            "highest_recruits": [9e3, 4e3],
        },
        tagging={"releases": releases, "returning": [0, 0, 0, 0.25, 0.75]},
        spec={"dispersal": {"hypotheses": ["constant"]}},
    )
    strayfit.simulate(rivers, tmp_path / "real")
    run = fabricate(tmp_path / "real")
    truth = {"ceiling": 0.6, "intercept": [-2, 1], "slope": 0}
    dataset = written(strayfit.simulate(strayfit.simulate(run).world.changed(truth)), tmp_path)
    assert dataset.spec.life_history.recruits_counted_at == counted_at
    recovered = (each["recoveries"]["count"].sum() for each in (dataset.tables, run.inputs))
    assert next(recovered) == next(recovered)

    years = np.arange(1980, 1995)
    broods = [dataset.grid("recruits", years - age) for age in (3, 4)]
    returned = 0.25 * broods[0] + 0.75 * broods[1]
    if counted_at == "origin":
        away = 0.6 / (1 + np.exp([2, -1]))
        returned = returned * (1 - away) + (returned * away)[:, ::-1]
    np.testing.assert_allclose(dataset.prefishery(years), returned, rtol=1e-4)


def test_a_projected_covariate_is_refused_by_name(fabricate):
    climate = pd.DataFrame({"year": range(1985, 2031), "warmth": np.sin(np.arange(46))})
    warm = {"name": "warm", "covariate": "warmth", "projected": True}
    case = CASES / "damaged-posterior-is-used"
    run = fabricate(case, data={"covariates": climate}, survival={"hypotheses": [warm]})
    with pytest.raises(InputError, match=r"survival.hypotheses: the covariate of 'warm'"):
        strayfit.simulate(run)


def test_a_design_dates_new_tags_like_the_old_and_may_recover_none(
    fabricate, tmp_path, monkeypatch
):
    from strayfit.simulation.like_run import Truths
    from strayfit.simulation.trials import Proposal, _after_programme

    run = fabricate(case := CASES / "design-dated-without-recoveries")
    proposal, rng = Proposal(name="ample", years=2), np.random.default_rng(1)
    new = _after_programme(Truths.of(run), 0, proposal, rng)[1].tables
    assert set(new["releases"]["month"]) == set(run.inputs["releases"]["month"])
    assert set(new["recoveries"]["month"]) == set(run.inputs["recoveries"]["month"])

    skip_sampling(monkeypatch)
    monkeypatch.setitem(replicates.SAMPLER, "lengthen", 1)
    study = strayfit.design(run, case / "programmes.toml", replicates=2, workers=1, progress=False)
    row = study.tables["design"].iloc[0]
    assert row["recoveries"] < 1  # the mean of two, so one at least recovered none
    assert (row["errors"], row["power_density"]) == (0, 0)

    monkeypatch.setattr("strayfit.simulation.trials._after_programme", lambda *_: 1 / 0)
    monkeypatch.setattr("strayfit.commands.design.open_run", lambda _: run)
    line = ["design", "run", case / "programmes.toml", "--replicates", 2, "--workers", 1]
    monkeypatch.setattr(sys, "argv", ["strayfit", *map(str, line), "--out", str(tmp_path)])
    with pytest.raises(SystemExit) as stopped:
        cli.main()
    assert stopped.value.code == 3
    assert "The closest is" not in (tmp_path / "design.html").read_text(encoding="utf-8")
