"""The benchmarks against their closed forms, and against an equilibrium worked out apart."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from scipy.special import lambertw

from strayfit import curves
from strayfit.projection import LifeCycle, Parameters, equilibria
from strayfit.projection.benchmarks import closed_benchmarks, linked_msy, where_slope_is

RATES = np.arange(0, 0.901, 0.02)


def ricker(alpha, smax, straying=0.0, pattern=((0.0,),)):
    return Parameters(
        pattern=np.array(pattern),
        ceiling=2 * np.asarray(straying),
        intercept=0.0,
        slope=0.0,
        productivity=alpha,
        highest_recruits=np.multiply(alpha, smax) / np.e,
        net_survival=0.0,
        family=curves.RICKER,
        shape=1.0,
    )


def spawning_once(youngest, shares):
    return LifeCycle(youngest, 1.0, np.array(shares)[:, None] / sum(shares), True)


def projected_msy(p, life):
    return linked_msy(p, life, RATES, equilibria(p, life, RATES).catch.sum(axis=-1))


@given(
    alpha=st.floats(1.15, 20),
    smax=st.floats(0.01, 1e7),
    youngest=st.integers(2, 4),
    shares=st.lists(st.floats(0.05, 1), min_size=1, max_size=4),
)
def test_with_no_straying_the_projector_gives_the_closed_forms(alpha, smax, youngest, shares):
    umsy = 1 - lambertw(np.e / alpha).real
    exact = {"umsy": umsy, "smsy": umsy * smax, "sgen": -lambertw(-umsy / alpha).real * smax}
    p = ricker(alpha, smax)
    closed = closed_benchmarks(p)
    for name, value in (exact | {"alpha": alpha}).items():
        assert closed[name].item() == pytest.approx(value, rel=1e-4)
    assert where_slope_is(p, 0.0).item() == pytest.approx(smax, rel=1e-4)
    rate, spawners = projected_msy(p, spawning_once(youngest, shares))
    assert (rate.item(), spawners.item()) == pytest.approx((umsy, exact["smsy"]), rel=0.005)
    assert p.recruits(closed["sgen"]).item() == pytest.approx(spawners.item(), rel=0.005)


def test_beverton_and_holts_curve_has_no_smax():
    p = Parameters(np.zeros((1, 1)), 0, 0, 0, 4.0, 1000.0, 0, curves.BEVERTON_HOLT)
    closed = closed_benchmarks(p)
    assert (closed["smsy"].item(), closed["umsy"].item()) == pytest.approx((250, 0.5), rel=1e-4)
    assert np.isinf(where_slope_is(p, 0.0))


def test_a_source_and_a_sink():
    alpha, smax = np.array([3.0, 0.8]), np.array([18_000.0, 9_000.0])
    moving = np.array([[0.9, 0.1], [0.25, 0.75]])

    def spawners_at(rate):
        spawners = smax
        for _ in range(2000):
            spawners = (1 - rate) * (alpha * spawners * np.exp(-spawners / smax)) @ moving
        return spawners

    best = minimize_scalar(lambda u: -spawners_at(u).sum() * u / (1 - u), bounds=(0, 0.62)).x
    p = ricker(alpha, smax, [0.1, 0.25], [[0, 1], [1, 0]])
    rate, spawners = projected_msy(p, spawning_once(3, [0.2, 0.5, 0.3]))
    assert rate.item() == pytest.approx(best, rel=0.005)
    assert spawners[0] == pytest.approx(spawners_at(best), rel=0.005)
    assert closed_benchmarks(p)["smsy"][0, 1] == 0
