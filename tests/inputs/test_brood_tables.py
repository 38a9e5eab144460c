"""Brood tables and run reconstructions as they are saved, and the question of the life cycle."""

import numpy as np
import pandas as pd
import pytest

import strayfit
from strayfit import InputError
from strayfit.inputs.tables.by_age import total_ages
from strayfit.trust.forecasts import peel
from tests.support import CASES, REAL_DATA, needs_real_data, spec_of

ONCE = {"life_cycle": "spawn_once"}
YEARS = np.arange(1991, 2011)
_rng = np.random.default_rng(3)
# By brood year, from 1985, and at ages 3, 4 and 5.
BORN = pd.DataFrame(_rng.integers([100, 900, 400], [300, 2000, 900], (26, 3)), range(1985, 2011))
BORN.columns = [3, 4, 5]
RETURNED = pd.DataFrame({age: BORN[age].shift(age) for age in BORN}).loc[YEARS]
SPAWNED = RETURNED.mul(_rng.uniform(0.3, 0.7, len(YEARS)), axis=0).round()
SPAWNERS, RUN = SPAWNED.sum(axis=1), RETURNED.sum(axis=1)
SO_FAR = BORN.loc[YEARS].mask(YEARS[:, None] + [3, 4, 5] > 2010)


def case(name, spec="spec.toml", **life):
    return strayfit.check(strayfit.load_spec(CASES / name / spec).changed(life_history=life))


def recruits(checked):
    dataset = checked.dataset
    return pd.Series(dataset.by_birth("recruits", dataset.birth_years)[:, 0], dataset.birth_years)


def read(folder, table, life=None, **settings):
    settings["life_history"] = ONCE | (life or {})
    return strayfit.check(spec_of(folder, settings, biomass=table.to_csv(index=False)))


def wide(year, by_age, names, **columns):
    table = pd.DataFrame({year: pd.Series(YEARS, YEARS), "escapement": SPAWNERS, **columns})
    return table.join(by_age.set_axis(names, axis=1))


def long(year, **by_age):
    table = pd.DataFrame({name: own.stack() for name, own in by_age.items()})
    return table.dropna().rename_axis([year, "age"]).reset_index()


AGES = ["age3", "age4", "age5"]
LAYOUTS = {
    "by brood": wide("Brood Year", SO_FAR, ["Age 3", "Age 4", "Age 5"]),
    "European": wide("brood_year", SO_FAR, ["1.1", "1.2", "2.2"]),
    "from R": wide("brood_year", SO_FAR, ["X1.1", "X1.2", "X1.3"]),
    "Gilbert and Rich": wide("yr", SO_FAR, ["rec32", "rec42", "rec53"]),
    "zeros to come": wide("brood_year", SO_FAR.fillna(0), AGES, recruits=SO_FAR.sum(axis=1)),
    "by return": wide("return_year", RETURNED, AGES),
    "by return, told by its sum": wide("year", RETURNED, AGES, catch=RUN - SPAWNERS),
    "shares": wide("run_year", RETURNED.div(RUN, axis=0), ["p3", "p4", "p5"], total_run=RUN),
    "percentages": wide(
        "return year",
        100 * RETURNED.div(RUN, axis=0),
        ["Age 3 (%)", "Age 4 (%)", "Age 5 (%)"],
        catch=RUN - SPAWNERS,
    ),
    "rows by return": long("year", spawners=SPAWNED, catch=RETURNED - SPAWNED),
    "ages of spawners alone": long("year", spawners=SPAWNED).assign(
        catch=lambda rows: rows["year"].map(RUN - SPAWNERS)
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_broods_ages_and_catch(tmp_path, layout):
    checked = read(tmp_path, LAYOUTS[layout])
    dataset, whole = checked.dataset, BORN.loc[1991:2005]
    assert list(recruits(checked).index) == list(whole.index)
    np.testing.assert_allclose(recruits(checked), whole.sum(axis=1), rtol=2e-3)
    assert dataset.lags == [3]
    shares = whole.div(whole.sum(axis=1), axis=0).mean()
    np.testing.assert_allclose(dataset.entry[:, 0], shares, atol=1e-3)
    np.testing.assert_allclose(dataset.grid("catch", YEARS[5:])[:, 0], (RUN - SPAWNERS)[5:])


def test_rows_by_brood_and_age_repeat_their_parents(tmp_path):
    table = long("brood_year", recruits=SO_FAR)
    table["spawners"] = table["brood_year"].map(SPAWNERS)
    checked = read(tmp_path, table)
    assert list(recruits(checked)) == list(BORN.loc[1991:2005].sum(axis=1))
    assert checked.tables["biomass"]["spawners"][0] == SPAWNERS[1991]


@pytest.mark.parametrize(
    ("labels", "ages"),
    [
        (["0.2", "1.3", "2.2"], [3, 5, 5]),
        (["1", "1.1"], [2, 3]),
        (["11", "21"], [3, 4]),
        (["3_2", "4_3"], [3, 4]),
        (["41", "52"], [4, 5]),
        (["2", "10"], None),
    ],
)
def test_notations_of_age(labels, ages):
    assert total_ages(labels) == ages


def test_ages_that_may_be_by_brood_or_by_return_are_asked_about(tmp_path):
    with pytest.raises(InputError, match="'brood year' or 'return year'"):
        read(tmp_path, wide("year", RETURNED, AGES))


@pytest.mark.parametrize(
    "columns",
    [
        {"return": RUN},
        {"recruits": RUN, "catch": RUN - SPAWNERS},
        {"recruits": RUN.mask(YEARS < 1995)},
    ],
)
def test_totals_that_may_be_runs_or_broods_are_asked_about(tmp_path, columns):
    table = pd.DataFrame({"year": YEARS, "spawners": SPAWNERS, **columns})
    with pytest.raises(InputError, match="head the years 'brood year'"):
        read(tmp_path, table, {"age_at_return": 4})
    runs = table.rename(columns={next(iter(columns)): "total run"})
    assert recruits(read(tmp_path, runs, {"age_at_return": 4}))[1991] == RUN[1995]


def test_totals_need_ages_and_those_rule_out_unfinished_broods(tmp_path):
    totals = SO_FAR.sum(axis=1, min_count=1)
    table = pd.DataFrame({"brood_year": YEARS, "spawners": SPAWNERS, "recruits": totals})
    with pytest.raises(InputError, match="add age_at_return"):
        read(tmp_path, table)
    checked = read(tmp_path, table, {"age_at_return": {3: 0.1, 4: 0.6, 5: 0.3}})
    assert recruits(checked).index[-1] == 2005
    assert any("2006-2007" in notice and "unfinished" in notice for notice in checked.notices)
    # The run of 2000 is of the broods of 1997, 1996 and 1995.
    run = 0.1 * totals[1997] + 0.6 * totals[1996] + 0.3 * totals[1995]
    assert checked.dataset.grid("catch", [2000]) == pytest.approx(run - SPAWNERS[2000])


def test_an_earlier_analysis_knows_no_later_returns(tmp_path):
    whole = read(tmp_path, LAYOUTS["by brood"]).dataset
    assert peel(whole, 2004).birth_years[-1] == 1999
    assert recruits(read(tmp_path, LAYOUTS["by brood"], last_year=2004)).index[-1] == 1999


def test_multiples_of_fish_are_converted_and_never_taken_for_a_mass(tmp_path):
    table = pd.DataFrame({"brood_year": YEARS, "spawners (thousands)": SPAWNERS / 1e3})
    table["recruits (millions of fish)"] = BORN.sum(axis=1) / 1e6
    life = {"age_at_return": 4}
    checked = read(tmp_path, table, life)
    assert checked.dataset.spec.unit == "fish"
    assert recruits(checked)[1991] == pytest.approx(BORN.loc[1991].sum())
    first = read(tmp_path, table, life, unit="thousands").tables["biomass"].iloc[0]
    assert first["spawners"] == pytest.approx(SPAWNERS[1991] / 1e3)
    with pytest.raises(InputError, match='unit = "fish"'):
        read(tmp_path, table, life, unit="t")


def test_a_cycle_is_no_change_of_unit_but_a_lasting_step_is(tmp_path):
    assert len(recruits(case("salmon-cycle-called-unit-change"))) == 32
    table = LAYOUTS["by brood"].assign(escapement=SPAWNERS * np.where(YEARS > 2003, 1000, 1))
    with pytest.raises(InputError, match="as if the unit changed"):
        read(tmp_path, table)


@pytest.mark.parametrize("life", [{}, ONCE])
def test_zeros_at_some_ages(life):
    found = recruits(case("brood-ages-with-zeros", **life))
    assert (len(found), found.iloc[0], found.min()) == (28, 100_974, 33_044)


@pytest.mark.parametrize("life", [{}, ONCE])
def test_unfinished_broods(life):
    found = recruits(case("unfinished-broods", **life))
    assert (len(found), found.index[-1], round(found.mean(), -2)) == (27, 2016, 65_900)


def test_no_years_are_said_to_be_unfitted_that_the_file_lacks():
    checked = case("brood-years-said-unfitted")
    assert list(recruits(checked).index) == list(range(1985, 2013))
    assert checked.notices == ["No catch for brood in 1985-2012."]


def test_a_row_for_each_age():
    checked = case("returns-a-row-for-each-age", **ONCE)
    first, found = checked.tables["biomass"].iloc[0], recruits(checked)
    assert (len(checked.tables["biomass"]), first["spawners"], first["catch"]) == (30, 1769, 1496)
    assert (len(found), found[1990], round(found.mean())) == (24, 4606, 3778)


def test_odd_years_only():
    found = recruits(case("catch-given-said-missing", **ONCE))
    assert (len(found), found[1961], round(found.mean())) == (29, 6269, 3543)


def test_fish_are_not_called_kilotonnes():
    assert "kt" not in repr(case("fish-called-kilotonnes"))
    counted = case("fish-called-kilotonnes", "counted.toml")
    assert round(counted.tables["biomass"]["spawners"].mean()) == 32_338
    assert "Numbers are in fish" in repr(counted)


def test_recruits_that_seem_dated_by_birth_are_refused_until_that_is_settled():
    with pytest.raises(InputError, match="recruits_dated_by"):
        case("year-class-recruits-only-warned")
    assert len(recruits(case("year-class-recruits-only-warned", "told.toml"))) == 27
    assert not case("birth-dating-no-recruits").dataset.has("biomass", "recruits")


@pytest.mark.parametrize(
    ("name", "sign"),
    [
        ("salmon-survive-spawning", "add up to earlier broods' recruits"),
        ("salmon-sink-called-self-sustaining", "the tags return once"),
        ("returns-a-row-for-each-age", "given by age"),
        ("catch-given-said-missing", "not consecutive, but all odd"),
    ],
)
def test_data_like_salmons_need_a_life_cycle(name, sign):
    with pytest.raises(InputError, match=f'{sign}.*life_cycle = "spawn_once"'):
        case(name)


def test_growing_fish_may_be_insisted_on():
    assert "population" in case("salmon-survive-spawning", life_cycle="growing").planned


def test_fish_that_stray_must_say_where_they_are_counted():
    with pytest.raises(InputError, match="recruits_counted_at"):
        case("salmon-sink-called-self-sustaining", **ONCE)


@needs_real_data
def test_bristol_bay_and_the_fraser_as_they_are():
    from benchmarks.salmon_real import bristol_bay, fraser

    bay = strayfit.check(bristol_bay(REAL_DATA / "salmon")).dataset
    assert (len(bay.stocks), bay.birth_years[0], bay.birth_years[-1]) == (8, 1963, 2019)
    assert len(strayfit.check(fraser(REAL_DATA / "salmon")).dataset.stocks) == 18
