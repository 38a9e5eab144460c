"""Release groups, sampling strata, destinations' pull, and fish that return in their first year."""

import numpy as np
import pytest

import strayfit
from benchmarks.salmon_runs import GroupRecovery
from strayfit import InputError
from strayfit.cohorts import Cohorts
from strayfit.inference import plan
from strayfit.movement import pattern_of
from strayfit.projection import distance_pattern
from tests.support import BRIEF, spec_of

ONCE = {"tags": {"returns": "once"}, "sampler": BRIEF}
RELEASES = "code,stock,year,released,Release Type\n" + "".join(
    f"{river}{n},{river},2007,50000,{'bay' if n % 2 else 'home'}\n"
    for river in "NS"
    for n in range(6)
)
# Northern strays are seen only on the spawning grounds, where one in ten is found.
RECOVERIES = "code,stock,year,place,count,expanded\n" + "".join(
    f"N{n},N,2010,hatchery,90,90\nN{n},S,2010,ground,10,100\nS{n},S,2010,hatchery,100,100\n"
    for n in range(6)
)


def test_strata_give_the_expanded_share_and_not_the_raw_one(tmp_path):
    run = strayfit.run(
        spec_of(tmp_path, ONCE, releases=RELEASES, recoveries=RECOVERIES), progress=False
    )
    assert list(run.inputs["strata"]["scanned"]) == [1, 0.1, 1]
    row = run.tables["raw_movement"].query("source == 'N' and destination == 'S'").iloc[0]
    assert (row["raw"], row["median"]) == pytest.approx((0.1, 100 / 190), abs=0.05)
    assert row["upper"] - row["lower"] > 0.07  # sixty strays were seen, and not six hundred


def test_one_code_a_river_is_not_pooled_down_to_its_neighbour(tmp_path):
    tables = {
        "releases": "code,stock,year,released\nN,N,2007,50000\nS,S,2007,50000\n",
        "recoveries": "code,stock,year,place,count,expanded\nN,N,2010,hatchery,90,90\n"
        "N,S,2010,ground,10,100\nS,N,2010,hatchery,10,10\nS,S,2010,hatchery,190,190\n",
    }
    run = strayfit.run(spec_of(tmp_path, ONCE, **tables), progress=False)
    strays = run.tables["movement"].query("source != destination")
    assert (strays["lower"] < [100 / 190, 0.05]).all()
    assert (strays["upper"] > [100 / 190, 0.05]).all()


def test_a_steady_groups_lone_strays_do_not_count_as_an_erratic_groups_clumps(tmp_path):
    strays = {"home": [0, 1, 0, 0, 2, 1] * 5, "bay": [2, 190, 20, 120, 60, 8] * 5}
    codes = [(kind, n, count) for kind, own in strays.items() for n, count in enumerate(own)]
    tables = {
        "releases": "code,stock,year,kind\n"
        + "".join(f"{kind}{n},N,2007,{kind}\n" for kind, n, _ in codes),
        "recoveries": "code,stock,year,count\n"
        + "".join(f"{k}{n},N,2010,{200 - away}\n{k}{n},S,2010,{away}\n" for k, n, away in codes),
    }
    groups = {"by": ["kind"], "projected": {"kind": "home"}, "hypotheses": ["constant"]}
    run = strayfit.run(spec_of(tmp_path, ONCE | {"dispersal": groups}, **tables), progress=False)
    rows = run.tables["group_movement"].query("source == 'N' and destination == 'S'")
    bay, home = rows.itertuples()
    assert home.lower < 20 / 6000 < home.upper < 0.007
    # Thirty such codes give their mean a standard error of 0.06.
    assert bay.lower < 1 / 3 < bay.upper and bay.upper - bay.lower > 0.12


def test_a_users_own_strata_must_cover_the_recoveries(tmp_path):
    tables = {"releases": RELEASES, "recoveries": RECOVERIES.replace("place", "stratum")}
    sampling = "stock,stratum,year,scanned\nN,hatchery,2010,1\nS,hatchery,2010,0.9\n"
    with pytest.raises(InputError, match="no search of 'ground' in S in 2010"):
        strayfit.check(spec_of(tmp_path, ONCE, **tables, sampling=sampling))
    checked = strayfit.check(
        spec_of(tmp_path, ONCE, **tables, sampling=sampling + "S,ground,2010,0.2\n")
    )
    assert list(checked.tables["strata"]["scanned"]) == [1, 0.2, 0.9]


def test_groups_and_strata_are_recovered_from_simulated_fish():
    rows = GroupRecovery(seed=0)(("groups", 0))
    errors = {key: np.array([row[key] - row["truth"] for row in rows]) for key in ("median", "raw")}
    assert np.abs(errors["median"]).max() < 0.08 < 0.15 < np.abs(errors["raw"]).max()


def test_groups_are_compared_and_the_chosen_one_is_the_population(tmp_path):
    recoveries = "code,stock,year,count\n" + "".join(
        f"{home}{n},{home},2010,{40 if n % 2 else 95}\n"
        f"{home}{n},{other},2010,{60 if n % 2 else 5}\n"
        for home, other in ("NS", "SN")
        for n in range(6)
    )
    groups = {"by": ["Release Type"], "projected": {"Release Type": "home"}}
    groups["hypotheses"] = ["constant", {"name": "pooled", "by": []}]
    spec = spec_of(tmp_path, ONCE | {"dispersal": groups}, releases=RELEASES, recoveries=recoveries)
    run = strayfit.run(spec, progress=False)
    table = run.tables["group_movement"].query("source != destination")
    assert list(table)[:6] == ["Release Type", "source", "destination", "median", "lower", "upper"]
    np.testing.assert_allclose(table["median"], [0.6, 0.6, 0.05, 0.05], atol=0.03)
    np.testing.assert_allclose(table["raw"], [0.6, 0.6, 0.05, 0.05])
    np.testing.assert_allclose(run.tables["movement"]["median"][1:3], 0.05, atol=0.03)
    assert list(run.tables["questions"]["answer"]) == ["yes"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"by": ["hatchery"]}, "no column for 'hatchery'"),
        (
            {"by": ["Release Type"], "projected": {"Release Type": "hom"}},
            "no release has.*'hom'.*home",
        ),
        ({"projected": {"size": "big"}}, "not under `by`"),
    ],
)
def test_a_mistaken_group_is_refused(tmp_path, settings, words):
    with pytest.raises(InputError, match=words):
        strayfit.check(
            spec_of(tmp_path, {"dispersal": settings}, releases=RELEASES, recoveries=RECOVERIES)
        )


def test_an_unchosen_group_is_a_warning(tmp_path):
    settings = ONCE | {"dispersal": {"by": ["Release Type"]}}
    checked = strayfit.check(spec_of(tmp_path, settings, releases=RELEASES, recoveries=RECOVERIES))
    assert any("stands for the population" in text for text in checked.ledger.warnings)


def test_fish_that_return_in_their_year_of_release_count(tmp_path):
    spec = spec_of(tmp_path, ONCE, releases=RELEASES, recoveries=RECOVERIES.replace("2010", "2007"))
    assert Cohorts.of(strayfit.check(spec).dataset).counts.sum() == 1200


def test_pull_and_biomass_by_hand():
    both = {"name": "both", "pull": True, "biomass": True}
    dataset = strayfit.check("example").dataset.with_spec(distance={"hypotheses": [both]})
    model = plan.movement_candidates(dataset)["distance"][0].model
    draws = {
        k: v.draws
        for k, v in model.describe(model.prior_draws(1, np.random.default_rng(0)))[
            "distance"
        ].items()
    }
    weights = np.exp(draws["effect_pull"][0] - draws["decay"][0, 1, 2] * dataset.distances[2])
    weights = weights * dataset.mean_spawners[1] ** draws["effect_biomass"][0] * [1, 1, 0, 1, 1]
    np.testing.assert_allclose(pattern_of(draws, dataset, 1)[0, 2], weights / weights.sum())


def test_no_decay_is_so_steep_that_the_far_stocks_come_level():
    shares = distance_pattern(np.array([[0, 100, 250], [100, 0, 160], [250, 160, 0]]), 3.8)
    assert shares[2].tolist() == pytest.approx([0, 1, 0])
