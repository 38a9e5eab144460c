"""All that the population's density reads, apart from its parameters.

Arrays are (year, stock) unless they say otherwise, with biomass in units of each stock's mean
spawners. A year's row holds what brought that year about: the year before it, and the year in which
its recruits were born.
"""

from typing import NamedTuple

from strayfit.models.population.fishery import FisheryData
from strayfit.models.population.latent.placement import PlacementData
from strayfit.models.population.observation import SourceData
from strayfit.models.population.process import YearlyMovement
from strayfit.models.population.schedule import Schedule
from strayfit.models.population.survival import SurvivalData
from strayfit.models.recruitment_curve import CurveData
from strayfit.support.arrays import Array


class PopulationData(NamedTuple):
    # What the sources report, as (year, source, stock), with 0 in the gaps.
    log_observations: Array
    # Those of spawners first, and then any of recruits.
    sources: list[SourceData]
    curve: CurveData
    # The drift's basis at each year class's birth, as (year, term).
    recruit_basis: Array
    survival: SurvivalData
    fishery: FisheryData
    movement: YearlyMovement
    # The share of a year class that first becomes available at each age, as (age, stock).
    entry: Array
    # Where `ages` fix it. Otherwise it is fitted.
    schedule: Schedule | None
    # By stock: 1 if its recruits were ever counted, and the centre of its first log spawners.
    counted: Array
    log_first_spawners: Array
    # As (year, 1): 1 in the first year, and in the second.
    is_first: Array
    is_second: Array
    placement: PlacementData
