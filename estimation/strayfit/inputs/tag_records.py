"""Tag files as programmes keep them, brought to one release and one recovery of each fish."""

import numpy as np
import pandas as pd

from strayfit.inputs.cleaning import with_columns
from strayfit.inputs.ledger import FILE, OTHER_CELLS, ROW, Ledger, refuse, without_repeats
from strayfit.inputs.schema import folded
from strayfit.inputs.tag_codes import KEY, of_release
from strayfit.spec.tags import Tags
from strayfit.support.errors import InputError, suggest
from strayfit.support.records import listing


def with_codes(
    releases: pd.DataFrame, recoveries: pd.DataFrame, ledger: Ledger
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each fish under its first tag's code, or under its place and year of release if the tables
    have no codes."""
    if "code" not in releases or "code" not in recoveries:
        return _by_place_and_year(releases, recoveries, ledger)
    doubles = "second_code" in releases or "second_code" in recoveries
    releases, recoveries = _coded(releases, doubles), _coded(recoveries, doubles)
    return _by_first_tag(releases, recoveries, ledger) if doubles else (releases, recoveries)


def _coded(frame: pd.DataFrame, doubles: bool) -> pd.DataFrame:
    frame = with_columns(frame, code="")
    if doubles:
        frame = with_columns(frame, second_code="")
        frame = frame.assign(code=frame["code"].mask(frame["code"] == "", frame["second_code"]))
    remedy = "Fill it in; or, if the row is not data, list its number under `leave_out`."
    refuse(frame, frame["code"] == "", "code", "this cell is empty.", remedy)
    return frame


def _by_first_tag(
    releases: pd.DataFrame, recoveries: pd.DataFrame, ledger: Ledger
) -> tuple[pd.DataFrame, pd.DataFrame]:
    doubled = releases[releases["second_code"] != ""].drop_duplicates(["code", "second_code"])
    first_of = dict(zip(doubled["second_code"], doubled["code"], strict=True))
    taken = doubled["second_code"].isin(releases["code"]) & (
        doubled["second_code"] != doubled["code"]
    )
    problem = "the tag {second_code} is on another fish too."
    refuse(
        doubled, taken | doubled.duplicated("second_code"), "second_code", problem, "Correct one."
    )
    known = dict(zip(releases["code"], releases["code"], strict=True)) | first_of
    by_first, by_second = (recoveries[name].map(known) for name in ("code", "second_code"))
    two_fish = by_first.notna() & by_second.notna() & (by_first != by_second)
    recoveries = recoveries.assign(code=by_first.fillna(by_second).fillna(recoveries["code"]))
    recoveries = ledger.set_aside(
        "recoveries", recoveries, two_fish, "its two tags were on two fish"
    )
    return releases.drop(columns="second_code"), recoveries.drop(columns="second_code")


def _by_place_and_year(
    releases: pd.DataFrame, recoveries: pd.DataFrame, ledger: Ledger
) -> tuple[pd.DataFrame, pd.DataFrame]:
    if not {"release_stock", "release_year"} <= set(recoveries) or "code" in releases:
        frame = recoveries if "code" in releases else releases
        raise InputError(
            "there is no column for 'code'.",
            'Add it, or map it in the spec: columns = { code = "your header" }. For sums with no'
            " codes in either file, give the recoveries `release_area` and `release_year`.",
            file=frame[FILE].iloc[0] if len(frame) else None,
        )

    def codes(places: pd.Series, years: pd.Series) -> pd.Series:
        return places.map(folded) + " " + years.map("{:.0f}".format)

    ledger.notice("The tags have no codes, so a cohort is the fish of one place and year.")
    releases = with_columns(releases, year=np.nan, date=np.nan)
    years = releases["year"].fillna(releases["date"] // 10_000)
    return (
        releases.assign(code=codes(releases["stock"], years)),
        recoveries.assign(code=codes(recoveries["release_stock"], recoveries["release_year"])),
    )


def of_one_species(table: str, frame: pd.DataFrame, settings: Tags, ledger: Ledger) -> pd.DataFrame:
    """The rows of `tags.species`. A mixture is refused if none is chosen."""
    if "species" not in frame:
        return frame
    species = frame["species"].fillna("").map(lambda name: folded(name).removesuffix(".0"))
    counts, frame = species[species != ""].value_counts(), frame.drop(columns="species")
    if settings.species is None:
        if len(counts) > 1:
            problem = f"the {table} are of several species ({', '.join(counts.index)})."
            refuse(
                frame,
                species == counts.index[-1],
                "species",
                problem,
                "Choose one with tags.species.",
            )
        return frame
    if len(counts) and (chosen := folded(str(settings.species))) not in counts:
        problem = f"none of the {table} is of tags.species, '{settings.species}'."
        raise InputError(
            problem, suggest(chosen, counts.index), file=frame[FILE].iloc[0], column="species"
        )
    other = ~species.isin(["", folded(str(settings.species))])
    return ledger.set_aside(table, frame, other, f"not species {settings.species}")


def one_release_a_code(
    releases: pd.DataFrame, recoveries: pd.DataFrame, ledger: Ledger
) -> pd.DataFrame:
    """With the rows of a group that is split by size summed, and then rounded to whole fish."""
    releases = with_columns(releases, released=np.nan)
    again = np.bincount(releases[KEY])[releases[KEY]] > 1
    if again.any():
        summed = _summed(releases[again], releases, recoveries, ledger)
        releases = pd.concat([releases[~again], summed]).sort_index()
    whole = releases["released"].round()
    for file in releases.loc[(releases["released"] - whole).abs() > 0, FILE].unique():
        ledger.notice(f"{file}: each code's number released is rounded to whole fish.")
    return releases.assign(released=whole).drop(columns=OTHER_CELLS, errors="ignore")


def _summed(
    releases: pd.DataFrame, every: pd.DataFrame, recoveries: pd.DataFrame, ledger: Ledger
) -> pd.DataFrame:
    """One row for each of these codes, which have several among `every` release."""
    same = [name for name in releases if name not in (FILE, ROW, OTHER_CELLS, "released")]
    # A file with the recapture beside the release repeats a release for each recapture.
    batches = every.loc[every["released"] != 1, FILE].unique()
    repeats = releases[FILE].isin(recoveries[FILE].unique()) | ~releases[FILE].isin(batches)
    repeats &= releases["released"].groupby(releases["code"]).transform("nunique") <= 1
    rows = with_columns(releases, **{OTHER_CELLS: 0})
    rows[OTHER_CELLS] = rows[OTHER_CELLS].mask(repeats, 0)
    rows = ledger.set_aside(
        "releases",
        rows,
        rows.duplicated([*same, OTHER_CELLS, "released"]),
        "duplicate of an earlier row",
    )
    groups = rows.groupby(same, dropna=False, sort=False)
    # Rows that differ in nothing but their number are a slip, and are refused below.
    parts = (groups[OTHER_CELLS].transform("nunique") == groups[ROW].transform("size")) & (
        groups["released"].transform("count") > 1
    )
    ledger.flag(
        "releases", rows[parts], "part of a group, such as a length class, so summed by code"
    )
    rows = rows.assign(released=groups["released"].transform("sum").where(parts, rows["released"]))
    rows = rows[~(parts & rows.duplicated(same))].drop(columns=OTHER_CELLS)
    return without_repeats("releases", rows, ["code"], ledger)


def first_recaptures(
    recoveries: pd.DataFrame, releases: pd.DataFrame, ledger: Ledger
) -> pd.DataFrame:
    """A fish that was let go again was handled at a known place, so only its first return is
    like the others'."""
    single = of_release(recoveries, releases, "released") == 1
    ordered = recoveries[single & (recoveries["count"] == 1)].sort_values(["year", "month", "date"])
    again = recoveries.index.isin(ordered.index[ordered.duplicated(KEY)])
    return ledger.set_aside("recoveries", recoveries, again, "a later recapture of the same fish")


def without_release_years(
    recoveries: pd.DataFrame, releases: pd.DataFrame, ledger: Ledger
) -> pd.DataFrame:
    """Without a `year` that contradicts the dates, and is the release's throughout its file."""
    if not {"year", "date"} <= set(recoveries):
        return recoveries
    differs = (recoveries["year"] - recoveries["date"] // 10_000).abs() > 0
    if not differs.any():
        return recoveries
    released = of_release(recoveries, releases, "year")
    agrees = ~((recoveries["year"] - released).abs() > 0)
    by_file = recoveries[FILE].astype(str)
    borrowed = differs.groupby(by_file).transform("any") & agrees.groupby(by_file).transform("all")
    for file in by_file[borrowed].unique():
        ledger.notice(f"{file}: the year is that of release, so recoveries go by their dates.")
    return recoveries.assign(year=recoveries["year"].mask(borrowed))


def say_how_many(recovered: float, fitted: float, early: float, ledger: Ledger) -> None:
    """Note how many fish were recovered, and what share is fitted."""
    causes = {"caught too soon after release": early, "set aside": recovered - fitted - early}
    rest = listing(f"{count:,.0f} were {cause}" for cause, count in causes.items() if count)
    ledger.notice(
        f"Of the {recovered:,.0f} tagged fish recovered, {fitted:,.0f} ({fitted / recovered:.0%})"
        f" are fitted{'; ' * bool(rest)}{rest}.",
        kind="tags_fitted",
    )
