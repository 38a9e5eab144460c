"""Fish that no search could find, and the tagged groups that stand for them."""

import pandas as pd

from strayfit.inputs.formats.rmis import fields
from strayfit.inputs.formats.rmis.sites import site_code
from strayfit.inputs.ledger import Ledger

# Eggs and fry survive far worse than larger fish, so neither can stand for the other.
_FRY = ["Z", "E", "F"]


def findable(
    frame: pd.DataFrame, only_visual: bool, labels: list[str], ledger: Ledger
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The groups with tags that could be found, and the groups that none of those stands for.

    Where sampling is `only_visual`, a tag in an unclipped fish is no tag. A group with no tags is
    shared among the tagged groups of its stock, run, brood, size and `labels`, in proportion to
    their fish: those released at its site, if there are any. Their shares are `unassociated`.
    """
    frame = frame.assign(had_tags=frame["released"] > 0)
    if only_visual:
        partly = frame["unclipped"].between(0, frame["released"], inclusive="neither")
        reason = "all sampling is visual, so its fish with no adipose clip count as untagged"
        ledger.flag("releases", frame[partly], reason)
        frame = frame.assign(
            released=frame["released"] - frame["unclipped"],
            untagged=frame["untagged"] + frame["unclipped"],
            unclipped=0.0,
        )
    reason = "its fish with no adipose clip could be found only where sampling was not visual"
    ledger.flag("releases", frame[frame["unclipped"] > 0], reason)
    frame = frame.assign(
        year=frame["date"] // 10_000,
        fry=frame["release_stage"].isin(_FRY),
        site=fields.each_once(frame["release_location_code"], site_code),
    )
    frame["brood"] = frame["brood_year"].mask(frame["brood_year"] == "", frame["year"].astype(str))
    hidden = frame["released"] == 0
    reason = "no adipose clip, so it cannot be found where sampling is visual (detection_method V)"
    ledger.flag("releases", frame[hidden & frame["had_tags"]], reason, "set aside")
    reason = "an untagged group, which counts only towards the recipient's rate"
    ledger.flag("releases", frame[hidden & ~frame["had_tags"]], reason, "set aside")

    tagged, left = frame[~hidden].assign(unassociated=0.0), frame[hidden]
    alike = list(dict.fromkeys(["stock", "run", "brood", "wild", "fry", *labels]))
    fish = tagged["released"] + tagged["untagged"]
    for keys in ([*alike, "site"], alike):
        share = fish / fish.groupby([tagged[key] for key in keys]).transform("sum")
        extra = tagged[keys].join(left.groupby(keys)["untagged"].sum(), on=keys)["untagged"]
        tagged["unassociated"] += (share * extra.fillna(0)).round()
        left = left[left[keys].join(tagged.groupby(keys).size().rename("n"), on=keys)["n"].isna()]
    return tagged, left[left["untagged"] > 0]
