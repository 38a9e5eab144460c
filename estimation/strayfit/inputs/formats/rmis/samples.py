"""Catch/Sample records, and the effort behind each recovery."""

import numpy as np
import pandas as pd

from strayfit.inputs.formats.rmis import fields
from strayfit.inputs.formats.rmis.recoveries import SAMPLE
from strayfit.inputs.formats.rmis.sites import Sites, site_code, without_unplaced
from strayfit.inputs.ledger import FILE, ROW, Ledger, refuse, without_repeats
from strayfit.inputs.search_years import STRATUM_YEAR
from strayfit.inputs.searching import from_expansions
from strayfit.spec import Spec

_UNKNOWN_CATCH = 4
_VOLUNTARY = [2, 6]
_COUNTS = ["number_caught", "number_sampled", "number_estimated"]


def samples(
    frame: pd.DataFrame, sites: Sites, species: str, spec: Spec, ledger: Ledger
) -> pd.DataFrame:
    """The samples of returning fish, with their `site`, their `stock` or '', and the fraction
    `scanned` that their counts give."""
    frame = frame.rename(columns={"catch_year": "year"})
    frame["catch_sample_id"] = fields.each_once(frame["catch_sample_id"], fields.bare)
    frame["site"] = fields.each_once(frame["catch_location_code"], site_code)
    for name in frame.filter(regex="^number_"):
        refuse(frame, frame[name] < 0, name, "this is below 0.", "Correct it, or leave it blank.")
    frame = fields.newest("catch_sample", frame, SAMPLE, ledger)
    frame = fields.of_species("catch_sample", frame, species, ledger)
    frame = fields.at_journeys_end("catch_sample", frame, spec.tags.fisheries, ledger)
    fields.require_some("catch_sample", frame, spec, ledger)
    told_by = frame[[*SAMPLE, "site", "fishery", *_COUNTS, FILE, ROW]]
    frame = frame.loc[without_repeats("catch_sample", told_by, SAMPLE, ledger).index]
    return frame.assign(stock=sites.stocks(frame, "catch"), scanned=_worked_out(frame))


def _worked_out(frame: pd.DataFrame) -> pd.Series:
    """The fraction scanned from a sample's counts: sampled / caught, times the share of its heads
    that were processed, times the share of their tags that were read. A visual search also misses
    the fish whose fin could not be judged.

    It is 0 where no fish was examined, and unknown where the number of fish there is.
    """
    found = frame.filter(like="number_recovered_").fillna(0)
    found.columns = found.columns.str.removeprefix("number_recovered_")
    read = found["decoded"] + found["pseudotags"]
    tags = read + found["lost_cwts"] + found["unreadable"] + found["unresolved"]
    processed = tags + found["no_cwts"]
    heads = processed + found["not_processed"]
    # Where no head or tag at all was read, these ratios would call a small loss a total one.
    kept = (processed / heads).where(processed > 0, 1) * (read / tags).where(read > 0, 1)
    examined = (frame["number_sampled"] / frame["number_caught"]).clip(upper=1)
    judged = frame["mr_1st_sample_known_ad_status"] / frame["mr_1st_sample_size"]
    examined *= judged.where((frame["detection_method"] == "V") & judged.between(1e-9, 1), 1)
    fraction = (examined * kept).mask(frame["sample_type"].isin([_UNKNOWN_CATCH, *_VOLUNTARY]))
    blind = (read == 0) & (heads > found["no_cwts"])
    unsampled = frame["number_sampled"].fillna(0).eq(0) & (frame["sample_type"] != _UNKNOWN_CATCH)
    return fraction.mask(blind | unsampled, 0.0)


def joined(
    recovered: pd.DataFrame, sampled: pd.DataFrame, runs: set[str], spec: Spec, ledger: Ledger
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each recovery with its sample's estimate, method and site; and each sample that bears on
    these stocks and `runs`, with its fraction `scanned`."""
    outside = ~sampled["year"].between(recovered["year"].min(), recovered["year"].max())
    reason = "before or after the years of the recoveries"
    sampled = ledger.set_aside("catch_sample", sampled, outside, reason)
    fields.require_some("catch_sample", sampled, spec, ledger)
    theirs = recovered.groupby(SAMPLE)["estimated_number"].agg(["size", "mean"])
    theirs = sampled[SAMPLE].join(theirs, on=SAMPLE)
    has_tags = theirs["size"].notna()
    estimate = sampled["number_estimated"].where(sampled["number_estimated"] > 0)
    estimate = estimate.mask(sampled["number_sampled"].eq(0) & ~has_tags).fillna(theirs["mean"])
    worked_out = sampled["scanned"]
    scanned = (1 / estimate).fillna(worked_out.mask(has_tags & (worked_out == 0)))
    scanned = _with_pooled_periods(sampled, scanned, estimate)
    sampled = sampled.assign(scanned=scanned.mask(sampled["sample_type"] == _UNKNOWN_CATCH))

    own = recovered[SAMPLE].join(sampled.set_index(SAMPLE), on=SAMPLE)
    reason = "its sample is not in `catch_sample`, so its own estimated_number is used"
    ledger.flag("recoveries", recovered[own["stock"].isna()], reason)
    same_stock = own["stock"] == recovered["stock"]
    method = recovered["detection_method"]
    recovered = recovered.assign(
        estimated_number=(1 / own["scanned"]).fillna(recovered["estimated_number"]),
        detection_method=method.mask(method == "", own["detection_method"].fillna("")),
        site=own["site"].where(same_stock, recovered["site"]),
        fishery=own["fishery"].where(same_stock, recovered["fishery"]),
    )
    other_run = ~sampled["sampled_run"].isin(["", *runs]) & ~has_tags & ("" not in runs)
    reason = "a sample of a run that was not released (sampled_run)"
    sampled = ledger.set_aside("catch_sample", sampled, other_run, reason)
    sampled = without_unplaced("catch_sample", sampled, sampled["catch_location_code"], ledger)
    fields.require_some("catch_sample", sampled, spec, ledger)
    return recovered, sampled


def _with_pooled_periods(
    sampled: pd.DataFrame, scanned: pd.Series, estimate: pd.Series
) -> pd.Series:
    """An unsampled period's fish may be in the estimate of a sample that pools several periods."""
    area = ["reporting_agency", "year", "fishery", "site"]
    pools = sampled[[*area, "first_period", "last_period"]].assign(pooled=1 / estimate)
    pools = pools[(pools["first_period"] < pools["last_period"]) & estimate.notna()]
    pairs = sampled.loc[scanned == 0, [*area, "period"]].reset_index().merge(pools)
    pairs = pairs[pairs["period"].between(pairs["first_period"], pairs["last_period"])]
    return pairs.groupby("index")["pooled"].mean().reindex(scanned.index).fillna(scanned)


def say_what_lacks_estimates(recovered: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """List the recoveries whose effort is in doubt. With none known, take it as complete."""
    estimate = recovered["estimated_number"]
    unknown_catch = recovered["sample_type"] == _UNKNOWN_CATCH
    if estimate.isna().all() and not unknown_catch.any():
        ledger.warn(
            "No recovery has an estimated_number, so every fish in every river is taken as"
            " scanned. Download that field, or give `catch_sample` or `sampling`."
        )
        return recovered.assign(estimated_number=1.0)
    effect = "so it counts as a fish but not towards the fraction scanned"
    reason = f"sample_type 4 has no expansion, {effect}"
    ledger.flag("recoveries", recovered[unknown_catch], reason)
    reason = f"no estimated_number, {effect}"
    ledger.flag("recoveries", recovered[estimate.isna() & ~unknown_catch], reason)
    return recovered.assign(estimated_number=estimate.mask(unknown_catch))


def searches(recovered: pd.DataFrame, sampled: pd.DataFrame | None) -> pd.DataFrame:
    """A row for each stock, stratum and year with a sample that is `listed`, or with any tag.

    `visual` is the share of the search that could find only clipped fish.
    """
    estimate = recovered["estimated_number"]
    table = from_expansions(recovered.assign(expanded=estimate)).to_frame()
    table = table.assign(covered=1.0, listed=False, visual=_visual_share(recovered, estimate))
    if sampled is not None:
        listed = _by_stratum_and_year(sampled).assign(listed=True)
        searched_fish = sampled["number_caught"] * (sampled["scanned"] != 0)
        listed["visual"] = _visual_share(sampled, searched_fish).fillna(table["visual"])
        # A tag shows that there was a search, whatever else is listed.
        listed = listed[~(listed.index.isin(table.index) & (listed["scanned"] == 0))]
        table = pd.concat([listed, table[~table.index.isin(listed.index)]])
    usual = table.groupby(["stock", "stratum"])["visual"].transform("mean")
    visual = table["visual"].fillna(usual).fillna(table["visual"].mean())
    return table.assign(visual=visual).reset_index()


def _visual_share(frame: pd.DataFrame, fish: pd.Series) -> pd.Series:
    visual = _only_clipped(frame)
    weight = fish.fillna(1).where(visual.notna())
    sums = frame[STRATUM_YEAR].assign(visual=visual * weight, weight=weight)
    sums = sums.groupby(STRATUM_YEAR).sum()
    return sums["visual"] / sums["weight"]


def _only_clipped(frame: pd.DataFrame) -> pd.Series:
    """1 where only clipped fish were checked for a tag, 0 where all were, and NaN if not said."""
    method = frame["detection_method"].map({"V": 1.0, "E": 0.0}).astype(float)
    sorted_by_mark = fields.lacks_clip(frame["sampled_mark"])
    also_unclipped = sorted_by_mark.groupby([frame[key] for key in STRATUM_YEAR]).transform("any")
    clipped_alone = fields.has_clip(frame["sampled_mark"]) & ~also_unclipped.astype(bool)
    return method.mask(clipped_alone | (frame["adclip_selective_fishery"] == "S"), 1.0)


def _by_stratum_and_year(sampled: pd.DataFrame) -> pd.DataFrame:
    """The samples of a stratum's periods and classes of fish, weighted by their fish.

    `scanned` is NaN where it was searched with unknown effort. `covered` is the share of its
    `fish` that were in samples with any search, for which alone the recoveries' estimates stand.
    """
    known = sampled["scanned"].notna()
    fish = sampled["number_caught"].fillna(sampled["number_sampled"] / sampled["scanned"])
    fish = fish.replace(np.inf, np.nan).where(known)
    weight = fish.fillna(0).clip(lower=1e-6) * known
    sums = sampled[STRATUM_YEAR].assign(
        fish=fish,
        weight=weight,
        scanned=weight * sampled["scanned"].clip(upper=1),
        covered=weight * (sampled["scanned"] > 0),
        unknown=~known,
    )
    sums = sums.groupby(STRATUM_YEAR).sum(min_count=1)
    scanned = sums["scanned"] / sums["weight"]
    return sums[["fish"]].assign(
        scanned=scanned.mask((scanned == 0) & (sums["unknown"] > 0)),
        covered=(sums["covered"] / sums["weight"]).where(scanned > 0, 1.0),
    )
