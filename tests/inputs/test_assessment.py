import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pytest

import strayfit
from strayfit import InputError
from strayfit.inputs import download
from strayfit.progress import SILENT
from tests.support import REAL_DATA, needs_real_data

REPORT = (
    "yr\n 2000 2001\nobs_ct\n 1 2\n 0.5 0\nsbt\n 10 11 99\nN\n 100 5\n 200 5\n 9 9\nwt_obs\n 0.05"
    " 0.1\n 0.06 0.1\n"
)


def test_a_users_own_iscam_report(tmp_path):
    (tmp_path / "a.rep").write_text(REPORT)
    assert strayfit.read_iscam(tmp_path / "a.rep").values.tolist() == [
        [2000, 10, 1.5, 5, 0.05],
        [2001, 11, 2, 12, 0.06],
    ]
    (tmp_path / "a.rep").write_text(REPORT.replace("sbt", "other"))
    with pytest.raises(InputError, match="'sbt' is missing"):
        strayfit.read_iscam(tmp_path / "a.rep")
    with pytest.raises(InputError, match="saved by R"):
        strayfit.read_pacea(tmp_path / "a.rep")


@needs_real_data
def test_the_loader_assembles_the_expected_series():
    checked = strayfit.check("bc-herring", source_dir=REAL_DATA / "dfo")
    expected = pd.read_csv(REAL_DATA / "dfo_expected" / "biomass.csv").set_index(["stock", "year"])
    ours = checked.tables["biomass"].set_index(["stock", "year"]).loc[expected.index]
    later = expected.index.get_level_values("year") > 2011
    pd.testing.assert_frame_equal(ours.assign(catch=ours["catch"].mask(later)), expected, atol=1e-4)
    gears = pd.read_csv(REAL_DATA / "dfo" / "catchData.csv").groupby("Year")["Value"].sum()
    catch = ours.loc[later, "catch"].unstack("stock")
    np.testing.assert_allclose(catch["GS"], gears[catch.index])
    assert (catch[["WCVI", "QCI"]] == 0).all(axis=None)
    assert catch[["CC", "PRD"]].isna().all(axis=None)
    index = checked.tables["index"].set_index(["stock", "year"]).loc["GS"]
    tonnes = pd.read_csv(REAL_DATA / "dfo" / "prop-spawn-sog.csv", thousands=",")["Spawn index"]
    np.testing.assert_allclose(index["index"], tonnes / 1000)
    assert list(index["survey"][[1987, 1988]]) == ["surface", "dive"]
    ages = checked.tables["ages"].set_index(["stock", "age"])
    assert list(ages.loc["GS", "maturity"][:2]) == pytest.approx([0.25, 0.9], abs=0.03)
    assert (len(checked.dataset.rates), checked.dataset.simulated) == (20, [])


@needs_real_data
def test_herring_is_shown_beside_dfos_advice_with_no_estimate_of_unknown_catch(fabricate, tmp_path):
    changes = {"recruitment": {"families": ["ware"]}, "projection": {"harvest_step": 0.3}}
    run = fabricate("bc-herring", tmp_path, source_dir=REAL_DATA / "dfo", **changes)
    advice = run.tables["published_advice"].query("source == 'DFO 2024'")
    theirs = pd.read_csv(REAL_DATA / "dfo_advice" / "dfo_mse_sog_2024.csv")
    np.testing.assert_allclose(advice["published_above_limit"], theirs["pBtGt.3B0"])
    assert advice["above_limit"].is_monotonic_decreasing
    assert run.tables["source_capacity"]["source"].nunique() == 6
    assert set(run.tables["past_outlook"]["year"]) == set(range(1999, 2012))
    assert not any("gap" in str(name) for group in run.draws.subtree for name in group.data_vars)


def test_a_closure_that_contradicts_the_report_is_refused(tmp_path):
    (tmp_path / "a.rep").write_text(REPORT)
    spec = {"assessment": {"iscam": {"A": str(tmp_path / "a.rep")}, "closed": {"A": [2001, 2005]}}}
    with pytest.raises(InputError, match="said to be closed in 2001, but has a catch"):
        strayfit.check(spec)


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A loopback server that stands in for the host of one made-up pinned file."""
    (tmp_path / "site" / "folder").mkdir(parents=True)
    served = tmp_path / "site" / "folder" / "a.rep"
    served.write_text(REPORT)
    http = HTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path / "site")
    )
    threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("STRAYFIT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(download, "HOST", f"http://127.0.0.1:{http.server_port}")
    monkeypatch.setitem(
        download.FILES, "a.rep", ("folder", hashlib.sha256(REPORT.encode()).hexdigest())
    )
    yield served
    http.shutdown()
    http.server_close()


def test_a_file_is_downloaded_once_and_again_if_damaged(server):
    download.dfo_file("a.rep", None, SILENT).write_text("damaged")
    assert download.dfo_file("a.rep", None, SILENT).read_text() == REPORT
    server.unlink()
    assert download.dfo_file("a.rep", None, SILENT).read_text() == REPORT


def test_a_wrong_checksum_is_refused(server):
    server.write_text("something else")
    with pytest.raises(InputError, match="checksum is wrong"):
        download.dfo_file("a.rep", None, SILENT)
    with pytest.raises(InputError, match="checksum differs"):
        download.dfo_file("a.rep", server.parent, SILENT)


def test_a_failed_download_says_what_to_do_and_never_falls_back(server):
    with pytest.raises(InputError, match=r"could not be downloaded.*--source-dir"):
        strayfit.run("bc-herring", progress=False)
