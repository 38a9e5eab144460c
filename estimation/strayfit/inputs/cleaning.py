"""Rules for the series and the historical tag tables, beyond what a single cell can break."""

from itertools import permutations

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.inputs.cells.dates import month_number
from strayfit.inputs.ledger import FILE, ROW, Ledger, refuse, without_repeats
from strayfit.inputs.stocks import StockNames
from strayfit.inputs.tables import uncertainty
from strayfit.spec import Spec
from strayfit.support.errors import InputError, spans

MAX_CV, MAX_MORTALITY = 3.0, 3.0
# A year needs this share of the months that its series has.
_SHARE_OF_MONTHS = 0.75
ONLY_SURVEY = "index"
_STATES = {"occupied": 1.0, "empty": 0.0, "unsurveyed": np.nan}
_ORIGIN = [FILE, ROW]
_MASSES = ["spawners", "catch", "recruits"]


def with_columns(frame: pd.DataFrame, **defaults: object) -> pd.DataFrame:
    """Add absent optional columns, and fill their empty cells."""
    for name, default in defaults.items():
        frame = frame.assign(**{name: frame[name].fillna(default) if name in frame else default})
    return frame


def stock_years(
    table: str, parts: list[pd.DataFrame], names: StockNames, ledger: Ledger
) -> pd.DataFrame:
    """One row per stock and year, from files that may each hold some columns or some years."""
    resolved = (_summed_areas(table, part, names, ledger) for part in parts)
    parts = [without_repeats(table, part, ["stock", "year"], ledger) for part in resolved]
    frame = pd.concat(parts, ignore_index=True)
    if len(parts) == 1:
        return frame
    groups = frame.groupby(["stock", "year"], sort=False)
    for column in frame.columns.difference(["stock", "year", *_ORIGIN]):
        differs = frame[column].notna() & (frame[column] != groups[column].transform("first"))
        problem = "{stock} {year:.0f} has another value in an earlier file."
        refuse(
            frame,
            differs,
            column,
            problem,
            "Sum them if they are parts; otherwise correct the wrong one.",
        )
    return groups.first().reset_index()


def _summed_areas(
    table: str, frame: pd.DataFrame, names: StockNames, ledger: Ledger
) -> pd.DataFrame:
    """Rows for a stock's several areas are added up, in the years when every area has a value."""
    resolved = names.resolve(table, frame)
    areas = frame["stock"].map(names.area_of)
    counts = areas.where(areas != "").groupby(resolved["stock"]).transform("nunique")
    split = (areas != "") & (counts > 1)
    if table == "sampling" or not split.any():
        return resolved
    parts = resolved[split].assign(area=areas)
    parts = without_repeats(table, parts, ["area", "year"], ledger).drop(columns="area")
    groups, masses = (
        parts.groupby(["stock", "year"], sort=False),
        list(parts.columns.intersection(_MASSES)),
    )
    whole = (
        groups[masses]
        .count()
        .eq(
            counts[parts.index].groupby([parts["stock"], parts["year"]], sort=False).first(), axis=0
        )
    )
    sums = (
        groups[masses]
        .sum()
        .where(whole)
        .join(
            groups[list(parts.columns.intersection(["recruit_age", "simulated", *_ORIGIN]))].first()
        )
    )
    ledger.flag(table, parts, "an area, summed into its stock")
    if (partial := (~whole & (groups[masses].count() > 0)).any(axis=1)).any():
        years = spans(partial[partial].index.get_level_values("year"), most=6)
        ledger.warn(
            f"{parts[FILE].iloc[0]}: some area lacks a value in {years},"
            " so its stock's is unknown then."
        )
    if lost := list(parts.columns.difference([*sums.columns, "stock", "year"])):
        ledger.notice(
            f"{parts[FILE].iloc[0]}: {', '.join(lost)} cannot be summed over areas,"
            " and is not used there."
        )
    return pd.concat([resolved[~split], sums.reset_index()], ignore_index=True)


def biomass(frame: pd.DataFrame, names: StockNames, surveyed: set[str]) -> pd.DataFrame:
    """Stocks that are `surveyed` need no spawners, and then the table needs only its catch."""
    file = frame[FILE].iloc[0]
    if "recruit_numbers" in frame and "recruit_weight" not in frame and "recruits" not in frame:
        remedy = "Add `recruit_weight`, or head the column 'recruits (numbers)'."
        raise InputError("recruit_numbers has no weight to go with it.", remedy, file=file)
    if "recruit_numbers" in frame and "recruit_weight" in frame:
        product = frame["recruit_numbers"] * frame["recruit_weight"]
        frame = frame.assign(recruits=frame.get("recruits", product).fillna(product))
    if "spawners" not in frame and not surveyed:
        remedy = 'Add it, or map it in the spec: columns = { spawners = "your header" }.'
        raise InputError("there is no column for 'spawners'.", remedy, file=file)
    frame = with_columns(frame, **dict.fromkeys(_MASSES, np.nan))
    for stock in names.stocks:
        if stock not in surveyed and frame.loc[frame["stock"] == stock, "spawners"].isna().all():
            remedy = "Add its series or an `index`, or take it out of the `stocks` table."
            raise InputError(f"there are no spawners for {stock}.", remedy, file=file)

    limits = [f"{name}_{side}" for name in ("spawners", "recruits") for side in ("low", "high")]
    for name in ("spawners", "recruits"):
        frame = uncertainty.with_limits(frame, name, MAX_CV)
        if f"{name}_low" in frame or f"{name}_high" in frame:
            frame = with_columns(frame, **{f"{name}_low": np.nan, f"{name}_high": np.nan})
            low, high = frame[f"{name}_low"], frame[f"{name}_high"]
            problem = "only one limit is given."
            refuse(frame, low.isna() != high.isna(), f"{name}_low", problem, "Give both or none.")
            outside = (low > frame[name]) | (high < frame[name])
            refuse(frame, outside, name, "this lies outside its limits.", "Check the three values.")
    order = [
        "stock",
        "year",
        "spawners",
        *limits[:2],
        "catch",
        "returns",
        "recruits",
        *limits[2:],
        "growth",
        "recruit_age",
    ]
    return frame[[name for name in [*order, "simulated", *_ORIGIN] if name in frame]]


def index(frame: pd.DataFrame, names: StockNames, ledger: Ledger) -> pd.DataFrame:
    """The survey table, with its stocks resolved and repeats set aside."""
    frame = names.resolve("index", with_columns(frame, index=np.nan, cv=np.nan, survey=""))
    frame = uncertainty.with_cv(uncertainty.joined_to_index(frame, ledger), "index")
    frame = ledger.set_aside("index", frame, frame["index"].isna(), "no value")
    unnamed, remedy = frame["survey"] == "", "Name it, since each has its own catchability."
    refuse(frame, unnamed & (not unnamed.all()), "survey", "this row names no survey.", remedy)
    frame = without_repeats("index", frame, ["survey", "stock", "year"], ledger)
    problem, remedy = "a cv of {cv:g} is not plausible.", "Give a fraction: 0.2 for 20%."
    remedy += " A standard error must be in the index's unit."
    refuse(frame, frame["cv"] > MAX_CV, "cv", problem, remedy)
    frame = frame.assign(survey=frame["survey"].replace("", ONLY_SURVEY))
    own, any_stock = (
        frame.groupby(by)["cv"].transform("max") for by in (["survey", "stock"], "survey")
    )
    largest = own.fillna(any_stock)
    ledger.flag(
        "index", frame[frame["cv"].isna() & largest.notna()], "no cv, so given its survey's largest"
    )
    frame = frame.assign(cv=frame["cv"].fillna(largest))
    order = ["stock", "year", "index", "cv", "survey", "simulated", *_ORIGIN]
    return frame[[name for name in order if name in frame]]


def ages(frame: pd.DataFrame, names: StockNames, ledger: Ledger) -> pd.DataFrame:
    """Rows that name no stock stand for every stock that has none of its own."""
    file, frame = frame[FILE].iloc[0], with_columns(frame, stock="")
    general, own = frame[frame["stock"] == ""], frame[frame["stock"] != ""]
    own = names.resolve("ages", own) if len(own) else own
    others = [general.assign(stock=s) for s in names.stocks if s not in set(own["stock"])]
    frame = without_repeats(
        "ages", pd.concat([own, *others], ignore_index=True), ["stock", "age"], ledger
    )
    problem, remedy = (
        "an M of {mortality:g} is not plausible.",
        "Give the instantaneous yearly rate.",
    )
    refuse(frame, frame["mortality"] > MAX_MORTALITY, "mortality", problem, remedy)
    for stock in names.stocks:
        rows = frame[frame["stock"] == stock]
        if len(rows) < 2 or not rows["maturity"].any():
            remedy = "Give each stock two ages or more, up to one at which it has stopped growing."
            raise InputError(f"{stock} has too few mature ages.", remedy, file=file)
    order = ["stock", "age", "weight", "maturity", "mortality", "simulated", *_ORIGIN]
    return frame.sort_values("age", kind="stable")[[name for name in order if name in frame]]


def distances(frame: pd.DataFrame, names: StockNames, ledger: Ledger) -> pd.DataFrame:
    """The distance for each pair of stocks."""
    file = frame[FILE].iloc[0]
    for column in ("source", "destination"):
        frame = names.resolve("distances", frame, column, outside=True)
    frame = frame[frame["source"] != frame["destination"]]
    refuse(frame, frame["km"] <= 0, "km", "two stocks are {km:g} km apart.", "Give a distance.")
    frame = without_repeats("distances", frame, ["source", "destination"], ledger)
    km = frame.set_index(["source", "destination"])["km"].to_dict()
    rows = []
    for pair in permutations(names.stocks, 2):
        there, back = km.get(pair), km.get(pair[::-1])
        if there is None and back is None:
            problem = f"there is no distance between {pair[0]} and {pair[1]}."
            raise InputError(problem, "Add a row for each pair of stocks.", file=file)
        if there and back and there < back:
            ledger.notice(f"{file}: {pair[0]} to {pair[1]} is {there:g} km, but {back:g} km back.")
        rows.append((*pair, there or back))
    table = pd.DataFrame(rows, columns=["source", "destination", "km"])
    return table.assign(simulated=frame["simulated"].any()) if "simulated" in frame else table


def dispersal_rates(frame: pd.DataFrame, names: StockNames, ledger: Ledger) -> pd.DataFrame:
    """The table of yearly rates, with its stocks resolved."""
    table = "dispersal_rates"
    frame = with_columns(frame, recovered=np.nan, spawners=np.nan, programme="", exclude=0.0)
    frame = names.resolve(table, frame).astype({"exclude": bool})
    frame = ledger.set_aside(table, frame, frame["rate"].isna(), "no rate")
    frame = ledger.set_aside(table, frame, frame["recovered"] == 0, "no tags were recovered")
    frame = without_repeats(table, frame, ["programme", "stock", "year"], ledger)
    extreme = frame["rate"].isin([0, 1]) & frame["recovered"].isna() & ~frame["exclude"]
    remedy = "Give the number of tags in a `recovered` column, or set `exclude`."
    refuse(frame, extreme, "rate", "a rate of {rate:g} needs a sample size.", remedy)
    strays = frame["rate"] * frame["recovered"]
    uneven = (strays - strays.round()).abs() > 0.0051 * frame["recovered"]
    problem = "{rate:g} of {recovered:g} tags is not a whole number of strays."
    refuse(frame, uneven, "recovered", problem, "Check both; `recovered` counts stayers too.")
    order = ["stock", "year", "rate", "recovered", "spawners", "programme", "exclude", "simulated"]
    return frame[[name for name in [*order, *_ORIGIN] if name in frame]]


def account_for_rates(dataset: Dataset, ledger: Ledger) -> None:
    """List the rates that stay in the cleaned table but are not fitted."""
    table, rates = "dispersal_rates", dataset.all_rates
    rates = ledger.set_aside(table, rates, rates["exclude"], "marked `exclude`")
    rates = ledger.set_aside(table, rates, dataset.regime_index(rates["year"]) < 0, "in no regime")
    if dataset.uses_density:
        reason = "no spawners for that year, so left out of every hypothesis alike"
        ledger.set_aside(table, rates, rates["spawners"].isna(), reason)


def strays(frame: pd.DataFrame, names: StockNames, spec: Spec, ledger: Ledger) -> pd.DataFrame:
    """The counts of strays between the stocks, by period."""
    frame = with_columns(frame, programme="")
    for column in ("source", "destination"):
        frame = names.resolve("strays", frame, column, outside=True)
    stayed = frame["source"] == frame["destination"]
    frame = ledger.set_aside("strays", frame, stayed, "fish that stayed are not strays")
    first, last = frame["first_year"], frame["last_year"]
    refuse(frame, first > last, "first_year", "this is after last_year.", "Swap them.")
    keys = ["programme", "first_year", "last_year", "source", "destination"]
    frame = without_repeats("strays", frame, keys, ledger)
    touched = sum(
        ((frame["first_year"] <= end) & (frame["last_year"] >= start)).astype(int)
        for _, _, start, end in spec.periods
    )
    problem = "{first_year:.0f}-{last_year:.0f} spans two regimes."
    refuse(frame, touched > 1, "last_year", problem, "Split the counts by regime.")
    return ledger.set_aside("strays", frame, touched == 0, "in no regime")


def covariates(frame: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """Yearly values. Months are averaged as anomalies, so a gap in winter is no warm year."""
    frame = ledger.set_aside("covariates", frame, frame["value"].isna(), "no value")
    if "month" in frame:
        whole = frame["month"].fillna("").str.fullmatch("(?i)ann(ual|uel)?|year(ly)?|13")
        frame = ledger.set_aside("covariates", frame, whole, "the year's mean, beside its months")
        months = frame["month"].fillna("").map(month_number)
        refuse(
            frame, months < 0, "month", "'{month}' is not a month.", "Write 1 to 12, or its name."
        )
        suffix = months.map(lambda month: "" if np.isnan(month) else f"@{month:.0f}")
        frame = frame.assign(name=frame["name"] + suffix).drop(columns="month")
    daily = frame.columns.intersection(["day"])
    frame = without_repeats("covariates", frame, ["name", "year", *daily], ledger)
    monthly = frame["name"].str.contains(r"@\d+$")
    series = frame["name"].str.replace(r"@\d+$", "", regex=True)
    usual = frame.groupby("name")["value"].transform("mean")
    level = usual.groupby([series, frame["name"]]).first().groupby(level=0).mean()
    value = frame["value"].where(~monthly, frame["value"] - usual + series.map(level))
    frame = frame.assign(month=frame["name"], name=series, value=value)
    months = frame.groupby(["name", "year"])["month"].transform("nunique")
    needed = _SHARE_OF_MONTHS * frame.groupby("name")["month"].transform("nunique")
    sparse = monthly & (months < needed)
    reason = f"under three quarters of the months in {spans(frame.loc[sparse, 'year'])}"
    frame = ledger.set_aside("covariates", frame, sparse, reason)
    kept = {"value": "mean"} | ({"simulated": "max"} if "simulated" in frame else {})
    return frame.groupby(["name", "year"], as_index=False).agg(kept)


def occupancy(frame: pd.DataFrame, spec: Spec, ledger: Ledger) -> pd.DataFrame:
    """Every site in every year: 1 occupied, 0 empty, missing where unsurveyed."""
    settings, records_only = spec.companions, "occupied" not in frame
    no_record = settings.no_record or ("empty" if records_only else "unsurveyed")
    if records_only:
        # If every site has a row in every year, a row alone cannot mean that it was occupied.
        complete = (
            frame.groupby(["site", "year"]).ngroups
            == frame["site"].nunique() * frame["year"].nunique()
        )
        index = with_columns(frame, index=np.nan)["index"]
        if (
            complete
            and "index" not in frame
            and frame["site"].nunique() > 1
            and not settings.blank_index
        ):
            raise InputError(
                "every site has a row in every year, and no column says which were occupied.",
                'Map one with columns = { index = "your header" }. If all truly were, set'
                ' companions.blank_index = "occupied".',
                file=frame[FILE].iloc[0],
            )
        blank = settings.blank_index or (
            "empty" if complete and index.notna().any() else "occupied"
        )
        frame = frame.assign(
            occupied=(index > 0).astype(float).where(index.notna(), _STATES[blank])
        )
        ledger.notice(
            f"{frame[FILE].iloc[0]}: a site is read as"
            + " occupied where its index is above 0, as" * bool(index.notna().any())
            + f" {blank} where it has a row but no index (companions.blank_index),"
            + f" and as {no_record}"
            " where it has no row (companions.no_record). A year with no rows at all is"
            " unsurveyed."
        )
    declared = frame["year"].isin(settings.unsurveyed_years)
    frame = ledger.set_aside("occupancy", frame, declared, "the year is declared unsurveyed")
    grid = frame.groupby(["site", "year"])["occupied"].max()
    sites, surveyed = (grid.index.unique(level) for level in ("site", "year"))
    grid = grid.reindex(
        pd.MultiIndex.from_product([sites, sorted(surveyed)]), fill_value=_STATES[no_record]
    )
    table = grid.rename_axis(["site", "year"]).reset_index()
    return table.assign(simulated=frame["simulated"].any()) if "simulated" in frame else table
