"""Tag files as programmes save them. The cases are invented."""

import re
import tomllib

import pandas as pd
import pytest

import strayfit
from strayfit import InputError
from strayfit.cohorts import Cohorts
from tests.support import CASES, REAL_DATA, needs_real_data, spec_of


def checked(case, **changes):
    folder, _, name = case.partition("/")
    spec = strayfit.load_spec(CASES / folder / f"{name or 'spec'}.toml")
    return strayfit.check(spec.changed(**changes))


def totals(found):
    return found.tables["releases"]["released"].sum(), found.tables["recoveries"]["count"].sum()


def by_stock(found):
    return found.tables["recoveries"].groupby("stock")["count"].sum().to_dict()


def advised(case, which):
    """The case, checked with the first or last of the spec's lines that its refusal offers."""
    with pytest.raises(InputError) as refusal:
        checked(case)
    lines = re.findall(r"^    (\w+ = .*)$", str(refusal.value), re.MULTILINE)
    half = len(lines) // 2
    return checked(case, data=tomllib.loads("\n".join(lines[half:] if which else lines[:half])))


def sheet(case, name):
    return pd.read_csv(CASES / case / name, dtype=str, keep_default_na=False)


def as_both(rows, **data):
    return strayfit.check({"data": {"releases": rows, "recoveries": rows, **data}})


@pytest.mark.parametrize(
    ("case", "released", "recovered"),
    [
        ("one-row-per-event", 225, 67),
        ("one-row-per-event/told", 225, 67),
        ("untagged-fish-in-the-sheet", 216, 64),
        ("release-year-dates-recapture", 360, 114),
        ("detections-counted-as-fish/told", 300, 154),
        ("ss3-tags-as-saved/whole", 4770, 895),
    ],
)
def test_one_fish_is_one_fish(case, released, recovered):
    assert totals(checked(case)) == (released, recovered)


@pytest.mark.parametrize(
    "change",
    [
        lambda rows: rows.replace({"Mark": "Tag release", "Recapture": "Tag recovery"}),
        lambda rows: rows.replace({"Mark": "M", "Recapture": "R"}),
        lambda rows: rows.drop(columns="event")[::-1],
        lambda rows: rows.rename(columns={"event": "what"}),
    ],
)
def test_events_under_other_names_or_none(change):
    found = as_both(change(sheet("one-row-per-event", "events.csv")))
    told = checked("one-row-per-event/told")
    for key in ("releases", "recoveries"):
        pd.testing.assert_frame_equal(found.tables[key], told.tables[key])


def test_an_event_of_no_known_kind_is_refused():
    rows = sheet("one-row-per-event", "events.csv")
    rows.loc[3, "event"] = "Moved"
    with pytest.raises(InputError, match=r"row 5.*'Moved' is no release or recapture"):
        as_both(rows)


def test_a_fishs_fate_beside_its_release_is_no_event():
    rows = sheet("untagged-fish-in-the-sheet", "fish.csv")
    rows["event"] = rows["recapture_area"].map(lambda area: "Recaptured" if area else "Tagged")
    assert totals(as_both(rows.replace({"tag": {"": "no tag"}}))) == (216, 64)


def test_recapture_columns_that_are_not_known_are_asked_for():
    rows = sheet("untagged-fish-in-the-sheet", "fish.csv")
    rows.columns = ["area", "date", "length", "tag", "where_caught", "when_caught"]
    with pytest.raises(InputError, match="both releases and recoveries"):
        as_both(rows)


@pytest.mark.parametrize("form", ["the recapture's", "the release's alone", "two files"])
def test_a_bare_year_dates_only_its_own_event(form):
    rows = sheet("release-year-dates-recapture", "tags.csv")
    if form == "two files":
        returned = rows[rows["Recap_Date"] != ""].drop(columns=["Release_Area", "Release_Date"])
        found = as_both(rows, recoveries=returned)
    elif form == "the recapture's":
        found = as_both(rows.assign(Year=rows["Recap_Date"].str[:4]))
    else:
        found = as_both(rows.drop(columns="Release_Date"))
    for key, dates in (("releases", "Release_Date"), ("recoveries", "Recap_Date")):
        years = found.tables[key].set_index("code")["year"].astype(str)
        assert years.to_dict() == rows.set_index("Tag")[dates].str[:4][years.index].to_dict()
    assert found.tables["recoveries"]["count"].sum() > 100


def test_detections_are_asked_about():
    single, batches = (advised("detections-counted-as-fish", which) for which in (0, 1))
    homes = single.tables["releases"].set_index("code")["stock"]
    found = single.tables["recoveries"]
    assert (len(found), (found["stock"] != found["code"].map(homes)).sum()) == (154, 15)
    assert totals(batches) == (0, 636)


def test_lengths_are_summed_before_they_are_rounded():
    released = checked("release-lengths-under-one-fish").tables["releases"]["released"]
    assert sorted(released) == [337, 344, 347, 353, 384, 386]


def test_a_season_beside_the_year_is_asked_about():
    for which, steps, fitted in ((0, 4, 867), (1, 1, 183)):
        cohorts = Cohorts.of(advised("quarter-called-season", which).dataset)
        assert (cohorts.steps, cohorts.counts.sum()) == (steps, fitted)


def test_outside_is_a_stock_if_it_has_its_own_releases_or_series():
    assert set(checked("area-named-outside").dataset.stocks) == {"Inside", "Outside", "North"}
    assert checked("area-named-outside/biomass").dataset.stocks == ["Inside", "Outside"]
    rows = sheet("area-named-outside", "tags.csv").query("release_area != 'Outside'")
    assert set(as_both(rows).dataset.stocks) == {"Inside", "North"}


def test_positions_that_are_no_place():
    assert by_stock(checked("position-zero-zero")) == {"Inner": 75, "Middle": 62, "Outer": 53}
    with pytest.raises(InputError, match=r"row \d+.*longitude's sign changed\. \(92 more"):
        checked("longitude-without-sign")
    rows, stocks = (sheet("position-zero-zero", name) for name in ("tags.csv", "stocks.csv"))
    unknown = rows["recapture_lat"].isin(["0", "0.0"])
    rows.loc[unknown, ["recapture_lat", "recapture_lon"]] = "30", "-40"
    found = as_both(rows, stocks=stocks)
    assert by_stock(found) == {"Inner": 75, "Middle": 62, "Outer": 53}
    assert any("35 records set aside" in text and "km from" in text for text in found.notices)


@pytest.mark.parametrize("case", ["fleet-taken-for-place", "ss3-tags-as-saved"])
def test_a_fleet_is_never_a_place(case):
    with pytest.raises(InputError, match="name a fleet and no place"):
        checked(case)
    fleets = sheet("fleet-taken-for-place", "fleets.csv")
    assert by_stock(checked(case, data={"fleets": fleets})) == {"1": 363, "2": 349, "3": 183}
    with pytest.raises(InputError, match="there is no fleet '5'"):
        checked(case, data={"fleets": fleets[:4]})


FLEETS = {
    "releases": "code,stock,year,released\nX,A,2000,900\nY,B,2000,900\n",
    "recoveries": "code,fleet,year,count\nX,trawl,2001,20\nX,Line,2001,10\nX,line,2002,4\n"
    "X,pot,2001,3\nY,pot,2002,9\n",
    "fleets": "fleet,area,reporting_rate\nTrawl,A,0.2\nLine,A,1\nPot,B,0.6\n",
}


def test_fleets_report_in_proportion_to_the_tags_that_they_caught(tmp_path):
    scanned = strayfit.check(spec_of(tmp_path, **FLEETS)).dataset.scanned([2001, 2002])
    assert scanned.ravel().tolist() == pytest.approx([30 / 110, 0.6, 34 / 114, 0.6])


def test_fleets_report_in_proportion_to_their_harvest_where_that_is_given(tmp_path):
    rates = ("A,trawl,0.1", "A,line,0.3", "B,pot,0.2")
    sampling = "year,stock,fleet,harvest_rate\n"
    sampling += "".join(f"{year},{rate}\n" for year in (2001, 2002) for rate in rates)
    dataset = strayfit.check(spec_of(tmp_path, **FLEETS, sampling=sampling)).dataset
    assert dataset.scanned([2001])[0].tolist() == pytest.approx([(0.02 + 0.3) / 0.4, 0.6])


def test_rows_that_differ_only_in_their_fleet_are_different_fish(tmp_path):
    rows = "code,fleet,year,count\nX,trawl,2001,5\nX,line,2001,5\nX,line,2001,5\nY,pot,2001,2\n"
    settings = {"tags": {"identical_rows": "drop"}}
    found = strayfit.check(spec_of(tmp_path, settings, **FLEETS | {"recoveries": rows}))
    assert by_stock(found) == {"A": 10, "B": 2}


TAG_SECTION = """-9999 0 0
2
2 # groups
4
2
6
5
1 1 2001 4 999 0 3 300
2 2 2002 1 999 0 3 200
1 2002 1 1 7
1 2002 2 3 5
1 2003 3 2 2
2 2002 4 2 9
0
999
"""


@pytest.mark.parametrize(
    "opening",
    [
        "2000\n2004\n4\n3 3 3 3\n2\n1\n1\n9\n2\n3\n1 -1 1 1 0 a\n1 -1 2 1 0 b\n3 1 2 1 0 c\n",
        "#V3.24\n2000\n2004\n4\n3 3 3 3\n1\n2\n1\n2\na%b%c\n0.5 0.5 0.5\n1 2 2\n",
    ],
)
def test_a_seasonal_stock_synthesis_file(tmp_path, opening):
    (path := tmp_path / "tuna.dat").write_text(opening + TAG_SECTION, newline="\r\n")
    found = strayfit.check({"data": {"releases": path, "recoveries": path}})
    cohorts = Cohorts.of(found.dataset)
    # Seven fish were caught while they mixed, and two after more than six quarters.
    assert list(cohorts.table["at_risk"]) == [293, 200]
    assert (cohorts.steps, cohorts.counts[0, 1, 1], cohorts.counts[1, 2, 1]) == (4, 5, 9)
    assert cohorts.counts.sum() == 14
    late = found.ledger.listing.query("reason == 'beyond max_years_at_large'")
    assert late["rows"].tolist() == [str(opening.count("\n") + 12)]

    path.write_text(opening + TAG_SECTION.replace("\n4\n", "\n3\n"))
    with pytest.raises(InputError, match="do not end after the 3"):
        strayfit.check({"data": {"releases": path, "recoveries": path}})


@needs_real_data
def test_stock_synthesis_own_tag_file():
    path = REAL_DATA / "ss3" / "tagging_data.ss"
    with pytest.raises(InputError, match="at least two stocks"):  # it has one area
        strayfit.check({"data": {"releases": path, "recoveries": path}})


@needs_real_data
def test_bigeye_as_it_is_saved():
    names = {"releases": "tag_releases", "recoveries": "tag_recaptures", "fleets": "fisheries"}
    paths = {key: REAL_DATA / "tuna" / f"{name}.csv" for key, name in names.items()}
    found = strayfit.check({"data": paths})
    raw = pd.read_csv(paths["recoveries"])
    areas = raw["rec.fishery"].map(pd.read_csv(paths["fleets"], index_col="fishery")["area"])
    assert found.dataset.spec.tags.steps == 4
    assert by_stock(found) == raw["rec.number"].groupby(areas.astype(str)).sum().to_dict()
