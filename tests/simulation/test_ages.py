"""The age-structured truth, against textbook results."""

import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from strayfit.simulation import age_histories, ages
from strayfit.simulation.age_futures import TrueFutures
from strayfit.simulation.age_verdicts import add_age_study
from strayfit.simulation.ages import SPECIES, Sea, Species, Weather
from strayfit.support.records import Record

ALONE = np.array([100.0]), np.ones((1, 1))


def test_it_imports_nothing_of_ours():
    nodes = ast.walk(ast.parse(Path(ages.__file__).read_text(encoding="utf-8")))
    assert {n.module for n in nodes if isinstance(n, ast.ImportFrom)} == {
        "dataclasses",
        "functools",
    }


@pytest.mark.parametrize("species", SPECIES.values())
@pytest.mark.parametrize("spawning_time", [0.3, 1.0])
def test_an_unfished_stock_settles_at_its_size(species, spawning_time):
    assert Sea(species, *ALONE, spawning_time).capacity == pytest.approx([100])


def test_baranov_and_steepness_for_fish_that_do_not_grow():
    sea = Sea(Species(2, 8, 0.3, 50.0, -50, -50, 1.0, 0.6), *ALONE, spawning_time=0.0)
    season, per_recruit = sea.settled(0.2), np.expm1(-0.3) / np.expm1(-0.5)
    assert season.catch / season.spawners == pytest.approx(0.2 / 0.5 * -np.expm1(-0.5))
    assert season.spawners == pytest.approx(100 * (4 * 0.6 * per_recruit - 0.4) / (5 * 0.6 - 1))


def test_a_wanted_harvest_rate_and_a_wanted_halving_are_met():
    sea = Sea(replace(SPECIES["herring-like"]), *ALONE)
    shoals = sea.settled().following
    season = sea.season(shoals, sea.fishing_for(shoals, np.array([0.45])))
    assert season.catch / (season.catch + season.spawners) == pytest.approx(0.45, abs=2e-3)
    assert sea.with_capacity_times(0.5).capacity == pytest.approx([50], rel=1e-3)


def test_the_true_long_run_rate_holds_a_calm_stock_at_its_limit():
    setting = age_histories.Setting("herring-like", "depleted", 0.05, 1.0)
    calm, rng = Weather(0, 0, 0, 0, 0, 0), np.random.default_rng(0)
    history = age_histories.live(setting, 1.0, rng, calm)
    truth, sea = TrueFutures(history, calm, 0.3, rng), history.seas[0]
    assert truth.highest_depletion < 0.3
    settled = sea.settled(sea.fishing_to(0.3))
    assert settled.spawners.sum() == pytest.approx(0.3 * sea.capacity.sum(), rel=0.05)
    rate = settled.catch.sum() / (settled.catch + settled.spawners).sum()
    assert truth.long_run_rates(0.75).mean() == pytest.approx(rate, abs=0.015)


def test_weather_averages_one_and_every_setting_comes_round():
    np.testing.assert_allclose(
        Weather().years(40_000, 2, np.random.default_rng(0)).mean(0), 1, 0.02
    )
    assert len({age_histories.Setting.number(n) for n in range(36)}) == 36


def test_verdicts_by_hand_count_a_failed_replicate_as_a_miss():
    rows = [{"replicate": 3, "status": "error"}]
    for number, (fell, median, happened) in enumerate(
        [(0.99, 130, 0.6), (0.5, 100, 0.7), (0.02, 90, 0.9)]
    ):
        own = {
            "replicate": number,
            "status": "ok",
            "species": "x",
            "history": "rising",
            "error_sd": 0,
            **dict.fromkeys(["steepness", "curve", "recruit_noise"], 0),
        }
        band = {"truth": 100, "q05": median - 20, "q50": median, "q95": median + 20}
        rows += [
            own
            | band
            | {"kind": "capacity", "regime": "late", "stock": stock, "probability_fell": fell}
            for stock in ("A", "Total")
        ]
        rows.append(own | {"kind": "chance", "stated": 0.2, "happened": happened})
        advice = own | {"kind": "advice", "true_rate": 0.2, "true_catch": 4, "above_limit": 0.8}
        advice |= {"catch": 1 + number, "highest_depletion": [0.9, 0.3, 0.6][number]}
        rates = [(0.1, 0.25), (0.23, np.nan), (np.nan, np.nan)][number]
        rows += [advice | {"long_run_rate": rate} for rate in rates]
    record = Record()
    add_age_study(record, pd.DataFrame(rows).assign(case="ages"))
    found = record.tables["ages"].iloc[0]
    assert found[["called_fall", "called_rise", "coverage_total", "bias"]].tolist() == [
        0.25,
        0.25,
        0.5,
        0,
    ]
    advice = ["replicates_safe", "stocks_safe", "catch_share", "advised_if_once_high"]
    assert found[advice].tolist() == pytest.approx([1 / 2, 1 / 3, 4 / 12, 1 / 2])
    assert {statement.verdict for statement in record.statements} == {"fail"}
