"""The fit, its pairing with dispersal and its outlook, each held to plain loops."""

from dataclasses import fields, replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from strayfit.inference.posterior import bare
from strayfit.management.deviations import Normals
from strayfit.management.futures import futures_of
from strayfit.management.packing import under
from strayfit.management.policy import Policy
from strayfit.management.reference import follow
from strayfit.movement import Movement
from strayfit.plans.state_space import StateSpace
from strayfit.trust.forecasts import with_catches
from tests.models import by_hand
from tests.models.by_hand import CATCH, RECRUITS, SPAWNERS, TAGS, ByHand

LATER_CATCH = np.array([[9.0, 0.3, 4], [14, 0.1, 1], [3, 0.6, 2.5], [6, 0.2, 5]])


def planned(**population):
    dataset = by_hand.dataset(**population)
    plan = StateSpace(dataset, Movement.of(TAGS, dataset))
    return plan, plan.candidates()["population"][0].model


@pytest.fixture(scope="module")
def draw():
    """One draw's values, and the population that they describe."""
    plan, model = planned()
    values = by_hand.values_for(model)
    described = {k: v for part in model.describe(values).values() for k, v in bare(part).items()}
    return values, plan.fitted(plan.paired(described | TAGS, {}))


def without_chance(years):
    zeros = Normals.draw(years, 1, 3, 0)
    return replace(zeros, **{f.name: 0 * getattr(zeros, f.name) for f in fields(zeros)})


def test_the_density_of_an_assessment():
    _, model = planned()
    values = by_hand.values_for(model)
    assert not model.has_states
    np.testing.assert_allclose(model.pointwise(values)[0], ByHand(values).log_density(), rtol=1e-5)


def test_the_density_of_latent_states():
    """It is that of the states and of what was seen of them, times the volume that the sampler's
    standard normals sweep out, over those normals' own density."""
    _, model = planned(fit_assessment_error=True)
    values = by_hand.values_for(model)
    normals = np.hstack([values["spawners_z"], values["recruits_z"]])
    nudged = np.vstack([normals, normals + 1e-6 * np.eye(normals.size)])
    many = {name: np.repeat(draws, len(nudged), axis=0) for name, draws in values.items()}
    many["spawners_z"], many["recruits_z"] = np.hsplit(nudged, 2)
    _, history = model.fitted(many)
    logs = np.stack([history.spawners.logs, history.recruits.logs], axis=1)
    slopes = (logs[1:] - logs[0]).reshape(normals.size, -1) / 1e-6
    spawners = np.exp(logs[0, 0]) * SPAWNERS.mean(axis=0)
    recruits = np.exp(logs[0, 1]) * RECRUITS.mean(axis=0)

    error = stats.norm(0, np.hypot(np.exp(values["spawners_error_level"][0]), 0.05))
    expected = ByHand(values, spawners, recruits).log_density().sum()
    expected += error.logpdf(np.log([SPAWNERS / spawners, RECRUITS / recruits])).sum()
    expected += np.linalg.slogdet(slopes)[1] - stats.norm.logpdf(normals).sum()
    assert model.pointwise(values).sum() == pytest.approx(expected, abs=0.01)


def test_an_outlook_with_no_new_chance_is_the_fits_own_expectation(draw):
    values, fitted = draw
    futures = futures_of(fitted, without_chance(len(LATER_CATCH)), [None] * len(LATER_CATCH))
    path = follow(futures, [Policy(catch=catch) for catch in LATER_CATCH], sees_quota=False)
    hand = ByHand(values)
    expected = [hand.next_spawners(catch) for catch in LATER_CATCH]
    np.testing.assert_allclose(path.spawners[..., 0], expected, rtol=1e-4)


def test_so_is_the_compiled_outlook(draw):
    values, fitted = draw
    path = under(futures_of(fitted, without_chance(5), [None] * 5), Policy())
    hand = ByHand(values)
    expected = [hand.next_spawners(np.zeros(3)) for _ in range(5)]
    np.testing.assert_allclose(path.spawners[..., 0], expected, rtol=1e-3)


def test_a_hindcast_takes_each_later_years_own_catch(draw):
    _, fitted = draw
    spawners = pd.DataFrame(SPAWNERS, fitted.years, by_hand.STOCKS)
    posterior = SimpleNamespace(dataset=fitted.dataset, population=fitted, spawners=spawners)
    whole = by_hand.dataset(later_catch=LATER_CATCH / 10)
    forecast = with_catches(posterior, whole, 3, weighted=False)
    np.testing.assert_allclose(np.median(forecast.catch, axis=-1), LATER_CATCH[:3] / 10)


def test_closing_the_stocks_leaves_each_its_own_survivors(draw):
    values, linked = draw
    closed, hand = linked.with_movement(None), ByHand(values)
    for regime, name in enumerate(["early", "late"]):
        rows = np.array(by_hand.REGIME) == regime
        adults = (SPAWNERS * np.exp(-hand.c2 * CATCH / SPAWNERS))[rows].mean(axis=0)
        logits = by_hand.INTERCEPT[regime] + by_hand.SLOPE[regime] * SPAWNERS[rows].mean(axis=0)
        leaving = adults / (1 + np.exp(-logits))
        for i in range(3):
            arriving = sum(by_hand.PATTERN[j][i] * leaving[j] for j in range(3))
            before, after = (p.by_regime[name].net_survival[0, i] for p in (linked, closed))
            gain = np.log((adults[i] - leaving[i] + arriving) / adults[i])
            most = 0.8 * (-np.log(by_hand.KEPT) - before)  # adults never replace themselves
            assert after - before == pytest.approx(min(gain, most), rel=1e-4)
        young = [
            p.by_regime[name].net_survival + p.by_regime[name].young_offset
            for p in (linked, closed)
        ]
        np.testing.assert_allclose(*young)  # the young do not move, so theirs stays as it was


def test_recruits_that_nobody_counted_lend_their_error_to_the_newly_mature():
    _, model = planned(counted=False)
    values = by_hand.values_for(model)
    _, history = model.fitted(values)
    new = history.passage.newcomers[0, 8] / history.passage.biomass[0, 8]
    spread = values["recruit_noise_stock_sd"] * values["recruit_noise_stock_z"] @ by_hand.HELMERT
    of_recruits = np.exp(2 * (values["recruit_noise_level"] + spread[0]))
    of_survival = np.exp(2 * values["survival_noise_level"]) + 0.05**2
    found = history.expected_biomass.error.own_variance[0, 8]
    np.testing.assert_allclose(found, new**2 * of_recruits + (1 - new) ** 2 * of_survival)


def test_by_default_a_regime_multiplies_recruits_at_every_size_of_stock():
    dataset = by_hand.dataset().with_spec(recruitment={"families": ["blend"], "drift": False})
    model = StateSpace(dataset).candidates()["population"][0].model
    values = by_hand.values_for(model)
    described = bare(model.describe(values)["recruitment"])
    own = values["capacity_shift_sd"] * values["capacity_shift_z"].ravel() @ by_hand.HELMERT
    late_over_early = np.exp(-np.sqrt(2) * (values["capacity_shift"].item() + own))
    for name in ("productivity", "highest_recruits"):
        np.testing.assert_allclose(described[name][0, 1] / described[name][0, 0], late_over_early)
