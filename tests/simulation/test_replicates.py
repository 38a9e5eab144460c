import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import strayfit
from strayfit.simulation.replicates import Workers, run_replicates, tally

STUDY = {"replicates": 24, "only": ["distance"], "progress": False}


def saved(folder):
    return sorted(folder.glob("replicates/*/*.json"))


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture(scope="module")
def local():
    return strayfit.validate(workers=1, **STUDY).tables["ranks"]


def test_failures_are_kept_and_another_study_starts_afresh(tmp_path):
    keys = [("x", 0), ("x", 1)]
    rows = run_replicates(
        lambda key: [{"status": "ok", "diverged": False, "value": 1 / key[1]}],
        keys,
        "a",
        tmp_path,
        Workers(1),
    )
    assert rows["error"][0].startswith("ZeroDivisionError")
    assert tally(rows).iloc[0].tolist() == ["x", 2, 0, 0, 1]
    assert list(
        run_replicates(lambda key: [{"value": 7}], keys, "b", tmp_path, Workers(1))["value"]
    ) == [7, 7]


@pytest.mark.skipif(sys.platform == "win32", reason="it kills a process group")
def test_a_killed_study_resumes_with_nothing_lost_or_repeated(tmp_path, local):
    # Unguarded, as a user's script would be: the workers must not run it again.
    (tmp_path / "study.py").write_text(
        f"import strayfit\nstrayfit.validate(out={str(tmp_path)!r}, workers=2, **{STUDY})\n"
    )
    with subprocess.Popen(
        [sys.executable, tmp_path / "study.py"], start_new_session=True
    ) as process:
        try:
            wait_for(lambda: len(saved(tmp_path)) >= 3 or process.poll() is not None)
        finally:
            os.killpg(process.pid, signal.SIGKILL)
    finished = {path: path.stat().st_mtime_ns for path in saved(tmp_path)}
    assert 3 <= len(finished) < STUDY["replicates"]
    resumed = strayfit.validate(out=tmp_path, workers=1, **STUDY)
    assert {path: path.stat().st_mtime_ns for path in finished} == finished
    assert len(saved(tmp_path)) == STUDY["replicates"]
    pd.testing.assert_frame_equal(resumed.tables["ranks"], local)


def test_a_cluster_that_loses_a_worker_gives_the_same_table(tmp_path, local):
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, processes=True
    ) as cluster:
        address = cluster.scheduler_address
        start = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            address,
            "--host",
            "127.0.0.1",
            "--nthreads",
            "1",
            "--no-nanny",
            "--no-dashboard",
        ]
        workers = [subprocess.Popen(start, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            cluster.wait_for_workers(2, timeout=120)
            with ThreadPoolExecutor(1) as pool:
                study = pool.submit(strayfit.validate, out=tmp_path, scheduler=address, **STUDY)
                wait_for(lambda: len(saved(tmp_path)) >= 3 or study.done())
                workers[0].kill()
                assert len(saved(tmp_path)) < STUDY["replicates"]
                pd.testing.assert_frame_equal(study.result().tables["ranks"], local)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
