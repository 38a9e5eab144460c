"""How often the verdict claims a regime effect, on SIMULATED data sets. Resumes if interrupted."""

import argparse
from pathlib import Path

import pandas as pd

from strayfit.progress import Progress
from strayfit.simulation.regime_power import EFFECTS, RegimeVerdict
from strayfit.simulation.replicates import Workers, run_replicates, tally


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=50)
    parser.add_argument("--out", type=Path, default=Path("out/regime-verdicts"))
    parser.add_argument("effects", nargs="*", default=list(EFFECTS))
    options = parser.parse_args()
    keys = [(effect, number) for effect in options.effects for number in range(options.replicates)]
    rows = run_replicates(
        RegimeVerdict(seed=1), keys, "verdicts", options.out, Workers(), Progress()
    )
    verdicts = pd.crosstab(rows["case"], rows["verdict"].fillna("error"), normalize="index")
    gain = rows.groupby("case")[["elpd_diff", "se_diff"]].median().round(1)
    print(tally(rows).join(verdicts, on="case").join(gain, on="case").to_string(index=False))


if __name__ == "__main__":
    main()
