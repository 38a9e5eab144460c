import re

import pytest

import strayfit
from strayfit import InputError, load_spec
from strayfit.spec import Source, Spec, bundled_specs
from strayfit.spec.base import Section
from tests.support import ROOT


@pytest.mark.parametrize("name", bundled_specs())
def test_bundled_specs_survive_being_stored(name):
    spec = load_spec(name)
    assert Spec.model_validate_json(spec.model_dump_json()).model_dump() == spec.model_dump()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"life_history": {"recruit_lagg": 2}}, "life_history: unknown key.*mean 'recruit_lag'"),
        ({"regimes": {"a": [1950, 1970], "b": [1970, 1990]}}, "overlap"),
        ({"regimes": {"a": [1990, 1970]}}, "regimes.a.*Swap"),
        ({"life_history": {"availability": [0.8, 0.3]}}, "cumulative"),
        ({"life_history": {"spawn_loss": 23}}, "spawn_loss.*equal to 1, not 23"),
        ({"dispersal": {"hypotheses": ["densty"]}}, "mean 'density'"),
        ({"dispersal": {"hypotheses": ["density", "density"]}}, "Rename"),
        ({"dispersal": {"hypotheses": [{"name": "x", "acts_on": "slope"}]}}, "no slope"),
        (
            {"priors": {"autocorrelation": {"distribution": "Normal", "mu": 0, "sigma": 1}}},
            "between 0 and 1",
        ),
        ({"priors": {"tag_year": {"distribution": "__import__('os')"}}}, "unknown distribution"),
        (
            {"priors": {"tag_year": {"distribution": "Normal", "mu": "1+1", "sigma": 1}}},
            "valid number",
        ),
    ],
)
def test_bad_settings_name_the_key_and_the_remedy(settings, message):
    with pytest.raises(InputError, match=message):
        load_spec(settings)


def test_candidate_shift_years_become_hypotheses():
    spec = load_spec({"recruitment": {"hypotheses": [{"name": "at", "shift_year": [1975, 1978]}]}})
    found = [(h.name, h.shift_year, h.regime) for h in spec.recruitment.hypotheses if h.compared]
    assert found == [("at 1975", 1975, "common"), ("at 1978", 1978, "common")]


def test_broken_toml_names_the_line(tmp_path):
    (tmp_path / "spec.toml").write_text('title = "a"\nseed = = 2\n')
    with pytest.raises(InputError, match=r"spec\.toml.*line 2"):
        load_spec(tmp_path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"recruitment": {"hypotheses": [{"name": "x", "family": "riker"}]}}, "mean 'ricker'"),
        ({"recruitment": {"threshold": {"WCV": 20}}}, "mean 'WCVI'"),
        ({"recruitment": {"hypotheses": [{"name": "x", "shift_year": 2020}]}}, "1946 to 2005"),
        ({"life_history": {"availability": {"GS": 0.5}}}, "no value for CC"),
        ({"checks": {"retrospective": 30}}, "too little is left"),
        (
            {
                "questions": [
                    {"text": "?", "component": "dispersal", "yes": ["regim"], "no": ["constant"]}
                ]
            },
            "mean 'regime'",
        ),
    ],
)
def test_settings_are_checked_against_the_tables(changes, message):
    with pytest.raises(InputError, match=message):
        strayfit.check(load_spec("example").changed(**changes))


def test_every_setting_is_documented():
    manual = " ".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs").rglob("*.md"))
    words = set(re.findall(r"\w+", manual))

    def keys(section):
        for name, value in section:
            yield name
            for part in value if isinstance(value, list) else [value]:
                if isinstance(part, Section):
                    yield from keys(part)

    assert {*keys(load_spec("herring-questions")), *Source.model_fields} - words == set()


def test_changing_the_families_replaces_the_hypotheses():
    spec = load_spec("example").changed(recruitment={"families": ["ricker"]})
    assert [hypothesis.name for hypothesis in spec.recruitment.hypotheses] == ["ricker"]


def test_a_bad_change_is_bad_input():
    with pytest.raises(InputError, match=r"unknown key 'samplr'.*'sampler'"):
        load_spec("example").changed(samplr={"draws": 100})


def test_an_sd_with_a_uniform_default_may_have_any_positive_prior():
    wider = {"distribution": "HalfNormal", "sigma": 1}
    assert not strayfit.load_spec({"priors": {"tag_loss_spread": wider}}).priors.is_default(
        "tag_loss_spread"
    )
    signed = {"distribution": "Normal", "mu": 0.3, "sigma": 1}
    with pytest.raises(strayfit.InputError, match="must lie between 0 and inf"):
        strayfit.load_spec({"priors": {"tag_loss_spread": signed}})
