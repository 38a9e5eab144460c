"""How often a SIMULATED new season raises the warning: an ordinary one, and an odd one.

Each world is fitted up to its last year but one, and that year's recoveries are then simulated
several times. Those seasons share their spawners. The odd season is the
ordinary one with half of one stock's home recoveries moved to the other stocks, at random. That
stock is the one with the fewest that has 50 or more. The study resumes if it is interrupted.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import strayfit
from strayfit.inference.stages import fit_posterior
from strayfit.simulation.fish import live, tag_tables
from strayfit.simulation.replicates import study_fitter
from strayfit.simulation.world import World
from strayfit.summaries.fits.draws import draw_tree
from strayfit.summaries.fits.fitted import diagnostic_table, reported
from strayfit.summaries.outputs import RunOutputs
from strayfit.summaries.stocks.population import trajectory_table
from strayfit.trust.new_season import score_season

LAST_YEAR = 2010
FEWEST_AT_HOME = 50
SEASONS = 4  # of each world, since its fit is most of the cost
SETTINGS = {
    "quick": True,
    "dispersal": {"hypotheses": ["density"]},
    "distance": {"hypotheses": ["common"]},
}


def world(rng):
    """Three or four stocks, of which 10% to 30% stray each year, with overdispersed counts."""
    count = int(rng.integers(3, 5))
    along = np.cumsum(rng.uniform(80, 300, count))
    return World.model_validate(
        {
            "stocks": list("ABCD"[:count]),
            "distances": np.abs(along - along[:, None]).tolist(),
            "regimes": {"only": [1981]},
            "years": (1981, LAST_YEAR),
            "life_history": {"recruit_lag": 2},
            "harvest_rate": rng.uniform(0.15, 0.3, count).tolist(),
            "truth": {
                "ceiling": 0.6,
                "intercept": rng.uniform(-1.9, -0.2),
                "slope": 0.01,
                "decay": 0.004,
                "productivity": 3.0,
                "highest_recruits": rng.uniform(10, 40, count).tolist(),
                "net_survival": -0.15,
                "recruit_noise": 0.4,
                "recruit_year_effect": 0.2,
                "survival_noise": 0.08,
            },
            "tags": {
                "years": 6,
                "further_years": 1,
                "released": rng.uniform(2000, 5000, count).round().tolist(),
                "overdispersion": rng.uniform(0.1, 1),
            },
        }
    )


def with_fish_moved(dataset, rng):
    """The dataset with the odd season, its stock, and how many of its fish had been at home."""
    found, homes = dataset.tables["recoveries"].copy(), dataset.tables["releases"]
    home = found["code"].map(homes.set_index("code")["stock"])
    at_home = found[(found["year"] == LAST_YEAR) & (found["stock"] == home)]
    totals = at_home.groupby("stock")["count"].sum()
    if (totals := totals[totals >= FEWEST_AT_HOME]).empty:
        return None, "", 0
    stock = totals.idxmin()
    rows = at_home[at_home["stock"] == stock]
    fish = rng.choice(rows.index.repeat(rows["count"]), totals[stock] // 2, replace=False)
    others = [name for name in dataset.stocks if name != stock]
    moved = found.loc[fish].assign(count=1, stock=rng.choice(others, len(fish)))
    found["count"] -= np.bincount(fish, minlength=len(found))
    return dataset.with_tables(recoveries=pd.concat([found, moved])), stock, totals[stock]


def fitted(spec):
    """As much of a run as scoring reads."""
    dataset = strayfit.check(spec, progress=False).dataset
    fitter = study_fitter(dataset.spec, dataset.spec.seed, lengthen=3)
    dataset = replace(dataset, spec=fitter.spec)
    posterior = fit_posterior(dataset, fitter, compare_single=False)
    record = diagnostic_table(posterior.fits, [], dataset.spec)
    record.include(trajectory_table(posterior))
    draws = draw_tree(posterior, list(reported(posterior)), {})
    return RunOutputs(dataset, record.tables | {"capacity": pd.DataFrame()}, draws, {})


def with_new_tags(dataset, truth, history, rng):
    """The dataset with its last season's recoveries simulated anew."""
    again = tag_tables(truth.draws(), truth.template(), history, truth.tags, rng)["recoveries"]
    found = dataset.tables["recoveries"]
    parts = [found[found["year"] < LAST_YEAR], again[again["year"] == LAST_YEAR]]
    return dataset.with_tables(recoveries=pd.concat(parts, ignore_index=True))


def seasons(seed):
    """A row for each new season of one world."""
    rng = np.random.default_rng([seed, 1])
    truth = world(rng)
    simulation = strayfit.simulate(truth, seed=seed)
    history = live(truth, np.random.default_rng(seed))
    spec = strayfit.load_spec({**simulation.settings, "data": simulation.tables})
    earlier = fitted(spec.changed(**SETTINGS, last_year=LAST_YEAR - 1))
    whole = strayfit.check(spec.changed(**SETTINGS), progress=False).dataset
    assert np.allclose(history.spawners, whole.spawners(history.years), rtol=1e-4)
    for _ in range(SEASONS):
        dataset = with_new_tags(whole, truth, history, rng)
        ordinary = score_season(earlier, dataset).tables["new_season"]
        assert set(ordinary["kind"]) == {"route", "home", "spawners"}
        surprises = ordinary[ordinary["surprise"]]
        row = {
            "seed": seed,
            "converged": earlier.converged,
            "ordinary": len(surprises) > 0,
            "from_tags": surprises["kind"].ne("spawners").any(),
        }
        changed, stock, at_home = with_fish_moved(dataset, rng)
        if changed is not None:
            odd = score_season(earlier, changed).tables["new_season"]
            named = odd[odd["surprise"] & (odd["kind"] != "spawners")]["stock"]
            row |= {"at_home": at_home, "odd": float(stock in set(named))}
        yield row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="a CSV file with a row for each season")
    parser.add_argument("--seasons", type=int, default=100, help="of each kind")
    parser.add_argument("--first-seed", type=int, default=1000)
    given = parser.parse_args()
    rows = pd.read_csv(given.file).to_dict("records") if given.file.exists() else []
    while sum(not np.isnan(row.get("odd", np.nan)) for row in rows) < given.seasons:
        rows += seasons(given.first_seed + len(rows) // SEASONS)
        pd.DataFrame(rows).to_csv(given.file, index=False)
    table = pd.DataFrame(rows)
    for kind, target in (("ordinary", "at most 10%"), ("odd", "at least 90%")):
        raised = table[kind].dropna().astype(bool)
        print(f"{kind}: a warning in {raised.sum()} of {len(raised)}; the target is {target}")
    converged = table.groupby("seed")["converged"].first()
    print(f"{converged.sum()} of the {len(converged)} earlier fits passed a quick run's checks")


if __name__ == "__main__":
    main()
