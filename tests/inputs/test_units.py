"""A unit is applied or asked about, wherever it is written."""

import numpy as np
import pytest

import strayfit
from strayfit import InputError
from tests.inputs.made_up import SERIES, SIZES, advised, case, loaded, made, means
from tests.support import read


@pytest.mark.parametrize(
    ("name", "km"),
    [
        ("distances-in-miles", [148.16, 388.92, 259.28]),
        ("distances-in-miles/titled", [148.16, 388.92, 259.28]),
        ("titled-matrix-no-rows", [150, 390, 260]),
    ],
)
def test_distances_are_in_kilometres(name, km):
    distances = loaded(case(name)).distances
    np.testing.assert_allclose(distances[np.triu_indices(3, 1)], km)


@pytest.mark.parametrize(
    ("text", "options", "km"),
    [
        ("from,to,distance (nm)\nA,B,10\n", {}, 18.52),
        ("from,to,dist_nmi\nA,B,10\n", {}, 18.52),
        ("from,to,distance (m)\nA,B,2500\n", {}, 2.5),
        ("from,to,miles\nA,B,10\n", {"unit": "mi"}, 16.09344),
        ("Nautical miles between grounds\nfrom,to,distance\nA,B,10\n", {}, 18.52),
        ("nm,A,B\nA,,10\nB,,\n", {}, 18.52),
        ("from,to,distance,in\nA,B,10,nmi\n", {"columns": {"unit": "in"}}, 18.52),
        ("from,to,distance\nA,B,10\nAll are in nautical miles.\n", {"unit": "nmi"}, 18.52),
    ],
)
def test_a_distances_unit_wherever_it_is_written(tmp_path, text, options, km):
    assert list(read(tmp_path, "distances", text, **options)[0]["km"]) == pytest.approx([km])
    if options:
        with pytest.raises(InputError, match="unit"):
            read(tmp_path, "distances", text)


@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("biomass", "Tonnes of herring\nyear,spawners\n2000,1500\n"),
        ("biomass", "Spawners by year, in tonnes\nyear,A\n2000,1500\n"),
        ("biomass", "Herring (in tonnes)\nyear spawners\n2000 1500\n"),
        ("second_biomass", "year,A,unit\n2000,1500,t\n"),
        ("second_biomass", "stock,year,spawners,UOM\nA,2000,1500000,kg\n"),
    ],
)
def test_a_masss_unit_wherever_it_is_written(tmp_path, key, text):
    options = {"value": "spawners"} if ",A\n" in text else {}
    assert list(read(tmp_path, key, text, **options)[0]["spawners"]) == pytest.approx([1.5])


def test_columns_that_may_hold_a_unit_or_a_multiplier(tmp_path):
    table = SERIES.assign(measure="kg", SCALAR_FACTOR="thousands")
    biomass = advised(made(tmp_path, biomass=table), r"(?s)'measure'.*'SCALAR_FACTOR'")["biomass"]
    np.testing.assert_allclose(biomass["spawners"], SIZES / 1000)


def test_a_unit_in_a_files_name_is_asked_about(tmp_path):
    with pytest.raises(InputError, match="ssb_tonnes"):
        read(tmp_path, "biomass", "year,spawners\n2000,1500\n", "ssb_tonnes.csv")
    assert read(tmp_path, "biomass", None, "ssb_tonnes.csv", unit="t")[0]["spawners"][0] == 1.5


def test_flrs_dimensions_are_no_unit_and_no_stock():
    biomass = loaded(case("flr-unit-unique")).tables["biomass"]
    assert means(biomass, "stock", "spawners") == pytest.approx({"flr": 43_744}, abs=1)


def test_a_ramp_as_small_as_shares_is_asked_about():
    spec = case("ramp-in-shares-is-no-ramp")
    with pytest.raises(InputError, match=r"rule 'ramp'.*shares of capacity"):
        strayfit.check(spec)
    for levels in ("capacity", "biomass"):
        rule = {"name": "ramp", "rate": 0.4, "ramp": [1.3, 1.6], "levels": levels}
        assert strayfit.check(spec.changed(rules=[rule])).dataset.spec.rules[0].levels == levels


def test_a_stock_has_its_commonest_spelling(tmp_path):
    table = SERIES.assign(stock=["GASPE.", *["Gaspe\u0301"] * 9, *["Gaspé"] * 10])
    assert loaded(made(tmp_path, biomass=table)).stocks == ["Gaspé"]


def test_a_name_keeps_its_brackets(tmp_path):
    stocks = loaded(case("brackets-dropped-from-name")).stocks
    assert stocks == ["Fraser (summer)", "Fraser (fall)", "Skeena (summer)"]
    tables = {
        "biomass": SERIES.assign(stock="A (summer)"),
        "second_biomass": SERIES[["stock", "year", "spawners"]],
    }
    assert set(loaded(made(tmp_path, **tables)).tables["second_biomass"]["stock"]) == {"A (summer)"}
