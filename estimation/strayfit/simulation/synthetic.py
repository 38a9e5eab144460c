"""A synthetic data set in the input formats, with its truth."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import tomli_w
from pydantic import JsonValue

from strayfit.dataset import TOTAL, Dataset
from strayfit.inference.meaningful import supported
from strayfit.inputs.loading import load_dataset
from strayfit.simulation.fish import reference_points
from strayfit.simulation.world import World
from strayfit.spec import load_spec
from strayfit.summaries.refits.settings import stated
from strayfit.support.arguments import as_path
from strayfit.support.csv_text import csv_text
from strayfit.support.files import replacing

_OF_BROODS = {"life_cycle", "age_at_return", "recruits_counted_at", "recruit_lag"}
_RECRUITS = ["recruits", "recruits_low", "recruits_high"]


@dataclass(frozen=True)
class Simulation:
    """The result of `strayfit.simulate`."""

    world: World
    dataset: Dataset

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The simulated tables as they are written, under their spec keys."""
        tables = dict(self.dataset.tables)
        life = self.world.life_history
        if life.recruits_dated_by == "birth" and not life.spawns_once:  # whose broods are already
            tables["biomass"] = _dated_by_birth(self.dataset)
        for key, table in tables.items():
            empty = [name for name in table if len(table) and table[name].isna().all()]
            tables[key] = table.drop(columns=[name for name in empty if name != "released"])
        return tables

    @property
    def settings(self) -> dict[str, JsonValue]:
        """A spec that reads those tables as they were made, without its [data]."""
        # A simulated stock may well crash or boom, and that is no change of unit.
        spec = self.dataset.spec.changed(checks={"scales_are_meant": True})
        keys = _OF_BROODS if spec.life_history.spawns_once else None
        life = spec.life_history.model_dump(mode="json", exclude_none=True, include=keys)
        return {"title": spec.title, "unit": spec.unit} | stated(spec) | {"life_history": life}

    @property
    def truth(self) -> pd.DataFrame:
        """True capacity and harvest at Cutoff, by stock, in each regime that was lived through."""
        dataset, (first, last) = self.dataset, self.world.years
        rows = [
            (dataset.regimes[regime], stock, quantity, value, True)
            for regime in sorted(set(dataset.regime_index(range(first, last + 1))))
            for quantity, values in reference_points(self.world.draws(), dataset, regime).items()
            for stock, value in zip([*dataset.stocks, TOTAL], values[0], strict=False)
        ]
        return pd.DataFrame(rows, columns=["regime", "stock", "quantity", "value", "simulated"])

    def read(self, **changes: object) -> Dataset:
        """What `strayfit run` would fit of the written files, with these changes to their spec."""
        spec = load_spec({**self.settings, "data": self.tables}).changed(**changes)
        return supported(*load_dataset(spec))

    def save(self, folder: str | Path) -> None:
        """Write the tables, a spec that fits them, and the truth as world.toml and truth.csv."""
        tables = self.tables
        spec = {**self.settings, "data": {key: f"{key}.csv" for key in tables}}
        files = {
            f"{k}.csv": csv_text(table) for k, table in {**tables, "truth": self.truth}.items()
        }
        world = self.world.model_dump(mode="json", exclude_none=True)
        for name, settings in (("spec", spec), ("world", world)):
            files[f"{name}.toml"] = (
                f"# SIMULATED data, not observations.\n{tomli_w.dumps(settings)}"
            )
        with replacing(as_path(folder, "folder"), "simulate") as stage:
            for name, text in files.items():
                (stage / name).write_text(text, encoding="utf-8")


def _dated_by_birth(dataset: Dataset) -> pd.DataFrame:
    """The biomass table with each stock's recruits on their parents' row."""
    table, keys = dataset.tables["biomass"], ["stock", "year"]
    if not (columns := list(table.columns.intersection(_RECRUITS))):
        return table
    born = table.dropna(subset="recruits")
    born = born.assign(year=born["year"] - dataset.lags[dataset.stock_index(born["stock"])])
    dated = table.drop(columns=columns).merge(born[keys + columns], "outer", keys)
    return dated.assign(simulated=True)[table.columns]
