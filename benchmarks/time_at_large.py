"""Whether the bands on a year's movement hold, for SIMULATED fish that move in continuous time.

Each replicate is fitted in the default steps and in whole years. It resumes if interrupted.
"""

import argparse
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import strayfit
from strayfit.inference.stages import fit_posterior
from strayfit.simulation.replicates import Workers, fit_status, run_replicates, study_fitter, tally
from strayfit.simulation.tagged_fish import Programme
from strayfit.summaries.movement import movement_matrices
from strayfit.support.progress import Progress
from strayfit.support.seeds import derive_seed

CASES = {"default steps": None, "yearly steps": 1}
PER_RELEASE = 1000


@dataclass(frozen=True)
class Replicate:
    seed: int

    def __call__(self, key):
        case, number = key
        rng = np.random.default_rng(seed := derive_seed(self.seed, "time at large", number))
        truth = Programme.random(3 + number % 5, 1 + number % 12, rng)
        spec = {"data": truth.tables(PER_RELEASE, rng), "tags": {"steps_per_year": CASES[case]}}
        dataset = strayfit.check(spec, progress=False).dataset
        fitter = study_fitter(
            dataset.spec, seed, draws=200, tune=150, lengthen=1, target_accept=0.8
        )
        fitted = fit_posterior(replace(dataset, spec=fitter.spec), fitter, compare_single=False)
        order = dataset.stock_index(truth.names)
        draws = movement_matrices(fitted.mixture, dataset, 0)[:, order][:, :, order]
        lower, median, upper = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
        true = truth.yearly_movement
        row = {
            "release_month": truth.release_month,
            "areas": len(true),
            "cells": true.size,
            "held": ((lower <= true) & (true <= upper)).sum(),
            "staying_error": np.diag(median - true).mean(),
        }
        return [fit_status(fitted.fits) | row]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=108)
    parser.add_argument("--seed", type=int, default=2, help="1 is for trying designs")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("out/time-at-large"))
    options = parser.parse_args()
    keys = [(case, number) for number in range(options.replicates) for case in CASES]
    task, workers = Replicate(options.seed), Workers(options.workers)
    rows = run_replicates(task, keys, task, options.out, workers, Progress())
    rows.to_csv(options.out / f"seed-{options.seed}.csv", index=False)
    sums = rows.groupby("case")[["held", "cells", "seconds"]].sum()
    print(tally(rows).join(sums.assign(coverage=sums["held"] / sums["cells"]), on="case"))
    print(rows.pivot_table("staying_error", "case", "release_month").round(3).to_string())


if __name__ == "__main__":
    main()
