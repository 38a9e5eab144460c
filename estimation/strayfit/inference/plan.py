"""Which models a dataset supports. Building them all finds bad input before any sampling."""

from itertools import product

import numpy as np

from strayfit.dataset import Dataset
from strayfit.inference.changes import SERIES, change_candidates
from strayfit.inference.fitting import Candidate
from strayfit.models.dispersal import DispersalRates
from strayfit.models.distance import StrayCounts
from strayfit.models.population import Population
from strayfit.models.population.series import Series
from strayfit.models.recruitment import Recruitment
from strayfit.models.registry import ADD_ONS
from strayfit.models.survival import NetSurvival
from strayfit.models.tags import TagRecoveries
from strayfit.projection.balance import Balance
from strayfit.projection.draws import Draws
from strayfit.projection.pairing import MeanMovement
from strayfit.support.errors import InputError

COMPONENTS = ("dispersal", "distance", "recruitment", "survival")
MIN_YEARS = 3


def movement_candidates(dataset: Dataset) -> dict[str, list[Candidate]]:
    """With releases, each pair of hypotheses is one joint fit; otherwise the two stand apart."""
    dispersal, distance = dataset.spec.dispersal.hypotheses, dataset.spec.distance.hypotheses
    if dataset.has("releases"):
        return {
            "tags": [
                Candidate(TagRecoveries(dataset, a, b), {"dispersal": a.name, "distance": b.name})
                for a, b in product(dispersal, distance)
            ]
        }
    stages = {}
    if len(dataset.rates):
        stages["dispersal"] = [
            Candidate(DispersalRates(dataset, h), {"dispersal": h.name}) for h in dispersal
        ]
    if dataset.has("strays") or (stages and dataset.has("biomass")):
        stages["distance"] = [
            Candidate(StrayCounts(dataset, h), {"distance": h.name}) for h in distance
        ]
    return stages


def recruitment_candidates(dataset: Dataset) -> list[Candidate]:
    """One fit of the curves alone for each hypothesis that is projected."""
    if not dataset.has("biomass", "recruits"):
        return []
    years = dataset.birth_years
    pairs = np.isfinite(dataset.grid("spawners", years) * dataset.by_birth("recruits", years))
    _require_years(dataset, pairs, "years of spawners with their recruits")
    hypotheses = dataset.spec.recruitment.projected
    return [Candidate(Recruitment(dataset, h), {"recruitment": h.name}) for h in hypotheses]


def survival_candidates(balance: Balance, initial: np.ndarray) -> list[Candidate]:
    """One fit of the mass balance for each hypothesis that is projected."""
    dataset = balance.dataset
    _require_years(
        dataset, balance.known, "pairs of consecutive years with spawners, catch and recruits"
    )
    for stock, left in zip(
        dataset.stocks, np.nansum(balance.totals(balance.final), axis=0), strict=True
    ):
        if left <= 0:
            problem = f"{stock}'s recruits exceed its prefishery biomass, leaving no survivors."
            remedy = "Check the unit of recruits, and life_history.availability."
            raise InputError(problem, remedy, file=dataset.spec.label)
    return [
        Candidate(
            NetSurvival(dataset, h, balance.years, initial, balance.final), {"survival": h.name}
        )
        for h in dataset.spec.survival.projected
    ]


def has_states(dataset: Dataset) -> bool:
    """Whether the population is fitted as a state-space model."""
    wanted = dataset.spec.population.model == "state_space"
    return wanted and dataset.fished_yearly and bool(dataset.observed)


def can_balance(dataset: Dataset) -> bool:
    """Whether the data allow the paper's mass balance."""
    series = all(dataset.has("biomass", column) for column in ("spawners", "recruits"))
    return series and dataset.fished_yearly and not dataset.spec.life_history.recruit_unit


def mean_movement(dataset: Dataset, draws: Draws) -> MeanMovement:
    """The dispersal at which the series are fitted: the mean of the tags' draws."""
    series = Series(dataset)
    seen = np.any([record.seen for record in series.of_spawners], axis=0)
    _require_years(dataset, seen.reshape(-1, len(dataset.stocks)), "years of spawners or index")
    if len(series.years) < (least := dataset.lags.max() + 2):
        problem = (
            f"the series has {len(series.years)} years of spawners or index, and needs {least}."
        )
        remedy = "Add years, so that some recruits' parents are known, or widen the regimes."
        raise InputError(problem, remedy, file=dataset.spec.label)
    return MeanMovement.of(draws, dataset, series.rough)


def population_candidates(dataset: Dataset, movement: MeanMovement) -> list[Candidate]:
    """Each pair of recruitment and survival hypotheses is one joint fit."""
    return [
        Candidate(Population(dataset, a, b, movement), {"recruitment": a.name, "survival": b.name})
        for a, b in product(dataset.spec.recruitment.projected, dataset.spec.survival.projected)
    ]


def series_movement(dataset: Dataset, draws: Draws) -> MeanMovement | None:
    """For tests of change; None where no catch lets the series be followed from year to year."""
    return mean_movement(dataset, draws) if has_states(dataset) or can_balance(dataset) else None


def add_on_candidates(dataset: Dataset) -> dict[str, list[Candidate]]:
    """The fits of each added model that the spec names."""
    return {
        add_on.name: [
            Candidate(add_on(dataset, name), {add_on.name: name})
            for name in add_on.hypotheses(dataset)
        ]
        for add_on in ADD_ONS
        if add_on.wanted(dataset)
    }


def all_candidates(
    dataset: Dataset, movement: Draws | None = None, changes: bool = True
) -> dict[str, list[Candidate]]:
    """Every model but the add-ons. Without draws of `movement`, the stocks are closed."""
    stages, movement = movement_candidates(dataset), movement or {}
    if has_states(dataset):
        stages["population"] = population_candidates(dataset, mean_movement(dataset, movement))
    else:
        stages["recruitment"] = recruitment_candidates(dataset)
        if can_balance(dataset):
            balance = Balance(dataset)
            stages["survival"] = survival_candidates(
                balance, balance.initial(movement).mean(axis=0)
            )
    if changes and (stages.get("population") or stages.get("recruitment")):
        mean = series_movement(dataset, movement)
        stages |= {f"{c} change": change_candidates(dataset, c, mean) for c in SERIES}
    return {stage: candidates for stage, candidates in stages.items() if candidates}


def _require_years(dataset: Dataset, known: np.ndarray, what: str) -> None:
    for stock, count in zip(dataset.stocks, known.sum(axis=0), strict=True):
        if count < MIN_YEARS:
            problem = f"{stock} has {count} {what} inside the regimes, and needs {MIN_YEARS}."
            remedy = "Add years to `biomass`, widen the regimes, or leave the stock out."
            raise InputError(problem, remedy, file=dataset.spec.label)
