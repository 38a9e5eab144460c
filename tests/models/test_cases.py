"""Real fits to small simulated cases, against the truths that they were simulated from."""

import re

import numpy as np
import pandas as pd
import pytest

import strayfit
from strayfit.simulation.tagged_fish import Programme
from tests.support import BRIEF, CASES


def fitted(case, out=None, **changes):
    spec = strayfit.load_spec(CASES / case / "spec.toml").changed(sampler=BRIEF, **changes)
    return strayfit.run(spec, out, quick=True, progress=False)


def staying(run):
    return run.tables["movement"].query("source == destination").set_index("source")


@pytest.mark.parametrize(
    ("case", "truth"),
    [
        ("weeks-at-large-as-a-year", 0.7),
        ("first-step-not-a-year", 0.8),
        ("unlisted-year-fully-scanned", 0.8),
        ("unknown-area-is-a-stock", 0.9),
    ],
)
def test_staying(case, truth):
    run = fitted(case)
    np.testing.assert_allclose(staying(run)["median"], truth, atol=0.025)
    assert not any(text.startswith("Tag recoveries") for text in run.warnings)


def test_whole_years_on_weeks_at_large_earn_a_warning():
    run = fitted("weeks-at-large-as-a-year", tags={"steps_per_year": 1, "movement_varies": False})
    assert staying(run)["lower"].min() > 0.8
    assert any("out for one year were out for about" in text for text in run.warnings)


def test_a_year_that_was_not_searched_as_stated_is_a_misfit():
    found = pd.read_csv(CASES / "unknown-area-is-a-stock" / "recoveries.csv")
    cells = found[["stock", "year"]].query("stock != 'Unknown'").drop_duplicates()
    sampling = cells.assign(harvest_rate=0.2, scanned=1.0)
    data = {"recoveries": found.query("year != 2003"), "sampling": sampling}
    said = " ".join(fitted("unknown-area-is-a-stock", data=data).warnings)
    assert re.search(r"0 were found in \w+ 2003, against \d+. Most likely search effort", said)


def test_an_area_without_releases_is_predicted_and_warned_of():
    run = fitted("area-without-releases")
    alder = staying(run).loc["Alder"]
    assert 1 - alder["lower"] > 5 * (1 - alder["upper"])  # 70 strays alone would fix it to a fifth
    assert staying(run)["predicted"].to_dict() == {"Alder": False, "Birch": True}
    assert any("rests on the prior" in text for text in run.warnings)


def test_no_recoveries_in_the_first_year_still_give_a_report(tmp_path):
    fitted("no-first-year-recoveries-crash", tmp_path)
    assert "629 (100%) are fitted" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "could not be drawn" not in (tmp_path / "appendix.html").read_text(encoding="utf-8")


def test_fish_that_move_in_continuous_time():
    truth = Programme.random(3, 11, rng := np.random.default_rng(1))
    spec = {"data": truth.tables(4000, rng), "sampler": BRIEF}
    moves = strayfit.run(spec, progress=False).tables["movement"]
    found = moves.pivot(index="source", columns="destination", values="median")
    np.testing.assert_allclose(found, truth.yearly_movement, atol=0.04)


def test_a_regime_without_data_gets_no_verdict():
    (row,) = fitted("regime-without-data").tables["questions"].itertuples()
    assert (row.answer, np.isnan(row.median)) == ("cannot tell", True)
    assert "No fish were tagged in early" in row.evidence
    assert "rule out" not in row.evidence


def test_an_index_does_not_blame_survival_for_a_fall_in_recruitment():
    (row,) = fitted("index-survival-false-yes").tables["questions"].itertuples()
    assert row.answer == "cannot tell"
    assert "no recruits were counted" in row.evidence.lower()
