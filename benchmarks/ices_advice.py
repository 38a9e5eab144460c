"""Our limits and rates beside ICES's, for its long series in full: a check on sense, not a target.

The four default curves are fitted with short chains. It resumes if interrupted.
"""

import argparse
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import strayfit
from benchmarks import ices
from strayfit.inference.stages import fit_posterior
from strayfit.management.evaluation import Evaluation
from strayfit.simulation.replicates import Workers, fit_status, run_replicates, study_fitter, tally
from strayfit.support.progress import Progress


@dataclass(frozen=True)
class Advice:
    data: Path
    out: Path

    def __call__(self, key):
        table = ices.series(self.data, key[0], latest=True)
        dataset = strayfit.check(ices.write_case(table, self.out / key[0]), progress=False).dataset
        fitter = study_fitter(dataset.spec, 1, draws=200, tune=150, lengthen=1, target_accept=0.85)
        posterior = fit_posterior(replace(dataset, spec=fitter.spec), fitter, compare_single=False)
        fitted = posterior.population
        evaluation = Evaluation(fitted, 1)
        safe = (scenario := evaluation.scenario()).tuned()
        still = {k: 0 * v for k, v in posterior.mixture.items() if k.endswith("_drift")}
        steady = (
            Evaluation(posterior.population_of(posterior.mixture | still), 1).scenario().tuned()
        )
        row = {
            "spawners": table["spawners"].iloc[-1],
            "most_spawners": table["spawners"].max(),
            "limit": np.median(scenario.limit),
            "current_over_mean_capacity": np.median(
                evaluation.capacity("current") / evaluation.capacity("all years")
            ),
            "safe_rate": safe.rates[0],
            "cautious_rate": scenario.cautious_rates(safe.rates)[0],
            "rate_once_rebuilt": scenario.rebuilt().tuned().rates[0],
            "years_to_limit": evaluation.years_to_limit(scenario, None)[0],
            "above_limit_unfished": safe.unfished[0],
            "safe_rate_without_drift": steady.rates[0],
        }
        return [fit_status(posterior.fits) | row]


def figure(rows):
    drawn = Figure((8, 3.8), layout="constrained")
    limits, rates = drawn.subplots(1, 2)
    limits.loglog(rows["Blim"], rows["limit"], "o", markersize=4)
    limits.set(xlabel="ICES's Blim (t)", ylabel="Our limit, 0.3 of capacity (t)")
    theirs = -np.expm1(-rows["FMSY"])
    rates.plot(theirs, rows["safe_rate"], "o", markersize=4, label="safe rate")
    rates.plot(theirs, rows["rate_once_rebuilt"], "x", markersize=4, label="once rebuilt")
    rates.set(xlabel="1 - exp(-FMSY), from ICES", ylabel="Our harvest rate")
    drawn.legend(loc="outside upper right", ncols=2, frameon=False)
    for axes, ends in ((limits, rows["Blim"]), (rates, theirs)):
        axes.plot(*[[ends.min(), ends.max()]] * 2, ":", color="grey")
    return drawn


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds ices/")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("out/ices-advice"))
    options = parser.parse_args()
    theirs, task = ices.reference_points(options.data), Advice(options.data, options.out)
    keys = [(name, 0) for name in theirs.index]
    rows = run_replicates(task, keys, task, options.out, Workers(options.workers), Progress())
    print(tally(rows).drop(columns="case").sum().to_string())
    rows = rows.set_index("case").drop(columns=["replicate", "sampling_seconds"]).join(theirs)
    rows.to_csv(options.out / "advice.csv")
    figure(rows).savefig(options.out / "ices_advice.png", dpi=130)
    healthy = rows[rows["spawners"] > rows["MSYBtrigger"]]
    print(f"Of {len(healthy)} stocks above MSY Btrigger, these have a safe rate of zero:")
    print(healthy[healthy["safe_rate"] == 0].round(2).T.to_string())


if __name__ == "__main__":
    main()
