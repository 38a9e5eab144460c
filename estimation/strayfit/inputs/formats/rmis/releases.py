"""Release records: whose fish each group is, and how many of them could be found."""

import pandas as pd

from strayfit.inputs.formats.rmis import fields
from strayfit.inputs.formats.rmis.sites import Sites, without_unplaced
from strayfit.inputs.ledger import FILE, ROW, Ledger, refuse
from strayfit.spec import Spec
from strayfit.support.errors import InputError, spans
from strayfit.support.records import listing

_REUSE = r"\*\d+$"


def groups(
    frame: pd.DataFrame, sites: Sites, species: str, spec: Spec, ledger: Ledger
) -> pd.DataFrame:
    """The groups of juveniles whose home is known, tagged or not.

    Each has its home `stock`, the fish `released` with a tag, how many of those were `unclipped`,
    and the `untagged`.
    """
    frame = frame.assign(
        code=frame["tag_code_or_release_id"],
        date=frame["first_release_date"].fillna(frame["last_release_date"]),
    )
    frame = _one_row_a_code(_counted(frame), ledger)
    frame = fields.of_species("releases", frame, species, ledger)
    no_hatchery = frame["hatchery_location_code"] == ""
    reasons = {
        "the fish were destroyed (study_integrity D)": frame["study_integrity"] == "D",
        "migrants of mixed origin (rearing_type M), whose home is unknown": (
            frame["rearing_type"] == "M"
        ),
        "no hatchery, and not known to be wild (rearing_type U), so their home is unknown": (
            no_hatchery & (frame["rearing_type"] == "U")
        ),
        "tagged as adults (release_stage A), wherever they were reared": (
            frame["release_stage"] == "A"
        ),
    }
    for reason, unfit in reasons.items():
        frame = ledger.set_aside("releases", frame, unfit[frame.index], reason)
    undated = frame["date"].isna()
    problem = "no group has a first_release_date."
    refuse(frame, undated & undated.all(), "first_release_date", problem, "Download that field.")
    frame = ledger.set_aside("releases", frame, undated, "no release date")
    frame = _at_home(_of_chosen_runs(frame, spec, ledger), sites, spec, ledger)
    fields.require_some("releases", frame, spec, ledger)
    _refuse_pooled_runs(frame, spec)
    unnamed = (frame["run"] == "") & frame["stock"].isin(frame.loc[frame["run"] != "", "stock"])
    if "run" not in spec.dispersal.group_columns:
        ledger.flag("releases", frame[unnamed], "no run, so taken as of its stock's other groups'")
    reason = "its agency warns of a serious problem (study_integrity W): read its comments"
    ledger.flag("releases", frame[frame["study_integrity"] == "W"], reason)
    return _without_confused_codes(frame, ledger)


def _counted(frame: pd.DataFrame) -> pd.DataFrame:
    """Each of the two counts of tagged fish has a mark of its own. Both are net of tag loss."""
    counts = frame.filter(like="_mark_count").fillna(0)
    tagged = ~frame["code"].str.startswith("!")
    first, second = (counts[f"cwt_{nth}_mark_count"] * tagged for nth in ("1st", "2nd"))
    unclipped = first * fields.lacks_clip(frame["cwt_1st_mark"])
    unclipped += second * fields.lacks_clip(frame["cwt_2nd_mark"])
    released = first + second
    return frame.assign(
        released=released, unclipped=unclipped, untagged=counts.sum(axis=1) - released
    )


def _one_row_a_code(frame: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """Downloads overlap, and one of them may have lost its codes' leading zeros."""
    lengths = frame["code"].str.len()
    digits = fields.each_once(frame["code"], fields.bare)
    # Whole codes are of even length, and those of six and ten characters are different tags.
    padded = frame["code"].str.zfill(6).mask(lengths > 6, frame["code"].str.zfill(10))
    frame = frame.assign(tag=padded.where(digits.str.isdigit(), digits))
    frame = fields.newest("releases", frame, ["tag"], ledger)
    same = frame.duplicated(["tag", "date", "released", "untagged"])
    return ledger.set_aside("releases", frame, same, "duplicate of an earlier row")


def _of_chosen_runs(frame: pd.DataFrame, spec: Spec, ledger: Ledger) -> pd.DataFrame:
    if (given := spec.tags.run) is None:
        return frame
    wanted = given if isinstance(given, list) else [given]
    chosen = [fields.code_of("run", run, fields.RUNS, spec.label) for run in wanted]
    if not frame["run"].isin(chosen).any():
        problem = f"no release is of tags.run, {listing(wanted)}."
        raise InputError(problem, f"Their runs are: {_runs(frame) or 'blank'}.", file=spec.label)
    reason = f"not of run {listing(fields.named(run, fields.RUNS) for run in chosen)} (tags.run)"
    return ledger.set_aside("releases", frame, ~frame["run"].isin(chosen), reason)


def _runs(frame: pd.DataFrame) -> str:
    return listing(fields.named(run, fields.RUNS) for run in sorted(set(frame["run"]) - {""}))


def _refuse_pooled_runs(frame: pd.DataFrame, spec: Spec) -> None:
    """The runs of one river are populations of their own, and stray at their own rates."""
    if spec.tags.run is not None or "run" in spec.dispersal.group_columns:
        return
    known = frame[(frame["run"] != "") & (frame["released"] > 0)]
    for stock, own in known.groupby("stock"):
        if len(runs := sorted(set(own["run"]))) > 1:
            raise InputError(
                f"{stock}'s releases are of {len(runs)} runs, {_runs(own)}, which may stray"
                " differently.",
                f"Keep one with tags.run = {runs[-1]}, give each its own rate with"
                f' dispersal.by = ["run"], or pool them with tags.run = [{", ".join(runs)}].',
                file=own[FILE].iloc[0],
                row=int(own.loc[own["run"] != own["run"].iloc[0], ROW].iloc[0]),
                column="run",
            )


def _at_home(frame: pd.DataFrame, sites: Sites, spec: Spec, ledger: Ledger) -> pd.DataFrame:
    """Hatchery fish were reared at their hatchery. Wild fish were reared in the stream of their
    stock or, where that is not placed, where they were tagged and let go."""
    wild = frame["hatchery_location_code"] == ""
    let_go = sites.stocks(frame, "release")
    stream = sites.stocks(frame, "stock")
    reared = sites.stocks(frame, "hatchery").mask(wild, stream.mask(stream == "", let_go))
    frame = frame.assign(wild=wild, reared=reared, let_go=let_go)
    reason = "no hatchery and no rearing_type W, so taken as wild fish of where they were released"
    ledger.flag("releases", frame[wild & (frame["rearing_type"] != "W") & (reared != "")], reason)

    moved = (reared != let_go) & (reared != "") & (let_go != "")
    matters = (frame["released"] > 0) | bool(spec.data.escapement)
    if spec.tags.home is None and (moved & matters).any():
        raise _ask_for_home(frame[moved & matters])
    by_release = spec.tags.home == "release"
    where = "released" if by_release else "reared"
    reason = f"reared in one stock and released in another, and at home where {where} (tags.home)"
    ledger.flag("releases", frame[moved & matters], reason)
    if by_release:
        frame = frame.assign(stock=let_go)
        return without_unplaced("releases", frame, frame["release_location_code"], ledger)
    reason = 'reared outside these stocks; tags.home = "release" credits them where released'
    frame = ledger.set_aside("releases", frame, (reared == "") & (let_go != ""), reason)
    codes = frame["hatchery_location_code"].mask(frame["wild"], frame["release_location_code"])
    return without_unplaced("releases", frame.assign(stock=frame["reared"]), codes, ledger)


def _ask_for_home(moved: pd.DataFrame) -> InputError:
    first = moved[moved[FILE] == moved[FILE].iloc[0]]
    routes = (moved["reared"] + " to " + moved["let_go"]).unique()
    count = "1 group was" if len(moved) == 1 else f"{len(moved):,} groups were"
    return InputError(
        f"{count} reared in one stock and released in another ({listing(routes, 4)}):"
        f" {listing(moved['code'], 6)}, in rows {spans(first[ROW], most=6)}.",
        'Say which is their home: under [tags], home = "hatchery" or home = "release".',
        file=first[FILE].iloc[0],
        column="release_location_code",
    )


def _without_confused_codes(frame: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """A code that was used again is on the same wire, so a recovery may be of either group."""
    stem = frame["code"].str.replace(_REUSE, "", regex=True)
    reused = (stem != frame["code"]) | (frame["tag_reused"] == "Y")
    confused = stem.isin(stem[reused]) & (frame["stock"].groupby(stem).transform("nunique") > 1)
    reason = "a reused code, which matches only recoveries with the same suffix"
    ledger.flag("releases", frame[reused & ~confused], reason)
    reason = "its code was used in two stocks, so the home of a recovery is unknown"
    return ledger.set_aside("releases", frame, confused, reason)
