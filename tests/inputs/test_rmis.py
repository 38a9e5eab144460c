"""RMIS's release and recovery records, field by field."""

import re

import numpy as np
import pandas as pd
import pytest

import strayfit
from benchmarks.rmis_programme import simulate_programme
from strayfit import InputError
from strayfit.inputs.schema import TABLES
from tests.rmis_records import (
    RECOVERIES,
    RELEASES,
    case,
    checked,
    found,
    recovered,
    release,
    released,
    said,
    spec_with,
    table,
)
from tests.support import REAL_DATA, ROOT, needs_real_data

TWO_STOCKS = pd.DataFrame({"stock": ["Anywhere", "Another"]})
USUAL = {"Ash": 50_000, "Elm": 50_000}


def test_dates_in_three_columns():
    result = strayfit.check(case("dates-in-parts"))
    assert released(result) == {"Ash": 150_000, "Elm": 150_000}
    assert set(result.tables["releases"]["year"]) == {2010, 2011, 2012}
    assert sum(recovered(result).values()) == 120


def test_downloads_overlap_across_formats():
    assert recovered(strayfit.check(case("overlap-across-formats"))) == {"Ash": 60, "Elm": 60}


@pytest.mark.parametrize("order", [1, -1])
def test_the_later_submission_of_a_record_stands(order):
    old = found(1, "010101", recovery_id="007") + found(1, "010101", recovery_id="8")
    new = found(1, "10101", "ELM^R", recovery_id="7", reporting_agency="xx")
    new += found(1, "010101", recovery_id="8", tag_status=7)
    new += found(1, "020202", "ELM R", recovery_id="8", reporting_agency="YY")
    spec = spec_with()
    spec["data"]["recoveries"] = [
        table(RECOVERIES + old).assign(submission_date=20140101),
        table(new).assign(submission_date=20200101),
    ][::order]
    spec["data"]["releases"] = [
        table(RELEASES).assign(submission_date=20140101),
        table([release("10101", cwt_1st_mark_count=40_000, submission_date=20200101)]),
    ][::order]
    result = strayfit.check(spec)
    assert recovered(result) == {"Ash": 6, "Elm": 8}
    assert released(result) == {"Ash": 40_000, "Elm": 50_000}


@pytest.mark.parametrize(
    ("fields", "counts", "words"),
    [
        ({"tag_status": 3}, False, "no tag was read"),
        ({"fishery": 55}, False, "fishery 55 is not a return"),
        ({"fishery": 10}, False, "not escapement"),
        ({"sample_type": 5, "estimated_number": 0}, False, "counts fish twice"),
        ({"sample_type": 7}, False, "had not arrived"),
        ({"sample_type": 3, "estimated_number": None}, False, "where nobody sampled"),
        ({"sample_type": 4, "estimated_number": None}, True, "sample_type 4 has no expansion"),
        ({"estimated_number": None}, True, "no estimated_number"),
        ({"estimated_number": None, "catch_sample_id": "A"}, False, "rest of its sample stands"),
        ({"estimated_number": 0.6}, True, "under one for each fish"),
        ({"recovery_id": "first", "tag_code": "020202"}, True, "taken as another fish"),
        ({"recovery_id": "first", "recovery_location_code": "9FASH^R"}, False, "duplicate"),
        ({"recovery_location_code": "9FOAK R"}, False, "most often 9FOAK R"),
    ],
)
def test_a_recovery_that_needs_a_word(fields, counts, words):
    first = found(1, "010101", recovery_id="first", catch_sample_id="A")
    result = checked(recoveries=RECOVERIES + first + found(1, "010101", **fields))
    assert recovered(result)["Ash"] == 7 + counts
    assert words in said(result)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"hatchery_location_code": None, "rearing_type": "M"}, "mixed origin"),
        ({"hatchery_location_code": None, "rearing_type": "u"}, "not known to be wild"),
        ({"release_stage": "A"}, "tagged as adults"),
        ({"study_integrity": "D"}, "destroyed"),
        ({"species": 2}, "not species 1"),
        ({"hatchery_location_code": "9FOAK H"}, "reared outside these stocks"),
    ],
)
def test_a_group_that_is_not_ours_is_listed_with_its_recoveries(fields, words):
    releases = [*RELEASES, release("030303", **fields)]
    result = checked(releases, RECOVERIES + found(9, "30303", "ELM R"))
    assert (released(result), recovered(result)) == (USUAL, {"Ash": 6, "Elm": 6})
    assert words in said(result) and "9 records set aside" in said(result)
    assert result.accounts.set_index("table")["set_aside"][["releases", "recoveries"]].tolist() == [
        1,
        9,
    ]


def test_wild_fish_are_at_home_where_they_were_tagged_unless_their_stock_says_otherwise():
    wild = release("030303", "ELM", hatchery_location_code=None, rearing_type="W")
    assert released(checked([*RELEASES, wild])) == {"Ash": 50_000, "Elm": 100_000}
    migrants = [*RELEASES, wild | {"stock_location_code": "9FASH"}]
    with pytest.raises(InputError, match="Ash to Elm"):
        checked(migrants)
    assert released(checked(migrants, tags={"home": "hatchery"}))["Ash"] == 100_000


def test_home_is_asked_for_where_rearing_and_release_differ():
    name = "released-in-another-river"
    with pytest.raises(InputError, match=r'3 groups.*991003.*rows 8-10.*home = "release"'):
        strayfit.check(case(name))
    for home, ash in (("release", 150_000), ("hatchery", 300_000)):
        result = strayfit.check(case(name, tags={"home": home}))
        assert released(result) == {"Ash": ash, "Elm": 450_000 - ash}


def test_fish_trucked_to_sea_have_only_their_hatchery_for_a_home():
    releases = [*RELEASES, release("030303", release_location_code="9MBAY")]
    assert released(checked(releases))["Ash"] == 100_000
    assert released(checked(releases, tags={"home": "release"})) == USUAL


def test_runs_are_pooled_only_when_asked():
    with pytest.raises(InputError, match=r"1 \(spring\) and 3 \(fall\).*tags\.run.*dispersal\.by"):
        strayfit.check(case("runs-pooled"))
    for run, at_home in (("spring", 114), (3, 72), ([1, "Fall"], 186)):
        tables = strayfit.check(case("runs-pooled", tags={"run": run})).tables
        rows = tables["recoveries"].merge(tables["releases"], on=["code", "stock"])
        assert rows["count"].sum() == at_home


def test_samples_of_two_runs_show_that_the_releases_run_is_needed():
    recoveries = [row | {"sampled_run": 1 + 2 * (n % 2)} for n, row in enumerate(RECOVERIES)]
    with pytest.raises(InputError, match=r"row 3.*Ash was sampled for several runs"):
        checked(recoveries=recoveries)
    fall = [group | {"run": 3} for group in RELEASES]
    assert recovered(checked(fall, recoveries)) == {"Ash": 6, "Elm": 6}


def test_the_manual_accounts_for_every_field_that_is_read():
    page = (ROOT / "docs" / "rmis.md").read_text(encoding="utf-8")
    for key in ("rmis_releases", "rmis_recoveries", "catch_sample"):
        names = {re.sub(r"(?<=date)_(year|month|day)", "", column.name) for column in TABLES[key]}
        assert [name for name in names if f"`{name}`" not in page] == []


def test_the_manuals_spec_reads_a_programme(tmp_path):
    simulate_programme(np.random.default_rng(0), tmp_path)
    page = (ROOT / "docs" / "rmis.md").read_text(encoding="utf-8")
    (tmp_path / "spec.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    dataset = strayfit.check(tmp_path / "spec.toml").dataset
    assert dataset.has("escapement") and dataset.has("strata", "fish")
    assert "releases" in dataset.simulated


def test_species_are_not_pooled():
    recoveries = RECOVERIES + found(3, "030303", species=2)
    releases = [*RELEASES, release("030303", species=2)]
    with pytest.raises(InputError, match=r"several species.*2 \(coho\).*tags\.species"):
        checked(releases, recoveries)
    assert released(checked(releases, recoveries, {"species": "Chinook"})) == USUAL


def test_a_species_may_be_spelt_out_but_not_garbled():
    assert (
        released(checked([RELEASES[0] | {"species": "Chinook"}, RELEASES[1] | {"species": "1.0"}]))
        == USUAL
    )
    with pytest.raises(InputError, match=r"row 3.*'about 1' is no species"):
        checked([RELEASES[0], RELEASES[1] | {"species": "about 1"}])


def test_a_code_used_in_two_stocks_is_neithers():
    releases = [*RELEASES, release("030303*1"), release("030303*2", "ELM"), release("040404*1")]
    assert released(checked(releases)) == {"Ash": 100_000, "Elm": 50_000}


MOSTLY_UNCLIPPED = release(
    "010101",
    cwt_1st_mark="0",
    cwt_1st_mark_count=1_350_000,
    cwt_2nd_mark="5000",
    cwt_2nd_mark_count=150_000,
)


@pytest.mark.parametrize(("method", "findable"), [("V", 150_000), ("E", 1_500_000)])
def test_a_visual_search_can_find_only_clipped_fish(method, findable):
    recoveries = [row | {"detection_method": method} for row in RECOVERIES]
    rows = checked([MOSTLY_UNCLIPPED, RELEASES[1]], recoveries).tables["releases"]
    assert rows["released"][0] == findable
    assert rows.filter(["released", "untagged"]).sum(axis=1)[0] == 1_500_000


def test_untagged_groups_are_shared_among_the_tagged_ones_most_like_them():
    def untagged(name, fish, **fields):
        return release(name, cwt_1st_mark_count=None, non_cwt_1st_mark_count=fish, **fields)

    bay = {"release_location_code": "9MBAY"}
    releases = [
        *RELEASES,
        release("030303", non_cwt_1st_mark_count=60_000, non_cwt_2nd_mark_count=40_000, **bay),
        untagged("!1", 7000, **bay),
        untagged("!2", 4000, release_location_code="9FASH UP"),
        untagged("!3", 900, first_release_date=2011),
        untagged("!4", 80, release_stage="E"),
    ]
    result = checked(releases, escapement=[{"stock": "Ash", "year": 2013, "spawners": 100}])
    rows = result.tables["releases"]
    assert rows["untagged"].tolist() == [0, 0, 100_000]
    assert rows["unassociated"].tolist() == [1000, 0, 7000 + 3000]
    assert result.tables["untagged"].values.tolist() == [["Ash", 2010, 80], ["Ash", 2011, 900]]


def test_a_download_with_nothing_of_use_says_why():
    with pytest.raises(InputError, match=r"no record is left.*3 as not escapement"):
        checked(recoveries=found(3, "010101", fishery=10))
    with pytest.raises(InputError, match=r"no record is left.*2 as site not in the `sites`"):
        checked([release("010101", "OAK"), release("020202", "OAK")])


def test_settings_that_would_do_nothing_are_refused():
    plain = [{"code": "010101", "stock": "Ash", "year": 2010, "released": 900}]
    with pytest.raises(InputError, match=r"tags\.home is for RMIS"):
        checked(plain, tags={"home": "release"})
    assert recovered(checked(plain)) == {"Ash": 6, "Elm": 2}


@needs_real_data
@pytest.mark.parametrize("name", ["v41_coho_2018", "v42_sample", "v50_sample"])
def test_real_recoveries_of_each_format(name):
    path = REAL_DATA / "rmis" / "format_samples" / f"recoveries_{name}.csv"
    raw = pd.read_csv(path, dtype=str).drop_duplicates(
        ["reporting_agency", "run_year", "recovery_id"]
    )
    returns = raw.query("tag_status == '1' and fishery in ['50', '54'] and sample_type == '1'")
    codes = raw["tag_code"].dropna().unique()
    data = {
        "releases": pd.DataFrame({"code": codes, "stock": "Anywhere", "year": 2010, "n": 900}),
        "recoveries": [path, raw[::-1]],
        "stocks": TWO_STOCKS,
        "sites": pd.DataFrame({"site": ["*"], "stock": ["Anywhere"]}),
    }
    result = strayfit.check({"data": data, "tags": {"fisheries": [50, 54]}})
    others = len(raw.query("tag_status == '1' and fishery in ['50', '54']")) - len(returns)
    assert len(returns) <= recovered(result)["Anywhere"] <= len(returns) + others


@needs_real_data
@pytest.mark.parametrize("name", ["v41_as_downloaded", "v50_odd_codes"])
def test_real_releases_of_each_format(name):
    path = REAL_DATA / "rmis" / "format_samples" / f"releases_{name}.csv"
    raw = pd.read_csv(path, dtype={"tag_code_or_release_id": str})
    raw = raw.query(
        "record_code == 'T' and rearing_type == 'H' and study_integrity != 'D' and run > 0"
    )
    counts = raw.set_index("tag_code_or_release_id").filter(regex="^cwt.*count").sum(axis=1)
    data = {
        "releases": path,
        "recoveries": pd.DataFrame({"code": counts.index, "stock": "Anywhere", "year": 2026}),
        "stocks": TWO_STOCKS,
        "sites": pd.DataFrame({"site": ["*"], "stock": ["Anywhere"]}),
    }
    tags = {"returns": "once", "run": list(range(1, 9)), "max_years_at_large": 50}
    rows = strayfit.check({"data": data, "tags": tags}).tables["releases"].set_index("code")
    assert rows["released"][counts.index[counts > 0]].tolist() == counts[counts > 0].tolist()
