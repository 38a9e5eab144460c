"""Salmon that return once, by release group and sampling stratum. No likelihood is used here."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.inference.stages import fit_posterior
from strayfit.simulation.replicates import Key, Rows, fit_status, study_fitter
from strayfit.simulation.schools import scatter
from strayfit.spec import Spec
from strayfit.summaries.tags.movement import movement_tables
from strayfit.support.records import grid
from strayfit.support.seeds import derive_seed

RIVERS, GROUPS, STRATA = ["A", "B", "C", "D"], ["home", "trucked"], ["ground", "hatchery"]
_RETURNS, _SCHOOLS = 600, (3.0, 30.0)


def simulate_runs(rng: np.random.Generator, codes: int = 8) -> tuple[Dataset, pd.DataFrame]:
    """The data, and the true chances by group, source and destination.

    Trucked fish stray far more, strays favour the spawning grounds, and those are searched least.
    Fish come back in schools, and each is then found or missed on its own. Trucked fish's schools
    are ten times as large.
    """
    rivers, away = len(RIVERS), 1 - np.eye(len(RIVERS))
    means, spreads = np.array([[0], [2.5]]), np.array([[0], [0.7]])  # at home, and trucked
    odds = np.exp(rng.normal(-2.5, 0.5, rivers) + rng.normal(means, spreads, (2, rivers)))
    pattern = away * rng.lognormal(0, 0.8, (rivers, rivers))
    straying = (odds / (1 + odds))[..., None]
    moves = (1 - straying) * (1 - away) + straying * pattern / pattern.sum(axis=1, keepdims=True)
    on_ground = 1 / (1 + np.exp(-rng.normal(-1 + 2 * away, 0.5)))
    scanned = np.column_stack([rng.uniform(0.08, 0.25, rivers), np.full(rivers, 0.95)])
    releases = grid(release_type=GROUPS, stock=RIVERS, batch=range(codes))
    releases = releases.assign(
        code=releases.index.astype(str), year=2000, released=np.nan, programme=""
    )
    found = []
    for group, home, _ in np.ndindex(len(GROUPS), rivers, codes):
        places = moves[group, home, :, None] * np.column_stack(
            [on_ground[home], 1 - on_ground[home]]
        )
        returned = scatter(_RETURNS, places.ravel(), _RETURNS / _SCHOOLS[group], rng)
        found.append(rng.binomial(returned, scanned.ravel()))
    recoveries = grid(code=releases["code"], stock=RIVERS, stratum=STRATA)
    tables = {
        "stocks": pd.DataFrame({"stock": RIVERS}),
        "releases": releases.drop(columns="batch"),
        "recoveries": recoveries.assign(year=2003, count=np.ravel(found)),
        "strata": grid(stock=RIVERS, stratum=STRATA).assign(year=2003, scanned=scanned.ravel()),
    }
    settings = {
        "regimes": {"single": (2000, 2003)},
        "tags": {"returns": "once", "last_year": 2003, "max_years_at_large": 3},
        "dispersal": {
            "hypotheses": ["constant"],
            "by": ["release_type"],
            "projected": {"release_type": "home"},
        },
        "distance": {"hypotheses": ["common"]},
    }
    truth = grid(release_type=GROUPS, source=RIVERS, destination=RIVERS).assign(truth=moves.ravel())
    labelled = {key: table.assign(simulated=True) for key, table in tables.items()}
    return Dataset(Spec.model_validate(settings), labelled), truth


@dataclass(frozen=True)
class GroupRecovery:
    """One replicate: each group's fitted chances beside the truth."""

    seed: int

    def __call__(self, key: Key) -> Rows:
        seed = derive_seed(self.seed, "groups", key)
        dataset, truth = simulate_runs(np.random.default_rng(seed))
        fitter = study_fitter(dataset.spec, seed)
        posterior = fit_posterior(
            Dataset(fitter.spec, dataset.tables), fitter, compare_single=False
        )
        rows = movement_tables(posterior).tables["group_movement"].merge(truth)
        return [fit_status(posterior.fits) | row for row in rows.to_dict("records")]
