import re

import numpy as np
import pytest

import strayfit
from strayfit import InputError
from tests.support import REAL_DATA, needs_real_data

# Made up: two areas, two seasons and two fleets, with spawning in the first season.
ROWS = "".join(
    f"{area} {year} TIME {season} {area * (900 + 7 * year % 200) if season == 1 else '_'}"
    f" {area * 500 * (season == 1)} 10 {season} 0 0\n"
    for area in (1, 2)
    for year in range(2000, 2015)
    for season in (1, 2)
)
REPORT = (
    "TIME_SERIES report:16\n"
    "Area Yr Era Seas SpawnBio Recruit_0 dead(B):_1 dead(B):_2 SpawnBio_GP:1 Bio_SX:1\n"
    f"1 1998 VIRG 1 9999 9999 0 0 0 0\n{ROWS}1 2015 FORE 1 9999 9999 9 9 0 0\n\n"
    "Biology_at_age_in_endyr\nSeas Morph int_Age M Wt_Beg Mat*Fecund\n"
    "1 1 0 0.5 0.01 0\n1 1 1 0.3 0.2 0.1\n1 1 2 0.3 0.5 0.5\n\n"
)


def biomass(path, stock=None):
    spec = {"unit": "t", "assessment": {"ss3": {stock: str(path)} if stock else str(path)}}
    return strayfit.check(spec).tables["biomass"]


def test_areas_seasons_and_fleets_by_hand(tmp_path):
    (path := tmp_path / "Report.sso").write_text(REPORT)
    rows = biomass(path).set_index(["stock", "year"])
    expected = [2 * 907, 10 + 1 + 10 + 2, 1000 * 0.2 * np.exp(-0.5)]
    assert list(rows.loc["Area 2", 2001][["spawners", "catch", "recruits"]]) == pytest.approx(
        expected
    )
    assert list(biomass(path, "All")["spawners"][:2]) == [3 * 900, 3 * 907]
    assert len(rows) == 30


def test_another_file_is_refused(tmp_path):
    (path := tmp_path / "Report.sso").write_text("not a report")
    with pytest.raises(InputError, match="TIME_SERIES"):
        biomass(path)


@needs_real_data
@pytest.mark.parametrize("name", ["simple_small", "simple_3.24", "three_areas"])
def test_spawners_match_the_reports_own_lines(name):
    path = REAL_DATA / "ss3" / f"{name}.sso"
    stated = dict(re.findall(r"(?m)^\s*S[SP]B_(\d{4}) +(\S+)", path.read_text("latin-1")))
    ours = biomass(path).groupby("year")["spawners"].sum()
    np.testing.assert_allclose(ours, [float(stated[str(year)]) for year in ours.index], rtol=1e-4)


@needs_real_data
def test_a_report_runs_through(fabricate, tmp_path):
    spec = {"assessment": {"ss3": str(REAL_DATA / "ss3" / "simple_small.sso")}}
    fabricate(spec, tmp_path, recruitment={"families": ["beverton_holt"]})
    assert "females only" in (tmp_path / "report.html").read_text(encoding="utf-8")
