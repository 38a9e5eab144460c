"""RMIS's three files as the plain tables that every tag programme has."""

import pandas as pd

from strayfit.inputs.formats.rmis import fields, recoveries, releases, samples, strata
from strayfit.inputs.formats.rmis.sites import Sites
from strayfit.inputs.formats.rmis.untagged import findable
from strayfit.inputs.ledger import FILE, ROW, Ledger
from strayfit.inputs.search_years import STRATUM_YEAR
from strayfit.inputs.searching import Parts
from strayfit.spec import Spec
from strayfit.support.errors import InputError

_ORIGIN = ["simulated", FILE, ROW]
_TAGS = ("releases", "recoveries")


def is_rmis(frame: pd.DataFrame) -> bool:
    """Whether these are the columns of an RMIS file of releases or recoveries."""
    return "tag_code_or_release_id" in frame or "tag_status" in frame


def convert(parts: Parts, spec: Spec, ledger: Ledger) -> None:
    """Replace the RMIS files among the `parts`, in place. Downloads overlap, so go together.

    Two parts may be added: `searches`, by stock, stratum and year; and `untagged`, the fish that
    no tagged group stands for.
    """
    theirs = {key: list(filter(is_rmis, parts.get(key, []))) for key in _TAGS}
    _refuse_idle_settings(theirs, spec)
    if not any(theirs.values()):
        return
    for key in _TAGS:
        parts[key] = [part for part in parts[key] if not is_rmis(part)]
    sites = Sites.of(parts, ledger)

    listed = fields.whole("rmis_releases", theirs["releases"])
    found = fields.whole("rmis_recoveries", theirs["recoveries"])
    if theirs["recoveries"]:
        found = recoveries.returns(found, sites, spec, ledger)
    species = recoveries.species_of(found, listed, spec)
    groups = releases.groups(listed, sites, species, spec, ledger) if len(listed) else listed
    only_visual = False
    if theirs["recoveries"]:
        found = fields.of_species("recoveries", found, species, ledger)
        found, searches = _searched(found, parts, sites, species, set(groups["run"]), spec, ledger)
        # Only strata hold a method for each search. Without them, one visual search sets the rule.
        stratified = not spec.data.sampling and spec.tags.returns != "yearly"
        visual = searches["visual"]
        only_visual = bool(visual.min() == 1 if stratified else visual.max() > 0)
        parts["recoveries"].append(_plain_recoveries(found, groups, only_visual, ledger))
        parts["searches"] = [searches]
    if theirs["releases"]:
        _add_releases(parts, groups, only_visual, spec, ledger)
        gone = set(map(fields.bare, listed["tag_code_or_release_id"]))
        gone -= {fields.bare(code) for part in parts["releases"] for code in part.get("code", [])}
        parts["recoveries"] = [_of_kept_groups(part, gone, ledger) for part in parts["recoveries"]]


def _searched(
    found: pd.DataFrame,
    parts: Parts,
    sites: Sites,
    species: str,
    runs: set[str],
    spec: Spec,
    ledger: Ledger,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The recoveries with their strata and expansions, and the searches that they came from."""
    recoveries.refuse_unlabelled_runs(found, runs, spec)
    sampled = None
    if spec.data.catch_sample:
        sampled = fields.whole("catch_sample", parts.pop("catch_sample"))
        sampled = samples.samples(sampled, sites, species, spec, ledger)
        found, sampled = samples.joined(found, sampled, runs or {""}, spec, ledger)
    if not spec.data.sampling:
        found = samples.say_what_lacks_estimates(found, ledger)
    found, sampled = strata.in_strata(found, sampled, parts.get("sampling", []), ledger)
    searches = samples.searches(found, sampled)
    found = found.join(searches.set_index(STRATUM_YEAR)[["visual", "covered"]], on=STRATUM_YEAR)
    found = found.assign(expanded=found["estimated_number"] / found["covered"])
    return found, searches.drop(columns="covered")


def _refuse_idle_settings(theirs: Parts, spec: Spec) -> None:
    for name in ("home", "run"):
        if getattr(spec.tags, name) is not None and not theirs["releases"]:
            problem = f"tags.{name} is for RMIS's release files, and `releases` is not one."
            raise InputError(problem, "Remove it.", file=spec.label)
    if spec.data.catch_sample and not theirs["recoveries"]:
        problem = "`catch_sample` goes with RMIS's recovery files, and `recoveries` is not one."
        raise InputError(problem, "Give the fractions scanned as `sampling`.", file=spec.label)
    if spec.data.catch_sample and spec.data.sampling:
        problem = "`catch_sample` and `sampling` both say how much was scanned."
        raise InputError(problem, "Keep one of them.", file=spec.label)


def _add_releases(
    parts: Parts, groups: pd.DataFrame, only_visual: bool, spec: Spec, ledger: Ledger
) -> None:
    """With any untagged fish, and the share of the tagged that were `clipped`, if not all."""
    labels = spec.dispersal.group_columns
    tagged, unrepresented = findable(groups, only_visual, labels, ledger)
    fields.require_some("releases", tagged, spec, ledger)
    tagged = tagged.assign(clipped=1 - tagged["unclipped"] / tagged["released"])
    optional = {name: tagged[name].any() for name in ("untagged", "unassociated")}
    optional["clipped"] = tagged["unclipped"].any()
    kept = ["code", "stock", "date", "released", *filter(optional.get, optional), *labels]
    parts["releases"].append(tagged.filter([*dict.fromkeys(kept), *_ORIGIN]))
    if len(unrepresented) and spec.data.escapement:
        reason = "no tagged group of its stock, run, brood and size stands for it"
        ledger.flag("releases", unrepresented, reason, "not expanded")
        parts["untagged"] = [unrepresented[["stock", "year", "untagged", FILE, ROW]]]


def _plain_recoveries(
    found: pd.DataFrame, groups: pd.DataFrame, only_visual: bool, ledger: Ledger
) -> pd.DataFrame:
    """Without the unclipped fish of searches that are counted as finding only clipped ones."""
    unclipped = groups.query("unclipped == released")["code"] if len(groups) else []
    unfit = found["tag"].isin(map(fields.bare, unclipped)) & (found["visual"] == 1)
    if only_visual:
        unfit |= fields.lacks_clip(found["recorded_mark"]) & (found["detection_method"] == "E")
    reason = "no adipose clip, where only clipped fish are counted"
    found = ledger.set_aside("recoveries", found, unfit, reason)
    found = found.assign(distinct=True)
    return found.filter(["code", *STRATUM_YEAR, "date", "expanded", "distinct", *_ORIGIN])


def _of_kept_groups(recovered: pd.DataFrame, gone: set[str], ledger: Ledger) -> pd.DataFrame:
    if "code" not in recovered:
        return recovered
    orphaned = fields.each_once(recovered["code"], fields.bare).isin(gone)
    return ledger.set_aside("recoveries", recovered, orphaned, "its release was set aside")
