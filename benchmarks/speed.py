"""Measure strayfit against its speed targets, as ratios within this one run. See docs/speed.md."""

import argparse
import platform
import tempfile
import time
from itertools import islice
from pathlib import Path

import numpy as np

import strayfit
from benchmarks.harness import STRAYFIT, WITHOUT_PYMC, Bench, faster, row
from benchmarks.large_inputs import many_rows, many_stocks, many_tags
from strayfit.inference.cache import versions
from strayfit.inputs.formats.download import already_downloaded
from strayfit.management import reference
from strayfit.management.evaluation import Evaluation
from strayfit.management.futures import futures_of
from strayfit.management.packing import under
from strayfit.management.policy import Policy
from strayfit.plans.choice import fitted_population
from strayfit.projection import equilibria, trajectory
from strayfit.projection.draws import life_cycle, parameters_of
from strayfit.simulation.coverage import RIGHT, Coverage
from strayfit.simulation.like_run import Truths
from strayfit.simulation.replicates import Workers, run_replicates
from strayfit.summaries.fits.draws import mixture_draws
from strayfit.support.cores import available_cores


def fitted_herring(bench):
    folder = bench.run or bench.folder / "run" / "bc-herring"
    if not folder.exists():
        bench.process(*STRAYFIT, "run", "bc-herring", *bench.source, "--out", folder)
    return strayfit.load(folder)


def numpy_projection(p, life, rates, years=500):
    """Spawners as (draw, rate, stock), from the unfished state, all draws and rates at once."""

    def after(p, harvest, start):
        return next(islice(trajectory(p, life, harvest, start), years, None)).spawners

    draws, stocks = p.size
    each = np.repeat(np.arange(draws), len(rates))
    unfished = after(p, 0.0, p.starting_spawners)
    return after(p[each], np.tile(rates, draws)[:, None], unfished[each]).reshape(draws, -1, stocks)


def timed(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def projector(bench):
    run = fitted_herring(bench)
    p, life = parameters_of(mixture_draws(run.draws), run.dataset, 1), life_cycle(run.dataset)
    rates = np.linspace(0, 0.9, 25)
    state = equilibria(p, life, rates)
    faster(
        "Projector, 1,000 draws x 25 rates",
        10,
        timed(lambda: equilibria(p[::4], life, rates)),
        timed(lambda: numpy_projection(p[::4], life, rates)),
    )
    converged, settled = (
        numpy_projection(p[::40], life, rates, 20_000),
        np.isin(state.outcome[::40], [0, 2]),
    )
    error = (
        np.abs(state.spawners[::40] - converged) / np.maximum(converged, 1e-3 * converged[:, :1])
    )[settled].max()
    row(
        "Projector against a 20,000-year run",
        "within 0.1%",
        f"{error:.4%} at worst; {(~settled).sum()} of {settled.size:,} cycle or are unresolved",
        error < 1e-3,
    )


def closed_loop(folder):
    """Saves the seconds that the kernel and NumPy take. Both are given the same random years."""
    run = strayfit.load(folder)
    dataset = run.dataset.with_spec(outlook={"years": 50})
    fitted = fitted_population(dataset, mixture_draws(run.draws))
    evaluation = Evaluation(fitted)
    policies = [Policy(rate, ramp_low=5.0, ramp_high=20.0) for rate in np.linspace(0.02, 0.4, 20)]
    under(futures_of(fitted, evaluation.random_years, [None]), policies[0])  # compiles
    futures = evaluation.scenario().futures
    ours = timed(lambda: [under(futures, policy).spawners.shape for policy in policies])
    theirs = timed(lambda: [reference.follow(futures, [p] * 50).spawners.shape for p in policies])
    Path(folder, "timings.txt").write_text(f"{ours} {theirs}")


def outlook(bench):
    fitted_herring(bench)
    folder = bench.run or bench.folder / "run" / "bc-herring"
    script = f"from benchmarks.speed import closed_loop; closed_loop({str(folder)!r})"
    memory = bench.process("-c", script, caches="run").gigabytes
    ours, theirs = map(float, (folder / "timings.txt").read_text().split())
    faster("Outlook, 4,000 draws x 20 rules x 50 years", 10, ours, theirs)
    row("Its peak memory", "under 1 GB", f"{memory:.2f} GB", memory < 1)


def light_commands(bench):
    commands = {
        "--help": ["--help"],
        "check": ["check", "example"],
        "init": ["init", bench.folder / "new"],
    }
    times = {name: [] for name in ["import", *commands]}
    for number in range(5):
        commands["init"][1] = bench.folder / f"new-{number}"
        times["import"].append(bench.process("-c", "import pymc")[0])
        for name, arguments in commands.items():
            times[name].append(bench.process(*WITHOUT_PYMC, *arguments)[0])
    for name in commands:
        share = np.median(times[name]) / np.median(times["import"])
        row(
            f"`{name}`",
            "no PyMC import; under half its time",
            f"{share:.2f} of it ({np.median(times[name]):.2f} s)",
            share < 0.5,
        )


def replicates(bench):
    run = fitted_herring(bench)
    keys = [(RIGHT, number) for number in range(12)]
    rows = run_replicates(Coverage(Truths.of(run), 1), keys, "", None, Workers(1))
    later = rows.drop_duplicates("replicate").iloc[2:]  # the first ones build the graphs
    ratio = later["seconds"].sum() / later["sampling_seconds"].sum()
    row(
        "A coverage replicate over its sampling alone",
        "at most 1.5 times",
        f"{ratio:.2f} times",
        ratio <= 1.5,
    )


def main():
    parts = {
        part.__name__: part
        for part in (
            projector,
            outlook,
            light_commands,
            many_stocks,
            many_rows,
            many_tags,
            replicates,
        )
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--source-dir", help="DFO's files; without it they are downloaded")
    parser.add_argument("--run", type=Path, help="a saved run of bc-herring, to spare a fit")
    parser.add_argument("--keep", type=Path, help="a new folder in which to keep the outputs")
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    options = parser.parse_args()
    if not options.source_dir:
        strayfit.check("bc-herring", progress=True)
    source = ["--source-dir", options.source_dir or already_downloaded()]
    print(
        f"{available_cores()} cores, {platform.machine()}; {versions()}\n\n| Work | Target |"
        " Measured | |\n|---|---|---|---|",
        flush=True,
    )
    with tempfile.TemporaryDirectory() as folder:
        home = (options.keep or Path(folder)).resolve()
        home.mkdir(parents=True, exist_ok=True)
        for name in options.parts:
            parts[name](Bench(home, source, options.run))


if __name__ == "__main__":
    main()
