import csv
import json
import re
import shutil
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from markupsafe import escape

import strayfit
from strayfit import InputError
from strayfit.reporting.appendix import appendix_sections
from strayfit.reporting.figures.places import positions
from strayfit.reporting.figures.style import canvas, distinct, drawn
from strayfit.reporting.first_screen import capacity_table, status_table
from strayfit.reporting.page import Section, items_of, write_page
from strayfit.reporting.panel_report import panel_sections
from strayfit.reporting.placing import placed
from strayfit.reporting.terminal import first_screen
from strayfit.support.records import interval, percent
from tests.support import CASES, ROOT, three_stocks

PROMISED = {
    "capacity": "regime stock median lower upper",
    "resilience": "regime stock harvest_rate median lower upper",
    "movement": "regime source destination median lower upper",
    "parameters": "component hypothesis parameter stock regime median lower upper",
    "hypotheses": "component hypothesis elpd elpd_diff se_diff weight",
    "diagnostics": "component hypothesis max_rhat min_ess divergences",
}


def pages(folder):
    names = "report.html", "appendix.html"
    return "".join((folder / name).read_text(encoding="utf-8") for name in names)


def test_the_promised_tables_and_every_figure_are_files(everything):
    run, out, _ = everything
    for name, columns in PROMISED.items():
        assert set(columns.split()) <= set(pd.read_csv(out / "tables" / f"{name}.csv"))
    assert {path.stem for path in (out / "tables").iterdir()} == set(run.tables)
    page = pages(out)
    assert "could not be drawn" not in page
    pngs, svgs = ({p.stem for p in (out / "figures").glob(kind)} for kind in ("*.png", "*.svg"))
    assert page.count("data:image/png") == len(pngs)
    assert {"trajectory", "outlook", "map", "risk_and_catch", "prior_posterior"} <= pngs == svgs
    assert not re.search(r"""(src|href)=["']?(https?:)?//""", page)


def test_tables_agree_with_the_draws(everything):
    run, _, _ = everything
    capacity = run.draws["projection"]["capacity"]
    total = np.quantile(capacity.sum("stock"), [0.5, 0.05, 0.95], axis=0, method="inverted_cdf").T
    np.testing.assert_allclose(
        run.tables["capacity"].query("stock == 'Total'")[["median", "lower", "upper"]], total
    )
    fell = (capacity.sel(regime="warm") < capacity.sel(regime="cool")).mean("draw")
    np.testing.assert_allclose(run.tables["capacity_change"]["probability_fell"][:-1], fell)
    assert set(run.tables["outcomes"].groupby(["regime", "harvest_rate"])["draws"].sum()) == {200}
    np.testing.assert_allclose(run.tables["rank_orders"].groupby("regime")["probability"].sum(), 1)
    np.testing.assert_allclose(run.tables["hypotheses"].groupby("component")["weight"].sum(), 1)


def test_simulated_data_are_labelled_everywhere(everything):
    _, out, _ = everything
    assert pages(out).count("SIMULATED DATA (") == 2
    assert "biomass" in json.loads((out / "summary.json").read_text(encoding="utf-8"))["simulated"]
    assert all(pd.read_csv(path)["simulated"].all() for path in (out / "tables").iterdir())


def test_users_text_stays_text(everything):
    _, out, hostile = everything
    page = pages(out)
    assert "<img src=x" not in page
    assert "<script>window" not in page
    cells = {
        cell
        for path in (out / "tables").iterdir()
        for row in csv.reader(path.read_text(encoding="utf-8").splitlines())
        for cell in row
    }
    assert f"'{hostile}" in cells
    assert not [cell for cell in cells if cell.startswith(("=", "+", "@"))]


def test_posterior_nc_alone_is_the_whole_run(everything):
    run, out, _ = everything
    loaded = strayfit.load(out / "posterior.nc")
    assert (loaded.spec.model_dump(), loaded.provenance) == (run.spec.model_dump(), run.provenance)
    for ours, theirs in ((loaded.tables, run.tables), (loaded.inputs, run.inputs)):
        assert list(ours) == list(theirs)
        for name, table in theirs.items():
            pd.testing.assert_frame_equal(
                ours[name], table.reset_index(drop=True), check_dtype=len(table) > 0
            )
    xr.testing.assert_equal(loaded.draws, run.draws)


@pytest.mark.parametrize(
    ("version", "model"), [(1, "mass_balance"), (2, "state_space"), (3, "state_space")]
)
def test_a_stored_run_opens_and_rebuilds_its_report(tmp_path, version, model):
    folder = ROOT / "tests" / "stored" / f"format-{version}"
    run, stored = strayfit.report(folder / "posterior.nc", tmp_path), folder / "capacity.csv"
    assert run.spec.population.model == strayfit.load(tmp_path).spec.population.model == model
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "tables" / "capacity.csv"), pd.read_csv(stored)
    )
    assert str(escape(run.findings[0])) in pages(tmp_path)
    assert "could not be drawn" not in pages(tmp_path)
    assert set(strayfit.simulate(run).tables) >= {"biomass", "releases", "recoveries"}


def test_other_files_are_refused(tmp_path):
    xr.Dataset(attrs={"format_version": 99}).to_netcdf(tmp_path / "posterior.nc", engine="h5netcdf")
    with pytest.raises(InputError, match=r"format 99.*Upgrade"):
        strayfit.load(tmp_path)
    (tmp_path / "posterior.nc").write_text("not netCDF")
    with pytest.raises(InputError, match="not a whole strayfit run"):
        strayfit.load(tmp_path)


@pytest.mark.parametrize(
    ("absent", "has", "lacks"),
    [
        (["dispersal_rates", "strays", "distances"], "capacity", "movement"),
        (["strays"], "capacity", "raw_movement"),
        (["distances"], "movement", "raw_movement"),
        (["biomass"], "movement", "capacity"),
        (["biomass", "dispersal_rates"], "stray_pattern", "movement"),
        (["biomass", "strays", "distances", "stocks"], "dispersal_curve", "movement"),
    ],
)
def test_some_tables_run_the_parts_that_they_support(fabricate, tmp_path, absent, has, lacks):
    few = {"recruitment": {"hypotheses": ["ricker"]}, "projection": {"harvest_step": 0.2}}
    run = fabricate("example", tmp_path, data={key: [] for key in absent}, **few)
    assert has in run.tables
    assert lacks not in run.tables
    assert (tmp_path / "report.html").is_file()


def test_a_change_of_unit_changes_no_conclusion(fabricate):
    spec = strayfit.load_spec("example").changed(
        recruitment={"hypotheses": ["ware"]}, projection={"harvest_step": 0.1}
    )
    masses = ("stocks", "biomass", "dispersal_rates")
    in_kt = {
        key: [s.model_dump() | {"unit": "kt"} for s in getattr(spec.data, key)] for key in masses
    }
    kt, tonnes = fabricate(spec), fabricate(spec, unit="t", data=in_kt)
    np.testing.assert_allclose(
        tonnes.tables["capacity"]["median"], 1000 * kt.tables["capacity"]["median"], rtol=1e-4
    )
    pd.testing.assert_frame_equal(tonnes.tables["risk"], kt.tables["risk"], atol=0.003)
    pd.testing.assert_frame_equal(tonnes.tables["hypotheses"], kt.tables["hypotheses"], atol=1e-4)


def test_the_first_screen_is_short_and_no_statement_is_lost(everything):
    run, out, _ = everything
    page, report = pages(out), (out / "report.html").read_text(encoding="utf-8")
    prose = re.sub(r"(?s)<(style|script|table).*?</\1>|<[^>]*>", " ", report)
    assert 200 < len(prose.split()) <= 1500
    for text in run.tables["statements"]["text"]:
        # Merged warnings give the label that they share once, and start each with a capital.
        label, _, finding = text.partition(": ")
        assert str(escape(label[1:])) in page
        assert str(escape(finding[1:])) in page
    assert not re.search(r"\b(inf|nan)%|infinite kt", re.sub(r"base64,\S+", "", page))


def test_the_first_table_by_hand(everything):
    run = everything[0]
    row = pd.concat([status_table(run).rows.iloc[1], capacity_table(run).rows.iloc[1, 1:]])
    below = run.tables["advice"].query("stock == 'GS'")["below_limit"]
    assert (row["Stock"], row["Below it now"]) == ("GS", percent(below.item()))
    assert row["Capacity, warm"].replace("*", "") == interval(run.tables["capacity"].iloc[7])


def test_a_failed_fit_is_on_top_and_has_its_chains_drawn(everything, tmp_path):
    run = everything[0]
    diagnostics = run.tables["diagnostics"].assign(converged=lambda rows: rows.index != 0)
    failure = pd.DataFrame(
        [["warnings", "fail", "Do not use these.", "", ""]],
        columns=run.tables["statements"].columns,
    )
    said = run.tables["statements"].query("not (section == 'warnings' and verdict == 'fail')")
    tables = {
        "diagnostics": diagnostics,
        "statements": pd.concat([said, failure], ignore_index=True),
    }
    failed = replace(run, tables=run.tables | tables)
    sections = panel_sections(failed, placed(failed)) + appendix_sections(failed, placed(failed))
    assert list(sections[0].statements["text"]) == ["Do not use these."]
    (plot,) = [
        item for item in items_of(sections) if getattr(item, "name", "").startswith("chains")
    ]
    assert len(plot.draw().axes) == 6
    assert first_screen(failed).split("\n\n")[1] == "Do not use these."


def test_the_workbook_has_every_table_with_text_as_text(everything):
    run, out, hostile = everything
    book = openpyxl.load_workbook(out / "tables.xlsx", read_only=True)
    assert book.sheetnames == ["Contents", *run.tables]
    rows = list(book["capacity"].iter_rows(min_row=2))
    assert (rows[4][1].value, rows[4][1].data_type) == (hostile, "s")
    assert [row[2].value for row in rows] == pytest.approx(list(run.tables["capacity"]["median"]))


def test_long_names_stay_distinct():
    names = [
        f"Northern British Columbia {area} spawning aggregate" for area in ("Area 3", "Area 4")
    ]
    assert distinct(names, 18) == ["…rea 3 spawning a…", "…rea 4 spawning a…"]
    assert (
        len(
            set(
                distinct(
                    ["x" * 40 + end + "x" * 40 for end in ("a" * 30 + "1", "a" * 30 + "2", "b")], 18
                )
            )
        )
        == 3
    )


def test_the_map_follows_coordinates_or_else_distances():
    dataset = three_stocks().template()
    points, _ = positions(dataset)
    np.testing.assert_allclose(
        np.linalg.norm(points - points[:, None], axis=-1), dataset.distances, atol=1e-3
    )
    stocks = dataset.tables["stocks"].assign(latitude=60.0, longitude=[179, -179, -175])
    np.testing.assert_allclose(positions(dataset.with_tables(stocks=stocks))[0][:, 0], [0, 1, 3])


def test_a_figure_that_fails_is_named_and_costs_no_fit(fabricate, tmp_path, monkeypatch):
    def broken(run):
        raise ZeroDivisionError("division by zero")

    monkeypatch.setattr("strayfit.reporting.figures.places.flow_map", broken)
    with pytest.warns(UserWarning, match="The figure map is missing"):
        run = fabricate(CASES / "unknown-area-is-a-stock" / "spec.toml", tmp_path)
    assert "<code>map</code> could not be drawn" in pages(tmp_path)
    monkeypatch.setattr("strayfit.results.folders.write_pages", lambda *_: broken(run))
    with pytest.raises(ZeroDivisionError):
        run.save(tmp_path / "other")
    assert list(strayfit.load(tmp_path / "other").tables) == list(run.tables)


def test_a_run_in_a_notebook(everything):
    run, _, hostile = everything
    assert len(run.plot("trajectory").axes) == 5
    with pytest.raises(InputError, match="trajectory"):
        run.plot("trajectry")
    assert "Advised rate" in run._repr_html_()
    assert hostile not in run._repr_html_()


def test_a_refit_leads_with_status_and_advice(fabricate, tmp_path):
    shutil.copytree(CASES / "refit-hides-safe-harvest", tmp_path, dirs_exist_ok=True)
    few = {"recruitment": {"hypotheses": ["ricker"]}, "projection": {"harvest_step": 0.25}}
    runs = []
    for year in (2023, 2024):
        shutil.copy(tmp_path / f"stocks_{year}.xlsx", tmp_path / "stocks.xlsx")
        runs.append(fabricate(tmp_path / "spec.toml", tmp_path / "out", **few))
    changes = pd.read_csv(tmp_path / "out" / "changes" / "changes.csv").query("stock == 'South'")
    assert list(changes["quantity"][:6]) == [
        *("spawners", "limit", "below_limit", "long_run_rate", "advised_rate", "catch")
    ]
    rates = [run.tables["advice"].query("stock == 'South'")["advised_rate"].item() for run in runs]
    assert list(changes.iloc[4][["before", "after"]]) == pytest.approx(rates, nan_ok=True)
    page = pages(tmp_path / "out")
    assert page.index("→") < page.index("Capacity and resilience")
    assert "Tables that changed" in page
    assert "Settings that changed" not in page


def test_one_stock_has_no_total(fabricate, tmp_path):
    fabricate(CASES / "lower-limit-zero" / "spec.toml", tmp_path)
    assert "<td>Total" not in pages(tmp_path)
    assert "could not be drawn" not in pages(tmp_path)


def test_a_command_in_advice_is_set_as_code_and_stays_text(tmp_path):
    said = pd.DataFrame({"verdict": ["warning"], "text": "Stale.", "advice": "Run `a <b>` again."})
    write_page(tmp_path / "page.html", "", "", "", [Section("Checks", statements=said)])
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<em>Run <code>a &lt;b&gt;</code> again.</em>" in page


def test_millions_are_written_out_on_an_axis_and_years_are_not():
    figure, axes = canvas()
    axes.plot([1990, 2010], [0, 2.4e6])
    drawn(lambda: figure, simulated=False)
    assert "2,000,000" in [label.get_text() for label in axes.get_yticklabels()]
    assert "2000.0" in [f"{float(label.get_text())}" for label in axes.get_xticklabels()]
