"""Regimes that are open or recur, and data that come after the last."""

import numpy as np
import pytest

import strayfit
from strayfit.spec import load_spec
from strayfit.support.errors import InputError
from tests.support import BRIEF, CASES

LATE = CASES / "season-after-last-regime" / "spec.toml"
RECURRING = {"warm": [1992, 2000], "cool": [[2001], [1985, 1991]]}


def checked(spec, **changes):
    return strayfit.check(load_spec(spec).changed(**changes), progress=False)


def test_data_after_a_closed_last_regime_are_refused_with_both_remedies():
    with pytest.raises(InputError, match=r"(?s)2019-2020.*warm = \[2001\].*last_year = 2018"):
        checked(LATE)
    with pytest.raises(InputError, match=r"cool = \[\[1985, 1991\], \[2001\]\]"):
        checked(LATE, regimes={**RECURRING, "cool": [[1985, 1991], [2001, 2019]]})
    with pytest.raises(InputError, match="data for 2019, but"):
        checked(LATE, last_year=2019)


def test_an_open_regime_is_the_one_that_ends_with_the_data():
    left_open = checked(LATE, regimes={"cool": [1985, 2000], "warm": [2001]}).dataset
    told = checked(LATE.with_name("told.toml")).dataset
    assert left_open.periods == told.periods
    assert left_open.fitted_years[-1] == 2020
    assert left_open.tables["biomass"].equals(told.tables["biomass"])


def test_last_year_leaves_later_rows_out_and_lists_them():
    result = checked(LATE, last_year=2018)
    assert result.dataset.years[-1] == 2018
    listed = result.ledger.listing.query("reason == 'after last_year'")
    assert listed["records"].sum() == 2 * len(result.dataset.stocks)


def test_last_year_cuts_tags_by_their_season():
    whole, cut = (checked("coded-wire", last_year=year).dataset for year in (None, 2003))
    expected = whole.tables["recoveries"].query("year <= 2003")["count"].sum()
    assert cut.tables["recoveries"]["count"].sum() == expected
    assert cut.spec.tags.last_year == cut.periods[-1].last == 2003


def test_a_regime_recurs():
    dataset = checked(LATE, regimes=RECURRING).dataset
    assert dataset.regimes == ["cool", "warm"]
    years = [1984, 1985, 1991, 1992, 2000, 2001, 2020]
    assert dataset.regime_index(years).tolist() == [-1, 0, 0, 1, 1, 0, 0]
    assert dataset.years_of("cool") == "1985-1991 and 2001-2020"
    spawners = dataset.tables["biomass"].query("year < 1992 or year > 2000")["spawners"]
    assert np.nanmean(dataset.mean_spawners[0]) == pytest.approx(spawners.mean())


def test_a_run_with_a_recurring_regime_ends_in_it_and_is_stored(fabricate, tmp_path):
    run = fabricate(LATE, tmp_path / "out", regimes=RECURRING)
    assert run.tables["capacity"]["regime"].unique().tolist() == ["warm", "cool"]
    assert strayfit.load(tmp_path / "out").spec.periods == run.spec.periods
    assert "1985-1991 and 2001-2020" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("regimes", "message"),
    [
        ({"a": [1950], "b": [1970, 1990]}, r"Only the last may be open: write \[1950, 1969\]"),
        ({"a": [[1950, 1960], [1975]], "b": [1961, 1980]}, "overlap"),
        ({"a": 1950}, r"regimes.a: write \[first, last\]"),
        ({"a": [1950, 1960, 1970]}, r"regimes.a: write \[first, last\]"),
        ({"a": [[1950, 1960], 1970]}, r"regimes.a: write \[first, last\]"),
        ({"a": [1950, "now"]}, "'now' is not a year"),
        ({"a": [77, 98]}, "77 is not a year"),
    ],
)
def test_bad_regimes_are_refused(regimes, message):
    with pytest.raises(InputError, match=message):
        load_spec({"regimes": regimes})


def test_the_new_years_put_a_fallen_stock_below_its_limit():
    """With 2019-2020 dropped, this stock had a 6% chance of being below it."""
    spec = load_spec(LATE).changed(
        regimes={"cool": [1985, 2000], "warm": [2001]},
        sampler=BRIEF,
        projection={"harvest_step": 0.2},
    )
    advice = strayfit.run(spec, quick=True, progress=False).tables["advice"].iloc[0]
    assert advice["spawners"] == pytest.approx(5.3, abs=0.5)
    assert advice["below_limit"] > 0.95
