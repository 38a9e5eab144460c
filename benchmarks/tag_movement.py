"""Whether the bands on movement hold, for SIMULATED fish that move in continuous time.

`bands` fits each design, and `verdicts` asks of varying years whether density or the regime
matters, when neither does. A study resumes if interrupted. With another commit's package first on
the path, it measures that one on the same fish.
"""

import argparse
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

import strayfit
from strayfit.inference.stages import fit_posterior
from strayfit.simulation.replicates import Workers, fit_status, run_replicates, study_fitter, tally
from strayfit.simulation.tagged_fish import FIRST_YEAR, Programme
from strayfit.summaries.comparison.questions import answers
from strayfit.summaries.tags.movement import movement_tables
from strayfit.support.progress import Progress
from strayfit.support.seeds import derive_seed

DESIGNS = ["steady", "unequal loss", "quiet area", "varying years", "all three"]
PER_RELEASE, VARIATION = 1000, 0.2
QUIET_TAGGING = [0.05, 1, 0]  # in turn, the quiet area's releases over the others'


def programme(design, number, rng, release_years=4):
    areas = 3 + number // 3 % 3
    truth = Programme.random(areas, 1 + number % 12, rng, release_years)
    if design in ("unequal loss", "all three"):
        truth = truth.with_unequal_loss(rng)
    if design in ("quiet area", "all three"):
        truth = truth.with_quiet_area(QUIET_TAGGING[number % 3])
    if design in ("varying years", "all three"):
        truth = replace(truth, variation=VARIATION)
    return truth


def fitted(spec, seed):
    dataset = strayfit.check(spec, progress=False).dataset
    fitter = study_fitter(dataset.spec, seed, draws=1000, tune=200, max_refits=0)
    return fit_posterior(replace(dataset, spec=fitter.spec), fitter, compare_single=False)


@dataclass(frozen=True)
class Bands:
    seed: int

    def __call__(self, key):
        design, number = key
        rng = np.random.default_rng(seed := derive_seed(self.seed, design, number))
        truth = programme(design, number, rng)
        posterior = fitted({"data": truth.tables(PER_RELEASE, rng)}, seed)
        rows = movement_tables(posterior).tables["movement"]
        places = pd.Index(truth.names)
        cell = places.get_indexer(rows["source"]), places.get_indexer(rows["destination"])
        rows["truth"] = truth.yearly_movement[cell]
        if "year_lower" in rows:
            years = truth.new_years(200, rng)[:, *cell]
            lower, upper = rows["year_lower"].to_numpy(), rows["year_upper"].to_numpy()
            rows["years_held"] = ((lower <= years) & (years <= upper)).mean(axis=0)
        return [fit_status(posterior.fits) | row for row in rows.to_dict("records")]


@dataclass(frozen=True)
class Verdicts:
    seed: int

    def __call__(self, key):
        design, number = key
        rng = np.random.default_rng(seed := derive_seed(self.seed, "verdicts", design, number))
        truth = programme(design, number % 3, rng, release_years=9)
        years = FIRST_YEAR + np.arange(len(truth.fishing))
        wandering = np.cumsum(rng.normal(0, 0.2, (len(years), len(truth.names))), axis=0)
        spawners = pd.DataFrame(50 * np.exp(wandering), years, truth.names)
        biomass = spawners.rename_axis(index="year", columns="stock").stack().rename("spawners")
        spec = {
            "data": truth.tables(PER_RELEASE, rng) | {"biomass": biomass.reset_index()},
            "regimes": {
                "early": [FIRST_YEAR, FIRST_YEAR + 4],
                "late": [FIRST_YEAR + 5, int(years[-1])],
            },
            "tags": {"steps_per_year": 4},
            "dispersal": {"hypotheses": ["constant", "density", "regime"]},
        }
        posterior = fitted(spec, seed)
        rows = answers(posterior, None).tables["questions"].query("component == 'dispersal'")
        rows = rows[["question", "answer", "weight_of_evidence"]]
        return [fit_status(posterior.fits) | row for row in rows.to_dict("records")]


def summary(rows):
    """By design. The error of the coverage is from its spread between replicates."""
    rows = rows.assign(
        held=rows["truth"].between(rows["lower"], rows["upper"]).astype(float),
        width=rows["upper"] - rows["lower"],
        staying_error=(rows["median"] - rows["truth"]).where(rows["source"] == rows["destination"]),
    )
    rows = rows.assign(
        staying_miss=rows["staying_error"].abs(),
        staying_width=rows["width"].where(rows["staying_error"].notna()),
        predicted_held=rows["held"].where(rows["predicted"].astype(bool)),
    )
    measures = "held|width|staying_"
    each = rows.set_index(["case", "replicate"]).filter(regex=measures).groupby(level=[0, 1]).mean()
    by_design = each.groupby("case", sort=False)
    return by_design.mean().assign(held_error=by_design["held"].sem())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["bands", "verdicts"])
    parser.add_argument("--designs", nargs="+", choices=DESIGNS)
    parser.add_argument("--replicates", type=int, default=100, help="of each design")
    parser.add_argument("--seed", type=int, default=2, help="1 is for trying designs")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("out/tag-movement"))
    options = parser.parse_args()
    bands = options.study == "bands"
    designs = options.designs or (DESIGNS if bands else ["varying years"])
    keys = [(design, number) for number in range(options.replicates) for design in designs]
    task = (Bands if bands else Verdicts)(options.seed)
    rows = run_replicates(task, keys, task, options.out, Workers(options.workers), Progress())
    rows.to_csv(options.out / f"{options.study}-{options.seed}.csv", index=False)
    print(tally(rows))
    rows = rows[rows["status"] != "error"]
    table = summary(rows) if bands else pd.crosstab(rows["question"], rows["answer"])
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
