"""Brings a run that an earlier release stored up to today's format. No other file knows of them.

CHANGELOG.md says what each format added.
"""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import JsonValue

from strayfit.curves import BLEND
from strayfit.spec.hypotheses import FAMILIES
from strayfit.spec.priors import Priors
from strayfit.summaries.outputs import RunOutputs
from strayfit.summaries.population import assessed_trajectory
from strayfit.support.records import Kind

Settings = dict[str, JsonValue]

_RETIRED = [
    ("priors", "sighting_trust"),
    *product(("recruitment", "survival"), ("comparison", "first_years")),
]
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
    if version < 4:
        settings = _with_explicit_switches(settings)
        _section(settings, "tags").update(loss_by_area=False, movement_varies=False)
        for section, key in _RETIRED:
            _section(settings, section).pop(key, None)
    return settings


def _section(settings: Settings, name: str) -> Settings:
    section = settings.setdefault(name, {})
    assert isinstance(section, dict)
    return section


def _with_explicit_switches(settings: Settings) -> Settings:
    """To set one of these priors was to choose a model."""
    priors = _section(settings, "priors")

    def was_set(name: str) -> bool:
        default = Priors.model_fields[name].default.model_dump()
        return priors.get(name, default) != default

    if was_set("assessment_error"):
        _section(settings, "population")["fit_assessment_error"] = True
    if was_set("recruitment_productivity"):
        _section(settings, "recruitment")["slope_prior"] = "recruitment_productivity"
    return settings


def run_of(run: RunOutputs, version: int) -> RunOutputs:
    """The run with all that today's format holds. It keeps every table that it has."""
    tables = dict(run.tables)
    if version == 1 and "capacity" in tables:
        tables["trajectory"] = assessed_trajectory(run.dataset)
    if version == 2 and "current" in tables:
        # Its state-space fits had no error in survival on fish that had just recruited.
        mixture = run.draws["mixture"]
        mixture["error_spares_recruits"] = xr.ones_like(mixture.dataset["year_classes"], bool)
    if version < 4:
        tables["statements"] = _with_kinds(tables["statements"])
        _make_room_for_the_blend(run.draws)
    return replace(run, tables=tables)


def _make_room_for_the_blend(draws: xr.DataTree) -> None:
    """A user's own curves were numbered from the code that is now the blend's."""
    for group in draws.subtree:
        if (family := group.data_vars.get("family")) is not None and "codes" in family.attrs:
            names = family.attrs["codes"].split(", ")
            names.insert(BLEND, FAMILIES[BLEND])
            group["family"] = family.copy(data=family + (family >= BLEND)).assign_attrs(
                codes=", ".join(names)
            )


def _with_kinds(statements: pd.DataFrame) -> pd.DataFrame:
    starts = [statements["text"].str.match(pattern) for pattern in _KINDS.values()]
    return statements.assign(kind=np.select(starts, list(_KINDS), ""))
