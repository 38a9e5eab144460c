"""Expected values were recomputed independently of this package, from the papers' inputs."""

import pytest

import strayfit
from tests.support import REAL_DATA, needs_real_data


def computed(table, name, quantity, regime=None):
    rows = table[(table["table"] == name) & table["quantity"].str.fullmatch(quantity)]
    return list(rows[rows["regime"] == regime]["computed"] if regime else rows["computed"])


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    folder = tmp_path_factory.mktemp("published")
    study = strayfit.reproduce(folder)
    assert "Cooper and Mangel" in (folder / "published.html").read_text(encoding="utf-8")
    assert (
        (folder / "published.csv")
        .read_text()
        .startswith("paper,table,quantity,stock,regime,published,computed,tolerance,verdict")
    )
    return study.tables["published"]


@pytest.mark.parametrize(
    ("name", "quantity", "regime", "expected", "tolerance"),
    [
        ("Eq. 1", "a", None, [17.65], 0.005),
        ("Eq. 1", "b", None, [0.0837], 5e-5),
        ("Warm-only curve", "a", None, [7.12], 0.005),
        ("Warm-only curve", "b", None, [0.0815], 5e-5),
        ("Eq. 2a", "A", None, [0.765, 0.960], 5e-4),
        ("Eq. 2a", "B", None, [0.00285, 0.00326], 5e-6),
        ("Table 6", "export", None, [2.960, 1.827, 0.359, 0.643, 1.173], 5e-4),
        ("Table 7", "export", None, [4.87, 12.18, 2.76, 2.48, 2.90], 0.005),
        ("Table 10", "capacity", "cool", [106.7, 91.4, 129.6, 77.5, 157.2], 0.05),
        ("Table 10", "capacity", "warm", [59.6, 95.3, 53.0, 36.9, 39.3], 0.05),
        ("Table 10", "capacity, mean.*", None, [58.4, 92.8, 51.1, 34.5, 38.7], 0.05),
        ("Fig. 7", "harvest rate at Cutoff", None, [0.375, 0.565, 0.33, 0.27, 0.62], 1e-9),
        ("Table A1", "peak.*", None, [14.8], 0.05),
        ("Table 5", "M corrected.*", None, [0.69, 0.30, 0.46, 0.35, 0.52], 0.01),
        ("Text", "share of sources.*", None, [0.37, 0.36], 0.005),
        ("Text", "share of metapopulations.*", None, [0.009], 0.001),
    ],
)
def test_recomputed_values(table, name, quantity, regime, expected, tolerance):
    assert computed(table, name, quantity, regime) == pytest.approx(expected, abs=tolerance)


def test_verdicts(table):
    assert table["paper"].nunique() == 5
    assert "differs" not in set(table["verdict"])
    assert (table.query("verdict == 'known difference'")["reason"] != "").all()
    assert set(table.query("verdict == 'not run'")["table"]) == {
        "Table 11",
        "Table 12",
        "Conclusions",
    }
    matched = table[table["quantity"].str.match("share to|years from")]
    assert (len(matched), set(matched["verdict"])) == (70, {"matches"})


@needs_real_data
def test_rows_that_need_the_assessment():
    table = strayfit.reproduce(source_dir=REAL_DATA / "dfo").tables["published"]
    assert computed(table, "Table 11", ".*") == pytest.approx(
        [0.76, -7.18, 2.55, 4.33, -0.45], abs=0.005
    )
    assert computed(table, "Table 12", "correlation with GS") == pytest.approx([-0.77], abs=0.005)
    assert computed(table, "Conclusions", "capacity.*") == pytest.approx([85, 53], abs=0.5)
