"""Steepness, rebuilding, catch options and forecasts."""

from dataclasses import replace

import numpy as np
import pytest

import strayfit
from strayfit import curves
from strayfit.management.packing import under
from strayfit.management.policy import Policy
from strayfit.management.reference import follow
from strayfit.models.steepness import log_excess
from strayfit.plans.state_space import StateSpace
from strayfit.projection import LifeCycle, Parameters, equilibria, rebuilding
from strayfit.projection.rebuilding import years_to_rebuild
from strayfit.projection.resilience import steepness
from strayfit.trust.forecasts import catch_log_likelihood, under_catches


def test_steepness_by_the_textbook_formulas():
    h = np.array([0.3, 0.5, 0.75, 0.9])
    for family, ratio in (
        (curves.BEVERTON_HOLT, 4 * h / (1 - h)),
        (curves.RICKER, (5 * h) ** 1.25),
    ):
        np.testing.assert_allclose(1 + np.exp(log_excess(h, family, 0.0)), ratio, rtol=1e-3)


def lone(**changes):
    """Adults keep half, and so capacity is twice the recruits."""
    given = {"productivity": 6.0, "highest_recruits": 10.0, "net_survival": np.log(0.5 / 0.77)}
    return Parameters(np.zeros((1, 1)), 0, 0, 0, **given | changes)


def test_the_steepness_of_a_projected_stock():
    p = lone(family=curves.BEVERTON_HOLT, shape=0.0)
    capacity = equilibria(p, LifeCycle(1)).spawners[:, 0]
    # The compensation ratio is 6 x 2, and h = ratio / (4 + ratio).
    assert steepness(p, capacity).item() == pytest.approx(0.75, rel=1e-3)


@pytest.mark.parametrize(("goal", "years"), [(0.5, 1), (0.6, 2), (0.9, 4)])
def test_years_to_rebuild_by_hand(goal, years):
    """From 3 of 20, with full recruitment: 11.5, 15.75, 17.9, 18.9."""
    assert years_to_rebuild(lone(), LifeCycle(1), np.array([[20.0]]), 0.15, goal).item() == years


@pytest.mark.parametrize("routes_at_once", [8, 10**6])
def test_each_linked_stock_rebuilds_beside_a_full_neighbour(routes_at_once, monkeypatch):
    monkeypatch.setattr(rebuilding, "_ROUTES_AT_ONCE", routes_at_once)
    kept, recruits, leaving = np.array([0.5, 0.8, 0.95]), np.array([10.0, 70]), np.array([0.1, 0.3])
    moves = np.array([[1 - leaving[0], leaving[1]], [leaving[0], 1 - leaving[1]]])
    capacity = np.array([np.linalg.solve(np.eye(2) - k * moves, recruits) for k in kept])
    expected = np.zeros((3, 2))
    for draw, stock in np.ndindex(3, 2):
        spawners = capacity[draw] * np.where(np.arange(2) == stock, 0.15, 1)
        while spawners[stock] < 0.9 * capacity[draw, stock]:
            spawners = kept[draw] * moves @ spawners + recruits
            expected[draw, stock] += 1
    p = Parameters(1 - np.eye(2), 2 * leaving, 0, 0, 1e3, recruits, np.log(kept[:, None] / 0.77))
    assert len(np.unique(expected)) >= 5
    np.testing.assert_array_equal(years_to_rebuild(p, LifeCycle(1), capacity, 0.15, 0.9), expected)


def test_neighbours_speed_rebuilding(saved):
    points = saved[0].tables["reference_points"].query("stock != 'Total'")
    points = points.pivot_table("median", "stock", "measure")
    assert (points["rebuilding_years"] <= points["rebuilding_years_no_dispersal"]).all()
    assert points["rebuilding_years"].sum() < points["rebuilding_years_no_dispersal"].sum()


def test_catch_options_take_their_rates(saved):
    options = saved[0].tables["catch_options"]
    rates = options["catch"] / (options["catch"] + options["spawners"])
    np.testing.assert_allclose(rates, options["harvest_rate"], atol=1e-5)
    status = saved[0].tables["status"].query("measure == 'harvest_rate'")
    seen = status.merge(saved[0].inputs["biomass"], on=["stock", "year"])
    np.testing.assert_allclose(
        seen["median"], seen["catch"] / (seen["catch"] + seen["spawners"]), 1e-4
    )


def test_each_stocks_own_lag_reaches_both_kernels(evaluate):
    futures = evaluate().scenario().futures
    life = replace(futures.life, lags=np.array([3, 1, 2, 3, 1]))
    own, policy = replace(futures, life=life), Policy(rate=0.3, exact=True)
    plain = follow(own, [policy] * 15).spawners
    np.testing.assert_allclose(under(own, policy).spawners, plain, rtol=1e-4)
    assert not np.allclose(plain[:, 1], under(futures, policy).spawners[:, 1], rtol=0.01)


def test_a_users_steepness_is_the_prior():
    from strayfit.inference.posterior import bare
    from strayfit.projection.draws import life_cycle, parameters_of

    dataset = (
        strayfit.check("example")
        .dataset.without("dispersal_rates", "strays")
        .with_spec(
            life_history={"steepness": {"mean": 0.5, "sd": 0.02}},
            recruitment={
                "hypotheses": [{"name": f, "family": f} for f in ("beverton_holt", "ricker")]
            },
            survival={"hypotheses": ["constant"]},
        )
    )
    for candidate in StateSpace(dataset).candidates()["population"]:
        values = candidate.model.prior_draws(200, np.random.default_rng(0))
        parts = candidate.model.describe(values).values()
        p = parameters_of({k: v for part in parts for k, v in bare(part).items()}, dataset, 0)
        found = steepness(p, equilibria(p, life_cycle(dataset)).spawners[:, 0])
        assert np.median(found) == pytest.approx(0.5, abs=0.02)


def test_a_forecast_keeps_only_the_draws_that_could_have_yielded_the_catch(evaluate):
    now = evaluate().fitted
    catches = np.tile(0.3 * np.median(now.final_state.spawners[0], axis=0), (5, 1))
    forecast = under_catches(now, catches, weighted=False)
    assert 0.05 < forecast.possible < 1
    assert (forecast.catch == catches[..., None]).all()
    assert (forecast.draws == forecast.draws[0]).all()
    assert (forecast.effective == forecast.catch.shape[-1]).all()
    assert under_catches(now, 0 * catches).possible == 1
    assert (under_catches(now, 1000 * catches).catch < 1000 * catches[..., None]).all()


def test_the_likelihood_of_later_catches_by_hand(evaluate):
    now = evaluate({"catch_before": 1.0, "last_spawners": 30.0}).fitted
    biomass = now.dataset.tables["biomass"]
    # Catch / biomass alternates between 1/8 and 1/4, and is 1/4 in the last year.
    odd = (biomass["year"] - now.years[-1]) % 2
    past = biomass.assign(spawners=30.0, catch=np.where(odd, 30 / 7, 10.0))
    past.loc[past["stock"] == now.dataset.stocks[4], "catch"] = 0.0
    now = replace(now, dataset=now.dataset.with_tables(biomass=past))
    catches = np.array([[10, 10, 0, np.nan, 10], [10, 20, 10, 10, 20]])
    spawners = np.array([[30, 10, 30, 30, 30], [30, 20, 90, 90, 90]])[..., None]
    found = catch_log_likelihood(
        now, spawners + np.zeros(len(now.final_state.spawners[0])), catches
    )
    # Only the second stock takes a step that counts: it doubles its rate, and then keeps it.
    assert found[:, 0] == pytest.approx([0, -2.5 * np.log1p(0.741**2 / 4), 0, 0, 0])


def test_a_rising_catch_is_a_sign_of_a_larger_stock_unless_catches_were_fixed(evaluate):
    now = evaluate().fitted
    last = now.dataset.grid("catch", now.years[-1:])
    catches = last * np.array([1.15, 0.6, 1, 1, 1]) ** np.arange(1, 4)[:, None]

    def middle(fitted, **options):
        return np.median(under_catches(fitted, catches, **options).spawners[-1], axis=-1)

    moved = middle(now) / middle(now, weighted=False)
    assert moved[0] > moved[1] and moved[1] < 0.9
    fixed = replace(now, dataset=now.dataset.with_spec(population={"catch_follows_stock": False}))
    np.testing.assert_array_equal(middle(fixed), middle(now, weighted=False))
