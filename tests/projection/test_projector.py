from dataclasses import fields, replace
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from strayfit import curves
from strayfit.projection import LifeCycle, Parameters, distance_pattern, equilibria, trajectory
from strayfit.projection.equilibrium import OUTCOMES
from strayfit.summaries import paper_values

seeds = st.integers(0, 2**32)
RATES = [0, 0.2, 0.45, 0.7]


def random_system(seed, draws=12):
    rng = np.random.default_rng(seed)
    stocks = rng.integers(2, 7)
    size, places = (draws, stocks), rng.uniform(0, 800, stocks)
    linear = rng.uniform(size=(draws, 1)) < 0.2
    parameters = Parameters(
        distance_pattern(np.abs(places[:, None] - places), rng.uniform(0, 0.01, size)),
        ceiling=rng.uniform(0.05, 0.7, (draws, 1)),
        intercept=np.where(linear, 0.1, rng.normal(-2, 1, size)),
        slope=rng.normal(0.04, 0.04, size) * np.where(linear, 0.05, 1),
        productivity=rng.lognormal(0.3, 0.6, size),
        highest_recruits=rng.lognormal(3, 0.6, size),
        net_survival=rng.normal(-0.1, 0.12, size),
        family=rng.choice([curves.HOCKEY_STICK, curves.WARE], size),
        shape=rng.choice([0, 0.4, 1, 1.6], size),
        linear=linear,
    )
    if seed % 2:  # the state-space model's own parameters
        shares = ("delayed", "distant", "young_vulnerability", "catch_before", "catch_after")
        parameters = replace(
            parameters,
            **{name: rng.uniform(0, 0.9, size) for name in shares},
            pace=rng.uniform(0.2, 1, size),
            recruit_yield=rng.uniform(0.5, 2, size),
            young_offset=rng.normal(0, 0.05, size),
            rounding=0.2,
        )
    entry = rng.dirichlet(np.ones(rng.integers(1, 4)), stocks).T
    return parameters, LifeCycle(int(rng.integers(1, 5)), 0.23, entry, bool(rng.integers(2)))


def after(years, path):
    return next(islice(path, years, None))


def lone(**changes):
    given = {
        "ceiling": 0,
        "intercept": 0,
        "slope": 0,
        "productivity": 2,
        "highest_recruits": 10,
        "net_survival": 0,
    }
    return Parameters(np.zeros((1, 1)), **given | changes)


def outcomes(state):
    return [OUTCOMES[code] for code in state.outcome[0]]


@pytest.mark.parametrize(
    ("regime", "expected"),
    [("cool", [106.7, 91.4, 129.6, 77.5, 157.2]), ("warm", [59.6, 95.3, 53.0, 36.9, 39.3])],
)
def test_table_10_from_the_papers_parameters(regime, expected):
    capacity = equilibria(paper_values.parameters(regime), LifeCycle()).spawners[0, 0]
    assert capacity == pytest.approx(expected, abs=0.1)


def test_one_year_by_hand():
    p = Parameters(np.array([[0, 1.0], [1, 0]]), [0.4, 0.2], 0, 0, 1, [8, 100], np.log([0.5, 2]))
    life = LifeCycle(2, 0.25, np.array([[0.25], [0.75]]))
    year = after(1, trajectory(p, life, 0.2, np.array([[100.0, 50]]), np.array([[20.0, 20]])))
    # Adults 60 and 30 send 12 and 3; recruits are 8 and 20, of which a quarter come at once.
    assert year.prefishery[0] == pytest.approx([2 + (51 + 6) * 0.5, 5 + (39 + 15) * 2])


def test_growth_and_the_cost_of_a_catch_by_hand():
    # Of a recruit's worth of 2, half comes at once, and the rest over the following years.
    p = lone(
        recruit_yield=2, delayed=0.5, pace=0.5, productivity=1e9, net_survival=np.log(0.8 / 0.77)
    )
    p = replace(p, catch_before=0.5, catch_after=np.log(2), young_vulnerability=1)
    unfished, fished = equilibria(p, LifeCycle(), [0, 0.5]).spawners.ravel()
    assert unfished == pytest.approx((10 + 10 * 0.4 / 0.6) / 0.2, rel=1e-4)
    # With catch equal to spawners, 1.5 are needed for each, and a third of every pool is left.
    assert fished == pytest.approx((10 + 10 * (0.4 / 3) / (1 - 0.4 / 3)) / (1.5 - 0.4), rel=1e-4)


@given(seeds)
def test_dispersal_conserves_biomass(seed):
    p, life = random_system(seed)
    p = replace(p, net_survival=-0.1, catch_before=1.0)
    connected, closed = (
        after(1, trajectory(q, life, 0.2, p.starting_spawners)) for q in (p, p.closed())
    )
    np.testing.assert_allclose(connected.exports.sum(axis=1), connected.imports.sum(axis=1))
    np.testing.assert_allclose(connected.prefishery.sum(axis=1), closed.prefishery.sum(axis=1))


@given(seeds)
def test_the_kernel_finds_what_a_long_plain_run_finds(seed):
    p, life = random_system(seed)
    state = equilibria(p, life, RATES)
    settled = state.outcome[:, :1] == OUTCOMES.index("stable")
    every = p[np.repeat(np.arange(p.size[0]), len(RATES))]
    with np.errstate(all="ignore"):
        start = after(1500, trajectory(every, life, 0.0, every.starting_spawners)).spawners
        path = trajectory(every, life, np.resize(RATES, (len(start), 1)), start)
        earlier, plain = (
            after(years, path).spawners.reshape(state.spawners.shape) for years in (1000, 500)
        )
    scale = state.spawners[:, :1].sum(axis=-1, keepdims=True)
    converged = settled & (np.abs(plain - earlier) < 1e-7 * scale).all(axis=-1)
    compared = converged & np.isin(
        state.outcome, [OUTCOMES.index("stable"), OUTCOMES.index("collapsed")]
    )
    assert compared.sum() >= max(1, 0.9 * converged.sum())
    assert (np.abs(state.spawners - plain) <= 1e-3 * plain + 1e-6 * scale)[compared].all()


@pytest.mark.parametrize("closed", [False, True])
def test_a_draw_fares_alike_whichever_lane_takes_it_and_after_whatever_draw(closed, monkeypatch):
    monkeypatch.setattr(
        curves, "custom_curves", {"power": lambda load, shape, xp: load ** (shape / 2)}
    )
    p, life = random_system(3, draws=150)  # more than two blocks of lanes
    p = replace(p, family=np.where(np.arange(150)[:, None] % 7, p.family, 4))
    p = p.closed() if closed else p
    together = equilibria(p, life, RATES)
    for draw in (0, 63, 64, 70, 140, 149):
        alone = equilibria(p[[draw]], life, RATES)
        np.testing.assert_array_equal(alone.outcome[0], together.outcome[draw])
        np.testing.assert_allclose(alone.spawners[0], together.spawners[draw], rtol=1e-9)


@given(seeds)
def test_stock_order_changes_nothing(seed):
    p, life = random_system(seed)
    order = np.random.default_rng(seed).permutation(p.size[1])
    columns = {f.name: getattr(p, f.name)[:, order] for f in fields(p)[1:]}
    shuffled = Parameters(p.pattern[:, order][:, :, order], **columns)
    ours, theirs = (
        equilibria(p, life, RATES),
        equilibria(shuffled, replace(life, entry=life.entry[:, order]), RATES),
    )
    stable = ours.outcome == 0
    np.testing.assert_allclose(
        theirs.spawners[stable], ours.spawners[..., order][stable], rtol=1e-4
    )


@given(seeds, st.sampled_from([1e-3, 1e3, 1e6]))
def test_the_unit_changes_nothing(seed, factor):
    p, life = random_system(seed)
    scaled = replace(p, slope=p.slope / factor, highest_recruits=p.highest_recruits * factor)
    ours, theirs = equilibria(p, life, RATES), equilibria(scaled, life, RATES)
    steady = np.isin(ours.outcome, [0, 2])
    np.testing.assert_array_equal(theirs.outcome[steady], ours.outcome[steady])
    np.testing.assert_allclose(theirs.spawners[steady] / factor, ours.spawners[steady], rtol=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_a_rate_on_a_fine_grid_ends_where_it_would_from_the_unfished_state(seed):
    p, life = random_system(seed, draws=40)
    rates = np.linspace(0, 0.9, 46)
    on_grid = equilibria(p, life, rates)
    alone = [equilibria(p, life, [rate]) for rate in rates]
    spawners = np.concatenate([each.spawners for each in alone], axis=1)
    outcome = np.concatenate([each.outcome for each in alone], axis=1)
    finite = np.isfinite(spawners).all(axis=(1, 2))
    apart = np.abs(on_grid.spawners[finite] - spawners[finite]).sum(axis=-1)
    assert (apart / spawners[finite, :1].sum(axis=-1).clip(1)).max() < 0.005
    assert np.mean(on_grid.outcome != outcome) < 0.01


def test_a_closed_hockey_stick_has_its_closed_form_until_it_collapses():
    # It replaces itself while (1 - h) (2 + 0.77) > 1, which ends at h = 0.639.
    state = equilibria(lone(), LifeCycle(), [0, 0.3, 0.638, 0.64])
    assert outcomes(state) == ["stable", "stable", "stable", "collapsed"]
    expected = [10 * (1 - h) / (1 - 0.77 * (1 - h)) for h in (0, 0.3, 0.638)]
    assert state.spawners[0, :, 0] == pytest.approx([*expected, 0], rel=1e-4)


def test_a_slow_approach_is_not_mistaken_for_arrival():
    state = equilibria(lone(net_survival=np.log(0.9999 / 0.77)), LifeCycle())
    assert state.spawners.item() == pytest.approx(10 / 0.0001, rel=1e-3)


def test_a_cycle_gives_its_mean():
    p = lone(family=curves.RICKER, shape=1, productivity=12, net_survival=-1)
    state = equilibria(p, LifeCycle())
    path = [
        year.spawners.item()
        for year in islice(trajectory(p, LifeCycle(), 0, p.starting_spawners), 1000, 6000)
    ]
    assert (outcomes(state), np.ptp(path) > 1) == (["cycling"], True)
    assert state.spawners.item() == pytest.approx(np.mean(path), rel=2e-3)


def test_only_the_stock_that_keeps_its_fish_is_unbounded():
    swap = np.array([[0, 1.0], [1, 0]])
    p = Parameters(swap, 0.1, 0, [[-0.1, 0], [0.1, 0]], 2, 10, [0.6, -0.2])
    state = equilibria(p, LifeCycle(), [0, 0.5])
    assert outcomes(state) == ["unbounded", "stable"]
    assert np.isinf(state.spawners[:, 0]).tolist() == [[True, False], [True, True]]


def test_a_draw_that_runs_out_of_years_says_so():
    state = equilibria(lone(net_survival=np.log(0.999999 / 0.77)), LifeCycle(), max_years=100)
    assert outcomes(state) == ["unresolved"]
    assert 1000 < state.spawners.item() < np.inf


def test_fishing_starts_from_the_unfished_state_where_two_equilibria_exist():
    p, harvest = lone(family=curves.WARE, shape=4, productivity=0.5, net_survival=-0.3), 0.2
    from_few = after(500, trajectory(p, LifeCycle(), harvest, np.array([[0.01]]))).spawners.item()
    start = equilibria(p, LifeCycle()).spawners[:, 0]
    from_many = after(2000, trajectory(p, LifeCycle(), harvest, start)).spawners.item()
    assert from_few < 1e-3 < 5 < from_many
    assert equilibria(p, LifeCycle(), [harvest]).spawners.item() == pytest.approx(
        from_many, rel=1e-4
    )


def test_closing_below_cutoff_prevents_collapse_and_closed_stocks_fare_alone():
    assert equilibria(lone(), LifeCycle(), [0.8], cutoffs=15).prefishery.item() > 10
    pair = Parameters(np.array([[0, 1.0], [1, 0]]), 0, 0, 0, 2, 10, 0)
    state = equilibria(pair, LifeCycle(), [[0.8, 0.0]])
    assert state.spawners[0, 0] == pytest.approx([0, 10 / 0.23], rel=1e-4)
    assert outcomes(state) == ["stable"]


def test_wares_curve_in_the_papers_own_terms():
    spawners = np.array([[1.0], [27], [80]])
    ours = paper_values.parameters("cool").recruits(spawners)[:, 1]
    assert ours == pytest.approx(
        1 / (0.86 * np.exp(0.037 * spawners[:, 0]) / spawners[:, 0] - 0.066)
    )
