"""The state-space model: where the stocks start, how they go on, and how they are seen.

Each function gives a log density by year. S is spawners, R recruits, C catch and B the biomass
before the catch. A star marks what the years before lead one to expect (`process`).
"""

import math

from strayfit.models.population.data import PopulationData
from strayfit.models.population.observation import Observation
from strayfit.models.population.process import FIRST_YEAR_SD, History
from strayfit.models.recursion import previous_year
from strayfit.models.shocks import ar1_logpdf
from strayfit.support.arrays import Array, Backend, Number


def initial_logp(history: History, data: PopulationData) -> Array:
    """log S[first year] ~ Normal(log of the first years' rough mean, FIRST_YEAR_SD)."""
    deviation = (history.spawners.logs[..., :1, :] - data.log_first_spawners) / FIRST_YEAR_SD
    by_stock = -(deviation**2 + math.log(2 * math.pi * FIRST_YEAR_SD**2)) / 2
    return (data.is_first * by_stock).sum(axis=-1)


def transition_logp(history: History, data: PopulationData, xp: Backend) -> Array:
    """log R[t] = log R*[t] - var(u) / 2 + u[t]   (8)
    log B[t] = log B*[t] - var(w) / 2 + w[t]   (9)

    The errors u and w persist, and are partly shared between stocks (10). Biomass follows from the
    second year. Its density is carried over to log S, which is the state.
    """
    w = history.biomass_errors(xp)
    of_biomass = ar1_logpdf(
        w, previous_year(w, xp), history.expected_biomass.error, data.is_second, xp
    )
    to_spawners = xp.log(history.fished.elasticity).sum(axis=-1)
    logp = (1 - data.is_first[:, 0]) * (of_biomass + to_spawners)
    if not history.recruits_counted:  # their error is then part of w
        return logp
    u = history.recruit_errors()
    return logp + ar1_logpdf(
        u, previous_year(u, xp), history.expected_recruits.error, data.is_first, xp
    )


def observation_logp(
    history: History, of_spawners: list[Observation], of_recruits: list[Observation], xp: Backend
) -> Number:
    """log observed S[t] ~ Normal(log S[t], error), and likewise R   (13)
    log index[t] ~ Normal(log catchability + log S[t], error)     (14)

    A value that is taken as given is the state itself, and adds nothing here.
    """
    terms = [seen.logp(history.spawners.logs, xp) for seen in of_spawners]
    terms += [seen.logp(history.recruits.logs, xp) for seen in of_recruits]
    return sum(terms, 0.0)
