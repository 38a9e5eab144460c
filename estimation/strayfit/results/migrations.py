"""Brings a run that an earlier release stored up to today's format. No other file knows of them.

CHANGELOG.md says what each format added.
"""

from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import JsonValue

from strayfit.curves import BLEND
from strayfit.results import netcdf
from strayfit.spec import Spec
from strayfit.spec.hypotheses import FAMILIES
from strayfit.spec.priors import Priors
from strayfit.summaries.fits.draws import stored_fits
from strayfit.summaries.fits.fingerprint import FINGERPRINT, Fingerprint
from strayfit.summaries.outputs import RunOutputs
from strayfit.summaries.refits.settings import as_given, by_key
from strayfit.summaries.stocks.population import assessed_trajectory
from strayfit.support.file_names import short_names, shortened
from strayfit.support.files import differs_from_record
from strayfit.support.records import Kind

Settings = dict[str, JsonValue]

_RETIRED = [
    ("priors", "sighting_trust"),
    *product(("recruitment", "survival"), ("comparison", "first_years")),
]
_FOUR_CURVES = ["hockey_stick", "ricker", "ware", "beverton_holt"]  # the default before the blend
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
    "past_outlook": r"Fitted to \d+ and given the catches",
    "prior_sensitivity": "Prior sensitivity of capacity",
    "quick": "This is a quick run",
    "scores": "The predictive scores|The fits? of .* failed",
    "tag_misfit": "Tag recoveries are not",
    "tags_conflict": "Some stocks and years are in both|The rate table's spawners",
}


def hold_to_record(file: Path) -> None:
    """Where a file has no checksum, only its folder's record can show damage."""
    if differs_from_record(file, "run"):
        raise netcdf.Damaged(
            "it is not the file that was written to this folder (if you put it there, give it a"
            " folder of its own)"
        )


def has_checksum(version: int) -> bool:
    """Whether the file was written with one."""
    return version >= 4


def has_stacks(version: int) -> bool:
    """Whether a fit's quantities are stored in stacks, and not as an array each."""
    return version >= 4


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
        _add_fingerprints(run.draws)
        run.provenance["given"] = _supposed_given(run.spec)
        return _without_folders(replace(run, tables=tables))
    return run


def _supposed_given(spec: Spec) -> Settings:
    """What the spec gave was not kept, so a key may have been left at its default and then filled
    in from the data, a flag or that release's default. None of [projection] ever was."""
    given = as_given(Spec(), spec)
    given = {key: value for key, value in given.items() if not key.startswith("projection.")}
    for component in ("recruitment", "survival"):  # one regime took the regime effect out of these
        kind = type((hypotheses := getattr(spec, component).hypotheses)[0])
        names = [hypothesis.name for hypothesis in hypotheses]
        if set(names) <= set(kind.presets) and names != _FOUR_CURVES:
            key = f"{component}.hypotheses"
            given[key] = by_key(spec.changed(**{component: {"hypotheses": names}}))[key]
    return given


def _without_folders(run: RunOutputs) -> RunOutputs:
    """Files that a spec gave by an absolute path were named by it."""
    checksums = run.provenance["checksums"]
    if not (names := short_names(checksums)):
        return run
    run.provenance["checksums"] = {names.get(k, k): digest for k, digest in checksums.items()}
    tables = {
        name: table.map(lambda cell: shortened(cell, names) if isinstance(cell, str) else cell)
        for name, table in run.tables.items()
        if name == "statements" or name.startswith("input_")
    }
    return replace(run, tables=run.tables | tables)


def _add_fingerprints(draws: xr.DataTree) -> None:
    """From each fit's first draw and its log likelihood. Any latent states were not stored."""
    for _, fit in stored_fits(draws):
        first = {str(k): array.values[0, 0] for k, array in fit["posterior"].data_vars.items()}
        by_unit = fit.children["log_likelihood"].dataset[fit.attrs["model"]].values[0, 0]
        fit.attrs[FINGERPRINT] = Fingerprint(first, by_unit.astype(float), priors={}).to_json()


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
