"""ICES's long series as users would bring them: one small table and one spec a stock."""

from pathlib import Path

import pandas as pd
import tomli_w

HELD_OUT = 5
_LIMITS = {"low_SSB": "spawners_low", "high_SSB": "spawners_high"}
_LIMITS |= {"low_recruitment": "recruits_low", "high_recruitment": "recruits_high"}


def reference_points(data: Path) -> pd.DataFrame:
    return pd.read_csv(data / "ices" / "long_series.csv", index_col="fishstock")


def series(data: Path, stock: str, limits: bool = False, latest: bool = False) -> pd.DataFrame:
    """The years that have a catch: all catches if they are as complete as the landings.

    With `latest`, the next year's spawners too, which are those that ICES judges."""
    rows = pd.read_csv(data / "ices" / "standard_graphs_2017.csv").query("fishstock == @stock")
    catches, landings = (pd.to_numeric(rows[c], errors="coerce") for c in ("catches", "landings"))
    table = pd.DataFrame(
        {
            "stock": stock,
            "year": rows["Year"],
            "spawners": rows["SSB"],
            "catch": catches if catches.count() >= landings.count() else landings,
            "recruits": rows["recruitment"].where(rows["recruitment"] > 0),
            "age": rows["recruitment_age"],
        }
    )
    if limits:
        for theirs, ours in _LIMITS.items():
            table[ours] = rows[theirs].where(rows[theirs] > 0)
    table = table.dropna(subset=["spawners"])
    fished = table["catch"].notna()
    last = table["year"] == table["year"][fished].max() + 1
    return table[fished | (last & latest)].reset_index(drop=True)


def write_case(table: pd.DataFrame, folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    age = int(table["age"].iloc[0])
    life = {"recruit_lag": max(age, 1), "recruit_unit": "thousands"}
    life["recruits_dated_by"] = "recruitment" if age else "birth"
    spec = {"unit": "t", "life_history": life, "data": {"biomass": "biomass.csv"}}
    table.drop(columns="age").dropna(axis=1, how="all").to_csv(folder / "biomass.csv", index=False)
    (folder / "spec.toml").write_text(tomli_w.dumps(spec))
    return folder / "spec.toml"
