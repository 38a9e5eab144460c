"""The fates of given releases of tags, in yearly or shorter steps."""

import numpy as np
import pandas as pd
from scipy.linalg import expm, logm

from strayfit.simulation.observers import Release, Tagging
from strayfit.simulation.schools import Seasons, follow_cohort, scatter
from strayfit.spec.tags import Tags
from strayfit.support.arrays import Array
from strayfit.support.records import grid

_TRIAL_FISH = 5000  # released to learn what share is recovered


def _varied(moves: Array, tagging: Tagging, rng: np.random.Generator) -> Array:
    """Each year's (source, destination) chances about their means."""
    at_home = np.eye(moves.shape[-1])
    away = moves * (1 - at_home)
    leaving = away.sum(axis=-1, keepdims=True)
    # The shift keeps the mean rate where it was.
    logit = tagging.leaving_variation * rng.normal(size=leaving.shape)
    factor = np.exp(logit - (0.5 - leaving) * tagging.leaving_variation**2)
    leaving = leaving * factor / (1 + leaving * (factor - 1))
    away = away * np.exp(tagging.route_variation * rng.normal(size=away.shape))
    return (1 - leaving) * at_home + leaving * away / (away.sum(axis=-1, keepdims=True) + 1e-300)


def _in_steps(yearly: Array, steps: int) -> Array:
    """The step's chances of moving that, taken so many times, give the year's."""
    if steps == 1:
        return yearly
    rates = np.maximum(logm(yearly).real, 0) * (1 - np.eye(len(yearly)))
    return expm((rates - np.diag(rates.sum(axis=1))) / steps)


def tag_tables(
    tagging: Tagging,
    settings: Tags,
    moves: pd.Series,
    harvest: pd.DataFrame,
    rng: np.random.Generator,
    richness: float = 0.0,
) -> dict[str, pd.DataFrame]:
    """Releases, recoveries and sampling.

    `moves` holds the true matrix of each year, and `harvest` the true rates by year and stock.
    Other years move as the nearest does. Landings vary in `richness` by this log SD.
    """
    assert settings.last_year
    stocks, steps = list(harvest.columns), len(tagging.season)
    years = np.arange(min(release.year for release in tagging.releases), settings.last_year + 1)
    cells = grid(year=years, stock=stocks)
    searches = pd.DataFrame(
        map(dict, tagging.searches), columns=[*cells, "scanned", "harvest_rate"]
    )
    sampling = cells.merge(searches.astype({"year": int}), how="left").fillna({"scanned": 1.0})
    scanned, told = (
        sampling[name].to_numpy(float).reshape(len(years), -1)
        for name in ("scanned", "harvest_rate")
    )
    caught = harvest.reindex(years).to_numpy()
    caught = np.nan_to_num(np.where(np.isnan(caught), told, caught))
    sampling["harvest_rate"] = np.where(np.isnan(told), np.nan, caught).ravel()
    scanned = scanned * rng.lognormal(-(richness**2) / 2, richness, scanned.shape)
    yearly = _varied(np.stack(moves.reindex(years, method="nearest").tolist()), tagging, rng)
    by_step = np.array([_in_steps(matrix, steps) for matrix in yearly])

    def return_once(release: Release, home: int) -> Array:
        first = release.year - years[0]
        ages = np.array(tagging.returning)[: len(years) - first, None]
        chances = ages * yearly[first, home] * scanned[first : first + len(ages)]
        if not (release.recovered and chances.any()):
            return np.zeros((1, len(stocks)), int)
        independence = release.recovered / tagging.overdispersion
        return scatter(release.recovered, chances.ravel(), independence, rng).reshape(chances.shape)

    def return_yearly(release: Release, home: int, start: int) -> Array:
        longest = round((settings.max_years_at_large or len(years)) * steps)
        end = min(start + longest + 1, len(years) * steps)
        if end <= start + 1:
            return np.zeros((1, len(stocks)), int)
        year, step = np.divmod(np.arange(start + 1, end), steps)
        detection = np.array(tagging.detection.get(release.programme, 1.0))
        rate, found = (caught[year], detection) if tagging.harvest_known else (detection, 1.0)
        rate = np.broadcast_to(rate, (len(year), len(stocks)))
        seasons = Seasons(
            movement=by_step[np.arange(start, end - 1) // steps],
            harvest=1 - (1 - rate) ** np.array(tagging.season)[step, None],
            found=np.minimum(scanned[year] * found, 1),
        )
        survival = np.broadcast_to(tagging.survival, yearly[0].shape)[home] ** (1 / steps)

        def follow(fish: float) -> Array:
            whole = max(round(fish), 1)
            return follow_cohort(whole, home, seasons, survival, tagging.overdispersion, rng)

        fish = release.released or release.recovered * _TRIAL_FISH / max(
            follow(_TRIAL_FISH).sum(), 1
        )
        return np.vstack([np.zeros(len(stocks), int), follow(fish)])

    releases, recoveries = [], []
    for number, release in enumerate(tagging.releases, 1):
        code, home = f"T{release.year}-{number}", stocks.index(release.stock)
        start = (release.year - years[0]) * steps + ((release.month or 12) - 1) * steps // 12
        counts = (
            return_once(release, home) if tagging.returning else return_yearly(release, home, start)
        )
        releases.append({"code": code, **release.model_dump(exclude={"recovered"})})
        for lag, stock in np.argwhere(counts):
            year, step = divmod(start + lag, steps)
            month = (2 * step + 1) * 6 // steps + 1 if steps > 1 else np.nan  # the step's middle
            recoveries.append((code, stocks[stock], years[year], month, counts[lag, stock]))
    found = pd.DataFrame(recoveries, columns=["code", "stock", "year", "month", "count"])
    return {
        "releases": pd.DataFrame(releases).astype({"month": float, "released": float}),
        "recoveries": found.astype({"year": int, "month": float, "count": int}),
        "sampling": sampling[["stock", "year", "scanned", "harvest_rate"]],
    }
