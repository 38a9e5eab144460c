"""The closed loop in plain NumPy. The kernel is tested against it, and it takes catches by year."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from strayfit.management.futures import Futures
from strayfit.management.policy import MAX_FISHING, Policy
from strayfit.projection import step

TINY, VAST = 1e-100, 1e30


@dataclass(frozen=True)
class Path:
    """Biomass as (year, stock, draw)."""

    spawners: np.ndarray
    catch: np.ndarray


def follow(futures: Futures, policies: Sequence[Policy], sees_quota: bool = True) -> Path:
    """One policy for each year. Without `sees_quota`, its `catch` is simply what was taken."""
    now, years, found = futures.present, futures.years, []
    stocks = step.Stocks(now.spawners, now.adults, now.young, now.unborn)
    prefishery = now.prefishery
    for t, policy in enumerate(policies):
        p = futures.parameters[futures.phase[t]]
        rates = replace(
            p.rates(futures.life), growth=years.growth[t], young_growth=years.young_growth[t]
        )
        passage = step.grow(p, futures.life, rates, stocks, years.strength[t])
        new = (
            futures.exposure.fresh * passage.fresh + futures.exposure.newcomers * passage.newcomers
        )
        new = new / (passage.biomass + TINY)
        shock = (1 - new) * (years.survival_shock[t] - (1 - new) * years.survival_variance[t] / 2)
        shock = shock + new * (years.newcomer_shock[t] - new * years.newcomer_variance[t] / 2)
        biomass = np.minimum(passage.biomass * np.exp(shock), VAST)

        wanted = policy.catch
        if sees_quota:
            # Where no spawner lives on, last year says nothing, and the run is judged in season.
            estimate = (prefishery if futures.life.kept else biomass) * years.assessment_error[t]
            wanted = policy.quota(estimate) * years.implementation_error[t]
        steady = policy.rate / (1 - policy.rate)
        most = biomass / (p.catch_before + 1 / np.where(policy.exact, steady + TINY, MAX_FISHING))
        catch = np.where(policy.exact, most * (steady > 0), np.minimum(wanted, most))
        spawners = biomass - p.catch_before * catch
        stocks = step.fish(p, spawners, catch / (spawners + TINY), passage.young, stocks.unborn)
        prefishery = spawners + catch
        found.append((spawners.T, catch.T))
    return Path(*map(np.array, zip(*found, strict=True)))
