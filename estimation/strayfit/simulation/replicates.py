"""Runs a study's replicates on local cores or a dask cluster, saving each as it finishes."""

import hashlib
import json
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from strayfit.inference.cache import code_digest
from strayfit.inference.diagnostics import QUICK
from strayfit.inference.fitting import Fit, Fitter
from strayfit.simulation.like_run import Truths
from strayfit.simulation.world import World
from strayfit.spec import Spec
from strayfit.support.arguments import whole_number
from strayfit.support.cluster import connect
from strayfit.support.cores import available_cores
from strayfit.support.progress import SILENT, Progress
from strayfit.support.records import Record

Key = tuple[str, int]
Row = dict[str, object]
Rows = list[Row]
Task = Callable[[Key], Rows]
# A replicate needs a band's two ends, not a report's precision.
SAMPLER = {"chains": 2, "draws": 400, "tune": 300, "max_refits": 3, "lengthen": 3}
_FEW = 0.1


def study_fitter(spec: Spec, seed: int, **sampler: float) -> Fitter:
    """A fitter with short chains, one core and no cache."""
    return Fitter(
        spec.changed(seed=seed, sampler=SAMPLER | sampler), cached=False, cores=1, limits=QUICK
    )


def fit_status(fits: list[Fit]) -> Row:
    """Whether a replicate's fits converged, and how long they took."""
    converged = all(fit.diagnostics.passes(QUICK) for fit in fits)
    return {
        "status": "ok" if converged else "unconverged",
        "diverged": any(fit.diagnostics.divergences for fit in fits),
        "sampling_seconds": sum(fit.seconds for fit in fits),
    }


def identity_of(source: Truths | World) -> str:
    """The same for the same truths, whenever and wherever they were fitted."""
    if isinstance(source, World):
        return source.model_dump_json()
    draws = b"".join(a.tobytes() for _, a in sorted(source.draws.items()) if a.dtype.kind == "f")
    return source.dataset.spec.model_dump_json() + hashlib.sha256(draws).hexdigest()


def _attempt(task: Task, key: Key) -> tuple[Key, Rows]:
    started = time.perf_counter()
    try:
        rows = task(key)
    except Exception as error:  # a failed replicate is a result: it is saved and counted
        rows = [{"status": "error", "diverged": False, "error": f"{type(error).__name__}: {error}"}]
    seconds = time.perf_counter() - started
    return key, [{"case": key[0], "replicate": key[1], **row, "seconds": seconds} for row in rows]


@dataclass(frozen=True)
class Workers:
    """Where replicates run. Each has its own seed, so the choice changes no result."""

    count: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.count is not None:
            whole_number(self.count, "workers", least=1)

    def results(self, task: Task, keys: list[Key]) -> Iterator[tuple[Key, Rows]]:
        if self.scheduler:
            yield from self._on_cluster(self.scheduler, task, keys)
            return
        # joblib starts fresh processes without running the caller's script again.
        from joblib import Parallel, delayed

        pool = Parallel(
            min(self.count or available_cores(), len(keys)),
            return_as="generator_unordered",
            batch_size=1,
        )
        yield from pool(delayed(_attempt)(task, key) for key in keys)

    @staticmethod
    def _on_cluster(scheduler: str, task: Task, keys: list[Key]) -> Iterator[tuple[Key, Rows]]:
        with connect(scheduler) as client:
            from distributed import as_completed

            for future in as_completed(client.map(partial(_attempt, task), keys, pure=False)):
                yield future.result()


def run_replicates(
    task: Task,
    keys: list[Key],
    identity: object,
    folder: Path | None,
    workers: Workers,
    progress: Progress = SILENT,
) -> pd.DataFrame:
    """Every replicate's rows, in the order of `keys`.

    Finished replicates are kept in `folder` under a digest of `identity` and the code, so a study
    resumes where it stopped and never picks up another study's results.
    """
    digest = hashlib.sha256(repr((identity, code_digest())).encode()).hexdigest()[:16]
    store = folder and folder / "replicates" / digest

    def file(key: Key) -> Path:
        assert store is not None
        return store / f"{hashlib.sha256(key[0].encode()).hexdigest()[:8]}-{key[1]:05d}.json"

    done: dict[Key, Rows] = {}
    if store:
        store.mkdir(parents=True, exist_ok=True)
        done = {key: rows for key in keys if (rows := _saved(file(key)))}
        if done:
            progress.note(f"Resuming: {len(done)} of {len(keys)} replicates are already saved.")
    if remaining := [key for key in keys if key not in done]:
        with progress.task("Replicates", len(remaining)) as advance:
            for key, rows in workers.results(task, remaining):
                text = json.dumps(rows, default=lambda value: value.item())
                if store:
                    file(key).with_suffix(".part").write_text(text, encoding="utf-8")
                    file(key).with_suffix(".part").replace(file(key))
                done[key] = json.loads(text)
                advance()
    return pd.DataFrame([row for key in keys for row in done[key]])


def _saved(path: Path) -> Rows | None:
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None


def tally(rows: pd.DataFrame) -> pd.DataFrame:
    """By case: how many replicates ran, missed a convergence check, diverged, or failed."""
    each = rows.drop_duplicates(["case", "replicate"])
    counted = each.assign(
        unconverged=each["status"] == "unconverged", errors=each["status"] == "error", replicates=1
    )
    return (
        counted.groupby("case", sort=False)[["replicates", "unconverged", "diverged", "errors"]]
        .sum()
        .reset_index()
    )


def account(record: Record, section: str, counts: pd.DataFrame) -> None:
    """Say what became of the replicates in a `tally`."""
    total, unconverged, errors = counts[["replicates", "unconverged", "errors"]].sum()
    text = (
        f"Of {total:,} replicates, {unconverged} missed a convergence check and {errors} failed"
        " outright. All are counted."
    )
    if errors or unconverged <= _FEW * total:
        advice = "The `error` column of the replicates' table gives the cause."
        record.check(section, not errors, text, advice)
    else:
        advice = "Their chains are short. See whether the results differ by `status`."
        record.say(section, text, "warning", advice)


def timeless(rows: pd.DataFrame) -> pd.DataFrame:
    """Without the timings, which are the only thing that the workers change."""
    return rows.drop(columns=["seconds", "sampling_seconds"], errors="ignore")
