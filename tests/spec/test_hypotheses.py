"""Which hypotheses are projected, which are compared, and what is asked of them."""

import pytest

from strayfit import InputError, load_spec
from strayfit.dataset import Dataset
from strayfit.inference.changes import prior_probabilities
from strayfit.inference.meaningful import supported
from strayfit.inference.plan import rivals
from strayfit.inputs.ledger import Ledger
from strayfit.summaries.comparison.usual_questions import questions_of

SOUGHT = {"name": "sought", "shift_year": "unknown"}
WARMTH = {"name": "warmth", "covariate": "sst"}


def listing(component, *hypotheses):
    return load_spec({component: {"hypotheses": list(hypotheses)}})


@pytest.mark.parametrize(
    ("component", "hypotheses", "projected", "compared"),
    [
        ("recruitment", ["ricker", "ware"], ["ricker", "ware"], []),
        ("survival", ["constant"], ["constant"], []),
        ("recruitment", ["no change", "step"], ["blend"], ["no change", "step", "drift"]),
        ("recruitment", ["ricker", WARMTH], ["ricker"], ["warmth", "no change", "drift"]),
        ("recruitment", ["blend", "no change"], ["blend"], ["blend", "no change", "drift"]),
        ("survival", [WARMTH], ["regime_by_stock"], ["warmth", "no change", "drift"]),
        ("survival", [SOUGHT | {"projected": True}], ["sought"], ["sought", "no change", "drift"]),
        (
            "survival",
            ["constant", {"name": "step", "projected": True}],
            ["step"],
            ["constant", "step", "drift"],
        ),
    ],
)
def test_only_the_spec_says_what_is_projected(component, hypotheses, projected, compared):
    spec = listing(component, *hypotheses)
    for each in (spec, spec.changed(seed=2)):
        assert [h.name for h in getattr(each, component).projected] == projected
        assert [h.name for h in rivals(each, component)] == compared


def test_no_change_has_half_the_prior_however_much_is_tried():
    spec = listing("survival", "step", "regime", WARMTH | {"lag": [0, 1]})
    assert prior_probabilities(rivals(spec, "survival")) == {
        **{"step": 1 / 16, "regime": 1 / 16, "warmth lag 0": 1 / 8, "warmth lag 1": 1 / 8},
        **{"no change": 1 / 2, "drift": 1 / 8},
    }


def sides(spec, component):
    return {q.text: (q.yes, q.no) for q in questions_of(spec) if q.component == component}


def test_a_question_about_tags_compares_hypotheses_that_differ_in_one_thing():
    one_curve = {"name": "one curve", "density": "spawners", "curve": "common"}
    assert sides(listing("dispersal", "density", "density+regime", one_curve), "dispersal") == {
        "Does climate change the dispersal rate?": (["density+regime"], ["density"]),
        "Do stocks differ in their dispersal curves?": (["density"], ["one curve"]),
    }
    assert sides(load_spec({}), "distance")["Does straying fall with distance?"] == (
        ["common"],
        ["none"],
    )


def test_each_covariate_and_kind_of_date_gets_its_own_question():
    spec = listing(
        "survival",
        "regime",
        "regime_by_stock",
        WARMTH | {"lag": [0, 1]},
        {"name": "x", "covariate": "pdo"},
        {"shift_year": [1978, 1989]},
    )
    assert sides(spec, "survival") == {
        "Does climate change net survival?": (["regime", "regime_by_stock"], ["no change"]),
        "Does net survival follow sst?": (["warmth lag 0", "warmth lag 1"], ["no change"]),
        "Does net survival follow pdo?": (["x"], ["no change"]),
        "Did net survival shift in 1978 or 1989?": (["shift 1978", "shift 1989"], ["no change"]),
        "Do stocks differ in how net survival changed?": (["regime_by_stock"], ["regime"]),
    }


@pytest.mark.parametrize(
    ("component", "hypotheses", "words"),
    [
        ("dispersal", [SOUGHT], "only recruitment and survival"),
        ("survival", [{"name": "x", "shifts": 2}], 'need shift_year = "unknown"'),
        ("survival", [{"name": "x", "lag": 2}], "a lag needs a covariate"),
        ("survival", [{"name": "regime_by_stock", "projected": False}], "must be projected"),
        ("recruitment", [WARMTH | {"free_shape": True}], "regimes alone"),
        ("survival", [{"name": f"h{k}", "drift": True} for k in range(60)], "60 .* limit is 40"),
        ("survival", [WARMTH | {"lag": [1] * 9999, "shift_year": [1990] * 9999}], "limit is 40"),
        ("dispersal", [{"shift_year": list(range(1950, 1975))}], "limit is 24"),
        ("survival", [{"name": f"h{k}", "projected": True} for k in range(7)], "limit is 6"),
    ],
)
def test_hypotheses_that_make_no_sense_or_are_too_many_are_refused(component, hypotheses, words):
    with pytest.raises(InputError, match=words):
        supported(Dataset(listing(component, *hypotheses), {}), Ledger())


def test_as_many_as_the_limit_survive_a_change_of_the_spec():
    spec = listing("survival", {"shift_year": list(range(1950, 1990))}).changed(seed=2)
    assert len(spec.survival.hypotheses) == 41


def test_a_removed_setting_says_how_to_upgrade():
    with pytest.raises(InputError, match="no longer a setting"):
        load_spec({"survival": {"comparison": "leave_future_out"}})
