"""Writing a set of files so that a failure leaves the previous set whole."""

import json
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd
from filelock import FileLock, Timeout

from strayfit.support.errors import InputError

_HOUSEKEEPING = ".strayfit"
_OF_EVERY_RUN = [
    *("report.html", "summary.json", "posterior.nc", "tables.xlsx"),
    *(f"tables/{name}.csv" for name in ("parameters", "diagnostics", "statements", "priors")),
]
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def csv_text(table: pd.DataFrame, *, exact: bool = False) -> str:
    """CSV that R reads as it stands, and in which a spreadsheet finds no formula."""

    def guarded(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA) else cell

    def figure(value: float) -> str:
        if np.isinf(value):
            return "Inf" if value > 0 else "-Inf"
        return f"{value:.12g}" if exact else f"{value:.6g}"

    safe = table.rename(columns=guarded)
    for name, cells in safe.items():
        if cells.dtype.kind == "b":
            safe[name] = np.where(cells, "TRUE", "FALSE")
        elif cells.dtype.kind not in "fiu":
            safe[name] = cells.map({cell: guarded(cell) for cell in cells.unique()})
    return safe.to_csv(index=False, float_format=figure, lineterminator="\n")


def check_writable(folder: Path) -> None:
    """Fail now, and not after the sampling."""
    try:
        (folder / _HOUSEKEEPING).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder / _HOUSEKEEPING).close()
    except OSError as error:
        raise InputError(
            f"cannot write here: {error.strerror}.", "Choose another --out.", file=folder
        ) from None


def check_run_folder(folder: Path) -> None:
    """Refuse now the clashes that can be foreseen. Any other is refused when the run is written."""
    check_writable(folder)
    _refuse_foreign_files(folder, "run", _OF_EVERY_RUN)


def _refuse_foreign_files(folder: Path, kind: str, names: Iterable[str]) -> None:
    """Never replace a file that we did not write."""
    listing = folder / _HOUSEKEEPING / f"{kind}.json"
    if kind == "run" and not listing.exists() and _is_our_posterior(folder / "posterior.nc"):
        return  # a run that was copied without its hidden folder
    ours = set(_listed(folder, listing))
    for name in names:
        if (folder / name).exists() and name not in ours:
            remedy = "Move it, or choose another folder."
            raise InputError("this exists already.", remedy, file=folder / name)


def _is_our_posterior(path: Path) -> bool:
    if not path.is_file():
        return False
    import h5py

    try:
        with h5py.File(path) as file:
            return {"format_version", "spec", "provenance"} <= set(file.attrs)
    except OSError:
        return False


def withdraw(folder: Path, kind: str) -> None:
    """Remove an output of ours, and its folders if nothing else is in them."""
    if (folder / _HOUSEKEEPING / f"{kind}.json").exists():
        with replacing(folder, kind):
            pass
        if [path.name for path in (folder / _HOUSEKEEPING).glob("*.json")] == [f"{kind}.json"]:
            shutil.rmtree(folder / _HOUSEKEEPING, ignore_errors=True)
        for path in [*sorted(folder.rglob("*"), reverse=True), folder]:
            if path.is_dir() and not any(path.iterdir()):
                path.rmdir()


@contextmanager
def _staging(home: Path) -> Iterator[Path]:
    """A new folder, locked while in use, so that one left by a killed process can be told apart."""
    with ExitStack() as held:
        with FileLock(home / "lock"):
            for old in home.glob("new-*"):
                with suppress(Timeout), FileLock(old / "lock", timeout=0):
                    shutil.rmtree(old, ignore_errors=True)
            own = Path(held.enter_context(tempfile.TemporaryDirectory(dir=home, prefix="new-")))
            held.enter_context(FileLock(own / "lock"))
        (own / "files").mkdir()
        yield own / "files"


@contextmanager
def replacing(folder: Path, kind: str) -> Iterator[Path]:
    """Yield an empty folder; what is written there then replaces the last output of this `kind`.

    The exchange is a journalled series of renames. If it fails it is undone; if the process is
    killed part-way, `recover` undoes it.
    """
    check_writable(folder)
    home = folder / _HOUSEKEEPING
    manifest = f"{_HOUSEKEEPING}/{kind}.json"
    try:
        with _staging(home) as stage:
            yield stage
            new = sorted(p.relative_to(stage).as_posix() for p in stage.rglob("*") if p.is_file())
            (stage / _HOUSEKEEPING).mkdir()
            (stage / manifest).write_text(json.dumps(new), encoding="utf-8")
            with FileLock(home / "lock"):
                _undo(folder)
                _refuse_foreign_files(folder, kind, new)
                _exchange(folder, stage, [*new, manifest], _listed(folder, folder / manifest))
    except OSError as error:
        remedy = "Free some space, or choose another folder. Any fits are cached."
        raise InputError(f"cannot write here: {error.strerror}.", remedy, file=folder) from None


def _listed(folder: Path, listing: Path) -> list[str]:
    """The files named in one of our listings, none of them outside the folder."""
    try:
        names = json.loads(listing.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return []
    return [name for name in names if (folder / name).resolve().is_relative_to(folder.resolve())]


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


def _exchange(folder: Path, stage: Path, new: list[str], old: list[str]) -> None:
    previous, journal = folder / _HOUSEKEEPING / "previous", folder / _HOUSEKEEPING / "journal"
    try:
        journal.write_text(
            json.dumps([name for name in new if not (folder / name).exists()]), encoding="utf-8"
        )
        for name in dict.fromkeys(old + new):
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


def _undo(folder: Path) -> None:
    """Put back the previous files if an exchange is unfinished; otherwise just discard them."""
    previous, journal = folder / _HOUSEKEEPING / "previous", folder / _HOUSEKEEPING / "journal"
    if journal.exists():
        for name in _listed(folder, journal):
            (folder / name).unlink(missing_ok=True)
        for path in [path for path in previous.rglob("*") if path.is_file()]:
            _move(path, folder / path.relative_to(previous))
        journal.unlink()
    shutil.rmtree(previous, ignore_errors=True)


def recover(folder: Path) -> None:
    """Undo an exchange that a killed process left half done."""
    if (folder / _HOUSEKEEPING / "journal").exists():
        with FileLock(folder / _HOUSEKEEPING / "lock"):
            _undo(folder)
