"""Tag files as programmes keep them: a row for each fish handled, each event or each detection."""

import re

import numpy as np
import pandas as pd

from strayfit.inputs import fleets, positions
from strayfit.inputs.advice import spec_line
from strayfit.inputs.cells.dates import month_number
from strayfit.inputs.cleaning import with_columns
from strayfit.inputs.ledger import FILE, ROW, Ledger, refuse
from strayfit.inputs.schema import plain
from strayfit.inputs.tag_codes import KEY, keyed, recovered_of
from strayfit.spec import Spec
from strayfit.support.errors import InputError

Parts = dict[str, list[pd.DataFrame]]
_EVENTS = {
    "releases": re.compile(r"(^|_)(mark|releas|tag|deploy|initial|first|new|marqu)|^(m|t|rel)$"),
    "recoveries": re.compile(
        r"(^|_)(re_?cap|recov|return|detect|observ|re_?sight|mort|dead|harvest|repris)|^(r|rec)$"
    ),
}
_NO_TAG = [
    case(words)
    for words in ("", "none", "no", "nt", "no tag", "notag", "no_tag", "untagged", "not tagged")
    for case in (str.lower, str.upper, str.title, str.capitalize)
]
_TIME = ["year", "half", "quarter", "month", "day", "date"]
_WHERE_AND_WHEN = ["stock", "latitude", "longitude", *_TIME]
# Numbered tags: at least this share of those that come back do so once.
_RECOVERED_ONCE, _FEWEST_NUMBERED = 0.7, 20


def prepare(parts: Parts, spec: Spec, ledger: Ledger) -> None:
    """In place, leave the releases and recoveries with their own rows only, each in a place."""
    if "releases" not in parts:
        if "fleets" in parts:
            remedy = "Name `releases` and `recoveries` under [data], or remove it."
            raise InputError("`fleets` goes with tags.", remedy, file=spec.label)
        return
    releases, recoveries = parts["releases"], parts["recoveries"]
    for one, sheet in enumerate(releases):
        for other, again in enumerate(recoveries):
            if len(again) and _content(sheet, ledger) == _content(again, ledger):
                releases[one], recoveries[other] = _one_sheet(releases[one], again, ledger)
    stocks = pd.concat(parts["stocks"], ignore_index=True) if "stocks" in parts else None
    for key in ("releases", "recoveries"):
        own = [_by_event(key, _tagged(key, part, ledger), ledger) for part in parts[key]]
        own = fleets.located(own, parts.get("fleets", []), ledger) if key == "recoveries" else own
        parts[key] = [positions.placed(key, part, stocks, ledger) for part in own]
    parts["releases"] = [_with_numbers(part, parts, spec, ledger) for part in parts["releases"]]
    fleets.report_in_sampling(parts, ledger)


def _label(part: pd.DataFrame) -> str:
    return str(part[FILE].iloc[0]) if len(part) else ""


def _content(part: pd.DataFrame, ledger: Ledger) -> str:
    """The same for a file that is named twice, for a copy of it, and for one DataFrame."""
    return ledger.checksums.get(_label(part), _label(part))


def _headers(key: str, part: pd.DataFrame, ledger: Ledger) -> dict[str, str]:
    """The header from which each column was read."""
    rows = ledger.columns
    rows = rows[(rows["table"] == key) & (rows["file"] == _label(part))]
    return dict(zip(rows["column"], rows["header"], strict=True))


def _one_sheet(
    releases: pd.DataFrame, recoveries: pd.DataFrame, ledger: Ledger
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A file that is named as both tables has a row for each fish, or for each event."""
    ours = _headers("releases", releases, ledger)
    theirs = _headers("recoveries", recoveries, ledger)
    both = [name for name in _WHERE_AND_WHEN if name in releases and name in recoveries]
    shared = [name for name in both if ours.get(name) == theirs.get(name) != "the spec"]
    if not shared:
        return releases, recoveries
    _, one, other = np.intersect1d(releases[ROW], recoveries[ROW], return_indices=True)
    alike = (releases[n].array[one].equals(recoveries[n].array[other]) for n in shared)
    if not len(one) or not all(alike):  # parted by the spec, or on two sheets of a workbook
        return releases, recoveries
    if set(_WHERE_AND_WHEN) & {*releases, *recoveries} == set(shared):
        if _names_events(releases):
            return releases, recoveries
        return _by_order(releases, recoveries, ledger)
    if not (times := [name for name in shared if name in _TIME]):
        return releases, recoveries
    return _with_own_times(releases, recoveries, times, ours[times[0]], ledger)


def _with_own_times(
    releases: pd.DataFrame, recoveries: pd.DataFrame, times: list[str], title: str, ledger: Ledger
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A bare `Year` cannot date both events, so it is not used for one that has its own date."""

    def is_dated(frame: pd.DataFrame) -> bool:
        return any(name in frame and name not in times for name in ("date", "year"))

    dated = {"release": is_dated(releases), "recapture": is_dated(recoveries)}
    if "year" not in times and "date" not in times and all(dated.values()):
        dated["release"] = "date" in releases  # a bare month, beside a year for each
    if not dated["recapture"] and "year" in times and "date" in releases and "date" not in times:
        dated["release"] = not (releases["year"] == releases["date"] // 10_000).all()
    if not any(dated.values()):
        raise InputError(
            "this would date both the release and the recapture.",
            "Give each its own column, such as `release_date` and `recapture_date`, or map the"
            ' recapture\'s in the spec: columns = { date = "your header" }.',
            file=_label(releases),
            column=title,
        )
    events = " or ".join(f"the {event}" for event, own in dated.items() if own)
    ledger.notice(
        f"{_label(releases)}: '{title}' is not used for {events}, dated by its own column."
    )
    return (
        releases.drop(columns=times * dated["release"]),
        recoveries.drop(columns=times * dated["recapture"]),
    )


def _events(part: pd.DataFrame) -> dict[str, str]:
    """For each label under `event`, the table that it belongs to, or '' if its words do not say."""
    found = {}
    for label in part["event"].unique():
        tables = [key for key, words in _EVENTS.items() if words.search(plain(label))]
        found[label] = tables[-1] if tables else ""  # as in 'tag recovery'
    return found


def _names_events(part: pd.DataFrame) -> bool:
    return "event" in part and set(_EVENTS) <= set(_events(part).values())


def _by_event(key: str, part: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """The rows of this table's own event, where a column names both kinds."""
    if _names_events(part) and not _is_outcome(key, part):
        tables = part["event"].map(_events(part))
        remedy = "Write Release or Recapture, or list the label under `leave_out` for both tables."
        refuse(part, tables == "", "event", "'{event}' is no release or recapture.", remedy)
        reason = f"a {'recapture' if key == 'releases' else 'release'}, by its event"
        part = ledger.set_aside(key, part, tables != key, reason)
    return part


def _is_outcome(key: str, part: pd.DataFrame) -> bool:
    """With a row for each fish, 'Recaptured' tells what became of a release."""
    return key == "releases" and "code" in part and part["code"].is_unique


def _by_order(
    releases: pd.DataFrame, recoveries: pd.DataFrame, ledger: Ledger
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """With nothing else to tell them apart, a tag's first row is its release."""
    counted = "released" in releases and not (releases["released"] == 1).all()
    tagged = releases[~_has_no_tag(releases)] if "code" in releases else releases
    if counted or "code" not in releases or tagged["code"].is_unique:
        raise InputError(
            "the same rows and columns would be read as both releases and recoveries.",
            'If a row is one fish, map its recapture for `recoveries`: columns = { stock = "your'
            ' header", date = "your header" }. If a row is one event, choose each table\'s rows:'
            ' only = { "your header" = "its label" }.',
            file=_label(releases),
        )
    in_order = with_columns(tagged, year=np.nan, date=np.nan, month="", day=np.nan)
    in_order = in_order.assign(month=in_order["month"].map(month_number).astype(float))
    in_order = in_order.sort_values([name for name in _TIME if name in in_order], kind="stable")
    later = in_order.loc[in_order.duplicated("code"), ROW]
    ledger.notice(
        f"{_label(releases)}: a row is one event, so each tag's earliest is taken as its release."
    )
    return (
        ledger.set_aside("releases", releases, releases[ROW].isin(later), "a recapture"),
        ledger.set_aside("recoveries", recoveries, ~recoveries[ROW].isin(later), "a release"),
    )


def _has_no_tag(part: pd.DataFrame) -> pd.Series:
    blank = pd.Series(True, part.index)
    for name in part.columns.intersection(["code", "second_code"]):
        untagged = part[name].isin(_NO_TAG)
        zeros = part[name] == "0"
        if zeros.sum() > 1 and not {"released", "count"} & set(part):
            untagged |= zeros
        blank &= untagged
    return blank


def _tagged(key: str, part: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """Without the fish that were handled and not tagged, or tagged and not seen again."""
    if key == "recoveries":
        rows = with_columns(part, stock="", fleet="", year=np.nan, date=np.nan, latitude=np.nan)
        # Beside a column of places, a gear alone may be the one that caught the fish for tagging.
        by_fleet = (rows["fleet"] != "") & ("stock" not in part and "latitude" not in part)
        placeless = (rows["stock"] == "") & ~by_fleet
        placeless &= rows["latitude"].isna() | positions.is_null_island(rows)
        never = placeless & rows["year"].isna() & rows["date"].isna()
        return ledger.set_aside(key, part, never, "no recapture, so not a recovery")
    if "code" not in part:
        return part
    single = part["released"].fillna(1) <= 1 if "released" in part else True
    return ledger.set_aside(key, part, _has_no_tag(part) & single, "no tag, so not a release")


def _with_numbers(part: pd.DataFrame, parts: Parts, spec: Spec, ledger: Ledger) -> pd.DataFrame:
    """A file of numbered tags needs no column to say that each row is one fish."""
    recoveries = [each for each in parts["recoveries"] if "code" in each]
    counted = "released" in part and part["released"].notna().any()
    if counted or "code" not in part or not recoveries or part.empty:
        return part
    rows = pd.concat([with_columns(each, count=1.0)[["code", "count"]] for each in recoveries])
    numbered, rows = keyed(part[["code"]], rows)
    numbered = numbered.drop_duplicates(KEY)
    times = recovered_of(numbered, rows).to_numpy()
    once = (times == 1).sum() >= _RECOVERED_ONCE * (times > 0).sum() > 0
    if once and len(times) >= _FEWEST_NUMBERED and (times == 0).any():
        ledger.notice(
            f"{_label(part)}: there is no number released, and tags come back singly, so each row"
            " is one fish. If not every tagged fish is listed, set tags.condition_on_recoveries."
        )
        return part.assign(released=1.0)
    said = "released" in part or spec.tags.condition_on_recoveries
    if times.max() > 1 and not said and not any("count" in each for each in recoveries):
        commonest, sources = numbered["code"].iloc[times.argmax()], spec.data.releases
        own = [source for source in sources if _label(part).startswith(source.path)] or sources
        single, batch = (
            spec_line("releases", sources, [(own[0], {"constants": {"released": number}})])
            for number in (1, "NA")
        )
        raise InputError(
            f"no file has a number of fish, and {commonest} is on {times.max():.0f}"
            " rows of recoveries. Is a code one fish, which was seen several times?",
            f"If so, put this under [data] in the spec:\n{single}\nIf a code is a batch of unknown"
            f" size, and each row another fish:\n{batch}",
            file=_label(part),
        )
    return part
