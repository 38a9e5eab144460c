"""How often the verdict is right about a regime, on SIMULATED data sets. Resumes if interrupted.

`--seed 1` is for trying designs, so error rates must come from another.
"""

import argparse
from pathlib import Path

import pandas as pd

from strayfit.simulation.regime_power import CASES, RegimeVerdict
from strayfit.simulation.replicates import Workers, run_replicates, tally
from strayfit.support.progress import Progress


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=40)
    parser.add_argument("--dated", type=int, default=40, help="how many also seek the date")
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("out/regime-verdicts"))
    parser.add_argument("cases", nargs="*", default=CASES)
    options = parser.parse_args()
    parts, workers = [], Workers(options.workers)
    for dating in (False, True):
        numbers = [n for n in range(options.replicates) if (n < options.dated) == dating]
        task, keys = (
            RegimeVerdict(options.seed, dating),
            [(c, n) for n in numbers for c in options.cases],
        )
        parts.append(run_replicates(task, keys, task, options.out, workers, Progress()))
    rows = pd.concat(parts, ignore_index=True)
    rows.to_csv(options.out / f"seed-{options.seed}.csv", index=False)
    print(tally(rows).to_string(index=False), end="\n\n")
    print(rates(rows).round(2).to_string())


def rates(rows):
    rows = rows.reindex(columns=[*{*rows, "years_off", "lower", "upper", "true_ratio"}])
    off, truth = rows["years_off"].astype(float), rows["true_ratio"].astype(float)
    shares = rows[["case", "data", "date"]].assign(
        yes=rows["verdict"] == "yes",
        other_yes=rows.get("verdict_on_other") == "yes",
        productivity=rows.get("productivity_changed"),
        dated=(off.abs() <= 3).where(off.notna()),
        held=truth.between(rows["lower"], rows["upper"]).where(truth.notna()),
        converged=rows["status"] == "ok",
    )
    groups = shares.set_index(["case", "data", "date"]).astype(float).groupby(level=[0, 1, 2])
    return groups.mean().assign(replicates=groups.size())


if __name__ == "__main__":
    main()
