import numpy as np
import pytest
import xarray as xr

from strayfit.results import netcdf
from tests.support import ROOT


def test_what_is_written_is_read_back_as_xarray_reads_it(tmp_path):
    draws = xr.Dataset(
        {
            "capacity": (("draw", "stock"), [[1.5, np.inf], [np.nan, 4], [5, 6]]),
            "square": (("source", "destination"), np.arange(4, dtype="f4").reshape(2, 2)),
            "diverging": ("draw", [True, False, True]),
            "family": ("draw", np.array([0, 3, 1], "i1"), {"codes": "a, b"}),
            "hypothesis": ("draw", ["=1+1", "Baía", ""]),
        },
        {"stock": ["Nørd", "South"], "destination": [1999, 2001]},
    )
    text = xr.Dataset({"table": ("byte", np.frombuffer(b"[]" * 50, np.uint8))})
    root = xr.Dataset(attrs={"seed": 7, "simulated": "", "title": "Sild på Møre"})
    tree = xr.DataTree.from_dict({"/": root, "fits/one": draws, "tables": text, "none": None})
    netcdf.write_tree(tree, file := tmp_path / "tree.nc")
    with xr.open_datatree(file, engine="h5netcdf") as theirs:
        xr.testing.assert_identical(ours := netcdf.read_tree(file), theirs.load())
    xr.testing.assert_identical(ours, tree)
    assert ours["fits/one"].dataset.dtypes == draws.dtypes

    assert netcdf.is_sealed(file)
    whole = file.read_bytes()
    for place in [*range(0, len(whole) - 30, 97), len(whole) - 1]:
        file.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        with pytest.raises(netcdf.Damaged):
            netcdf.is_sealed(file)


@pytest.mark.parametrize("version", [1, 2])
def test_released_files_read_as_xarray_reads_them(version):
    file = ROOT / "tests" / "stored" / f"format-{version}" / "posterior.nc"
    with xr.open_datatree(file, engine="h5netcdf") as theirs:
        xr.testing.assert_identical(netcdf.read_tree(file), theirs.load())
