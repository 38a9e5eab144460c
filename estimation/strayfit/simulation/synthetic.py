"""A synthetic data set in the input formats, with its truth."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

from strayfit.dataset import Dataset
from strayfit.inputs.stocks import TOTAL
from strayfit.simulation.fish import reference_points
from strayfit.simulation.world import World, mixture_of, world_of
from strayfit.summaries.outputs import RunOutputs
from strayfit.support.csv_text import csv_text
from strayfit.support.files import replacing


@dataclass(frozen=True)
class Simulation:
    """The result of `strayfit.simulate`."""

    world: World
    dataset: Dataset

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The simulated tables, under their spec keys."""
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


def pick_world(source: RunOutputs | World, rng: np.random.Generator) -> World:
    """A fixed world as it is, or the world of one of a run's posterior draws."""
    if isinstance(source, World):
        return source
    mixture = mixture_of(source)
    chosen = rng.integers(len(mixture["ceiling"]))
    return world_of(source.dataset, {name: draws[chosen] for name, draws in mixture.items()})
