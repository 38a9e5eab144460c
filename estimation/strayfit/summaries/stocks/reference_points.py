"""Each draw's measures of resilience, and how much the data taught about them."""

from dataclasses import replace

import numpy as np

from strayfit.inference.posterior import Posterior, bare
from strayfit.projection import resilience
from strayfit.projection.draws import harvest_grid, life_cycle, project
from strayfit.projection.equilibrium import Equilibria
from strayfit.projection.fitted import FittedPopulation
from strayfit.projection.rebuilding import HORIZON, years_to_rebuild
from strayfit.projection.resilience import first_crossing, ratio, with_total
from strayfit.summaries.stocks import benchmarks
from strayfit.support.arrays import Array, Draws
from strayfit.support.seeds import derive_seed

# These rest on recruitment at fewer spawners than a fished stock usually shows.
SET_BY_PRIOR = {"harvest_at_cutoff", "harvest_at_collapse", "msy", "harvest_at_msy"}
_PRIOR_DRAWS = 300
_REBUILT = 0.9  # capacity itself is never quite reached
# Rebuilding takes a projection for each stock, so with many stocks it is given fewer draws.
_REBUILDING_CELLS, _FEWEST_DRAWS, _MOST_DRAWS = 12_500, 100, 500


def remaining(posterior: Posterior, spawners: Array) -> Array:
    """Spawners (draw, rate, stock and total) as a share of what a collapse is measured from.

    Capacity may be vast or infinite, and a hundredth of that is no collapse.
    """
    highest = with_total(posterior.spawners.max().to_numpy())
    return ratio(spawners, np.minimum(spawners[:, :1], highest))


def measures(
    posterior: Posterior, fitted: FittedPopulation, regime: str, state: Equilibria
) -> Draws:
    """As (draw, stock), with the total after the stocks where it has one."""
    dataset, rates = posterior.dataset, harvest_grid(posterior.dataset)
    settings, p = dataset.spec.projection, fitted.by_regime[regime]
    spawners, cutoff = with_total(state.spawners), dataset.by_stock("cutoff")
    msy, msy_rate = resilience.sustainable_yield(rates, with_total(state.catch))
    at_cutoff = first_crossing(rates, state.prefishery, cutoff)
    depletion, left = ratio(spawners, spawners[:, :1]), remaining(posterior, spawners)
    return {
        "harvest_at_cutoff": np.where(np.isnan(cutoff), np.nan, at_cutoff),
        "harvest_at_low_fraction": first_crossing(rates, depletion, settings.low_fraction),
        "harvest_at_collapse": first_crossing(rates, left, resilience.COLLAPSE_FRACTION),
        "msy": msy,
        "harvest_at_msy": msy_rate,
        "return_time": resilience.return_times(p, life_cycle(dataset), state, settings.disturbance),
        "steepness": resilience.steepness(p, state.spawners[:, 0]),
        **_rebuilding(fitted, regime, state.spawners[:, 0]),
        **benchmarks.measures(fitted, regime, state),
    }


def _rebuilding(fitted: FittedPopulation, regime: str, capacity: Array) -> Draws:
    """The mixture's draws are in random order, so its first ones are a fair sample."""
    dataset = fitted.dataset
    count = np.clip(_REBUILDING_CELLS // len(dataset.stocks) ** 2, _FEWEST_DRAWS, _MOST_DRAWS)
    some, spec = fitted[:count], dataset.spec
    shares = spec.projection.low_fraction / 2, min(2 * spec.projection.low_fraction, _REBUILT)
    p, life = some.by_regime[regime], life_cycle(dataset)
    linked = alone = years_to_rebuild(p, life, capacity[:count], *shares)
    if fitted.movement:
        p = some.with_movement(None).by_regime[regime]
        alone = years_to_rebuild(p, life, project(p, dataset).spawners[:, 0], *shares)
    return {"rebuilding_years": linked, "rebuilding_years_no_dispersal": alone}


def prior_population(posterior: Posterior) -> FittedPopulation:
    """From the priors of the models of the series, in their mixture, with the fitted dispersal."""
    rng, stages = np.random.default_rng(derive_seed(posterior.dataset.spec.seed, "learnt")), {}
    for name, stage in posterior.stages.items():
        fits = [
            replace(fit, values=fit.model.prior_draws(_PRIOR_DRAWS, rng))
            if fit.model.components
            else fit
            for fit in stage.fits
        ]
        stages[name] = replace(stage, fits=fits)
    unfitted = replace(posterior, stages=stages)
    with np.errstate(all="ignore"):  # the priors reach absurd parameters
        picks = unfitted.picks(_PRIOR_DRAWS)
        draws = unfitted.paired(bare(unfitted.gather(picks)), picks)
        finite = {
            name: np.nan_to_num(values, posinf=1e30) if values.dtype.kind == "f" else values
            for name, values in draws.items()
        }
        return unfitted.population_of(finite)


def learnt(name: str, posterior: Array, prior: Array) -> Array:
    """1 - posterior variance / prior variance. Years and catches are taken on a log scale."""

    def variance(draws: Array) -> Array:
        if name.startswith(("harvest", "umsy")) or name == "steepness":
            return np.minimum(draws, 1).var(axis=0)
        middle = np.nan_to_num(np.median(posterior, axis=0), posinf=HORIZON) + 1e-12
        in_years = name.startswith(("return", "rebuilding"))
        ends = (1, HORIZON) if in_years else (middle / 100, middle * 100)
        return np.log(np.clip(draws, *ends)).var(axis=0)

    with np.errstate(all="ignore"):
        return np.where(variance(prior) > 0, 1 - variance(posterior) / variance(prior), np.nan)
