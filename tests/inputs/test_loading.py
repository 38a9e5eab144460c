import numpy as np
import pandas as pd
import pytest

import strayfit
from strayfit import InputError
from strayfit.inputs.loading import load_dataset
from strayfit.support.paths import DATA
from tests.support import REAL_DATA, needs_real_data, spec_of

STOCKS = (DATA / "herring" / "stocks.csv").read_text()
HEAD = "stock,year,spawners,catch,recruits\n"


def load(folder, settings=None, **tables):
    return load_dataset(strayfit.load_spec(spec_of(folder, settings, **tables)))


def test_the_transcribed_tables_have_the_papers_totals():
    checked = strayfit.check("example")
    strays = checked.tables["strays"].groupby(["programme", "source"], sort=False)["count"].sum()
    # Tables 3B and 3A of Ware et al. (2000), less PRD's one stray to Alaska.
    assert list(strays) == [95, 52, 351, 36, 44, 15, 9, 18, 18, 5]
    means = checked.tables["dispersal_rates"].groupby("stock", sort=False)["rate"].mean()
    assert list(means) == pytest.approx([0.145, 0.191, 0.129, 0.184, 0.037], abs=0.0006)
    assert len(checked.dataset.rates) == 24
    assert "SIMULATED" in checked.notices[0]
    assert any("Alaska" in notice for notice in checked.notices)


def test_rates_as_the_paper_prints_them(tmp_path):
    printed = (
        "Release Year t\tWCVI (SA 23,24,25)\tGeorgia Strait (SA 14-18)\tQCI (SA 0,2)\n"
        "1981\n1982\t0.150\n1990\t0.261\t0.333\t(0.356*)\n1991\t.\t.\t0.143\nAverage\t0.2\t0.3\t0.1\n"
    )
    dataset, ledger = load(tmp_path, stocks=STOCKS, dispersal_rates=printed)
    assert dataset.tables["dispersal_rates"][
        ["stock", "year", "rate", "exclude"]
    ].values.tolist() == [
        ["WCVI", 1982, 0.15, False],
        ["WCVI", 1990, 0.261, False],
        ["GS", 1990, 0.333, False],
        ["QCI", 1990, 0.356, True],
        ["QCI", 1991, 0.143, False],
    ]
    assert ledger.accounts.iloc[-1][["read", "used", "set_aside"]].tolist() == [7, 4, 3]


def test_square_matrices_and_percentages_of_strays(tmp_path):
    spec = spec_of(
        tmp_path,
        distances=",A,B,C\nA,0,10,30\nB,,0,20\nC,,,0\n",
        strays="\tA\tB\tC\t# Strays\n1. A\t•\t66.7\t33.3\t9\n2. B\t25\t•\t75\t4\n",
    )
    years = {"first_year": 1980, "last_year": 1991}
    spec["data"]["strays"] = {"path": spec["data"]["strays"], "constants": years}
    dataset, _ = load_dataset(strayfit.load_spec(spec))
    assert dataset.distances.tolist() == [[0, 10, 30], [10, 0, 20], [30, 20, 0]]
    assert list(dataset.tables["strays"]["count"]) == [6, 3, 1, 3]


def test_biomass_from_one_wide_file_for_each_column(tmp_path):
    sources = []
    for column, text in {
        "spawners": "1990,5,6",
        "catch": "1990,1,0",
        "recruits": "1990,2,3",
    }.items():
        (tmp_path / column).write_text(f"Year,A,B\n{text}\n")
        sources.append({"path": str(tmp_path / column), "value": column})
    dataset, _ = load_dataset(strayfit.load_spec({"data": {"biomass": sources}}))
    assert dataset.tables["biomass"].values.tolist() == [["A", 1990, 5, 1, 2], ["B", 1990, 6, 0, 3]]


def test_recruit_numbers_times_weight(tmp_path):
    text = "stock,year,spawners,catch,recruit_numbers,recruit_weight\nA,1990,5,1,200,0.05\n"
    assert load(tmp_path, biomass=text)[0].tables["biomass"]["recruits"][0] == pytest.approx(10)


def test_usual_aliases_need_no_stocks_table(tmp_path):
    biomass = HEAD + "HG,1990,5,1,2\nSoG,1990,5,1,2\n"
    dataset, ledger = load(
        tmp_path, biomass=biomass, dispersal_rates="stock,year,rate\nqci,1990,.1\nSG,1990,.2\n"
    )
    assert list(dataset.rates["stock"]) == ["HG", "SoG"]
    assert "'qci' is read as another name for HG." in ledger.notices


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"biomass": HEAD + "A,1990,5,1,2\nA,1990,6,1,2\n"},
            r"row 3.*row for stock A, year 1990\. If they are parts",
        ),
        ({"biomass": HEAD + "A,1990,5,1000,2\n"}, "one unit"),
        ({"biomass": HEAD + "A,1990,5,1,2000\n"}, "recruits are typically 400 times"),
        ({"biomass": HEAD + "TOTAL_,1990,5,1,2\n"}, "Rename"),
        ({"biomass": "stock,year,catch\nA,1990,1\n"}, "spawners"),
        ({"biomass": HEAD + "".join(f"S{n},1990,5,1,2\n" for n in range(201))}, "limit is 200"),
        (
            {"stocks": STOCKS, "dispersal_rates": "stock,year,rate\nWCV1,1990,.1\n"},
            "row 2.*not one of the stocks",
        ),
        (
            {
                "stocks": STOCKS,
                "strays": "source,destination,count,first_year,last_year\nGS,WCVII,3,1990,1990\n",
            },
            "mean 'WCVI'",
        ),
        ({"dispersal_rates": "stock,year,rate\nA,1990,0\n"}, "needs a sample size"),
        ({"dispersal_rates": "stock,year,rate\nA,1990,15\n"}, "between 0 and 1"),
        (
            {"dispersal_rates": "stock,year,rate,recovered\nA,1990,0.15,10\n"},
            "whole number of strays",
        ),
        (
            {
                "dispersal_rates": "stock,year,rate\nA,1990,.1\n",
                "distances": "source,destination,km\nA,B,5\nA,C,5\n",
            },
            "between B and C",
        ),
    ],
)
def test_tables_that_cannot_be_right(tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, **tables)


def test_cleaned_tables_read_back_unchanged(tmp_path):
    first = strayfit.check("coded-wire", tmp_path)
    data = {key: str(tmp_path / f"{key}.csv") for key in first.tables}
    again = strayfit.check(first.dataset.spec.changed(data=data))
    for key, table in first.tables.items():
        pd.testing.assert_frame_equal(again.tables[key], table)


def test_check_never_overwrites_its_inputs(tmp_path):
    with pytest.raises(InputError, match="overwrite an input"):
        strayfit.check(strayfit.init(tmp_path), tmp_path)


def test_a_missing_winter_does_not_make_a_warm_year(tmp_path):
    months = "JAN,FEB,MAR,APR,MAY,JUN,JUL,AUG,SEP,OCT,NOV,DEC"
    text = f"A title\nYEAR,{months}\n1990,0{',12' * 11}\n1991,999.99{',12' * 11}\n"
    text += f"1992{',999.99' * 11},12\n"
    dataset, _ = load(tmp_path, biomass=HEAD + "A,1990,5,1,2\n", covariates=text)
    assert dataset.tables["covariates"].values.tolist() == [
        ["covariates", 1990, 11],
        ["covariates", 1991, 11],
    ]


@needs_real_data
def test_amphitrite_reads_alike_in_english_and_french():
    def yearly(name):
        source = {"path": str(REAL_DATA / "climate" / name), "value": "sst"}
        return strayfit.check(
            strayfit.load_spec("example").changed(data={"covariates": source})
        ).tables["covariates"]

    english = yearly("amphitrite_sst_monthly.csv")
    pd.testing.assert_frame_equal(english, yearly("amphitrite_sst_monthly_french.csv"))
    raw = pd.read_csv(REAL_DATA / "climate" / "amphitrite_sst_monthly.csv", skiprows=1, index_col=0)
    complete = raw[(raw < 900).all(axis="columns")].mean(axis="columns")
    np.testing.assert_allclose(
        english.set_index("year")["value"][complete.index], complete, atol=0.02
    )


CATCH = "stock,year,catch\n" + "".join(f"A,{year},2\n" for year in range(2000, 2006))
INDEX = "stock,year,index,cv,survey\n" + "".join(
    f"A,{y},{y - 1990},0.2,x\n" for y in range(2000, 2006)
)
AGES = "age,weight,maturity,M\n3,0.1,50%,0.4\n4,0.2,100%,0.3\n"


def test_an_index_and_ages_are_read(tmp_path):
    spec = spec_of(
        tmp_path, biomass=CATCH, index=INDEX.replace("index", "spawn index (t)"), ages=AGES
    )
    checked = strayfit.check(spec)
    assert list(checked.tables["index"].iloc[1]) == ["A", 2001, pytest.approx(0.011), 0.2, "x"]
    assert list(checked.tables["ages"].iloc[0]) == ["A", 3, 0.1, 0.5, 0.4]
    assert list(checked.dataset.natural_mortality) == [0.3]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"index": INDEX.replace("0.2,x", "0.2,", 1)}, "row 2, column 'survey'.*Name it"),
        ({"index": INDEX.replace("0.2", "20", 1)}, "row 2, column 'cv'.*0.2 for 20%"),
        ({"index": INDEX + "A,2000,14,0.2,x\n"}, "row 8.*a second, different row"),
        ({"ages": AGES.replace("0.4", "40")}, "row 2, column 'mortality'.*instantaneous"),
        ({"ages": AGES.rsplit("4,0.2", 1)[0]}, "too few mature ages"),
        ({"biomass": CATCH + "B,2000,1\n"}, "no spawners for B.*`index`"),
    ],
)
def test_a_bad_index_or_ages_table_is_refused(tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        strayfit.check(spec_of(tmp_path, **{"biomass": CATCH, "index": INDEX} | tables))
