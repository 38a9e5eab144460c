"""Our limits and rates beside ICES's, for its long series in full: a check on sense, not a target.

The chains are short. It resumes if interrupted.
"""

import argparse
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import strayfit
from benchmarks import ices
from strayfit.inference.stages import fit_posterior
from strayfit.management.advice import advised_rate, long_run_rate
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
        fitter = study_fitter(dataset.spec, 1, draws=400, tune=200, lengthen=1, target_accept=0.85)
        posterior = fit_posterior(replace(dataset, spec=fitter.spec), fitter, compare_single=False)
        blim = ices.reference_points(self.data).loc[key[0], "Blim"]
        return [fit_status(posterior.fits) | rates(posterior.population, posterior.spawners, blim)]


def rates(fitted, spawners, blim):
    """On our limit, and on ICES's if it has one."""
    ours = Evaluation(fitted, 1, spawners)
    row = {
        "limit": np.median(ours.levels()[0]),
        "long_run_rate": long_run_rate(ours)[0],
        "advised_rate": advised_rate(ours)[0],
        "rate_at_msy": ours.rate_at_msy()[0],
    }
    if blim > 0:
        dataset = fitted.dataset.with_spec(outlook={"limit_biomass": float(blim)})
        theirs = Evaluation(replace(fitted, dataset=dataset), 1, spawners)
        row["long_run_rate_on_blim"] = long_run_rate(theirs)[0]
        row["advised_rate_on_blim"] = advised_rate(theirs)[0]
    return row


def figure(rows):
    drawn = Figure((8, 3.8), layout="constrained")
    limits, rates = drawn.subplots(1, 2)
    given = rows["long_run_rate"].notna()
    for which, marker, label in ((given, "o", "has a rate"), (~given, "x", "extrapolated")):
        limits.loglog(rows["Blim"][which], rows["limit"][which], marker, markersize=4, label=label)
    limits.set(xlabel="ICES's Blim (t)", ylabel="Our limit, 0.3 of B0 (t)")
    theirs = -np.expm1(-rows["FMSY"])
    rates.plot(theirs, rows["long_run_rate"], "o", markersize=4, label="on our limit")
    rates.plot(theirs, rows["long_run_rate_on_blim"], "+", markersize=5, label="on Blim")
    rates.set(xlabel="1 - exp(-FMSY), from ICES", ylabel="Our long-run rate")
    for axes, ends in ((limits, rows["Blim"]), (rates, theirs)):
        axes.plot(*[[ends.min(), ends.max()]] * 2, ":", color="grey")
        axes.legend(frameon=False)
    return drawn


def report(rows, out):
    rows.to_csv(out / "advice.csv")
    figure(rows).savefig(out / "ices_advice.png", dpi=130)
    print(f"Of {len(rows)} stocks, {rows['Blim'].count()} have a Blim.")
    for basis in ("", "_on_blim"):
        advised = rows[f"advised_rate{basis}"]
        ratio = rows[f"long_run_rate{basis}"] / -np.expm1(-rows["FMSY"])
        print(
            f"advised_rate{basis}: {advised.count()} given; zero: {list(rows.index[advised == 0])}"
        )
        print("Quartiles over 1 - exp(-FMSY):", ratio.quantile([0.25, 0.5, 0.75]).round(2).tolist())
    print("Limit over Blim:", (rows["limit"] / rows["Blim"]).median().round(2))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds ices/")
    parser.add_argument("--all", action="store_true", help="those under MSY Btrigger too")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("out/ices-advice"))
    options = parser.parse_args()
    theirs, task = ices.reference_points(options.data), Advice(options.data, options.out)

    def is_healthy(name):
        latest = ices.series(options.data, name, latest=True)["spawners"].iloc[-1]
        return latest > theirs.loc[name, "MSYBtrigger"]

    keys = [(name, 0) for name in theirs.index if options.all or is_healthy(name)]
    rows = run_replicates(task, keys, task, options.out, Workers(options.workers), Progress())
    print(tally(rows).drop(columns="case").sum().to_string())
    rows = rows.set_index("case").drop(columns=["replicate", "sampling_seconds"])
    report(rows.join(theirs), options.out)


if __name__ == "__main__":
    main()
