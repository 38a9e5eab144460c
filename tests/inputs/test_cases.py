"""Invented files in the shapes that real ones have, against values worked out from each file."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import strayfit
from benchmarks import ices
from strayfit import InputError
from tests.inputs import made_up
from tests.support import CASES, REAL_DATA, needs_real_data


def checked(case, **changes):
    folder, _, name = case.partition("/")
    spec = strayfit.load_spec(CASES / folder / f"{name or 'spec'}.toml")
    return strayfit.check(spec.changed(**changes), progress=False)


def said(found):
    return " ".join(found.notices)


def recovered(found):
    """Those that are fitted, and those that only come off their cohorts."""
    return found.tables["recoveries"]["count"].sum()


@pytest.mark.parametrize(
    ("case", "released", "caught"),
    [
        ("area-names-differ-by-sign", 3000, None),
        ("date-in-three-columns", None, 21),
        ("double-tags", None, 22),
        ("false-duplicate-recoveries", None, 32),
        ("false-duplicate-recoveries/drop", None, 32),
        ("fractional-releases", 743, None),
        ("neighbour-area-taken-for-typo", None, 580),
        ("one-row-per-tagged-fish", 240, 60),
        ("one-row-per-tagged-fish/mapped", 240, 60),
        ("positions-not-areas", 60, 21),
        ("recaptured-twice", 60, 21),
        ("recovery-matrix-by-year", None, 557),
        ("recovery-without-date", None, 21),
        ("release-group-by-length", 3000, 578),
        ("reward-taken-for-released", 240, 60),
        ("species-pooled/chosen", 60, 23),
        ("ss3-tag-section", 1200, 63),
        ("summary-without-codes", 3000, 578),
        ("unknown-area-is-a-stock", None, 965),
    ],
)
def test_the_fish_released_and_recovered(case, released, caught):
    found = checked(case)
    assert released in (None, found.tables["releases"]["released"].sum())
    assert caught in (None, recovered(found))


@pytest.mark.parametrize(
    ("case", "by", "counts"),
    [
        ("area-names-differ-by-sign", "stock", {"<60N": 185, ">60N": 174}),
        ("positions-not-areas", "stock", {"Alder": 8, "Birch": 13}),
        ("recaptured-twice", "stock", {"Alder": 11, "Birch": 10}),
        ("recovery-matrix-by-year", "year", {2012: 93, 2013: 140, 2014: 221, 2015: 103}),
    ],
)
def test_where_and_when_they_were_recovered(case, by, counts):
    sums = checked(case).tables["recoveries"].groupby(by)["count"].sum()
    assert sums[list(counts)].to_dict() == counts


def test_names_that_differ_by_a_letter_stay_apart_and_an_unknown_place_is_no_stock():
    assert {"VII j", "VII k"} <= set(checked("area-names-differ-by-sign/divisions").dataset.stocks)
    assert checked("unknown-area-is-a-stock").dataset.stocks == ["Alder", "Birch"]


def test_a_season_that_starts_in_december_moves_the_releases_too():
    years = checked("season-start-skips-releases").tables["releases"].set_index("code")["year"]
    assert years.to_dict() == {"A1": 2011, "B1": 2011, "A2": 2012, "B2": 2012}


@pytest.mark.parametrize("name", ["spec", "summed"])
def test_fleets_are_weighted_by_their_harvest(name):
    sampling = checked(f"reporting-rate-by-fleet/{name}").tables["sampling"]
    means = sampling.groupby("stock")[["harvest_rate", "scanned"]].mean()
    np.testing.assert_allclose(means, [[0.15, 0.667], [0.18, 0.278]], atol=0.001)


@pytest.mark.parametrize("case", ["rmis-destroyed-release", "rmis-other-species-released"])
def test_rmis_releases_that_are_not_ours(case):
    releases = checked(case).tables["releases"]
    assert releases.loc[releases["stock"] == "North", "released"].sum() == 50_000


@pytest.mark.parametrize(
    ("case", "column", "stock", "mean"),
    [
        ("catch-in-two-columns", "catch", None, 5.49),
        ("landings-for-one-stock", "catch", "birch", 8.98),
        ("million-tonnes/words", "spawners", None, 2130),
        ("pounds", "spawners", None, 0.00967),
        ("unit-after-row-60", "spawners", "Birch", 35.5),
        ("iscam-million-tonnes/unit", "spawners", None, 1534),
        ("slow-growing-recruits", "spawners", None, 25.6),
        ("ss3-brief-report", "spawners", None, 3.92),
        ("ss3-eggs-older-version", "spawners", None, 3.92),
    ],
)
def test_means_in_kilotonnes(case, column, stock, mean):
    biomass = checked(case).tables["biomass"]
    rows = biomass[biomass["stock"] == stock] if stock else biomass
    assert rows[column].mean() == pytest.approx(mean, rel=0.003)


@pytest.mark.parametrize(
    ("case", "column", "year", "tonnes"),
    [
        ("ss3-fecundity-is-weight", "spawners", 1990, 26_805),
        ("ss3-platoons", "recruits", 2009, 6175),
        ("ss3-settle-at-age-1", "recruits", 1990, 19_624),
    ],
)
def test_stock_synthesis_options(case, column, year, tonnes):
    biomass = checked(case, unit="t").tables["biomass"]
    assert biomass.loc[biomass["year"] == year, column].sum() == pytest.approx(tonnes, rel=0.002)


def test_maturity_is_not_eggs():
    ages = checked("ss3-eggs-maturity").tables["ages"].drop_duplicates("age").set_index("age")
    np.testing.assert_allclose(ages.loc[[2, 3, 4, 5], "maturity"], [0.5, 1, 1, 1], atol=0.001)


def test_spawning_in_the_last_season_keeps_the_usual_prior():
    usual = strayfit.load_spec({}).priors.catch_timing
    assert checked("ss3-spawn-season").dataset.spec.priors.catch_timing == usual


def test_each_stock_has_its_own_age_of_recruits():
    assert list(checked("recruit-age-after-row-60").dataset.lags) == [3, 1]
    birch = checked("age-0-shifts-other-stocks").tables["biomass"].query("stock == 'birch'")
    recruits = birch.set_index("year")["recruits"]
    assert recruits[2001] / recruits[2002] == pytest.approx(171454 / 143867)


def test_sams_summary():
    found = checked("sam-summary-table")
    biomass = found.tables["biomass"]
    assert (biomass["year"].min(), biomass["year"].max(), *found.dataset.lags) == (1991, 2015, 1)
    assert (biomass["spawners_low"] < biomass["spawners"]).all()
    assert (biomass["recruits_high"] > biomass["recruits"]).all()


def test_indices():
    index = checked("index-column-per-survey").tables["index"]
    assert index["survey"].value_counts().to_dict() == {"longline": 25, "trawl": 17}
    assert checked("index-per-tow").tables["index"]["index"].mean() == pytest.approx(6.36, abs=0.01)
    index = checked("index-se-unread").tables["index"]
    by_age = index.groupby(index["year"] >= 2000)["cv"].mean()
    np.testing.assert_allclose(by_age, [0.66, 0.10], atol=0.01)
    assert checked("index-blank-cv").tables["index"]["cv"].gt(0.05).all()


def test_a_plus_group_and_a_lower_limit_of_zero():
    assert checked("plus-group-age").tables["ages"]["age"].nunique() == 8
    assert checked("lower-limit-zero").tables["biomass"]["spawners"].count() == 20


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("recruit-age-blank", "default"),
        ("regime-without-data", "no data in early"),
        ("rmis-blank-estimate", "estimated_number"),
        ("rmis-unclipped-visual", "no adipose clip"),
        ("ss3-empirical-weights", "empirical"),
        ("ss3-fecundity-at-age", "fecundity"),
        ("ss3-one-sex-female-ssb", "females_only"),
        ("unlisted-year-fully-scanned", "scanned = 0"),
    ],
)
def test_what_must_be_said(case, words):
    assert words in said(checked(case))


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("draws-past-memory", "GB"),
        ("gfiscam-delay-difference", "delay.difference"),
        ("index-as-spawners", "kg/hour|Biomass Index"),
        ("million-tonnes", "Mt"),
        ("mistyped-year", "2909"),
        ("recruits-are-numbers-advice", "recruit_unit"),
        ("species-pooled", "species"),
        ("three-year-survey-crash", "3 years"),
    ],
)
def test_what_must_be_refused(case, words):
    with pytest.raises(InputError, match=words):
        checked(case)


def test_a_stated_age_of_recruits_raises_no_doubt_about_their_dates():
    assert "year class" not in said(checked("year-class-false-warning"))


def test_following_the_advice_gives_the_right_values():
    source = {"path": "biomass.csv", "unit": "Mt"}
    biomass = checked("million-tonnes", data={"biomass": source}).tables["biomass"]
    assert biomass["spawners"].mean() == pytest.approx(2130, rel=0.003)
    found = checked("recruits-are-numbers-advice", life_history={"recruit_unit": "thousands"})
    written = pd.read_csv(CASES / "recruits-are-numbers-advice" / "biomass.csv")
    assert list(found.tables["biomass"]["recruits"]) == list(written["recruits"])
    releases = checked("species-pooled", tags={"species": "cod"}).tables["releases"]
    assert releases["released"].sum() == 60
    index = {"path": "biomass.csv", "columns": {"index": "SSB"}}
    data = {"biomass": {"path": "biomass.csv", "ignore": ["SSB"]}, "index": index}
    written = pd.read_csv(CASES / "index-as-spawners" / "biomass.csv")
    tables = made_up.loaded(made_up.case("index-as-spawners").changed(data=data)).tables
    assert list(tables["index"]["index"]) == list(written["SSB"])


def test_a_data_frame_is_read_as_its_file_is():
    paths = {"biomass": "catch.csv", "index": "survey.csv"}
    paths = {key: CASES / "dataframes-refused" / name for key, name in paths.items()}
    frames = {key: pd.read_csv(path) for key, path in paths.items()}
    life = {"life_history": {"natural_mortality": 0.4, "age_at_maturity": 3}}
    files = strayfit.check(life | {"data": {key: str(path) for key, path in paths.items()}})
    for key, table in strayfit.check(life | {"data": frames}).tables.items():
        pd.testing.assert_frame_equal(table, files.tables[key])
    frames["biomass"].iloc[2, -1] = -1
    with pytest.raises(InputError, match="row 4"):
        strayfit.check({"data": frames})


def test_a_console_that_lacks_a_letter(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    spec = CASES / "console-code-page" / "spec.toml"
    assert b"Stocks" in subprocess.check_output([sys.executable, "-m", "strayfit", "check", spec])


def true_causes(rows):
    """The words for each thing that is wrong with one of ICES's stocks, from its own columns."""
    first = rows.iloc[0].fillna("")
    number = rows.apply(pd.to_numeric, errors="coerce")
    catch = number["catches"].fillna(number["landings"])
    faults = {
        "there are no spawners": number["SSB"].isna().all(),
        "may not be the spawners' biomass": "SSB" not in first["stockSizeDescription"]
        or first["stockSizeUnits"] not in ("tonnes", ""),
        "is not above 0": (number[["SSB", "recruitment"]] == 0).any(axis=None),
        "times spawners": (catch / number["SSB"]).median() > 20,
        "only one limit": (
            number["low_recruitment"].isna() != number["high_recruitment"].isna()
        ).any(),
        "support no model": catch.isna().all() and number["recruitment"].isna().all(),
    }
    return [words for words, found in faults.items() if found]


@needs_real_data
def test_every_ices_stock_is_read_right_or_refused(tmp_path):
    """The 58 long series must all be read, and agree with the benchmark's separate reading."""
    whole = pd.read_csv(REAL_DATA / "ices" / "standard_graphs_2017.csv", dtype=str)
    long = set(ices.reference_points(REAL_DATA).index)
    for name, rows in whole.groupby("fishstock"):
        rows.to_csv(path := tmp_path / f"{name}.csv", index=False)
        try:
            found = strayfit.check({"unit": "t", "data": {"biomass": str(path)}}, progress=False)
        except InputError as error:
            assert name not in long, error
            assert any(words in str(error) for words in true_causes(rows)), (name, error)
            continue
        if name in long:
            theirs = ices.series(REAL_DATA, name).set_index("year")
            ours, age = found.tables["biomass"].set_index("year"), theirs["age"].iloc[0]
            ours["recruits"] = ours["recruits"].shift(-int(age == 0))
            ours = ours.reindex(theirs.index)[:-1]
            parts = rows[["catches", "landings", "discards"]].apply(pd.to_numeric, errors="coerce")
            catch = parts["catches"].fillna(parts["landings"] + parts["discards"].fillna(0))
            theirs["catch"] = catch.set_axis(rows["Year"].astype(int))
            for column in ("spawners", "catch", "recruits"):
                np.testing.assert_allclose(ours[column], theirs[column][:-1], err_msg=name)
            assert list(found.dataset.lags) == [max(age, 1)]
