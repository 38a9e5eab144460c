"""The report's three curves with their data, and what a panel cites."""

import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import strayfit
from strayfit.cohorts import Cohorts
from strayfit.movement import Movement
from strayfit.reporting.figures.style import drawn, legend, name_ticks, panels
from strayfit.reporting.terminal import first_screen
from strayfit.summaries.fits.priors import parameters_by_prior
from strayfit.summaries.stocks.curves import _gap_between_regimes
from strayfit.summaries.tags import tag_points
from tests.support import CASES, spec_of


def test_tags_are_corrected_for_harvest_scanning_and_a_stock_that_nobody_searched(
    tmp_path, fabricate, monkeypatch
):
    spec = spec_of(
        tmp_path,
        {"dispersal": {"hypotheses": ["constant"]}, "distance": {"hypotheses": ["none"]}},
        distances="source,destination,km\nA,B,100\nA,C,200\nB,C,150\n",
        releases="code,stock,year,released\nx,A,2000,5000\ny,A,2001,5000\n",
        recoveries="code,stock,year,count\nx,A,2001,40\nx,B,2001,3\nx,C,2001,4\nx,B,2002,9\n"
        "y,A,2002,30\ny,B,2002,2\n",
        sampling="stock,year,harvest_rate,scanned\nA,2001,0.2,1\nB,2001,0.1,0.5\nC,2001,0.2,0.5\n"
        "A,2002,0.1,1\nB,2002,0.2,0.2\nC,2002,0.2,0\n",
    )
    dataset = strayfit.check(spec, progress=False).dataset
    moves = tag_points.first_moves(dataset, Cohorts.of(dataset))
    np.testing.assert_allclose(moves.expanded, [[200, 60, 40], [300, 50, 0]])

    monkeypatch.setattr(tag_points, "_detection", lambda *_: np.array([1, 0.5, 1]))
    tables = fabricate(spec).tables
    # In 2002 only half of the strays could be seen, since they go anywhere alike.
    rates = tables["dispersal_points"]
    np.testing.assert_allclose(rates["rate"], [160 / 360, 200 / 500])
    assert rates["fish"].tolist() == [47, 32]
    routes = tables["distance_points"].query("source != destination").set_index("destination")
    assert routes["share"].to_dict() == pytest.approx({"B": 220 / 360, "C": 40 / 160})
    assert set(routes["fish"]) == {9}


def test_the_report_has_the_three_curves_and_the_halving_distance(everything):
    run, out, _ = everything
    page = (out / "report.html").read_text(encoding="utf-8")
    for name in ("dispersal", "distance", "recruitment", "fishing"):
        assert f"<code>{name}.png</code>" in page
    assert "halves with each further" in page
    decay = run.draws["mixture"]["decay"].sel(regime="warm", source="GS")
    row = run.tables["halving_distance"].query("regime == 'warm' and source == 'GS'")
    assert np.log(2) / row["median"].item() == pytest.approx(
        float(decay[decay > 0].median()), rel=0.02
    )

    points = run.tables["dispersal_points"].query("stock == 'WCVI'")
    marks = run.plot("dispersal").axes[0].collections[-1]
    np.testing.assert_allclose(marks.get_offsets(), points[["spawners", "rate"]])
    assert np.ptp(marks.get_sizes() / points["fish"]) < 1e-9


def test_a_panel_can_cite_it(everything):
    run, out, _ = everything
    for name, prefix in (("report.html", ""), ("appendix.html", "A")):
        page = (out / name).read_text(encoding="utf-8")
        assert f"Run on {run.provenance['created'][:10]} with strayfit 0." in page
        assert "cool, 1945-1976; warm, 1977-2004" in page
        assert "GS, Georgia Strait" in page
        for kind, tag in (("Figure", "<img"), ("Table", "<table")):
            numbers = re.findall(rf"<strong>{kind} {prefix}(\d+)\.", page)
            assert numbers == [str(n + 1) for n in range(len(numbers))]
            assert len(numbers) >= page.count(tag) > 2


def test_every_prior_is_listed_under_the_name_that_sets_it(fabricate):
    wide = {"distribution": "Beta", "alpha": 3, "beta": 4}
    run = fabricate(
        "example",
        priors={"dispersal_ceiling": wide},
        life_history={"steepness": {"GS": {"mean": 0.8, "sd": 0.1}}},
    )
    priors = run.tables["priors"]
    ceiling = priors.set_index("prior").loc["dispersal_ceiling"]
    assert (ceiling["distribution"], ceiling["parameters"]) == ("Beta(alpha=3, beta=4)", "ceiling")
    steepness = priors[priors["prior"] == "life_history.steepness"].set_index("default")
    assert "mean=0.8, sd=0.1" in steepness.loc[False, "distribution"]
    assert "of GS," in steepness.loc[False, "meaning"]
    assert "mean=0.66" in steepness.loc[True, "distribution"]

    from strayfit.results.pymc_view import fitted_model

    having = parameters_by_prior(fitted_model(run, "dispersal", "density"))
    assert having["dispersal_spread"] == ["intercept_stock_sd", "slope_stock_sd"]


def test_a_stock_that_is_fished_at_another_rate_is_named(fabricate, tmp_path):
    run = fabricate(CASES / "relative-harvest-unlabelled" / "spec.toml", tmp_path)
    screen = " ".join(first_screen(run).split())
    assert "a harvest rate of 20%, but with Cedar at 5%" in screen
    assert screen.count("at 20%") == 0
    assert "but with Cedar at 5%" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_no_label_is_cut_off_and_no_two_panels_meet():
    def draw():
        figure, each = panels(list("abcde"), "Across", "Up")
        for size, (_, axes) in zip((1, 1e6, 3e4, 0.001, 50), each, strict=True):
            axes.plot(pd.Series([0, size, 0]))
            name_ticks(axes, ["A long name of a stock", "Another, of a river", "A third one"])
        legend(figure, ["one", "two", "three"], columns=2)
        return figure

    figure = drawn(draw, simulated=True)
    figure.draw_without_rendering()
    boxes = [part.get_tightbbox() for part in (*figure.axes, *figure.legends, *figure.texts)]
    for number, box in enumerate(boxes):
        assert figure.bbox.padded(1).contains(*box.p0) and figure.bbox.padded(1).contains(*box.p1)
        assert not any(box.padded(-1).overlaps(other) for other in boxes[:number])


@pytest.mark.parametrize(
    ("intercepts", "slope", "said"),
    [([-3, -1], 0, "lies within one regime"), ([-4, -4], 0.08, "mostly because their spawners")],
)
def test_a_gap_between_regimes_is_put_down_to_spawners_or_doubted(intercepts, slope, said):
    intercept = np.tile(np.array(intercepts, float)[None, :, None], 5)
    movement = Movement(
        np.array([0.8]), np.array([False]), intercept, np.full_like(intercept, slope), None
    )
    posterior = SimpleNamespace(dataset=strayfit.check("example").dataset, movement=movement)
    (statement,) = _gap_between_regimes(posterior).statements
    assert said in statement.text
