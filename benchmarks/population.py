"""The default command on real stocks and on the bundled specs, beside the last release and JABBA.

Costs are CPU seconds of whole processes, with warm compiler caches and no stored fits. Finished
rows are saved, so it resumes. See docs/speed.md.
"""

import argparse
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

import strayfit
from benchmarks import ices
from benchmarks.harness import STRAYFIT, Bench, earlier_code, row

SPECS = ("example", "coded-wire", "bc-herring")
# Stocks are taken at even steps through the list, so that none is picked. JABBA cannot fit the
# first, which has years with no catch.
BESIDE_RELEASE, BESIDE_JABBA = slice(None, None, 10), slice(1, None, 6)
_LONGEST = 1200


class Rows:
    """Measurements by name, each made once."""

    def __init__(self, folder):
        self.folder = folder / "rows"
        self.folder.mkdir(parents=True, exist_ok=True)

    def __call__(self, name, measure, *arguments):
        if not (path := self.folder / f"{name}.json").exists():
            path.write_text(json.dumps(measure(*arguments)))
        measured = json.loads(path.read_text())
        if measured.get("seconds", 0) >= _LONGEST:
            print(f"{name} was stopped unfinished, so its cost is a lower bound.")
        return measured


def command(bench, side, spec, out, *flags, fresh=True):
    code = earlier_code(bench) if side == "release" else None
    if fresh:
        shutil.rmtree(out, ignore_errors=True)
        shutil.rmtree(bench.folder / side / "strayfit" / "fits", ignore_errors=True)
    arguments = (*STRAYFIT, "run", spec, "--out", out, *flags)
    return bench.process(*arguments, caches=side, code=code, limit=_LONGEST)._asdict()


def refit(bench, side):
    """The season that docs/refit.md adds."""
    folder = bench.folder / side / "refit"
    shutil.rmtree(folder, ignore_errors=True)
    code = earlier_code(bench) if side == "release" else None
    bench.process(*STRAYFIT, "init", folder, "--tags", caches=side, code=code)
    command(bench, side, spec := folder / "spec.toml", folder / "2004")
    spec.write_text(re.sub(r'# *("recoveries_2005)', r"\1", spec.read_text()))
    return command(bench, side, spec, folder / "2005", fresh=False)


def stock(bench, side, table):
    folder = bench.folder / side / table["stock"][0]
    spec = ices.write_case(table[: -ices.HELD_OUT], folder)
    cost = command(bench, side, spec, folder / "out")
    return cost if side == "release" else cost | forecast(strayfit.load(folder / "out"), table)


def forecast(run, table):
    """Of the years held out, under the catch that was taken."""
    from strayfit.plans.choice import fitted_population
    from strayfit.trust.forecasts import under_catches

    later, draws = table[-ices.HELD_OUT :], run.draws["mixture"]
    fitted = fitted_population(run.dataset, {k: a.to_numpy() for k, a in draws.data_vars.items()})
    seen, last = later["spawners"].to_numpy(), table["spawners"].iloc[-ices.HELD_OUT - 1]
    found = {"error_last_value": np.abs(np.log(last / seen)).mean()}
    for suffix, weighted in (("", True), ("_unweighted", False)):
        path = under_catches(fitted, later[["catch"]].to_numpy(), weighted=weighted)
        lower, median, upper = np.quantile(path.spawners[:, 0], [0.05, 0.5, 0.95], axis=-1)
        found[f"error{suffix}"] = np.abs(np.log(median / seen)).mean()
        found[f"inside_90{suffix}"] = np.mean((lower <= seen) & (seen <= upper))
    return found


def jabba(script, table, folder):
    table.to_csv(path := folder / "jabba.csv", index=False)
    said = subprocess.check_output(["Rscript", script, path], text=True)
    return {name: float(value) for name, value in re.findall(r"(\w+)=([\d.]+)", said)}


def stock_rows(ours, release, peer):
    cpu = ours["cpu_seconds"]
    converged, error = (ours["exit_code"] == 0).sum(), ours["error"].mean()
    row("Stocks that converge", "55", f"{converged} of {len(ours)}", converged >= 55)
    dearest = cpu.max() / cpu.median()
    row("Dearest over median", "4", f"{dearest:.1f} ({cpu.median():.1f} s)", dearest <= 4)
    scaled, inside = error / ours["error_last_value"].mean(), ours["inside_90"].mean()
    row("Forecast error over naive", "0.85", f"{scaled:.2f}", scaled <= 0.85)
    row("90% bands hold", "80-97%", f"{inside:.0%}", 0.8 <= inside <= 0.97)
    scaled = ours["error_unweighted"].mean() / ours["error_last_value"].mean()
    inside = ours["inside_90_unweighted"].mean()
    row("Both, with futures not weighted by the catch", "", f"{scaled:.2f}, {inside:.0%}", None)
    if len(release):
        share_row("One stock, median", 1 / 4, cpu.median(), release["cpu_seconds"].median())
    if len(peer):
        share_row("Beside JABBA, median", 1, cpu[peer.index].median(), peer["cpu_s"].median())
        errors = ours["error"][peer.index].median(), peer["error"].median()
        measured = "{:.2f} against {:.2f}".format(*errors)
        row("Forecast error beside JABBA", "no larger", measured, errors[0] <= errors[1])


def share_row(work, most, ours, theirs):
    measured = f"{ours / theirs:.2f} ({ours:.0f} against {theirs:.0f} CPU s)"
    row(work, f"at most {most:.2f}", measured, ours / theirs <= most)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds ices/ and dfo/")
    parser.add_argument("parts", nargs="*", default=["stocks", "specs"])
    parser.add_argument("--jabba", type=Path, help="an R script that times JABBA on a series")
    parser.add_argument("--question", type=Path, help="a spec that seeks a shift's date")
    parser.add_argument("--sides", nargs="+", default=["release", "ours"])
    parser.add_argument("--limits", action="store_true", help="give the series' limits too")
    parser.add_argument("--out", type=Path, default=Path("out/population"))
    options = parser.parse_args()
    bench, once = Bench(options.out.resolve()), Rows(options.out)
    source, found = ("--source-dir", (options.data / "dfo").resolve()), {}
    names = list(ices.reference_points(options.data).index)
    tables = {name: ices.series(options.data, name, options.limits) for name in names}
    peer = {
        name: once(f"jabba {name}", jabba, options.jabba, tables[name], options.out)
        for name in (names[BESIDE_JABBA] if options.jabba else [])
    }
    for side in options.sides:
        folder = bench.folder / side
        once(f"{side} warm", command, bench, side, "coded-wire", folder / "warm", "--quick")
        if "stocks" in options.parts:
            for name in names[BESIDE_RELEASE] if side == "release" else names:
                own = once(f"{side} {name}", stock, bench, side, tables[name])
                found.setdefault(side, {})[name] = own
        if "specs" in options.parts:
            for name in SPECS:
                arguments = bench, side, name, folder / name, *source
                found[side, name] = once(f"{side} {name}", command, *arguments)
            found[side, "refit"] = once(f"{side} refit", refit, bench, side)
        if options.question:
            arguments = bench, side, options.question.resolve(), folder / "question"
            found[side, "question"] = once(f"{side} question", command, *arguments)
    if "ours" in found:
        parts = found["ours"], found.get("release", {}), peer
        stock_rows(*(pd.DataFrame(part).T for part in parts))
    for name in (*SPECS, "refit", "question"):
        if (ours := found.get(("ours", name))) and (theirs := found.get(("release", name))):
            most = 1 / 3 if name in SPECS else 1 / 5
            work = f"{name} ({ours['gigabytes']:.1f} GB, exit {ours['exit_code']})"
            share_row(work, most, ours["cpu_seconds"], theirs["cpu_seconds"])


if __name__ == "__main__":
    main()
