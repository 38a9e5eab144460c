"""A new season against the run before it, and misfit within a stock and year."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import strayfit
from benchmarks import new_season as study
from strayfit.support.records import Record
from strayfit.trust import recoveries
from strayfit.trust.misfit import Misfit
from strayfit.trust.new_recoveries import NewRecoveries
from strayfit.trust.new_season import recovery_rows, score_season

MEANS = np.array([[[60, 9, 3], [14, 200, 20], [1, 6, 45]]])


def surprises(observed, replicated):
    rows = recovery_rows(NewRecoveries(np.array([2010]), observed, replicated), list("ABC"))
    return rows[rows["surprise"]]


def test_false_alarms_are_rare_however_many_cells_there_are():
    rng = np.random.default_rng(1)
    draws = rng.poisson(rng.uniform(1, 100, 200), (2000, 200))
    alarms = [Misfit.of_counts(seen, draws[:1000]).beyond(0.05).any() for seen in draws[1000::4]]
    assert np.mean(alarms) == pytest.approx(0.05, abs=0.035)


def test_fish_that_moved_are_noticed_even_where_the_effort_is_unknown():
    rng = np.random.default_rng(2)
    replicated = rng.poisson(MEANS * rng.lognormal(0, 0.8, (1000, 1, 1, 1)))
    assert surprises(3 * MEANS, replicated).empty
    moved = MEANS + np.array([[-30, 15, 15], [0, 0, 0], [0, 0, 0]])
    (row,) = surprises(moved, replicated).to_dict("records")
    assert (row["kind"], row["stock"], row["observed"]) == ("home", "A", pytest.approx(30 / 72))
    assert row["z"] < -4


def test_a_misfit_is_judged_against_its_own_stock_and_year():
    """Here 37 fish are missing, of 5,000 in all."""
    expected, record = np.array([49, *[250] * 20]), Record()
    draws = np.random.default_rng(3).poisson(expected, (300, 21))
    margin = recoveries.Margin(np.zeros(0), "in {}", "effort changed", "")
    labels = ["GS 2005", *"abcdefghijklmnopqrst"]
    recoveries._judge(
        record, "stock and year", margin, labels, np.array([12, *expected[1:]]), draws
    )
    assert "12 were found in GS 2005, against 49" in record.statements[0].text


@pytest.fixture(scope="module")
def seasons():
    """A real fit to simulated stocks up to 2009, and their data with 2010 as well."""
    simulation = strayfit.simulate(study.world(np.random.default_rng(1)), seed=1)
    spec = strayfit.load_spec({**simulation.settings, "data": simulation.tables})
    spec = spec.changed(**study.SETTINGS)
    return study.fitted(spec.changed(last_year=2009)), strayfit.check(spec, progress=False).dataset


def test_an_ordinary_season_is_as_expected(seasons):
    earlier, dataset = seasons
    record = score_season(earlier, dataset)
    assert [said.verdict for said in record.statements] == ["pass", "pass"]
    rows = record.tables["new_season"]
    assert set(rows["year"]) == {2010}
    routes = rows[rows["kind"] == "route"]
    found = dataset.tables["recoveries"].query("year == 2010")
    by_place = routes.groupby("destination")["observed"].sum()
    assert by_place.to_dict() == found.groupby("stock")["count"].sum().to_dict()
    assert routes["median"].sum() == pytest.approx(routes["observed"].sum(), rel=0.2)
    assert not score_season(earlier, earlier.dataset).tables


def test_an_odd_season_is_named_by_stock_and_year(seasons):
    earlier, dataset = seasons
    dataset, stock, _ = study.with_fish_moved(dataset, np.random.default_rng(1))
    biomass = dataset.tables["biomass"].copy()
    fell = biomass["stock"].eq("B") & biomass["year"].eq(2010)
    biomass.loc[fell, ["spawners", "catch"]] *= 0.3
    tags, series = score_season(earlier, dataset.with_tables(biomass=biomass)).statements
    assert (tags.verdict, series.verdict) == ("warning", "warning")
    assert f"{stock}'s tags" in tags.text
    assert "B's spawners" in series.text
    assert "in 2010" in tags.text and "in 2010" in series.text


def test_a_season_that_cannot_be_scored_says_why(seasons):
    earlier, dataset = seasons
    stocks = pd.concat([dataset.tables["stocks"][1:], dataset.tables["stocks"][:1]])
    record = score_season(earlier, replace(dataset, tables=dataset.tables | {"stocks": stocks}))
    assert not record.tables
    assert all("their order" in said.text for said in record.statements)
    assert len(record.statements) == 2


def test_a_season_of_fish_that_return_once_is_scored(fabricate):
    whole = strayfit.check("salmon", progress=False).dataset
    found = whole.tables["recoveries"]
    last = int(found["year"].max())
    earlier = fabricate("salmon", last_year=last - 1)
    rows = score_season(earlier, whole).tables["new_season"]
    routes = rows[rows["kind"] == "route"]
    assert routes["observed"].sum() == found["count"][found["year"] == last].sum()
    # The model says where they are found, and takes how many as given.
    assert routes["median"].sum() == pytest.approx(routes["observed"].sum(), rel=0.15)
    assert set(rows["year"][rows["kind"] == "spawners"]) == set(range(last, whole.years[-1] + 1))
