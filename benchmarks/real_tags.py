"""Fit the real sablefish tags and Central Valley Chinook files (sources: docs/results.md)."""

import argparse
from pathlib import Path

import strayfit


def specs(data):
    salmon = data / "rmis" / "central_valley_chinook"
    return {
        "sablefish": {
            "title": "Alaska sablefish tags, 1978-2021",
            "data": {key: data / "sablefish" / f"{key}.csv" for key in ("releases", "recoveries")},
            "dispersal": {"hypotheses": ["constant"]},
            "sampler": {"max_refits": 0},  # there is one hypothesis, so nothing to compare
        },
        "chinook": {
            "title": "Central Valley Chinook, 2007 brood",
            "data": {
                "releases": salmon / "releases.csv",
                "recoveries": salmon / "recoveries_escapement.csv",
                "sites": Path(__file__).with_name("central_valley_sites.csv"),
            },
        },
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds sablefish/ and rmis/")
    parser.add_argument("names", nargs="*", default=["chinook", "sablefish"])
    options = parser.parse_args()
    for name in options.names:
        run = strayfit.run(specs(options.data)[name], Path("out") / name)
        print(
            run.tables["diagnostics"].to_string(), run.tables["raw_movement"].to_string(), sep="\n"
        )


if __name__ == "__main__":
    main()
