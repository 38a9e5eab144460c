"""`strayfit simulate`: a synthetic data set in the input formats, with its truth."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

from strayfit.inputs.dataset import Dataset
from strayfit.inputs.stocks import TOTAL
from strayfit.reporting.files import csv_text, replacing
from strayfit.results import Run
from strayfit.simulation.fish import observe, reference_points
from strayfit.simulation.world import Programme, World, mixture_of, open_source, world_of


@dataclass(frozen=True)
class Simulation:
    world: World
    dataset: Dataset

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            key: table.dropna(axis="columns", how="all") if len(table) else table
            for key, table in self.dataset.tables.items()
        }

    @property
    def truth(self) -> pd.DataFrame:
        """True capacity and harvest at Cutoff by regime and stock."""
        names = [*self.dataset.stocks, TOTAL]
        rows = [
            (regime, stock, quantity, value, True)
            for number, regime in enumerate(self.dataset.regimes)
            for quantity, values in reference_points(
                self.world.draws(), self.dataset, number
            ).items()
            for stock, value in zip(names, values[0], strict=False)
        ]
        return pd.DataFrame(rows, columns=["regime", "stock", "quantity", "value", "simulated"])

    def save(self, folder: str | Path) -> None:
        """Write the tables, a spec that fits them, and the truth as world.toml and truth.csv."""
        spec = self.dataset.spec.model_dump(
            mode="json", exclude_none=True, include={"title", "unit", "regimes", "life_history"}
        )
        if ripe := self.dataset.spec.population.ripe_catch_from:
            spec["population"] = {"ripe_catch_from": ripe}
        spec["data"] = {key: f"{key}.csv" for key in self.tables}
        if self.world.tags:
            spec["tags"] = {"last_year": self.world.years[1]}
        files = {
            f"{name}.csv": csv_text(table)
            for name, table in {**self.tables, "truth": self.truth}.items()
        }
        for name, settings in (
            ("spec", spec),
            ("world", self.world.model_dump(mode="json", exclude_none=True)),
        ):
            files[f"{name}.toml"] = "# SIMULATED data, not observations.\n" + tomli_w.dumps(
                settings
            )
        with replacing(Path(folder), "simulate") as stage:
            for name, text in files.items():
                (stage / name).write_text(text, encoding="utf-8")


def pick_world(source: Run | World, rng: np.random.Generator) -> World:
    """A fixed world as it is, or the world of one of a run's posterior draws."""
    if isinstance(source, World):
        return source
    mixture = mixture_of(source)
    chosen = rng.integers(len(mixture["ceiling"]))
    return world_of(source.dataset, {name: draws[chosen] for name, draws in mixture.items()})


def simulate(
    source: str | Path | Run | World = "example", out: str | Path | None = None, *, seed: int = 1
) -> Simulation:
    """Simulate the fish from a fitted run (one posterior draw) or from fixed parameters.

    A run that had no releases gets a default tagging programme in its last years.
    """
    rng, opened = np.random.default_rng(seed), open_source(source)
    world = pick_world(opened, rng)
    if isinstance(opened, Run) and not world.tags:
        years = min(Programme().years, world.years[1] - world.years[0] - 1)
        world = world.changed(
            tags=Programme(years=years),
            rates=[r for r in world.rates if r[1] < world.years[1] - years - 1],
        )
    simulation = Simulation(world, observe(world, rng))
    if out is not None:
        simulation.save(out)
    return simulation
