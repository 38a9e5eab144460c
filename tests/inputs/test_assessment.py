import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pytest

import strayfit
from strayfit import InputError
from strayfit.inputs.formats import download
from strayfit.support.progress import SILENT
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
    assert index.index[-1] == 2024  # the last_year of the spec
    np.testing.assert_allclose(index["index"], tonnes[: len(index)] / 1000)
    assert list(index["survey"][[1987, 1988]]) == ["surface", "dive"]
    ages = checked.tables["ages"].set_index(["stock", "age"])
    assert list(ages.loc["GS", "maturity"][:2]) == pytest.approx([0.0104142 / 0.0417, 1], abs=1e-3)
    assert (len(checked.dataset.rates), checked.dataset.simulated) == (20, [])


@needs_real_data
def test_herring_is_shown_beside_dfos_advice_with_no_estimate_of_unknown_catch(fabricate, tmp_path):
    changes = {"recruitment": {"families": ["ware"]}, "projection": {"harvest_step": 0.25}}
    changes["checks"] = {"sources": True, "outlook_from": 1998}
    run = fabricate("bc-herring", tmp_path, source_dir=REAL_DATA / "dfo", **changes)
    advice = run.tables["published_advice"].query("source == 'DFO 2024'")
    theirs = pd.read_csv(REAL_DATA / "dfo_advice" / "dfo_mse_sog_2024.csv")
    np.testing.assert_allclose(advice["published_above_limit"], theirs["pBtGt.3B0"])
    assert advice["above_limit"].is_monotonic_decreasing
    assert run.tables["source_capacity"]["source"].nunique() == 6
    assert set(run.tables["past_outlook"]["year"]) == set(range(1999, 2012))
    assert not any("gap" in str(name) for group in run.draws.subtree for name in group.data_vars)


def one_year(folder, text):
    (folder / "a.rep").write_text(text)
    found = strayfit.check({"assessment": {"iscam": {"A": str(folder / "a.rep")}}})
    return found.tables["biomass"].iloc[0], found.dataset.spec.life_history


def yearly(name, row):
    return f"{name}\n" + "".join(f" {row.format(year)}\n" for year in range(1990, 2010))


YEARS = "yr\n " + " ".join(map(str, range(1990, 2010))) + "\n" + yearly("N", "1000 600")


def test_iscams_recruits_are_put_on_the_spawners_clock_at_their_own_age(tmp_path):
    at_years_end = (1000 * 0.05 * 0.25 + 600 * 0.1) * np.exp(-0.5)
    text = YEARS + f"age\n 2 3\nobs_ct\n{' 0' * 20}\nsbt\n{f' {at_years_end}' * 20}\n"
    text += yearly("wt_obs", "0.05 0.1") + yearly("fec", "0.0125 0.1") + yearly("M_tot", "0.5 0.5")
    row, life = one_year(tmp_path, text)
    assert row["recruits"] == pytest.approx(50 * np.exp(-0.5))
    assert life.recruit_lag == 2
    assert np.ravel(life.availability)[0] == 0.25


def test_gfiscams_layout(tmp_path):
    text = YEARS + f"sage\n 2\nma\n 0.25 1\nsbt\n{' 72.5' * 20}\n" + yearly("M", "0.5 0.5")
    text += yearly("d3_wt_avg", "{} 1 1 0 0.05 0.1") + yearly("dCatchData", "{} 1 1 1 0 1 4")
    row, _ = one_year(tmp_path, text + " 1990 2 1 1 0 1 1.5\n")
    assert list(row[["spawners", "catch", "recruits"]]) == pytest.approx([72.5, 5.5, 50])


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
    with pytest.raises(InputError, match=r"downloaded.*HTTP status 404.*--source-dir"):
        strayfit.run("bc-herring", progress=False)


def test_a_busy_server_is_tried_again(server, monkeypatch):
    answers = [lambda handler: handler.send_error(503), SimpleHTTPRequestHandler.do_GET]
    monkeypatch.setattr(SimpleHTTPRequestHandler, "do_GET", lambda handler: answers.pop(0)(handler))
    assert download.dfo_file("a.rep", None, SILENT).read_text() == REPORT
    assert not answers
