"""Fit the real tags of sablefish, bigeye tuna and Chinook (sources: docs/results.md)."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import strayfit

SABLEFISH_M = 0.105


def specs(data):
    salmon, sablefish = data / "rmis" / "central_valley_chinook", data / "sablefish"
    tags = {key: sablefish / f"{key}.csv" for key in ("releases", "recoveries")}
    return {
        "sablefish-tags": {"title": "Alaska sablefish tags, 1978-2021", "data": tags},
        "sablefish": {
            "title": "Alaska sablefish, 1975-2021",
            "data": tags | {"biomass": sablefish / "biomass.csv"},
            "life_history": {"recruit_lag": 2, "availability": 1.0, "spawn_loss": 0.0},
            "dispersal": {"hypotheses": ["constant"]},
            "recruitment": {"hypotheses": ["beverton_holt"]},
            "projection": {"reference_harvest": 0.1},  # about the mean that was taken
            "outlook": {"years": 40},  # about two generations
        },
        "bigeye": {
            "title": "Bigeye tuna of the western and central Pacific, 1989-2021",
            "data": {
                "releases": {
                    "path": str(data / "tuna" / "tag_releases.csv"),
                    "ignore": ["program"],
                },
                "recoveries": data / "tuna" / "tag_recaptures.csv",
                "fleets": data / "tuna" / "fisheries.csv",
            },
            "tags": {"mixing_days": 90, "max_years_at_large": 5, "outside": ["2", "5", "6"]},
        },
        "chinook": {
            "title": "Central Valley fall Chinook, broods of 1972-2021",
            "data": {key: data / "chinook" / f"{key}.csv" for key in ("releases", "recoveries")},
            "tags": {"returns": "once"},
            "dispersal": {
                "by": ["release_type"],
                "by_pattern": True,
                "projected": {"release_type": "home_basin"},
            },
        },
        "chinook-rmis": {
            "title": "Central Valley Chinook, 2007 brood",
            "data": {
                "releases": salmon / "releases.csv",
                "recoveries": salmon / "recoveries_escapement.csv",
                "sites": Path(__file__).with_name("central_valley_sites.csv"),
            },
            "tags": {"home": "hatchery"},  # some of the Feather's fish were let go in the Mokelumne
        },
    }


def with_small_tables(name, spec, data, folder):
    """Adds the tables that the data folders hold in another form."""
    if name == "sablefish":
        biology = pd.read_csv(data / "sablefish" / "biology.csv")
        weight = np.mean([biology["female_kg"], biology["male_kg"]], axis=0)
        key, table = (
            "ages",
            biology[["age", "maturity"]].assign(weight=weight, mortality=SABLEFISH_M),
        )
    elif name == "chinook":  # so that fish found elsewhere are set aside, and are not a stock
        key, table = (
            "stocks",
            pd.read_csv(data / "chinook" / "sites.csv")[["stock"]].drop_duplicates(),
        )
    else:
        return spec
    table.to_csv(folder / f"{key}.csv", index=False)
    return spec | {"data": spec["data"] | {key: folder / f"{key}.csv"}}


def beside_the_assessment(run, data):
    """Bigeye's movement, where either fit has a twentieth of the fish."""
    routes = dict.fromkeys(["source", "destination"], str)
    theirs = pd.read_csv(data / "tuna" / "assessment_movement.csv", dtype=routes)
    both = theirs.rename(columns={"share": "assessment"}).merge(run.tables["movement"])
    return both.query("assessment >= 0.05 or median >= 0.05").drop(columns=["regime", "mcse"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "data", type=Path, help="the folder with sablefish/, tuna/, chinook/ and rmis/"
    )
    parser.add_argument("names", nargs="*", default=["sablefish", "bigeye", "chinook"])
    parser.add_argument("--out", type=Path, default=Path("out"))
    options = parser.parse_args()
    for name in options.names:
        with tempfile.TemporaryDirectory() as folder:
            spec = with_small_tables(name, specs(options.data)[name], options.data, Path(folder))
            run = strayfit.run(spec, options.out / name)
        print(
            run, run.tables["diagnostics"].to_string(), run.provenance["analysis_seconds"], sep="\n"
        )
        if name == "bigeye":
            print(beside_the_assessment(run, options.data).round(2).to_string(index=False))


if __name__ == "__main__":
    main()
