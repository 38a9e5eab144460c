import numpy as np
import pandas as pd
import pytest

import strayfit
from benchmarks.real_tags import specs
from strayfit import InputError
from strayfit.cohorts import Cohorts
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
