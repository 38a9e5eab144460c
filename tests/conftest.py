import gc

import pytest
from hypothesis import settings

import strayfit
from strayfit.reporting.figures import style
from tests.support import BRIEF, skip_sampling, three_stocks

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
gc.set_threshold(100_000, 20, 100)  # as the command line has it


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share a costly fixture go to one worker, and so do the rest of each file."""
    for item in items:
        shared = [name for name in ("three", "saved", "everything") if name in item.fixturenames]
        item.add_marker(pytest.mark.xdist_group(shared[0] if shared else str(item.path)))


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("STRAYFIT_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session", autouse=True)
def figures_without_pixels():
    """Every figure is still built. Laying it out and painting it is left to `everything`."""

    def sketch(draw, simulated):
        style.drawn(draw, simulated)
        return style.Rendered(png=b"", svg=b"")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("strayfit.reporting.page.render", sketch)
        yield


@pytest.fixture(scope="session")
def fabricate():
    """`strayfit.run` with made-up draws in place of the sampler's, and a coarse projection."""

    def run(spec, out=None, source_dir=None, **changes):
        settings = strayfit.load_spec(spec).changed(
            sampler={"chains": 2, "draws": 100, "lengthen": 1},
            projection={"harvest_step": 0.2, "max_years": 800},
        )
        settings = settings.changed(**changes)
        with pytest.MonkeyPatch.context() as patch:
            skip_sampling(patch)
            return strayfit.run(
                settings, out, quick=True, cache=False, source_dir=source_dir, progress=False
            )

    return run


@pytest.fixture(scope="session")
def three(tmp_path_factory):
    """A real fit to three simulated stocks, through the files that `simulate` writes."""
    folder = tmp_path_factory.mktemp("three")
    simulation = strayfit.simulate(three_stocks(), folder)
    spec = strayfit.load_spec(folder).changed(
        sampler=BRIEF,
        dispersal={"hypotheses": ["constant", "density"]},
        recruitment={"hypotheses": ["hockey_stick", "ricker"]},
        # As in the truth, whose young do not grow. The age-structured test has the default prior.
        priors={"young_delayed": {"distribution": "Beta", "alpha": 1, "beta": 50}},
        projection={"harvest_step": 0.05},
        quick=True,
    )
    return simulation, spec, strayfit.run(spec, progress=False)
