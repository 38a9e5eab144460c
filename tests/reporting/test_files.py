from pathlib import Path

import pytest

import strayfit
from strayfit import InputError
from strayfit.support import files
from tests.support import spec_of


def write(folder, contents):
    with files.replacing(folder, "run") as stage:
        for name, text in contents.items():
            (stage / name).parent.mkdir(exist_ok=True)
            (stage / name).write_text(text)


def visible(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and ".strayfit" not in path.parts)
    return {path.relative_to(folder).as_posix(): path.read_text() for path in paths}


OLD = {"report.html": "old", "tables/a.csv": "old", "tables/gone.csv": "old"}
NEW = {"report.html": "new", "tables/a.csv": "new", "tables/added.csv": "new"}


def test_our_old_files_go_and_the_users_stay(tmp_path):
    write(tmp_path, OLD)
    (tmp_path / "tables" / "mine.csv").write_text("mine")
    write(tmp_path, NEW)
    assert visible(tmp_path) == NEW | {"tables/mine.csv": "mine"}


def test_a_failure_while_writing_leaves_the_previous_run_whole(tmp_path):
    write(tmp_path, OLD)
    with pytest.raises(ZeroDivisionError), files.replacing(tmp_path, "run") as stage:
        (stage / "report.html").write_text(str(1 / 0))
    assert visible(tmp_path) == OLD


@pytest.mark.parametrize("failing", range(8))
@pytest.mark.parametrize("how", ["interrupted", "locked", "killed"])
def test_so_does_a_failure_at_any_rename(tmp_path, monkeypatch, failing, how):
    write(tmp_path, OLD)
    rename, calls = Path.replace, iter(range(100))

    def unreliable(source, target):
        if next(calls) == failing:
            if how == "killed":
                monkeypatch.setattr(files, "_undo", lambda folder: None)
            raise (
                PermissionError(13, "in use", str(source)) if how == "locked" else KeyboardInterrupt
            )
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", unreliable)
    with pytest.raises(InputError if how == "locked" else KeyboardInterrupt):
        write(tmp_path, NEW)
    monkeypatch.undo()
    if how == "killed":
        files.recover(tmp_path)
    assert visible(tmp_path) == OLD


@pytest.mark.parametrize("name", ["report.html", "tables/added.csv"])
def test_a_file_that_we_did_not_write_is_never_replaced(tmp_path, name):
    (tmp_path / "tables").mkdir()
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        write(tmp_path, NEW)
    assert visible(tmp_path) == {name: "mine"}


def test_a_run_refuses_a_users_report_before_it_samples(tmp_path, monkeypatch):
    (tmp_path / "report.html").write_text("mine")
    monkeypatch.setattr("strayfit.inference.fitting.sample", lambda *_: pytest.fail("it sampled"))
    with pytest.raises(InputError, match="exists already"):
        strayfit.run("example", tmp_path, progress=False)


def test_a_full_disk_is_one_line_and_leftovers_are_cleared(tmp_path):
    write(tmp_path, OLD)
    (tmp_path / ".strayfit" / "new-killed").mkdir()
    full = pytest.raises(InputError, match="cannot write here: No space left")
    with full, files.replacing(tmp_path, "run"):
        raise OSError(28, "No space left on device")
    assert visible(tmp_path) == OLD
    assert not list(tmp_path.glob(".strayfit/new-*"))


def test_changes_go_with_the_run_that_they_describe(tmp_path, fabricate):
    spec = spec_of(tmp_path, dispersal_rates="stock,year,rate\nA,1990,0.1\nB,1990,0.2\n")
    fabricate(spec, out := tmp_path / "out")
    with files.replacing(out / "changes", "diff") as stage:
        (stage / "changes.html").write_text("old")
    (out / "posterior.nc").unlink()
    fabricate(spec, out)
    assert not (out / "changes").exists()
