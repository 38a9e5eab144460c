"""Time the tag models: against the release and mmmstan, in steps, and at size."""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import tomli_w
from arviz_stats.base import array_stats

import strayfit
from benchmarks.harness import STRAYFIT, Bench, earlier_code, row
from benchmarks.population import command, share_row
from benchmarks.real_tags import specs, with_small_tables
from strayfit.simulation.tagged_fish import Programme
from strayfit.simulation.world import World
from strayfit.summaries.fits.draws import mixture_draws
from strayfit.summaries.tags.movement import movement_matrices


def run(bench, spec, name, **options):
    arguments = ("run", bench.write_spec(spec), "--no-cache", "--out", bench.folder / name)
    return bench.process(*STRAYFIT, *arguments, **options)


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


def sablefish_cost(bench, options, name, code=None):
    """CPU seconds for 1,000 effective draws of the least known movement rate, and how it went."""
    spec = bench.folder / "sablefish.toml"
    tables = specs(options.data)["sablefish-tags"]["data"]
    spec.write_text(tomli_w.dumps({"data": {key: str(path) for key, path in tables.items()}}))
    command = (*STRAYFIT, "run", spec, "--no-cache", "--out", bench.folder / name)
    bench.process(*command, "--quick", code=code)  # compiling is not counted, on either side
    seconds = bench.process(*command, code=code).cpu_seconds
    fitted = strayfit.load(bench.folder / name)
    own = fitted.draws["posterior"].children
    by_chain = {
        quantity: draws.to_numpy()[0].reshape(-1, *draws.shape[3:])
        for component in ("dispersal", "distance")
        for quantity, draws in own[component].data_vars.items()
    }
    moves = movement_matrices(mixture_draws(fitted.draws) | by_chain, fitted.dataset, 0)
    chains = moves.reshape(fitted.spec.sampler.chains, fitted.spec.sampler.draws, -1)
    ess = array_stats.ess(chains, chain_axis=0, draw_axis=1).min()
    cost = 1000 * seconds / ess
    state = "converged" if fitted.converged else "NOT CONVERGED"
    return cost, f"{cost:.1f} ({seconds:.0f} s, ESS {ess:.0f}, {state})"


def sablefish(bench, options):
    work = "Sablefish: CPU seconds a 1,000 effective draws"
    ours, measured = sablefish_cost(bench, options, "sablefish")
    before, then = sablefish_cost(bench, options, "sablefish-release", earlier_code(bench))
    row(work, "no more than the release's", f"{measured}; release {then}", ours <= before)
    if options.peer:
        said = subprocess.check_output(options.peer.split(), stderr=subprocess.DEVNULL)
        theirs = float(said.split()[-1])
        measured = f"{ours:.1f}; mmmstan {theirs:.0f}"
        row(work, "a thirtieth of mmmstan's", measured, ours <= theirs / 30)


def dated(bench, areas, years, tags):
    """A SIMULATED programme whose fish move in continuous time."""
    rng = np.random.default_rng(1)
    tables = Programme.random(areas, 6, rng, years).tables(tags // (areas * years), rng)
    for key, table in tables.items():
        table.to_csv(bench.folder / f"{key}.csv", index=False)
    return strayfit.load_spec({"data": {key: str(bench.folder / f"{key}.csv") for key in tables}})


def quarters(bench, options):
    spec = dated(bench, 5, 6, 30_000)
    run(bench, spec.quickened(), "warm")
    one, four = (
        run(bench, spec.changed(tags={"steps_per_year": steps}), f"steps-{steps}").cpu_seconds
        for steps in (1, 4)
    )
    measured = f"{four / one:.1f} times ({four:.0f} against {one:.0f} CPU s)"
    row("Quarterly steps over yearly ones", "at most 3 times", measured, four <= 3 * one)


def many_dated(bench, options):
    cost = run(bench, dated(bench, 10, 10, 100_000), "dated")
    measured = f"{cost.seconds:.0f} s ({cost.cpu_seconds:.0f} CPU s), {cost.gigabytes:.1f} GB"
    met = cost.seconds < 300 and cost.gigabytes < 2 and not cost.exit_code
    row("100,000 dated tags, ten areas, ten years", "5 minutes and 2 GB", measured, met)


def fifty_stocks(bench, options):
    one = {"dispersal": {"hypotheses": ["density"]}, "distance": {"hypotheses": ["common"]}}
    seconds, memory, *_ = run(bench, simulated(bench, 50, 5, 4).changed(**one), "fifty")
    measured = f"{seconds:.0f} s, {memory:.1f} GB"
    row("50 stocks and 250 codes", "10 minutes and 4 GB", measured, seconds < 600 and memory < 4)


def chinook(bench, options):
    spec = with_small_tables("chinook", specs(options.data)["chinook"], options.data, bench.folder)
    spec = bench.write_spec(strayfit.load_spec(spec))
    costs = {}
    source = "--source-dir", options.data / "dfo"
    for side, name in (("ours", spec), ("release", "bc-herring")):
        command(bench, side, name, bench.folder / "warm", "--quick", *source)
        costs[side] = command(bench, side, name, bench.folder / f"timed-{side}", *source)
    converged = costs["ours"]["exit_code"] == 0
    row("Chinook by release type converges", "yes", "yes" if converged else "no", converged)
    seconds = (cost["cpu_seconds"] for cost in costs.values())
    share_row("Its cost over the release's for bc-herring", 1, *seconds)


def main():
    every = sablefish, quarters, many_dated, fifty_stocks, chinook
    parts = {part.__name__: part for part in every}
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
            parts[name](Bench(home), options)


if __name__ == "__main__":
    main()
