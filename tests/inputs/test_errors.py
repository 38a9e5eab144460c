"""The error of a series gives the same cv or limits in whatever form it is saved."""

import numpy as np
import pandas as pd
import pytest

from strayfit import InputError
from strayfit.inputs.loading import load_dataset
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
from tests.support import read


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("cv-columns-as-surveys", {"Autumn": 0.33, "Spring": 0.27}),
        # The file's means of 0.33 and 0.27 are of SDs of the log.
        ("survey-errors-in-second-file", {"Autumn": 0.345, "Spring": 0.278}),
    ],
)
def test_errors_beside_the_surveys_or_in_a_second_file(name, expected):
    index = loaded(case(name)).tables["index"]
    assert len(index) == 64
    assert means(index, "survey", "index") == pytest.approx(
        {"Autumn": 10.8, "Spring": 16.0}, abs=0.05
    )
    assert means(index, "survey", "cv") == pytest.approx(expected, abs=0.01)


def test_the_columns_of_one_stock_are_its_surveys():
    index = loaded(case("survey-errors-in-second-file/named")).tables["index"]
    assert index.groupby(["stock", "survey"]).size().to_dict() == {
        ("Bank", "Autumn"): 32,
        ("Bank", "Spring"): 32,
    }


def test_a_variance_and_limits():
    index = loaded(case("index-variance-unread")).tables["index"]
    np.testing.assert_allclose(index["cv"], np.where(index["year"] < 1998, 0.6, 0.12), atol=0.001)
    found, ledger = load_dataset(case("index-variance-unread/limits"))
    log_sd = np.sqrt(np.log1p(found.tables["index"]["cv"] ** 2))
    np.testing.assert_allclose(log_sd, np.where(index["year"] < 1998, 0.6, 0.12), atol=0.001)
    assert "taken as 90%" in " ".join(ledger.notices)


CV = np.where(LATE, 0.1, 0.3)
LOG_SD = np.sqrt(np.log(1 + CV**2))
FORMS = [
    {"{} CV (%)": 100 * CV},
    {"{}sd": SIZES * CV},
    {"{}_sd": SIZES * CV},
    {"Var({})": (SIZES * CV) ** 2},
    {"{}LogSD": LOG_SD},
    {"var_log_{}": LOG_SD**2},
    {"{}_lo95": SIZES * np.exp(-1.96 * LOG_SD), "{}_hi95": SIZES * np.exp(1.96 * LOG_SD)},
    {"{} 2.5%": SIZES * np.exp(-1.96 * LOG_SD), "{} 97.5%": SIZES * np.exp(1.96 * LOG_SD)},
    {"{}_q05": SIZES * np.exp(-1.645 * LOG_SD), "{}_q95": SIZES * np.exp(1.645 * LOG_SD)},
]


@pytest.mark.parametrize(
    "form", [*FORMS, {"LCL 95%": SIZES * (1 - 1.96 * CV), "UCL 95%": SIZES * (1 + 1.96 * CV)}]
)
def test_every_form_of_an_indexs_error_gives_its_cv(tmp_path, form):
    table = SURVEY.assign(**{title.format("index"): values for title, values in form.items()})
    index = loaded(made(tmp_path, index=table.rename(columns={"index": "index (t)"})))
    np.testing.assert_allclose(index.tables["index"]["cv"], CV, rtol=1e-3)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_an_assessments_error_gives_its_limits(tmp_path, form):
    table = SERIES.assign(**{title.format("ssb"): values for title, values in form.items()})
    biomass = loaded(made(tmp_path, biomass=table)).tables["biomass"]
    np.testing.assert_allclose(biomass["spawners_high"], SIZES * np.exp(1.645 * LOG_SD), rtol=1e-3)


@pytest.mark.parametrize("titles", ["Fall,Fall_se,Spring,Spring_se", "Fall,SE,Spring,SE"])
def test_wide_errors_go_to_their_own_survey(tmp_path, titles):
    columns = np.c_[YEARS, SIZES, SIZES * CV, 3 * SIZES, SIZES * 0.6]
    text = f"year,{titles}\n" + "\n".join(",".join(f"{v:g}" for v in row) for row in columns)
    index = loaded(made(tmp_path, index=text)).tables["index"]
    assert means(index, "survey", "cv") == pytest.approx({"Fall": CV.mean(), "Spring": 0.2}, 1e-3)


def test_numbered_errors_go_with_the_surveys_in_order(tmp_path):
    table = pd.DataFrame({"year": YEARS, "Idx1": SIZES, "Idx2": 2 * SIZES, "CV1": 0.1, "CV2": 0.3})
    index = loaded(made(tmp_path, index=table.assign(Idx1_n=40, catch=3))).tables["index"]
    assert means(index, "survey", "cv") == pytest.approx({"Idx1": 0.1, "Idx2": 0.3})
    with pytest.raises(InputError, match="'Idx2_precision': this may be an error"):
        loaded(made(tmp_path, index=table.assign(Idx2_precision=4)))


def test_errors_in_a_second_long_file(tmp_path):
    spec = made(tmp_path, index=SURVEY)
    SURVEY[["stock", "year"]].assign(se=SIZES * CV)[::-1].to_csv(tmp_path / "se.csv", index=False)
    files = [str(tmp_path / name) for name in ("index.csv", "se.csv")]
    np.testing.assert_allclose(
        loaded(spec.changed(data={"index": files})).tables["index"]["cv"], CV
    )


def test_places_named_like_errors_stay_places(tmp_path):
    text = "year,Fraser,Lower Fraser,SE\n2000,5,3,4\n"
    assert list(read(tmp_path, "second_biomass", text)[0]["stock"]) == [
        "Fraser",
        "Lower Fraser",
        "SE",
    ]


def test_a_small_error_may_be_of_the_log(tmp_path):
    spec = made(tmp_path, index=SURVEY.assign(index=SIZES * 100, se=LOG_SD))
    np.testing.assert_allclose(advised(spec, "log scale")["index"]["cv"], CV)


def test_an_error_of_no_plain_column_is_asked_about(tmp_path):
    spec = made(tmp_path, biomass=SERIES[["year", "spawners", "catch"]].assign(cv=CV))
    biomass = advised(spec, "error of the spawners")["biomass"]
    np.testing.assert_allclose(biomass["spawners_low"], SIZES * np.exp(-1.645 * LOG_SD), rtol=1e-3)
