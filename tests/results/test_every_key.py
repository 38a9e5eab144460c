"""Every key of the spec, through `outlook` and `simulate`, and ordinary edits through a rerun.

A new key needs one line in KEYS: what `simulate` does with it and, unless it is a switch, a choice
or a number with a default, a value to try. `outlook` must use a key or refuse it by name.
"""

import shutil
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Literal, get_args, get_origin

import numpy as np
import pandas as pd
import pytest
import tomli_w
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import strayfit
from strayfit import InputError
from strayfit.commands.outlook import CHANGEABLE
from strayfit.simulation.fish import observe
from strayfit.simulation.like_run import NO_BEARING, Truths
from strayfit.simulation.synthetic import Simulation
from strayfit.spec import Spec
from strayfit.summaries.refits.settings import by_key, is_under
from tests.support import CASES

# It changes the simulated tables; it is only written to their spec, for their fit; it is refused by
# name; it is listed as having no bearing.
DATA, SPEC, REFUSED, NONE = "data", "spec", "refused", "no bearing"
SALMON = {"life_cycle": "spawn_once", "age_at_return": {4: 1.0}, "spawn_loss": 1.0}
SALMON |= {"recruits_disperse": True}
AGED = {"natural_mortality": 0.3, "age_at_maturity": 4.0}
QUESTION = {"text": "?", "component": "dispersal", "yes": ["a"], "no": ["b"]}
KEYS = {
    "title": (SPEC, "Another"),
    "unit": (SPEC, "t"),
    "regimes": (DATA, {"early": [1975, 1990], "late": [1991, 2010]}),
    "seed": NONE,
    "quick": NONE,
    "last_year": (NONE, 2009),
    "data.*": (NONE, "other.csv"),
    "assessment": (NONE, {"ss3": "Report.sso"}),
    "life_history.life_cycle": (DATA, "spawn_once", SALMON),
    "life_history.age_at_return": (DATA, {4: 1.0}, SALMON),
    "life_history.recruits_counted_at": (DATA, "origin", SALMON),
    "life_history.recruit_lag": DATA,
    "life_history.availability": DATA,
    "life_history.spawn_loss": DATA,
    "life_history.recruits_disperse": DATA,
    "life_history.recruits_dated_by": DATA,
    "life_history.recruit_unit": (SPEC, "millions"),
    "life_history.steepness": (SPEC, {"mean": 0.7, "sd": 0.1}),
    "life_history.natural_mortality": (SPEC, 0.3, AGED),
    "life_history.age_at_maturity": (SPEC, 4.0, AGED),
    "dispersal.hypotheses": (SPEC, ["constant"]),
    "dispersal.spawners_from": SPEC,
    "dispersal.by": (REFUSED, ["size"]),
    "dispersal.by_pattern": SPEC,
    "dispersal.projected": (REFUSED, {"size": "large"}, {"by": ["size"]}),
    "distance.hypotheses": (SPEC, ["pull"]),
    "recruitment.hypotheses": (SPEC, ["ricker"]),
    "recruitment.effect_size": SPEC,
    "recruitment.autocorrelation": SPEC,
    "recruitment.year_effect": SPEC,
    "recruitment.drift": SPEC,
    "recruitment.measurement_error": SPEC,
    "recruitment.slope_prior": SPEC,
    "recruitment.threshold": (SPEC, {"Alder": 20.0}),
    "survival.hypotheses": (SPEC, ["constant"]),
    "survival.effect_size": SPEC,
    "survival.autocorrelation": SPEC,
    "survival.year_effect": SPEC,
    "survival.drift": SPEC,
    "population.model": SPEC,
    "population.observe": (SPEC, ["assessment"]),
    "population.catchability": (SPEC, {"acoustic": 1.0}),
    "population.fit_assessment_error": (SPEC, True),
    "population.catch_follows_stock": SPEC,
    "population.ripe_catch_from": (SPEC, 2020),
    "tags.returns": (DATA, "once", {"steps_per_year": 1}),
    "tags.last_year": (DATA, 2011),
    "tags.max_years_at_large": (DATA, 2),
    "tags.steps_per_year": (DATA, 1),
    "tags.mixing_days": SPEC,
    "tags.min_recoveries": SPEC,
    "tags.condition_on_recoveries": SPEC,
    "tags.loss_by_area": SPEC,
    "tags.movement_varies": SPEC,
    "tags.days_at_large": (NONE, [300, 400]),
    "tags.release_months": (NONE, [3]),
    "tags.recovery_months": (NONE, [5]),
    "tags.season_start_month": NONE,
    "tags.identical_rows": NONE,
    "tags.outside": (NONE, ["Sea"]),
    "tags.species": (NONE, 1),
    "tags.run": (NONE, 1),
    "tags.home": (NONE, "hatchery"),
    "tags.fisheries": (NONE, [50]),
    "questions": (SPEC, [QUESTION]),
    "priors.*": SPEC,
    "sampler.*": NONE,
    "sampler.target_accept": (NONE, 0.9),
    "projection.*": SPEC,
    "projection.relative_harvest": (SPEC, {"Alder": 0.5}),
    "outlook.*": SPEC,
    "outlook.productivity": (SPEC, "early"),
    "outlook.switch_to": (SPEC, "early", {"switch_year": 2012}),
    "outlook.switch_year": (SPEC, 2012, {"switch_to": "early"}),
    "outlook.limit": (SPEC, 0.2),
    "outlook.limit_biomass": (SPEC, 20.0),
    "outlook.limit_period": (SPEC, "early"),
    "outlook.upper_biomass": (SPEC, 50.0),
    "rules": (SPEC, [{"name": "low", "rate": 0.1}]),
    "checks.*": NONE,
    "checks.excluded_rates": (NONE, True),
    "checks.outlook_from": (NONE, 2000),
    "companions.*": NONE,
    "companions.models": (NONE, ["harvest"]),
    "companions.production_years": (NONE, [1980, 2000]),
    "companions.correlation_years": (NONE, [1980, 2000]),
    "companions.no_record": (NONE, "empty"),
    "companions.blank_index": (NONE, "empty"),
    "companions.unsurveyed_years": (NONE, [1980]),
    "report.*": NONE,
    "report.note": (NONE, "A note"),
}


def line_of(key):
    line = KEYS.get(key) or KEYS.get(f"{key.partition('.')[0]}.*")
    assert line, f"Say in KEYS what `simulate` does with {key}."
    return (line,) if isinstance(line, str) else line


def another_value(spec, key):
    section, _, name = key.rpartition(".")
    holder = getattr(spec, section) if section else spec
    value, kind = by_key(spec)[key], type(holder).model_fields[name].annotation
    if get_origin(kind) is Literal:
        return next(choice for choice in get_args(kind) if choice != value)
    if isinstance(value, dict):  # a prior, whose last argument changes
        last = [name for name, each in value.items() if isinstance(each, float)][-1]
        return value | {last: 0.9 * value[last]}
    assert isinstance(value, int | float), f"Give {key} a value to try in KEYS."
    if isinstance(value, bool):
        return not value
    return value + 1 if isinstance(value, int) else 0.9 * value


def edited(spec, key):
    _, *own = line_of(key)
    value, beside = own[0] if own else another_value(spec, key), own[1] if own[1:] else {}
    section, _, name = key.rpartition(".")
    return spec.changed(**{section: beside | {name: value}} if section else {key: value})


@pytest.fixture(scope="module")
def run(fabricate):
    return fabricate(CASES / "design-dated-without-recoveries", distance={"hypotheses": ["common"]})


def test_keys_lists_no_key_that_is_gone():
    assert {key for key in KEYS if not key.endswith("*")} <= set(by_key(Spec()))


def test_outlook_uses_each_key_or_refuses_it_by_name(run, monkeypatch):
    # Each key that is used reaches the evaluation. The last test here shows what comes of them.
    monkeypatch.setattr(
        "strayfit.commands.outlook.with_new_outlook",
        lambda saved, fitted: replace(saved, dataset=fitted.dataset),
    )
    for key in by_key(run.spec):
        spec = edited(run.spec, key)
        if by_key(spec).get(key) == run.provenance["given"].get(key, "unset"):
            continue  # as the spec had it before --quick
        if is_under(key, CHANGEABLE):
            assert by_key(strayfit.outlook(run, spec).dataset.spec)[key] == by_key(spec)[key]
        else:
            with pytest.raises(InputError, match=f"{key}|data.* not as in the run"):
                strayfit.outlook(run, spec)


def test_simulate_uses_each_key_refuses_it_or_lists_it(run):
    truths, stocks = Truths.of(run), run.inputs["stocks"].drop(columns="recruit_lag")

    def simulated(spec, key, observed):
        dataset = replace(run.dataset.with_tables(stocks=stocks), spec=spec)
        if not key.startswith("tags."):
            dataset = dataset.without("releases", "recoveries")  # which take longest
        own = replace(truths, fitted=replace(truths.fitted, dataset=dataset))
        own.check()
        world = own.world(0)
        rng = np.random.default_rng(1)
        return Simulation(world, observe(world, rng) if observed else world.template())

    for key in by_key(run.spec):
        use, spec = line_of(key)[0], edited(run.spec, key)
        assert is_under(key, NO_BEARING) == (use == NONE), key
        if use == REFUSED:
            with pytest.raises(InputError, match=key.partition(".")[0]):
                simulated(spec, key, observed=False)
        elif use != NONE and (key == "priors.adult_loss" or not key.startswith("priors.")):
            simulation = simulated(spec, key, observed=use == DATA)
            if key not in {"title", "life_history.age_at_return"}:  # which are restated
                assert by_key(strayfit.load_spec(simulation.settings))[key] == by_key(spec)[key], (
                    key
                )
            if use == DATA:
                before, after = simulated(run.spec, key, observed=True).tables, simulation.tables
                assert not all(table.equals(before[name]) for name, table in after.items()), key


EDITS = {
    "title": st.just("Another title"),
    "seed": st.integers(2, 9),
    "rules": st.sampled_from([0.05, 0.3]).map(lambda rate: [{"name": "mine", "rate": rate}]),
    "outlook.limit": st.sampled_from([0.15, 0.4]),
    "outlook.years": st.integers(3, 20),
    "outlook.upper": st.sampled_from([0.5, 0.8]),
    "outlook.objective": st.sampled_from([0.6, 0.9]),
    "outlook.variation": st.sampled_from([0.0, 1.5]),
    "projection.reference_harvest": st.sampled_from([0.1, 0.33]),
    "projection.low_fraction": st.sampled_from([0.2, 0.6]),
    "life_history.recruit_lag": st.sampled_from([2, 4]),
    "recruitment.families": st.just(["ricker"]),
    "regimes": st.just({"early": [1991, 2005], "late": [2006]}),
}
OF_THE_OUTLOOK = [key for key in EDITS if is_under(key, CHANGEABLE)]
edits = st.one_of(
    *(
        st.lists(st.sampled_from(keys), min_size=1, max_size=3)
        for keys in (OF_THE_OUTLOOK, [*EDITS])
    )
).flatmap(lambda keys: st.fixed_dictionaries({key: EDITS[key] for key in keys}))


def assert_same_tables(found, fresh):
    def own(run):
        said = run.tables["statements"].query("section != 'changes'")
        said = said.sort_values(list(said.columns)).reset_index(drop=True)
        tables = run.tables | {"statements": said}
        return {name: table for name, table in tables.items() if name != "since_last_run"}

    found, fresh = own(found), own(fresh)
    assert found.keys() == fresh.keys()
    for name, table in fresh.items():
        pd.testing.assert_frame_equal(found[name], table, obj=name)


@pytest.mark.usefixtures("converging")
def test_after_any_ordinary_edit_a_rerun_and_an_outlook_are_as_a_fresh_run(case):
    case("rerun-new-reference-harvest")
    first = strayfit.run("spec.toml", "first", quick=True, progress=False)

    @settings(max_examples=5, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
    @given(edits)
    def check(changes):
        spec = tomllib.loads(Path("spec.toml").read_text())
        for key, value in changes.items():
            section, _, name = key.rpartition(".")
            (spec.setdefault(section, {}) if section else spec)[name] = value
        Path("edited.toml").write_text(tomli_w.dumps(spec))
        shutil.rmtree("out", ignore_errors=True)
        shutil.copytree("first", "out")

        strayfit.run("edited.toml", "out", quick=True, progress=False)
        fresh = strayfit.run("edited.toml", quick=True, cache=False, progress=False)
        assert_same_tables(rerun := strayfit.load("out"), fresh)
        assert {path.stem for path in Path("out/tables").iterdir()} == set(rerun.tables)
        assert {path.name for path in Path("out").iterdir() if path.is_dir()} == {
            *(".strayfit", "tables", "figures", "changes")
        }
        assert fresh.spec.title in Path("out/report.html").read_text(encoding="utf-8")
        if set(changes) <= set(OF_THE_OUTLOOK):
            assert_same_tables(strayfit.outlook(first, "edited.toml"), fresh)
        else:
            with pytest.raises(InputError, match="not as in the run"):
                strayfit.outlook(first, "edited.toml")

    check()
