"""How often the bands on the donor's and recipient's rates hold a SIMULATED truth. It resumes."""

import argparse
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import strayfit
from benchmarks.rmis_programme import RIVERS, simulate_programme
from strayfit.dataset import Dataset
from strayfit.inference.stages import fit_posterior
from strayfit.simulation.replicates import Workers, fit_status, run_replicates, study_fitter, tally
from strayfit.summaries.tags.straying_rates import ALL_OTHERS, straying_rates
from strayfit.support.progress import Progress
from strayfit.support.records import BAND
from strayfit.support.seeds import derive_seed


def _years(text):
    """From such as "2014-2016, 2018"."""
    ends = [list(map(int, span.split("-"))) for span in str(text).split(", ")]
    return [year for span in ends for year in range(span[0], span[-1] + 1)]


@dataclass(frozen=True)
class BothRates:
    """One replicate, from RMIS's files to each rate beside its truth."""

    seed: int

    def __call__(self, key):
        seed = derive_seed(self.seed, "rates", key)
        with tempfile.TemporaryDirectory() as folder:
            spec, donors, strays = simulate_programme(np.random.default_rng(seed), folder)
            dataset = strayfit.check(spec, progress=False).dataset
        fitter = study_fitter(dataset.spec, seed)
        posterior = fit_posterior(
            Dataset(fitter.spec, dataset.tables), fitter, compare_single=False
        )
        tables = straying_rates(posterior).tables
        rows = [
            {"rate": "donor", "truth": donors[row["source"]], **{k: row[k] for k in BAND}}
            for row in tables["donor_rates"].to_dict("records")
        ]
        for name, when in (("recipient_rates", "years"), ("recipient_rates_by_year", "year")):
            for row in tables[name].to_dict("records") if name in tables else []:
                total, river = row["source"] == ALL_OTHERS, row["destination"]
                sources = set(RIVERS) - {river} if total else [row["source"]]
                fish = sum(strays[s, river, year] for s in sources for year in _years(row[when]))
                rate = name + ", all sources" * total
                rows.append(
                    {"rate": rate, "truth": fish / row["spawners"], **{k: row[k] for k in BAND}}
                )
        return [fit_status(posterior.fits) | row for row in rows]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("out/straying-rates"))
    options = parser.parse_args()
    task, keys = BothRates(options.seed), [("rates", n) for n in range(options.replicates)]
    rows = run_replicates(task, keys, task, options.out, Workers(options.workers), Progress())
    print(tally(rows).to_string(index=False))
    found = rows.assign(
        held=rows["truth"].between(rows["lower"], rows["upper"]),
        too_high=rows["lower"] > rows["truth"],
        error=rows["median"] - rows["truth"],
        width=rows["upper"] - rows["lower"],
    )
    table = found.groupby("rate")[["held", "too_high", "truth", "error", "width"]].mean()
    by_replicate = found.groupby(["rate", "replicate"])["held"].mean()
    table.insert(1, "held_error", by_replicate.groupby("rate").sem())
    print(table.assign(bands=found.groupby("rate").size()).round(3).to_string())


if __name__ == "__main__":
    main()
