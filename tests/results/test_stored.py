"""A run of each stored format.

The outlook.csv of formats 1 to 3 is what the release of format 3 made of them. The other pinned
tables are this code's own, and change only with a method.
"""

import json

import h5py
import pandas as pd
import pytest

import strayfit
from strayfit import InputError
from strayfit.results import migrations
from strayfit.results.pymc_view import fitted_model
from strayfit.results.storage import FORMAT_VERSION, write_posterior
from strayfit.spec import Spec
from tests.support import ROOT

STORED = ROOT / "tests" / "stored"
PINNED = {
    "rules": [{"name": "no fishing", "rate": 0}, {"name": "fixed rate", "rate": 0.2}],
    "outlook": {"years": 10},
}


@pytest.fixture(scope="module", params=range(1, FORMAT_VERSION + 1))
def stored(request):
    folder = STORED / f"format-{request.param}"
    return request.param, folder, strayfit.load(folder)


def test_it_opens_whole_and_is_saved_again_as_it_was(stored, tmp_path):
    version, folder, run = stored
    with h5py.File(folder / "posterior.nc") as file:
        assert file.attrs["format_version"] == version
        for group, tables in (("tables", run.tables), ("inputs", run.inputs)):
            for name in (name for name in file[group] if not name.endswith("_byte")):
                columns = json.loads(file[group][name][()].tobytes())
                sizes = {column["name"]: len(column["values"]) for column in columns}
                assert sizes.items() <= {c: len(tables[name]) for c in tables[name]}.items()
    write_posterior(run, tmp_path / "posterior.nc")
    again = strayfit.load(tmp_path)
    assert again.spec == run.spec
    assert again.draws.identical(run.draws)
    assert all(table.equals(again.tables[name]) for name, table in run.tables.items())


def test_it_gives_the_pinned_outlook(stored):
    _, folder, run = stored
    tables = strayfit.outlook(run, PINNED).tables
    for name, tolerance in (("outlook", {"rtol": 1e-4}), ("advice", {"rtol": 0.01, "atol": 0.003})):
        pinned = pd.read_csv(folder / f"{name}.csv")
        pd.testing.assert_frame_equal(
            tables[name][pinned.columns], pinned, check_dtype=False, **tolerance
        )
    assert "consequences" not in tables  # which holds rates of another outlook


def test_it_can_be_simulated(stored):
    run = stored[2]
    simulated = strayfit.simulate(run).read()
    assert simulated.tables.keys() == run.inputs.keys()
    recovered = (each["recoveries"]["count"].sum() for each in (simulated.tables, run.inputs))
    assert next(recovered) == pytest.approx(next(recovered), rel=0.2)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_model_that_has_changed_since_is_refused(version):
    with pytest.raises(InputError, match=r"survival model .* cannot be built again: "):
        fitted_model(strayfit.load(STORED / f"format-{version}"), "survival", None)


def test_a_limit_on_new_fits_is_not_asked_of_a_stored_spec():
    with h5py.File(STORED / "format-3" / "posterior.nc") as file:
        settings = json.loads(file.attrs["spec"])
    for component in ("dispersal", "survival"):
        usual = settings[component]["hypotheses"][0] | {"regime": "common"}
        dated = [usual | {"name": str(year), "shift_year": year} for year in range(1955, 2000)]
        settings[component]["hypotheses"] = dated
    assert len(Spec.model_validate(migrations.settings_of(settings, 3)).survival.projected) == 45
