"""The stocks long after their present state is forgotten, when only productivity matters."""

from dataclasses import replace

import numpy as np

from strayfit.management.deviations import Normals
from strayfit.management.futures import Futures, Present, futures_of
from strayfit.management.policy import Policy
from strayfit.projection.equilibrium import equilibria
from strayfit.projection.fitted import FittedPopulation, ProcessError, RecentChange
from strayfit.projection.rebuilding import held_at
from strayfit.projection.resilience import sustainable_yield
from strayfit.spec.management import MAX_RATE
from strayfit.support.records import quantiles

YEARS = 60
SETTLING_YEARS = 30
# Draws x stocks. A tuned rate then has a Monte Carlo error of about half a point.
_CELLS = 8000
_MSY_CELLS = 2500
_FEWEST_DRAWS, _MOST_DRAWS = 400, 2000
_MSY_RATES = np.linspace(0, MAX_RATE, 46)
_MSY_YEARS = 800  # only a draw on the edge of collapse takes longer to settle
# These multiply recruitment, so it is their logs that are averaged.
_FACTORS = {"productivity", "highest_recruits", "recruit_yield"}
_LEVELS = {"net_survival", "young_offset", "intercept", "slope", "pattern"}


def sample_of(fitted: FittedPopulation, cells: int = _CELLS) -> FittedPopulation:
    """As many of the draws as a rate needs, with no further drift."""
    some = fitted[: np.clip(cells // len(fitted.dataset.stocks), _FEWEST_DRAWS, _MOST_DRAWS)]

    def steady(error: ProcessError) -> ProcessError:
        none = np.zeros((len(some), 1))
        return error._replace(own_drift_sd=none, shared_drift_sd=none)

    errors = some.errors
    return replace(
        some,
        errors=errors._replace(recruits=steady(errors.recruits), survival=steady(errors.survival)),
    )


def years_by_regime(fitted: FittedPopulation) -> list[int]:
    """How many of the fitted years each regime has, in the order of `by_regime`."""
    regime = fitted.dataset.regime_index(fitted.years)
    return [int(np.sum(regime == fitted.dataset.regimes.index(name))) for name in fitted.by_regime]


def over_all_years(fitted: FittedPopulation) -> FittedPopulation:
    """The population with the parameters' means over all the fitted years, in every regime.

    Each regime counts by its years, draw by draw. Recruitment is averaged on the log scale, so a
    short regime whose capacity is an extrapolation cannot rule the result. The form of a curve has
    no mean, so each regime keeps its own.
    """
    rows = [fitted.dataset.regimes.index(name) for name in fitted.by_regime]
    years = years_by_regime(fitted)

    def mean_parameter(name: str) -> np.ndarray:
        each = [getattr(p, name) for p in fitted.by_regime.values()]
        if name in _FACTORS:
            return np.exp(np.average(np.log(each), axis=0, weights=years))
        return np.average(each, axis=0, weights=years)

    def mean_sd(sd: np.ndarray) -> np.ndarray:
        variance = np.average(sd[:, rows] ** 2, axis=1, weights=years)
        return np.broadcast_to(np.sqrt(variance)[:, None], sd.shape)

    def mean_error(error: ProcessError) -> ProcessError:
        return error._replace(own_sd=mean_sd(error.own_sd), shared_sd=mean_sd(error.shared_sd))

    errors = fitted.errors
    none = np.zeros((len(fitted), 1))
    means = {name: mean_parameter(name) for name in _FACTORS | _LEVELS}
    return replace(
        fitted,
        by_regime={name: replace(p, **means) for name, p in fitted.by_regime.items()},
        recent_change=RecentChange(log_recruits=none, net_survival=none),
        errors=errors._replace(
            recruits=mean_error(errors.recruits), survival=mean_error(errors.survival)
        ),
    )


def starting_at(futures: Futures, spawners: np.ndarray, fished: bool = True) -> Futures:
    """The same years, for stocks that have long been at these spawners, as (draw, stock)."""
    p, life = futures.parameters[0], futures.life
    spawners = np.minimum(spawners, 1e3 * p.starting_spawners)  # a capacity may be infinite
    adults, young = held_at(p, life, spawners, fished)
    unborn = [p.recruits(spawners)] * life.recruit_lag
    start = Present(futures.present.year, spawners, spawners, adults, young, unborn)
    return replace(futures, present=start)


def usual_share(
    sample: FittedPopulation,
    random_years: Normals,
    regime: str | None,
    capacity: np.ndarray,
    cores: int | None,
) -> np.ndarray:
    """By stock, the median of unfished spawners over capacity, among all years and draws.

    Capacity rests on mean recruitment, so this is well under 1 where strong year classes are rare.
    """
    from strayfit.management.packing import under

    futures = futures_of(sample, random_years, [regime] * YEARS)
    path = under(starting_at(futures, capacity, fished=False), Policy(), cores)
    shares = np.where(np.isinf(capacity.T), 1, path.spawners[SETTLING_YEARS::3] / capacity.T)
    return np.median(shares, axis=(0, 2))


def rate_at_msy(fitted: FittedPopulation, regime: str | None, cores: int | None) -> np.ndarray:
    """By stock, the median over draws of the steady rate that gives it the largest catch, when all
    the stocks are fished alike."""
    p = sample_of(fitted, _MSY_CELLS).parameters(regime)
    state = equilibria(p, fitted.life, _MSY_RATES, max_years=_MSY_YEARS, cores=cores)
    _, rates = sustainable_yield(_MSY_RATES, state.catch)
    return np.minimum(quantiles(rates, 0.5), MAX_RATE)
