import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import strayfit
from strayfit.inference import cache, fitting, plan
from strayfit.inference.fitting import Fitter
from strayfit.results.storage import write_posterior
from strayfit.support import progress
from strayfit.support.cluster import connect
from tests.support import BRIEF


@pytest.fixture
def fit(tmp_path, monkeypatch):
    monkeypatch.setenv("STRAYFIT_CACHE", str(tmp_path))
    example = strayfit.check("example").dataset.with_spec(sampler=BRIEF)

    def fit(tables=None, **changes):
        dataset = example.with_spec(**changes).with_tables(
            **{k: edit(example.tables[k]) for k, edit in (tables or {}).items()}
        )
        return Fitter(dataset.spec)(plan.movement_candidates(dataset)["dispersal"][0])

    return fit


def test_short_chains_are_lengthened_and_say_so(fit):
    short, longer = (fit(sampler={"chains": 4, "draws": 150, "lengthen": k}) for k in (1, 10))
    assert short.diagnostics.thinning == 1 < longer.diagnostics.thinning <= 10
    assert short.diagnostics.min_ess < 400 < longer.diagnostics.min_ess
    assert {len(draws) for draws in longer.values.values()} == {600}
    assert fit(sampler={"chains": 4, "draws": 2000, "lengthen": 10}).diagnostics.thinning == 1


def test_only_an_identical_fit_is_reused(fit, monkeypatch):
    first, second = fit(), fit(projection={"reference_harvest": 0.3}, title="other")
    assert (first.reused, second.reused, second.diagnostics) == (False, True, first.diagnostics)
    np.testing.assert_array_equal(first.score.elpd, second.score.elpd)
    assert not fit(seed=2).reused
    assert not fit(sampler={"tune": 251}).reused
    assert not fit(
        priors={"dispersal_spread": {"distribution": "HalfNormal", "sigma": 0.51}}
    ).reused
    assert not fit(
        {"dispersal_rates": lambda rates: rates.assign(rate=rates["rate"] * 1.001)}
    ).reused
    monkeypatch.setattr(cache, "code_digest", lambda: "another version")
    assert not fit().reused


@pytest.mark.parametrize(
    "damage",
    [
        lambda raw: raw[:-50],
        lambda raw: raw[:900] + bytes([raw[900] ^ 1]) + raw[901:],
        lambda raw: b"",
    ],
)
def test_a_damaged_entry_is_fitted_again(fit, tmp_path, damage):
    first = fit()
    (entry,) = (tmp_path / "fits").iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    again = fit()
    assert not again.reused
    np.testing.assert_array_equal(again.values["intercept_level"], first.values["intercept_level"])


def test_writers_at_once_never_show_a_reader_half_an_entry(fit):
    def write_then_read(number):
        cache.store("key", {"x": np.full(200_000, number)})
        return np.ptp(cache.fetch("key")["x"])

    with ThreadPoolExecutor(4) as pool:
        assert not any(pool.map(write_then_read, range(40)))


def test_the_same_seed_gives_the_same_tables_without_the_cache(three):
    _, spec, run = three
    again = strayfit.run(spec, cache=False, progress=False)
    assert (again.provenance["fits_reused"], list(again.tables)) == (0, list(run.tables))
    for name, table in run.tables.items():
        pd.testing.assert_frame_equal(again.tables[name], table, check_exact=True)


def test_a_new_projection_setting_needs_no_pymc(three):
    _, spec, _ = three
    script = f"""
import json, os, sys, strayfit
os.chdir({str(spec.folder)!r})
spec = strayfit.load_spec(json.loads({spec.model_dump_json()!r}))
spec = spec.changed(projection={{"reference_harvest": 0.3}})
run = strayfit.run(spec)
sampled = run.provenance["fits"] - run.provenance["fits_reused"]
print(sampled, {{"pymc", "pytensor", "nutpie"}} & set(sys.modules))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == "0 set()"
    assert (
        "Reused from the cache: population (hockey_stick / regime_by_stock, ricker" in done.stderr
    )


def test_a_scheduler_samples_fits_and_refits_to_the_same_tables():
    from distributed import LocalCluster

    spec = strayfit.load_spec("example").changed(
        data={"biomass": []},
        sampler=BRIEF | {"max_refits": 2},
        dispersal={"hypotheses": ["constant", "density"]},
    )
    here = strayfit.run(spec, cache=False, progress=False)
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        there = strayfit.run(spec, cache=False, progress=False, scheduler=cluster.scheduler_address)
        sent = cluster.scheduler.n_tasks
    diagnostics = there.tables["diagnostics"]
    assert sent >= len(diagnostics) + diagnostics["refits"].sum() > len(diagnostics)
    pd.testing.assert_frame_equal(there.tables["hypotheses"], here.tables["hypotheses"])


def test_a_new_season_starts_from_the_last_fit(tmp_path, monkeypatch):
    spec = strayfit.load_spec("coded-wire").changed(
        data={"biomass": [], "dispersal_rates": [], "strays": []},
        sampler=BRIEF,
        dispersal={"hypotheses": ["constant"]},
        distance={"hypotheses": ["common"]},
    )
    first = strayfit.run(spec.changed(tags={"last_year": 2004}), progress=False)
    write_posterior(first, tmp_path / "posterior.nc")
    starts, real = [], fitting.sample
    monkeypatch.setattr(fitting, "sample", lambda *given: starts.append(given[5]) or real(*given))
    strayfit.run(spec, tmp_path, progress=False)
    earlier = first.to_arviz("tags")["posterior"]["tag_survival"].to_numpy().ravel()
    np.testing.assert_allclose(starts[0]["tag_survival"], earlier)


def test_a_long_fit_says_how_long_is_left(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0)
    bars = progress.Progress()
    with bars.task("Fitting", 1), bars.within("slow") as report:
        report(0.25)
    assert "slow: 25%, about 0 s left" in capsys.readouterr().err


def test_a_scheduler_with_no_workers_says_so_and_can_be_stopped(capsys):
    from distributed import LocalCluster

    dataset = strayfit.check("example").dataset
    place = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=0, processes=False, **place) as cluster,
        connect(cluster.scheduler_address) as client,
    ):
        assert "no workers" in capsys.readouterr().err
        fitter = Fitter(dataset.spec, cached=False, client=client)
        threading.Timer(1, fitter.interrupted.set).start()  # as Ctrl-C does
        with pytest.raises(KeyboardInterrupt):
            list(fitter.each(fitter, plan.movement_candidates(dataset)["dispersal"]))
