"""The fraction scanned, from RMIS's Catch/Sample file and from expansions."""

import numpy as np
import pytest

import strayfit
from strayfit import InputError
from tests.rmis_records import (
    RECOVERIES,
    case,
    checked,
    found,
    recovered,
    release,
    said,
    sample,
    scanned,
)

ASH = sample("A", "ASH R", 100, 100)


def in_elm(*samples, tags=4, **fields):
    """Elm's tags are all from its sample E."""
    recoveries = found(6, "010101", catch_sample_id="A")
    recoveries += found(
        tags, "020202", "ELM R", **{"catch_sample_id": "E", "estimated_number": None} | fields
    )
    return checked(recoveries=recoveries, catch_sample=[ASH, *samples])


@pytest.mark.parametrize("spec", ["spec", "without"])
def test_an_empty_search_is_data_and_a_year_with_no_sample_is_not(spec):
    result = strayfit.check(case("catch-sample-file", spec))
    assert scanned(result) == {
        ("Ash", "fishery 50"): [1, 1, 1, 1],
        ("Ash", "fishery 54"): [0.5, 0.5, 0.5, 0.5],
        ("Elm", "fishery 54"): [0.25, 0.25, 0, 0.25],
    }
    assert any("Elm (fishery 54) in 2015" in w for w in result.ledger.warnings) == (spec != "spec")


def test_fish_that_were_passing_say_nothing_of_the_search():
    result = strayfit.check(case("pass-through-fully-scanned"))
    assert scanned(result) == {"Ash": [0.1, 0.1], "Elm": [0.1, 0]}
    assert "27 records set aside" in said(result)


def test_reaches_are_strata():
    assert scanned(strayfit.check(case("reaches-scanned-unequally"))) == {
        ("Ash", "fishery 54"): [1] * 4,
        ("Elm", "fishery 54 at 9FELM LOWER"): [0.1] * 4,
        ("Elm", "fishery 54 at 9FELM UPPER"): [1] * 4,
    }


LOSSES = {"decoded": 4, "lost_cwts": 1, "no_cwts": 3, "not_processed": 2}


@pytest.mark.parametrize(
    ("fields", "fraction"),
    [
        ({}, 0.25),
        ({"number_estimated": 5}, 0.2),
        ({"number_cwt_estimated": 8}, 0.125),
        (
            {
                "detection_method": "V",
                "mr_1st_sample_size": 100,
                "mr_1st_sample_known_ad_status": 60,
            },
            0.15,
        ),
        ({f"number_recovered_{k}": n for k, n in LOSSES.items()}, 0.25 * 8 / 10 * 4 / 5),
    ],
)
def test_a_samples_fraction(fields, fraction):
    assert scanned(in_elm(sample("E", "ELM R", 400, 100, **fields)))["Elm"] == [fraction]


def test_an_unsampled_period_lowers_its_stratums_fraction_unless_it_is_another_runs():
    samples = [sample("E", "ELM R", 400, 100), sample("F", "ELM R", 600, 0, sampled_run=1)]
    assert scanned(in_elm(*samples))["Elm"] == [0.1]
    fall = [release("010101", run=3), release("020202", "ELM", run=3)]
    recoveries = found(4, "020202", "ELM R", catch_sample_id="E", estimated_number=4)
    result = checked(fall, recoveries, catch_sample=[ASH, *samples])
    assert scanned(result) == {"Ash": [1], "Elm": [0.25]}


def test_an_unsampled_period_that_is_pooled_is_not_expanded_for_twice():
    pool = sample(
        "E", "ELM R", 400, 100, period=2, first_period=1, last_period=2, number_estimated=10
    )
    assert scanned(in_elm(pool, sample("F", "ELM R", 600, 0, period=1)))["Elm"] == [0.1]
    assert scanned(in_elm(pool, sample("F", "ELM R", 600, 0, period=3)))["Elm"] == [0.04]


def test_sites_within_one_samples_area_are_one_stratum():
    area = sample("E", "ELM", 400, 100)
    recoveries = found(6, "010101", catch_sample_id="A")
    for site in ("ELM     UPPER", "ELM     LOWER"):
        recoveries += found(2, "020202", site, catch_sample_id="E", estimated_number=4)
    expected = {"Ash": [1], "Elm": [0.25]}
    assert scanned(checked(recoveries=recoveries, catch_sample=[ASH, area])) == expected
    assert (
        scanned(checked(recoveries=[r | {"estimation_level": 4} for r in recoveries])) == expected
    )


def test_a_site_that_changes_its_code_is_not_two_half_searched_ones():
    recoveries = RECOVERIES + found(6, "010101", run_year=2014)
    recoveries += found(4, "020202", "ELM NEW", run_year=2014, estimated_number=2)
    result = checked(recoveries=recoveries)
    assert scanned(result) == {"Ash": [1, 1], "Elm": [1, 0.5]}
    assert "9FELM NEW for 9FELM R" in said(result)


def test_a_year_outside_the_samples_that_were_downloaded_keeps_its_expansions():
    recoveries = found(6, "010101", catch_sample_id="A")
    recoveries += found(3, "010101", run_year=2014, catch_sample_id="A", estimated_number=2)
    result = checked(recoveries=recoveries, catch_sample=[ASH])
    assert scanned(result) == {"Ash": [1, 0.5], "Elm": [0, 0]}
    assert "not in `catch_sample`" in said(result) and "any search of Elm" in said(result)


def test_a_search_of_an_unknown_number_of_fish_has_an_unknown_fraction():
    result = in_elm(sample("E", "ELM R", None, 100, sample_type=4), sample_type=4)
    assert np.isnan(scanned(result)["Elm", "fishery 54"]).all()
    assert recovered(result)["Elm"] == 4 and "no expansions for Elm" in said(result)


def test_a_users_sampling_may_name_whole_fisheries():
    recoveries = RECOVERIES + found(2, "010101", "ELM UPPER")
    sampling = [
        {"stock": stock, "stratum": "fishery 54", "year": 2013, "scanned": fraction}
        for stock, fraction in (("Ash", 0.9), ("Elm", 0.3))
    ]
    result = checked(recoveries=recoveries, sampling=sampling)
    assert scanned(result) == {("Ash", "fishery 54"): [0.9], ("Elm", "fishery 54"): [0.3]}
    with pytest.raises(InputError, match="both say how much"):
        checked(sampling=sampling, catch_sample=[ASH])


def test_one_sample_cannot_have_two_sizes():
    with pytest.raises(InputError, match=r"row 4.*second, different row"):
        in_elm(sample("E", "ELM R", 400, 100), sample("E", "ELM R", 400, 200))
