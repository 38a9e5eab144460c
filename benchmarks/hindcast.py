"""Rolling forecasts of the herring spawn index, against repeating the last value.

Each origin refits `bc-herring` to the years up to it, under one curve, and forecasts three years
with the catches that were taken. Finished origins are saved, so it resumes.
"""

import argparse
from dataclasses import dataclass, replace
from pathlib import Path

import strayfit
from strayfit.dataset import Dataset
from strayfit.inference.stages import fit_posterior
from strayfit.simulation.replicates import Workers, fit_status, run_replicates, study_fitter, tally
from strayfit.support.progress import Progress
from strayfit.trust.forecasts import HORIZON, forecast_rows, peel, skill, with_catches

LAST_YEAR = 2024


@dataclass(frozen=True)
class Origin:
    whole: Dataset

    def __call__(self, key):
        fitter = study_fitter(self.whole.spec, key[1], draws=300, tune=250, lengthen=1)
        earlier = peel(replace(self.whole, spec=fitter.spec), key[1])
        fitted = fit_posterior(earlier, fitter, compare_single=False)
        path = with_catches(fitted, self.whole, min(HORIZON, LAST_YEAR - key[1]))
        rows = forecast_rows(fitted, self.whole, path).to_dict("records")
        return [fit_status(fitted.fits) | row for row in rows]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--source-dir", help="DFO's files; without it they are downloaded")
    parser.add_argument("--first", type=int, default=1994, help="the first origin")
    parser.add_argument("--out", type=Path, default=Path("out/hindcast"))
    options = parser.parse_args()
    spec = strayfit.load_spec("bc-herring").changed(
        dispersal={"hypotheses": ["density+regime"]},
        distance={"hypotheses": ["common"]},
        recruitment={"families": ["ware"]},
    )
    task = Origin(strayfit.check(spec, source_dir=options.source_dir).dataset)
    keys = [("hindcast", year) for year in range(options.first, LAST_YEAR)]
    rows = run_replicates(task, keys, spec, options.out, Workers(), Progress())
    print(tally(rows).to_string(index=False))
    for by in (["years_ahead"], ["years_ahead", "stock"]):
        print(rows.groupby(by).apply(skill).round(3))


if __name__ == "__main__":
    main()
