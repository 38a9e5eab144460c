"""Writing a set of files so that nothing is lost: neither the previous set, nor a user's work.

One rule covers every command: we replace only what we wrote and nobody has changed. A file that we
did not write is refused, and one of ours that was changed is moved to `kept/`.
"""

import hashlib
import json
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from strayfit.support.errors import InputError
from strayfit.support.progress import Progress
from strayfit.support.records import listing

_HOUSEKEEPING, _KEPT = ".strayfit", "kept"
_OF_EVERY_RUN = [
    *("report.html", "appendix.html", "summary.json", "posterior.nc", "tables.xlsx"),
    *(f"tables/{name}.csv" for name in ("parameters", "diagnostics", "statements", "priors")),
]
# By name, the SHA-256 of each file as we wrote it.
Digests = dict[str, str]


def unused_name(folder: Path, prefix: str = "") -> Path:
    """In place of `tempfile`, which on Windows makes what only its owner can open, and can hang in
    a folder that cannot be written."""
    return folder / f"{prefix}{uuid.uuid4().hex}"


def digest_of(path: Path) -> str:
    """A file's SHA-256."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def differs_from_record(file: Path, kind: str) -> bool:
    """Whether its folder's record of this `kind` of output gives the file another digest."""
    recorded = _recorded(file.parent / _HOUSEKEEPING / f"{kind}.json").get(file.name)
    return bool(recorded) and recorded != digest_of(file)


def check_writable(folder: Path) -> None:
    """Fail now, and not after the sampling."""
    home = folder / _HOUSEKEEPING
    for path in [home, *([] if home.is_symlink() else home.rglob("*"))]:
        if path.is_symlink():
            raise InputError("strayfit did not make this link.", "Remove it.", file=path)
    try:
        home.mkdir(parents=True, exist_ok=True)
        (probe := unused_name(home)).touch()
        probe.unlink()
    except OSError as error:
        raise InputError(
            f"cannot write here: {error.strerror}.", "Choose another --out.", file=folder
        ) from None


def check_run_folder(folder: Path) -> None:
    """Refuse now the clashes that can be foreseen. Any other is refused when the run is written."""
    check_writable(folder)
    with FileLock(folder / _HOUSEKEEPING / "lock"):
        _undo(folder)
    _refuse_foreign_files(folder, "run", _OF_EVERY_RUN)


def _within(folder: Path, name: str) -> bool:
    return (folder / name).resolve().is_relative_to(folder.resolve())


def _refuse_foreign_files(folder: Path, kind: str, names: Iterable[str]) -> None:
    manifest = folder / _HOUSEKEEPING / f"{kind}.json"
    # Of a run that was copied without its hidden folder, whatever differs is kept.
    copied = kind == "run" and not manifest.exists() and _is_our_posterior(folder / "posterior.nc")
    ours = _listed(folder, manifest)
    for name in names:
        if not _within(folder, name):
            remedy = "Remove the link, or choose another folder."
            raise InputError("a link takes this outside the folder.", remedy, file=folder / name)
        if (folder / name).is_dir() or ((folder / name).exists() and not (copied or name in ours)):
            remedy = "Move it, or choose another folder."
            raise InputError("this exists already.", remedy, file=folder / name)


def _is_our_posterior(path: Path) -> bool:
    if not path.is_file() or path.is_symlink():
        return False
    import h5py

    try:
        with h5py.File(path) as file:
            return {"format_version", "spec", "provenance"} <= set(file.attrs)
    except (OSError, RuntimeError, KeyError):  # as HDF5 fails on a damaged file
        return False


def withdraw(folder: Path, kind: str) -> None:
    """Remove an output of ours, and its folders if nothing else is in them."""
    if (folder / _HOUSEKEEPING / f"{kind}.json").exists() and not folder.is_symlink():
        with replacing(folder, kind):
            pass
        if [path.name for path in (folder / _HOUSEKEEPING).glob("*.json")] == [f"{kind}.json"]:
            shutil.rmtree(folder / _HOUSEKEEPING, ignore_errors=True)
        for path in [*sorted(folder.rglob("*"), reverse=True), folder]:
            if path.is_dir() and not path.is_symlink() and not any(path.iterdir()):
                path.rmdir()


@contextmanager
def _staging(home: Path) -> Iterator[Path]:
    """A new folder, locked while in use, so that one left by a killed process can be told apart."""
    with ExitStack() as held:
        with FileLock(home / "lock"):
            for old in home.glob("new-*"):
                with suppress(Timeout, OSError), FileLock(old / "lock", timeout=0):
                    shutil.rmtree(old, ignore_errors=True)
            (own := unused_name(home, "new-")).mkdir()
            held.callback(shutil.rmtree, own, ignore_errors=True)
            held.enter_context(FileLock(own / "lock"))
        (own / "files").mkdir()
        yield own / "files"


@contextmanager
def replacing(folder: Path, kind: str, keep_because: str = "") -> Iterator[Path]:
    """Yield an empty folder; what is written there then replaces the last output of this `kind`.

    The exchange is a journalled series of renames. If it fails it is undone; if the process is
    killed part-way, the next command that writes there undoes it. Given a reason to keep the last
    output, that is moved whole to `kept/`.
    """
    check_writable(folder)
    home, manifest = folder / _HOUSEKEEPING, f"{_HOUSEKEEPING}/{kind}.json"
    try:
        with _staging(home) as stage:
            yield stage
            new = {name: digest_of(stage / name) for name in _files_in(stage)}
            (stage / _HOUSEKEEPING).mkdir()
            (stage / manifest).write_text(json.dumps(new), encoding="utf-8")
            with FileLock(home / "lock"):
                _undo(folder)
                _refuse_foreign_files(folder, kind, new)
                old = _listed(folder, folder / manifest)
                if keep_because:
                    present = [name for name in old | new if (folder / name).is_file()]
                    _keep(folder, present, keep_because)
                _keep(folder, [name for name in old | new if _changed(folder, name, old, new)])
                _exchange(folder, stage, new | {manifest: digest_of(stage / manifest)}, list(old))
    except OSError as error:
        remedy = "Free some space, or choose another folder. Any fits are cached."
        raise InputError(f"cannot write here: {error.strerror}.", remedy, file=folder) from None


def _files_in(folder: Path) -> list[str]:
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


def _listed(folder: Path, record: Path) -> Digests:
    """The files named in one of our records, none of them outside the folder.

    The first releases recorded no digests, and wrote the record after the files that it names.
    """
    try:
        names = json.loads(record.read_text(encoding="utf-8"))
        inside = [name for name in names if _within(folder, name) and (folder / name).is_file()]
        if isinstance(names, dict):
            return {name: names[name] for name in inside}
        written = record.stat().st_mtime if record.suffix == ".json" else 0
        untouched = [name for name in inside if (folder / name).stat().st_mtime <= written]
        return dict.fromkeys(inside, "") | {name: digest_of(folder / name) for name in untouched}
    except (OSError, ValueError, TypeError):
        return {}


def _changed(folder: Path, name: str, *known: Digests) -> bool:
    return (folder / name).is_file() and digest_of(folder / name) not in [
        d.get(name) for d in known
    ]


def _keep(folder: Path, names: list[str], reason: str = "") -> None:
    if not names:
        return
    if not _within(folder, _KEPT):
        raise InputError("strayfit did not make this link.", "Remove it.", file=folder / _KEPT)
    places = (folder / _KEPT / str(number) for number in count(1))
    place = next(path for path in places if not (path.exists() or path.is_symlink()))
    for name in names:
        _move(folder / name, place / name)
    changed = f"Not as strayfit wrote them, so kept in {place}: {listing(names)}."
    Progress().note(f"{reason}, so it is kept in {place}." if reason else changed)


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


def _exchange(folder: Path, stage: Path, new: Digests, old: list[str]) -> None:
    previous, journal = folder / _HOUSEKEEPING / "previous", folder / _HOUSEKEEPING / "journal"
    added = {name: "" if (folder / name).exists() else digest for name, digest in new.items()}
    try:
        journal.write_text(json.dumps({"added": added, "new": new}), encoding="utf-8")
        for name in dict.fromkeys([*old, *new]):
            if (folder / name).is_file():
                _move(folder / name, previous / name)
        for name in new:
            _move(stage / name, folder / name)
        journal.unlink()
    except OSError as error:
        remedy = "Close it in other programs and run again; the fits are cached."
        raise InputError(
            f"cannot be replaced: {error.strerror}.", remedy, file=error.filename
        ) from None
    finally:
        _undo(folder)


def _recorded(record: Path, key: str | None = None) -> Digests:
    with suppress(OSError, ValueError, TypeError, KeyError):
        content = json.loads(record.read_text(encoding="utf-8"))
        return dict(content[key] if key else content)
    return {}


def _undo(folder: Path) -> None:
    """Put back the previous files if an exchange is unfinished; otherwise just discard them."""
    previous, journal = folder / _HOUSEKEEPING / "previous", folder / _HOUSEKEEPING / "journal"
    if journal.exists():
        added, new = _recorded(journal, "added"), _recorded(journal, "new")
        for name in added:
            if _within(folder, name) and not _changed(folder, name, added):
                (folder / name).unlink(missing_ok=True)
        earlier = [name for name in _files_in(previous) if _within(folder, name)]
        _keep(folder, [name for name in earlier if _changed(folder, name, new)])
        for name in earlier:
            _move(previous / name, folder / name)
        journal.unlink()
    shutil.rmtree(previous, ignore_errors=True)


def last_whole(file: Path) -> Path:
    """Where the file is to be read. If a killed process left it half exchanged, that is where the
    previous one waits, so reading need change nothing."""
    home = file.parent / _HOUSEKEEPING
    waiting = home / "previous" / file.name
    unfinished = (home / "journal").exists() and waiting.is_file()
    return (
        waiting
        if unfinished and _within(file.parent, f"{_HOUSEKEEPING}/previous/{file.name}")
        else file
    )
