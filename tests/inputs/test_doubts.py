"""What a file does not make clear is read right or refused by name. All rows are made up."""

import numpy as np
import pandas as pd
import pytest

import strayfit
from strayfit import InputError
from strayfit.inputs.loading import load_dataset
from tests.support import read, spec_of

YEARS = np.arange(1991, 2011)
RELEASES = "code,stock,year,released\nX,A,2000,900\nY,B,2000,800\n"


def series(stock="A", size=1.0, phase=0):
    wave = 1 + 0.3 * np.sin(YEARS + phase)
    masses = {"spawners": 20 * wave, "catch": 4 * wave[::-1], "recruits": 9 / wave}
    return pd.DataFrame({"stock": stock, "year": YEARS, **masses}).apply(
        lambda column: (column * size).round(3) if column.name in masses else column
    )


def check(folder, settings=None, options=None, **tables):
    texts = {k: t if isinstance(t, str) else t.to_csv(index=False) for k, t in tables.items()}
    spec = spec_of(folder, settings, **texts)
    for key, own in (options or {}).items():
        spec["data"][key] = {"path": spec["data"][key], **own}
    return strayfit.check(spec)


@pytest.mark.parametrize("title", ["returned", "Nb poissons", "tally"])
def test_an_unread_count_is_asked_about(tmp_path, title):
    tables = {
        "releases": RELEASES,
        "recoveries": f"code,stock,year,{title}\nX,A,2001,80\nX,B,2001,20\nY,B,2001,7\n",
    }
    with pytest.raises(InputError, match=f"column '{title}': this may be `count`"):
        check(tmp_path, **tables)
    for options, fish in (({"columns": {"count": title}}, 107), ({"ignore": [title]}, 3)):
        found = check(tmp_path, options={"recoveries": options}, **tables)
        assert found.tables["recoveries"]["count"].sum() == fish


def test_a_measurement_is_not_taken_for_a_count(tmp_path):
    rows = "code,stock,year,fork_length\nX,A,2001,180\nX,B,2001,204\nY,B,2001,197\n"
    found = check(tmp_path, releases=RELEASES, recoveries=rows)
    assert found.tables["recoveries"]["count"].sum() == 3


def test_a_home_stock_is_not_taken_for_the_place_of_recovery(tmp_path):
    rows = "code,stock,recovery_area,year,count\nX,A,A,2001,8\nX,A,B,2001,2\nY,B,B,2001,5\n"
    found = check(tmp_path, releases=RELEASES, recoveries=rows).tables["recoveries"]
    assert found.groupby("stock")["count"].sum().to_dict() == {"A": 8, "B": 7}
    with pytest.raises(InputError, match="'landing_area': no fish moved"):
        check(tmp_path, releases=RELEASES, recoveries=rows.replace("recovery_", "landing_"))


def test_an_unread_score_does_not_make_every_site_occupied(tmp_path):
    with pytest.raises(InputError, match="'egg_score': this may be `index`"):
        read(tmp_path, "occupancy", "site,year,egg_score\na,2000,0\na,2001,3\nb,2000,1\nb,2001,0\n")


@pytest.mark.parametrize(
    ("key", "content", "column", "expected"),
    [
        ("sampling", "stock,year,scanned (%)\nA,2000,0.5\n", "scanned", 0.005),
        ("sampling", "stock,year,scanned\nA,2000,0.5\n", "scanned", 0.5),
        ("releases", "code,stock,year,released (000s)\nX,A,2000,1.5\n", "released", 1500),
        ("biomass", "Herring (tonnes)\nstock,year,spawners\nA,2000,1500\n", "spawners", 1.5),
        ("biomass", "stock,year,spawners,unit\nA,2000,1500,t\n", "spawners", 1.5),
        ("biomass", "stock,year,spawners ('000 t)\nA,2000,15\n", "spawners", 15),
        ("second_biomass", "year,A (t),B (kg)\n2000,1500,2000000\n", "spawners", [1.5, 2]),
    ],
)
def test_a_remark_on_units_is_applied(tmp_path, key, content, column, expected):
    np.testing.assert_allclose(read(tmp_path, key, content)[0][column], expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("stock,year,spawners\nA,2000,15\nNote: catches are in tonnes.\n", "the file says"),
        ("stock,year,spawners (barrels)\nA,2000,15\n", "unknown unit 'barrels'"),
        ("stock,year,spawners,unit\nA,2000,15,t\nA,2001,15,barrels\n", "unknown unit 'barrels'"),
        ("stock,year,spawners\nA,2000,#DIV/0!\n", "row 2.*shows the error"),
        ("stock,year,spawners\nA,2000/01,15\n", "is a season"),
        ("stock,year,spawners\nNA,2000,15\n", "not_missing"),
        ("stock,year,spawners,recruits\nA,2000,15,0\n", "zero_as"),
        ("2000,15,3\n2001,16,4\n", "no header row"),
    ],
)
def test_what_cannot_be_told_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(tmp_path, "biomass", content)
    assert "under `missing`" not in str(refusal.value)


@pytest.mark.parametrize(
    ("content", "options", "row"),
    [
        ("stock,year,spawners\nA,1999/00,15\n", {"season": "first"}, ["A", 1999, 15]),
        ("stock,year,spawners\nA,1999/00,15\n", {"season": "second"}, ["A", 2000, 15]),
        ("stock,year,spawners\nNA,2000,15\n", {"not_missing": ["NA"]}, ["NA", 2000, 15]),
        ("stock,year,spawners\nA,2000,0\n", {"zero_as": 0.25}, ["A", 2000, 0.25]),
        ("A,2000,15\n", {"header": ["stock", "year", "spawners"]}, ["A", 2000, 15]),
        ("stock,year,spawners\nA,2000,15\nB,2000,3\n", {"leave_out": ["B"]}, ["A", 2000, 15]),
    ],
)
def test_each_remedy_works(tmp_path, content, options, row):
    assert read(tmp_path, "biomass", content, **options)[0].values.tolist() == [row]


def test_seasons_are_not_taken_for_months(tmp_path):
    with pytest.raises(InputError, match="may be seasons"):
        read(tmp_path, "recoveries", "code,stock,date\nX,A,2000/01\nX,A,2001/02\n")


def test_names_that_differ_in_brackets_are_different_stocks(tmp_path):
    names = ["Fraser (upper)", "Fraser (lower)"]
    table = pd.concat([series(name, phase=n) for n, name in enumerate(names)])
    assert check(tmp_path, biomass=table).dataset.stocks == names


def test_a_sum_under_any_label_is_not_a_stock(tmp_path):
    table = pd.concat([series("A"), series("B", 2, 1)])
    whole = table.groupby("year", as_index=False).sum().assign(stock="Coastwide")
    with pytest.raises(InputError, match="'Coastwide' is the sum of A and B"):
        check(tmp_path, biomass=pd.concat([table, whole]))


def test_areas_are_summed_into_their_stock(tmp_path):
    first, second = series("23"), series("24", 2, 1)
    found = check(tmp_path, stocks="stock,areas\nA,23-25\n", biomass=pd.concat([first, second]))
    for column in ("spawners", "catch", "recruits"):
        np.testing.assert_allclose(found.tables["biomass"][column], first[column] + second[column])


def test_a_code_released_twice_is_not_to_be_thinned_to_one(tmp_path):
    with pytest.raises(InputError, match="Rename the code") as refusal:
        check(
            tmp_path, releases=RELEASES + "X,B,2003,50\n", recoveries="code,stock,year\nX,A,2004\n"
        )
    assert "Keep one" not in str(refusal.value)


def times(table, column, factor, rows=slice(None)):
    table = table.copy()
    table.loc[rows, column] *= factor
    return table


@pytest.mark.parametrize(
    ("settings", "tables", "message"),
    [
        (
            {},
            {"biomass": pd.concat([series(), times(series("B", phase=1), "catch", 1000)])},
            "catch is typically over 20 times spawners in B",
        ),
        ({}, {"biomass": times(series(), "catch", 0.001).round(6)}, "catch is typically 0.0002"),
        ({}, {"biomass": times(series(), "spawners", 1000, slice(17, None))}, "row 19.*in 2008"),
        ({}, {"second_biomass": series(size=1000).iloc[:, :3]}, "1000 times its usual"),
        ({}, {"stocks": "stock,cutoff\nA,9000\n"}, "cutoff here is"),
        ({"recruitment": {"threshold": {"A": 20000}}}, {}, "threshold for A is 20,000"),
    ],
)
def test_a_thousandfold_mismatch_is_refused_unless_it_is_meant(tmp_path, settings, tables, message):
    tables = {"biomass": series(), **tables}
    with pytest.raises(InputError, match=message):
        check(tmp_path, settings, **tables)
    texts = {k: t if isinstance(t, str) else t.to_csv(index=False) for k, t in tables.items()}
    meant = spec_of(tmp_path, settings | {"checks": {"scales_are_meant": True}}, **texts)
    assert load_dataset(strayfit.load_spec(meant))[1].warnings


def test_recruits_dated_by_birth_are_noticed_and_moved(tmp_path):
    table = series()
    born = table.assign(recruits=table["recruits"].shift(-3))
    with pytest.raises(InputError, match="dated by year class"):
        check(tmp_path, biomass=born)
    with pytest.raises(InputError, match="dated by birth"):
        check(tmp_path, biomass=born.rename(columns={"year": "brood year"}))
    moved = check(tmp_path, {"life_history": {"recruits_dated_by": "birth"}}, biomass=born)
    np.testing.assert_allclose(moved.tables["biomass"]["recruits"][3:], table["recruits"][3:])


@pytest.mark.parametrize(
    ("table", "lag"), [(series()[["year", "spawners", "recruits"]], 3), (series()[::2], 2)]
)
def test_a_curve_is_fitted_where_capacity_cannot_be(tmp_path, fabricate, table, lag):
    life = {"life_cycle": "growing", "recruit_lag": lag}
    settings = {"life_history": life, "recruitment": {"families": ["ricker"]}}
    run = fabricate(spec_of(tmp_path, settings, biomass=table.to_csv(index=False)))
    assert "capacity" not in run.tables
    assert "recruits per spawner when scarce" in run.findings[0]


def test_monthly_values_read_alike_long_and_wide(tmp_path):
    values = pd.DataFrame(np.arange(36.0).reshape(3, 12), pd.Index([2000, 2001, 2002], name="year"))
    long = values.rename(columns=lambda month: month + 1).stack().rename_axis(["year", "month"])
    found = check(tmp_path, biomass=series(), covariates=long.rename("value").reset_index())
    assert list(found.tables["covariates"]["value"]) == [5.5, 17.5, 29.5]


def test_ices_standard_graphs(tmp_path):
    table = series(size=1000)
    graphs = pd.DataFrame(
        {
            "Year": YEARS,
            "Recruitment": table["recruits"] * 50,
            "Low_SSB": table["spawners"] / 2,
            "SSB": table["spawners"],
            "High_SSB": table["spawners"] * 2,
            "Landings": table["catch"],
            "Catches": np.nan,
            "RecruitmentAge": 2,
            "UnitOfRecruitment": "thousands",
            "StockSizeUnits": "tonnes",
            "CatchesLandingsUnits": "tonnes",
            "FishStock": "her.made.up",
        }
    )
    found = check(tmp_path, biomass=graphs)
    ours, life = found.tables["biomass"], found.dataset.spec.life_history
    np.testing.assert_allclose(ours[["spawners", "catch"]], table[["spawners", "catch"]] / 1000)
    np.testing.assert_allclose(ours["spawners_high"] / ours["spawners"], 2 ** (1.645 / 1.96), 1e-3)
    assert (found.dataset.stocks, life.recruit_lag) == (["her.made.up"], 2)
    assert life.recruit_unit


def test_ram_legacys_long_form(tmp_path):
    table = series(size=1000)
    names = {"spawners": "SSB-MT", "catch": "TC-MT", "recruits": "R-E00"}
    long = table.rename(columns={"stock": "stockid", "year": "tsyear", **names}).melt(
        ["stockid", "tsyear"], var_name="tsid", value_name="tsvalue"
    )
    found = check(tmp_path, biomass=long)
    ours = found.tables["biomass"]
    np.testing.assert_allclose(ours[["spawners", "catch"]], table[["spawners", "catch"]] / 1000)
    np.testing.assert_allclose(ours["recruits"], table["recruits"])
    assert found.dataset.spec.life_history.recruit_unit


def test_check_reads_back_what_it_understood(tmp_path):
    table = series(size=1000).rename(columns=lambda c: {"spawners": "SSB (t)"}.get(c, c))
    table[["catch", "recruits"]] /= 1000
    rows = "code,stock,year,count\nX,A,2001,80\nX,B,2001,20\n"
    tables = {"releases": RELEASES, "recoveries": rows, "stocks": "stock\nA\nB\n"}
    both = pd.concat([table, table.assign(stock="B", catch=1.0)])
    found = check(tmp_path, biomass=both, **tables)
    for words in (
        "Stocks (2): A and B.",
        "biomass: 40 rows; 1991-2010",
        "spawners <- 'SSB (t)' [kt (x 0.001)]",
        "1,700 fish released",
        "100 fish recovered",
    ):
        assert words in repr(found)
    found.save(tmp_path / "out")
    drawn = {path.stem for path in (tmp_path / "out").glob("*.png")}
    assert drawn == {"biomass", "releases", "recoveries"}


@pytest.mark.parametrize("typed", ["SPAWN DIVE", "spawn dive.", "spawn\u00a0 dive"])
def test_a_survey_typed_two_ways_is_one_survey(tmp_path, typed):
    index = series().assign(index=lambda t: t["spawners"], survey="spawn dive")
    index.loc[0, "survey"] = typed
    tables = {"biomass": series(), "index": index[["stock", "year", "index", "survey"]]}
    found = check(tmp_path, **tables)
    assert list(found.dataset.surveys) == ["spawn dive"]
    assert "is read as 'spawn dive'" in repr(found)


def test_strata_and_groups_typed_two_ways_are_one_but_signs_tell_them_apart(tmp_path):
    releases = (
        "code,stock,year,released,size\n"
        "X,A,2000,900,<50 cm\nY,B,2000,800,>50 cm\nZ,B,2000,800,>50 CM\nW,A,2000,70,>50 CM\n"
    )
    recoveries = (
        "code,stock,year,stratum,count,expanded\n"
        "X,A,2003,river,10,20\nY,A,2003,River,10,60\nZ,B,2003,river,5,10\nX,A,2003,weir,4,4\n"
    )
    settings = {
        "tags": {"returns": "once"},
        "dispersal": {"by": ["size"], "projected": {"size": ">50 cm"}},
    }
    tables = check(tmp_path, settings, releases=releases, recoveries=recoveries).dataset.tables
    assert set(tables["releases"]["size"]) == {"<50 cm", ">50 cm"}
    assert tables["strata"].to_numpy().tolist() == [
        ["A", "river", 2003, 0.25],
        ["A", "weir", 2003, 1.0],
        ["B", "river", 2003, 0.5],
    ]


@pytest.mark.parametrize("rows", ["", "Z,A,2001\n"])
def test_recoveries_with_none_of_our_fish_are_refused(tmp_path, rows):
    with pytest.raises(InputError, match=r"no recovery|code"):
        check(tmp_path, releases=RELEASES, recoveries=f"code,stock,year\n{rows}")
