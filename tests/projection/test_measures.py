import numpy as np
import pytest

from strayfit.movement import Movement
from strayfit.plans.mass_balance.balance import Balance
from strayfit.projection import LifeCycle, Parameters, equilibria, resilience
from strayfit.simulation.fish import live, observe, reference_points
from strayfit.support.records import band
from tests.support import three_stocks


def test_crossings_are_interpolated_and_censored():
    values = np.array([[[10, 3, 10, np.inf], [6, 2, 9, 4], [2, 1, 8, 1]]])
    found = resilience.first_crossing(np.array([0, 0.1, 0.2]), values, 5)
    assert found[0] == pytest.approx([0.125, 0, np.inf, 0.1])


def test_msy_of_a_beverton_holt_stock_by_calculus():
    # With no adults surviving, MSY is at h = 1 - 1 / sqrt(productivity), and is 10 x h^2.
    p, rates = Parameters(np.zeros((1, 1)), 0, 0, 0, 4, 10, -30, family=3), np.arange(0, 0.9, 0.02)
    msy, rate = resilience.sustainable_yield(rates, equilibria(p, LifeCycle(), rates).catch)
    assert (msy.item(), rate.item()) == pytest.approx((2.5, 0.5), rel=1e-4)


def test_a_grid_that_ends_before_the_peak_gives_no_rate_at_msy():
    p, rates = Parameters(np.zeros((1, 1)), 0, 0, 0, 4, 10, -30, family=3), np.array([0, 0.2, 0.4])
    _, rate = resilience.sustainable_yield(rates, equilibria(p, LifeCycle(), rates).catch)
    assert rate.item() == np.inf


def test_return_time_on_a_plateau():
    # The gap shrinks by 0.77 a year, and 0.5 x 0.77^7 is the first under 0.1.
    p = Parameters(np.zeros((1, 1)), 0, 0, 0, 5, 10, 0)
    assert resilience.return_times(p, LifeCycle(), equilibria(p, LifeCycle()), 0.5).item() == 7


def test_unbounded_draws_count_in_the_quantiles():
    draws = np.array([*range(1, 91), *[np.inf] * 10])
    assert band(draws).iloc[0].tolist() == [50, 5, np.inf]


@pytest.mark.parametrize(
    "life",
    [
        {"availability": 1.0},
        {"availability": 0.25, "recruit_lag": 1},
        {"availability": {"North": [0.3, 0.8], "Middle": 0.5, "South": [0.1, 0.6, 0.9]}},
        {"availability": 0.5, "recruits_disperse": True},
    ],
)
def test_the_balance_recovers_the_simulators_survival(life):
    world = three_stocks(
        {"survival_noise": 0.0, "net_survival": [-0.1, -0.3, 0.05]}, life_history=life
    )
    balance = Balance(observe(world, np.random.default_rng(1)))
    found = balance.net_survival(balance.initial(Movement.of(world.draws(), balance.dataset)))[0]
    # Fish that wait two years or more are grown at the closed stock's rate, which is approximate.
    tolerance = 0.01 if isinstance(life["availability"], dict) else 1e-9
    np.testing.assert_allclose(found, world.draws()["net_survival"][0], atol=tolerance)
    assert np.abs(balance.net_survival(balance.closed) - found).max() > 0.03


def test_the_projector_agrees_with_the_simulator_run_without_chance():
    calm = dict.fromkeys(["recruit_noise", "recruit_year_effect", "survival_noise"], 0.0)
    life = {"recruit_lag": 2, "availability": [0.2, 0.7]}
    world = three_stocks(
        calm,
        harvest_rate=0.0,
        life_history=life,
        years=(1961, 2200),
        regimes={"early": (1961, 1985), "late": (1986, 2200)},
    )
    capacity = reference_points(world.draws(), world.template(), 1)["capacity"][0, :-1]
    assert live(world, np.random.default_rng(1)).spawners[-1] == pytest.approx(capacity, rel=1e-4)
