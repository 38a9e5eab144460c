"""Small made-up inputs that many tests share."""

from pathlib import Path

import numpy as np
import pytest

from benchmarks.salmon_runs import simulate_runs
from strayfit.inference.sampling import Sample
from strayfit.inputs.ledger import FILE, ROW, Ledger
from strayfit.inputs.tables import unread
from strayfit.inputs.tables.table import read_table
from strayfit.models.coordinates import constrain
from strayfit.simulation.world import World
from strayfit.spec import Source

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "cases"
REAL_DATA = ROOT.parent / "shared" / "data"
needs_real_data = pytest.mark.skipif(
    not REAL_DATA.is_dir(),
    reason="the third-party data are not beside the checkout (CONTRIBUTING.md)",
)
BRIEF = {"chains": 2, "draws": 300, "tune": 250, "max_refits": 0, "lengthen": 1}


def read(folder, key, content, name="table.csv", **source):
    """The typed table in a file with this content, and the ledger of reading it."""
    if content is not None:
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    ledger = Ledger()
    table = read_table(key, Source(path=name, **source), folder, "kt", ledger)
    unread.ask({key: [table]}, ledger)
    return table.drop(columns=[FILE, ROW]), ledger


def spec_of(folder, settings=None, **tables):
    """A spec, as a dict, for tables given as CSV text."""
    for key, text in tables.items():
        (folder / f"{key}.csv").write_text(text, encoding="utf-8")
    return {"data": {key: str(folder / f"{key}.csv") for key in tables}, **(settings or {})}


def three_stocks(truth=None, **changes):
    """A simulated world unlike herring's."""
    stocks = ["North", "Middle", "South"]
    world = World.model_validate(
        {
            "stocks": stocks,
            "cutoffs": [10, 25, 6],
            "distances": [[0, 100, 250], [100, 0, 150], [250, 150, 0]],
            "regimes": {"early": (1961, 1985), "late": (1986, 2010)},
            "years": (1961, 2010),
            "life_history": {"recruit_lag": 2, "availability": 0.5},
            "harvest_rate": {"early": 0.35, "late": 0.15},
            "rates": [(stock, year, 200) for stock in stocks for year in (1965, 1975, 1990, 2000)],
            "strays": [(stock, year, year, 80) for stock in stocks for year in (1970, 1995)],
            "truth": {
                "ceiling": 0.4,
                "intercept": -2.0,
                "slope": 0.03,
                "decay": 0.006,
                "productivity": 2.0,
                "highest_recruits": {"early": [20, 45, 12], "late": [12, 30, 9]},
                "net_survival": {"early": -0.1, "late": -0.2},
                "recruit_noise": 0.3,
                "recruit_year_effect": 0.1,
                "survival_noise": 0.05,
            },
        }
    )
    return world.changed(truth, **changes)


def fabricated_sample(model, settings, seed, *_):
    """Plausible draws with no sampling, for tests of what is done with draws."""
    size = sum(parameter.size for parameter in model.parameters)
    points = np.random.default_rng(seed).normal(0, 0.15, (settings.chains * settings.draws, size))
    values = constrain(model.parameters, points)
    for parameter in model.parameters:
        if parameter.name.endswith(("_level", "_loss")) and parameter.prior.can_shift:
            values[parameter.name] += parameter.prior.arguments["mu"] * bool(model.components)
    for name in {"productivity_level", "noise_level"} & set(values) if not model.components else []:
        values[name] += 1 if name == "productivity_level" else -1
    statistics = {"diverging": np.zeros(len(points), bool), "energy": points[:, 0]}
    statistics["n_steps"] = np.ones(len(points))
    return Sample(values, settings.chains, 0, 0.0, statistics)


def skip_sampling(patch):
    """Made-up draws need no close look at their convergence, nor many from the prior."""
    patch.setattr("strayfit.inference.fitting.sample", fabricated_sample)
    patch.setattr("strayfit.inference.diagnostics._EXAMINED", 3)
    patch.setattr("strayfit.summaries.stocks.reference_points._PRIOR_DRAWS", 40)


def salmon(seed, **options):
    return simulate_runs(np.random.default_rng(seed), **options)
