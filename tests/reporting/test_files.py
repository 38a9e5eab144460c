import shutil
import tempfile
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path

import h5py
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import strayfit
from strayfit import InputError
from strayfit.reporting.figures.style import Rendered
from strayfit.support import files
from tests.support import ROOT, spec_of, three_stocks


def write(folder, contents):
    with files.replacing(folder, "run") as stage:
        for name, text in contents.items():
            (stage / name).parent.mkdir(exist_ok=True)
            (stage / name).write_text(text)


def visible(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and ".strayfit" not in path.parts)
    return {path.relative_to(folder).as_posix(): path.read_text("latin-1") for path in paths}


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
        files.check_run_folder(tmp_path)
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


def no_byte_is_lost(first, again, data):
    """A user's files and edits come before a write that may be killed, and before the next."""
    with tempfile.TemporaryDirectory() as name, pytest.MonkeyPatch.context() as patch:
        first(model := Path(name) / "model")
        folder, theirs = Path(name) / "out", set()
        names = st.sampled_from(sorted({*visible(model), *NEW, "notes.txt", "kept/1/report.html"}))

        def edit(when):
            for each in data.draw(st.sets(names)):
                if (path := folder / each).exists():  # their own edit may replace an earlier one
                    theirs.discard(path.read_text("latin-1"))
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(text := f"{when} {each}")
                theirs.add(text)

        if data.draw(st.sampled_from([True, False])):
            shutil.copytree(model, folder)
        edit("before")
        rename, calls = Path.replace, count()
        killed_at = data.draw(st.integers(0, 2 * len(visible(model)) + 8))

        def dying(source, target):
            if next(calls) == killed_at:
                patch.setattr(files, "_undo", lambda folder: None)
                raise KeyboardInterrupt
            return rename(source, target)

        patch.setattr(Path, "replace", dying)
        with suppress(InputError, KeyboardInterrupt):
            again(folder)
        patch.undo()
        edit("after")
        with suppress(InputError):
            again(folder)
        assert theirs <= set(visible(folder).values() if folder.exists() else ())


@settings(max_examples=150)
@given(st.data())
def test_no_byte_of_a_users_is_lost(data):
    no_byte_is_lost(partial(write, contents=OLD), partial(write, contents=NEW), data)


@pytest.fixture(scope="module")
def commands(tmp_path_factory, fabricate):
    """Each way of writing a folder. `outlook` saves a run, and the other commands save studies."""
    folder = tmp_path_factory.mktemp("commands")
    spec = spec_of(folder, dispersal_rates="stock,year,rate\nA,1990,0.1\nB,1990,0.2\n")
    spec["dispersal"] = {"hypotheses": ["constant"]}
    run = fabricate(spec, folder / "run")
    return {
        "init": strayfit.init,
        "check": strayfit.check(spec).save,
        "simulate": strayfit.simulate(three_stocks()).save,
        "run": run.save,
        "report": partial(strayfit.report, folder / "run"),
        "diff": strayfit.diff(run, run).save,
    }


@pytest.mark.parametrize("command", ["init", "check", "simulate", "run", "report", "diff"])
@settings(max_examples=4, phases=[Phase.generate])
@given(data=st.data())
def test_nor_is_one_lost_by_any_command(commands, command, data):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("strayfit.reporting.page.render", lambda *_: Rendered(b"png", b"svg"))
        no_byte_is_lost(commands[command], commands[command], data)


@pytest.fixture
def colleagues(tmp_path):
    (tmp_path / "run").mkdir()
    shutil.copy(ROOT / "tests" / "stored" / "format-2" / "posterior.nc", tmp_path / "run")
    return tmp_path / "run"


def test_opening_a_run_replays_no_journal(colleagues):
    outside = colleagues.parent / "outside"
    for folder, text in ((outside, "mine"), (colleagues / ".strayfit/previous/link", "planted")):
        folder.mkdir(parents=True)
        (folder / "keep.txt").write_text(text)
    (colleagues / "link").symlink_to(outside)
    (colleagues / "notes.txt").write_text("mine")
    (colleagues / ".strayfit" / "journal").write_text('["notes.txt"]')
    strayfit.load(colleagues)
    files.check_run_folder(colleagues)
    assert (outside / "keep.txt").read_text() == (colleagues / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("trick", ["storage", "link", "name"])
def test_a_posterior_that_reaches_outside_itself_is_refused(colleagues, trick):
    (other := colleagues.parent / "other.txt").write_text("sixteen letters.")
    with h5py.File(colleagues / "posterior.nc", "r+") as file:
        if trick == "storage":
            file["projection"].create_dataset("extra", (16,), "u1", external=[(str(other), 0, 16)])
        elif trick == "link":
            file["projection"]["extra"] = h5py.ExternalLink(str(other), "/")
        else:
            file["tables"].copy("priors", "..\\..\\marker")
    with pytest.raises(InputError, match="cannot be opened"):
        strayfit.load(colleagues)


def test_a_report_replaces_neither_another_run_nor_a_users_page(colleagues):
    shutil.copy(ROOT / "tests" / "stored" / "format-1" / "posterior.nc", colleagues / "other.nc")
    with pytest.raises(InputError, match="different run"):
        strayfit.report(colleagues / "other.nc")
    (page := colleagues.parent / "report.html").write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        strayfit.report(colleagues, page.parent)
    assert page.read_text() == "mine"
