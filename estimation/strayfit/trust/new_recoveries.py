"""The recoveries that an earlier run expected in seasons that it had not seen."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from strayfit.cohorts import Cohorts
from strayfit.dataset import Dataset
from strayfit.models.base import Arrays, Labels, Parameter, one_hot
from strayfit.models.tags import TagRecoveries
from strayfit.summaries.fits.draws import stored_fits
from strayfit.summaries.outputs import RunOutputs

_DRAWS = 1000


class NewRecoveries(NamedTuple):
    """Counts as (year, stock of release, stock of recovery). `replicated` has draws first."""

    years: np.ndarray
    observed: np.ndarray
    replicated: np.ndarray


def new_recoveries(
    earlier: RunOutputs, dataset: Dataset, rng: np.random.Generator
) -> NewRecoveries | None:
    """Each new season's, given its releases, harvest and scanning. None if there is no such season.

    `dataset` has the new tables, under the earlier run's hypotheses and priors.
    """
    if dataset.spec.tags.returns == "once":
        return _of_single_returns(earlier, dataset, rng)
    before, cohorts = Cohorts.of(earlier.dataset), Cohorts.of(dataset)
    new = cohorts.searched & (cohorts.periods > before.periods[before.searched].max())
    if not new.any():
        return None
    cohort, step = np.nonzero(new)
    years, year = np.unique(cohorts.seasons[new], return_inverse=True)
    stocks = len(dataset.stocks)
    home = dataset.stock_index(cohorts.table["stock"])[cohort]
    into = one_hot(year * stocks + home, len(years) * stocks).T

    def by_route(counts: np.ndarray) -> np.ndarray:
        sums = into @ counts[..., cohort, step, :]
        return sums.reshape(*sums.shape[:-2], len(years), stocks, stocks)

    drawn = [
        by_route(model.simulate(batch, rng)["tags"])
        for model, values in _carried_over(earlier, dataset, rng)
        for batch in model.batches(values)
    ]
    return NewRecoveries(years, by_route(cohorts.counts), np.concatenate(drawn))


def _of_single_returns(
    earlier: RunOutputs, dataset: Dataset, rng: np.random.Generator
) -> NewRecoveries | None:
    """The model pools a tag code's years, so each new year is given to it as if it were the only
    one. It says where fish are found, given how many are."""
    found, stocks = dataset.tables["recoveries"], len(dataset.stocks)
    years = np.unique(found["year"][found["year"] > earlier.inputs["recoveries"]["year"].max()])
    if not len(years):
        return None
    observed = np.zeros((len(years), stocks, stocks))
    replicated = np.zeros((len(years), stocks, stocks, _DRAWS))
    for number, year in enumerate(years):
        season = dataset.with_tables(recoveries=found[found["year"] == year])
        batches = [
            model.replicate(batch, rng)["tags"]
            for model, values in _carried_over(earlier, season, rng)
            for batch in model.batches(values)
        ]
        rows = batches[0].observations
        routes = dataset.stock_index(rows["stock"]), dataset.stock_index(rows["destination"])
        np.add.at(observed[number], routes, rows["observed"])
        np.add.at(replicated[number], routes, np.concatenate([b.draws for b in batches]).T)
    return NewRecoveries(years, observed, np.moveaxis(replicated, -1, 0))


def tag_fits(run: RunOutputs) -> dict[tuple[str, str], xr.Dataset]:
    """The stored posterior of each fit to releases, by its hypotheses of dispersal and distance."""
    return {
        (names["dispersal"], names["distance"]): node["posterior"].to_dataset()
        for names, node in stored_fits(run.draws)
        if node.attrs["model"] == TagRecoveries.name
    }


def _carried_over(
    earlier: RunOutputs, dataset: Dataset, rng: np.random.Generator
) -> list[tuple[TagRecoveries, Arrays]]:
    """Models of the new tables with draws from the earlier fits, in their shares of the mixture."""
    fits, mixture, spec = tag_fits(earlier), earlier.draws["mixture"], earlier.spec
    mixed = pd.DataFrame({key: mixture[f"{key}_hypothesis"] for key in ("dispersal", "distance")})
    weights = mixed.value_counts().reindex(fits, fill_value=0).to_numpy() + 1e-9
    counts = rng.multinomial(_DRAWS, weights / weights.sum())
    curves = {hypothesis.name: hypothesis for hypothesis in spec.dispersal.hypotheses}
    patterns = {hypothesis.name: hypothesis for hypothesis in spec.distance.hypotheses}
    found = []
    for ((curve, pattern), posterior), count in zip(fits.items(), counts, strict=True):
        if not count:
            continue
        model = TagRecoveries(dataset, curves[curve], patterns[pattern])
        picks = rng.integers(posterior.sizes["chain"] * posterior.sizes["draw"], size=count)
        values, labels = model.prior_draws(count, rng), model.coordinates
        for parameter in (p for p in model.parameters if p.name in posterior):
            _fill(values[parameter.name], parameter, labels, posterior[parameter.name], picks)
        found.append((model, values))
    return found


def _fill(
    values: np.ndarray,
    parameter: Parameter,
    labels: Labels,
    fitted: xr.DataArray,
    picks: np.ndarray,
) -> None:
    """Put the fitted draws in their places, by label. A new year, cohort or programme has none,
    and keeps its draws from the prior."""
    places = []
    for dim, own, size in zip(parameter.dimensions, fitted.dims[2:], parameter.shape, strict=True):
        if dim in labels and own in fitted.coords:
            places.append(fitted.indexes[own].get_indexer(list(labels[dim])))
        else:
            places.append(np.where(np.arange(size) < fitted.sizes[own], np.arange(size), -1))
    draws = fitted.to_numpy().reshape(-1, *fitted.shape[2:])
    ours = np.ix_(np.arange(len(picks)), *(np.flatnonzero(place >= 0) for place in places))
    values[ours] = draws[np.ix_(picks, *(place[place >= 0] for place in places))]
