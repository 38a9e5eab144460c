"""Pacific Salmon Commission (RMIS) files, formats 4.1 to 5.0, as releases and recoveries."""

import re

import numpy as np
import pandas as pd

from strayfit.inputs.cleaning import with_columns
from strayfit.inputs.ledger import FILE, ROW, Ledger
from strayfit.inputs.tag_records import of_one_species
from strayfit.spec import Spec
from strayfit.spec.tags import Tags
from strayfit.support.errors import InputError, spans

_READ_TAG = 1
_UNKNOWN_CATCH, _DOUBLE_COUNTED = 4, 5
_ID = ["reporting_agency", "run_year", "recovery_id"]


def is_rmis(frame: pd.DataFrame) -> bool:
    """Whether these are the headers of an RMIS file."""
    return "tag_code_or_release_id" in frame or "tag_status" in frame


def _site_key(text: str) -> str:
    # Codes are positional; format 5.0 writes ^ where older formats have a blank.
    return text.replace("^", " ").rstrip().casefold()


class Sites:
    """The user's site-to-stock table. A site is a name, a code, or a code's start and `*`."""

    def __init__(self, sites: pd.DataFrame | None, locations: pd.DataFrame | None) -> None:
        pairs = [] if sites is None else zip(sites["site"], sites["stock"], strict=True)
        self._stock_of = {_site_key(site): stock for site, stock in pairs}
        self._starts = sorted((s for s in self._stock_of if s.endswith("*")), key=len, reverse=True)
        self._names: dict[str, list[str]] = {}
        if locations is not None:
            for code, name in zip(locations["location_code"], locations["name"], strict=True):
                self._names.setdefault(_site_key(code), []).append(name)

    def stocks(self, frame: pd.DataFrame, kind: str) -> pd.Series:
        codes, names = (frame[f"{kind}_location_{part}"] for part in ("code", "name"))
        pairs = pd.MultiIndex.from_arrays([codes, names])
        index, distinct = pairs.factorize()
        if len(frame) and not self._stock_of:
            listed = "; ".join(f"{code} ({name})" for code, name in distinct[:8])
            remedy = f"Add a `sites` table with columns site and stock. Sites include: {listed}."
            raise InputError("RMIS sites are not stocks.", remedy, file=frame[FILE].iloc[0])
        found = np.array([self._stock(code, name) for code, name in distinct], dtype=object)
        return pd.Series(found[index], index=frame.index, dtype=object)

    def _stock(self, code: str, name: str) -> str:
        key = _site_key(code)
        names = [_site_key(text) for text in [name, *self._names.get(key, [])]]
        starts = [start for start in self._starts if key.startswith(start[:-1])]
        return next((self._stock_of[k] for k in [key, *names, *starts] if k in self._stock_of), "")


def _placed(
    table: str, frame: pd.DataFrame, kind: str, sites: Sites, ledger: Ledger
) -> pd.DataFrame:
    frame = frame.assign(stock=sites.stocks(frame, kind))
    unplaced = frame["stock"] == ""
    commonest = frame.loc[unplaced, f"{kind}_location_code"].value_counts().index[:5]
    reason = f"site not in the `sites` table (most often {', '.join(commonest)})"
    return ledger.set_aside(table, frame, unplaced, reason)


def releases(
    frame: pd.DataFrame, sites: Sites, spec: Spec, visual: bool, ledger: Ledger
) -> pd.DataFrame:
    """Tagged groups, credited to their hatchery (or release site, for wild fish).

    Where sampling is `visual`, only fish with a clipped adipose fin are checked for a tag.
    """
    groups = spec.dispersal.group_columns
    frame = with_columns(frame, study_integrity="", cwt_1st_mark="", cwt_2nd_mark="")
    destroyed = frame["study_integrity"].str.upper() == "D"
    frame = ledger.set_aside(
        "releases", frame, destroyed, "the fish were destroyed (study_integrity D)"
    )
    if spec.tags.species is not None:
        frame = of_one_species("releases", frame, spec.tags, ledger)
    blank = ["hatchery_location_name", "release_location_code", "release_location_name"]
    frame = with_columns(
        frame, **dict.fromkeys(blank, ""), cwt_2nd_mark_count=0.0, last_release_date=np.nan
    )
    wild = frame["hatchery_location_code"] == ""
    frame = frame.assign(
        code=frame["tag_code_or_release_id"],
        date=frame["first_release_date"].fillna(frame["last_release_date"]),
        released=frame["cwt_1st_mark_count"].fillna(0) + frame["cwt_2nd_mark_count"],
        **{
            f"home_location_{part}": frame[f"hatchery_location_{part}"].mask(
                wild, frame[f"release_location_{part}"]
            )
            for part in ("code", "name")
        },
    )
    untagged = frame["code"].str.startswith("!") | (frame["released"] == 0)
    frame = ledger.set_aside("releases", frame, untagged, "an untagged group")
    # A mark's code starts with 5 if that fin is clipped, and with 0 if not.
    first, second = (pd.to_numeric(frame[f"cwt_{n}_mark"], errors="coerce") for n in ("1st", "2nd"))
    unclipped = (first < 1000) & ((second < 1000) | (frame["cwt_2nd_mark_count"] == 0))
    reason = "no adipose clip, so it cannot be found where sampling is visual (detection_method V)"
    frame = ledger.set_aside("releases", frame, unclipped & visual, reason)
    reused = frame["code"].map(lambda code: bool(re.search(r"\*\d+$", code))).astype(bool)
    reason = "a reused code (*), which matches only recoveries with the same suffix"
    ledger.flag("releases", frame[reused], reason)
    frame = ledger.set_aside("releases", frame, frame["date"].isna(), "no release date")
    frame = _placed("releases", frame, "home", sites, ledger)
    return frame[
        ["code", "stock", "date", "released", *frame.columns.intersection(groups), FILE, ROW]
    ]


def recoveries(frame: pd.DataFrame, sites: Sites, settings: Tags, ledger: Ledger) -> pd.DataFrame:
    """One fish a row, from the spawning grounds and hatcheries."""
    unknown = dict.fromkeys(["sample_type", "recovery_date", "estimated_number"], np.nan)
    frame = with_columns(
        frame, recovery_location_name="", length="", sex="", detection_method="", **unknown
    )
    unread = (frame["tag_status"] != _READ_TAG) | (frame["tag_code"] == "")
    frame = ledger.set_aside("recoveries", frame, unread, "no tag was read (tag_status is not 1)")
    twice = frame["sample_type"] == _DOUBLE_COUNTED
    frame = ledger.set_aside("recoveries", frame, twice, "sample_type 5 counts fish twice")
    other, listed = ~frame["fishery"].isin(settings.fisheries), spans(settings.fisheries)
    # The 50s are filed as escapement, but hold fish screens (51) and treaty catches (55, 56).
    filed = other & frame["fishery"].between(50, 59)
    reason = (
        f"fishery {spans(frame.loc[filed, 'fishery'])} is not a return to a hatchery or spawning"
        " ground (tags.fisheries)"
    )
    frame = ledger.set_aside("recoveries", frame, filed, reason)
    frame = ledger.set_aside(
        "recoveries", frame, other[~filed], f"not escapement (fishery {listed})"
    )
    same = frame.duplicated(
        [*_ID, "tag_code", "recovery_date", "recovery_location_code", "length", "sex"]
    )
    frame = ledger.set_aside(
        "recoveries", frame, same, "duplicate of an earlier row with this recovery_id"
    )
    reason = "its recovery_id is repeated, but on rows that differ, so it is taken as another fish"
    ledger.flag("recoveries", frame[frame.duplicated(_ID)], reason)
    frame = _placed("recoveries", frame, "recovery", sites, ledger)
    frame = of_one_species("recoveries", frame, settings, ledger)
    reason = "sample_type 4 has no expansion, so it is taken as scanned like the rest of its place"
    ledger.flag("recoveries", frame[frame["sample_type"] == _UNKNOWN_CATCH], reason)
    blank = frame["estimated_number"].isna() & (frame["sample_type"] != _UNKNOWN_CATCH)
    reason = (
        "no estimated_number, so it counts as a fish but not towards the fraction scanned; if it is"
        " in other rows' estimates already, list it under `leave_out`"
    )
    ledger.flag("recoveries", frame[blank & frame["estimated_number"].notna().any()], reason)
    names = {"tag_code": "code", "run_year": "year", "recovery_date": "date"}
    frame = frame.rename(columns=names | {"estimated_number": "expanded"})
    frame = frame.assign(distinct=True, stratum=frame["fishery"].map("fishery {:.0f}".format))
    astray = (frame["year"] - frame["date"] // 10_000).abs() > 1
    frame = ledger.set_aside("recoveries", frame, astray, "the date is far from the run year")
    frame = frame.assign(visual=frame["detection_method"].str.upper() == "V")
    kept = ["code", "stock", "year", "date", "stratum", "expanded", "distinct", "visual"]
    return frame[[*kept, FILE, ROW]]
