"""DFO's spawn index and catch by gear, which carry the herring series past the iSCAM reports."""

from pathlib import Path

import numpy as np
import pandas as pd

from strayfit.inputs.ledger import FILE, ROW, Ledger, refuse
from strayfit.inputs.tables.table import read_table
from strayfit.spec import Source

FIRST_DIVE_SURVEY = 1988


def read_spawn_index(path: Path) -> pd.DataFrame:
    """One stock's index, given in tonnes, as year, index (kt) and survey."""
    source = Source(path=path.name, unit="t", decimal=".", constants={"stock": "any"})
    table = read_table("index", source, path.parent, "kt", Ledger())
    surveys = np.where(table["year"] < FIRST_DIVE_SURVEY, "surface", "dive")
    return table[["year", "index", ROW]].assign(survey=surveys)


def read_gear_catch(path: Path) -> pd.DataFrame:
    """One stock's catch (kt), summed over gears."""
    table = read_table("gear_catch", Source(path=path.name), path.parent, "kt", Ledger())
    problem = "a second row for gear {gear} in {year:.0f}."
    refuse(table, table.duplicated(["year", "gear"]), "gear", problem, "Give one stock a file.")
    sums = table.groupby("year", as_index=False).agg({"value": "sum", ROW: "first"})
    return sums.rename(columns={"value": "catch"})


def closed_years(stock: str, span: tuple[int, int], spec_name: str) -> pd.DataFrame:
    """Catches of zero, for the years in which the spec says that a fishery was shut."""
    years = np.arange(span[0], span[1] + 1)
    origin = {FILE: f"{spec_name} (assessment.closed)", ROW: 1}
    return pd.DataFrame({"stock": stock, "year": years, "catch": 0.0, **origin})


def with_catch(biomass: pd.DataFrame, catch: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """Fill in the years that the reports lack. Where they have a catch, theirs stands."""
    keys = ["stock", "year"]
    catch = catch.astype({"year": int})
    both = catch.merge(biomass[[*keys, "catch"]], "left", on=keys, suffixes=("", "_reported"))
    if both[FILE].iloc[0].endswith("(assessment.closed)"):
        problem = "{stock} is said to be closed in {year}, but has a catch then."
        refuse(both, both["catch_reported"] > 0, "closed", problem, "Correct the years.")
        both = both[both["catch_reported"].isna()]
    new = ledger.set_aside(
        "biomass", both, both["catch_reported"].notna(), "the report has this year"
    )
    filled = biomass.set_index(keys).combine_first(
        new.drop(columns="catch_reported").set_index(keys)
    )
    return filled.reset_index()[biomass.columns]
