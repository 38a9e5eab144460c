import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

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
    pd.testing.assert_frame_equal(ours, expected, atol=1e-4)
    assert (len(checked.dataset.rates), checked.dataset.simulated) == (20, [])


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
