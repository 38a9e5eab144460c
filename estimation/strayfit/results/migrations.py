"""Brings a run that an earlier release stored up to today's format. No other file knows of them.

CHANGELOG.md says what each format added.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import JsonValue

from strayfit.summaries.outputs import RunOutputs
from strayfit.summaries.population import assessed_trajectory
from strayfit.support.records import Kind

Settings = dict[str, JsonValue]

# Before format 4, what a statement was about could be told only from how it started.
_KINDS: dict[Kind, str] = {
    "capacity_change": "The chance that total capacity|Capacity cannot|The sources|No source shows",
    "curves": "Under '",
    "limit": "Each stock's limit|Not yet clear",
    "movement": "Depending on the stock",
    "movement_detail": "By release group|Each tagging",
    "tags_fitted": "Of the .* tagged fish recovered",
    "beyond_the_data": "Extrapolation|No source gives the absolute|The spawners have no"
    "|In the .* of draws (?:grow|collapse|had not|cycle)",
    "mass_balance": "The paper's mass balance|The mass balance of",
    "movement_unknown": "There are no data on|No fish was released|Dispersal in .* is predicted"
    "|Confound",
    "no_capacity": "No capacity is given",
    "prior_sensitivity": "Prior sensitivity of capacity",
    "quick": "This is a quick run",
    "scores": "The predictive scores|The fits? of .* failed",
    "tag_misfit": "Tag recoveries are not",
    "tags_conflict": "Some stocks and years are in both|The rate table's spawners",
}


def settings_of(settings: Settings, version: int) -> Settings:
    """A stored spec, which holds every key that its release had, as today's would state it."""
    if version == 1:  # it had only the mass balance, and so no setting for it
        settings = settings | {"population": {"model": "mass_balance"}}
    return settings


def run_of(run: RunOutputs, version: int) -> RunOutputs:
    """The run with all that today's format holds. It keeps every table that it has."""
    tables = dict(run.tables)
    if version == 1 and "capacity" in tables:
        tables["trajectory"] = assessed_trajectory(run.dataset)
    if version == 2 and "current" in tables:
        # Its state-space fits had no error in survival on fish that had just recruited.
        mixture = run.draws["mixture"]
        mixture["error_spares_recruits"] = xr.ones_like(mixture["year_classes"], bool)
    if version < 4:
        tables["statements"] = _with_kinds(tables["statements"])
    return replace(run, tables=tables)


def _with_kinds(statements: pd.DataFrame) -> pd.DataFrame:
    starts = [statements["text"].str.match(pattern) for pattern in _KINDS.values()]
    return statements.assign(kind=np.select(starts, list(_KINDS), ""))
