"""Tag releases and recoveries: match, filter and sum them, and list every row left out."""

import math
import re

import numpy as np
import pandas as pd

from strayfit.cohorts import first_searched, given_seasons, last_searched, periods
from strayfit.dataset import Dataset
from strayfit.inputs import effort, fleets, tag_codes, tag_records, tag_times
from strayfit.inputs.cleaning import with_columns
from strayfit.inputs.groups import with_groups
from strayfit.inputs.ledger import FILE, ROW, Ledger, refuse
from strayfit.inputs.stocks import StockNames
from strayfit.inputs.tag_codes import KEY, of_release, recovered_of, was_released
from strayfit.inputs.tag_times import days, seasoned
from strayfit.spec.tags import Tags
from strayfit.support.errors import InputError, spans

COHORT = ["stock", "year", "programme"]
_PLACE = re.compile(
    r"area|region|site|locat|place|zone|river|stock|found|caught|recov|recap|lieu", re.I
)


def clean_tags(
    releases: pd.DataFrame,
    recoveries: pd.DataFrame,
    names: StockNames,
    dataset: Dataset,
    ledger: Ledger,
) -> Dataset:
    """Add the cleaned `releases` and `recoveries`, and settle the years that they cover."""
    releases, recoveries, recovered = _records(releases, recoveries, dataset.spec.tags, ledger)
    releases, recoveries = _within_stocks(releases, recoveries, names, dataset, ledger)
    steps = tag_times.steps_per_year(releases, recoveries, dataset.spec.tags)
    dataset = dataset.with_spec(tags={"steps_per_year": steps})
    if steps > 1:
        remedy = "Give it, or set tags.steps_per_year = 1."
        refuse(releases, releases["month"].isna(), "month", "this release has no month.", remedy)
        undated = recoveries["month"].isna()
        recoveries = ledger.set_aside("recoveries", recoveries, undated, "no month")
    releases, recoveries, dataset = _within_time(releases, recoveries, dataset, ledger)
    settings = dataset.spec.tags
    recoveries, dataset = _searched(recoveries, releases, dataset, ledger)
    releases = _well_recovered(releases, recoveries, settings, ledger)
    recoveries = _of_kept_releases(recoveries, releases, ledger)
    early = ~recoveries["fitted"]
    when = f"in the {'year' if steps == 1 else 'step'} of release"
    when += " or while mixing" * bool(settings.mixing_days or steps > 1)
    reason = f"recovered {when}, so taken off the cohort and not fitted"
    ledger.flag("recoveries", recoveries.loc[early, [FILE, ROW]], reason)
    tag_times.say_steps(releases, recoveries[~early], settings, ledger)
    counts = recoveries["count"]
    tag_records.say_how_many(recovered, counts[~early].sum(), counts[early].sum(), ledger)

    summed = {"count": "sum"} | ({"simulated": "max"} if "simulated" in recoveries else {})
    summed |= {"expanded": "sum"} if "expanded" in recoveries else {}
    times = ["year", "month"] if steps > 1 else ["year"]
    released = ["year", "month"] if steps > 1 or settings.mixing_days else ["year"]
    groups = dataset.spec.dispersal.group_columns
    kept = dict.fromkeys(
        ["code", "stock", *released, "released", "programme", *groups, "simulated"]
    )
    kept |= dict.fromkeys(["clipped", "untagged", "unassociated"] * (settings.returns == "once"))
    cells = ["code", "stock", *times, *["stratum"] * dataset.has("strata")]
    recoveries = with_columns(recoveries, stratum="")
    releases, dataset = with_groups(releases, dataset, ledger)
    numbered = {"releases": releases, "recoveries": recoveries}
    numbered = {key: rows.assign(code=rows[KEY]) for key, rows in numbered.items()}
    effort.say_quiet_areas(dataset.with_tables(**numbered), ledger)
    return dataset.with_tables(
        releases=releases[[name for name in kept if name in releases]],
        recoveries=recoveries.groupby(cells, as_index=False).agg(summed),
    )


def _records(
    releases: pd.DataFrame, recoveries: pd.DataFrame, settings: Tags, ledger: Ledger
) -> tuple[pd.DataFrame, pd.DataFrame, float]:
    """Dated rows, one for each release and each recovery, and the number of fish recovered."""
    effect = "so its cohort is conditioned on recoveries"
    _list_blanks("releases", releases, "released", effect, ledger)
    _list_blanks("recoveries", recoveries, "count", "so taken as one fish", ledger)
    _note_single_fish(recoveries, ledger)
    releases, recoveries = tag_codes.keyed(*tag_records.with_codes(releases, recoveries, ledger))
    listed = releases
    releases = tag_records.of_one_species("releases", releases, settings, ledger)
    recoveries = tag_records.of_one_species("recoveries", recoveries, settings, ledger)
    others = was_released(recoveries, listed) & ~was_released(recoveries, releases)
    recoveries = ledger.set_aside("recoveries", recoveries, others, "its release was set aside")

    # Fish that return once are dated by the calendar year of their release.
    start = 1 if settings.returns == "once" else settings.season_start_month
    releases = seasoned(with_columns(releases, programme=""), start)
    refuse(releases, releases["year"].isna(), "year", "there is no year or date.", "Give one.")
    releases = tag_records.one_release_a_code(releases.astype({"year": int}), recoveries, ledger)
    recoveries = tag_records.without_release_years(recoveries, releases, ledger)
    recoveries = seasoned(with_columns(recoveries, count=1.0), settings.season_start_month)
    tag_codes.refuse_overlap(recoveries, settings.identical_rows)
    recoveries = tag_codes.without_duplicates(recoveries, settings.identical_rows, ledger)
    recoveries = tag_records.first_recaptures(recoveries, releases, ledger)
    recovered, undated = recoveries["count"].sum(), recoveries["year"].isna()
    remedy = 'Give one, or map it in the spec: columns = { date = "your header" }.'
    refuse(recoveries, undated & undated.all(), "year", "there is no year or date.", remedy)
    recoveries = ledger.set_aside("recoveries", recoveries, undated, "no year or date")
    return (
        releases,
        tag_codes.matched(recoveries.astype({"year": int}), releases, ledger),
        recovered,
    )


def _within_stocks(
    releases: pd.DataFrame,
    recoveries: pd.DataFrame,
    names: StockNames,
    dataset: Dataset,
    ledger: Ledger,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows in the chosen places and months that can be true."""
    settings = dataset.spec.tags
    releases = names.resolve("releases", releases, outside=True)
    releases = _in_months("releases", releases, settings.release_months, ledger)
    if releases.empty:
        remedy = f"Check their places and dates. {ledger.notices[-1] if ledger.notices else ''}"
        raise InputError("no release is left.", remedy, file=dataset.spec.data.releases[0].path)
    recoveries = _of_kept_releases(recoveries, releases, ledger)
    _require_some(recoveries, dataset, ledger)
    recoveries = _plausible(recoveries, releases, ledger)
    excess = recovered_of(releases, recoveries) > releases["released"]
    reason = "more recovered than released under this code"
    theirs = was_released(recoveries, releases[excess])
    recoveries = ledger.set_aside("recoveries", recoveries, theirs, reason)
    releases = ledger.set_aside("releases", releases, excess, reason)
    recoveries = names.resolve("recoveries", recoveries, outside=True)
    recoveries = _in_months("recoveries", recoveries, settings.recovery_months, ledger)
    _require_some(recoveries, dataset, ledger)
    return releases, recoveries


def _require_some(recoveries: pd.DataFrame, dataset: Dataset, ledger: Ledger) -> None:
    if recoveries["count"].sum() == 0:
        remedy = "Check the codes, places and dates. " + " ".join(ledger.notices[-4:])
        step = "year" if dataset.spec.tags.steps == 1 else "step"
        problem = f"no recovery from a later {step} than its release is left to fit."
        raise InputError(problem, remedy, file=dataset.spec.data.recoveries[0].path)


def _within_time(
    releases: pd.DataFrame, recoveries: pd.DataFrame, dataset: Dataset, ledger: Ledger
) -> tuple[pd.DataFrame, pd.DataFrame, Dataset]:
    """With the periods in which each release is searched for, and which recoveries are `fitted`."""
    settings = dataset.spec.tags
    releases = releases.assign(
        period=periods(releases, settings), first=first_searched(releases, dataset)
    )
    when = periods(recoveries, settings)
    recoveries = recoveries.assign(
        period=when,
        at_large=(when - of_release(recoveries, releases, "period")) / settings.steps,
        fitted=when >= of_release(recoveries, releases, "first"),
    )
    early = recoveries["at_large"] < 0
    recoveries = ledger.set_aside("recoveries", recoveries, early, "recovered before release")
    recoveries = _at_large(recoveries, dataset, ledger)
    _require_some(fitted := recoveries[recoveries["fitted"]], dataset, ledger)
    _check_movement(fitted, releases, ledger)
    longest = max(math.ceil(fitted["at_large"].max()), 1)
    dataset = dataset.with_spec(
        tags={
            "last_year": settings.last_year or int(recoveries["year"].max()),
            "max_years_at_large": settings.max_years_at_large or longest,
        }
    )
    releases = releases.assign(last=last_searched(releases, recoveries, dataset.spec.tags))
    last = of_release(recoveries, releases, "last")
    recoveries = ledger.set_aside(
        "recoveries", recoveries, recoveries["period"] > last, "outside days_at_large"
    )
    too_late = releases["first"] > releases["last"]
    releases = ledger.set_aside("releases", releases, too_late, "no later season is observed yet")
    return releases, recoveries, dataset


def _list_blanks(table: str, frame: pd.DataFrame, column: str, effect: str, ledger: Ledger) -> None:
    if column in frame and frame[column].isna().any():
        in_use = frame.groupby(FILE, observed=True)[column].transform("count") > 0
        ledger.flag(
            table, frame.loc[in_use & frame[column].isna(), [FILE, ROW]], f"no {column}, {effect}"
        )


def _note_single_fish(recoveries: pd.DataFrame, ledger: Ledger) -> None:
    rows = with_columns(recoveries, count=np.nan, distinct=False)
    for file, own in rows[~rows["distinct"].astype(bool)].groupby(FILE, observed=True):
        if own["count"].isna().all():
            ledger.notice(f"{file}: there is no count, so each row is one fish.")


def _check_movement(recoveries: pd.DataFrame, releases: pd.DataFrame, ledger: Ledger) -> None:
    """If no fish at all moved, the place that was read may be where they came from."""
    homes = of_release(recoveries, releases, "stock")
    for file, moved in (recoveries["stock"] != homes).groupby(recoveries[FILE], observed=True):
        others = [
            title for title in ledger.unread.get(("recoveries", file), {}) if _PLACE.search(title)
        ]
        if others and not moved.any():
            raise InputError(
                "no fish moved, so the place that was read may be the home stock.",
                f"If this column is where they were found,"
                f' set columns = {{ stock = "{others[0]}" }}.'
                f' If not, set ignore = ["{others[0]}"].',
                file=file,
                column=others[0],
            )
    if (recoveries["stock"] == homes).all():
        ledger.warn(
            "No recovered fish had moved. Check that the recoveries' stock is where each was found."
        )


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
    orphaned = ~was_released(recoveries, releases)
    return ledger.set_aside("recoveries", recoveries, orphaned, "its release was set aside")


def _plausible(recoveries: pd.DataFrame, releases: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    start, end = of_release(recoveries, releases, "date"), recoveries["date"]
    recoveries = recoveries.assign(
        at_large=recoveries["year"] - of_release(recoveries, releases, "year"), released_on=start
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
        long = frame["at_large"].round(2) > settings.max_years_at_large
        frame = ledger.set_aside("recoveries", frame, long, "beyond max_years_at_large")
    if settings.days_at_large:
        out = (days(frame["date"]) - days(frame["released_on"])).dt.days
        outside = ~out.between(*settings.days_at_large) & frame["fitted"]
        frame = ledger.set_aside(
            "recoveries", frame, outside, "outside days_at_large, or no full dates"
        )
    return frame


def _searched(
    recoveries: pd.DataFrame, releases: pd.DataFrame, dataset: Dataset, ledger: Ledger
) -> tuple[pd.DataFrame, Dataset]:
    """Set aside recoveries that the fishing and sampling tables call impossible."""
    settings = dataset.spec.tags
    ends = (releases[["first", "last"]] // settings.steps).drop_duplicates().to_numpy()
    years = np.unique(np.concatenate([np.arange(first, last + 1) for first, last in ends]))
    if dataset.spec.data.sampling:  # and not only worked out from expansions
        dataset = effort.with_unlisted(dataset, years, recoveries, ledger)
    dataset = fleets.with_reporting(dataset, recoveries, years, ledger)
    exposure = dataset.scanned(years)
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
    stocks = dataset.stock_index(recoveries["stock"])
    closed = exposure[pd.Index(years).get_indexer(recoveries["year"]), stocks] == 0
    if settings.steps > 1 and dataset.has("seasons"):
        when, row = np.unique(recoveries["period"], return_inverse=True)
        shares, scanned = given_seasons(dataset, when)
        closed |= (scanned * (1 if shares is None else shares))[row, stocks] == 0
    silent = years[exposure.any(axis=1) & ~np.isin(years, recoveries["year"])]
    if len(silent) and settings.returns != "once":
        ledger.notice(
            f"No tag was recovered in {spans(silent)}, and that is taken as evidence. "
            "If nobody looked, set scanned to 0 in `sampling`."
        )
    impossible = closed & recoveries["fitted"] & (recoveries["count"] > 0)
    reason = "recovered where the fishery was closed or nothing was scanned"
    return ledger.set_aside("recoveries", recoveries, impossible, reason), dataset


def _well_recovered(
    releases: pd.DataFrame, recoveries: pd.DataFrame, settings: Tags, ledger: Ledger
) -> pd.DataFrame:
    if not (fewest := settings.min_recoveries):
        return releases
    found = recovered_of(releases, recoveries[recoveries["fitted"]])
    few = found.groupby([releases[key] for key in COHORT]).transform("sum") < fewest
    if few.all():
        raise InputError(f"no cohort has {fewest} recoveries.", "Lower tags.min_recoveries.")
    return ledger.set_aside("releases", releases, few, f"the cohort has under {fewest} recoveries")
