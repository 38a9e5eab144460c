"""The manual's specs, followed to the letter."""

import json
import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import strayfit
from strayfit import InputError
from tests.support import ROOT, three_stocks


def first_toml(page):
    return re.search(r"```toml\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)[1]


def test_the_comparison_replaces_sections_of_the_starting_spec(tmp_path):
    path, block = strayfit.init(tmp_path), first_toml("compare.md")
    text = path.read_text()
    path.write_text(text + block)
    with pytest.raises(InputError, match=r"(?i)merge"):
        strayfit.check(path)
    for section in tomllib.loads(block):
        text = re.sub(rf"(?ms)^\[{section}\].*?(?=^\[|\Z)", "", text)
    path.write_text(text + block)
    planned = strayfit.check(path).planned
    assert planned["comparison"] == ["every hypothesis"]
    assert planned["population"] == ["blend / regime_by_stock"]


def test_the_tutorial_from_a_workbook_to_a_refit(tmp_path, fabricate):
    world = three_stocks(tags={"years": 4, "released": 6000}, rates=[], strays=[])
    tables = strayfit.simulate(world).tables
    tonnes = {"spawners": "SSB (t)", "catch": "Landings (t)", "recruits": "Recruitment (t)"}
    headers = {"stock": "Region", "year": "Year", "code": "CWT no.", "count": "Fish found"}
    tables["biomass"][list(tonnes)] *= 1000
    (tmp_path / "spec.toml").write_text(first_toml("tutorial.md"))
    few = {"recruitment": {"hypotheses": ["ricker"]}, "dispersal": {"hypotheses": ["constant"]}}
    for last in (2009, 2010):
        with pd.ExcelWriter(tmp_path / "stocks.xlsx") as book:
            for key, sheet in (
                ("biomass", "Assessment"),
                ("releases", "Releases"),
                ("recoveries", "Recoveries"),
            ):
                rows = tables[key][tables[key]["year"] <= last].rename(columns=headers | tonnes)
                rows.to_excel(book, sheet_name=sheet, index=False)
        run = fabricate(
            tmp_path / "spec.toml", tmp_path / "out", projection={"harvest_step": 0.25}, **few
        )
    assert run.inputs["biomass"]["catch"].sum() == pytest.approx(
        tables["biomass"]["catch"].sum() / 1000
    )
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert page.index("Tables that changed: biomass") < page.index("Capacity and resilience")


def test_the_refit_with_a_season_of_biomass_and_tags(tmp_path, fabricate):
    path, out = strayfit.init(tmp_path, tags=True), tmp_path / "out"
    few = {"dispersal": {"hypotheses": ["density"]}, "companions": {"straying": False}}
    assert fabricate(path, out, **few).tables["trajectory"]["year"].max() == 2004
    text = re.sub(r'# ("\w+_2005.csv")', r"\1", path.read_text())
    shown = re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / "refit.md").read_text(), re.DOTALL)[1]
    assert tomllib.loads(shown).items() <= tomllib.loads(text)["data"].items()
    path.write_text(text)

    for _ in range(2):  # with nothing new, the second run keeps what the first said
        run = fabricate(path, out, **few)
        season = run.tables["new_season"]
        assert set(season["year"]) == {2005} == {run.tables["trajectory"]["year"].max()}
        observed = season.groupby("kind")["observed"].sum()
        assert observed["route"] == pd.read_csv(tmp_path / "recoveries_2005.csv")["count"].sum()
        spawners = pd.read_csv(tmp_path / "biomass_2005.csv")["spawners"]
        assert observed["spawners"] == pytest.approx(spawners.sum())
        page = (out / "report.html").read_text(encoding="utf-8")
        for part in ("Tables that changed: biomass and recoveries", "new_season.png", "→"):
            assert page.index(part) < page.index("Capacity and resilience")


def test_every_link_leads_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), ROOT / "reports" / "README.md"]:
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), (page, file)
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
                slugs = [
                    re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
                ]
                assert anchor in slugs, (page, file, anchor)


def test_the_notebook(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cells, names = json.loads((ROOT / "docs" / "refit.ipynb").read_text())["cells"], {}
    for cell in cells:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    staying = names["changes"].query("quantity == 'staying'")
    biomass = pd.read_csv(names["folder"] / "biomass.csv").query("year >= 1999")
    leaving = 0.33 / (1 + 17.7 * np.exp(-0.082 * biomass["spawners"]))  # data/simulated/world.toml
    truth = 1 - leaving.groupby(biomass["stock"]).mean()
    np.testing.assert_allclose(staying["after"], truth[staying["stock"]], atol=0.06)
    assert "yes" not in set(names["compared"].tables["questions"]["answer"])
    assert (tmp_path / "out" / "notebook" / "report.html").is_file()
