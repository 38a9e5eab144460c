import shutil
import sys
import tomllib

import pytest
import tomli_w

from strayfit import cli
from strayfit.reporting.figures.style import Rendered
from tests.support import CASES, skip_sampling

SMALL = {
    "sampler": {"chains": 2, "draws": 50},
    "projection": {"harvest_step": 0.25, "max_years": 200},
    "checks": {"prior_predictive": False, "prior_sensitivity": False},
}


@pytest.fixture
def case(tmp_path, monkeypatch):
    """Work in a copy of a case's folder, with made-up draws and no figures or workbook."""

    def enter(name):
        shutil.copytree(CASES / name, tmp_path, dirs_exist_ok=True)
        for spec in tmp_path.glob("*.toml"):
            if "data" in (settings := tomllib.loads(spec.read_text())):
                small = {name: keys | settings.get(name, {}) for name, keys in SMALL.items()}
                spec.write_text(tomli_w.dumps(settings | small))
        monkeypatch.chdir(tmp_path)
        return tmp_path

    skip_sampling(monkeypatch)
    monkeypatch.setenv("STRAYFIT_CACHE", str(tmp_path / ".cache"))
    monkeypatch.setattr("strayfit.reporting.page.render", lambda *_: Rendered(b"", b""))
    monkeypatch.setattr("strayfit.results.folders.write_workbook", lambda path, *_: path.touch())
    return enter


@pytest.fixture
def converging(monkeypatch):
    """So few made-up draws pass the checks of convergence, unless they diverge."""
    monkeypatch.setattr(
        "strayfit.inference.diagnostics.Diagnostics.passes", lambda self, _: not self.divergences
    )


@pytest.fixture
def shell(monkeypatch, capsys, converging):
    """Run a command line, and give its exit code and all that it printed."""

    def call(line):
        monkeypatch.setattr(sys, "argv", ["strayfit", *line.split()])
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            cli.main()
        return stopped.value.code, " ".join("".join(capsys.readouterr()).split())

    return call
