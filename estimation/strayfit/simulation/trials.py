"""One replicate of a tagging programme: run it in a possible world, then refit."""

from dataclasses import dataclass
from statistics import mode

import numpy as np
import pandas as pd
from scipy.special import ndtri

from strayfit.dataset import Dataset
from strayfit.inference.fitting import Fit
from strayfit.inference.posterior import bare
from strayfit.models.base import Candidate, subset
from strayfit.models.pooling import spread
from strayfit.models.tags import TagRecoveries
from strayfit.movement import Movement
from strayfit.plans.choice import fitted_population, plan_of
from strayfit.projection.draws import project
from strayfit.projection.fitted import FittedPopulation
from strayfit.simulation import fish
from strayfit.simulation.like_run import Truths, tagging_of
from strayfit.simulation.observers import Release, Search, Spread, Tagging
from strayfit.simulation.replicates import (
    SAMPLER,
    Key,
    Rows,
    fit_status,
    study_fitter,
)
from strayfit.simulation.tagging import tag_tables
from strayfit.simulation.world import Programme
from strayfit.spec.movement import DispersalHypothesis, DistanceHypothesis
from strayfit.spec.regimes import regimes_of
from strayfit.spec.sections import Rate
from strayfit.summaries.outputs import RunOutputs
from strayfit.support.arrays import Draws
from strayfit.support.errors import InputError
from strayfit.support.records import quantiles
from strayfit.support.seeds import derive_seed

_DRAWS = SAMPLER["chains"] * SAMPLER["draws"]
_LEVEL = 0.1


class Proposal(Programme):
    name: str
    harvest_rate: Rate | list[Rate] = 0.2
    cost_per_tag: Spread = 0.0
    cost_per_year: Spread = 0.0


@dataclass(frozen=True)
class Trial:
    """One replicate: a posterior draw is the truth, a programme runs, and all tags are refitted.

    `truths` are the run's, with dispersal and distance under the two hypotheses that are refitted.
    """

    truths: Truths
    hypotheses: tuple[DispersalHypothesis, DistanceHypothesis]
    proposals: dict[str, Proposal]
    before: dict[str, np.ndarray]
    seed: int

    def __call__(self, key: Key) -> Rows:
        proposal, seed = self.proposals[key[0]], derive_seed(self.seed, "design", key[1])
        rng = np.random.default_rng(seed)
        index, dataset = int(rng.integers(len(self.truths.fitted))), self.truths.dataset
        everything, new_only = _after_programme(self.truths, index, proposal, rng)

        def fitted(model: TagRecoveries) -> Fit:
            return study_fitter(everything.spec, seed)(Candidate(model, {"tags": ""}), scored=False)

        fits = [fitted(TagRecoveries(everything, *self.hypotheses))]
        movement = bare(fits[0].described["dispersal"]) | bare(fits[0].described["distance"])
        after = band_widths(self.truths.fitted.with_movement(Movement.of(movement, dataset)))
        narrowing = {
            f"{name}_narrowing": 1 - np.nanmean(after[name] / self.before[name]) for name in after
        }
        # Power is the programme's own: with the old tags, any token programme would inherit theirs.
        power = {"power_density": False, "power_stocks": False}
        if recoveries := new_only.tables["recoveries"]["count"].sum():
            plain = {"regime": "none", "shift_year": None}
            dispersal, distance = self.hypotheses
            one_regime = dispersal.model_copy(update=plain), distance.model_copy(update=plain)
            fits.append(alone := fitted(TagRecoveries(new_only, *one_regime)))
            now = dataset.periods[-1].regime
            slopes = alone.described["dispersal"]["slope"].draws[:, now].mean(axis=-1)
            low, high = quantiles(slopes, [_LEVEL / 2, 1 - _LEVEL / 2])
            rises = self.truths.draws["slope"][index, now].mean() > 0
            effects = spread(alone.values, "intercept_stock", len(dataset.stocks))
            power["power_density"] = bool(low > 0 if rises else high < 0)
            power["power_stocks"] = _stocks_differ(effects)
        return [{**fit_status(fits), "recoveries": recoveries, **power, **narrowing}]


def _stocks_differ(effects: np.ndarray) -> bool:
    """Whether any two stocks differ, at the 10% level over all pairs together."""
    one, other = np.triu_indices(effects.shape[1], 1)
    gaps = effects[:, one] - effects[:, other]
    return bool(
        (np.abs(gaps.mean(axis=0)) > -ndtri(_LEVEL / 2 / len(one)) * gaps.std(axis=0)).any()
    )


def band_widths(fitted: FittedPopulation) -> dict[str, np.ndarray]:
    """Each stock's 90% band in the last regime: on its dispersal rate, and on log capacity."""
    dataset = fitted.dataset
    last = dataset.regimes.index(fitted.last_regime)
    assert fitted.movement is not None
    rates = fitted.movement.leaving(last, np.nan_to_num(dataset.mean_spawners[[last]]))[:, 0]
    capacity = project(fitted.by_regime[fitted.last_regime], dataset, cores=1).spawners[:, 0]
    found = {"dispersal": rates, "capacity": np.log(np.clip(capacity, 1e-300, 1e300))}
    return {
        name: np.diff(quantiles(values, [0.05, 0.95]), axis=0)[0] for name, values in found.items()
    }


def _tagging(dataset: Dataset, draw: Draws, proposal: Proposal, start: int) -> Tagging:
    """The proposal's releases from that year on. If the run's tags are followed in steps shorter
    than a year, so are these: released in its commonest month, and fished in its seasons."""
    stocks, name, month, season = dataset.stocks, f"new: {proposal.name}", None, [1.0]
    if dataset.has("releases") and (steps := dataset.spec.tags.steps) > 1:
        old = tagging_of(dataset, draw)
        month = mode(release.month for release in old.releases)
        season = [1 / steps] * steps if dataset.has("seasons", "harvest_rate") else old.season
    released = np.broadcast_to(proposal.released, (proposal.years, len(stocks))).astype(int)
    scanned = np.broadcast_to(proposal.scanned, (proposal.span + 1, len(stocks)))
    return Tagging(
        releases=[
            Release(stock=stocks[j], year=start + t, month=month, programme=name, released=count)
            for (t, j), count in np.ndenumerate(released)
            if count
        ],
        searches=[
            Search(stock=stocks[j], year=start + t, scanned=share)
            for (t, j), share in np.ndenumerate(scanned)
        ],
        detection={name: np.broadcast_to(proposal.detection, len(stocks)).tolist()},
        survival=proposal.tag_survival,
        overdispersion=proposal.overdispersion,
        season=season,
        leaving_variation=np.mean(draw.get("leaving_variation", 0.0)),
        route_variation=draw.get("route_variation", 0.0),
    )


def _after_programme(
    truths: Truths, index: int, proposal: Proposal, rng: np.random.Generator
) -> tuple[Dataset, Dataset]:
    """The dataset as it would be if the last regime went on and the programme ran in it: with
    all its tags, and with only the new ones."""
    dataset, spec = truths.dataset, truths.dataset.spec
    *earlier, latest = dataset.periods
    end = int(min(latest.last, dataset.years[-1]))
    longest = max(proposal.span, int(np.ceil(spec.tags.max_years_at_large or 0)))
    # Earlier cohorts are given time to leave the model before anyone searches again.
    start = end + 1 + (longest if dataset.has("releases") else 0)
    regimes = regimes_of([*earlier, latest._replace(last=start + proposal.span)])
    world = truths.world(index).changed(
        regimes=regimes,
        years=(end + 1, start + proposal.span),
        harvest_rate=proposal.harvest_rate,
        yearly_harvest=None,
        first_spawners=None,
        series=[],
        tagging=None,
        rates=[],
        strays=[],
    )
    history = fish.live(world, rng)
    future = dataset.with_spec(
        regimes=regimes,
        tags={"returns": "yearly", "last_year": world.years[1], "max_years_at_large": longest},
    )
    new = tag_tables(
        _tagging(dataset, subset(truths.draws, index), proposal, start),
        future.spec.tags,
        fish.yearly_moves(world, history),
        pd.DataFrame(history.harvest, history.years, dataset.stocks),
        rng,
    )
    for key in ("releases", "recoveries"):  # whose months were counted from the season's start
        new[key]["month"] = (new[key]["month"] + spec.tags.season_start_month - 2) % 12 + 1
    tables = {"biomass": fish.biomass_table(world, history, rng), **new}
    if dataset.has("releases"):
        idle = np.arange((spec.tags.last_year or end) + 1, start)
        unsearched = pd.merge(
            pd.Series(dataset.stocks, name="stock"), pd.Series(idle, name="year"), "cross"
        )
        tables["sampling"] = pd.concat([unsearched.assign(scanned=0.0), tables["sampling"]])
    for key in set(tables) & set(dataset.tables):
        past = dataset.tables[key]
        if key in {"biomass", "sampling"}:
            past = past[past["year"] < tables[key]["year"].min()]
        tables[key] = pd.concat([past, tables[key]], ignore_index=True)
    everything = future.with_tables(**tables)
    return everything, everything.without("dispersal_rates", "strays").with_tables(**new)


def trial_of(run: RunOutputs, proposals: dict[str, Proposal], seed: int) -> Trial:
    """Truths come from the best-weighted hypothesis in which dispersal depends on density."""
    truths, spec = Truths.of(run), run.spec
    if truths.fitted.movement is None:
        raise InputError("this run has no dispersal.", "Give a run with biomass and tag data.")
    if (
        run.dataset.periods[-1].name not in set(run.tables["capacity"]["regime"])
        or spec.tags.returns == "once"
    ):
        raise InputError(
            "a design needs capacity in the last regime, and fish that return yearly.",
            "Refit without that regime.",
        )
    weights = run.tables["hypotheses"].set_index(["component", "hypothesis"])["weight"]
    dense = [
        h
        for h in spec.dispersal.hypotheses
        if h.density != "none" and h.curve == "by_stock" and not h.covariate
    ]
    plain = [h for h in spec.distance.hypotheses if not h.covariate]
    if not (dense and plain):
        raise InputError(
            "this run has no density-dependent, stock-specific hypothesis.",
            'Refit with "density+regime".',
        )
    hypotheses = (
        max(dense, key=lambda h: weights["dispersal", h.name]),
        max(plain, key=lambda h: weights["distance", h.name]),
    )
    index = np.linspace(0, len(truths.fitted) - 1, _DRAWS).astype(int)
    movement: Draws = {}
    for component, hypothesis in zip(("dispersal", "distance"), hypotheses, strict=True):
        own = run.draws["posterior"][component].to_dataset().sel(hypothesis=hypothesis.name)
        movement |= {
            str(k): a.to_numpy().reshape(-1, *a.shape[2:])[index] for k, a in own.data_vars.items()
        }
    draws = plan_of(run.dataset).with_movement(subset(truths.draws, index), movement)
    truths = Truths(fitted_population(run.dataset, draws), draws, truths.spawners[index])
    return Trial(truths, hypotheses, proposals, band_widths(truths.fitted), seed)
