"""How often the verdict is right about a regime, on SIMULATED data sets. Resumes if interrupted.

One fit of each data set answers for both processes, with the date given and with it unknown.
`--seed 1` is for trying designs, so error rates must come from another.
"""

import argparse
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.regime_truths import TRUTHS, step_statistics
from strayfit.inference import asking
from strayfit.inference.posterior import Posterior
from strayfit.simulation.replicates import Workers, fit_status, run_replicates, study_fitter, tally
from strayfit.spec.hypotheses import DRIFT, NO_CHANGE, SERIES
from strayfit.support.progress import SILENT
from strayfit.support.seeds import derive_seed

DATA = ("assessment", "index")
CASES = [f"{truth}; {data}" for data in DATA for truth in TRUTHS]
_ASKED = [
    NO_CHANGE,
    {"name": "given", "regime": "common"},
    {"name": "unknown", "shift_year": "unknown"},
]
# The usual questions' sides for yes and for no.
_SIDES = {
    "given": (["given"], [NO_CHANGE, DRIFT]),
    "unknown": (["unknown", DRIFT], [NO_CHANGE]),
    "unknown, and a step": (["unknown"], [NO_CHANGE, DRIFT]),
}
_SAMPLER = {"draws": 300, "tune": 150, "target_accept": 0.9}
_FALSE_ALARMS = 0.05


@dataclass(frozen=True)
class RegimeVerdict:
    seed: int

    def __call__(self, key):
        case, number = key
        name, data = case.split("; ")
        truth, seed = TRUTHS[name], derive_seed(self.seed, "power", key)
        dataset = truth.dataset(number, data == "index", np.random.default_rng(seed))
        dataset = dataset.with_spec(**{name: {"hypotheses": _ASKED} for name in SERIES})
        fitter = study_fitter(dataset.spec, seed, **_SAMPLER)
        # The true movement is one part in ten, and the same in every year, so is left out.
        closed = Posterior(replace(dataset, spec=fitter.spec), {})
        found = asking.with_comparison(closed, fitter, SILENT)
        fit = found.comparison_fit
        about = fit_status([fit]) | {"truth": name, "data": data} | vars(fit.diagnostics)
        return [
            about | answer(found.rivals[component], date, truth, truth.year(number))
            for component in SERIES
            for date in _SIDES
        ]


def answer(rivals, date, truth, year):
    sides = _SIDES[date]
    odds, weighed = rivals.odds(*sides), rivals.weighed[sides[0][0]]
    lower, upper = np.quantile(weighed.effect[:, -1, 0] - weighed.effect[:, 0, 0], [0.05, 0.95])
    row = {
        "process": rivals.component,
        "changed": rivals.component == truth.changed
        or bool(truth.changed and not rivals.separable),
        "date": date,
        "verdict": odds.verdict,
        "overturned": bool(rivals.overturning(*sides)),
        "log_odds": odds.log,
        "mcse": odds.error,
        "lower": float(lower),
        "upper": float(upper),
    }
    if weighed.dates is not None:
        row["years_off"] = rivals.designs.dates(rivals.component)[weighed.dates.argmax()] - year
    return row


def rates(rows):
    """An index says only that productivity changed, so there a yes for either means that."""
    rows = rows[rows["status"] != "error"]
    yes = rows["verdict"] == "yes"
    counts = rows[["data", "truth", "process", "changed", "date"]].assign(
        replicates=1,
        converged=rows["status"] == "ok",
        yes=yes,
        yes_overturned=yes & rows["overturned"],
        no=rows["verdict"] == "no",
        no_overturned=(rows["verdict"] == "no") & rows["overturned"],
        dated=rows["years_off"].abs() <= 3,
    )
    return counts.groupby(["data", "truth", "process", "changed", "date"], sort=False).sum()


def oracle(seed, replicates):
    """The power of `step_statistics`, against their own distribution when only fishing changes."""
    rng, rows = np.random.default_rng(derive_seed(seed, "oracle")), []
    for data in DATA:
        each = {
            name: [truth.dataset(n, data == "index", rng) for n in range(replicates)]
            for name, truth in TRUTHS.items()
            if truth.fishing == "cut"
        }
        for name, truth in ((name, truth) for name, truth in TRUTHS.items() if truth.changed):
            null, real = (
                pd.DataFrame([step_statistics(dataset, truth.changed) for dataset in each[key]])
                for key in ("no change, fishing cut", name)
            )
            null, real = (((t - null.mean()) / null.std()).abs() for t in (null, real))
            level = null.quantile(1 - _FALSE_ALARMS)
            given = [real.loc[n, truth.year(n)] > level[truth.year(n)] for n in real.index]
            unknown = real.max(axis=1) > null.max(axis=1).quantile(1 - _FALSE_ALARMS)
            rows.append((data, name, np.mean(given), unknown.mean()))
    return pd.DataFrame(rows, columns=["data", "truth", "given", "unknown"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=40)
    parser.add_argument("--sparse", type=int, default=1, help="an index in one of so many")
    parser.add_argument("--oracle", type=int, default=200, help="its replicates, which are quick")
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("out/regime-verdicts"))
    parser.add_argument("cases", nargs="*", default=CASES)
    options = parser.parse_args()
    task = RegimeVerdict(options.seed)
    keys = [(case, n) for n in range(options.replicates) for case in options.cases]
    if keys := [(case, n) for case, n in keys if "index" not in case or n % options.sparse == 0]:
        rows = run_replicates(task, keys, task, options.out, Workers(options.workers))
        rows.to_csv(options.out / f"seed-{options.seed}.csv", index=False)
        print(tally(rows).to_string(index=False), rates(rows).to_string(), sep="\n\n")
    if options.oracle:
        print(oracle(options.seed, options.oracle).round(2).to_string(index=False))


if __name__ == "__main__":
    main()
