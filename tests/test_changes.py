from dataclasses import replace

import numpy as np
import pytest

import strayfit


def test_a_run_against_itself_and_against_another_seed(three):
    _, spec, run = three
    same = strayfit.diff(run, run)
    assert same.tables["changed_inputs"].empty
    assert set(same.tables["changes"]["verdict"]) == {"unchanged"}

    reseeded = strayfit.diff(run, strayfit.run(spec, seed=2, progress=False))
    assert list(reseeded.tables["changed_inputs"]["item"]) == ["seed"]
    verdicts = reseeded.tables["changes"]["verdict"]
    assert (verdicts == "changed").mean() < 0.02
    assert (verdicts == "within Monte Carlo error").mean() > 0.5


def test_new_tags_narrow_the_bands_and_the_page_says_so(tmp_path):
    spec = strayfit.load_spec(strayfit.init(tmp_path, tags=True)).changed(
        data={"biomass": []},
        dispersal={"hypotheses": ["regime"]},
        tags={"movement_varies": False},  # or a few years could say little of the mean
        companions={"straying": False},
        sampler={"chains": 2, "draws": 300, "tune": 250, "lengthen": 1},
    )
    historical = spec.changed(data={"releases": [], "recoveries": [], "sampling": []})
    before = strayfit.run(historical, tmp_path / "out", quick=True, progress=False)
    after = strayfit.run(spec, tmp_path / "out", quick=True, progress=False)
    found = strayfit.diff(before, after).tables
    assert {"releases", "recoveries"} <= set(found["changed_inputs"]["item"])
    staying = found["changes"].query("quantity == 'staying' and regime == 'warm'")
    assert staying["narrowing"].median() > 0.4
    assert "changed" in set(staying["verdict"])
    assert "narrower" in (tmp_path / "out" / "changes" / "diff.html").read_text(encoding="utf-8")


def edited(run, **views):
    return replace(run, tables=run.tables | {k: view(run.tables[k]) for k, view in views.items()})


def moved(rows, stock, share):
    """With this stock's late median moved by a share of its band's width."""
    own = rows["stock"].eq(stock) & rows["regime"].eq("late")
    return rows.assign(median=rows["median"] + own * share * (rows["upper"] - rows["lower"]))


def test_each_change_is_told_against_its_band_with_the_verdicts_that_changed(three):
    run = three[2]
    before = edited(run, advice=lambda rows: rows.assign(advised_rate=0.3, status="advised"))
    after = edited(
        run,
        capacity=lambda rows: moved(rows, "South", -0.6),
        resilience=lambda rows: moved(rows, "North", 0.2),
        advice=lambda rows: rows.assign(
            advised_rate=[0.3, 0.12, np.nan], status=["advised", "advised", "extrapolated"]
        ),
    )
    said = strayfit.diff(before, after).statements.query("verdict != 'warning'")
    _, capacity, resilience, staying, rates, verdicts = said["text"]
    assert capacity.startswith("Capacity fell in South in the late regime, from")
    assert capacity.endswith("or 60% of the width of its band.")
    assert resilience.startswith("Resilience to 20% harvest hardly moved: most in North")
    assert resilience.endswith("or 20% of the width of its band.")
    assert staying == "The chance of staying did not move beyond Monte Carlo error."
    assert rates == (
        "The advised rate went from 30% to withheld for South and from 30% to 12% for Middle."
    )
    assert verdicts == "The status of South went from 'advised' to 'extrapolated'."


def test_diff_takes_a_projection_of_a_users_draws(three, tmp_path):
    run = three[2]
    projected = strayfit.project(run, run.to_arviz("dispersal", "constant"))
    found = strayfit.diff(run, projected, tmp_path)
    rows = found.tables["changes"]
    assert not rows["verdict"].str.startswith("only").any()
    for name in ("capacity", "resilience", "advised_rate"):
        assert rows["quantity"].eq(name).any()
    after = rows.query("section == 'capacity'")["after"]
    np.testing.assert_allclose(after, projected.tables["capacity"]["median"])
    assert "Draws that changed" in (tmp_path / "diff.html").read_text(encoding="utf-8")
    with pytest.raises(strayfit.InputError, match="a diff study cannot be compared"):
        strayfit.diff(run, found)
