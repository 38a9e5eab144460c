"""When each fish was released and recovered, and the length of the steps that follow it."""

import numpy as np
import pandas as pd

from strayfit.cohorts import month_of_season
from strayfit.inputs.cells.dates import month_number
from strayfit.inputs.cleaning import with_columns
from strayfit.inputs.ledger import Ledger, refuse
from strayfit.inputs.tag_codes import of_release
from strayfit.spec.tags import Tags

_DATED = 0.95  # the share of recovered fish that must have a month
# Cohorts x steps at large x stocks squared, beyond which months would make the fit slow.
_MOST_WORK = 600_000
_YEARS_OFF = 0.15
_PARTS = {"quarter": 4, "half": 2}
_NAMES = {1: "a year", 2: "half a year", 4: "a quarter", 12: "a month"}


def seasoned(frame: pd.DataFrame, season_start: int) -> pd.DataFrame:
    """Give each row its season as `year`, and `month` and `date`, where each is known.

    A quarter or half takes its middle month, and `finest` is a row's most steps a year.
    """
    frame = with_columns(frame, year=np.nan, date=np.nan, month="", day=np.nan)
    known = {text: month_number(text) for text in frame["month"].unique()}
    given = frame["month"].map(known).astype(float)
    refuse(frame, given < 0, "month", "'{month}' is not a month.", "Write 1 to 12, or its name.")
    month = (frame["date"] // 100 % 100).replace(0, np.nan).fillna(given)
    calendar = frame["date"] // 10_000
    clash = (frame["year"] - calendar).abs() > 1
    refuse(
        frame, clash, "date", "this date is far from the row's year, {year:.0f}.", "Correct one."
    )
    joined = (10_000 * frame["year"] + 100 * given + frame["day"]).where(frame["date"].isna())
    if joined.notna().any():
        unreal = joined.notna() & (days(joined).isna() | ~frame["day"].between(1, 31))
        refuse(frame, unreal, "day", "there is no day {day:g} in that month.", "Correct it.")
    finest = np.full(len(frame), 12, np.int8)
    for name, count in _PARTS.items():
        if name in frame:
            odd = frame[name].notna() & ~frame[name].between(1, count)
            refuse(frame, odd, name, f"{{{name}:g}} is not a {name}.", f"Write 1 to {count}.")
            finest[month.isna() & frame[name].notna()] = count
            month = month.fillna(np.ceil((frame[name] - 0.5) * 12 / count))
    next_season = (month >= season_start) & (season_start > 1)
    # A year beside a full date names the season already; beside a month it is the calendar's.
    year = (frame["year"] + (next_season & calendar.isna())).fillna(calendar + next_season)
    dated = frame.assign(year=year, month=month, date=frame["date"].fillna(joined))
    return dated.assign(finest=finest).drop(columns=["day", *_PARTS], errors="ignore")


def days(dates: pd.Series) -> pd.Series:
    """Numbers of the form yyyymmdd as dates, missing where they are none."""
    fields = {"year": dates // 10_000, "month": dates // 100 % 100, "day": dates % 100}
    return pd.to_datetime(pd.DataFrame(fields), errors="coerce")


def steps_per_year(releases: pd.DataFrame, recoveries: pd.DataFrame, settings: Tags) -> int:
    """The spec's, or else the finest that the dates give and that is quick to fit."""
    if settings.returns == "once":
        return 1
    if settings.steps_per_year:
        return settings.steps_per_year
    dated = recoveries["count"][recoveries["month"].notna()].sum() / recoveries["count"].sum()
    # A spec that names its season, or its days at large, has chosen fish that were out whole years.
    yearly = settings.season_start_month > 1 or settings.days_at_large
    if yearly or releases["month"].isna().any() or dated < _DATED:
        return 1
    cohorts = releases.drop_duplicates(["stock", "year", "month", "programme"])
    months = 12 * (recoveries["year"].max() + 1 - cohorts["year"]) - cohorts["month"]
    work = months.clip(upper=12 * (settings.max_years_at_large or 100)).sum()
    quick = 4 if work * releases["stock"].nunique() ** 2 > _MOST_WORK else 12
    return int(min(quick, releases["finest"].min(), recoveries["finest"].min()))


def say_steps(releases: pd.DataFrame, fitted: pd.DataFrame, settings: Tags, ledger: Ledger) -> None:
    """With yearly steps, warn where the months show that they are the wrong clock."""
    if settings.returns == "once":
        return
    ledger.notice(
        f"Tagged fish are followed {_NAMES[settings.steps]} at a time (tags.steps_per_year)."
    )
    released = of_release(fitted, releases, "month")
    off = (month_of_season(fitted["month"], settings) - month_of_season(released, settings)) / 12
    weight = fitted["count"][off.notna()].sum()
    mean = (off * fitted["count"]).sum() / max(weight, 1)
    if settings.steps == 1 and abs(mean) > _YEARS_OFF:
        ledger.warn(
            f"Fish that are fitted as out for one year were out for about {1 + mean:.2f}, so"
            f" movement is {'overstated' if mean > 0 else 'understated'}. Give every row its"
            " month, and set tags.steps_per_year = 12."
        )
