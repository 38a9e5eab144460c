"""Speed with many stocks, and with many rows to read."""

import numpy as np
import pandas as pd

import strayfit
from benchmarks.harness import (
    STRAYFIT,
    row,
)
from strayfit.simulation.world import World


def many_stocks(bench):
    found = []
    for count in (5, 5, 50):  # the first warms the compiler's cache
        stocks, places = [f"S{n:02d}" for n in range(count)], np.linspace(0, 800, count)
        truth = {
            "ceiling": 0.4,
            "intercept": -2,
            "slope": 0.03,
            "decay": 0.004,
            "productivity": 2,
            "net_survival": -0.15,
        }
        world = World(
            stocks=stocks,
            distances=np.abs(places[:, None] - places).tolist(),
            regimes={"cool": (1951, 1976), "warm": (1977, 1998)},
            years=(1951, 1998),
            truth={**truth, "highest_recruits": np.linspace(10, 30, count).tolist()},
            rates=[(stock, year, 100) for stock in stocks for year in (1955, 1965, 1985, 1995)],
            strays=[(stock, year, year, 100) for stock in stocks for year in (1960, 1990)],
        )
        strayfit.simulate(world, bench.folder / f"stocks-{count}")
        spec = strayfit.load_spec(bench.folder / f"stocks-{count}").changed(
            dispersal={"hypotheses": ["density+regime"]},
            distance={"hypotheses": ["common"]},
            recruitment={"hypotheses": ["hockey_stick"]},
            sampler={"max_refits": 0},
        )
        found.append(
            bench.process(
                *STRAYFIT,
                "run",
                bench.write_spec(spec),
                "--no-cache",
                "--out",
                bench.folder / f"out-{len(found)}",
            )
        )
    (few, *_), (many, memory, *_) = found[1:]
    row(
        "50 stocks against 5",
        "under 4 GB; at most 100 times as long",
        f"{memory:.2f} GB; {many / few:.1f} times ({many:.0f} s)",
        memory < 4 and many / few <= 100,
    )


def many_tags(bench):
    """A million SIMULATED numbered tags, with each release and its recapture on one row."""
    rng, count = np.random.default_rng(1), 1_000_000
    released = pd.Timestamp("2005-01-01") + pd.to_timedelta(rng.integers(0, 3000, count), "D")
    at_large = pd.to_timedelta(rng.integers(30, 1500, count), "D")
    found = rng.uniform(size=count) < 0.1
    fish = {
        "tag": np.arange(count) + count,
        "release_area": rng.choice(list("ABCDE"), count),
        "release_date": released,
        "length": rng.integers(30, 90, count),
        "sex": rng.choice(["M", "F"], count),
        "recapture_area": np.where(found, rng.choice(list("ABCDE"), count), ""),
        "recapture_date": (released + at_large).where(found),
    }
    path = bench.folder / "tags.csv"
    pd.DataFrame(fish).to_csv(path, index=False)
    spec = bench.folder / "tags.toml"
    spec.write_text('[data]\nreleases = "tags.csv"\nrecoveries = "tags.csv"\n')
    plain = bench.process("-c", f"import pandas; pandas.read_csv({str(path)!r})")
    ours = bench.process(*STRAYFIT, "check", spec)
    times = ours.cpu_seconds / plain.cpu_seconds
    row(
        "Checking 1,000,000 tags against a process that reads them with pandas",
        "under 2 GB; at most 10 times the CPU",
        f"{ours.gigabytes:.2f} GB; {times:.1f} times ({ours.cpu_seconds:.1f} s)",
        ours.gigabytes < 2 and times <= 10,
    )


def many_rows(bench):
    """SIMULATED recoveries, one fish a row, from the same 50 cohorts."""
    rng, found, sampling = np.random.default_rng(1), [], []
    releases = pd.DataFrame(
        {
            "code": [f"0{n:05d}" for n in range(1000)],
            "stock": np.resize(list("ABCDE"), 1000),
            "year": 2000 + np.arange(1000) // 100,
        }
    )
    for rows in (100_000, 1_000_000):
        releases.assign(released=rows // 50, simulated=True).to_csv(
            bench.folder / "releases.csv", index=False
        )
        fish = releases.iloc[rng.integers(0, 1000, rows)]
        dates = pd.to_datetime(
            (fish["year"] + np.minimum(rng.geometric(0.5, rows), 5)).astype(str)
        ) + pd.to_timedelta(rng.integers(0, 120, rows), "D")
        places = np.where(
            rng.uniform(size=rows) < 0.7, fish["stock"], rng.choice(list("ABCDE"), rows)
        )
        recoveries = {
            "id": np.arange(rows),
            "code": fish["code"].to_numpy(),
            "stock": places,
            "date": dates.to_numpy(),
            "length": rng.integers(150, 250, rows),
        }
        pd.DataFrame(recoveries).to_csv(bench.folder / "recoveries.csv", index=False)
        tables = {key: str(bench.folder / f"{key}.csv") for key in ("releases", "recoveries")}
        spec = strayfit.load_spec(
            {"data": tables, "sampler": {"max_refits": 0, "draws": 250, "lengthen": 1}}
        )
        found.append(bench.process(*STRAYFIT, "check", bench.write_spec(spec)))
        sampling.append(
            strayfit.run(spec, cache=False, progress=False).provenance["sampling_seconds"]
        )
    (few, least, *_), (many, memory, *_) = found
    row(
        "Reading 1,000,000 recoveries against 100,000",
        "under 1 GB; at most 12 times the time and memory",
        f"{many / few:.1f} times ({many:.0f} s); {memory / least:.1f} times ({memory:.2f} GB)",
        memory < 1 and max(many / few, memory / least) <= 12,
    )
    row(
        "Sampling them, with the same cohorts",
        "under 2 times as long",
        f"{sampling[1] / sampling[0]:.2f} times",
        sampling[1] < 2 * sampling[0],
    )
