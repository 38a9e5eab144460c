"""Do the bands of alpha, Smsy and capacity hold the truth, and is a sink called a sink?

    python -m benchmarks.salmon_recovery FIRST_SEED COUNT results.csv

Each replicate is added to the file as it ends, and seeds that are there already are skipped.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import strayfit
from benchmarks.salmon_rivers import Rivers, brood_table, random_rivers, tag_tables
from strayfit.companions.sources import self_sustaining
from strayfit.inference.fitting import Fitter
from strayfit.inference.posterior import Posterior
from strayfit.inference.stages import fit_posterior
from strayfit.projection.benchmarks import closed_benchmarks
from strayfit.projection.draws import project
from strayfit.support.records import band


def fitted(rivers: Rivers, tables: dict[str, pd.DataFrame], seed: int) -> Posterior:
    """With the default model and priors, one hypothesis of straying, and short chains."""
    life = {"life_cycle": "spawn_once", "recruits_counted_at": rivers.counted_at}
    spec = {
        "seed": seed,
        "unit": "fish",
        "life_history": life | ({"age_at_return": rivers.ages} if len(rivers.ages) == 1 else {}),
        "dispersal": {"hypotheses": ["constant"]},
        "distance": {"hypotheses": ["common"]},
        "sampler": {"chains": 2, "draws": 500, "target_accept": 0.9, "lengthen": 1},
        "data": tables,
    }
    dataset = strayfit.check(spec).dataset
    return fit_posterior(dataset, Fitter(dataset.spec, False, 1), compare_single=False)


def replicate(seed: int) -> pd.DataFrame:
    """A row for each fit, measure and river. Worlds with a sink are also fitted without tags."""
    rng = np.random.default_rng(seed)
    rivers = random_rivers(rng)
    broods = {"biomass": brood_table(rivers, rng)}
    fits = {"straying": broods | tag_tables(rivers, rng)}
    fits |= {"closed": broods} if rivers.is_sink.any() else {}
    parts = []
    for name, tables in fits.items():
        posterior = fitted(rivers, tables, seed)
        population = posterior.population
        p, unfished = population.current, np.zeros((1, len(rivers.names)))
        draws = closed_benchmarks(p) | {"capacity": project(p, posterior.dataset).spawners[:, 0]}
        for measure in ("alpha", "smsy", "capacity"):
            rows = band(draws[measure], river=rivers.names).assign(
                seed=seed,
                fit=name,
                measure=measure,
                truth=getattr(rivers, measure),
                sink=rivers.is_sink,
                self_sustaining=self_sustaining(p, population.life, unfished)[:, 0].mean(axis=0),
                counted_at=rivers.counted_at,
                rivers=len(rivers.names),
                max_rhat=max(fit.diagnostics.max_rhat for fit in posterior.fits),
                divergences=sum(fit.diagnostics.divergences for fit in posterior.fits),
            )
            parts.append(rows)
    return pd.concat(parts)


def _scores(rows: pd.DataFrame) -> pd.Series:
    """The error of the coverage allows for the rivers of a replicate being alike."""
    held = rows["truth"].between(rows["lower"], rows["upper"])
    by_seed = (held - held.mean()).groupby(rows["seed"]).sum()
    return pd.Series(
        {
            "rivers": len(rows),
            "covered": held.mean(),
            "error": np.sqrt((by_seed**2).sum()) / len(rows),
            "median_bias": (rows["median"] / rows["truth"]).median() - 1,
        }
    )


def summary(results: pd.DataFrame) -> str:
    linked = results.query("fit == 'straying'").dropna(subset="truth")
    rivers = results.query("measure == 'alpha'")
    called = rivers.assign(over_half=rivers["self_sustaining"] > 0.5)
    called["over_95"] = rivers["self_sustaining"] > 0.95
    fits = results.groupby(["seed", "fit"])[["max_rhat", "divergences"]].first()
    tables = [
        linked.groupby("measure").apply(_scores),
        linked.groupby(["counted_at", "sink", "measure"]).apply(_scores),
        called.groupby(["sink", "counted_at", "fit"])[["over_half", "over_95"]].agg(
            ["sum", "size"]
        ),
    ]
    lead = (
        f"{results['seed'].nunique()} replicates. Of {len(fits)} analyses,"
        f" {(fits['max_rhat'] > 1.05).sum()} have an R-hat over 1.05 and"
        f" {(fits['divergences'] > 0).sum()} a divergence. All count."
    )
    return "\n\n".join([lead, *(table.round(3).to_string() for table in tables)])


def main(first: int, count: int, path: Path) -> None:
    done = set(pd.read_csv(path)["seed"]) if path.exists() else set()
    for seed in sorted(set(range(first, first + count)) - done):
        replicate(seed).to_csv(path, mode="a", header=not path.exists(), index=False)
    print(summary(pd.read_csv(path)))


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3]))
