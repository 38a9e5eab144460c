"""A run is replaced whole or not at all, and none is lost."""

import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import pandas as pd
import pytest

import strayfit
from strayfit import InputError
from tests.support import CASES, ROOT, fabricated_sample


def contents(folder, without=""):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    named = {path.relative_to(folder): path for path in files}
    hidden = {".strayfit", without}
    return {name: path.read_bytes() for name, path in named.items() if not hidden & set(name.parts)}


def zero(file, start, count):
    with Path(file).open("r+b") as opened:
        opened.seek(start)
        opened.write(bytes(count))


def test_a_bare_run_takes_the_spec_here_and_other_stocks_cost_it_nothing(case, shell):
    case("another-run-replaces-yours")
    assert shell("run --quick")[0] == 0
    assert strayfit.load("out").dataset.stocks == ["Alder", "Birch", "Cedar"]
    assert "Alder" in shell("check")[1]
    shutil.copytree("out", "mine")

    shutil.copytree(CASES / "damaged-posterior-is-used", "other")
    code, said = shell("run other --quick")
    assert (code, "of other stocks, so it is kept in" in said) == (0, True)
    assert contents("out/kept/1") == contents("mine")
    assert "since_last_run" not in strayfit.load("out").tables

    code, said = shell("report out --out mine")
    assert (code, "holds a different run" in said) == (2, True)
    assert contents("out/kept/1") == contents("mine")


def test_lone_stocks_of_one_name_are_told_apart_by_their_series(case):
    case("damaged-posterior-is-used")
    outline = strayfit.run(quick=True, progress=False).outline
    biomass = outline.inputs["biomass"]

    def times(*columns):
        changed = biomass.assign(**{name: 1.1 * biomass[name] for name in columns})
        return replace(outline, inputs=outline.inputs | {"biomass": changed})

    assert outline.has_the_stocks_of(times("spawners", "recruits"))  # a new assessment
    assert not outline.has_the_stocks_of(times("spawners", "recruits", "catch"))
    assert not outline.has_the_stocks_of(replace(outline, simulated=True))


def test_a_rerun_with_a_new_reference_harvest_says_what_changed(case, shell):
    case("rerun-new-reference-harvest")
    assert shell("run spec.toml --quick")[0] == shell("run edited.toml --quick")[0] == 0
    assert "reference_harvest" in Path("out/changes/diff.html").read_text(encoding="utf-8")
    assert "Since the last run" in Path("out/report.html").read_text(encoding="utf-8")
    assert shell("report out")[0] == 0
    assert not Path("out/kept").exists()


def test_a_run_that_fails_is_written_beside_one_that_did_not(case, shell, monkeypatch):
    case("rerun-new-reference-harvest")
    shell("run spec.toml --quick")
    before = contents("out")

    with monkeypatch.context() as patch:
        patch.setattr("strayfit.results.folders.write_workbook", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError) as fault:
            shell("run edited.toml --quick")
    assert "unfinished" in fault.value.__notes__[0]
    assert contents("out", without="unfinished") == before
    assert strayfit.load("out/unfinished").spec.projection.reference_harvest == 0.3
    shutil.rmtree("out/unfinished")

    def diverging(*arguments):
        drawn = fabricated_sample(*arguments)
        drawn.statistics["diverging"][0] = True
        return replace(drawn, divergences=1)

    with monkeypatch.context() as patch:
        patch.setattr("strayfit.inference.fitting.sample", diverging)
        code, said = shell("run edited.toml --quick --no-cache")
    assert code == 3
    assert "did not converge, so it is written to" in said
    assert f"Report: {Path('out/unconverged/report.html')}" in said
    assert contents("out", without="unconverged") == before
    assert not strayfit.load("out/unconverged").converged

    assert shell("run edited.toml --quick")[0] == 0
    assert not Path("out/unconverged").exists()


def test_a_damaged_run_is_refused_and_can_be_made_again(case, shell):
    case("damaged-posterior-is-used")
    shell("run --quick")
    whole = Path("out/posterior.nc").read_bytes()
    with h5py.File("out/posterior.nc") as file:
        draws, table = (file[name].id.get_offset() for name in ("mixture/last_fish", "tables/risk"))
        directory = h5py.h5o.get_info(file["mixture"].id).addr
    setting = whole.index(b'"low_fraction":0.3') + len('"low_fraction":0.')
    Path("alone").mkdir()
    damage = {draws: bytes(64), table + 40: b"x", setting: b"6", directory: b"0"}
    damage |= {whole.rindex(b"GCOL") + 16: bytes(512), len(whole) - 64: bytes(64)}  # text; the end
    for start, new in damage.items():
        Path("alone/posterior.nc").write_bytes(whole[:start] + new + whole[start + len(new) :])
        code, said = shell("outlook alone")
        assert (code, "this is not a whole strayfit run" in said) == (2, True)

    zero("out/posterior.nc", directory, 512)
    code, said = shell("run --quick")
    assert (code, "no comparison with the earlier run" in said) == (0, True)
    assert Path("out/kept/1/report.html").is_file()
    assert strayfit.load("out").converged


def test_a_run_with_no_checksums_is_held_to_its_folders_record(case):
    case("damaged-posterior-is-used")
    strayfit.report(ROOT / "tests/stored/format-1", "out")
    with h5py.File("out/posterior.nc") as file:
        start = file["mixture/net_survival"].id.get_offset()
    zero("out/posterior.nc", start, 64)
    with pytest.raises(InputError, match="not a whole strayfit run"):
        strayfit.load("out")


def test_outputs_hold_no_absolute_path_nor_the_text_of_rows_left_out(case):
    here = case("absolute-path-in-outputs")
    rows = pd.read_csv("biomass.csv").assign(survey_by="ours", skipper="Zebedee")
    theirs = rows.head(3).assign(stock="Xanadu", survey_by="Yggdrasil")
    sources = []
    for name, part in (("a", rows["stock"] == "Alder"), ("b", rows["stock"] != "Alder")):
        (file := here / name / "biomass.csv").parent.mkdir()
        table = pd.concat([rows[part], theirs]).to_csv(index=False)
        file.write_text(f"Confidential Quixote\n\n{table}\nChecked by Wilhelmina\n")
        sources.append({"path": str(file), "only": {"survey_by": "ours"}})
    spec = strayfit.load_spec().changed(data={"biomass": sources})
    strayfit.check(spec, "out/checked")
    strayfit.run(spec.changed(data={"biomass": "biomass.csv"}), "out", quick=True, progress=False)
    run = strayfit.run(spec, "out", quick=True, progress=False)

    assert list(run.tables["input_accounts"]["file"]) == ["biomass.csv", "biomass.csv (2)"]
    assert run.spec.data.biomass[0].path == sources[0]["path"]  # so it can still be run again
    assert Path("out/changes/diff.html").is_file()
    private = [here.name, "Zebedee", "Xanadu", "Yggdrasil", "Quixote", "Wilhelmina"]
    found = [(f, w) for f, text in contents("out").items() for w in private if w.encode() in text]
    assert not found
