"""Invented RMIS records, for tests that change a field or two."""

from itertools import count

import pandas as pd

import strayfit
from tests.support import CASES

_ids = count(1)
SITES = pd.DataFrame({"site": ["9FASH*", "9FELM*"], "stock": ["Ash", "Elm"]})


def release(code, river="ASH", **fields):
    return {
        "tag_code_or_release_id": code,
        "species": 1,
        "first_release_date": 20100501,
        "cwt_1st_mark": "5000",
        "cwt_1st_mark_count": 50_000,
        "hatchery_location_code": f"9F{river} H",
        "release_location_code": f"9F{river} R",
    } | fields


def found(fish, code, site="ASH R", **fields):
    """That many recoveries."""
    row = {
        "reporting_agency": "XX",
        "species": 1,
        "run_year": 2013,
        "fishery": 54,
        "recovery_location_code": f"9F{site}",
        "tag_status": 1,
        "tag_code": code,
        "sample_type": 1,
        "estimated_number": 1,
    }
    return [row | {"recovery_id": f"R{next(_ids)}"} | fields for _ in range(fish)]


def sample(name, site, caught, sampled, **fields):
    return {
        "reporting_agency": "XX",
        "catch_sample_id": name,
        "species": 1,
        "catch_year": 2013,
        "fishery": 54,
        "catch_location_code": f"9F{site}",
        "sample_type": 1,
        "number_caught": caught,
        "number_sampled": sampled,
    } | fields


RELEASES = [release("010101"), release("020202", "ELM")]
RECOVERIES = found(6, "010101") + found(2, "010101", "ELM R") + found(4, "020202", "ELM R")


def table(rows):
    return pd.DataFrame(rows, dtype=object)


def spec_with(releases=RELEASES, recoveries=RECOVERIES, tags=None, settings=None, **others):
    tables = {"releases": releases, "recoveries": recoveries} | others
    data = {"sites": SITES} | {key: table(rows) for key, rows in tables.items()}
    return {"data": data, "tags": tags or {}, **(settings or {})}


def checked(*arguments, **options):
    return strayfit.check(spec_with(*arguments, **options), progress=False)


def case(name, spec="spec", **changes):
    return strayfit.load_spec(CASES / f"rmis-{name}" / f"{spec}.toml").changed(**changes)


def said(result):
    return " ".join(result.notices)


def released(result):
    return result.tables["releases"].groupby("stock")["released"].sum().to_dict()


def recovered(result):
    return result.tables["recoveries"].groupby("stock")["count"].sum().to_dict()


def scanned(result):
    """Each year's fraction, by stock and stratum or, with no strata, by stock."""
    rows = result.tables["strata" if "strata" in result.tables else "sampling"]
    by = ["stock", "stratum"] if "stratum" in rows else "stock"
    return rows.round(3).groupby(by)["scanned"].agg(list).to_dict()
