"""How often the bands on release groups' movement hold a SIMULATED truth. It resumes."""

import argparse
from pathlib import Path

from benchmarks.salmon_runs import GroupRecovery
from strayfit.simulation.replicates import Workers, run_replicates, tally
from strayfit.support.progress import Progress


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=60)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("out/release-groups"))
    options = parser.parse_args()
    task, keys = GroupRecovery(seed=1), [("groups", n) for n in range(options.replicates)]
    rows = run_replicates(task, keys, task, options.out, Workers(options.workers), Progress())
    found = rows.assign(
        held=rows["truth"].between(rows["lower"], rows["upper"]),
        error=rows["median"] - rows["truth"],
        raw_error=rows["raw"] - rows["truth"],
        staying=rows["source"] == rows["destination"],
    )
    print(tally(rows).to_string(index=False))
    print(
        found.groupby(["release_type", "staying"])[["held", "error", "raw_error"]].mean().round(3)
    )
    by_replicate = found.groupby("replicate")["held"].mean()
    print(f"All: {by_replicate.mean():.1%} (error {by_replicate.sem():.1%})")


if __name__ == "__main__":
    main()
