"""Recovery records: one row for each tagged fish that was found where it had settled."""

import pandas as pd

from strayfit.inputs.formats.rmis import fields
from strayfit.inputs.formats.rmis.sites import Sites, site_code
from strayfit.inputs.ledger import Ledger, refuse
from strayfit.spec import Spec
from strayfit.support.errors import InputError

SAMPLE = ["reporting_agency", "year", "catch_sample_id"]
_FISH = ["reporting_agency", "year", "recovery_id"]
_TAG_READ = 1
_VOLUNTEERED, _DOUBLE_COUNTED = 3, 5
# By estimation level, the characters of a location code that name the area of one expansion.
_CHARACTERS = {2: 3, 3: 5, 4: 9, 5: 16}


def returns(frame: pd.DataFrame, sites: Sites, spec: Spec, ledger: Ledger) -> pd.DataFrame:
    """The fish of every species that count as returns, with their `stock` and `site`."""
    frame = frame.rename(columns={"tag_code": "code", "run_year": "year", "recovery_date": "date"})
    frame = _one_row_a_fish(frame, ledger)
    unread = (frame["tag_status"] != _TAG_READ) | (frame["code"] == "")
    frame = ledger.set_aside("recoveries", frame, unread, "no tag was read (tag_status is not 1)")
    frame = fields.at_journeys_end("recoveries", frame, spec.tags.fisheries, ledger)
    frame = _from_samples(frame, ledger)
    astray = (frame["year"] - frame["date"] // 10_000).abs() > 1
    frame = ledger.set_aside("recoveries", frame, astray, "the date is far from the run year")
    frame = sites.placed("recoveries", frame, "recovery", ledger)
    fields.require_some("recoveries", frame, spec, ledger)
    site = fields.each_once(frame["recovery_location_code"], site_code)
    for level, characters in _CHARACTERS.items():
        site = site.mask(frame["estimation_level"] == level, site.str[:characters].str.rstrip())
    return frame.assign(site=site)


def _one_row_a_fish(frame: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """A fish is known by its agency, run year and id. The rest may have been corrected since."""
    frame = frame.assign(
        recovery_id=fields.each_once(frame["recovery_id"], fields.bare),
        catch_sample_id=fields.each_once(frame["catch_sample_id"], fields.bare),
        tag=fields.each_once(frame["code"], fields.bare),
    )
    frame = fields.newest("recoveries", frame, _FISH, ledger)
    # Of downloads that were pasted into one file, the last is taken as the newest.
    repeated = frame.duplicated([*_FISH, "tag"], keep="last")
    reason = "duplicate of another row with this recovery_id"
    frame = ledger.set_aside("recoveries", frame, repeated, reason)
    reason = "its recovery_id is repeated, but with another tag, so it is taken as another fish"
    ledger.flag("recoveries", frame[frame.duplicated(_FISH)], reason)
    return frame


def _from_samples(frame: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """Without the fish that no search stands behind, or that other rows' estimates include."""
    estimate = frame["estimated_number"]
    refuse(frame, estimate < 0, "estimated_number", "this is below 0.", "Correct it.")
    estimated = estimate.groupby([frame[name] for name in SAMPLE]).transform("max") > 0
    reasons = {
        "sample_type 5 counts fish twice": frame["sample_type"] == _DOUBLE_COUNTED,
        "sample_type 3 was volunteered where nobody sampled, and has no estimate": (
            (frame["sample_type"] == _VOLUNTEERED) & ~(estimate > 0)
        ),
        "estimated_number is blank or 0, so the rest of its sample stands for it": (
            estimated & (frame["catch_sample_id"] != "") & ~(estimate > 0)
        ),
    }
    for reason, unfit in reasons.items():
        frame = ledger.set_aside("recoveries", frame, unfit[frame.index], reason)
    return frame.assign(estimated_number=estimate.where(estimate > 0))


def species_of(recovered: pd.DataFrame, released: pd.DataFrame, spec: Spec) -> str:
    """The code of `tags.species`, or else of the only species; '' if no record names one."""
    named = (recovered["species"] != "").any()
    table, frame = ("recoveries", recovered) if named else ("releases", released)
    found = frame.loc[frame["species"] != "", "species"].value_counts().index
    listed = ", ".join(fields.named(code, fields.SPECIES) for code in found)
    if spec.tags.species is None:
        if len(found) > 1:
            problem = f"the {table} are of several species: {listed}."
            remedy = "Choose one with tags.species."
            refuse(frame, frame["species"] == found[-1], "species", problem, remedy)
        return next(iter(found), "")
    chosen = fields.code_of("species", spec.tags.species, fields.SPECIES, spec.label)
    if len(found) and chosen not in found:
        problem = f"none of the {table} is of tags.species, '{spec.tags.species}'."
        raise InputError(problem, f"They are of {listed}.", file=spec.label)
    return chosen


def refuse_unlabelled_runs(recovered: pd.DataFrame, runs: set[str], spec: Spec) -> None:
    """Where the releases name no run, only the samples show that there are several."""
    sampled_runs = recovered.loc[recovered["sampled_run"] != "", ["stock", "sampled_run"]]
    mixed = sampled_runs.drop_duplicates()["stock"].duplicated()
    if runs == {""} and not spec.dispersal.group_columns:
        refuse(
            recovered,
            mixed.reindex(recovered.index, fill_value=False),
            "sampled_run",
            "{stock} was sampled for several runs, and no release says which it is of.",
            'Download the releases\' `run`. To pool them, set ignore = ["sampled_run"] here.',
        )
