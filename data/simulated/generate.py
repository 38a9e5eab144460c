"""Write the SIMULATED tables in this folder again, from the true values in world.toml."""

from pathlib import Path

from strayfit import simulate
from strayfit.support.csv_text import csv_text

SEED = 1


def tables():
    simulation = simulate(Path(__file__).with_name("world.toml"), seed=SEED)
    found = {key: simulation.tables[key] for key in ("biomass", "releases", "sampling")}
    # The last season stands apart, as the new file in the refit how-to.
    recoveries, last = simulation.tables["recoveries"], simulation.world.years[1]
    found["recoveries"] = recoveries[recoveries["year"] < last]
    found[f"recoveries_{last}"] = recoveries[recoveries["year"] == last]
    return {
        f"{name}.csv": csv_text(table)
        for name, table in {**found, "truth": simulation.truth}.items()
    }


if __name__ == "__main__":
    for name, text in tables().items():
        Path(__file__).with_name(name).write_text(text, encoding="utf-8")
