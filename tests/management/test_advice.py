"""The limit, the long-run rate and the advice, against values worked out by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import strayfit
from strayfit import curves
from strayfit.inference.stages import fit_posterior
from strayfit.management.advice import advice_table, advised_rate, reduction
from strayfit.management.evaluation import Evaluation
from strayfit.management.long_run import over_all_years
from strayfit.management.tuning import common_rate, sparing_rates, tune
from strayfit.reporting.terminal import first_screen
from strayfit.simulation.replicates import study_fitter
from strayfit.summaries.advice.outlook import outlook_tables
from tests.management.made_up import by_hand
from tests.support import REAL_DATA, ROOT, needs_real_data

UNEQUAL = {"long": ((1981, 2010), 6.0, 10.0, 0.5), "short": ((2011, 2020), 3.0, 160.0, 0.5**0.2)}
RATES = ["long_run_rate", "advised_rate", "rate_sparing_neighbours"]


def table(evaluation):
    return advice_table(evaluation, evaluation.years_to_limit(evaluation.scenario()))


def advice(**options):
    return table(by_hand(**options)).iloc[0]


def test_b0_is_capacity_at_the_mean_of_the_years_parameters():
    """Three years in four are of the first regime: 10^0.75 x 160^0.25 = 20, and 0.75 + 0.05."""
    evaluation = by_hand(UNEQUAL)
    b0 = 20 / (1 - 0.5**0.8)
    assert evaluation.b0("all years") == pytest.approx(b0, rel=1e-3)
    assert evaluation.levels()[0] == pytest.approx(0.3 * b0, rel=1e-3)
    slope = over_all_years(evaluation.fitted).current.productivity
    assert slope == pytest.approx(6**0.75 * 3**0.25)


def test_a_regime_that_recurs_counts_by_all_its_years():
    spans = {"short": [(1991, 2000)], "long": [(1981, 1990), (2001, 2020)]}
    evaluation = by_hand({name: (span, *UNEQUAL[name][1:]) for name, span in spans.items()})
    assert evaluation.b0("all years") == pytest.approx(20 / (1 - 0.5**0.8), rel=1e-3)


def test_each_form_of_curve_counts_by_its_years():
    """At the mean parameters, Beverton and Holt's capacity is the stick's less highest / slope."""
    fitted = by_hand(UNEQUAL).fitted
    curved = replace(fitted.by_regime["short"], family=curves.BEVERTON_HOLT)
    mixed = Evaluation(replace(fitted, by_regime=fitted.by_regime | {"short": curved}), 1)
    b0 = 20 / (1 - 0.5**0.8) - 0.25 * 20 / (6**0.75 * 3**0.25)
    assert mixed.capacity("all years") == pytest.approx(b0, rel=1e-3)


def test_the_years_errors_are_averaged_as_variances():
    fitted = by_hand(UNEQUAL, noise=np.array([[0.2], [0.6]])).fitted
    assert over_all_years(fitted).errors.recruits.own_sd == pytest.approx(np.sqrt(0.03 + 0.09))


@pytest.mark.parametrize("noise", [0.3, 1.5])
def test_the_limit_does_not_follow_rare_year_classes(noise):
    rng, spawners = np.random.default_rng(0), np.full(100_000, 20.0)
    for _ in range(30):
        spawners = 0.5 * spawners + 10 * rng.lognormal(-(noise**2) / 2, noise, len(spawners))
    assert (np.median(spawners) < 14) == (noise > 1)
    b0 = by_hand(noise=noise, draws=500).b0("all years")
    assert b0 == pytest.approx(min(20, 1.1 * np.median(spawners)), rel=0.04)


def test_the_long_run_rate_holds_the_stock_at_its_limit_less_the_buffer():
    """20 (1 - u) / (1 + u) = 6 at u = 7 / 13, whatever the stock is now."""
    assert advice(buffer=0)["long_run_rate"] == pytest.approx(7 / 13, abs=0.002)
    for spawners in (0.5, 200.0):
        assert advice(spawners=spawners)["long_run_rate"] == pytest.approx(0.8 * 7 / 13, abs=0.002)


def test_a_users_low_limit_gives_no_rate_above_that_at_msy():
    """The catch grows until spawners reach the corner, 10 / 6, at u = 11 / 13."""
    evaluation = by_hand(limit_biomass=0.3, buffer=0)
    assert evaluation.long_run_rates().rates == pytest.approx(0.84)
    assert evaluation.levels()[1] == pytest.approx(0.6)


def test_the_reduction_by_hand():
    spawners = np.array([0, 3, 4.5, 6, 9, 12, 40])
    assert reduction(spawners, 6.0, 12.0) == pytest.approx([0, 0, 0.25, 0.5, 0.75, 1, 1])
    assert reduction(spawners, 6.0, 4.0) == pytest.approx([0, 0, 0.5, 1, 1, 1, 1])
    assert reduction(spawners[1:], 0.0, 0.0) == pytest.approx(1)


@pytest.mark.parametrize(
    ("spawners", "share", "status", "years"),
    [(15, 1, "advised", 0), (9, 0.75, "advised", 0), (4.5, 0.25, "rebuilding", 1)],
)
def test_the_advice_by_hand(spawners, share, status, years):
    row = advice(spawners=spawners, draws=501)
    assert (row["status"], row["years_to_limit"], row["spawners"]) == (status, years, spawners)
    assert row["advised_rate"] == pytest.approx(share * 0.8 * 7 / 13, abs=0.003)
    assert row["catch"] == pytest.approx(row["advised_rate"] * (0.5 * spawners + 10), rel=0.01)


def test_a_stock_under_half_its_limit_is_closed_and_rebuilds_by_hand():
    """From 0.01, each year is 6.5 times the last: 0.065, 0.42, 2.7, and then 11.4."""
    for years in (15, 2):
        row = advice(spawners=0.01, years=years)
        assert (row["advised_rate"], row["catch"], row["years_to_limit"]) == (0, 0, 4)


def test_an_exact_assessment_still_has_a_band_on_its_catch():
    row = advice(spawners=7.0, draws=4000)
    assert row["catch_upper"] / row["catch"] == pytest.approx(np.exp(1.645 * 0.25), rel=0.03)
    assert row["below_limit"] == pytest.approx(0.269, abs=0.02)  # log(6 / 7) is -0.617 SDs


def test_a_switch_is_advised_on_at_the_productivity_that_lasts():
    regimes = {"rich": ((1981, 2000), 6.0, 20.0, 0.5), "poor": ((2001, 2020), 6.0, 5.0, 0.5)}
    poor = advice(regimes=regimes, buffer=0)
    rich = advice(regimes=regimes, buffer=0, switch_to="rich", switch_year=2025)
    assert (poor["long_run_rate"], rich["long_run_rate"]) == pytest.approx((4 / 16, 34 / 46), 0.01)


def test_tuning_finds_rates_that_depend_on_one_another():
    def chance(rates):
        return np.array([0.95 - rates[0] - 0.3 * rates[1], 0.9 - 0.5 * rates[1], 0.7, 1, 1])

    tuned = tune(chance, 5, 0.75, np.array([0.9, 0.9, 0.9, 0.9, 0.2]))
    assert tuned.rates == pytest.approx([0.11, 0.3, 0, 0.9, 0.2], abs=0.003)


@pytest.mark.parametrize(("unfished", "first"), [(0.9, 0.3), (0.78, 0.1), (0.751, 0.1), (0.6, 0.1)])
def test_a_weak_stock_is_spared_alike_on_either_side_of_the_objective(unfished, first):
    def chance(rates):  # the second stock lives off the first, and the third is far from both
        return np.array([1 - 0.5 * rates[0], unfished - 0.5 * rates[0] - rates[1], 1 - rates[2]])

    tuned = tune(chance, 3, 0.75)
    assert tuned.rates == pytest.approx([0.5, 0, 0.25], abs=0.003)
    assert sparing_rates(chance, tuned, 0.75) == pytest.approx([first, 0, 0.25], abs=0.003)
    assert common_rate(chance, tuned, 0.75, 0.9) == pytest.approx(first / 3, abs=0.003)


def assert_smooth_in_the_limit(fitted, spawners=None):
    rows = []
    for limit in np.arange(0.12, 0.361, 0.015):
        dataset = fitted.dataset.with_spec(outlook={"limit": limit})
        evaluation = Evaluation(replace(fitted, dataset=dataset), 1, spawners)
        rows.append(advice_table(evaluation, np.zeros(len(dataset.stocks)))[RATES])
    steps = np.diff(rows, axis=0)
    assert steps.sum() < -0.1
    assert steps.min() >= -0.04 and steps.max() <= 0.01


def test_raising_the_limit_lowers_the_rates_smoothly(evaluate):
    assert_smooth_in_the_limit(evaluate().fitted)


@needs_real_data
def test_raising_herrings_limit_lowers_its_rates_smoothly():
    """Its weakest stock barely meets the objective unfished. The chains are short, but real."""
    dataset = strayfit.check("bc-herring", source_dir=REAL_DATA / "dfo").dataset
    fitter = study_fitter(dataset.spec, 1, draws=200, tune=120, lengthen=1, max_refits=0)
    posterior = fit_posterior(replace(dataset, spec=fitter.spec), fitter, compare_single=False)
    assert_smooth_in_the_limit(posterior.population, posterior.spawners)
    rates = advised_rate(Evaluation(posterior.population, 1, posterior.spawners))
    assert pd.Series(rates, dataset.stocks).drop("QCI").gt(0).all()


def test_each_figure_is_the_same_in_every_table(saved):
    tables = saved[0].tables
    rows = tables["advice"].set_index("stock")
    assert list(rows)[:9] == [
        *("spawners", "limit", "below_limit", "long_run_rate", "advised_rate", "catch"),
        *("rate_sparing_neighbours", "years_to_limit", "status"),
    ]
    assert rows["advised_rate"].gt(0).any()
    for name, which, columns in (
        ("safe_harvest", "productivity == 'current'", {"harvest_rate": "long_run_rate"}),
        ("safe_harvest", "productivity == 'current'", {"years_to_limit": "years_to_limit"}),
        ("limits", "level == 'limit'", {"median": "limit", "below_now": "below_limit"}),
        ("catch_options", "option == 'advised rate'", {"catch": "catch"}),
    ):
        for theirs, ours in columns.items():
            other = tables[name].query(which).set_index("stock")[theirs]
            pd.testing.assert_series_equal(other, rows[ours], check_names=False)


def test_the_terminal_names_the_stocks_that_are_fished_at_another_rate(saved):
    dataset = saved[0].dataset.with_spec(projection={"relative_harvest": {"CC": 0.25}})
    assert "CC at 5%" in " ".join(first_screen(replace(saved[0], dataset=dataset)).split())


def test_a_withheld_rate_is_blank_everywhere():
    rule = {"name": "mine", "rate": 0.1, "tune": True}
    fitted = by_hand(catch=0.0).fitted
    record = outlook_tables(
        Evaluation(replace(fitted, dataset=fitted.dataset.with_spec(rules=[rule])))
    )
    assert record.tables["advice"][[*RATES, "catch"]].isna().all(axis=None)
    assert record.tables["safe_harvest"][["harvest_rate", "common_rate"]].isna().all(axis=None)
    assert record.tables["tuned_rules"]["harvest_rate"].isna().all()
    assert set(record.tables["catch_options"]["harvest_rate"]) == {0, 0.2}


def test_an_old_run_shows_none_of_its_rates_as_advice():
    text = first_screen(strayfit.load(ROOT / "tests" / "stored" / "format-3" / "posterior.nc"))
    assert "strayfit outlook" in text and "Advised" not in text
