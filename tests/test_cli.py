import subprocess
import sys

import pytest

from strayfit import cli
from tests.support import fabricated_sample


def command(monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", ["strayfit", *map(str, arguments)])
    with pytest.raises(SystemExit) as stopped:
        cli.main()
    return stopped.value.code


def test_init_check_and_a_mistake(tmp_path, monkeypatch, capsys):
    assert command(monkeypatch, "init", tmp_path) == 0
    assert command(monkeypatch, "check", tmp_path / "spec.toml", "--out", tmp_path / "clean") == 0
    assert "SIMULATED" in capsys.readouterr().out
    assert (tmp_path / "clean" / "biomass.csv").is_file()
    assert command(monkeypatch, "init", tmp_path) == 2

    rates = tmp_path / "dispersal_rates.csv"
    rates.write_text(rates.read_text().replace("0.167", "16.7"))
    monkeypatch.setattr(
        "strayfit.inference.fitting.sample", lambda *_, **__: pytest.fail("it sampled")
    )
    assert command(monkeypatch, "run", tmp_path / "spec.toml", "--out", tmp_path / "out") == 2
    assert (
        "dispersal_rates.csv, row 3, column 'rate': '16.7' is not between 0 and 1. Write"
        in capsys.readouterr().err
    )


@pytest.mark.parametrize(("divergences", "code"), [(0, 0), (1, 3)])
def test_an_unconverged_fit_still_writes_and_exits_3(
    tmp_path, monkeypatch, capsys, divergences, code
):
    def sample(*arguments, **options):
        drawn = fabricated_sample(*arguments, **options)
        drawn.statistics["diverging"][:divergences] = True
        return type(drawn)(drawn.values, drawn.chains, divergences, 0.0, drawn.statistics)

    monkeypatch.setattr("strayfit.inference.fitting.sample", sample)
    (tmp_path / "rates.csv").write_text("stock,year,rate\nA,1990,0.1\nB,1990,0.2\n")
    (tmp_path / "spec.toml").write_text('[data]\ndispersal_rates = "rates.csv"\n')
    assert command(monkeypatch, "run", tmp_path, "--out", tmp_path / "out", "--no-cache") == code
    assert ("Do not use these results" in capsys.readouterr().out) == bool(divergences)
    (tmp_path / "out" / "report.html").unlink()
    assert command(monkeypatch, "report", tmp_path / "out") == code
    assert (tmp_path / "out" / "report.html").is_file()


def test_light_commands_and_the_projector_do_not_import_pymc(tmp_path):
    script = f"""
import sys
import strayfit.cli, strayfit.projection
from strayfit.summaries import paper_values
strayfit.check(strayfit.init({str(tmp_path)!r}, tags=True))
strayfit.projection.equilibria(paper_values.parameters("warm"), strayfit.projection.LifeCycle())
print({{"pymc", "pytensor", "nutpie", "matplotlib"}} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
