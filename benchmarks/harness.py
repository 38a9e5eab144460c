"""Running commands as whole processes, and printing each measurement beside its target."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import tomli_w

# The last release, beside which whole commands are timed.
RELEASE = "5469fee"
STRAYFIT = ("-m", "strayfit")
# Runs a command, then fails if it imported PyMC.
WITHOUT_PYMC = (
    "-c",
    (
        "import atexit, os, sys; from strayfit.cli import main; atexit.register(lambda: 'pymc' in"
        " sys.modules and os._exit(9)); main()"
    ),
)


class Cost(NamedTuple):
    seconds: float
    gigabytes: float
    cpu_seconds: float
    exit_code: int


@dataclass
class Bench:
    folder: Path
    source: Sequence[str] = ()
    run: Path | None = None

    def process(self, *arguments, caches="shared", code=None, limit=None):
        """The cost of a process, which is stopped after `limit` seconds.

        A new name for `caches` is a cold start.
        """
        home = self.folder / caches
        environment = os.environ | {
            "STRAYFIT_CACHE": str(home / "strayfit"),
            "NUMBA_CACHE_DIR": str(home / "numba"),
            "PYTENSOR_FLAGS": f"base_compiledir={home / 'pytensor'}",
        }
        environment |= {"PYTHONPATH": str(code)} if code else {}
        with tempfile.TemporaryFile("w+") as log:
            started = time.perf_counter()
            child = subprocess.Popen(
                [sys.executable, *map(str, arguments)], env=environment, stdout=log, stderr=log
            )
            stopper = threading.Timer(limit or threading.TIMEOUT_MAX, child.kill)
            stopper.start()
            _, status, usage = os.wait4(child.pid, 0)
            stopper.cancel()
            seconds, child.returncode = (
                time.perf_counter() - started,
                os.waitstatus_to_exitcode(status),
            )
            if child.returncode not in (0, 3) and seconds < (limit or float("inf")):
                log.seek(0)
                raise RuntimeError(f"{arguments} failed:\n{log.read()}")
        gigabytes = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
        return Cost(seconds, gigabytes, usage.ru_utime + usage.ru_stime, child.returncode)

    def write_spec(self, spec, name="spec.toml"):
        settings = spec.model_dump(mode="json", exclude_none=True)
        for sources in settings["data"].values():
            for source in sources:
                source["path"] = str(spec.folder / source["path"])
        (self.folder / name).write_text(tomli_w.dumps(settings))
        return self.folder / name


def row(work, target, measured, met):
    print(
        f"| {work} | {target} | {measured} | {'' if met is None else 'met' if met else 'MISSED'} |",
        flush=True,
    )


def faster(work, target, ours, theirs):
    row(
        work,
        f"at least {target} times faster",
        f"{theirs / ours:.1f} times ({ours:.3g} s against {theirs:.3g} s)",
        theirs / ours >= target,
    )


def earlier_code(bench):
    """The package as it was at the last release."""
    if not (bench.folder / "release").exists():
        archive = subprocess.check_output(["git", "archive", RELEASE])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(bench.folder / "release", filter="data")
    return bench.folder / "release" / "estimation"
