"""Climate indices in their agencies' layouts, and fill codes in any table. All are made up."""

import numpy as np
import pandas as pd
import pytest

from strayfit import InputError
from tests.inputs.made_up import SERIES, SIZES, SURVEY, YEARS, advised, case, loaded, made
from tests.support import read


@pytest.mark.parametrize(
    ("name", "covariate", "years", "values"),
    [
        ("climate-comment-header", "gyre", 32, {1988: 0.787, 2019: 1.080}),
        ("climate-overlapping-seasons", "ANOM", 32, {1988: 0.787, 2019: 1.080}),
        ("climate-years-line-and-footer", "dipole", 31, {1988: 0.787}),
        ("monthly-named-column", "gyre", 32, {1988: 0.787, 2019: 1.080}),
        ("months-with-annual-column", "gyre", 32, {1988: 0.787, 2019: 1.080}),
        ("monthly-fill-99", "gyre", 35, {2019: 0.584}),
        ("yearly-fill-99", "pressure", 30, {1988: -1.55}),
    ],
)
def test_climate_cases(name, covariate, years, values):
    found = loaded(case(name)).tables["covariates"].set_index("year")
    assert (set(found["name"]), len(found)) == ({covariate}, years)
    assert found["value"].abs().max() < 3
    assert found["value"][list(values)].to_dict() == pytest.approx(values, abs=0.001)


MONTHLY = np.round(np.random.default_rng(1).normal(size=(5, 12)), 2)
MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"
SEASONS = "DJF JFM FMA MAM AMJ MJJ JJA JAS ASO SON OND NDJ"


def by_year(start="{} ", cell="{:7.2f}", end=""):
    rows = (
        start.format(2000 + n) + "".join(map(cell.format, row)) for n, row in enumerate(MONTHLY)
    )
    return "".join(f"{row}{end}\n" for row in rows)


def by_month(line):
    cells = np.ndenumerate(MONTHLY)
    return "".join(
        line.format(y=2000 + y, m=m + 1, v=v, s=SEASONS.split()[m]) + "\n" for (y, m), v in cells
    )


@pytest.mark.parametrize(
    "text",
    [
        by_year(),
        f"     {MONTHS}\n{by_year()}",
        f"Standardized values by year and month\n\nYEAR {MONTHS}\n{by_year('{}** ')}"
        "\n** from 2002 on\nSee the notes of 2014 too\n",
        f"Year {SEASONS}\n{by_year()}",
        "YEAR,DJ,JF,FM,MA,AM,MJ,JJ,JA,AS,SO,ON,ND\n" + by_year("{}", ",{}"),
        "year," + ",".join(map(str, range(1, 13))) + "\n" + by_year("{}", ",{}"),
        f"Year,{MONTHS.replace(' ', ',')},J-D,DJF\n" + by_year("{}", ",{}", ",5,***"),
        f"YEAR {MONTHS}\n{by_year()}2005{'-999.9' * 12}\n",
        f" 2000 2005\n{by_year()}2005{' -5.00' * 12}\n -5\n1981 to 2010 base\n",
        by_month("{y} {m} {v}"),
        "YYYY,MM,x\n" + by_month("{y},{m:02},{v}"),
        "# Columns are, year, month, value\n" + by_month("{y} {m} {v}"),
        "year,month,value\n" + by_month("{y},{m},{v}") + "2003,Annual,7\n",
        "% values by year and month\n% year\tmonth\tclimate index\n" + by_month("{y} {m}  {v}"),
        "Title\nUnits: none\nDate,Value\n"
        + by_month("{y}{m:02},{v}")
        + "200501,-99.99\n200502,-99.99",
        "time,pdo\nUTC,Normalized\n" + by_month("{y}-{m:02}-01T00:00:00Z,{v}"),
        "season,year,oni\n" + by_month("{s},{y},{v}"),
        "year,month,day,sst\n" + by_month("{y},{m},1,{v}") + by_month("{y},{m},15,{v}"),
    ],
)
def test_one_monthly_index_in_its_agencies_layouts(tmp_path, text):
    found = loaded(made(tmp_path, covariates=text)).tables["covariates"]
    assert (found["name"].nunique(), list(found["year"])) == (1, list(range(2000, 2005)))
    np.testing.assert_allclose(found["value"], MONTHLY.mean(axis=1), atol=1e-9)


def test_a_name_for_one_of_several_series_is_not_passed_over(tmp_path):
    text = "year,month,sst,anom\n" + by_month("{y},{m},20,{v}")
    with pytest.raises(InputError, match='value = "anom"'):
        read(tmp_path, "covariates", text, value="oni")
    table = read(tmp_path, "covariates", text, value="oni", columns={"value": "anom"})[0]
    assert (set(table["name"]), list(table["value"])) == ({"oni"}, list(MONTHLY.ravel()))


@pytest.mark.parametrize("code", [-9.99, 99.9, -999, 9999, 99999999, 1e20, -32768])
def test_a_fill_code_is_no_covariate(tmp_path, code):
    values = np.where(YEARS % 9 == 0, code, np.sin(YEARS))
    found = loaded(made(tmp_path, covariates=pd.DataFrame({"year": YEARS, "x": values})))
    assert list(found.tables["covariates"]["year"]) == list(YEARS[YEARS % 9 != 0])


@pytest.mark.parametrize(("column", "code"), [("spawners", 999), ("catch", 99.9), ("catch", -9)])
def test_a_fill_code_in_a_series_is_asked_about_stock_by_stock(tmp_path, column, code):
    large = SERIES.assign(stock="B", spawners=SIZES[::-1] * 90, catch=200, recruits=900)
    table = pd.concat([SERIES.assign(**{column: SERIES[column].mask(YEARS == 2000, code)}), large])
    biomass = advised(made(tmp_path, biomass=table), "may mean missing")["biomass"]
    assert biomass.loc[biomass[column].isna(), ["stock", "year"]].values.tolist() == [["A", 2000]]


def test_one_doubtful_code_is_asked_about_and_either_answer_holds(tmp_path):
    values = np.where(YEARS == 2000, -9.9, np.round(3 * np.sin(YEARS), 2))
    spec = made(tmp_path, covariates=pd.DataFrame({"year": YEARS, "value": values}))
    assert 2000 not in set(advised(spec, "may mean missing")["covariates"]["year"])
    assert list(advised(spec, "may mean missing", "If not")["covariates"]["value"]) == list(values)


def test_a_code_where_a_value_is_needed_is_named_as_a_code(tmp_path):
    text = "age,weight,maturity,M\n2,1,0,0.2\n3,2,1,0.2\n4,3,1,0.2\n5,999,1,0.2\n"
    with pytest.raises(InputError, match=r"999 \(row 5\) stands far outside"):
        read(tmp_path, "ages", text)


def test_nines_among_their_like_are_values(tmp_path):
    values = np.where(YEARS == 2000, 99.9, SIZES * 4)
    tables = {
        "biomass": SERIES.assign(spawners=values),
        "covariates": SURVEY[["year"]].assign(x=values),
    }
    found = loaded(made(tmp_path, **tables)).tables
    assert found["biomass"]["spawners"][9] == found["covariates"]["value"][9] == 99.9
