"""Time the tag models: against mmmstan, against an earlier commit, and at size."""

import argparse
import resource
import subprocess
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import tomli_w
from arviz_stats.base import array_stats

import strayfit
from benchmarks.harness import MASS_BALANCE_RELEASE, STRAYFIT, Bench, earlier_code, row
from benchmarks.real_tags import specs, with_small_tables
from strayfit.simulation.world import World
from strayfit.summaries.draws import mixture_draws
from strayfit.summaries.movement import movement_matrices


def cpu_seconds():
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def run(bench, spec, name, **options):
    command = ("run", bench.write_spec(spec), "--no-cache", "--out", bench.folder / name)
    return bench.process(*STRAYFIT, *command, **options)


def simulated(bench, stocks, years, at_large):
    """A SIMULATED programme with spawners, and so every default hypothesis of the tags."""
    places, folder = np.linspace(0, 800, stocks), bench.folder / f"world-{stocks}"
    truth = {"ceiling": 0.4, "intercept": -2, "slope": 0.03, "decay": 0.004, "productivity": 2}
    world = World(
        stocks=[f"S{n:02d}" for n in range(stocks)],
        distances=np.abs(places[:, None] - places).tolist(),
        regimes={"cool": (1981, 1996), "warm": (1997, 2001)},
        years=(1981, 2001),
        truth=truth
        | {"net_survival": -0.15, "highest_recruits": np.linspace(10, 30, stocks).tolist()},
        tags={"years": years, "released": 5000},
    )
    strayfit.simulate(world, folder)
    # With no catch in `biomass` the tags are all that is fitted, at either commit.
    tables = strayfit.check(folder).dataset
    rates = tables.harvest_rates(tables.years)
    sampling = tables.tables["sampling"]
    cells = sampling["year"] - tables.years[0], tables.stock_index(sampling["stock"])
    sampling.assign(harvest_rate=rates[cells]).to_csv(folder / "sampling.csv", index=False)
    biomass = tables.tables["biomass"]
    biomass.assign(catch=np.nan, recruits=np.nan).to_csv(folder / "biomass.csv", index=False)
    return strayfit.load_spec(folder).changed(tags={"max_years_at_large": at_large})


def against_mmmstan(bench, options):
    spec = strayfit.load_spec(specs(options.data)["sablefish-tags"])
    run(bench, spec.quickened(), "warm")  # compiling is not counted, on either side
    before = cpu_seconds()
    run(bench, spec, "sablefish-tags")
    seconds, fitted = cpu_seconds() - before, strayfit.load(bench.folder / "sablefish-tags")
    own = fitted.draws["posterior"].children
    by_chain = {
        name: draws.to_numpy()[0].reshape(-1, *draws.shape[3:])
        for component in ("dispersal", "distance")
        for name, draws in own[component].data_vars.items()
    }
    moves = movement_matrices(mixture_draws(fitted.draws) | by_chain, fitted.dataset, 0)
    ess = array_stats.ess(
        moves.reshape(spec.sampler.chains, spec.sampler.draws, -1), chain_axis=0, draw_axis=1
    ).min()
    ours, once = (
        1000 * seconds / ess,
        fitted.converged
        and fitted.tables["diagnostics"].eval("thinning == 1 and not smaller_steps").all(),
    )
    measured = f"{ours:.1f} ({seconds:.0f} s, ESS {ess:.0f}); {'one run' if once else 'RUN AGAIN'}"
    if options.peer:
        theirs = float(
            subprocess.check_output(options.peer.split(), stderr=subprocess.DEVNULL).split()[-1]
        )
        measured += f"; mmmstan {theirs:.0f}"
    met = once and ours <= theirs / 10 if options.peer else None
    row("Sablefish: CPU seconds a 1,000 effective draws", "a tenth of mmmstan's", measured, met)


def seven_stocks(bench, options):
    spec = simulated(bench, 7, 8, 4)
    ours, _ = run(bench, spec, "seven")
    folder, code = bench.folder / "world-7", earlier_code(bench)
    settings = tomllib.loads((folder / "spec.toml").read_text())
    known = {key: settings[key] for key in ("regimes", "data")}  # to that commit
    (folder / "old.toml").write_text(tomli_w.dumps(known | {"tags": {"max_years_at_large": 4}}))
    bench.process(
        *STRAYFIT, "run", "--quick", "--out", bench.folder / "old", caches="theirs", code=code
    )
    command = ("run", folder / "old.toml", "--no-cache", "--out", bench.folder / "old-seven")
    theirs, _ = bench.process(*STRAYFIT, *command, caches="theirs", code=code, limit=10 * ours)
    bound = "over " * (theirs >= 10 * ours)
    measured = f"{bound}{theirs / ours:.1f} times ({ours:.0f} s against {bound}{theirs:.0f} s)"
    row(
        f"56 cohorts, every hypothesis, against {MASS_BALANCE_RELEASE}",
        "10 times faster",
        measured,
        bool(bound),
    )


def fifty_stocks(bench, options):
    one = {"dispersal": {"hypotheses": ["density"]}, "distance": {"hypotheses": ["common"]}}
    seconds, memory = run(bench, simulated(bench, 50, 5, 4).changed(**one), "fifty")
    measured = f"{seconds:.0f} s, {memory:.1f} GB"
    row("50 stocks and 250 codes", "10 minutes and 4 GB", measured, seconds < 600 and memory < 4)


def chinook(bench, options):
    spec = with_small_tables("chinook", specs(options.data)["chinook"], options.data, bench.folder)
    seconds, memory = run(bench, strayfit.load_spec(spec), "chinook")
    row(
        "All Chinook, by group and stratum",
        "10 minutes",
        f"{seconds:.0f} s, {memory:.1f} GB",
        seconds < 600,
    )


def main():
    parts = {part.__name__: part for part in (against_mmmstan, seven_stocks, fifty_stocks, chinook)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=lambda name: Path(name).resolve(), help="as for real_tags.py")
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--peer", help="a command whose last word of output is mmmstan's figure")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the outputs")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        home = (options.keep or Path(folder)).resolve()
        home.mkdir(parents=True, exist_ok=True)
        for name in options.parts:
            parts[name](Bench(home, [], 1, None), options)


if __name__ == "__main__":
    main()
