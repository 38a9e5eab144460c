import copy

import numpy as np
import pandas as pd
import pytest

import strayfit
from strayfit.reporting.figures.style import render
from strayfit.simulation import age_study, calibration, coverage, replicates
from strayfit.simulation.fish import observe
from strayfit.simulation.replicates import Workers, account, run_replicates
from strayfit.support.records import Record
from tests.support import skip_sampling, three_stocks


def overconfident_case(design, number, rng):
    model, truth = calibration.distance_case(design, number, rng)

    class Overconfident(type(model)):
        """Treats strays as if each had travelled alone."""

        def log_likelihood(self, values, data, xp):
            rows = (data[f"stray_{name}"] for name in ("design", "sizes", "source"))
            shares = self.pattern.rows(values, data, *rows, xp)
            return (data["strays"] * xp.log(shares + data["stray_source"])).sum(axis=-1)

    broken = copy.copy(model)
    broken.__class__ = Overconfident
    return broken, truth


def test_calibration_passes_a_right_likelihood_and_fails_a_broken_one():
    design = observe(three_stocks(), np.random.default_rng(1)).with_spec(
        distance={"hypotheses": ["common"]}
    )
    cases = {"right": calibration.distance_case, "broken": overconfident_case}
    keys = [(case, number) for case in cases for number in range(60)]
    rows = run_replicates(calibration.Calibration(design, 1, cases), keys, "", None, Workers(1))
    assert "error" not in rows
    assert calibration.uniformity(rows).groupby("model")["uniform"].all().to_dict() == {
        "broken": False,
        "right": True,
    }


def test_the_latent_case_has_states_under_an_assessment_and_then_under_an_index():
    design = observe(three_stocks(), np.random.default_rng(1)).with_spec(
        recruitment={"hypotheses": ["ricker"]}
    )
    models = [calibration.states_case(design, n, np.random.default_rng(n))[0] for n in (0, 1)]
    assert [[source.series.kind for source in model.sources] for model in models] == [
        ["spawners", "recruits"],
        ["index"],
    ]
    assert all(model.has_states for model in models)


def test_a_failed_replicate_counts_as_a_miss():
    held = {
        "quantity": "capacity",
        "stock": "A",
        "truth": 5,
        "q05": 1,
        "q25": 6,
        "q50": 7,
        "q75": 8,
        "q95": 9,
    }
    rows = [
        {"replicate": n, "status": status, **held}
        for n, status in enumerate(["ok", "ok", "unconverged"])
    ]
    table = coverage.coverage_table(
        pd.DataFrame([*rows, {"replicate": 3, "status": "error"}]).assign(case="x")
    )
    assert table.iloc[0][["replicates", "coverage_90", "coverage_50"]].tolist() == [4, 0.75, 0]


@pytest.mark.parametrize(
    ("unconverged", "errors", "verdict"), [(1, 0, "pass"), (9, 0, "warning"), (9, 1, "fail")]
)
def test_bad_replicates_are_no_pass(unconverged, errors, verdict):
    record, counts = Record(), {"replicates": [20], "unconverged": unconverged, "errors": errors}
    account(record, "fits", pd.DataFrame(counts))
    assert record.statements[0].verdict == verdict


def test_validate_runs_every_model_and_case(tmp_path, monkeypatch):
    # The draws are made up: this is a test that each case runs, and of what is written.
    skip_sampling(monkeypatch)
    monkeypatch.setattr("strayfit.reporting.page.render", render)
    monkeypatch.setattr("strayfit.simulation.age_futures.FUTURES", 2)
    monkeypatch.setitem(age_study._SAMPLER, "lengthen", 1)
    monkeypatch.setitem(replicates.SAMPLER, "draws", 50)
    monkeypatch.setitem(age_study._SAMPLER, "draws", 50)
    monkeypatch.setitem(replicates.SAMPLER, "lengthen", 1)
    world = three_stocks(
        years=(1974, 1998),
        rates=[("North", 1975, 99), ("South", 1990, 99)],
        strays=[("North", 1990, 1990, 50)],
    )
    study = strayfit.validate(world, tmp_path, replicates=2, workers=1, progress=False)
    fits = study.tables["fits"]
    assert (set(fits["case"]), fits["errors"].sum()) == (
        {*calibration.CASES, *coverage.CASES, *age_study.CASES},
        0,
    )
    assert len(list((tmp_path / "figures").glob("*.png"))) == len(calibration.CASES) + 1
    assert "only a gross fault would show" in repr(study)
    assert "SIMULATED" in (tmp_path / "validation.html").read_text(encoding="utf-8")


def test_design_prefers_the_cheapest_programme_that_is_enough(three, tmp_path):
    sizes = {"token": 5, "ample": 5000, "lavish": 20_000}
    programmes = [
        {"name": name, "years": 2, "released": n, "cost_per_tag": 2} for name, n in sizes.items()
    ]
    proposals = {
        "programmes": programmes,
        "target": {"measure": "dispersal_narrowing", "at_least": 0.1},
    }
    study = strayfit.design(three[2], proposals, tmp_path, replicates=4, workers=1, progress=False)
    table = study.tables["design"].set_index("programme")
    assert list(table["cost"]) == [60, 60_000, 240_000]
    assert not table["errors"].any()
    assert table["recoveries"]["lavish"] == pytest.approx(4 * table["recoveries"]["ample"], rel=0.1)
    # First-year recoveries alone are tags x survival x harvest x scanned x detection.
    assert 1 < table["recoveries"]["ample"] / (30_000 * 0.6 * 0.2 * 0.3 * 0.6) < 2.2
    assert abs(table["dispersal_narrowing"]["token"]) < 0.15
    assert "cheapest programme with 10% narrowing of the dispersal bands is 'ample'" in repr(study)
    assert "none can identify a regime effect" in repr(study)
