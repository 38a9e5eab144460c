"""How often the verdict is right about a regime, on SIMULATED data sets. Resumes if interrupted.

The rule's thresholds were chosen on `--seed 1`, so its error rates must come from another.
"""

import argparse
from pathlib import Path

from strayfit.simulation.regime_power import CASES, RegimeVerdict
from strayfit.simulation.replicates import Workers, run_replicates, tally
from strayfit.support.progress import Progress


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=50, help="twice this with no effect")
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("out/regime-verdicts"))
    parser.add_argument("cases", nargs="*", default=CASES)
    options = parser.parse_args()
    keys = [
        (case, number)
        for case in options.cases
        for number in range(options.replicates * (2 if case.endswith("none") else 1))
    ]
    task = RegimeVerdict(options.seed)
    rows = run_replicates(task, keys, task, options.out, Workers(options.workers), Progress())
    rows.to_csv(options.out / f"seed-{options.seed}.csv", index=False)
    shares = rows.reindex(columns=["changed", "step_preferred", "years_off"]).astype(float)
    off = shares.pop("years_off")
    shares = shares.assign(yes=rows["verdict"] == "yes", dated=(off.abs() <= 2).where(off.notna()))
    rates = shares.astype(float).groupby(rows["case"]).mean().round(2)
    print(tally(rows).join(rates, on="case").to_string(index=False))


if __name__ == "__main__":
    main()
