"""Tag releases and recoveries: match, filter and sum them, and list every row left out."""

import re

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.inputs.cells.dates import month_number
from strayfit.inputs.cleaning import with_columns
from strayfit.inputs.groups import with_groups
from strayfit.inputs.ledger import FILE, ROW, Ledger, refuse, without_repeats
from strayfit.inputs.stocks import StockNames
from strayfit.spec.sections import Tags
from strayfit.support.errors import InputError, spans

COHORT = ["stock", "year", "programme"]
_PLACE = re.compile(
    r"area|region|site|locat|place|zone|river|stock|found|caught|recov|recap|lieu", re.I
)
_FEWEST_COPIED = 3


def clean_tags(
    releases: pd.DataFrame,
    recoveries: pd.DataFrame,
    names: StockNames,
    dataset: Dataset,
    ledger: Ledger,
) -> Dataset:
    """Add the cleaned `releases` and `recoveries`, and settle the years that they cover."""
    settings = dataset.spec.tags
    _list_blanks(
        "releases", releases, "released", "so its cohort is conditioned on recoveries", ledger
    )
    _list_blanks("recoveries", recoveries, "count", "so taken as one fish", ledger)
    _note_single_fish(recoveries, ledger)
    releases = seasoned(with_columns(releases, released=np.nan, programme=""), 1)
    releases = without_repeats("releases", releases, ["code"], ledger)
    recoveries = seasoned(with_columns(recoveries, count=1.0), settings.season_start_month)
    _refuse_overlap(recoveries, settings.identical_rows)
    recoveries = _without_duplicates(recoveries, settings.identical_rows, ledger)
    recoveries = _matched(recoveries, releases, ledger)

    releases = names.resolve("releases", releases, outside=True)
    releases = _in_months("releases", releases, settings.release_months, ledger)
    if releases.empty:
        remedy = f"Check their places and dates. {ledger.notices[-1] if ledger.notices else ''}"
        raise InputError("no release is left.", remedy, file=dataset.spec.data.releases[0].path)
    recoveries = _plausible(recoveries, releases, ledger)
    total = releases["code"].map(recoveries.groupby("code")["count"].sum())
    excess = total > releases["released"]
    reason = "more recovered than released under this code"
    recoveries = ledger.set_aside(
        "recoveries", recoveries, recoveries["code"].isin(releases.loc[excess, "code"]), reason
    )
    releases = ledger.set_aside("releases", releases, excess, reason)

    recoveries = names.resolve("recoveries", recoveries, outside=True)
    recoveries = _in_months("recoveries", recoveries, settings.recovery_months, ledger)
    recoveries = _at_large(recoveries, dataset, ledger)
    later = recoveries[recoveries["at_large"] >= settings.first_lag]
    if later["count"].sum() == 0:
        remedy = "Check the codes, places and dates. " + " ".join(ledger.notices[-4:])
        problem = "no recovery from a later year than its release is left to fit."
        raise InputError(problem, remedy, file=dataset.spec.data.recoveries[0].path)
    _check_movement(later, releases, ledger)
    dataset = dataset.with_spec(
        tags={
            "last_year": settings.last_year or int(recoveries["year"].max()),
            "max_years_at_large": settings.max_years_at_large
            or max(int(later["at_large"].max()), 1),
        }
    )
    too_late = releases["year"] + settings.first_lag > dataset.spec.tags.last_year
    releases = ledger.set_aside("releases", releases, too_late, "no later season is observed yet")
    recoveries = _searched(recoveries, releases, dataset, ledger)
    releases = _well_recovered(releases, recoveries, settings, ledger)
    recoveries = _of_kept_releases(recoveries, releases, ledger)
    in_release_year = recoveries["at_large"] < settings.first_lag
    reason = "recovered in the year of release, so taken off the cohort and not fitted"
    ledger.flag("recoveries", recoveries.loc[in_release_year, [FILE, ROW]], reason)

    summed = {"count": "sum"} | ({"simulated": "max"} if "simulated" in recoveries else {})
    groups = dataset.spec.dispersal.group_columns
    kept = dict.fromkeys(["code", "stock", "year", "released", "programme", *groups, "simulated"])
    cells = ["code", "stock", "year", *["stratum"] * dataset.has("strata")]
    recoveries = with_columns(recoveries, stratum="")
    releases, dataset = with_groups(releases, dataset, ledger)
    return dataset.with_tables(
        releases=releases[[name for name in kept if name in releases]],
        recoveries=recoveries.groupby(cells, as_index=False).agg(summed),
    )


def _list_blanks(table: str, frame: pd.DataFrame, column: str, effect: str, ledger: Ledger) -> None:
    if column in frame:
        in_use = frame.groupby(FILE, observed=True)[column].transform("count") > 0
        ledger.flag(
            table, frame.loc[in_use & frame[column].isna(), [FILE, ROW]], f"no {column}, {effect}"
        )


def _note_single_fish(recoveries: pd.DataFrame, ledger: Ledger) -> None:
    rows = with_columns(recoveries, count=np.nan, distinct=False)
    for file, own in rows[~rows["distinct"].astype(bool)].groupby(FILE, observed=True):
        if own["count"].isna().all():
            ledger.notice(f"{file}: there is no count, so each row is one fish.")


def _refuse_overlap(recoveries: pd.DataFrame, identical: str) -> None:
    """Two files that agree row for row on a whole season are two copies of it."""
    rows = with_columns(recoveries, id="", distinct=False)
    rows = rows[(rows["id"] == "") & ~rows["distinct"].astype(bool)]
    if identical == "drop" or rows[FILE].nunique() < 2:
        return
    keys, seen = ["code", "stock", "date", "count"], dict[tuple, str]()
    for (file, year), own in rows.groupby([FILE, "year"], observed=True, sort=False):
        content = year, len(own), int(pd.util.hash_pandas_object(own[keys], index=False).sum())
        if len(own) >= _FEWEST_COPIED and seen.setdefault(content, file) != file:
            raise InputError(
                f"its {len(own):,} rows of {year} are in {seen[content]} too,"
                " and would count twice.",
                "Take that year out of one file, or list it under that file's `leave_out` as text.",
                file=file,
                row=int(own[ROW].iloc[0]),
            )


def _check_movement(recoveries: pd.DataFrame, releases: pd.DataFrame, ledger: Ledger) -> None:
    """If no fish at all moved, the place that was read may be where they came from."""
    homes = recoveries["code"].map(releases.set_index("code")["stock"])
    for file, moved in (recoveries["stock"] != homes).groupby(recoveries[FILE], observed=True):
        rivals = [
            title for title in ledger.unread.get(("recoveries", file), {}) if _PLACE.search(title)
        ]
        if rivals and not moved.any():
            raise InputError(
                "no fish moved, so the place that was read may be the home stock.",
                f"If this column is where they were found,"
                f' set columns = {{ stock = "{rivals[0]}" }}.'
                f' If not, set ignore = ["{rivals[0]}"].',
                file=file,
                column=rivals[0],
            )
    if (recoveries["stock"] == homes).all():
        ledger.warn(
            "No recovered fish had moved. Check that the recoveries' stock is where each was found."
        )


def seasoned(frame: pd.DataFrame, season_start: int) -> pd.DataFrame:
    """Give each row its season as `year`, and `month` and `date` where they are known."""
    frame = with_columns(frame, year=np.nan, date=np.nan, month="")
    known = {text: month_number(text) for text in frame["month"].unique()}
    given = frame["month"].map(known).astype(float)
    refuse(frame, given < 0, "month", "'{month}' is not a month.", "Write 1 to 12, or its name.")
    month = (frame["date"] // 100 % 100).replace(0, np.nan).fillna(given)
    calendar = frame["date"] // 10_000
    clash = (frame["year"] - calendar).abs() > 1
    refuse(
        frame, clash, "date", "this date is far from the row's year, {year:.0f}.", "Correct one."
    )
    next_season = (month >= season_start) & (season_start > 1)
    # A year beside a full date names the season already; beside a month it is the calendar's.
    year = (frame["year"] + (next_season & calendar.isna())).fillna(calendar + next_season)
    refuse(frame, year.isna(), "year", "there is no year or date.", "Give one of them.")
    return frame.assign(year=year.astype(int), month=month)


def _without_duplicates(frame: pd.DataFrame, identical: str, ledger: Ledger) -> pd.DataFrame:
    frame = with_columns(frame, id="", distinct=False)
    keys = [
        name
        for name in ("id", "code", "stock", "section", "stratum", "year", "month", "date", "count")
        if name in frame
    ]
    repeated = frame.duplicated(keys) & ~frame["distinct"].astype(
        bool
    )  # RMIS rows are checked already
    named = frame["id"] != ""
    if identical == "keep":
        reason = (
            "duplicate of an earlier row, but with no `id` it may be another fish; "
            'set tags.identical_rows = "drop" if not'
        )
        ledger.flag("recoveries", frame.loc[repeated & ~named, [FILE, ROW]], reason)
        repeated &= named
    frame = ledger.set_aside("recoveries", frame, repeated, "duplicate of an earlier row")
    reused = (frame["id"] != "") & frame.duplicated(["id", "year"])
    reason = "duplicate `id` in one year, but the rows differ"
    ledger.flag("recoveries", frame.loc[reused, [FILE, ROW]], reason)
    return frame.drop(columns=["id", "distinct"])


def _matched(recoveries: pd.DataFrame, releases: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """Keep recoveries whose code was released, restoring zeros that a spreadsheet stripped."""
    released = set(releases["code"])
    by_digits: dict[str, list[str]] = {}
    for code in released:
        by_digits.setdefault(code.lstrip("0"), []).append(code)
    candidates = {
        code: by_digits.get(code.removesuffix(".0").lstrip("0"), [])
        for code in recoveries["code"].unique()
        if code not in released
    }
    codes = recoveries["code"]
    restored = {code: found[0] for code, found in candidates.items() if len(found) == 1}
    reason = "code matched to its one release after allowing for lost leading zeros"
    ledger.flag("recoveries", recoveries.loc[codes.isin(restored), [FILE, ROW]], reason)
    several = codes.isin([code for code, found in candidates.items() if len(found) > 1])
    reason = "without its leading zeros the code fits several releases"
    recoveries = ledger.set_aside("recoveries", recoveries, several, reason)
    unknown = [code for code, found in candidates.items() if not found]
    reason = f"unknown code ({', '.join(unknown[:5])}{', ...' if len(unknown) > 5 else ''})"
    recoveries = ledger.set_aside(
        "recoveries", recoveries, recoveries["code"].isin(unknown), reason
    )
    return recoveries.assign(code=recoveries["code"].map(lambda code: restored.get(code, code)))


def _in_months(table: str, frame: pd.DataFrame, months: list[int], ledger: Ledger) -> pd.DataFrame:
    if not months:
        return frame
    frame = ledger.set_aside(
        table, frame, frame["month"].isna(), "no month, so it cannot be filtered"
    )
    return ledger.set_aside(table, frame, ~frame["month"].isin(months), "outside the chosen months")


def _of_kept_releases(
    recoveries: pd.DataFrame, releases: pd.DataFrame, ledger: Ledger
) -> pd.DataFrame:
    orphaned = ~recoveries["code"].isin(releases["code"])
    return ledger.set_aside("recoveries", recoveries, orphaned, "its release was set aside")


def _plausible(recoveries: pd.DataFrame, releases: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    recoveries = _of_kept_releases(recoveries, releases, ledger)
    release = releases.set_index("code")
    start, end = recoveries["code"].map(release["date"]), recoveries["date"]
    recoveries = recoveries.assign(
        at_large=recoveries["year"] - recoveries["code"].map(release["year"]), released_on=start
    )
    # A date known only to its month or year counts as that period's last day.
    latest = end + np.where(end % 10_000 == 0, 1231, np.where(end % 100 == 0, 31, 0))
    early = (recoveries["at_large"] < 0) | (latest < start)
    return ledger.set_aside("recoveries", recoveries, early, "recovered before release")


def _at_large(frame: pd.DataFrame, dataset: Dataset, ledger: Ledger) -> pd.DataFrame:
    settings = dataset.spec.tags
    if settings.last_year:
        frame = ledger.set_aside(
            "recoveries", frame, frame["year"] > settings.last_year, "after last_year"
        )
    if settings.max_years_at_large:
        long = frame["at_large"] > settings.max_years_at_large
        frame = ledger.set_aside("recoveries", frame, long, "beyond max_years_at_large")
    if settings.days_at_large:
        days = (_days(frame["date"]) - _days(frame["released_on"])).dt.days
        outside = ~days.between(*settings.days_at_large) & (frame["at_large"] >= settings.first_lag)
        frame = ledger.set_aside(
            "recoveries", frame, outside, "outside days_at_large, or no full dates"
        )
    return frame


def _days(dates: pd.Series) -> pd.Series:
    fields = {"year": dates // 10_000, "month": dates // 100 % 100, "day": dates % 100}
    return pd.to_datetime(pd.DataFrame(fields), errors="coerce")


def years_at_large(release_years: pd.Series, dataset: Dataset) -> np.ndarray:
    """Every season in which some cohort could be recovered."""
    settings = dataset.spec.tags
    lags = np.arange(settings.first_lag, (settings.max_years_at_large or 1) + 1)
    years = np.unique(np.add.outer(release_years.unique(), lags))
    return years[years <= settings.last_year]


def _searched(
    recoveries: pd.DataFrame, releases: pd.DataFrame, dataset: Dataset, ledger: Ledger
) -> pd.DataFrame:
    """Set aside recoveries that the fishing and sampling tables call impossible."""
    years = years_at_large(releases["year"], dataset)
    exposure = dataset.scanned(years)
    if dataset.has("sampling", "scanned"):
        unlisted = np.isnan(dataset.grid("scanned", years, "sampling"))
        if unlisted.any():
            ledger.notice(
                f"`sampling` gives no fraction scanned for {unlisted.sum()} stock-years in "
                f"{spans(years[unlisted.any(axis=1)])}, so it is taken as 1 there."
            )
    if dataset.harvest_known:
        exposure = exposure * dataset.harvest_rates(years)
        for stock, unknown in zip(dataset.stocks, np.isnan(exposure).T, strict=True):
            if unknown.any():
                raise InputError(
                    f"tags are at large in {spans(years[unknown])}, when {stock} has no harvest"
                    " rate.",
                    "Add catch and spawners to `biomass`, or harvest_rate to `sampling`, "
                    "or set tags.last_year.",
                    file=dataset.spec.label,
                )
    rows = pd.Index(years).get_indexer(recoveries["year"])
    closed = exposure[rows, dataset.stock_index(recoveries["stock"])] == 0
    settings = dataset.spec.tags
    impossible = closed & (recoveries["at_large"] >= settings.first_lag) & (recoveries["count"] > 0)
    silent = years[exposure.any(axis=1) & ~np.isin(years, recoveries["year"])]
    if len(silent) and settings.returns != "once":
        ledger.notice(
            f"No tag was recovered in {spans(silent)}, and that is taken as evidence. "
            "If nobody looked, set scanned to 0 in `sampling`."
        )
    reason = "recovered where the fishery was closed or nothing was scanned"
    return ledger.set_aside("recoveries", recoveries, impossible, reason)


def _well_recovered(
    releases: pd.DataFrame, recoveries: pd.DataFrame, settings: Tags, ledger: Ledger
) -> pd.DataFrame:
    fewest, counted = settings.min_recoveries, recoveries["at_large"] >= settings.first_lag
    by_code = recoveries[counted].groupby("code")["count"].sum()
    found = releases["code"].map(by_code).fillna(0)
    few = found.groupby([releases[key] for key in COHORT]).transform("sum") < fewest
    if few.all():
        raise InputError(f"no cohort has {fewest} recoveries.", "Lower tags.min_recoveries.")
    return ledger.set_aside("releases", releases, few, f"the cohort has under {fewest} recoveries")
