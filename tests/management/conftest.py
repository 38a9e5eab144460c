import pytest

from strayfit.management.evaluation import Evaluation
from strayfit.plans.choice import fitted_population


@pytest.fixture(scope="session")
def saved(fabricate, tmp_path_factory):
    folder = tmp_path_factory.mktemp("outlook")
    few = {
        "recruitment": {"families": ["hockey_stick", "ware"]},
        "projection": {"harvest_step": 0.25, "max_years": 2000},
    }
    return fabricate("example", folder, life_history={"availability": [0.3, 0.8]}, **few), folder


@pytest.fixture(scope="session")
def evaluate(saved):
    """The saved run's outlook under other settings, and with some draws replaced."""

    def evaluation(draws=None, life=None, **settings):
        run = saved[0]
        mixture = {name: array.to_numpy() for name, array in run.draws["mixture"].data_vars.items()}
        changed = {name: 0 * mixture[name] + value for name, value in (draws or {}).items()}
        dataset = run.dataset.with_spec(outlook=settings, life_history=life or {})
        return Evaluation(fitted_population(dataset, mixture | changed))

    return evaluation
