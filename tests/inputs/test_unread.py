"""An unread column that could change the answer stops the run, with advice that is right."""

import numpy as np
import pandas as pd
import pytest

from strayfit.inputs.ledger import Ledger
from strayfit.inputs.tables.table import read_table
from strayfit.spec import Source
from tests.inputs.made_up import (
    LATE,
    SERIES,
    SIZES,
    SURVEY,
    YEARS,
    advised,
    case,
    loaded,
    made,
    means,
)


def test_a_forecast_is_not_history():
    biomass = advised(case("forecast-rows-as-data"), "column 'Era'")["biomass"]
    assert list(biomass["year"]) == list(range(1988, 2020))
    assert biomass["spawners"].iloc[-1] == 53_000


def test_two_surveys_are_not_one():
    index = advised(case("survey-name-unread"), "column 'Name'")["index"]
    assert index.groupby("survey")["year"].max().to_dict() == {"ECHO_OLD": 2007, "ECHO_NEW": 2019}


def test_seasons_of_spawners_are_averaged():
    biomass = advised(case("seasons-of-spawners-summed"), "column 'season'")["biomass"]
    assert list(means(biomass, "stock", "spawners").values()) == pytest.approx(
        [39_915, 90_025], 1e-4
    )


@pytest.mark.parametrize(
    "column",
    [
        {"Name": np.where(LATE, "new", "old")},
        {"vessel": np.where(LATE, 57, 12)},
        {"q": np.where(LATE, 0.2, 1.0)},
        {"month": np.where(LATE, 10, 5)},
        {"q_block": np.where(LATE, 2, 1)},
        {"who": np.where(YEARS % 2, "odd", "even")},
        {"gear": np.where(LATE, "trawl", ""), "ship": np.where(LATE, "B", "C")},
        {"units": np.where(LATE, "kg/tow", "fish/tow")},
    ],
)
def test_whatever_parts_an_index_may_be_its_survey(tmp_path, column):
    table = SURVEY.assign(**column).sample(frac=1, random_state=1)
    spec = made(tmp_path, index=table)
    index = advised(spec, next(iter(column)))["index"].sort_values("year")
    assert list(pd.factorize(index["survey"])[0]) == list(
        pd.factorize(next(iter(column.values())))[0]
    )
    assert set(advised(spec, "survey", "If not")["index"]["survey"]) == {"index"}


def test_a_change_within_a_named_survey_makes_another(tmp_path):
    table = SURVEY.assign(survey="fall", vessel=np.where(LATE, "Heron", "Tern"))
    index = advised(made(tmp_path, index=table), "vessel")["index"]
    assert index["survey"].value_counts().to_dict() == {"fall Tern": 12, "fall Heron": 8}


@pytest.mark.parametrize(
    "column",
    [
        {"type": np.where(LATE, "projection", "estimate")},
        {"comment": np.where(LATE, "forecast at F40", "")},
        {"forecast": LATE},
        {"use": (~LATE).astype(int)},
        {"ssb_flag": np.where(LATE, "x", "")},
        {"quality": np.where(LATE, "poor", "good")},
        {"period": np.where(LATE, "B", "A")},
    ],
)
def test_rows_that_a_column_marks_off_are_asked_about(tmp_path, column):
    biomass = advised(made(tmp_path, biomass=SERIES.assign(**column)), next(iter(column)))[
        "biomass"
    ]
    np.testing.assert_array_equal(biomass["spawners"], SIZES[~LATE])


def test_every_doubt_is_in_one_refusal_and_no_file_is_lost_from_its_line(tmp_path):
    marked = SERIES.assign(era=np.where(LATE, "FORE", "TIME"))
    spec = made(
        tmp_path, biomass=marked, index=SURVEY[:16].assign(boat=np.where(LATE, "x", "y")[:16])
    )
    SURVEY[16:].assign(survey="z").to_csv(tmp_path / "more.csv", index=False)
    spec = spec.changed(data={"index": [str(tmp_path / f) for f in ("index.csv", "more.csv")]})
    tables = advised(spec, r"(?s)'era'.*'boat'")
    assert len(tables["biomass"]) == 12
    assert tables["index"]["survey"].value_counts().to_dict() == {"y": 12, "x": 4, "z": 4}


@pytest.mark.parametrize(
    "columns",
    [
        {"comment": np.where(LATE, "entered by hand", ""), "analyst": np.where(LATE, "P", "Q")},
        {"status": np.where(YEARS == 2010, "preliminary", "final"), "species": "herring"},
        {"F": SIZES / 100, "low_F": SIZES / 200, "TAC": np.where(LATE, 5000, 8000)},
        {"n_tows": np.where(LATE, 40, 60), "regime": np.where(LATE, "warm", "cool")},
        {"depth": SIZES * 3, "date": [f"{year}-05-0{year % 3 + 1}" for year in YEARS]},
        {"month": 5 + YEARS % 2, "rec6": np.where(LATE, np.nan, 0)},
        {"catch_cv": 0.1, "precision_note": "none"},
    ],
)
@pytest.mark.parametrize(("key", "table"), [("biomass", SERIES), ("index", SURVEY.assign(cv=0.2))])
def test_what_cannot_change_the_answer_raises_no_question(tmp_path, key, table, columns):
    plain = loaded(made(tmp_path, **{key: table})).tables[key]
    cluttered = loaded(made(tmp_path, **{key: table.assign(**columns)})).tables[key]
    pd.testing.assert_frame_equal(cluttered, plain)


def stacked(title, labels, **factors):
    return pd.concat(
        SERIES.assign(**{title: label}, **{k: SERIES[k] * f[n] for k, f in factors.items()})
        for n, label in enumerate(labels)
    )


@pytest.mark.parametrize(
    "table",
    [
        stacked("gear", ["trawl", "seine"], catch=[0.3, 0.7]),
        stacked("sex", "FM", catch=[0.3, 0.7], spawners=[0.6, 0.4], recruits=[0.5, 0.5001]),
        stacked("quarter", [1, 2], catch=[0.3, 0.7], spawners=[1.2, 0.8], recruits=[1, 0]),
        stacked("fleet", ["a", "b", "all"], catch=[0.3, 0.7, 1]),
        stacked("type", ["landings", "discards"], catch=[0.9, 0.1]),
        stacked("stat", ["lower", "median", "upper"], spawners=[0.5, 1, 2]),
        stacked("scenario", ["low M", "high M"], spawners=[0.7, 1]),
    ],
)
def test_rows_of_several_kinds_come_to_the_whole(tmp_path, table):
    biomass = advised(made(tmp_path, biomass=table), f"'{table.columns[-1]}'")["biomass"]
    columns = ["spawners", "catch", "recruits"]
    np.testing.assert_allclose(biomass[columns], SERIES[columns], rtol=1e-3)


def test_a_column_of_names_may_be_the_stock(tmp_path):
    table = stacked("Inlet", ["Ash", "Elm"], spawners=[1, 2]).drop(columns="stock")
    biomass = advised(made(tmp_path, biomass=table), "'Inlet'")["biomass"]
    assert means(biomass, "stock", "spawners") == pytest.approx(
        {"Ash": SIZES.mean(), "Elm": 2 * SIZES.mean()}
    )


def test_numbered_tags_need_no_count():
    tables = loaded(case("any-whole-number-may-be-count")).tables
    assert (tables["releases"]["released"].sum(), tables["recoveries"]["count"].sum()) == (225, 59)


def test_a_format_may_account_for_its_own_columns(tmp_path):
    SERIES.assign(era=np.where(LATE, "FORE", "TIME"), use=~LATE).to_csv(tmp_path / "t.csv")
    read_table("biomass", Source(path="t.csv"), tmp_path, "kt", ledger := Ledger())
    ledger.dealt_with("t.csv", ["era"])
    assert [doubt.title for doubt in ledger.doubts] == ["use"]
