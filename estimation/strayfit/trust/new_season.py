"""Scores the seasons that an earlier run had not seen, before any refit can bend to them."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.models.base import LIMITS_IN_SD
from strayfit.spec.regimes import OPEN, regimes_of
from strayfit.summaries.outputs import RunOutputs
from strayfit.summaries.refits.changes import SECTION
from strayfit.summaries.refits.given_draws import stored_posterior
from strayfit.support.errors import InputError, spans
from strayfit.support.records import BAND, Record, band, listing, number
from strayfit.support.seeds import derive_seed
from strayfit.trust.forecasts import forecast_rows, with_catches
from strayfit.trust.misfit import Misfit
from strayfit.trust.new_recoveries import NewRecoveries, new_recoveries, tag_fits

# The chance that an ordinary season raises a false alarm, by each kind of figure.
_FALSE_ALARMS = {"home": 0.04, "route": 0.01, "series": 0.02}
_COLUMNS = ["kind", "year", "stock", "destination", "survey", "observed", *BAND, "z", "surprise"]
_MOST_NAMED = 3
_ADVICE = {
    "tags": "Check that season's rows, harvest and scanning. If they are right, the fish did"
    " something new.",
    "series": "Check those rows and their unit. If they are right, productivity may have changed.",
}


def score_season(earlier: RunOutputs, dataset: Dataset) -> Record:
    """What `earlier` expected of the later years in `dataset`, beside what was seen.

    The table's `z` is how many SDs an observation lies from what was expected. The record is empty
    where there are no later years.
    """
    record = Record()
    for what, score in (("tags", _score_tags), ("series", _score_series)):
        try:
            rows = score(earlier, dataset)
        except InputError as error:
            text = f"The new {what} cannot be set against the earlier run: {error}"
            record.say(SECTION, text, kind="new_season")
            continue
        if rows is None or rows.empty:
            continue
        rows = rows.reindex(columns=_COLUMNS)
        labels = rows[["destination", "survey"]].astype(object).fillna("").astype(str)
        unit = np.where(rows["kind"] == "spawners", dataset.spec.unit, "")
        record.add("new_season", rows.assign(**labels, unit=unit))
        _say(record, what, rows, dataset)
    return record


def _as_expected_by(earlier: RunOutputs, dataset: Dataset) -> Dataset:
    """The new tables under the earlier settings, with the last regime going on."""
    old, new = earlier.spec, dataset.spec
    if (earlier.dataset.stocks, old.unit) != (dataset.stocks, new.unit):
        raise InputError("its stocks, their order or its unit differ.")
    *before, latest = old.periods
    spec = old.changed(
        regimes=regimes_of([*before, latest._replace(last=OPEN)]),
        last_year=new.last_year,
        tags={"last_year": new.tags.last_year, "max_years_at_large": new.tags.max_years_at_large},
    )
    return Dataset(spec, dataset.tables)


def _score_tags(earlier: RunOutputs, dataset: Dataset) -> pd.DataFrame | None:
    if not (dataset.has("releases") and tag_fits(earlier)):
        return None
    old, new = earlier.spec, dataset.spec
    if (new.tags.last_year or 0) < (old.tags.last_year or 0):
        return None
    clocks = [(s.tags.steps, s.tags.returns, s.tags.season_start_month) for s in (old, new)]
    if clocks[0] != clocks[1] or old.dispersal.group_columns != new.dispersal.group_columns:
        raise InputError("it followed fish in other steps or groups.")
    expected = _as_expected_by(earlier, dataset)
    if expected.harvest_known != earlier.dataset.harvest_known:
        raise InputError("only one of the two knows the harvest.")
    rng = np.random.default_rng(derive_seed(new.seed, "new season"))
    found = new_recoveries(earlier, expected, rng)
    return None if found is None else recovery_rows(found, dataset.stocks)


def recovery_rows(found: NewRecoveries, stocks: list[str]) -> pd.DataFrame:
    """Recoveries by `route`, and the `home` ones as a share of all those of a stock's fish.

    The share needs no knowledge of how hard the season was fished, and so is the keener test.
    """
    years, observed, replicated = found
    draws = len(replicated)
    routes = band(replicated, year=years, stock=stocks, destination=stocks)
    routes = routes.assign(kind="route", observed=observed.ravel())
    by_route = Misfit.of_counts(observed.ravel(), replicated.reshape(draws, -1))

    home, homes = (np.diagonal(counts, axis1=-2, axis2=-1) for counts in (observed, replicated))
    total, totals = observed.sum(axis=-1), replicated.sum(axis=-1)
    by_share = Misfit.of_shares(
        home.ravel(), total.ravel(), homes.reshape(draws, -1), totals.reshape(draws, -1)
    )
    usual = homes.sum(axis=0) / np.maximum(totals.sum(axis=0), 1)
    shares = band(
        np.where(totals > 0, homes / np.maximum(totals, 1), usual), year=years, stock=stocks
    )
    shares = shares.assign(kind="home", observed=(home / np.maximum(total, 1)).ravel())

    routes = routes.assign(z=by_route.observed, surprise=by_route.beyond(_FALSE_ALARMS["route"]))
    shares = shares.assign(z=by_share.observed, surprise=by_share.beyond(_FALSE_ALARMS["home"]))
    possible = replicated.any(axis=0) | (observed > 0)
    return pd.concat([routes[possible.ravel()], shares[total.ravel() > 0]], ignore_index=True)


def _score_series(earlier: RunOutputs, dataset: Dataset) -> pd.DataFrame | None:
    """Spawners and indices, forecast from the earlier run with the catches that were taken."""
    if "trajectory" not in earlier.tables or not len(dataset.fitted_years):
        return None
    ahead = int(dataset.fitted_years[-1] - earlier.tables["trajectory"]["year"].max())
    if ahead < 1:
        return None
    whole, fitted = _as_expected_by(earlier, dataset), stored_posterior(earlier)
    # The earlier run could not have learnt from the new catches.
    rows = forecast_rows(fitted, whole, with_catches(fitted, whole, ahead, weighted=False))
    # A forecast's log is taken as normal to each side of its median.
    logs = np.log(rows[["observed", *BAND]].clip(lower=1e-300))
    off = logs["observed"] - logs["median"]
    edge = logs["upper"].where(off > 0, logs["lower"])
    z = off / ((edge - logs["median"]).abs() / (LIMITS_IN_SD / 2)).clip(lower=1e-6)
    limit = NormalDist().inv_cdf(1 - _FALSE_ALARMS["series"] / 2 / max(len(rows), 1))
    surveyed = rows["source"].isin(dataset.surveys)
    return rows.assign(
        kind=np.where(surveyed, "index", "spawners"),
        survey=rows["source"].where(surveyed, ""),
        z=z,
        surprise=z.abs() > limit,
    )


def _say(record: Record, what: str, rows: pd.DataFrame, dataset: Dataset) -> None:
    surprises = rows[rows["surprise"]].sort_values("z", key=np.abs, ascending=False)
    if surprises.empty:
        kinds = {"route": "tag recoveries", "spawners": "spawners", "index": "index values"}
        seen = listing(name for kind, name in kinds.items() if kind in set(rows["kind"]))
        text = f"The {seen} of {spans(rows['year'])} are as the earlier run expected."
        record.say(SECTION, text, "pass", kind="new_season")
        return
    worst = surprises.drop_duplicates(["stock", "year"]).to_dict("records")
    told = [_in_words(row, dataset.spec.unit) for row in worst[:_MOST_NAMED]]
    others = [f"{row['stock']} in {row['year']}" for row in worst[_MOST_NAMED:]]
    text = f"The earlier run did not expect this. {' '.join(told)}"
    text += f" Nor did it expect the figures of {listing(others)}." * bool(others)
    record.say("warnings", text, "warning", _ADVICE[what], "new_season")


def _in_words(row: dict, unit: str) -> str:
    stock, year = row["stock"], row["year"]
    form = "{:.0%}".format if row["kind"] == "home" else number
    observed, median, lower, upper = (form(row[name]) for name in ("observed", *BAND))
    seen = {
        "route": f"{observed} of {stock}'s tags were found in {row['destination']} in {year}",
        "home": f"Of {stock}'s tags that were found in {year}, {observed} were at home",
        "spawners": f"{stock}'s spawners were {observed} {unit} in {year}",
        "index": f"{stock}'s index ({row['survey']}) was {observed} in {year}",
    }
    return f"{seen[row['kind']]}, against {median} ({lower} to {upper})."
