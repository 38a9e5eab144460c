"""The default command on real stocks and on the bundled specs, beside the last release and JABBA.

Costs are CPU seconds of whole processes, with warm compiler caches and no stored fits. Finished
rows are saved, so it resumes. See docs/speed.md.
"""

import argparse
import json
import re
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pandas as pd

import strayfit
from benchmarks import ices
from benchmarks.harness import STRAYFIT, Bench, earlier_code, row
from strayfit.inference.fitting import Fitter
from strayfit.inference.stages import fit_posterior
from strayfit.trust.forecasts import under_catches

# The most that each may cost, as a share of the release's.
SHARES = {"example": 0.55, "bc-herring": 0.35, "refit": 1.0}
SPECS = ("example", "bc-herring")
# Stocks are taken at even steps through the list, so that none is picked. JABBA cannot fit the
# first, which has years with no catch.
BESIDE_JABBA = slice(1, None, 6)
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
    spec.write_text(re.sub(r'# *("\w+_2005)', r"\1", spec.read_text()))
    return command(bench, side, spec, folder / "2005", fresh=False)


def stock_command(bench, table):
    folder = bench.folder / "ours" / table["stock"][0]
    spec = ices.write_case(table[: -ices.HELD_OUT], folder)
    return command(bench, "ours", spec, folder / "out")


def stock_fit(bench, table):
    """The default fit, in this process and with no report."""
    spec = ices.write_case(table[: -ices.HELD_OUT], bench.folder / "ours" / table["stock"][0])
    dataset, started = strayfit.check(spec).dataset, time.process_time()
    posterior = fit_posterior(dataset, Fitter(dataset.spec, cached=False, cores=1))
    diagnostics = posterior.fits[0].diagnostics
    return {
        "converged": bool(diagnostics.passes()),
        "failures": diagnostics.failures(),
        "cpu_seconds": time.process_time() - started,
        **forecast(posterior.population, table),
    }


def forecast(fitted, table):
    """Of the years held out, under the catch that was taken."""
    later = table[-ices.HELD_OUT :]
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


def stock_rows(ours):
    cpu = ours["cpu_seconds"]
    converged = ours["converged"].sum()
    row("Stocks that converge", "57", f"{converged} of {len(ours)}", converged >= 57)
    row("CPU seconds to fit: median, dearest", "", f"{cpu.median():.1f}, {cpu.max():.1f}", None)
    for suffix, work, most in (
        ("", "Forecast", 0.87),
        ("_unweighted", "Unweighted forecast", 0.97),
    ):
        error, last_value = ours[f"error{suffix}"].mean(), ours["error_last_value"].mean()
        measured = f"{error / last_value:.2f} ({error:.3f} against {last_value:.3f})"
        row(f"{work} error over the last value's", most, measured, error / last_value <= most)
        inside = ours[f"inside_90{suffix}"].mean()
        row(f"{work}s' 90% bands hold", "80-97%", f"{inside:.0%}", 0.8 <= inside <= 0.97)


def peer_rows(ours, peer):
    costs = ours["cpu_seconds"].median(), peer["cpu_s"].median()
    share_row("The whole command beside JABBA's fit, medians", 0.4, *costs)
    errors = ours["error_unweighted"].median(), peer["error"].median()
    measured = "{:.2f} against {:.2f}".format(*errors)
    row("Unweighted forecast error beside JABBA", "no larger", measured, errors[0] <= errors[1])


def share_row(work, most, ours, theirs):
    measured = f"{ours / theirs:.2f} ({ours:.0f} against {theirs:.0f} CPU s)"
    row(work, f"at most {most:.2f}", measured, ours / theirs <= most)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds ices/ and dfo/")
    parser.add_argument("parts", nargs="*", default=["stocks", "specs"])
    parser.add_argument("--jabba", type=Path, help="an R script that times JABBA on a series")
    parser.add_argument("--limits", action="store_true", help="give the series' limits too")
    parser.add_argument("--out", type=Path, default=Path("out/population"))
    options = parser.parse_args()
    bench, once = Bench(options.out.resolve()), Rows(options.out)
    names = list(ices.reference_points(options.data).index)
    tables = {name: ices.series(options.data, name, options.limits) for name in names}

    def fitted(name):
        return once(f"fit {name}", stock_fit, bench, tables[name])

    def warm_up(side):
        once(
            f"{side} warm", command, bench, side, "example", bench.folder / side / "warm", "--quick"
        )

    if "stocks" in options.parts:
        stock_rows(pd.DataFrame([fitted(name) for name in names]))
    if options.jabba:
        warm_up("ours")
        ours, peer = [], []
        for name in names[BESIDE_JABBA]:
            ours.append(fitted(name) | once(f"ours {name}", stock_command, bench, tables[name]))
            peer.append(once(f"jabba {name}", jabba, options.jabba, tables[name], options.out))
        peer_rows(pd.DataFrame(ours), pd.DataFrame(peer))
    if "specs" in options.parts:
        warm_up("ours")
        warm_up("release")
        source = "--source-dir", (options.data / "dfo").resolve()
        for name, most in SHARES.items():
            ours, theirs = (
                once(
                    f"{side} {name}",
                    command,
                    bench,
                    side,
                    name,
                    bench.folder / side / name,
                    *source,
                )
                if name in SPECS
                else once(f"{side} {name}", refit, bench, side)
                for side in ("ours", "release")
            )
            work = f"{name} ({ours['gigabytes']:.1f} GB, exit {ours['exit_code']})"
            share_row(work, most, ours["cpu_seconds"], theirs["cpu_seconds"])


if __name__ == "__main__":
    main()
