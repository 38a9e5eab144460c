"""Where no rate is given, what then gives one, and the life history that an index must have."""

import numpy as np
import pandas as pd
import pytest

import strayfit
from strayfit import InputError
from strayfit.inputs.life_history import ages_from
from strayfit.management.withholding import extrapolated_capacity, unknowns
from tests.management.made_up import by_hand
from tests.support import ROOT, spec_of

CASES = ROOT / "tests" / "cases"
STEEPNESS = {"life_history": {"steepness": {"mean": 0.7, "sd": 0.1}}}
LIFE = {"natural_mortality": 0.1, "age_at_maturity": 7}


def late_from(year):
    return {"early": ((1981, year - 1), 6.0, 10.0, 0.5), "late": ((year, 2020), 6.0, 10.0, 0.5)}


@pytest.mark.parametrize(
    ("options", "unknown"),
    [
        ({}, ""),
        # Capacity is 20. Ten good years show it, and one does not.
        ({"history": 5.0}, "capacity"),
        ({"history": np.repeat([9.0, 3.0], [10, 30])}, ""),
        ({"history": np.repeat([20.0, 3.0], [1, 39])}, "capacity"),
        ({"history": 5.0, "limit_biomass": 4.0}, ""),
        ({"history": 5.0} | STEEPNESS, ""),
        ({"history": 5.0, "life_history": {"steepness": {"B": {"mean": 0.7}}}}, "capacity"),
        ({"catch": 0.0}, "fishing"),
        ({"catch": np.nan}, "fishing"),
        ({"catch": 0.1}, "fishing"),
        ({"catch": 0.0, "limit_biomass": 4.0}, "fishing"),
        ({"catch": 0.0} | STEEPNESS, ""),
        # Fish that were born in 2017 recruit in 2020.
        ({"regimes": late_from(2017), "lag": 3}, ""),
        ({"regimes": late_from(2018), "lag": 3}, "year class"),
        ({"regimes": late_from(2018), "lag": 3, "limit_biomass": 4.0} | STEEPNESS, "year class"),
        ({"regimes": late_from(2018), "lag": 3, "productivity": "early"}, ""),
    ],
)
def test_what_withholds_a_rate_and_what_gives_one(options, unknown):
    assert list(unknowns(by_hand(**options))) == [unknown]


def test_a_capacity_is_judged_by_its_own_regimes_years():
    evaluation = by_hand(late_from(2011), history=np.repeat([15.0, 5.0], [30, 10]))
    marks = [
        extrapolated_capacity(evaluation.dataset, regime, np.full((3, 1), 20), evaluation.spawners)
        for regime in ("early", "late")
    ]
    assert np.array(marks).tolist() == [[False, False], [True, True]]


def assert_withheld(run, folder, words):
    cells = pd.read_csv(folder / "tables" / "advice.csv", keep_default_na=False).iloc[0]
    assert cells[["status", "long_run_rate", "advised_rate"]].tolist() == ["extrapolated", "", ""]
    assert words in (folder / "report.html").read_text(encoding="utf-8")
    assert words in repr(run)


def test_a_stock_that_was_never_fished_gets_no_rate(fabricate, tmp_path):
    run = fabricate(CASES / "never-fished-no-warning" / "spec.toml", tmp_path)
    assert_withheld(run, tmp_path, "never been seen fished")


def test_a_regime_with_no_year_class_gets_no_rate(fabricate, tmp_path):
    spec = CASES / "regime-shorter-than-lag" / "spec.toml"
    said = repr(strayfit.check(spec))
    assert "late regime has no year class yet" in said and "outlook.productivity" in said
    run = fabricate(spec, tmp_path)
    assert_withheld(run, tmp_path, "late regime has no year class yet. Set outlook.productivity")
    assert run.tables["capacity"].query("regime == 'late'")["extrapolated"].all()
    earlier = strayfit.outlook(run, {"outlook": {"productivity": "early"}})
    assert earlier.tables["advice"]["long_run_rate"].notna().all()


def surveyed(folder, **life):
    rows = [(stock, year, 40 + year % 7) for stock in "AB" for year in range(2001, 2021)]
    series = pd.DataFrame(rows, columns=["stock", "year", "index"])
    catch = series.assign(catch=series["index"] / 9).drop(columns="index")
    tables = {"index": series.to_csv(index=False), "biomass": catch.to_csv(index=False)}
    return strayfit.check(spec_of(folder, {"life_history": life}, **tables))


@pytest.mark.parametrize(
    ("life", "words"),
    [
        ({}, "natural_mortality.*age_at_maturity"),
        ({"natural_mortality": 0.1}, "both natural_mortality and age_at_maturity"),
        (LIFE | {"natural_mortality": 20}, "natural_mortality.*3"),
        (LIFE | {"natural_mortality": {"A": 0.1}}, "no value for B"),
        (LIFE | {"age_at_maturity": {"A": 7, "B": 7, "C": 7}}, "'C' is not a stock"),
        (LIFE | {"age_at_maturity": 1.5}, "recruit_lag = 2"),
    ],
)
def test_an_index_must_come_with_a_life_history(tmp_path, life, words):
    with pytest.raises(InputError, match=words):
        surveyed(tmp_path, **life)


def test_each_stocks_two_numbers_become_its_ages(tmp_path):
    life = {"natural_mortality": {"B": 0.1, "A": 0.4}, "age_at_maturity": {"B": 7, "A": 3}}
    dataset = surveyed(tmp_path, **life).dataset
    assert list(dataset.natural_mortality) == [0.4, 0.1]
    assert dataset.tables["ages"].query("maturity == 0.5")["age"].tolist() == [3, 7]


def test_the_ages_of_a_typical_fish_by_hand():
    ages = ages_from(0.2, 6).set_index("age")
    assert ages["maturity"][[4, 6, 8]].tolist() == pytest.approx([0.05, 0.5, 0.95])
    assert ages["weight"][[6, 12]].tolist() == pytest.approx([8 / 27, 512 / 729])
