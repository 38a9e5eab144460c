import numpy as np
import pandas as pd
import pytest

import strayfit
from benchmarks.real_tags import specs
from strayfit import InputError
from strayfit.cohorts import Cohorts
from strayfit.inputs.formats import rmis
from strayfit.inputs.ledger import Ledger
from strayfit.inputs.tables.table import read_table
from strayfit.spec import Source, Spec
from strayfit.spec.tags import Tags
from strayfit.support.paths import DATA
from tests.support import REAL_DATA, needs_real_data, spec_of

RELEASES = """code,stock,date,released
012345,A,2000-03-10,100
0777,B,2000-03-10,50
00777,B,2000-09-10,50
TINY,A,2000-03-10,1
"""
RECOVERIES = """id,code,stock,date,count
1,012345,A,2001-03-01,5
2,12345,B,2001-03-20,2
2,12345,B,2001-03-20,2
3,777,B,2001-03-01,1
4,999999,A,2001-03-01,1
5,012345,A,2000-02-01,1
6,TINY,A,2001-03-01,2
7,012345,A,2000-11-01,3
8,0777,B,2002-07-01,4
"""


def checked(folder, **tags):
    tags = {"steps_per_year": 1} | tags
    return strayfit.check(spec_of(folder, {"tags": tags}, releases=RELEASES, recoveries=RECOVERIES))


def test_every_row_is_used_or_listed(tmp_path):
    found = checked(tmp_path)
    listed = found.ledger.listing.query("table == 'recoveries'")
    for words, action, rows in [
        ("duplicate", "set aside", "4"),
        ("matched to its one release", "kept", "3"),
        ("several releases", "set aside", "5"),
        ("unknown code", "set aside", "6"),
        ("before release", "set aside", "7"),
        ("more recovered than released", "set aside", "8"),
        ("year of release", "kept", "9"),
    ]:
        assert listed[listed["reason"].str.contains(words)][["action", "rows"]].values.tolist() == [
            [action, rows]
        ]
    assert found.accounts[["read", "used", "set_aside"]].values.tolist() == [[4, 3, 1], [9, 4, 5]]
    cohorts = Cohorts.of(found.dataset)
    assert list(cohorts.table["at_risk"]) == [97, 100]
    assert cohorts.counts.tolist() == [[[5, 2], [0, 0]], [[0, 0], [0, 4]]]


@pytest.mark.parametrize(
    ("settings", "recovered", "released"),
    [
        ({"recovery_months": [2, 3, 4]}, 7, 200),
        ({"release_months": [3]}, 11, 150),
        ({"max_years_at_large": 1}, 7, 200),
        ({"days_at_large": [360, 400]}, 2, 200),
        ({"min_recoveries": 5}, 7, 100),
        ({"last_year": 2001}, 7, 200),
        ({"season_start_month": 10}, 14, 200),
    ],
)
def test_the_papers_filters(tmp_path, settings, recovered, released):
    found = checked(tmp_path, **settings)
    assert Cohorts.of(found.dataset).counts.sum() == recovered
    assert found.tables["releases"]["released"].sum() == released


def test_in_months_a_fish_caught_in_its_year_of_release_is_data(tmp_path):
    cohorts = Cohorts.of(checked(tmp_path, steps_per_year=None).dataset)
    found = {(int(lag) + 1, int(stock)): n for (lag, stock), n in np.ndenumerate(cohorts.counts[0])}
    assert {key: n for key, n in found.items() if n} == {(8, 0): 3, (12, 0): 5, (12, 1): 2}
    mixing = Cohorts.of(checked(tmp_path, steps_per_year=12, mixing_days=270).dataset)
    assert (mixing.table["at_risk"][0], mixing.counts[0].sum()) == (97, 7)
    assert (mixing.searched[0, :8].any(), mixing.searched[0, 11]) == (False, True)


def test_identical_rows_without_an_id_are_fish_unless_told_otherwise(tmp_path):
    tables = {"releases": RELEASES, "recoveries": "code,stock,year\n" + "0777,A,2001\n" * 3}
    for choice, fish in (("keep", 3), ("drop", 1)):
        found = strayfit.check(spec_of(tmp_path, {"tags": {"identical_rows": choice}}, **tables))
        assert found.tables["recoveries"]["count"].sum() == fish
        assert any("duplicate" in notice for notice in found.notices)


def test_a_season_listed_twice_is_refused(tmp_path):
    spec = spec_of(tmp_path, releases=RELEASES, recoveries=RECOVERIES)
    spec["data"]["recoveries"] = [spec["data"]["recoveries"]] * 2
    with pytest.raises(InputError, match="count twice"):
        strayfit.check(spec)


def test_areas_and_sections_map_to_stocks(tmp_path):
    tables = {
        "stocks": (DATA / "herring" / "stocks.csv").read_text(),
        "releases": "code,area,year,released\nX,SA 23,2000,100\n",
        "recoveries": (
            "code,area,section,year\nX,14,142,2001\nX,06,067,2001\nX,2,023,2001\nX,6,061,2001\n"
        ),
    }
    found = strayfit.check(spec_of(tmp_path, **tables))
    assert list(found.tables["releases"]["stock"]) == ["WCVI"]
    assert list(found.tables["recoveries"]["stock"]) == ["GS", "CC", "QCI"]
    assert any("outside these stocks (6)" in notice for notice in found.notices)


def test_a_recovery_from_a_closed_fishery_is_listed(tmp_path):
    sampling = "stock,year,harvest_rate\nA,2001,.2\nB,2001,0\nA,2002,.2\nB,2002,.1\n"
    found = strayfit.check(
        spec_of(tmp_path, releases=RELEASES, recoveries=RECOVERIES, sampling=sampling)
    )
    assert found.ledger.listing.query("reason.str.contains('closed')")["rows"].tolist() == ["3"]
    with pytest.raises(InputError, match="2002, when B has no harvest rate"):
        strayfit.check(
            spec_of(tmp_path, releases=RELEASES, recoveries=RECOVERIES, sampling=sampling[:-10])
        )


@pytest.fixture
def rmis_tables():
    return {
        "releases": (
            "tag_code_or_release_id,first_release_date,cwt_1st_mark_count,cwt_2nd_mark_count,"
            "hatchery_location_code,release_location_code\n"
            "010101,200805,100,20,1F^AA,1F^BB\n!08X,2008,,,1F^AA,\n020202,20080501,50,,,1F BB\n"
        ),
        "recoveries": (
            "reporting_agency,recovery_id,run_year,recovery_date,tag_code,tag_status,fishery,"
            "sample_type,recovery_location_code,number_cwt_estimated\n"
            "X,1,2010,20110105,010101,1,50,1,1F AA 9,1\nX,1,2010,20110105,010101,1,50,1,1F AA 9,1\n"
            "Y,1,2010,201011,10101,1,54,1,1F^BB,4\nX,2,2010,2010,,2,50,1,1F AA,\n"
            "X,3,2010,2010,010101,1,50,5,1F AA,\nX,4,2010,2010,010101,1,10,1,1F AA,\n"
        ),
        "sites": "site,stock\n1F AA*,Alder\n1F BB,Birch\n",
    }


def test_rmis_rules_on_made_up_rows(tmp_path, rmis_tables):
    found = strayfit.check(spec_of(tmp_path, **rmis_tables))
    assert found.tables["releases"].iloc[:, :4].values.tolist() == [
        ["010101", "Alder", 2008, 120],
        ["020202", "Birch", 2008, 50],
    ]
    assert found.tables["recoveries"].values.tolist() == [
        ["010101", "Alder", 2010, 1],
        ["010101", "Birch", 2010, 1],
    ]
    assert list(found.tables["sampling"]["scanned"]) == [1, 0.25]
    assert found.dataset.spec.tags.returns == "once"


def test_rmis_expansions_are_pooled_over_a_rivers_spellings(tmp_path, rmis_tables):
    rmis_tables["sites"] += "1F CC,birch\n"
    rmis_tables["recoveries"] += "Y,2,2010,2010,010101,1,54,1,1F CC,6\n"
    found = strayfit.check(spec_of(tmp_path, **rmis_tables))
    assert list(found.tables["sampling"]["scanned"]) == [1, 2 / (4 + 6)]


def test_a_river_without_expansions_is_named(tmp_path, rmis_tables):
    rmis_tables["recoveries"] = rmis_tables["recoveries"].replace("1F^BB,4", "1F^BB,")
    found = strayfit.check(spec_of(tmp_path, **rmis_tables))
    assert any("no expansions for Birch," in notice for notice in found.notices)


def recovered(found):
    return found.tables["recoveries"]["count"].sum()


@pytest.mark.parametrize(
    ("row", "fish", "words"),
    [
        ("X,1,2010,20110107,020202,1,50,1,1F BB,1", 3, "taken as another fish"),
        ("X,7,2010,2010,010101,1,55,1,1F AA,1", 2, "fishery 55 is not a return"),
        ("X,7,2010,2010,010101,1,50,4,1F AA,", 3, "sample_type 4 has no expansion"),
        (
            "X,7,2010,2010,010101,1,54,1,1F AA,10",
            3,
            "strata are kept apart: fishery 50, fishery 54",
        ),
    ],
)
def test_rmis_rows_that_need_a_word(tmp_path, rmis_tables, row, fish, words):
    rmis_tables["recoveries"] += row + "\n"
    found = strayfit.check(spec_of(tmp_path, **rmis_tables))
    assert recovered(found) == fish
    assert any(words in notice for notice in found.notices)


def test_overlapping_rmis_downloads_count_once(tmp_path, rmis_tables):
    spec = spec_of(tmp_path, **rmis_tables)
    (tmp_path / "later.csv").write_text(
        rmis_tables["recoveries"] + "X,9,2011,2011,020202,1,50,1,1F BB,1\n"
    )
    spec["data"]["recoveries"] = [spec["data"]["recoveries"], str(tmp_path / "later.csv")]
    assert recovered(strayfit.check(spec)) == 3


def test_two_species_are_not_pooled(tmp_path, rmis_tables):
    head, *rows = rmis_tables["recoveries"].splitlines()
    rows = [f"{row},{2 if row.startswith('Y') else 1}" for row in rows]
    rmis_tables["recoveries"] = "\n".join([f"{head},species", *rows])
    with pytest.raises(InputError, match=r"several species.*tags\.species"):
        strayfit.check(spec_of(tmp_path, **rmis_tables))
    chosen = spec_of(tmp_path, {"tags": {"species": 1}}, **rmis_tables)
    assert recovered(strayfit.check(chosen)) == 1


@needs_real_data
@pytest.mark.parametrize(
    "path", sorted(REAL_DATA.glob("rmis/*/*.csv")), ids=lambda p: f"{p.parent.name}/{p.name}"
)
def test_every_rmis_sample_reads(path):
    key, ledger = (
        next(k for k in ("releases", "recoveries", "locations") if path.name.startswith(k)),
        Ledger(),
    )
    table = read_table(key, Source(path=path.name), path.parent, "kt", ledger)
    raw = pd.read_csv(path, dtype=str)
    column = {
        "releases": "tag_code_or_release_id",
        "recoveries": "tag_code",
        "locations": "location_code",
    }[key]
    assert list(table[column]) == list(raw[column].fillna("").str.strip())
    if key != "locations":
        anywhere = rmis.Sites(pd.DataFrame({"site": ["*"], "stock": ["anywhere"]}), None)
        tags = Tags(species=raw["species"].mode()[0])
        settings = [tags] if key == "recoveries" else [Spec(tags=tags), False]
        kept = getattr(rmis, key)(table, anywhere, *settings, ledger)
        assert len(kept) == ledger.accounts["used"].item()


@needs_real_data
def test_sablefish_totals():
    found = strayfit.check(specs(REAL_DATA)["sablefish-tags"])
    assert len(Cohorts.of(found.dataset).table) + found.accounts["set_aside"][0] == 178
    raw = pd.read_csv(REAL_DATA / "sablefish" / "recoveries.csv").query("release_year < 2021")
    assert found.tables["recoveries"]["count"].sum() == raw["recovered"].sum()


def test_blank_cells_that_take_a_default_are_listed(tmp_path):
    tables = {
        "releases": "code,stock,year,released,programme\nX,A,2000,,Wire\nY,B,2000,90,wire.\n",
        "recoveries": "code,stock,year,count\nX,A,2001,4\nY,B,2001,\n",
        "sampling": "stock,year,scanned\nA,2001,0.2\n",
    }
    found = strayfit.check(spec_of(tmp_path, **tables))
    for words in ("(row 2): no released", "(row 3): no count", "scanned for B in 2001"):
        assert any(words in notice for notice in found.notices)
    assert set(found.tables["releases"]["programme"]) == {"wire"}
