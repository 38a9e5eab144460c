"""Which sampling stratum each site of a river is."""

from difflib import SequenceMatcher

import pandas as pd

from strayfit.inputs.ledger import Ledger
from strayfit.inputs.schema import folded
from strayfit.support.records import listing

_PLACE = ["stock", "fishery", "site"]


def in_strata(
    recovered: pd.DataFrame,
    sampled: pd.DataFrame | None,
    sampling: list[pd.DataFrame],
    ledger: Ledger,
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Both tables with each row's `stratum`. A user's `sampling` may name whole fisheries."""
    records = [table[[*_PLACE, "year"]] for table in (recovered, sampled) if table is not None]
    names = _stratum_names(pd.concat(records), ledger)
    recovered = recovered.join(names, on=_PLACE)
    if sampling:
        theirs = {folded(name) for part in sampling for name in part.get("stratum", [])}
        is_theirs = recovered["stratum"].map(folded).isin(theirs)
        recovered["stratum"] = recovered["stratum"].where(is_theirs, _fishery_names(recovered))
    return recovered, None if sampled is None else sampled.join(names, on=_PLACE)


def _fishery_names(frame: pd.DataFrame) -> pd.Series:
    """Such as 'fishery 54'."""
    return "fishery " + frame["fishery"].astype(int).astype(str)


def _stratum_names(records: pd.DataFrame, ledger: Ledger) -> pd.Series:
    """A name for each stock, fishery and site of these recoveries and samples.

    It is the fishery's alone where a stock has one site in it. A code that is first used the year
    after another's last is taken as that site's new code: were they two sites, each would seem
    unsearched for half the time, and the river's fish would be doubled.
    """
    spans = records.groupby(_PLACE)["year"].agg(["min", "max"]).reset_index()
    first_code = spans["site"].copy()
    renamed = []
    for _, own in spans.sort_values("min").groupby(["stock", "fishery"]):
        ended: dict[str, tuple[float, str]] = {}
        for index, site, first, last in own[["site", "min", "max"]].itertuples():
            before = [code for code, (end, _) in ended.items() if end + 1 == first]
            if before:
                old = max(before, key=lambda code: SequenceMatcher(None, code, site).ratio())
                first_code[index] = ended.pop(old)[1]
                renamed.append(f"{site} for {old}")
            ended[site] = (last, first_code[index])
    if renamed:
        ledger.notice(
            "These codes start when another's records end, so are taken as new codes for the same"
            f" site: {listing(renamed)}."
        )
    several = first_code.groupby([spans["stock"], spans["fishery"]]).transform("nunique") > 1
    names = _fishery_names(spans) + (" at " + first_code).where(several, "")
    return names.set_axis(pd.MultiIndex.from_frame(spans[_PLACE])).rename("stratum")
